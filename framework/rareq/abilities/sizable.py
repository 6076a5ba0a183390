"""The ability to offer `size` more than the level to vary."""

import math
from collections.abc import Callable
from typing import Any

import attrs

from rareq.abilities._owner import Owner
from rareq.errors import Notice

MAX_LEVEL = 1_000_000
_DIGITS = 4
"""The significant digits of a value of headroom."""


@attrs.frozen
class Variable:
    """What `size` varies. The probability must fall as it grows, unless it `is_headroom`.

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
        start: Gives a better guess than `guess`, at a cost that only a whole search repays.
        usual_error: In place of the default relative error, where that would take too long.
        is_headroom: The probability rises with it, so the largest safe value is sought. Then `step`
            is the log of the ratio between two values, and the data rule out any over the `floor`.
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
    is_headroom: bool = False
    start: Callable[[], float] | None = None
    usual_error: float = 0.0

    def value(self, number: float) -> float:
        """The values are numbered from 1, in the order in which the probability falls."""
        if self.is_headroom:
            return float(f"{self.most * math.exp((1 - number) * self.step):.{_DIGITS}g}")
        value = self.least + (number - 1) * self.step
        return value if isinstance(value, int) else float(f"{value:.12g}")

    def number(self, value: float) -> float:
        """The inverse of `value`."""
        if self.is_headroom:
            return 1 + math.log(self.most / value) / self.step
        return 1 + (value - self.least) / self.step

    @property
    def count(self) -> int:
        """The number of the safest value."""
        return math.floor(self.number(self.least if self.is_headroom else self.most) + 1e-6)

    def safer(self, one: float, other: float) -> float:
        """The one of two values at which the probability is lower."""
        return min(one, other) if self.is_headroom else max(one, other)


@attrs.frozen
class Asking:
    """What `size` lends to a model that searches for a plan by itself.

    Attributes:
        log_target: The natural log of the target.
        estimate: `rareq.estimate`, with the user's seed and settings.
        seconds_left: Gives the time that the search still has.
        has_method: Whether the user has named a method, which is then not to be changed.
        relative_error: The user's, if it is not the default.
    """

    log_target: float
    estimate: Callable[..., Any]
    seconds_left: Callable[[], float]
    has_method: bool
    relative_error: float | None = None


@attrs.frozen(kw_only=True)
class Plan:
    """A number for each period, with which every period is to meet the target.

    Attributes:
        tried: The last numbers that were tried, which `model` has and `result` is about.
        periods: The figures of each, as in `figures.periods`.
        noun: What is counted, in the plural.
        unit: That of the periods' lengths.
        value: The same numbers, if trusted estimates show that they do.
        recommended: Those with a margin for what the data cannot show, `because` of this.
        advised: The model with those, if there is a margin.
    """

    tried: tuple[int, ...]
    model: Any
    result: Any
    periods: tuple[dict[str, Any], ...]
    noun: str
    unit: str
    warnings: tuple[Notice, ...] = ()
    value: tuple[int, ...] | None = None
    recommended: tuple[int, ...] | None = None
    because: str = ""
    advised: Any = None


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

    def commoner(self, log_probability: float) -> Any:
        """The model with an event of about this chance that its own event implies; or else None.

        `size` asks that where the model's own chance is too small to estimate.
        """
        return None

    def plan_for(self, name: str, asking: Asking) -> Plan | None:
        """The answer for one of `variables` that has a value for each period; else None."""
        return None
