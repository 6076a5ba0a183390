"""Two queues in series, each with room for `level`. Does the second fill before it empties?"""

import attrs

import rareq


@attrs.define
class Lengths(rareq.State):
    first: int
    second: int
    room: int

    def status(self):
        if self.second >= self.room:
            return rareq.GOAL
        return rareq.RUNNING if self.second > 0 else rareq.FAILED


@attrs.define
class Moves(rareq.MarkovTransition):
    def rates(self, state):
        arrival = 3.0 if state.first < state.room else 0.0
        passage = 2.0 if state.first > 0 else 0.0
        return arrival, passage, 6.0

    def move(self, state, move):
        if move == 0:
            state.first += 1
        elif move == 1:
            state.first -= 1
            state.second += 1
        else:
            state.second -= 1


@attrs.frozen
class SecondQueueFills(rareq.Model):
    def initial_state(self):
        return Lengths(0, 1, self.level)

    def transition(self):
        return Moves()


if __name__ == "__main__":
    print(rareq.estimate(SecondQueueFills(8), level=[8, 20], relative_error=0.05))
