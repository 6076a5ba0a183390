"""The ability to have a horizon, or a rhythm that repeats."""

import math
from collections.abc import Callable
from typing import Any

import attrs

from rareq.errors import InputError


@attrs.frozen
class Period:
    """A part of a round that gets an answer of its own.

    Attributes:
        exposure: What its earnings in one round are a share of.
        figures: What describes it in `figures.periods`, as JSON data.
    """

    exposure: float
    figures: dict[str, Any] = attrs.field(factory=dict)


@attrs.frozen(kw_only=True)
class TimeFrame:
    """How the answer of a `SteadyState` depends on time, which its `exposure` must then count.

    Attributes:
        horizon: If it is finite, the answer is the chance that anything is earned by then.
        round: The dynamics repeat after so long. It is 0 if they are the same at all times.
        changes: The moments in a round between which the dynamics stay the same. Give them only if
            the state has `begin_at`. A long round is then sampled, and not played whole.
        periods: Those among which the state's `add_periods` divides its earnings.
        at_horizon: Gives the model with another horizon. A short one needs it for a mean time.
        in_seconds: Whether its times are known to be seconds.
    """

    horizon: float = math.inf
    round: float = 0.0
    changes: tuple[float, ...] | None = None
    periods: tuple[Period, ...] = ()
    at_horizon: Callable[[float], Any] | None = None
    in_seconds: bool = False

    def __attrs_post_init__(self) -> None:
        if not self.horizon > 0:
            raise InputError(f"horizon is {self.horizon:g}, and must be above 0")
        if not 0 <= self.round < math.inf:
            raise InputError(f"round is {self.round:g}, and must be a finite time from 0 up")

    @property
    def has_horizon(self) -> bool:
        """Whether the answer is a chance within a horizon, and no long-run ratio."""
        return self.horizon < math.inf

    @property
    def is_steady(self) -> bool:
        """Whether time plays no part."""
        return not (self.has_horizon or self.round)


class Timed:
    """Asks about a span of time, or has dynamics that go round."""

    __slots__ = ()

    def time_frame(self) -> TimeFrame:
        """Its horizon and its round. The state must be a `SteadyState`."""
        return TimeFrame()
