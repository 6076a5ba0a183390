"""V, the approximation to what a path will still earn, as tables for the measure.

    V = C + Σ_terms min_members exp(offset + α·n + Σ_clocks (t·r - Λ(t)))

Each term is a route, and its members are that route at several strengths. With a deadline there are
further terms for a tagged customer. They bound the time that it takes a queue to get through those
ahead of that customer, or the length of the customer's own service.
"""

import math
from typing import Any

import attrs
import numpy as np

from rareq import Array, Component, Law, constant
from rareq_plugins.arrivals import Weighting, log_mean
from rareq_plugins.laws import last_non_positive, of_one_type, tilt_for
from rareq_plugins.network import DEADLINES, Network, Route, rough
from rareq_plugins.network_tilt import ways

FIRST, END, QUEUE, KIND, AMONG = range(5)
FILLING, WAITING, SERVED = range(3)
"""The kinds of term: a route, and for a tagged customer those ahead, and its own service."""
OFFSET, THETA, OWN_TILT, OWN_LOG_MGF = range(4)
TILT, LOG_MGF = range(2)
CUMULATIVE, LOG_DENSITY = range(2)
_STRENGTHS = (1.0, 0.85, 0.7, 0.5, 0.3, 0.0)
_BURST_STRENGTHS, _MOST_VALUES = 32, 30_000_000
_NEGLIGIBLE = 60.0
_WAITING_STRENGTHS = 1.17 ** np.arange(-13, 12)
_OWN_LOG_MGFS = np.geomspace(0.05, 400, 40)


@attrs.define(eq=False)
class Guide(Component):
    """Term t has the members from `terms[t, FIRST]` to END. Member 0 is no tilt, and term 0 is C.

    Member k draws source s from `laws[indices[k, s]]`, and a tagged customer's own service at its
    term's queue from `laws[indices[k, -1]]`.
    """

    terms: Array
    untagged: int
    """The terms before this one apply while nobody is tagged, and the rest while somebody is."""
    numbers: Array
    worths: Array
    clocks: Array
    ways: Array
    indices: Array
    laws: tuple[Law, ...]
    sources: Array
    """The sources that some member tilts."""
    reach: Array
    """The chance of getting from each queue to each other."""
    is_last: Array
    """Whether a tagged customer's fate is settled at each queue."""
    deadline: float
    log_usual: float
    """log V in a usual state, without C."""


