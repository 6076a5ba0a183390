"""V, the approximate value function (a path's expected further reward), as tables.

    V = C + Σ_terms min_members exp(offset + α·n + Σ_clocks (t·r - Λ(t)))

Each term is a route, and its members are that route at several strengths. With a deadline there are
further terms for a tagged customer. They bound the time that it takes a queue to get through those
ahead of that customer, or the length of the customer's own service.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from rareq import Array, Component, Law, constant
from rareq_plugins.laws import of_one_type
from rareq_plugins.laws.arrivals.tiltable import Tiltable, Twist, Weighting, log_mean
from rareq_plugins.laws.tilting import last_non_positive, tilt_for
from rareq_plugins.methods.tilts.network import ways
from rareq_plugins.models.network import Network, Route, approximations

FIRST = 0
"""The column of `Guide.terms` that holds a term's first member."""
END = 1
"""The column that holds the index after its last member."""
QUEUE = 2
"""The column that holds the queue, from 1, of a term for a tagged customer; else 0."""
KIND = 3
"""The column that holds FILLING, WAITING or SERVED."""
AMONG = 4
"""The column that holds the route to which arrivals with a memory keep; 0 for all their paths."""
FILLING = 0
"""The kind of term for a route on which some queues fill."""
WAITING = 1
"""The kind for the time that it takes to serve those ahead of a tagged customer."""
SERVED = 2
"""The kind for a tagged customer's own service."""
OFFSET = 0
"""The column of `Guide.numbers` that holds the constant in a member's exponent."""
THETA = 1
"""The column that holds the exponent's decay rate in the time left to the deadline."""
OWN_TILT = 2
"""The column that holds the tilt of a tagged customer's own service."""
OWN_LOG_MGF = 3
"""The column that holds Λ of that service at that tilt."""
TILT = 0
"""The entry of `Guide.clocks` that holds a source's tilt t."""
LOG_MGF = 1
"""The entry that holds Λ(t)."""
CUMULATIVE = 0
"""The entry of `Guide.ways` that holds the tilted chance of this way or an earlier one."""
LOG_DENSITY = 1
"""The entry that holds the log of a way's tilted chance over its true one."""
_STRENGTHS = (1.0, 0.85, 0.7, 0.5, 0.3, 0.0)
"""A route's members, as shares of its decay rate. They lie closest near the full tilt."""
_BURST_STRENGTHS = 32
"""The most members of a route under arrivals with a memory, where the best varies with the phase.
"""
_FEWEST_BURST_STRENGTHS = 4
"""The fewest, which are kept even if their table then passes `_MOST_VALUES`."""
_BURST_RANGE = 25
"""The strongest of those members is at least this many times the weakest."""
_MOST_VALUES = 30_000_000
"""The size of the table of a value for each phase and member: 120 MB of floats."""
_NEGLIGIBLE_NATS = 60.0
"""A narrower route that lies this far below the widest cannot matter, and is not raised."""
_WAITING_STRENGTHS = 1.17 ** np.arange(-13, 12)
"""The members for a wait, as multiples of the decay rate: from about an eighth to nearly six."""
_OWN_LOG_MGFS = np.geomspace(0.05, 400, 40)
"""The values of Λ at which an own service is tilted: from hardly at all to any deadline's need."""


