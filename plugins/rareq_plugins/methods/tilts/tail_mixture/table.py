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
from rareq_plugins.methods.tilts.tail_mixture.blocks import TiltedLaws
from rareq_plugins.methods.tilts.tail_mixture.terms import Terms
from rareq_plugins.models.tandem import Tandem, TandemState

# The columns of `Table.tilts`.
TILT = 0
"""The tilt t."""
ARRIVAL_LOG_MGF = 1
"""Λ_A(-t), of the interarrival time."""
SERVICE_LOG_MGF = 2
"""Λ_B(t), of the service time."""

_THETA_CAP = 3.0
"""From an empty start, θ_j is at most this many times the least one. So fast a queue hardly adds to
V, and a steeper tilt would shorten every block."""
_LARGEST_THETA_CAP = 30.0
"""The cap grows as the start nears the level, up to this, which keeps every θ_j finite."""
_BLOCK_NATS = 0.7
"""A block ends when idleness could have moved a term's log by this much: a factor of about 2."""
_LEAST_IDLE = 0.18
"""The least share of time that a server is taken to idle. Even in heavy traffic it can idle through
a whole block."""
_TILT_GRID = np.concatenate([[1.0], 1 - 0.004 * 1.35 ** np.arange(19), [0.0]])
"""The 21 tilts, as shares of θ_j: fine near θ_j, where long paths spend their time."""


@attrs.define(eq=False)
class Table(Component):
    """The table of V for a tandem whose customers all count alike: a term for each queue.

    - `level`: N, in customers.
    - `log_tails`: `log_tails[j, m]` is log T_j(m). Row 0 is for the constant term.
    - `points`: `points[j, m]` is the grid point of t_j(m). Point 0 is no tilt.
    - `tilts`: at point k, `tilts[k]` holds t, Λ_A(-t) and Λ_B(t).
    - `tilted`: laws 2k and 2k + 1 are the interarrival time and the service time at point k. The
      untilted law of clock j is number -1 - j.
    - `time_per_nat`: the least time in which an idle server's term can change by a factor e.
    - `block_time`: the time in which usual idleness changes no term by more than a factor of 2.
    """

    level: int
    log_tails: Array
    points: Array
    tilts: Array
    tilted: TiltedLaws
    time_per_nat: float
    block_time: float

    @classmethod
    def of(cls, model: Tandem) -> Self:
        """The table for the queues up to the watched one."""
        queues = model.watch or len(model.queues)
        level = math.ceil(model.level / max(model.sizes) - 1e-9)
        thetas = _capped_thetas(model, queues, level)
        log_tails = np.zeros((queues + 1, level + 1))
        points = np.zeros((queues + 1, level + 1), np.uint32)
        tilts = [(0.0, 0.0, 0.0)]
        laws = [(0, 0.0)] * 2
        below = np.where(np.arange(level + 1), -math.inf, 0.0)
        for j in range(queues, 0, -1):
            grid = thetas[j - 1] * _TILT_GRID
            log_ratios = np.array([model.laws[0].log_mgf(-tilt) for tilt in grid])
            below = log_tails[j] = _add_geometric(below, log_ratios[0])
            slopes = np.diff(below)[np.maximum(np.arange(level + 1) - 1, 0)]
            nearest = np.searchsorted((log_ratios[1:] + log_ratios[:-1]) / 2, slopes)
            for k in np.unique(nearest[grid[nearest] > 0]):
                points[j, nearest == k] = len(tilts)
                tilts.append((grid[k], log_ratios[k], model.laws[j].log_mgf(grid[k])))
                laws += [(0, -grid[k]), (j, grid[k])]
        log_tails[0] = log_tails[1, level - 1]
        laws += [(j, 0.0) for j in reversed(range(len(model.laws)))]
        idle = np.maximum(1 - np.array(model.theory.loads[:queues]), _LEAST_IDLE)
        return cls(
            level,
            constant(log_tails),
            constant(points, np.uint32),
            constant(tilts),
            TiltedLaws(model.laws, tuple(laws)),
            1 / thetas.max(),
            1 / (thetas * idle).max() * _BLOCK_NATS,
        )

    def queues_drawn_down(self) -> Array:
        """For each term, how many queues it draws down: none, unlike the phases of a `Fan`."""
        return np.zeros(len(self.log_tails))

    def link_spread(self) -> float:
        """The prior's standard deviation for the log of each ratio of neighbouring κ."""
        return 0.4

    def terms(self, log_factors: Array) -> "TailTerms":
        """The terms with these constants: log(C / T_1(N-1)), then each log κ_j."""
        return TailTerms.of(self, log_factors)


@attrs.define
class TailTerms(Terms):
    """The terms of a `Table`. `tilts[j]` copies the table's row for term j's present point."""

    tilts: Array = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.tilts = np.zeros((len(self.logs), self.table.tilts.shape[1]))

    def weigh(self, state: TandemState) -> float:
        table, logs = self.table, self.logs
        top = logs[0] = self.log_factors[0] + table.log_tails[0, 0]
        distance, arrival = table.level, state.clocks[0]
        for j in range(1, len(logs)):
            distance = max(distance - state.customers[j], 0)
            point, own, service = table.points[j, distance], self.tilts[j], state.clocks[j]
            if point != self.points[j]:
                self.points[j] = point
                for column in range(3):
                    own[column] = table.tilts[point, column]
            tilt, of_arrival, of_service = own[TILT], own[ARRIVAL_LOG_MGF], own[SERVICE_LOG_MGF]
            # A clock that is not set counts by its expectation.
            term = logs[j] = (
                (self.log_factors[j] + table.log_tails[j, distance])
                + (-tilt * arrival if arrival < math.inf else of_arrival)
                + (tilt * service if service < math.inf else of_service)
            )
            top = max(top, term)
        return self.share_out(top)

    def law(self, term: int, point: int, source: int) -> int:
        # Every term tilts the interarrival time; only its own queue's term tilts a service time.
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


def _capped_thetas(model: Tandem, queues: int, level: int) -> Array:
    """Each θ_j, with a fast queue's capped; less so where the start is near the level."""
    thetas = np.array(model.theory.thetas[:queues])
    remaining = max(level - sum(model.customers[:queues]), 1)
    return np.minimum(
        thetas, thetas.min() * min(_THETA_CAP * level / remaining, _LARGEST_THETA_CAP)
    )


def _add_geometric(log_tail: Array, log_ratio: float) -> Array:
    """The log tail of a sum, after one more geometric variable with ratio ρ is added to it.

    That is log T(m), where T(m) = ρ·T(m-1) + (1-ρ)·tail(m) and T(0) = 1.
    """
    slope = log_ratio * np.arange(len(log_tail))
    terms = log_tail + math.log(-math.expm1(log_ratio)) - slope
    terms[0] = 0.0
    return np.logaddexp.accumulate(terms) + slope
