"""The few numbers that sum up a network, for guided splitting.

A queue's peak is its backlog, plus the rise that a fluid would make before its stalls end. With a
deadline, the first number is the longest that any customer who is present can expect to take.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, ImportanceFunction, constant
from rareq_plugins.network import rough
from rareq_plugins.network.containers import SOURCE_BITS, SOURCES
from rareq_plugins.network.layout import DEADLINES, Layout
from rareq_plugins.network.state import NetworkState
from rareq_plugins.tandem import summary
from rareq_plugins.tandem.summary import MOST_OTHERS, capped, stall_length

SIZE, SERVERS, MEAN, INFLOW, RESIDUAL, STALL, NEARNESS = range(7)
PEAK, WORK, STALLS, DELAY, ONWARD = range(5)
"""The columns of `queues` and of `scratch`. A delay is what long services add to a wait.

Where both a loss and a late customer are the event, the nearness puts a count on the main number.
"""
_CLEAR_LEAD = 7.0
"""If theory makes a loss exp(7) times as likely as a late customer, only counts are shown."""
_KEPT_STALLS, _LONGEST_GAP, _STEPS, _SOON = 8, 4.0, 60, 50


@attrs.define(eq=False)
class NetworkSummary(ImportanceFunction):
    """The main number, the longest stall, the phase, the stalled servers, and other peaks."""

    queues: Array
    others: Array
    phases: Array
    visits: Array
    """The mean visits to each queue, after leaving each other."""
    level: float
    pace: float
    """The main arrivals' rate, times what one adds to the main number."""
    line: int
    """The queue of a wait, 0 for a response, and -1 without a deadline."""
    unit: float
    soon: float
    """Giving up within this time is a state of its own, where it is rare."""
    lull: float
    """Where arrivals come in batches, so long a time to the next one is a phase of its own."""
    least_patience: float
    service_rate: float
    """At the main queue. Those served during a least patience still count, until it has ended."""
    scratch: Array
    stalls: Array
    numbers: Array

    @classmethod
    def of(cls, model: Layout) -> Self:
        """The summary of this network."""
        count, chances = len(model.queues), model.derived(rough.log_chances)
        main = model.watched if model.watched is not None else int(np.argmax(chances))
        is_loss = rough.loss_lead(model) > _CLEAR_LEAD
        if is_loss and chances[main] < max(chances):
            main = int(np.argmax(chances))
        counted = model.sizes.any() and model.level is not None and model.watched is None
        alone = model.measure == "loss" and model.room(main) < model.filling(main)
        sizes = model.sizes / model.sizes.max() if counted and not alone else np.eye(count)[main]
        ranked = sorted(model.relevant, key=lambda j: (-chances[j], -model.loads[j]))
        is_timed = model.measure in DEADLINES and not is_loss
        shows_main = is_timed and (model.measure == "response" or bool(model.losing))
        others = [j + 1 for j in ranked if j != main or shows_main][:MOST_OTHERS]
        nearness = np.zeros(count)
        for j in model.losing if is_timed else ():
            nearness[j] = _STEPS / max(rough.count_at_loss(model, j), 1.0)
        rows = [
            (
                size,
                q.servers,
                max(q.service.expectation(), 1e-300),
                flow,
                rough.residual(q.service),
                stall_length(q.service),
                near,
            )
            for size, q, flow, near in zip(
                sizes, model.queues, model.traffic, nearness, strict=True
            )
        ]
        line = (main + 1) * (model.measure == "wait") if is_timed else -1
        level = min(model.filling(main), model.room(main))
        level = level if level < math.inf or not is_loss else 4 * rough.needed(model, main) + _STEPS
        visits = np.linalg.solve(np.eye(count) - model.routing, model.routing)
        return cls(
            constant([(0, 1, 1, 0, 0, 0, 0), *rows]),
            constant(others, np.int64),
            summary.phase_table(rough.memory_of(model), rough.distance(model)),
            constant(np.pad(visits, ((1, 0), (1, 0)))),
            float(level if line < 0 else _STEPS),
            float(sizes[0] / model.arrivals.expectation() * (line < 0)),
            line,
            (model.deadline or rows[main][MEAN]) / _STEPS,
            _soon(model),
            summary.STALL * model.arrivals.expectation() if rough.has_batches(model) else math.inf,
            patience.support()[0] if is_loss and (patience := model.queues[main].patience) else 0.0,
            model.queues[main].servers / rows[main][MEAN],
            np.zeros((count + 1, 5)),
            np.zeros((count + 1, _KEPT_STALLS + 1)),
            np.zeros(4 + MOST_OTHERS + 1),
        )

    def score(self, state: NetworkState) -> float:
        self.summarize(state, self.numbers)
        return self.numbers[0]

    def summarize(self, state: NetworkState, numbers: Array) -> None:
        self._scan(state)
        total, longest, stalled = 0.0, 0.0, 0.0
        for j in range(1, len(self.queues)):
            self._peak(state, j)
            total += self.queues[j, SIZE] * self.scratch[j, PEAK]
            if self.scratch[j, STALLS]:
                longest = max(longest, self.queues[j, INFLOW] * self.stalls[j, 0])
                stalled += self.scratch[j, STALLS] * (self.queues[j, SERVERS] > 1)
        waited = self.least_patience - (state.tempers.keys[0] - state.time)
        total += self.service_rate * waited if waited > 0.0 else 0.0
        if state.timed[0]:
            total -= min(self.pace * (state.ends[0] - state.time), _LONGEST_GAP) - 1.0
        numbers[1], numbers[2], numbers[3] = (
            math.log1p(longest) if longest else 0.0,
            state.phase,
            stalled,
        )
        if state.timed[0] and state.ends[0] - state.time > self.lull:
            numbers[2] = 1.0
        if state.tempers.keys[0] < state.time + self.soon:
            numbers[3] = -1.0 - stalled
        if len(self.phases):
            total += self.phases[state.phase, 1]
            numbers[2] = self.phases[state.phase, 0]
        for k in range(len(self.others)):
            numbers[4 + k] = capped(self.scratch[self.others[k], PEAK], 4 * self.level)
        if self.line >= 0:
            latest, left = self._latest(state)
            numbers[4 + len(self.others)] = capped(left / self.unit, self.level) / 6
            if self.line == 0 or len(self.phases) == 0:
                total = 0.0
            total = (
                max(latest, total * self.queues[self.line, MEAN] / self.queues[self.line, SERVERS])
                / self.unit
            )
            for j in range(1, len(self.queues)):
                total = max(total, self.queues[j, NEARNESS] * self.scratch[j, PEAK])
        numbers[0] = capped(total, self.level)

    def _scan(self, state: NetworkState) -> None:
        """Sum the work in hand at each queue, and sort its longest stalls."""
        scratch, stalls, clocks = self.scratch, self.stalls, state.clocks
        for j in range(len(scratch)):
            scratch[j, WORK] = scratch[j, STALLS] = 0.0
        for at in range(clocks.size):
            j = clocks.items[at] & SOURCES
            if 0 < j < len(scratch):
                left, usual = clocks.keys[at] - state.time, self.queues[j, STALL]
                scratch[j, WORK] += min(left, usual) - min(self.queues[j, RESIDUAL], usual / 2)
                if left > usual:
                    place = int(scratch[j, STALLS])
                    scratch[j, STALLS] = min(place + 1, _KEPT_STALLS)
                    while place > 0 and stalls[j, place - 1] < left - usual:
                        stalls[j, place] = stalls[j, place - 1]
                        place -= 1
                    stalls[j, place] = left - usual

    def _peak(self, state: NetworkState, j: int) -> None:
        queue, own, stalls = self.queues[j], self.scratch[j], self.stalls[j]
        rise, count = queue[INFLOW] / queue[SERVERS] * own[WORK], int(own[STALLS])
        for k in range(count):
            span = stalls[k] - (stalls[k + 1] if k + 1 < count else 0.0)
            rise += span * max(queue[INFLOW] - (queue[SERVERS] - k - 1) / queue[MEAN], 0.0)
        own[PEAK], own[DELAY] = state.customers[j] + rise, rise / max(queue[INFLOW], 1e-300)

    def _wait(self, j: int, ahead: float) -> float:
        each = self.queues[j, MEAN] / self.queues[j, SERVERS]
        return max(self.scratch[j, DELAY] + (ahead + 1.0) * each, 0.0)

    def _latest(self, state: NetworkState) -> tuple[float, float]:
        """The longest time that a customer can expect to take, and how much of it is to come."""
        scratch, lines, latest, left = self.scratch, state.lines, 0.0, 0.0
        for j in range(1, len(scratch) * (self.line == 0)):
            scratch[j, ONWARD] = 0.0
            for k in range(1, len(scratch)):
                waiting = state.customers[k] - self.queues[k, SERVERS]
                wait = self._wait(k, waiting) if waiting >= 0 and k != j else 0.0
                scratch[j, ONWARD] += self.visits[j, k] * (wait + self.queues[k, MEAN])
        for at in range(state.clocks.size * (self.line == 0)):
            item = state.clocks.items[at]
            if 0 < item & SOURCES < len(scratch):
                own = state.clocks.keys[at] - state.time + scratch[item & SOURCES, ONWARD]
                whole = own + state.time - state.since[item >> SOURCE_BITS]
                if whole > latest:
                    latest, left = whole, own
        for at in range(state.pending * (self.line == 0)):
            item = state.undrawn[at]
            if 0 < item & SOURCES < len(scratch):
                own = self.queues[item & SOURCES, MEAN] + scratch[item & SOURCES, ONWARD]
                whole = own + state.time - state.since[item >> SOURCE_BITS]
                if whole > latest:
                    latest, left = whole, own
        for j in range(max(self.line, 1), self.line + 1 if self.line else len(scratch)):
            beyond = 0.0 if self.line else self.queues[j, MEAN] + scratch[j, ONWARD]
            slot, ahead = lines.after[lines.slots + j], 0
            while slot < lines.slots:
                own = self._wait(j, ahead) + beyond
                whole = own + state.time - state.since[slot]
                if whole > latest:
                    latest, left = whole, own
                slot, ahead = lines.after[slot], ahead + 1
        return latest, left


def _soon(model: Layout) -> float:
    """A time that few waits outlast, at the queues whose patience is far longer; else -inf."""
    times = [-math.inf]
    for j, queue in enumerate(model.queues):
        time = _SOON * queue.service.expectation() / max(1 - model.loads[j], 0.02)
        times += [time] if queue.patience and queue.patience.expectation() > time else []
    return max(times)
