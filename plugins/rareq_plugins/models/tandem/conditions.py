"""When the state-independent θ*-tilt can be efficient for two queues (Buijsrogge 2019, §4.4).

All the conditions are necessary, and none is sufficient.
"""

import math
from collections.abc import Sequence

import numpy as np

from rareq import Law, Random
from rareq_plugins.laws.sampler import exponential_rate
from rareq_plugins.queues.theory.decay import Theory

_DRAWS = 4000
"""The draws that estimate P(B ≤ A) where it has no formula. Its standard error is under 0.008."""
_UNDECIDED_ERRORS = 4.0
"""An estimate within this many standard errors of the bound is too close to call."""


def necessary_conditions(laws: Sequence[Law], theory: Theory) -> dict[str, bool | None]:
    """Each condition that covers this tandem, and whether it holds; None if too close to call."""
    if len(laws) != 3 or len(theory.bottlenecks) != 1 or not theory.theta > 0:
        return {}
    arrivals, first, second = laws
    theta = theory.theta
    if not solves_equality(arrivals, laws[theory.bottlenecks[0]], theta):
        return {}
    if theory.bottlenecks == [2]:
        # (4.21) asks that the tail of B1 fall at least as fast as exp(-2θ*x).
        return {"Theorem 4.12": first.log_mgf(2 * theta * (1 - 1e-9)) < math.inf}
    if (second_rate := exponential_rate(second)) is None:
        return {}
    found = {"Theorem 4.13": _theorem_4_13(arrivals, first, second_rate, theta)}
    if (lam := exponential_rate(arrivals)) and (mu1 := exponential_rate(first)):
        mu2 = second_rate
        found["Proposition 4.14"] = mu1**3 * (mu1 + mu2) <= lam * (lam + mu2) ** 2 * (
            lam + mu1 + mu2
        )
    return found


def solves_equality(arrivals: Law, service: Law, theta: float) -> bool:
    """Whether Λ_A(-θ) + Λ_B(θ) = 0, (4.8), and θ is not just the edge of Λ_B's domain."""
    return service.log_mgf(theta * (1 + 1e-4)) < math.inf or (
        service.log_mgf(theta * (1 - 1e-4)) + arrivals.log_mgf(-theta)
        > -1e-3 * service.log_mgf(theta)
    )


def _theorem_4_13(arrivals: Law, first: Law, second_rate: float, theta: float) -> bool | None:
    """The double integral is a ratio of generating functions times P(B ≤ A) under two tilts."""
    gap, service = arrivals.tilted(theta - second_rate), first.tilted(-theta)
    log_bound = 3 * arrivals.log_mgf(-theta) - arrivals.log_mgf(theta - second_rate)
    bound = math.exp(min(log_bound + first.log_mgf(theta) - first.log_mgf(-theta), 0.0))
    if rate := exponential_rate(service):
        return -math.expm1(gap.log_mgf(-rate)) <= bound
    if rate := exponential_rate(gap):
        return math.exp(service.log_mgf(-rate)) <= bound
    random = Random(1)
    chance = np.mean([service.draw(0.0, random) <= gap.draw(0.0, random) for _ in range(_DRAWS)])
    if abs(chance - bound) < _UNDECIDED_ERRORS * math.sqrt(bound * (1 - bound) / _DRAWS):
        return None
    return bool(chance <= bound)
