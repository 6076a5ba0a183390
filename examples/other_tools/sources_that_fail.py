"""Ten sources of two kinds feed one server, and all of them fail and are repaired.

From one customer, with the server down, does the queue reach `level` before it is empty?
"""

import attrs

import rareq

OF_EACH_KIND = 5


@attrs.define
class System(rareq.State):
    level: int
    customers: int = 1
    slow_up: int = 0
    fast_up: int = 1
    server_up: int = 0

    def status(self):
        if self.customers >= self.level:
            return rareq.GOAL
        return rareq.RUNNING if self.customers > 0 else rareq.FAILED


@attrs.define
class Moves(rareq.MarkovTransition):
    def rates(self, state):
        return (
            3.0 * state.slow_up + 6.0 * state.fast_up,  # an arrival
            100.0 * state.server_up,  # a service
            3.0 * (OF_EACH_KIND - state.slow_up),  # a repair of a slow source, and then a failure
            2.0 * state.slow_up,
            1.0 * (OF_EACH_KIND - state.fast_up),  # the same for a fast source
            4.0 * state.fast_up,
            4.0 * (1 - state.server_up),  # and for the server
            3.0 * state.server_up,
        )

    def move(self, state, move):
        change = 1 if move % 2 == 0 else -1
        if move < 2:
            state.customers += change
        elif move < 4:
            state.slow_up += change
        elif move < 6:
            state.fast_up += change
        else:
            state.server_up += change


@attrs.frozen
class SourcesThatFail(rareq.Model):
    def initial_state(self):
        return System(self.level)

    def transition(self):
        return Moves()


if __name__ == "__main__":
    print(rareq.estimate(SourcesThatFail(80), level=[80, 160], relative_error=0.05))