class Builder:
    """Gathers the members. With a memory, member k takes column k of the `twist`."""

    def __init__(self, model: Network) -> None:
        self._model, self._laws = model, model.source_laws()
        self._count, self._dynamics = len(model.queues), model.transition()
        self._prepared = {(source, 0.0): source for source in range(len(self._laws))}
        self._members: list[dict[str, Any]] = []
        self._terms: list[tuple[int, int, int, int, int]] = []
        self._overshoots: dict[Route, float] = {}
        self._process: Any = getattr(self._dynamics, "process", None)
        self._add_term(0, FILLING, [self._member()])
        found = ways.routes(model)
        for route in found:
            members = [self._filling(route, rate) for rate in self._rates(route, len(found))]
            self._add_term(0, FILLING, members, route.among)
        self._untagged = len(self._terms)
        if model.measure in DEADLINES:
            for route in found:
                self._add_waiting(route)
        if model.measure == "response":
            for j in range(self._count):
                self._add_term(
                    j + 1, SERVED, [self._served(j, tilt) for tilt in self._own_tilts(j)]
                )
        self._log_values = self._values()

    def _add_term(
        self, queue: int, kind: int, members: list[dict[str, Any]], among: int = 0
    ) -> None:
        first = len(self._members)
        self._members += [member for member in members if np.isfinite(member["numbers"]).all()]
        self._terms.append((first, len(self._members), queue, kind, among))

    def _member(self) -> dict[str, Any]:
        sources = len(self._laws)
        return {
            "numbers": np.zeros(4),
            "worths": np.zeros(self._count + 1),
            "clocks": np.zeros((sources, 2)),
            "own": 0,
        }

    def _tilt(self, member: dict[str, Any], source: int, tilt: float) -> None:
        if tilt:
            member["clocks"][source] = tilt, self._laws[source].log_mgf(tilt)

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
        top, law = route.rate, self._laws[route.slow[0] + 1]
        if self._model.measure == "response":  # the customer's own service must bear the tilt too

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
            _BURST_STRENGTHS, max(_MOST_VALUES // (len(self._process.shares()) * routes), 4)
        )
        return np.geomspace(top, min(top / 25, 1 / rough.distance(self._model)), count).tolist()

    def _filling(self, route: Route, rate: float) -> dict[str, Any]:
        model, member, own = self._model, self._member(), route.tilting(rate)
        member["worths"][1:] = own.worths
        for j in range(self._count):
            self._tilt(member, j + 1, own.services[j])
            self._tilt(member, 2 * self._count + j + 1, own.streams[j])
        if self._process is None:
            self._tilt(member, 0, own.main)
        elif own.worths[0]:
            member["clocks"][0] = own.main, -own.worths[0]
        first = route.slow[0]
        if model.measure in DEADLINES:
            offset = -own.theta * ((model.deadline or 0.0) + self._overshoot(route))
            offset += self._laws[first + 1].log_mgf(own.theta) if model.measure == "response" else 0
        else:
            level = model.filling(first)
            if model.measure == "loss":
                level = min(level, sum(map(model.room, route.slow))) + 1
            busy = sum(
                model.queues[j].servers * member["clocks"][j + 1, LOG_MGF] for j in route.slow
            )
            offset = busy - own.theta * self._overshoot(route) - rate * level
        member["numbers"][OFFSET] = offset
        return member

    def _own_tilts(self, j: int) -> list[float]:
        law = self._laws[j + 1]
        if not law.expectation() > 0:
            return [0.0]
        return sorted({0.0, *(float(f"{tilt_for(law, x):.4g}") for x in _OWN_LOG_MGFS)})

    def _served(self, j: int, theta: float) -> dict[str, Any]:
        member = self._member()
        member["numbers"][THETA] = theta
        if self._model.measure == "response":
            log_mgf = self._laws[j + 1].log_mgf(theta)
            member["numbers"][[OFFSET, OWN_TILT, OWN_LOG_MGF]] = log_mgf, theta, log_mgf
            member["own"] = j + 1
        return member

    def _add_waiting(self, route: Route) -> None:
        j = route.slow[0]
        law, servers, members = self._laws[j + 1], self._model.queues[j].servers, []
        tilts = {0.0, *(tilt_for(law, route.rate * share) for share in _WAITING_STRENGTHS)}
        if self._model.measure == "response" and servers > 1:
            tilts |= {tilt / servers for tilt in self._own_tilts(j)}
        for tilt in sorted(tilts):
            members.append(member := self._served(j, servers * tilt))
            self._tilt(member, j + 1, tilt)
            member["numbers"][OFFSET] -= servers * tilt * self._overshoot(route)
        self._add_term(j + 1, WAITING, members)

    def _weightings(self) -> list[Weighting]:
        return [
            Weighting(
                -own["clocks"][0, TILT],
                -own["clocks"][0, LOG_MGF],
                among if own["clocks"][0].any() else 0,
            )
            for first, end, _, _, among in self._terms[: self._untagged]
            for own in self._members[first:end]
        ]

    def _values(self) -> Array:
        if self._process is None:
            return np.zeros((1, len(self._members)))
        none = np.zeros(len(self._process.shares()))
        columns = [self._process.log_values(w) if w.bonus else none for w in self._weightings()]
        return constant(np.stack(columns, axis=1), np.float32)

    def twist(self) -> Any:
        """The twisted arrivals; None for independent gaps."""
        return self._process and self._process.twist(self._weightings(), self._log_values)

    def _log_usual(self, tables: dict[str, Array]) -> float:
        """Many servers are taken halfway from their mean to all busy, where the tilt sets in.

        V is a loose bound with a memory. So each narrower route is raised to a fair share of it.
        """
        model, logs = self._model, tables["numbers"][:, OFFSET].copy()
        for j in model.relevant:
            queue, mean = model.queues[j], model.chain(j).moments()[0]
            count = max(mean, (mean + queue.servers) / 2)
            tilt, log_mgf = tables["clocks"][:, j + 1].T
            each = tilt * rough.residual(queue.service) - log_mgf
            logs += tables["worths"][:, j + 1] * count + min(count, queue.servers) * each
        shares, terms = self._process and self._process.shares(), []
        for first, end, _, kind, among in self._terms[1:]:
            if kind == FILLING:
                least = (logs[first:end] + self._log_values[:, first:end]).min(axis=1)
                terms.append(log_mean(least, shares))
                if among and 0 < (gap := terms[0] - 1 - terms[-1]) < _NEGLIGIBLE:
                    tables["numbers"][first:end, OFFSET] += gap
            elif kind == SERVED:
                numbers = tables["numbers"][first:end]
                terms.append((numbers[:, OFFSET] - numbers[:, THETA] * model.deadline).min())
        return float(np.logaddexp.reduce(terms))

    def guide(self) -> Guide:
        """The tables."""
        keys, dynamics = ("numbers", "worths", "clocks"), self._dynamics
        tables = {key: np.array([member[key] for member in self._members]) for key in keys}
        log_usual = self._log_usual(tables)
        indices = [
            [
                self._prepared.setdefault(pair, len(self._prepared))
                for pair in (
                    *enumerate(
                        [own["clocks"][0, TILT] * (self._process is None), *own["clocks"][1:, TILT]]
                    ),
                    (own["own"], own["numbers"][OWN_TILT]),
                )
            ]
            for own in self._members
        ]
        gains = tables["worths"][:, dynamics.targets]
        chances = dynamics.chances * np.exp(gains)
        totals = chances.sum(axis=2, keepdims=True).clip(1e-300)
        reach = [Route.of(self._model, j).reach for j in range(self._count)]
        is_last = ~self._model.routing.any(axis=1) | (self._model.measure == "wait")
        return Guide(
            constant(self._terms, np.int64),
            self._untagged,
            constant(tables["numbers"]),
            constant(tables["worths"]),
            constant(tables["clocks"]),
            constant(np.stack([chances.cumsum(axis=2) / totals, gains - np.log(totals)], axis=3)),
            constant(indices, np.int64),
            of_one_type(self._laws[source].tilted(float(tilt)) for source, tilt in self._prepared),
            constant(np.flatnonzero(tables["clocks"].any(axis=(0, 2))), np.int64),
            constant(np.pad(np.transpose(reach), ((1, 0), (1, 0)))),
            constant(np.append(False, is_last), np.bool_),
            dynamics.deadline,
            log_usual,
        )
