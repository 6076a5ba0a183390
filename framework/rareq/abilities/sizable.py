"""The ability to offer `size` more than the level to vary."""

import math
from collections.abc import Callable
from typing import Any

import attrs

from rareq.abilities._owner import Owner
from rareq.errors import Notice

MAX_LEVEL = 1_000_000


@attrs.frozen
class Variable:
    """What `size` varies. The probability must fall as it grows.

    Attributes:
        at: Gives the model at a value.
        guess: About the value that theory expects.
        least: The smallest value.
        most: The largest value.
        step: The distance from one value to the next.
        floor: The model's data rule out any value under this.
        effort: At the usual precision, an estimate beside the answer stays rougher if it would
            take more events than this.
        unit: What follows a value in text, as in "0.25 s".
        noun: What a sentence calls the variable; by default, its name.
        near: Values within this share of each other take the same reading of the model's data.
        ruled_out: The remark for an answer that rests on the `floor`, given the value below it.
    """

    at: Callable[[Any], Any]
    guess: float | None = None
    least: float = 1
    most: float = MAX_LEVEL
    step: float = 1
    floor: float | None = None
    effort: float = math.inf
    unit: str = ""
    noun: str = ""
    near: float = 0.09
    ruled_out: Callable[[float], Notice] | None = None


class Sizable:
    """Tells `size` what it may vary."""

    __slots__ = ()

    @classmethod
    def opened(cls: Any, keys: dict[str, Any], vary: str | None) -> dict[str, Any]:
        """A model file's keys, with any value that will do in place of what is to be varied."""
        return keys | {"level": MAX_LEVEL} if cls.takes_level(keys) else keys

    def variables(self: Owner) -> list[str]:
        """The names that `vary` may take, the default first."""
        return [] if self.level is None else ["level"]

    def variable(self: Owner, name: str, log_probability: float) -> Variable:
        """One of `variables`, for this target."""
        return Variable(self.at_level, self.rough_level(log_probability))
