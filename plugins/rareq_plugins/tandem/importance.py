"""The tandem's importance functions (Buijsrogge 2019, §7.3 and §7.4; the 2021 slides).

Splitting puts thresholds at whole multiples of log R. A score that is 0 at the empty system counts
them from there, as U = W(0) - W does; one that is 0 at the goal counts back from it, as W does.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from rareq import Array, ImportanceFunction, constant
from rareq_plugins.tandem.dynamics import TandemState
from rareq_plugins.tandem.theory import Theory

_STEEPEST = 30.0


@attrs.define
class TandemScore(ImportanceFunction):
    """max over j ≥ `first` of offset_j + γ_j·(w_1·n_1 + … + w_j·n_j) + θ_j·(r_j - r_0)."""

    weights: Array
    offsets: Array
    gammas: Array
    thetas: Array
    first: int
    top: float = math.nan

    def score(self, state: TandemState) -> float:
        best, ahead, gap = -math.inf, 0.0, state.residual(0)
        for j in range(len(self.weights)):
            ahead += self.weights[j] * state.customers[j + 1]
            if j + 1 >= self.first:
                clocks = self.thetas[j] * (state.residual(j + 1) - gap)
                best = max(best, self.offsets[j] + self.gammas[j] * ahead + clocks)
        return best

    def summit(self) -> float | None:
        return None if math.isnan(self.top) else self.top


def _linear(weights: Sequence[float]) -> TandemScore:
    zeros = constant(np.zeros(len(weights)))
    return TandemScore(constant(weights), zeros, constant(zeros + 1), zeros, len(weights))


def scores(theory: Theory, level: int, sizes: Sequence[float]) -> dict[str, ImportanceFunction]:
    """The importance functions by name, the default first. A size of 0 is a queue not watched."""
    population: dict[str, ImportanceFunction] = {"population": _linear(sizes)}
    counted = [gamma for gamma, size in zip(theory.gammas, sizes, strict=True) if size]
    if not 0 < min(counted) < math.inf:
        return population
    if any(size != 1 for size in sizes):
        return {"pressure": _linear(_pressures(theory, sizes))} | population
    queues, gamma, theta = len(sizes), theory.gamma, theory.theta
    own = np.minimum(theory.gammas, _STEEPEST * gamma)

    def score(gammas: Array | float, theta: float, first: int, top: float) -> TandemScore:
        each = np.full(queues, gammas)
        offsets, thetas = constant(top - each * level), constant([theta] * queues)
        return TandemScore(constant(sizes), offsets, constant(each), thetas, first, top)

    return {
        "slides": score(gamma, theta, 1, gamma * level),
        "w0-minus-w": score(gamma, theta, queues, gamma * level),
        "gamma0-minus-gamma": score(own, 0.0, 1, gamma * level),
        "w": score(gamma, theta, queues, 0.0),
        "gamma": score(own, 0.0, 1, 0.0),
    } | population


def _pressures(theory: Theory, sizes: Sequence[float]) -> list[float]:
    """What a customer at each queue adds to the log probability, where sizes differ.

    It is worth its own room or what it will be worth downstream, but no more than it cost to bring.
    """
    rate, worth = theory.with_sizes(sizes)[1], [0.0]
    for gamma, size in zip(theory.gammas[::-1], sizes[::-1], strict=True):
        worth.append(min(gamma, max(rate * size, worth[-1])))
    return worth[:0:-1]
