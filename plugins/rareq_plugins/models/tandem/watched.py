"""The decay rate of one watched queue, which the queues before it can only make steeper.

A queue's departures are at least one of its service times apart. So the queues behind it hold no
more than if those times were the gaps, and the decay rate of that shorter tandem is a lower bound.
"""

import math
from collections.abc import Sequence

import attrs

from rareq import Law
from rareq_plugins.laws.sampler import exponential_rate
from rareq_plugins.queues.theory.decay import Theory


@attrs.frozen
class Watched:
    """The rate is at least `bound`, and equal to it if `is_known`.

    With an infinite bound, the last `bounded` queues up to the watched one never fill.
    """

    bound: float
    is_known: bool
    bounded: int = 0

    @property
    def rate(self) -> float | None:
        """The decay rate, where it is known."""
        return self.bound if self.is_known else None


def of_last(gaps: Law | None, services: Sequence[Law], theory: Theory) -> Watched:
    """What is known of the last queue's decay rate. `gaps` is None for arrivals with a memory."""
    count = len(services)
    bounds = [min(theory.gammas[:count])]
    for first, pace in enumerate(services[:-1], 1):
        bounds.append(Theory.of(pace, services[first:]).gamma if pace.expectation() > 0 else 0.0)
    if math.inf in bounds:
        return Watched(math.inf, True, bounds[::-1].index(math.inf) + 1)
    if count == 1 or (gaps is not None and _passes_freely(gaps, services, theory)):
        return Watched(theory.gammas[count - 1], True)
    return Watched(max(bounds), False)


def _passes_freely(gaps: Law, services: Sequence[Law], theory: Theory) -> bool:
    """Whether the last queue overflows as it would if it stood alone.

    It does behind stable M/M/1 queues, whose output is Poisson (Burke 1956). It also does where it
    is the bottleneck and the others keep up with the tilted arrivals, for then that way to overflow
    meets the lower bound.
    """
    *before, theta = theory.thetas[: len(services)]
    if all(before) and all(map(exponential_rate, (gaps, *services[:-1]))):
        return True
    if theta > min(before) or math.isinf(theta):
        return False
    return max(law.expectation() for law in services[:-1]) < gaps.tilted(-theta).expectation()
