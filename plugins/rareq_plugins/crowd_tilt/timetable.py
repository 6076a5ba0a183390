"""The plan by which one queue reaches the event at a set time T.

The queue climbs as its fluid would fall, played backwards. While servers are free, customers do
not meet. The event then asks for more of just those who will still be there at T, so a service is
weighted by z if it ends after T. From the time τ at which all servers are busy, a customer is worth
exp(α), and services are drawn out at the tilt t with Λ(t) = α. In all, a service that ends at e has

    log Φ(e) = ∫_τ^e t - α(e) + α(τ),    and α(T) more if e > T.

A patience is weighted by z if it ends after T. An arrival is worth the mean weight of its clock.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Law
from rareq_plugins.laws import last_non_positive, tilt_for
from rareq_plugins.network import Network, Route, rough

STEPS = 500
_FORGOTTEN, _LONGEST_MEMORY, _LARGEST_WORTH, _GRID = 0.05, 40, 12.0, 24


@attrs.frozen(eq=False)
class Timetable:
    """For each of `STEPS` equal steps up to T, and one entry for all that comes later."""

    step: float
    services: Array
    """log Φ of a service that ends in each step; and in `patiences`, that of a patience."""
    patiences: Array
    worths: Array
    """The log worth of an arrival in each step."""
    last_arrival: int
    """From this step on, new customers do not matter."""
    width: float
    """Half the window round T in which the earnings count."""
    gives_up: bool

    @classmethod
    def of(cls, model: Network, strength: float) -> Self:
        """The plan for the first queue, with all its weights raised to this power."""
        queue, deadline = model.queues[0], model.deadline or 0.0
        goal, (busy, worth) = target(model), saturation(model)
        laws = [queue.service, *([queue.patience] if queue.patience and busy else [])]
        crowd = model.outside[0] * math.expm1(worth) ** 2
        step = (busy + max(_memory(law, crowd) for law in laws)) / STEPS
        times = step * (np.arange(STEPS + 1) - STEPS + 0.5)
        is_busy, beyond = times > -busy, times > 0
        last_arrival = STEPS - round(deadline / step)
        masses = [step_masses(law, step) for law in laws]

        def plan(last: float) -> tuple[Array, Array, Array]:
            patiences, held = last * beyond, np.full(STEPS + 1, worth)
            if queue.patience and busy:
                held = log_means(masses[1], patiences)
            tilts = _curve(lambda x: tilt_for(queue.service, x), held) * is_busy * ~beyond
            fall = (held[np.argmax(is_busy)] - held) * is_busy
            services = np.cumsum(tilts) * step + fall + last * beyond
            own = log_means(masses[0], services) - services
            return services, patiences, np.where(is_busy, held, own)

        last = worth
        if queue.patience and busy:
            last = math.log1p(
                math.expm1(worth) * math.exp(min(deadline * model.chain(0).impatience, 8))
            )
        elif busy < rough.residual(queue.service):
            # The queue behaves as if it had endless servers, so its count at T can be summed.
            def excess(last: float) -> float:
                services = plan(last)[0]
                means = log_means(masses[0], services)
                paces = _curve(lambda x: _pace(model.arrivals, x), means - services)[:-1]
                staying = np.cumsum(masses[0][::-1])[:-1] * np.exp(services[-1] - means[:-1])
                return step * float(paces @ staying) - goal if last < _LARGEST_WORTH else math.inf

            last = last_non_positive(excess, -goal, max(worth, 0.1), 1e-3)
        services, patiences, worths = (strength * logs for logs in plan(last))
        worths[last_arrival:] = 0.0
        pace = _pace(model.arrivals, min(last, worth or last))
        width = _width(last, pace, step)
        gives_up = model.measure == "loss" and bool(queue.patience) and goal < model.room(0) - 1
        if gives_up:
            # Giving up is itself rare within the window, so it is made about as likely as not.
            rate = model.chain(0).impatience * max(goal - queue.servers, 1.0)
            ending = (times > -2 * width - step) & ~beyond
            patiences = patiences + ending * math.log1p(0.7 / (rate * (2 * width + step)))
        return cls(step, services, patiences, worths, last_arrival, width, gives_up)


def _width(worth: float, pace: float, step: float) -> float:
    """About the time in which the count moves the weight by a factor e."""
    return min(max(0.5 / max(worth, 1e-3) ** 2, 1.0) / pace, step * STEPS / 5)


def target(model: Network) -> float:
    """The count from which the event mostly comes; for a wait, that which the late ones find."""
    chain = model.chain(0)
    if model.measure != "wait":
        return rough.needed(model, 0)
    far = attrs.evolve(
        chain, reach=chain.servers + int(min(2 * chain.arrivals * (model.deadline or 0), 1e6))
    )
    found = far.admitted()
    return float(np.argmax(found + far.log_late(model.deadline or 0.0, len(found)))) + 0.5


def saturation(model: Network) -> tuple[float, float]:
    """How long before T all servers are busy, and the log worth of a customer at the top."""
    chain, goal, deadline = model.chain(0), target(model), model.deadline or 0.0
    worth = max(math.log(float(chain.departures(np.array(goal))) / chain.arrivals), 0.0)
    spare, waiting = chain.servers * chain.service - chain.arrivals, goal - chain.servers
    if waiting <= 0 and not deadline:
        return 0.0, worth
    if chain.impatience:  # the fluid falls at spare + impatience·waiting
        fall = chain.impatience * max(waiting, 0.0)
        slowest = max(spare, 0.02 * (spare + fall), 1e-300)
        return math.log(max((spare + fall) / slowest, 1.0)) / chain.impatience + deadline, worth
    if not (route := Route.of(model, 0)).rate:
        return max(waiting, 0.0) / spare + deadline, worth
    service = model.queues[0].service.tilted(route.tilting(route.rate).services[0])
    pace = _pace(model.arrivals, route.rate)
    rise = max(pace - chain.servers / service.expectation(), 1e-9 * pace)
    return (pace * deadline if deadline else waiting) / rise, route.rate


def _pace(gaps: Law | object, worth: float) -> float:
    """The rate of arrivals that are each worth this much."""
    assert isinstance(gaps, Law)
    return 1 / max(gaps.tilted(gap_tilt(gaps, worth)).expectation(), 1e-9 * gaps.expectation())


def gap_tilt(gaps: Law, worth: float) -> float:
    """The tilt of a gap before an arrival of this worth. Ties in the gaps can set it a limit."""
    return max(tilt_for(gaps, -worth), -1e3 / gaps.expectation())


def _curve(function: object, points: Array) -> Array:
    """A costly function of these points, from its values on a grid."""
    grid = np.unique(np.linspace(points.min(), points.max(), _GRID))
    return np.interp(points, grid, [function(float(x)) for x in grid])  # type: ignore[operator]


def _memory(law: Law, crowd: float) -> float:
    """A time after which too few customers remain for their weights to matter."""
    times = law.expectation() * np.linspace(0, _LONGEST_MEMORY, 50 * _LONGEST_MEMORY)
    remaining = np.cumsum(np.exp(np.asarray(law.log_survival(times)))[::-1])[::-1] * times[1]
    return max(
        float(times[np.count_nonzero(crowd * remaining[:-1] > _FORGOTTEN)]), law.expectation()
    )


def step_survivals(law: Law, step: float) -> Array:
    """The chance that a clock, set in the middle of a step, runs into each later one; then 0."""
    later = np.asarray(law.log_survival(step * (np.arange(STEPS) + 0.5)))
    return np.minimum.accumulate(np.concatenate([[1.0], np.exp(later), [0.0]]))


def step_masses(law: Law, step: float) -> Array:
    """The chance that it ends in each step, counted from its own."""
    return -np.diff(step_survivals(law, step))


def weights(masses: Array, logs: Array) -> Array:
    """Row k: the mass of each length times the weight of its end, over that of step k."""
    ends = np.minimum(np.add.outer(np.arange(STEPS + 1), np.arange(STEPS + 1)), STEPS)
    return masses * np.exp(np.minimum(logs[ends] - logs[:, None], 300.0))


def log_means(masses: Array, logs: Array) -> Array:
    """The log of the mean weight of a clock that is set in each step."""
    return logs + np.log(weights(masses, logs).sum(axis=1))
