"""The slow-down network as a Markov chain, uniformised on each side of the threshold.

Move 0 is an arrival, and move j a service at queue j, which does nothing if that queue is empty.
"""

import attrs

from rareq import FAILED, GOAL, RUNNING, Array, ImportanceFunction, MarkovTransition, State


@attrs.define
class SlowdownState(State):
    """The state of the network: `customers[j]` at queue j, counted from 1.

    Overflow is `level` customers at queue 2. So is `cap` at queue 1, so that a truncated chain
    gives an upper bound.
    """

    customers: Array
    level: int = attrs.field(repr=False)
    cap: int = attrs.field(default=2**52, repr=False)

    def status(self) -> int:
        if self.customers[2] >= self.level or self.customers[1] >= self.cap:
            return GOAL
        return RUNNING if self.customers[1] + self.customers[2] > 0 else FAILED


@attrs.define
class SlowdownDynamics(MarkovTransition):
    """The network's moves. `zone_rates` has a row of their rates for each side of the threshold.

    The second row holds while queue 2 has `slowing_from` customers or more.
    """

    zone_rates: Array
    slowing_from: int

    def rates(self, state: SlowdownState) -> Array:
        return self.zone_rates[int(state.customers[2] >= self.slowing_from)]

    def move(self, state: SlowdownState, move: int) -> None:
        served = (move > 0) & (state.customers[move] > 0)
        state.customers[1] += int(move == 0) - int(served & (move == 1))
        state.customers[2] += int(served & (move == 1)) - int(served & (move == 2))


@attrs.define
class SlowdownScore(ImportanceFunction):
    """The importance function a·n1 + b·n2 + c, which is affine on each side of the threshold.

    `planes` has a row (a, b, c) for each side, and `top` is the score of the goal, if it is known.
    """

    planes: Array
    slowing_from: int
    top: float | None = None

    def score(self, state: SlowdownState) -> float:
        plane = self.planes[int(state.customers[2] >= self.slowing_from)]
        return plane[0] * state.customers[1] + plane[1] * state.customers[2] + plane[2]

    def summit(self) -> float | None:
        return self.top
