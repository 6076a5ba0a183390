"""An M/M tandem as a Markov chain on its queue lengths (Buijsrogge 2019, §6.1).

Move 0 is an arrival, and move j a service at queue j, which does nothing if that queue is empty.
"""

import attrs

from rareq import FAILED, GOAL, RUNNING, Array, MarkovTransition, State


@attrs.define
class QueueLengths(State):
    """`customers[j]` at queue j, counted from 1. The other fields are as in `TandemState`."""

    customers: Array
    total: int
    occupancy: int = attrs.field(repr=False)
    room: Array = attrs.field(repr=False)
    limit: int = attrs.field(repr=False)

    def status(self) -> int:
        if self.occupancy >= self.limit:
            return GOAL
        return RUNNING if self.total > 0 else FAILED

    def residual(self, clock: int) -> float:
        """An exponential clock has no memory, so nothing is left on it that counts."""
        return 0.0


@attrs.define
class MarkovTandem(MarkovTransition):
    """A queue that does not count towards the level takes in no more than `cap` customers."""

    move_rates: Array
    cap: int = 2**62

    def rates(self, state: QueueLengths) -> Array:
        return self.move_rates

    def move(self, state: QueueLengths, move: int) -> None:
        queues = len(self.move_rates) - 1
        blocked = state.room[move + 1] == 0 and state.customers[move + 1] >= self.cap
        if (move == 0 or state.customers[move] > 0) and not blocked:
            state.customers[move] -= move > 0
            state.customers[move + 1] += move < queues
            state.total += int(move == 0) - int(move == queues)
            state.occupancy += state.room[move + 1] - state.room[move]
