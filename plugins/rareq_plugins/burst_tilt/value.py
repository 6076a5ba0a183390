"""V, the approximation to the chance of overflow that steers the draws.

    V = C(phase) + Σ_j κ_j · min_θ W_θ(phase) · exp(θ·r_j - b_j(θ)·m_j)

Term j is Chernoff's bound for queues 1 to j, which lack m_j customers, while server j stays busy
with r_j left to do. Its bonus b_j is the largest Λ_k(θ) from queue j on. The least over θ lets the
tilt follow the log: it is strong where the log is calm, and gentle inside a burst that does the
work by itself. C stands for the paths that stay near empty until a burst comes.

A route that avoids jumps or bursts can bear a stronger tilt, and gets terms of its own.
"""

import math
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from rareq import Array, Law, constant
from rareq_plugins.arrivals import Tiltable, Twist, Weighting, log_mean
from rareq_plugins.laws import of_one_type
from rareq_plugins.tandem import Bound, Memory, Tandem

TILT, BONUS, SERVICE_LOG_MGF = range(3)
QUEUE, ROUTE, FIRST, END = range(4)
_ABOVE, _BELOW = 10, 14
"""The rungs that are kept on each side of the one that is best at the start."""
_MOST_VALUES, _NEAR, _GAIN = 30_000_000, 1 / 8, 0.05
_NEGLIGIBLE, _ROUTE_SHARE = 60.0, 1 / 3
_LINGERING_SHARE = 0.4
_DEPTH = 16.0


@attrs.frozen(eq=False)
class Value:
    """Term t is for `terms[t, QUEUE]` and takes the least over its `points`, FIRST to END.

    Term 0 is C. Point 0 and column 0 are no tilt.
    """

    level: int
    twist: Twist
    terms: Array
    log_factors: Array
    points: Array
    columns: Array
    """For each point, its column of the twist."""
    laws: tuple[Law, ...]
    """For each point, the tilted service time."""
    log_lingering: Array
    log_starts: Array
    """log V at the model's start, for each phase."""
    depth: float
    """Work that lies this far back in time is all but sure to have gone."""

    @classmethod
    def of(cls, model: Tandem, lingering: float) -> Self:
        """V for a tandem in which every queue counts."""
        memory = model.reading
        assert memory is not None and isinstance(memory.process, Tiltable)
        process, level = memory.process, math.ceil(model.level / max(model.sizes) - 1e-9)
        distances = np.maximum(level - np.cumsum(model.customers), 1).tolist()
        table = _Table(process, model.services[0])
        shares = process.openings() if model.measure == "cycle" else process.shares()
        routes = list(_routes(memory, process.routes(), model.distance))
        budget = _MOST_VALUES // (len(shares) * len(distances) * len(routes))
        terms, log_factors, starts = [(0, 0, 0, 0)], [0.0], []
        for route in routes:
            best = memory.bound(route=route).best_rung(model.distance)
            start, factors = np.full(len(shares), -math.inf), []
            for queue, distance in enumerate(distances):
                bound, first = memory.bound(queue, route=route), len(table.points)
                table.add(bound, best, distance, budget)
                terms.append((queue + 1, route, first, len(table.points)))
                factors.append(_log_prefactor(bound, min(best, bound.top), distance))
                start = np.logaddexp(start, factors[-1] + table.least(first, distance))
            starts.append(start)
            gap = log_mean(starts[0], shares) - log_mean(starts[-1], shares)
            boost = max(gap + math.log(_ROUTE_SHARE), 0.0) if route else 0.0
            starts[-1] = starts[-1] + boost
            log_factors += [factor + boost for factor in factors]
        log_starts = np.logaddexp.reduce(starts)
        log_lingering = np.full(len(shares), -math.inf)
        if len(distances) > 1:
            fresh = log_starts if model.starts_a_cycle else table.least(1, level - 1, terms[1][END])
            log_lingering = process.log_discounted(fresh, 1 - 1 / lingering)
            log_lingering += math.log(_LINGERING_SHARE)
        return cls(
            level,
            table.twist(),
            constant(terms, np.int64),
            constant(log_factors),
            constant(table.points),
            constant(table.columns, np.int64),
            of_one_type(table.laws),
            constant(log_lingering),
            np.logaddexp(log_starts, log_lingering),
            table.depth(terms[1][END], _DEPTH + 2 * (len(distances) - 1)),
        )


