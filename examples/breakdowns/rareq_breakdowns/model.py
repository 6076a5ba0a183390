"""On/off sources feed a server that breaks down (Kroese and Nicola 1999)."""

import attrs
import numpy as np

import rareq

ARRIVAL, SERVICE, SWITCHES = range(3)  # then two moves for each group: one more on, one fewer


@attrs.define
class Queue(rareq.State):
    customers: int
    on: rareq.Array  # how many of each group are on; the last group is the server
    level: int

    def status(self) -> int:
        if self.customers >= self.level:
            return rareq.GOAL
        return rareq.RUNNING if self.customers > 0 else rareq.FAILED


@attrs.define
class Switching(rareq.MarkovTransition):
    groups: rareq.Array  # a row for each: count, rate, on_rate, off_rate
    now: rareq.Array

    def rates(self, state: Queue) -> rareq.Array:
        self.now[ARRIVAL] = 0.0
        for k in range(len(state.on)):
            self.now[ARRIVAL] += state.on[k] * self.groups[k, 1] * (k < len(state.on) - 1)
            self.now[SWITCHES + 2 * k] = (self.groups[k, 0] - state.on[k]) * self.groups[k, 2]
            self.now[SWITCHES + 2 * k + 1] = state.on[k] * self.groups[k, 3]
        self.now[SERVICE] = state.on[-1] * self.groups[-1, 1]
        return self.now

    def move(self, state: Queue, move: int) -> None:
        if move < SWITCHES:
            state.customers += 1 if move == ARRIVAL else -1
        else:
            state.on[(move - SWITCHES) // 2] += -1 if move % 2 else 1


@attrs.define
class Length(rareq.ImportanceFunction):
    def score(self, state: Queue) -> float:
        return float(state.customers)


@attrs.frozen
class Sources:
    count: int
    rate: float
    on_rate: float
    off_rate: float
    start_on: int = 0


@attrs.frozen
class Breakdowns(rareq.Model):
    """A queue fed by on/off sources. It starts with one customer, and the server down."""

    sources: tuple[Sources, ...]
    service_rate: float
    repair_rate: float
    failure_rate: float

    def initial_state(self) -> Queue:
        return Queue(1, np.array([group.start_on for group in self.sources] + [0]), self.level)

    def transition(self) -> Switching:
        rows = [attrs.astuple(group)[:4] for group in self.sources]
        rows.append((1, self.service_rate, self.repair_rate, self.failure_rate))
        return Switching(rareq.constant(rows), np.zeros(SWITCHES + 2 * len(rows)))

    def importance_functions(self) -> dict[str, rareq.ImportanceFunction]:
        return {"length": Length()}
