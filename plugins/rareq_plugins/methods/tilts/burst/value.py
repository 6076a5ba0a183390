"""V, the approximation to the value function (the chance of overflow) that steers the draws.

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
from rareq_plugins.laws import of_one_type
from rareq_plugins.laws.arrivals.tiltable import Tiltable, Twist, Weighting, log_mean
from rareq_plugins.models.tandem import Tandem
from rareq_plugins.queues.theory.chernoff import Bound
from rareq_plugins.queues.theory.memory import Memory

# The columns of `ValueFunction.points`.
TILT = 0
"""θ."""
BONUS = 1
"""b(θ), the log of the factor that each customer brings."""
SERVICE_LOG_MGF = 2
"""Λ(θ) of the term's own service time."""

# The columns of `ValueFunction.terms`.
QUEUE = 0
"""The queue whose server stays busy, counted from 1."""
ROUTE = 1
"""The route of the arrivals."""
FIRST = 2
"""The term's first point."""
END = 3
"""One past its last point."""

_TILTS_ABOVE = 10
"""The tilts of the bound's grid that are kept above the best one at the start. They reach about
four times its bonus, for where the log is calm."""
_TILTS_BELOW = 14
"""The tilts that may be kept below it. They reach about a sixth of its bonus, for bursts."""
_FEWEST_TILTS = 4
"""A term's grid is thinned to no fewer tilts than this, however long the log is."""
_MOST_VALUES = 30_000_000
"""The budget for phases times tilts, over all terms. In single precision it takes 120 MB."""
_NEAR_SHARE = 1 / 8
"""Gentler tilts pay near the goal, so they are judged at this share of the whole distance."""
_LEAST_GAIN = 0.05
"""A gentler tilt is kept only if it tightens the bound by this many nats, or 5%, in some phase."""
_HOPELESS_NATS = 60.0
"""A route is left out if its bound is this far under that of all paths. The margin is wide, as the
bound for all paths may be loose."""
_ROUTE_SHARE = 1 / 3
"""At the start, a further route's terms are raised to this share of route 0's. About a quarter of
the runs then look for its paths."""
_LINGERING_SHARE = 0.4
"""C is this share of the discounted value of starting afresh later. It is under 1, so that C does
not outweigh the terms that lead to overflow."""
_LOOK_BACK_NATS = 16.0
"""Old work is ignored once it has a chance of exp(-this), about 1e-7, to be left."""
_NATS_PER_QUEUE = 2
"""Added to `_LOOK_BACK_NATS` for each further queue, which gives work more ways to be left."""


@attrs.frozen(eq=False)
class ValueFunction:
    """The tables of V. Each term takes the least over its points, and each point is one tilt θ.

    Term 0 is C. Point 0 and column 0 are no tilt.

    - `level`: the level, in customers.
    - `twist`: the twisted arrival processes, with a column of log W for each.
    - `terms`: each term's queue, route and range of points.
    - `log_factors`: each term's log κ.
    - `points`: each point's tilt, bonus and log moment generating function of the service time.
    - `columns`: each point's column of the twist.
    - `laws`: each point's tilted service time.
    - `log_lingering`: log C, for each phase.
    - `log_starts`: log V at the model's start, for each phase.
    - `look_back`: work that lies this far back in time is all but sure to have gone.
    """

    level: int
    twist: Twist
    terms: Array
    log_factors: Array
    points: Array
    columns: Array
    laws: tuple[Law, ...]
    log_lingering: Array
    log_starts: Array
    look_back: float

    @classmethod
    def of(cls, model: Tandem, lingering: float) -> Self:
        """V for a tandem in which every queue counts."""
        memory = model.reading
        assert memory is not None and isinstance(memory.process, Tiltable)
        process = memory.process
        level = math.ceil(model.level / max(model.sizes) - 1e-9)
        distances = np.maximum(level - np.cumsum(model.customers), 1).tolist()
        table = _Table(process, model.services[0])
        shares = process.openings() if model.metric.is_cycle else process.shares()
        routes = list(_routes(memory, process.routes(), model.distance))
        budget = _MOST_VALUES // (len(shares) * len(distances) * len(routes))
        terms = [(0, 0, 0, 0)]
        log_factors = [0.0]
        starts = []
        for route in routes:
            best = memory.bound(route=route).best_index(model.distance)
            start = np.full(len(shares), -math.inf)
            factors = []
            for queue, distance in enumerate(distances):
                bound = memory.bound(queue, route=route)
                first = len(table.points)
                table.add(bound, best, distance, budget)
                terms.append((queue + 1, route, first, len(table.points)))
                factors.append(_log_prefactor(bound, min(best, bound.top), distance))
                start = np.logaddexp(start, factors[-1] + table.least(first, distance))
            starts.append(start)
            shortfall = log_mean(starts[0], shares) - log_mean(starts[-1], shares)
            boost = max(shortfall + math.log(_ROUTE_SHARE), 0.0) if route else 0.0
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
            table.look_back(
                terms[1][END], _LOOK_BACK_NATS + _NATS_PER_QUEUE * (len(distances) - 1)
            ),
        )


