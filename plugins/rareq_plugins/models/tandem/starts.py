"""The decay rate γ(x) of one queue from a start with residual clocks, all scaled by the level.

The first three cases are Conjecture 7.6 of Buijsrogge (2019), and the last is from her 2021 slides.
"""

import math

from rareq import Law
from rareq_plugins.laws.tilting import last_non_positive
from rareq_plugins.queues.theory.decay import theta as best_tilt

_FURTHEST = 1e4
"""A search over tilts with no bound stops at this multiple of their natural scale."""


def decay_rate(gaps: Law, service: Law, customers: float, lead: float) -> float:
    """`lead` is the residual service time less the residual gap."""
    from scipy.optimize import minimize_scalar

    theta = best_tilt(gaps, service)
    if customers >= 1 or theta == 0 or lead >= (1 - customers) * gaps.expectation():
        return 0.0
    if math.isinf(theta):  # only the arrivals during the first service can fill the queue
        theta = _FURTHEST / gaps.expectation()

    def filling(tilt: float) -> float:
        """The arrivals hurry, during the first service and then as from a fresh start."""
        return (1 - customers) * gaps.log_mgf(-tilt) + lead * tilt

    def lasting(tilt: float) -> float:
        """The services are drawn out, so that the queue lasts until the late arrival."""
        return gaps.log_mgf(-theta) + customers * service.log_mgf(tilt) + lead * tilt

    if lead >= 0:
        return -min(minimize_scalar(filling, bounds=(0, theta)).fun, filling(theta))
    if not customers or lead <= -customers * service.support()[1]:
        return math.inf
    furthest = last_non_positive(lambda t: (lasting(theta + t) - lasting(theta)) / t, -1.0, theta)
    reach = min(furthest, _FURTHEST * theta)  # beyond it, the function is above its start
    return -min(minimize_scalar(lasting, bounds=(theta, theta + reach)).fun, lasting(theta))
