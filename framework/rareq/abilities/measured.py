"""The ability to say how far measured data pin the answer down."""

import math
from typing import Any, Literal, Self

import attrs
import numpy as np

from rareq.running.pilot import Pilot

TailKind = Literal["none", "fitted", "cautious"]
"""What stands for a sample's largest values: they themselves, or one of two tails."""


@attrs.frozen
class HoldOut:
    """What the first half of the data would have `advised`, and what the second half `needed`."""

    advised: float
    needed: float
    held: bool


@attrs.frozen
class Outlook:
    """What another period like that of the data may need, of the variable that `size` varies.

    Attributes:
        value: That need; None if the data cannot tell.
        reason: Why, in a sentence.
        hold_out: The same advice, tried on the data themselves.
    """

    value: float | None
    reason: str
    hold_out: HoldOut | None = None


class Measured:
    """Rests on measured data, which another sample would change."""

    __slots__ = ()

    def resample(self, generator: np.random.Generator) -> Self | None:
        """The model on one bootstrap resample of its measured data; None if it has none."""
        return None

    def resamples(self) -> int:
        """The number of bootstrap resamples behind a range. Give fewer where each takes long."""
        return 400

    def has_open_tails(self) -> bool:
        """Whether it has a sample whose tail neither a key nor `with_tails` has settled."""
        return False

    def with_tails(self, kind: TailKind | None) -> Self:
        """The model with the same keys that plays these tails. None leaves that open again."""
        return self

    def tails(self) -> tuple[str, ...]:
        """Each tail that it plays, in words. While that is open, it plays the fitted ones."""
        return ()

    def tails_matter_under(self) -> float:
        """The log of the chance above which those tails cannot move the answer."""
        return -math.inf

    def next_period(self, name: str, log_probability: float) -> Outlook | None:
        """What the next period may need of this variable; None if the data have no periods."""
        return None

    def data_figures(self) -> dict[str, Any]:
        """Figures that need no estimate. Of one that is a dict, the entry `text` is printed."""
        return {}

    def as_read(self, figures: dict[str, Any]) -> Self:
        """The reading that a result with these `figures` took, to save choosing it again."""
        return self

    def all_readings(self) -> list[Self]:
        """Every model that `likeliest_reading` may give. A resumed estimate keeps to its own."""
        return []

    def likeliest_reading(self, pilot: Pilot, installed: list[Any]) -> Self:
        """Of the models that fit the data, the one in which the event is likeliest.

        Each such model is a reading of the data. `installed` lists the methods that apply, which
        `pilot` may run in order to compare the readings.
        """
        return self
