"""A network whose times are all exponential, as a Markov chain on its queue lengths."""

import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from rareq import (
    FAILED,
    GOAL,
    RUNNING,
    Array,
    Inapplicable,
    MarkovForm,
    MarkovTransition,
    State,
    constant,
)
from rareq_plugins.arrivals import Modulated
from rareq_plugins.laws import exponential_rate
from rareq_plugins.network import rough
from rareq_plugins.network.forms import ENDLESS, Forms
from rareq_plugins.network.station import exits_of

ORIGIN, TARGET, FIRST, LAST, PHASE, NEXT_PHASE = range(6)
"""A move takes a customer from one queue to another, where 0 is the outside. Its rate counts for
each customer from place FIRST to LAST in the queue, or for an arrival in one phase or in any."""
_ANY = -1
_MARGIN = 17.0


@attrs.define
class Counts(State):
    """`customers[j]` at queue j, and in entry 0 the phase of the main arrivals."""

    customers: Array
    room: Array = attrs.field(repr=False)
    goal: int = attrs.field(repr=False)
    """The occupancy that ends a cycle; 0 in a steady state."""

    def occupancy(self) -> int:
        """The room in use."""
        used = 0
        for j in range(1, len(self.room)):
            used += self.room[j] * self.customers[j]
        return used

    def status(self) -> int:
        if self.goal == 0 or self.customers[0] == _ANY:
            return RUNNING
        if self.occupancy() >= self.goal:
            return GOAL
        for j in range(1, len(self.room)):
            if self.customers[j] > 0:
                return RUNNING
        return FAILED


@attrs.define
class Moves(MarkovTransition):
    """A customer is dropped at a queue that holds its `cap`, or if it would pass the `limit`."""

    moves: Array
    speeds: Array
    caps: Array
    limit: int
    work: Array

    def rates(self, state: Counts) -> Array:
        for k in range(len(self.speeds)):
            origin, phase = self.moves[k, ORIGIN], self.moves[k, PHASE]
            if origin == 0:
                is_always = phase == _ANY - 1 and state.customers[0] != _ANY
                self.work[k] = self.speeds[k] * (is_always or phase == state.customers[0])
            else:
                last = min(state.customers[origin], self.moves[k, LAST])
                acting = max(last - self.moves[k, FIRST] + 1, 0) * (state.customers[0] != _ANY)
                self.work[k] = self.speeds[k] * acting
        return self.work

    def move(self, state: Counts, move: int) -> None:
        origin, target = self.moves[move, ORIGIN], self.moves[move, TARGET]
        if origin > 0:
            state.customers[origin] -= 1
        elif self.moves[move, NEXT_PHASE] >= 0:
            state.customers[0] = self.moves[move, NEXT_PHASE]
        fits = state.occupancy() + state.room[target] <= self.limit
        if target > 0 and fits and state.customers[target] < self.caps[target]:
            state.customers[target] += 1


def forms(model: Forms) -> Iterator[MarkovForm]:
    """Ever longer truncations of the queues that have no bound."""
    if model.measure == "response":
        raise Inapplicable("it gives a response only for one queue, or single servers in a row")
    if model.residuals is not None:
        raise Inapplicable("a start with residuals is no state of the Markov chain")
    moves, speeds = (np.array(column) for column in zip(*_moves(model), strict=True))
    room, limit = model.whole_room()
    cycle, phases = model.measure == "cycle", int(moves[:, NEXT_PHASE].max(initial=0)) + 1
    earlier = None
    for doubling in itertools.count():
        caps = [_cap(model, j, doubling) for j in range(len(model.queues))]
        if caps == earlier:
            return
        earlier = caps
        start = model.customers if cycle else _likely(model, caps)
        phase = _ANY if cycle and phases > 1 else _commonest(model)
        state = Counts(np.array([phase, *start]), constant([0, *room], np.int64), limit * cycle)
        bound = limit if model.measure == "loss" else ENDLESS
        arrays = constant(moves, np.int64), constant(speeds), constant([0, *caps], np.int64)
        chain = Moves(*arrays, bound, np.zeros(len(speeds)))
        states = math.prod(cap + 1 for cap in caps)
        if model.watched is None and model.measure in ("cycle", "loss"):
            states = min(states, math.comb(max(caps) + len(caps), len(caps)))
        earnings = None if cycle else _Earnings(model, chain)
        yield MarkovForm(state, chain, int(min(states * phases + 1, 1e300)), earnings)


def _rate(law: object) -> float:
    if not hasattr(law, "log_mgf") or (rate := exponential_rate(law)) is None:  # type: ignore[arg-type]
        raise Inapplicable("not every law is exponential, so the network is no Markov chain")
    return rate


