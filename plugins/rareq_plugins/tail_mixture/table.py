"""The terms of V, the approximation to the chance of overflow, for each queue and distance.

    V = C + Σ_j κ_j · T_j(m_j) · exp(t_j(m_j) · (r_j - r_0)),    m_j = N - (n_1 + … + n_j)

T_j is the tail of a sum of geometric variables with ratios ρ_j … ρ_d, and t_j(m) is the tilt that
matches its slope. Tilts are rounded to a grid, so that each tilted law is prepared only once.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component, constant
from rareq_plugins.tail_mixture.blocks import TiltedLaws
from rareq_plugins.tail_mixture.terms import Terms
from rareq_plugins.tandem import Tandem, TandemState

TILT, ARRIVAL_LOG_MGF, SERVICE_LOG_MGF = range(3)
_CAP, _LARGEST_CAP = 3.0, 30.0
_BLOCK_NATS, _LEAST_IDLE = 0.7, 0.18
_SHARES = np.concatenate([[1.0], 1 - 0.004 * 1.35 ** np.arange(19), [0.0]])
"""The grid, as shares of θ_j: fine near θ_j, where long paths spend their time."""


@attrs.define(eq=False)
class Table(Component):
    """Term j at distance m has `log_tails[j, m]` and the grid point `points[j, m]`.

    Row 0 is the constant term, and point 0 is no tilt. At point k, `tilts[k]` holds t, Λ_A(-t) and
    Λ_B(t), and laws 2k and 2k + 1 of `tilted` are the gap and the service time. The
    untilted law of clock j is number -1 - j.
    """

    level: int
    log_tails: Array
    points: Array
    tilts: Array
    tilted: TiltedLaws
    time_per_nat: float
    """The least time in which an idle server's term can change by a factor e."""
    block_time: float
    """The time in which idleness, at its usual share, changes no term by more than about 2."""

    @classmethod
    def of(cls, model: Tandem) -> Self:
        """The table for the queues up to the watched one."""
        queues = model.watch or len(model.queues)
        level = math.ceil(model.level / max(model.sizes) - 1e-9)
        thetas = _capped(model, queues, level)
        log_tails = np.zeros((queues + 1, level + 1))
        points = np.zeros((queues + 1, level + 1), np.uint32)
        tilts, laws = [(0.0, 0.0, 0.0)], [(0, 0.0)] * 2
        below = np.where(np.arange(level + 1), -math.inf, 0.0)
        for j in range(queues, 0, -1):
            grid = thetas[j - 1] * _SHARES
            log_ratios = np.array([model.laws[0].log_mgf(-tilt) for tilt in grid])
            below = log_tails[j] = _with_one_more(below, log_ratios[0])
            slopes = np.diff(below)[np.maximum(np.arange(level + 1) - 1, 0)]
            nearest = np.searchsorted((log_ratios[1:] + log_ratios[:-1]) / 2, slopes)
            for k in np.unique(nearest[grid[nearest] > 0]):
                points[j, nearest == k] = len(tilts)
                tilts.append((grid[k], log_ratios[k], model.laws[j].log_mgf(grid[k])))
                laws += [(0, -grid[k]), (j, grid[k])]
        log_tails[0] = log_tails[1, level - 1]
        laws += [(j, 0.0) for j in reversed(range(len(model.laws)))]
        idle = np.maximum(1 - np.array(model.theory.loads[:queues]), _LEAST_IDLE)
        arrays = constant(log_tails), constant(points, np.uint32), constant(tilts)
        return cls(
            level,
            *arrays,
            TiltedLaws(model.laws, tuple(laws)),
            1 / thetas.max(),
            1 / (thetas * idle).max() * _BLOCK_NATS,
        )

    def stores(self) -> Array:
        """No term draws a queue down."""
        return np.zeros(len(self.log_tails))

    def link_spread(self) -> float:
        """How far the log of a κ_j may be expected to lie from its first guess."""
        return 0.4

    def terms(self, log_factors: Array) -> "TailTerms":
        """The terms with these constants: log(C / T_1(N-1)), then each log κ_j."""
        return TailTerms.of(self, log_factors)


@attrs.define
class TailTerms(Terms):
    """Each term's point is that of its distance, and `tilts` has that point's row for each."""

    tilts: Array = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.tilts = np.zeros((len(self.logs), self.table.tilts.shape[1]))

    def weigh(self, state: TandemState) -> float:
        table, logs = self.table, self.logs
        top = logs[0] = self.log_factors[0] + table.log_tails[0, 0]
        distance, gap = table.level, state.clocks[0]
        for j in range(1, len(logs)):
            distance = max(distance - state.customers[j], 0)
            point, own, service = table.points[j, distance], self.tilts[j], state.clocks[j]
            if point != self.points[j]:
                self.points[j] = point
                for column in range(3):
                    own[column] = table.tilts[point, column]
            tilt, of_gap, of_service = own[TILT], own[ARRIVAL_LOG_MGF], own[SERVICE_LOG_MGF]
            # A clock that is not set counts by its expectation.
            term = logs[j] = (
                (self.log_factors[j] + table.log_tails[j, distance])
                + (-tilt * gap if gap < math.inf else of_gap)
                + (tilt * service if service < math.inf else of_service)
            )
            top = max(top, term)
        return self.share_out(top)

    def law(self, term: int, point: int, source: int) -> int:
        # Every term tilts the gap, but a service time is tilted by its own queue's term alone.
        tilted = (point > 0) & ((source == 0) | (source == term))
        return 2 * point + (source > 0) if tilted else -1 - source

    def tilt(self, term: int, point: int, source: int) -> float:
        own = self.tilts[source, TILT] if source < len(self.tilts) else 0.0
        if source > 0:
            return own if source == term else 0.0
        for j in range(1, len(self.tilts)):
            tilt = self.tilts[j, TILT]
            own = -tilt if j == term else own
        return own

    def log_density(self, term: int, sums: Array, counts: Array) -> float:
        tilts = self.tilts[term]
        return (
            tilts[TILT] * (sums[term] - sums[0])
            - tilts[ARRIVAL_LOG_MGF] * counts[0]
            - tilts[SERVICE_LOG_MGF] * counts[term]
        )


def _capped(model: Tandem, queues: int, level: int) -> Array:
    """A fast queue's θ_j is capped, less so where the start is near enough for it to matter."""
    thetas = np.array(model.theory.thetas[:queues])
    remaining = max(level - sum(model.customers[:queues]), 1)
    return np.minimum(thetas, thetas.min() * min(_CAP * level / remaining, _LARGEST_CAP))


def _with_one_more(log_tail: Array, log_ratio: float) -> Array:
    """log T(m), where T(m) = ρ·T(m-1) + (1-ρ)·tail(m) and T(0) = 1."""
    slope = log_ratio * np.arange(len(log_tail))
    terms = log_tail + math.log(-math.expm1(log_ratio)) - slope
    terms[0] = 0.0
    return np.logaddexp.accumulate(terms) + slope
