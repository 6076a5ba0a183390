"""Rare, very long services give a tandem two separate routes to overflow.

The stall sets θ*, so a tilt finds the route through a stall and misses the ordinary one. Splitting
finds the ordinary route and misses the stall. Neither shows any sign of that in its own runs, and
the cross-check's level is too low to tell. An estimate is safe only if it is far above the chance
of the ordinary route, for then it has found the stall, and nothing else matters.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rareq import Array, Law, Notice, Random
from rareq_plugins.laws import Discrete, Empirical, Mixture
from rareq_plugins.tandem.theory import is_heavy

_DRAWS, _DROPPED = 1000, 2
_STRETCH, _LEANING = 5.0, 0.7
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
        "to find only one of the two, so this may be far too low. Use guided-splitting."
    )
    return [Notice("rare-stalls", message, distrust=True)]


def short_samples(
    services: Sequence[Law], rarity: Callable[[Sequence[Law]], float]
) -> list[Notice]:
    """A warning for each heavy-looking sample whose few largest values decide the answer."""
    found = []
    for j, law in enumerate(services):
        if isinstance(law, Empirical | Mixture) and (own := law.without_largest()):
            name, shorter = own
            fall = rarity([*services[:j], shorter, *services[j + 1 :]]) - rarity(services)
            message = (
                f"The tail of {name} looks heavy, and the answer leans on its three "
                "largest values. The real system will have longer times than any in the sample, so "
                'this may be far too low. Add tail = "pareto" to the law, or measure for longer.'
            )
            found += [Notice("short-sample", message)] * (fall > _LEANING)
    return found


def stall_time(law: Law, inflow: float, servers: int, log_chance: float, is_cycle: bool) -> float:
    """About how long the stalls last that overload a queue with this chance; 0 for a light tail.

    With a heavy tail the event comes from as few huge services as stop the queue from keeping up
    (Foss and Korshunov 2012).
    """
    if not is_heavy(law) or law.log_survival(np.zeros(1)) is None:
        return 0.0
    if (spare := servers - inflow * law.expectation()) <= 0:
        return math.inf
    (times, logs, beyond), stalls = tail_table(law), math.floor(spare) + 1
    chances = stalls * (math.log(inflow) + beyond) - math.lgamma(stalls + 1)
    chances += (logs - beyond - math.log(inflow)) * is_cycle - math.log(spare / servers)
    return float(np.exp(np.interp(-log_chance, np.maximum.accumulate(-chances), np.log(times))))


def tail_table(law: Law) -> tuple[Array, Array, Array]:
    """Times from the mean up, with the log of P(X > x) at each, and of its integral from there."""
    times = law.expectation() * np.geomspace(1, 1e12, 600)
    logs = np.asarray(law.log_survival(times)).clip(-1e9)
    return times, logs, np.logaddexp.accumulate((logs + np.log(np.gradient(times)))[::-1])[::-1]