def _moves(model: Forms) -> Iterator[tuple[tuple[int, ...], float]]:
    """The phase is that of the gap under way. A cycle draws its first in a move of its own."""
    always, kept = (_ANY - 1, _ANY), model.relevant
    if isinstance(bursts := model.arrivals, Modulated):
        for phase, row in enumerate(bursts.switching):
            for following in np.flatnonzero(row).tolist():
                yield (0, 1, 0, 0, phase, following), bursts.rates[phase] * row[following]
                if phase == 0 and len(row) > 1:
                    yield (0, 0, 0, 0, _ANY, following), row[following]
    else:
        yield (0, 1, 0, 0, *always), _rate(bursts) if 0 in kept else 1 / bursts.expectation()
    for j, queue in enumerate(model.queues):
        if queue.arrivals is not None:
            rate = _rate(queue.arrivals) if j in kept else 1 / queue.arrivals.expectation()
            yield (0, j + 1, 0, 0, *always), rate
        if j not in kept:
            continue
        for target, chance in enumerate([exits_of(model.routing)[j], *model.routing[j]]):
            if chance:
                yield (j + 1, target, 1, queue.servers, *always), chance * _rate(queue.service)
        if queue.patience is not None:
            yield (j + 1, 0, queue.servers + 1, ENDLESS, *always), _rate(queue.patience)


def _commonest(model: Forms) -> int:
    bursts = model.arrivals
    return int(np.argmax(bursts.prepared().shares())) if isinstance(bursts, Modulated) else 0


def _cap(model: Forms, j: int, doubling: int) -> int:
    """Room for what the event may store at a queue, and a margin that grows."""
    if j not in model.relevant:
        return 0
    most = min(model.room(j), model.filling(j) if model.measure == "cycle" else math.inf)
    chain, rarity = model.derived(rough.guide, j), -max(model.derived(rough.log_chances))
    goals = [goal for k in model.relevant if (goal := rough.needed(model, k)) < math.inf]
    stored = min(np.searchsorted(-chain.log_tails, rarity), max(goals, default=0))
    if (goal := rough.needed(model, j)) < math.inf:
        stored = goal
    stored = int(max(stored, chain.moments()[0], model.customers[j]))
    deeper = -chain.log_tail(stored) + _MARGIN
    margin: float = max(int(np.searchsorted(-chain.log_tails, min(deeper, 1e300))) - stored, 4)
    margin = max(margin, _MARGIN / chain.decay) if chain.decay else margin
    lossy_at_cap = model.measure == "loss" and most < math.inf
    return int(most if lossy_at_cap else min(stored + margin * 1.5**doubling, most))


def _likely(model: Forms, caps: list[int]) -> list[int]:
    counts = np.array([min(np.argmax(model.chain(j).logs), cap) for j, cap in enumerate(caps)])
    if model.measure == "loss" and (used := counts @ model.sizes) > model.level:
        counts = counts * model.level // used
    return counts.astype(int).tolist()


@attrs.frozen
class _Earnings:
    model: Forms
    chain: Moves

    def __call__(self, rows: Array) -> tuple[Array, Array]:
        model, counts = self.model, rows[:, : len(self.chain.caps)].astype(np.int64)
        room, limit = model.whole_room()
        room = [0, *room]
        used = counts @ room
        if model.measure == "stationary":
            return np.where(used >= limit, 0.0, -math.inf), np.ones(len(rows))
        earned, exposure = np.zeros(len(rows)), np.zeros(len(rows))
        logs, watched = np.full(len(rows), -math.inf), (model.watched or 0) + 1
        for move, speed in zip(self.chain.moves.tolist(), self.chain.speeds, strict=True):
            origin, target = move[ORIGIN], move[TARGET]
            rate = speed * (np.minimum(counts[:, origin], move[LAST]) - move[FIRST] + 1).clip(0)
            if origin == 0:
                rate = speed * ((counts[:, 0] == move[PHASE]) | (move[PHASE] < _ANY))
            found, after = (
                counts[:, target] - (origin == target),
                used - room[origin] + room[target],
            )
            capacity = model.queues[target - 1].capacity if target else None
            full = (found >= (capacity or ENDLESS)) | (after > self.chain.limit)
            if model.measure != "wait":
                exposure += rate * (origin == 0)
                if model.measure == "loss":
                    earned += rate * (full | (move[FIRST] > 1))
                elif origin == 0:
                    earned += rate * (np.where(full, used, after) >= limit)
            elif target == watched:
                chain, counts_lost = model.chain(watched - 1), model.count_lost
                missing = chain.log_miss if counts_lost else chain.log_late
                late = missing(model.deadline or 0.0, found.max() + 2)
                exposure += rate * (~full | counts_lost)
                earned += rate * (full & counts_lost)
                with np.errstate(divide="ignore"):
                    logs = np.logaddexp(logs, np.log(rate * ~full) + late[found])
        with np.errstate(divide="ignore"):
            return np.logaddexp(logs, np.log(earned)), exposure
