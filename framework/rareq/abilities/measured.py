"""The ability to say how far measured data pin the answer down."""

from typing import Any, Self

import numpy as np

from rareq.running.pilot import Pilot


class Measured:
    """Rests on measured data, which another sample would change."""

    __slots__ = ()

    def resample(self, generator: np.random.Generator) -> Self | None:
        """The model on one bootstrap resample of its measured data; None if it has none."""
        return None

    def resamples(self) -> int:
        """The number of bootstrap resamples behind a range. Give fewer where each takes long."""
        return 400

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
