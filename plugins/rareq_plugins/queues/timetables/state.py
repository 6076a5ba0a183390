"""Where a system with a timetable stands."""

import math

import attrs

from rareq import Array
from rareq_plugins.queues.system_state import SystemState

LENGTH = 0
"""The column of `slots` with a slot's length."""
RATE = 1
"""The mean rate of a profile's arrivals."""
PERIOD = 2
"""The period, among those that the answer is given for."""
PROFILE_PERIOD = 3
"""That of the profile."""
DRAWS = 4
"""How many factors are drawn as the slot begins: 1 for the period's, 2 for the round's too."""
UNTIL_DRAW = 5
"""The time from its end until a factor is next drawn; or inf."""
SLOT_COLUMNS = 6
"""The width of `slots`."""

USUAL = 0
"""The column of `usual_counts` with about the mean count at a queue in a slot."""
SHARPNESS = 1
"""One over its spread."""
_USUAL_BUSYNESS = 1.0
"""A factor adds to the height from so many standard deviations on."""


@attrs.define(kw_only=True, slots=False)
class TimedState(SystemState):
    """The state of a system with a profile or a schedule.

    Attributes:
        slots: A row for each.
        usual_counts: By slot and queue.
        round: The length of all slots together.
        pace: The exposure in a unit of time.
        sharpness: One over the standard deviation of the two factors' product.
        arrived_in: For each record, the period in which its customer came.
        earned_in: What each period has of `earned`.
        opening: The moment of the round at which the path begins.
        slot: The present one.
        next_change: When it ends.
        round_factor, period_factor: What multiplies the profile's rate.
        concerned: The period of the task that is on its way to a queue.
    """

    slots: Array = attrs.field(repr=False)
    usual_counts: Array = attrs.field(repr=False)
    round: float = attrs.field(repr=False)
    pace: float = attrs.field(repr=False)
    sharpness: float = attrs.field(repr=False)
    arrived_in: Array
    earned_in: Array
    opening: float = 0.0
    slot: int = 0
    next_change: float = math.inf
    round_factor: float = 1.0
    period_factor: float = 1.0
    concerned: int = 0

    def period(self) -> int:
        """The present one."""
        return int(self.slots[self.slot, PERIOD])

    def rate(self) -> float:
        """That of a profile's arrivals at present."""
        return self.slots[self.slot, RATE] * self.round_factor * self.period_factor

    def begin_at(self, moment: float) -> None:
        SystemState.begin_at(self, moment)
        self.opening = (moment / self.pace) % self.round

    def add_periods(self, sums: Array, weight: float) -> None:
        for period in range(len(sums)):
            sums[period] += weight * self.earned_in[period]
            self.earned_in[period] = 0.0

    def excess(self, queue: int) -> float:
        own = self.usual_counts[self.slot, queue]
        return (self.customers[queue] - own[USUAL]) * own[SHARPNESS]

    def busyness(self) -> float:
        """By how many standard deviations the rate is above its mean."""
        return (self.round_factor * self.period_factor - 1.0) * self.sharpness

    def regime(self) -> float:
        return SystemState.regime(self) + max(self.busyness() - _USUAL_BUSYNESS, 0.0)

    def next_ring(self) -> float:
        return min(SystemState.next_ring(self), self.next_change)

    def until_surprise(self) -> float:
        """The draw of a factor is one too. A change that is the next event counts as now."""
        is_next = self.next_change <= self.next_ring()
        ahead = self.slots[self.slot, UNTIL_DRAW] + (self.next_change - self.time) * (not is_next)
        return min(SystemState.until_surprise(self), ahead)

    def set_back(self, time: float) -> None:
        SystemState.set_back(self, time)
        self.next_change -= time
