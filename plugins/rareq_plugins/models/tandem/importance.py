"""The tandem's importance functions (Buijsrogge 2019, §7.3 and §7.4; the 2021 slides).

Splitting puts thresholds at whole multiples of log R. A score that is 0 at the empty system counts
them from there, as U = W(0) - W does; one that is 0 at the goal counts back from it, as W does.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from rareq import Array, ImportanceFunction, constant
from rareq_plugins.models.tandem.dynamics import TandemState
from rareq_plugins.queues.theory.decay import Theory

_STEEPEST = 30.0
"""A queue's decay rate is capped at this many times the tandem's, as it may be infinite."""


@attrs.define
class TandemScore(ImportanceFunction):
    """max over j of offset_j + γ_j·(w_1·n_1 + … + w_j·n_j) + θ_j·(r_j - r_0).

    Row j - 1 of `terms` is (w_j, offset_j, γ_j, θ_j). An offset of -inf leaves queue j out.
    """

    terms: Array
    top: float = math.nan
    bottom: float = math.nan

    def score(self, state: TandemState) -> float:
        queues = len(self.terms)
        return self._highest(state, 1) if queues == 1 else self._highest(state, queues)

    def _highest(self, state: TandemState, queues: int) -> float:
        best, ahead, gap, terms = -math.inf, 0.0, state.residual(0), self.terms
        for j in range(queues):
            ahead += terms[j, 0] * state.customers[j + 1]
            clocks = terms[j, 3] * (state.residual(j + 1) - gap)
            best = max(best, terms[j, 1] + terms[j, 2] * ahead + clocks)
        return best

    @property
    def reads_clocks(self) -> bool:
        """Whether the residual times count."""
        return bool(self.terms[:, 3].any())

    def floor(self) -> float | None:
        return None if math.isnan(self.bottom) else self.bottom

    def summit(self) -> float | None:
        return None if math.isnan(self.top) else self.top


def _linear(weights: Sequence[float]) -> TandemScore:
    return TandemScore(constant([(weight, 0, 1, 0) for weight in weights]))


def scores(
    theory: Theory, level: int, sizes: Sequence[float], markov: bool, gap: float
) -> dict[str, ImportanceFunction]:
    """The importance functions by name, the default first. A size of 0 is a queue not watched.

    `gap` is the longest gap, or the mean one if they have no bound.
    """
    population: dict[str, ImportanceFunction] = {"population": _linear(sizes)}
    counted = [gamma for gamma, size in zip(theory.gammas, sizes, strict=True) if size]
    if not 0 < min(counted) < math.inf:
        return population
    if any(size != 1 for size in sizes):
        return {"pressure": _linear(_pressures(theory, sizes))} | population
    queues, gamma, theta = len(sizes), theory.gamma, theory.theta
    own = np.minimum(theory.gammas, _STEEPEST * gamma)

    def score(gammas: Array | float, theta: float, first: int, top: float) -> TandemScore:
        terms = np.column_stack(np.broadcast_arrays(sizes, top - gammas * level, gammas, theta))
        terms[: first - 1, 1] = -math.inf
        # The thesis counts W's thresholds up to its largest value, with the longest gap to come.
        bottom = top - gamma * level - (0.0 if top else theta * gap)
        return TandemScore(constant(terms), top, bottom)

    lengths = {"lengths": score(gamma, 0.0, 1, gamma * level)} if markov else {}
    return (
        lengths
        | {
            "slides": score(gamma, theta, 1, gamma * level),
            "w0-minus-w": score(gamma, theta, queues, gamma * level),
            "gamma0-minus-gamma": score(own, 0.0, 1, gamma * level),
            "w": score(gamma, theta, queues, 0.0),
            "gamma": score(own, 0.0, 1, 0.0),
        }
        | population
    )


def _pressures(theory: Theory, sizes: Sequence[float]) -> list[float]:
    """What a customer at each queue adds to the log probability, where sizes differ.

    That importance is the larger of what its room adds here and what it will add downstream, but no
    more than the queue's own decay rate, which is what it cost to bring the customer there.
    """
    rate, importances = theory.with_sizes(sizes)[1], [0.0]
    for gamma, size in zip(theory.gammas[::-1], sizes[::-1], strict=True):
        importances.append(min(gamma, max(rate * size, importances[-1])))
    return importances[:0:-1]
