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
from rareq_plugins.laws.arrivals import Modulated
from rareq_plugins.laws.sampler import exponential_rate
from rareq_plugins.models.network import approximations
from rareq_plugins.models.network.building import ENDLESS, Buildable
from rareq_plugins.models.network.routing import exits_of
from rareq_plugins.queues import features, parts
from rareq_plugins.queues.features import Supports, Trait

SUPPORTS = Supports(
    features.FIFO_QUEUES,
    features.NETWORK_KEYS,
    features.COUNT_METRICS,
    [parts.Loss, parts.Wait, parts.Abandonment, Trait.MEMORY],
)
ORIGIN = 0
"""The column of a move with the queue from which it takes a customer; 0 is the outside."""
TARGET = 1
"""The queue to which it brings that customer."""
FIRST = 2
"""Its rate counts for each customer from this place in the queue."""
LAST = 3
"""And up to this place."""
PHASE = 4
"""For an arrival, the phase in which it can come."""
NEXT_PHASE = 5
"""The phase after it."""
_ANY = -1
"""The phase of a cycle before its first is drawn, or that of a move which changes none."""
_ALWAYS = -2
"""The `PHASE` of a move that can come in every phase."""
_MARGIN = 17.0
"""A queue is first cut off where its chances have fallen by so many nats beyond the event."""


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
                is_always = phase == _ALWAYS and state.customers[0] != _ANY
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


def forms(model: Buildable) -> Iterator[MarkovForm]:
    """Ever longer truncations of the queues that have no bound."""
    if type(model.metric) is parts.Response and model.has_standard_parts:
        raise Inapplicable("it gives a response only for one queue, or single servers in a row")
    if (refusal := SUPPORTS.refusal(model)) is not None:
        raise Inapplicable(refusal)
    if model.residuals is not None:
        raise Inapplicable("a start with residuals is no state of the Markov chain")
    moves, speeds = (np.array(column) for column in zip(*_moves(model), strict=True))
    room, limit = model.whole_room()
    cycle, phases = model.metric.is_cycle, int(moves[:, NEXT_PHASE].max(initial=0)) + 1
    earlier = None
    for doubling in itertools.count():
        caps = [_cap(model, j, doubling) for j in range(len(model.queues))]
        if caps == earlier:
            return
        earlier = caps
        start = model.customers if cycle else _likely(model, caps)
        phase = _ANY if cycle and phases > 1 else _commonest(model)
        state = Counts(np.array([phase, *start]), constant([0, *room], np.int64), limit * cycle)
        bound = limit if model.metric.level_is_room else ENDLESS
        arrays = constant(moves, np.int64), constant(speeds), constant([0, *caps], np.int64)
        chain = Moves(*arrays, bound, np.zeros(len(speeds)))
        states = math.prod(cap + 1 for cap in caps)
        if model.watched is None and (model.metric.is_cycle or model.metric.level_is_room):
            states = min(states, math.comb(max(caps) + len(caps), len(caps)))
        earnings = None if cycle else _Earnings(model, chain)
        yield MarkovForm(state, chain, int(min(states * phases + 1, 1e300)), earnings)


def _rate(law: object) -> float:
    if not hasattr(law, "log_mgf") or (rate := exponential_rate(law)) is None:  # type: ignore[arg-type]
        raise Inapplicable("not every law is exponential, so the network is no Markov chain")
    return rate


def _moves(model: Buildable) -> Iterator[tuple[tuple[int, ...], float]]:
    """The phase is that of the gap under way. A cycle draws its first in a move of its own."""
    always, kept = (_ALWAYS, _ANY), model.relevant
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


def _commonest(model: Buildable) -> int:
    bursts = model.arrivals
    return int(np.argmax(bursts.prepared().shares())) if isinstance(bursts, Modulated) else 0


def _cap(model: Buildable, j: int, doubling: int) -> int:
    """Room for what the event may store at a queue, and a margin that grows."""
    if j not in model.relevant:
        return 0
    most = min(model.room(j), model.filling(j) if model.metric.is_cycle else math.inf)
    chain, rarity = (
        model.derived(approximations.guide, j),
        -max(model.derived(approximations.log_chances)),
    )
    goals = [goal for k in model.relevant if (goal := approximations.needed(model, k)) < math.inf]
    stored = min(np.searchsorted(-chain.log_tails, rarity), max(goals, default=0))
    if (goal := approximations.needed(model, j)) < math.inf:
        stored = goal
    stored = int(max(stored, chain.moments()[0], model.customers[j]))
    deeper = -chain.log_tail(stored) + _MARGIN
    margin: float = max(int(np.searchsorted(-chain.log_tails, min(deeper, 1e300))) - stored, 4)
    margin = max(margin, _MARGIN / chain.decay) if chain.decay else margin
    lossy_at_cap = model.metric.level_is_room and most < math.inf
    return int(most if lossy_at_cap else min(stored + margin * 1.5**doubling, most))


def _likely(model: Buildable, caps: list[int]) -> list[int]:
    counts = np.array([min(np.argmax(model.chain(j).logs), cap) for j, cap in enumerate(caps)])
    if model.metric.level_is_room and (used := counts @ np.array(model.sizes)) > model.level:
        counts = counts * model.level // used
    return counts.astype(int).tolist()


@attrs.frozen
class _Earnings:
    model: Buildable
    chain: Moves

    def __call__(self, rows: Array) -> tuple[Array, Array]:
        model, counts = self.model, rows[:, : len(self.chain.caps)].astype(np.int64)
        room, limit = model.whole_room()
        room = [0, *room]
        used = counts @ room
        if model.metric.is_time_average:
            return np.where(used >= limit, 0.0, -math.inf), np.ones(len(rows))
        earned, exposure = np.zeros(len(rows)), np.zeros(len(rows))
        logs, watched = np.full(len(rows), -math.inf), (model.watched or 0) + 1
        for move, speed in zip(self.chain.moves.tolist(), self.chain.speeds, strict=True):
            origin, target = move[ORIGIN], move[TARGET]
            rate = speed * (np.minimum(counts[:, origin], move[LAST]) - move[FIRST] + 1).clip(0)
            if origin == 0:
                rate = speed * ((counts[:, 0] == move[PHASE]) | (move[PHASE] == _ALWAYS))
            found, after = (
                counts[:, target] - (origin == target),
                used - room[origin] + room[target],
            )
            capacity = model.queues[target - 1].capacity if target else None
            full = (found >= (capacity or ENDLESS)) | (after > self.chain.limit)
            if not model.metric.times_one_queue:
                exposure += rate * (origin == 0)
                if model.metric.level_is_room:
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