def _routes(memory: Memory, count: int, distance: float) -> Iterator[int]:
    """All paths; then each route that wants a steeper tilt than the last, unless it is hopeless."""
    yield 0
    last = overall = memory.bound()
    for route in range(1, count):
        bound = memory.bound(route=route)
        steeper = bound.weighting(bound.best_rung(distance)).bonus - last.weighting(last.top).bonus
        if (
            steeper * distance > 1
            and bound.log_chance(distance) > overall.log_chance(distance) - _NEGLIGIBLE
        ):
            last = bound
            yield route


def _log_prefactor(bound: Bound, rung: int, distance: int) -> float:
    """log κ: each queue that is nearly as slow as the worst can take a share of the customers."""
    weighting = bound.weighting(rung)
    slower = sorted((law.log_mgf(weighting.tilt) for law in bound.services), reverse=True)
    return sum(
        math.log1p(weighting.bonus / (ties / distance + max(slower[0] - own, 0.0)))
        for ties, own in enumerate(slower[1:], 1)
    )


class _Table:
    """Gathers the points of all terms. Those with one weighting share a column of values."""

    def __init__(self, process: Tiltable, service: Law) -> None:
        self._process, self._visited = process, process.shares() + process.openings() > 0
        self._weightings = {Weighting(0.0, 0.0): 0}
        self._values = [np.zeros(len(self._visited), np.float32)]
        self.points, self.columns, self.laws = [(0.0, 0.0, 0.0)], [0], [service.tilted(0.0)]

    def add(self, bound: Bound, best: int, distance: int, budget: int) -> None:
        """A term's points: the rungs round `best`, down to the last of use near the goal."""
        best, service = min(best, bound.top), bound.services[0]
        highest = min(best + _ABOVE, bound.top)
        stride = math.ceil((highest - best + _BELOW) / max(budget, 4))
        near = np.full(len(self._visited), math.inf)
        for rung in sorted({best, *range(highest, best - _BELOW, -stride)}, reverse=True):
            weighting = bound.weighting(rung)
            known = self._weightings.get(weighting)
            values = (
                bound.log_values(rung).astype(np.float32) if known is None else self._values[known]
            )
            here = values - weighting.bonus * distance * _NEAR
            if rung < best and not (here < near - _GAIN)[self._visited].any():
                break
            near = np.minimum(near, here)
            if known is None:
                known = self._weightings[weighting] = len(self._values)
                self._values.append(values)
            self.points.append((weighting.tilt, weighting.bonus, service.log_mgf(weighting.tilt)))
            self.columns.append(known)
            self.laws.append(service.tilted(weighting.tilt))

    def least(self, first: int, distance: int, end: int | None = None) -> Array:
        """The log of a term without its κ, for each phase, before the service time is drawn."""
        least = np.full(len(self._visited), math.inf)
        for point, column in zip(self.points[first:end], self.columns[first:end], strict=True):
            shift = np.float64(point[SERVICE_LOG_MGF] - point[BONUS] * distance)
            least = np.minimum(least, self._values[column] + shift)
        return least

    def depth(self, end: int, log_rarity: float) -> float:
        """Lundberg's bound: the time that the first term's work outruns with this rarity."""
        pairs = zip(self.points[1:end], self.columns[1:end], strict=True)
        return min((log_rarity + float(self._values[c].max())) / p[TILT] for p, c in pairs)

    def twist(self) -> Twist:
        values = np.stack(self._values, axis=1)
        values.flags.writeable = False
        return self._process.twist(list(self._weightings), values)
