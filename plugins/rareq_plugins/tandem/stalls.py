"""Rare, very long services give a tandem two separate routes to overflow.

The stall sets θ*, so a tilt finds the route through a stall and misses the ordinary one. Splitting
finds the ordinary route and misses the stall. Neither shows any sign of that in its own runs, and
the cross-check's level is too low to tell. An estimate is safe only if it is far above the chance
of the ordinary route, for then it has found the stall, and nothing else matters.
"""

import math
from collections.abc import Callable, Sequence

from rareq import Law, Notice, Random
from rareq_plugins.laws import Discrete

_DRAWS, _DROPPED = 1000, 2
_STRETCH = 5.0
_STEEPER, _APART, _MARGIN = 2.0, 6.0, 300.0


def _may_stall(law: Law, theta: float) -> bool:
    """Whether its tilt stretches a service far, as the slope of Λ just under θ shows."""
    if not 0 < theta < math.inf:
        return False
    slope = (law.log_mgf(theta) - law.log_mgf(0.999 * theta)) / (0.001 * theta)
    return slope > _STRETCH * law.expectation()


def _ordinary(law: Law) -> Law:
    """The law without about its longest 0.2%."""
    random, sampler = Random(1), law.tilted(0.0)
    values = sorted(sampler.draw(0.0, random) for _ in range(_DRAWS))[:-_DROPPED]
    return Discrete(tuple(values), (1 / len(values),) * len(values))


def doubts(
    services: Sequence[Law],
    thetas: Sequence[float],
    rarity: Callable[[Sequence[Law]], float],
    log_estimate: float,
) -> list[Notice]:
    """A warning if the estimate may hold only one of the two routes.

    `rarity` gives about minus the log probability, for any service laws.
    """
    stalling = [_may_stall(law, theta) for law, theta in zip(services, thetas, strict=True)]
    if not any(stalling):
        return []
    without = [
        _ordinary(law) if stalls else law for law, stalls in zip(services, stalling, strict=True)
    ]
    overall, ordinary = rarity(services), rarity(without)
    separate = ordinary > _STEEPER * overall and ordinary - overall > _APART
    if not separate or log_estimate > math.log(_MARGIN) - ordinary:
        return []
    message = (
        "Overflow can come from one rare, long service or from ordinary ones, and a sampler is apt "
        "to find only one of the two, so this may be far too low. Estimate the model without the "
        "long services too, and add the two; or use monte-carlo, if that reaches."
    )
    return [Notice("rare-stalls", message, distrust=True)]
