"""Large deviations of a tandem (Buijsrogge 2019, chapters 2, 3 and 7)."""

import math
from collections.abc import Sequence

import attrs

from rareq import Law
from rareq_plugins.laws.arrivals.tiltable import Tiltable, Weighting
from rareq_plugins.laws.tilting import last_non_positive

_TIED = 1e-9
"""Two values of θ, or two loads, within this share of each other are equal but for rounding."""


def theta(arrivals: Law, service: Law) -> float:
    """sup{θ : Λ_A(-θ) + Λ_B(θ) ≤ 0}, (2.3). It is 0 for an unstable queue or a heavy tail."""
    drift = service.expectation() - arrivals.expectation()
    if not drift < 0 and service.support()[1] > arrivals.support()[0]:
        return 0.0
    if service.support()[1] <= arrivals.support()[0]:
        return math.inf
    if is_heavy(service):
        return 0.0
    return last_non_positive(
        lambda t: (arrivals.log_mgf(-t) + service.log_mgf(t)) / t, drift, 1 / service.expectation()
    )


def steepest(process: Tiltable, service: Law, route: int = 0) -> tuple[float, float]:
    """θ and the decay rate under arrivals with a memory: the last tilt at which W is finite."""
    if service.support()[1] <= process.support()[0]:
        return math.inf, math.inf
    if is_heavy(service) or not service.expectation() < process.expectation():
        return 0.0, 0.0

    def excess(tilt: float, bonus: float) -> float:
        return process.excess(Weighting(tilt, bonus, route)) if bonus < math.inf else math.inf

    guess, precision = 0.5 / service.expectation(), process.precision
    tilt = last_non_positive(
        lambda t: excess(t, service.log_mgf(t)) / t, -math.inf, guess, precision
    )
    if math.isinf(tilt) or tilt == 0:
        return tilt, tilt
    if service.log_mgf(tilt * (1 + 10 * precision)) < math.inf:
        return tilt, service.log_mgf(tilt)
    # θ is at the edge of Λ's domain, and the arrivals can bear a larger bonus than Λ(θ).
    return tilt, last_non_positive(lambda bonus: excess(tilt, bonus), -math.inf, 1.0, precision)


def loads_of(gap: float, services: Sequence[Law]) -> tuple[float, ...]:
    """Each mean service time over the mean gap."""
    means = [service.expectation() for service in services]
    return tuple(mean / gap if mean < math.inf else math.inf for mean in means)


def is_heavy(law: Law) -> bool:
    """Whether the moment generating function is infinite at every positive point."""
    mean = law.expectation()
    return mean > 0 and (math.isinf(mean) or math.isinf(law.log_mgf(1e-12 / mean)))


@attrs.frozen
class Theory:
    """Each queue's load, its θ^(j), and its γ_j = -Λ_A(-θ^(j)), the decay rate it has alone."""

    loads: tuple[float, ...]
    thetas: tuple[float, ...]
    gammas: tuple[float, ...]

    @classmethod
    def of(cls, arrivals: Law, services: Sequence[Law]) -> "Theory":
        """The figures of a tandem with these laws."""
        thetas = tuple(theta(arrivals, service) for service in services)
        return cls(
            loads_of(arrivals.expectation(), services),
            thetas,
            tuple(-arrivals.log_mgf(-t) + 0.0 if t < math.inf else math.inf for t in thetas),
        )

    @property
    def theta(self) -> float:
        """θ*, the smallest θ^(j)."""
        return min(self.thetas)

    @property
    def gamma(self) -> float:
        """The decay rate of the total number of customers, -Λ_A(-θ*)."""
        return min(self.gammas)

    @property
    def bottlenecks(self) -> list[int]:
        """The queues, from 1, whose θ^(j) is θ*."""
        return [j for j, t in enumerate(self.thetas, 1) if t <= self.theta * (1 + _TIED) < math.inf]

    @property
    def busiest(self) -> list[int]:
        """The queues, from 1, with the highest load."""
        return [j for j, load in enumerate(self.loads, 1) if load >= max(self.loads) * (1 - _TIED)]

    def from_start(self, start: Sequence[float]) -> float:
        """min_j (1 - x_1 - … - x_j)·γ_j for a start x scaled by the level (Conjecture 7.8)."""
        if sum(start) >= 1:
            return 0.0
        return min((1 - sum(start[:j])) * gamma for j, gamma in enumerate(self.gammas, 1))

    def with_sizes(self, sizes: Sequence[float]) -> tuple[float, float, float]:
        """Theorem 3.5's lower bound, Conjecture 3.7's value and the theorem's upper bound."""
        queues = [(gamma, j) for j, gamma in enumerate(self.gammas) if sizes[j]]
        return (
            self.gamma / max(sizes),
            min(gamma / sizes[j] for gamma, j in queues),
            min(gamma / min(filter(None, sizes[: j + 1])) for gamma, j in queues),
        )