@attrs.define(eq=False)
class Guide(Component):
    """The tables of V that the change of measure reads. Member 0 is no tilt, and term 0 is C.

    Attributes:
        terms: A row for each term, with the columns FIRST to AMONG.
        untagged: The terms before this one apply while nobody is tagged, the rest while somebody
            is.
        numbers: A row for each member, with the columns OFFSET to OWN_LOG_MGF.
        gradients: Each member's α: the gradient of its exponent in the queue lengths.
        clocks: TILT and LOG_MGF, by member and source.
        ways: The tilted routing: CUMULATIVE and LOG_DENSITY, by member, queue and way out.
        indices: Member k draws source s from `laws[indices[k, s]]`, and a tagged customer's own
            service at its term's queue from `laws[indices[k, -1]]`.
        laws: The tilted laws.
        sources: The sources that some member tilts.
        reach: The chance of getting from each queue to each other.
        is_last: Whether a tagged customer's fate is settled at each queue.
        deadline: The time after which a tagged customer is late.
        log_recurrent: log V in the recurrency set, without C.
    """

    terms: Array
    untagged: int
    numbers: Array
    gradients: Array
    clocks: Array
    ways: Array
    indices: Array
    laws: tuple[Law, ...]
    sources: Array
    reach: Array
    is_last: Array
    deadline: float
    log_recurrent: float


@attrs.define(eq=False)
class _Member:
    """One exponential function in a term of V, with the tilts that go with it.

    Attributes:
        numbers: Its row of `Guide.numbers`.
        gradient: Its row of `Guide.gradients`.
        clocks: Its row of `Guide.clocks`.
        own_source: The source of a tagged customer's own service, if it tilts that; else 0.
    """

    numbers: Array
    gradient: Array
    clocks: Array
    own_source: int = 0


class _Term(NamedTuple):
    """A row of `Guide.terms`, in the order of the columns FIRST to AMONG."""

    first: int
    end: int
    queue: int
    kind: int
    among: int