def _routes(memory: Memory, count: int, distance: float) -> Iterator[int]:
    """The routes that get terms of their own.

    Route 0 holds all paths. Each further one wants a steeper tilt than the last, and is not
    hopeless.
    """
    yield 0
    last = overall = memory.bound()
    for route in range(1, count):
        bound = memory.bound(route=route)
        steeper = bound.weighting(bound.best_index(distance)).bonus - last.weighting(last.top).bonus
        if (
            steeper * distance > 1
            and bound.log_chance(distance) > overall.log_chance(distance) - _HOPELESS_NATS
        ):
            last = bound
            yield route


def _log_prefactor(bound: Bound, grid_index: int, distance: int) -> float:
    """log κ: each queue that is nearly as slow as the worst can take a share of the customers."""
    weighting = bound.weighting(grid_index)
    slower = sorted((law.log_mgf(weighting.tilt) for law in bound.services), reverse=True)
    return sum(
        math.log1p(weighting.bonus / (ties / distance + max(slower[0] - own, 0.0)))
        for ties, own in enumerate(slower[1:], 1)
    )


class _Table:
    """Gathers the points of all terms. Those with one weighting share a column of values."""

    def __init__(self, process: Tiltable, service: Law) -> None:
        self._process = process
        self._visited = process.shares() + process.openings() > 0
        self._weightings = {Weighting(0.0, 0.0): 0}
        self._values = [np.zeros(len(self._visited), np.float32)]
        self.points = [(0.0, 0.0, 0.0)]
        self.columns = [0]
        self.laws = [service.tilted(0.0)]

    def add(self, bound: Bound, best: int, distance: int, budget: int) -> None:
        """Add a term's points: the grid's tilts round `best`, down to the last that is of use."""
        best = min(best, bound.top)
        service = bound.services[0]
        highest = min(best + _TILTS_ABOVE, bound.top)
        stride = math.ceil((highest - best + _TILTS_BELOW) / max(budget, _FEWEST_TILTS))
        near = np.full(len(self._visited), math.inf)
        for grid_index in sorted(
            {best, *range(highest, best - _TILTS_BELOW, -stride)}, reverse=True
        ):
            weighting = bound.weighting(grid_index)
            known = self._weightings.get(weighting)
            values = (
                bound.log_values(grid_index).astype(np.float32)
                if known is None
                else self._values[known]
            )
            here = values - weighting.bonus * distance * _NEAR_SHARE
            if grid_index < best and not (here < near - _LEAST_GAIN)[self._visited].any():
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

    def look_back(self, end: int, log_rarity: float) -> float:
        """Lundberg's bound: the time that the first term's work outruns with this rarity."""
        pairs = zip(self.points[1:end], self.columns[1:end], strict=True)
        return min((log_rarity + float(self._values[c].max())) / p[TILT] for p, c in pairs)

    def twist(self) -> Twist:
        values = np.stack(self._values, axis=1)
        values.flags.writeable = False
        return self._process.twist(list(self._weightings), values)
