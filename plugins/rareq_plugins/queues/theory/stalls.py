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
from rareq_plugins.laws import Discrete
from rareq_plugins.laws.sampler import exponential_rate
from rareq_plugins.queues.theory.decay import is_heavy

_DRAWS = 1000
"""A law without its stalls is made of this many draws, less the longest."""
_DROPPED = 2
"""This many of those draws are left out, which is the longest 0.2%."""
_TILTED_DRAWS = 20_000
"""The draws that estimate a tilted tail where the law gives no survival function.

They resolve a mass down to about 1e-4.
"""
_STALL_FACTOR = 5.0
"""A law may stall if its tilt multiplies the mean service time by more than this.

The tilt of an M/M/1 queue multiplies it by 1/load, which is less at any load over 0.2.
"""
_SEPARATE_RATIO = 2.0
"""The two routes are separate only if the ordinary one has over this many times the rarity.

A rarity is minus the log of a probability. With a smaller ratio, the two routes shade into each
other.
"""
_SEPARATE_NATS = 6.0
"""Their rarities must also differ by this many nats, a factor of 400, as both are approximate."""
_SAFE_FACTOR = 1000.0
"""An estimate this many times the ordinary route's chance must have found the stall."""
_SEEN_SCALE = 1e3
"""Splitting to a chance e^-r takes some 10⁴·r² events, so it sees a chance of 1/(this·r²)."""
_USUAL_RARITY = 20.0
"""The rarity that is assumed for an estimate of 0. It is a chance of about 2e-9."""
_MOST_UNSEEN = 0.1
"""A warning is given once a path to overflow holds this many unseen services on average.

That is about the share of the probability that splitting would miss.
"""
_HELD_NATS = math.log(1000)
"""Of what a heavy tail adds to the event, the records hold all but a thousandth if they can."""
MOST_MISSED = 0.005
"""If they miss a larger share of it than this, the answer is not trusted."""


def _tilted_mean(law: Law, theta: float) -> float:
    """The slope of Λ just under θ."""
    return (law.log_mgf(theta) - law.log_mgf(0.999 * theta)) / (0.001 * theta)


def _may_stall(law: Law, theta: float) -> bool:
    """Whether the tilt by θ makes the mean service many times longer."""
    return 0 < theta < math.inf and _tilted_mean(law, theta) > _STALL_FACTOR * law.expectation()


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
    separate = ordinary > _SEPARATE_RATIO * overall and ordinary - overall > _SEPARATE_NATS
    if not separate or log_estimate > math.log(_SAFE_FACTOR) - ordinary:
        return []
    message = (
        "Overflow can come from one rare, long service or from ordinary ones, and a sampler is apt "
        "to find only one of the two, so this may be far too low. Use guided-splitting."
    )
    return [Notice("rare-stalls", message, distrust=True)]


def unseen(services: Sequence[Law], thetas: Sequence[float], log_estimate: float) -> list[Notice]:
    """A warning if paths to overflow often hold a service that is too rare for splitting to meet.

    Those paths draw from the tilted laws, and each draw uses up its relative entropy of the rarity.
    Exponential services are passed over: they have no stall, and a Markov form has no long draw.
    """
    pairs = [(law, own) for law, own in zip(services, thetas, strict=True) if 0 < own < math.inf]
    if not pairs:
        return []
    rarity = max(-log_estimate, 1.0) if log_estimate > -math.inf else _USUAL_RARITY
    theta, chance = 0.999 * min(own for _, own in pairs), 1 / (_SEEN_SCALE * rarity**2)
    draws = rarity / max(max(_entropy(law, theta) for law, _ in pairs), 1e-9)
    shares = (_tilted_tail(law, theta, chance) for law, _ in pairs if not exponential_rate(law))
    if draws * sum(shares) < _MOST_UNSEEN:
        return []
    message = (
        "Overflow often comes from one rare, long service, which splitting cannot make likelier. "
        "So this may be far too low. Use guided-splitting, or leave the method to rareq."
    )
    return [Notice("rare-stalls", message, distrust=True)]


def _entropy(law: Law, theta: float) -> float:
    """The relative entropy (Kullback-Leibler divergence) of the tilted law from the true one."""
    return theta * _tilted_mean(law, theta) - law.log_mgf(theta)


def _tilted_tail(law: Law, theta: float, chance: float) -> float:
    """The tilted law's mass, about, where the true law's tail is under `chance`."""
    times = law.expectation() * np.geomspace(1, 1e7, 4000)
    if (logs := law.log_survival(times)) is None:
        return _drawn_tail(law, theta, chance)
    if not (far := logs < math.log(chance)).any():
        return 0.0
    # By parts, E[e^θX - e^θq; X > q] is the integral of θ·e^θx·P(X > x) from q on.
    terms = (theta * times + logs + np.log(theta * np.gradient(times)))[far]
    return math.exp(min(np.logaddexp.reduce(terms) - law.log_mgf(theta), 0.0))


def _drawn_tail(law: Law, theta: float, chance: float) -> float:
    """`_tilted_tail` from tilted draws, whose likelihood ratios add up to the true tail."""
    random, sampler = Random(1), law.tilted(theta)
    values = np.sort([sampler.draw(0.0, random) for _ in range(_TILTED_DRAWS)])[::-1]
    tails = np.logaddexp.accumulate(law.log_mgf(theta) - theta * values) - math.log(len(values))
    return float(np.mean(tails < math.log(chance)))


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


def own_time(law: Law, log_chance: float) -> float:
    """The time that one service passes with this chance; 0 if the law does not tell."""
    low, high = 1e-3 * law.expectation(), 1e12 * law.expectation()
    if not low > 0 or law.log_survival(np.zeros(1)) is None:
        return 0.0
    for _ in range(2):  # a coarse grid, and then a fine one, as the chance may fall off a cliff
        times = np.geomspace(low, high, 600)
        is_beyond = np.asarray(law.log_survival(times)) <= log_chance
        at = int(np.argmax(np.append(is_beyond[1:-1], True))) + 1
        low, high = times[at - 1], times[at]
    return float(high)


def tail_table(law: Law) -> tuple[Array, Array, Array]:
    """Times from the mean up, with the log of P(X > x) at each, and of its integral from there."""
    times = law.expectation() * np.geomspace(1, 1e12, 600)
    logs = np.asarray(law.log_survival(times)).clip(-1e9)
    return times, logs, np.logaddexp.accumulate((logs + np.log(np.gradient(times)))[::-1])[::-1]


def longest_that_matters(law: Law, enough: float) -> float:
    """The stall beyond which a heavy tail hardly adds to an event that one of `enough` brings."""
    times, _, beyond = tail_table(law)
    return float(np.interp(_HELD_NATS - np.interp(enough, times, beyond), -beyond, times))


def share_beyond(law: Law, enough: float, longest: float) -> float:
    """The share of such an event that comes from stalls beyond `longest`."""
    times, _, beyond = tail_table(law)
    first, last = np.interp([enough, longest], times, beyond)
    return math.exp(min(last - first, 0.0))