class Builder:
    """Works out the terms of V for a network. With a memory, member k has column k of `twist`."""

    def __init__(self, model: Network) -> None:
        self._model, self._laws = model, model.source_laws()
        self._count, self._dynamics = len(model.queues), model.transition()
        self._prepared = {(source, 0.0): source for source in range(len(self._laws))}
        self._members: list[_Member] = []
        self._terms: list[_Term] = []
        self._overshoots: dict[Route, float] = {}
        self._process: Tiltable | None = getattr(self._dynamics, "process", None)
        self._add_term(0, FILLING, [self._member()])
        found = ways.routes(model)
        for route in found:
            members = [self._filling(route, rate) for rate in self._rates(route, len(found))]
            self._add_term(0, FILLING, members, route.among)
        self._untagged = len(self._terms)
        if model.metric.has_deadline:
            for route in found:
                self._add_waiting(route)
        if model.metric.times_whole_stay:
            for j in range(self._count):
                self._add_term(
                    j + 1, SERVED, [self._served(j, tilt) for tilt in self._own_tilts(j)]
                )
        self._log_values = self._values()

    def _add_term(self, queue: int, kind: int, members: list[_Member], among: int = 0) -> None:
        first = len(self._members)
        self._members += [member for member in members if np.isfinite(member.numbers).all()]
        self._terms.append(_Term(first, len(self._members), queue, kind, among))

    def _member(self) -> _Member:
        """A member with no tilt."""
        return _Member(np.zeros(4), np.zeros(self._count + 1), np.zeros((len(self._laws), 2)))

    def _tilt(self, member: _Member, source: int, tilt: float) -> None:
        if tilt:
            member.clocks[source] = tilt, self._laws[source].log_mgf(tilt)

    def _overshoot(self, route: Route) -> float:
        """The time that the servers' residuals at the end stand for: E exp(-t·r) = exp(-t·that).

        It is taken at full strength for all members, which keeps them convex.
        """
        if route not in self._overshoots:
            own, total = route.tilting(route.rate), 0.0
            for j in [j for j in route.slow if own.services[j] > 0]:
                law, tilt = self._laws[j + 1], own.services[j]
                rise = (law.log_mgf(tilt) - law.log_mgf(0.999 * tilt)) / 0.001
                total += self._model.queues[j].servers * math.log(
                    rise / -math.expm1(-law.log_mgf(tilt))
                )
            self._overshoots[route] = total / (own.theta or 1.0)
        return self._overshoots[route]

    def _rates(self, route: Route, routes: int) -> list[float]:
        """The decay rates at which a route has members, the strongest first."""
        top, law = route.rate, self._laws[route.slow[0] + 1]
        if self._model.metric.times_whole_stay:  # the customer's own service must bear the tilt too

            def excess(rate: float) -> float:
                theta = route.tilting(min(rate, route.rate)).theta
                return law.log_mgf(theta * 1.001) - law.log_mgf(theta) - 0.001 * theta * deadline

            deadline = self._model.deadline or 0.0
            top = min(
                top, last_non_positive(lambda x: excess(x) if x < 2 * top else 1, -1, top, 1e-3)
            )
        if self._process is None:
            return [top * share for share in _STRENGTHS]
        count = min(
            _BURST_STRENGTHS,
            max(_MOST_VALUES // (len(self._process.shares()) * routes), _FEWEST_BURST_STRENGTHS),
        )
        return np.geomspace(
            top, min(top / _BURST_RANGE, 1 / approximations.distance(self._model)), count
        ).tolist()

    def _filling(self, route: Route, rate: float) -> _Member:
        """The member for a route at one decay rate."""
        model, member, own = self._model, self._member(), route.tilting(rate)
        member.gradient[1:] = own.gradient
        for j in range(self._count):
            self._tilt(member, j + 1, own.services[j])
            self._tilt(member, 2 * self._count + j + 1, own.streams[j])
        if self._process is None:
            self._tilt(member, 0, own.main)
        elif own.gradient[0]:
            member.clocks[0] = own.main, -own.gradient[0]
        first = route.slow[0]
        if model.metric.has_deadline:
            offset = -own.theta * ((model.deadline or 0.0) + self._overshoot(route))
            offset += (
                self._laws[first + 1].log_mgf(own.theta) if model.metric.times_whole_stay else 0
            )
        else:
            level = model.filling(first)
            if model.metric.level_is_room:
                level = min(level, sum(map(model.room, route.slow))) + 1
            busy = sum(model.queues[j].servers * member.clocks[j + 1, LOG_MGF] for j in route.slow)
            offset = busy - own.theta * self._overshoot(route) - rate * level
        member.numbers[OFFSET] = offset
        return member

    def _own_tilts(self, j: int) -> list[float]:
        law = self._laws[j + 1]
        if not law.expectation() > 0:
            return [0.0]
        return sorted({0.0, *(float(f"{tilt_for(law, x):.4g}") for x in _OWN_LOG_MGFS)})

    def _served(self, j: int, theta: float) -> _Member:
        """The member for a tagged customer's own service at queue j, at the tilt `theta`."""
        member = self._member()
        member.numbers[THETA] = theta
        if self._model.metric.times_whole_stay:
            log_mgf = self._laws[j + 1].log_mgf(theta)
            member.numbers[[OFFSET, OWN_TILT, OWN_LOG_MGF]] = log_mgf, theta, log_mgf
            member.own_source = j + 1
        return member

    def _add_waiting(self, route: Route) -> None:
        """Add the term for a tagged customer's wait at the route's first slow queue."""
        j = route.slow[0]
        law, servers, members = self._laws[j + 1], self._model.queues[j].servers, []
        tilts = {0.0, *(tilt_for(law, route.rate * share) for share in _WAITING_STRENGTHS)}
        if self._model.metric.times_whole_stay and servers > 1:
            tilts |= {tilt / servers for tilt in self._own_tilts(j)}
        for tilt in sorted(tilts):
            members.append(member := self._served(j, servers * tilt))
            self._tilt(member, j + 1, tilt)
            member.numbers[OFFSET] -= servers * tilt * self._overshoot(route)
        self._add_term(j + 1, WAITING, members)

    def _weightings(self) -> list[Weighting]:
        return [
            Weighting(
                -own.clocks[0, TILT],
                -own.clocks[0, LOG_MGF],
                among if own.clocks[0].any() else 0,
            )
            for first, end, _, _, among in self._terms[: self._untagged]
            for own in self._members[first:end]
        ]

    def _values(self) -> Array:
        """The log value of each phase of the arrivals (rows) under each member (columns)."""
        if self._process is None:
            return np.zeros((1, len(self._members)))
        none = np.zeros(len(self._process.shares()))
        columns = [self._process.log_values(w) if w.bonus else none for w in self._weightings()]
        return constant(np.stack(columns, axis=1), np.float32)

    def twist(self) -> Twist | None:
        """The twisted arrival process; None for independent interarrival times."""
        if self._process is None:
            return None
        return self._process.twist(self._weightings(), self._log_values)

    def _log_recurrent(self, numbers: Array, gradients: Array, clocks: Array) -> float:
        """log V in the recurrency set, without C. It may raise the offsets in `numbers`.

        Many servers are taken halfway from their mean to all busy, where the tilt sets in. V is a
        loose bound with a memory, so each narrower route is raised to a fair share of it.
        """
        model, logs = self._model, numbers[:, OFFSET].copy()
        for j in model.relevant:
            queue, mean = model.queues[j], model.chain(j).moments()[0]
            count = max(mean, (mean + queue.servers) / 2)
            tilt, log_mgf = clocks[:, j + 1].T
            each = tilt * approximations.residual(queue.service) - log_mgf
            logs += gradients[:, j + 1] * count + min(count, queue.servers) * each
        shares = None if self._process is None else self._process.shares()
        terms = []
        for first, end, _, kind, among in self._terms[1:]:
            if kind == FILLING:
                least = (logs[first:end] + self._log_values[:, first:end]).min(axis=1)
                terms.append(log_mean(least, shares))
                if among and 0 < (shortfall := terms[0] - 1 - terms[-1]) < _NEGLIGIBLE_NATS:
                    numbers[first:end, OFFSET] += shortfall
            elif kind == SERVED:
                rows = numbers[first:end]
                terms.append((rows[:, OFFSET] - rows[:, THETA] * model.deadline).min())
        return float(np.logaddexp.reduce(terms))

    def _law_indices(self, member: _Member) -> list[int]:
        """A member's row of `Guide.indices`. Each new pair of source and tilt gets an index."""
        main_tilt = member.clocks[0, TILT] if self._process is None else 0.0
        pairs = list(enumerate([main_tilt, *member.clocks[1:, TILT]]))
        pairs.append((member.own_source, member.numbers[OWN_TILT]))
        return [self._prepared.setdefault(pair, len(self._prepared)) for pair in pairs]

    def guide(self) -> Guide:
        """The finished tables of V."""
        dynamics = self._dynamics
        numbers = np.array([member.numbers for member in self._members])
        gradients = np.array([member.gradient for member in self._members])
        clocks = np.array([member.clocks for member in self._members])
        log_recurrent = self._log_recurrent(numbers, gradients, clocks)
        indices = [self._law_indices(member) for member in self._members]
        gains = gradients[:, dynamics.routes.targets]
        chances = dynamics.routes.chances * np.exp(gains)
        totals = chances.sum(axis=2, keepdims=True).clip(1e-300)
        reach = [Route.of(self._model, j).reach for j in range(self._count)]
        is_last = ~self._model.routing.any(axis=1) | (self._model.metric.times_one_queue)
        return Guide(
            constant(self._terms, np.int64),
            self._untagged,
            constant(numbers),
            constant(gradients),
            constant(clocks),
            constant(np.stack([chances.cumsum(axis=2) / totals, gains - np.log(totals)], axis=3)),
            constant(indices, np.int64),
            of_one_type(self._laws[source].tilted(float(tilt)) for source, tilt in self._prepared),
            constant(np.flatnonzero(clocks.any(axis=(0, 2))), np.int64),
            constant(np.pad(np.transpose(reach), ((1, 0), (1, 0)))),
            constant(np.append(False, is_last), np.bool_),
            dynamics.metric.deadline,
            log_recurrent,
        )
