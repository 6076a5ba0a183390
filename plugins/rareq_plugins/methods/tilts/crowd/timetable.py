"""The plan by which one queue reaches the event at a set time T.

The queue climbs as its fluid would fall, played backwards. While servers are free, customers do
not meet. The event then asks for more of just those who will still be there at T, so a service is
weighted by z if it ends after T. From the time τ at which all servers are busy, a customer has the
weight exp(α), where α is the gradient of the log value function in the count, and services are
drawn out at the tilt t with Λ(t) = α. In all, a service that ends at e has

    log Φ(e) = ∫_τ^e t - α(e) + α(τ),    and α(T) more if e > T.

A patience is weighted by z if it ends after T. An arrival has the mean weight of its clock.
"""

import math
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

from rareq import Array, Law
from rareq_plugins.laws.tilting import last_non_positive, tilt_for
from rareq_plugins.models.network import Lengths, Network, Route, approximations

STEPS = 500
"""The equal steps of a timetable. The measure's tables grow with its square."""
_DEVIATIONS = np.linspace(-2.6, 2.6, 9)
"""The values of τ that get a row, in standard deviations of the log of the time to fill."""
_WIDEST_LOG_SPREAD = 0.7
"""The cap on that standard deviation, which keeps the longest row within about six times the mean.
"""
_FORGOTTEN = 0.15
"""The timetable starts so early that earlier customers add only this to the log second moment."""
_LONGEST_MEMORY = 40
"""The furthest that it looks back for that, in mean service times."""
_MOST_FORGOTTEN = 1.0
"""If still earlier ones add more than this, the weights have too heavy a tail."""
_LARGEST_GRADIENT = 12.0
"""The search for the gradient at T ends here, so that it stops if the goal is out of reach."""
_CURVE_POINTS = 24
"""The points from which a costly, smooth function is interpolated."""
_FORCED_ABANDONMENTS = 0.7
"""The abandonments that the tilt adds to a window. Near log 2, it makes one as likely as none."""


@attrs.frozen(eq=False)
class Timetable:
    """Entries for each of `STEPS` equal steps up to T, and one for all that comes later.

    τ is uncertain, so there is a row of `services` and `gradients` for each of a few values, with
    the `chances` of each.
    """

    step: float
    """The length of a step."""
    chances: Array
    services: Array
    """log Φ of a service that ends in each step."""
    patiences: Array
    """log Φ of a patience that ends in each step."""
    gradients: Array
    """The log weight α of an arrival in each step."""
    last_arrival: int
    """From this step on, new customers do not matter."""
    width: float
    """Half the window in which the earnings count."""
    gives_up: bool
    """Whether the event is that somebody gives up. The window then ends a step before T."""

    @classmethod
    def of(cls, model: Network, strength: float) -> Self:
        """The plan for the first queue, with all its weights raised to this power."""
        queue, planner = model.queues[0], model.derived(_Planner)
        last, step = planner.last_gradient, planner.step
        plans = [planner.plan(busy, last) for busy in planner.durations]
        services, gradients = (strength * np.array(rows) for rows in zip(*plans, strict=True))
        last_arrival = STEPS - round(lead_time(model) / step)
        gradients[:, last_arrival:] = 0.0
        width = _width(last, pace_of(model.arrivals, min(last, planner.gradient or last)), step)
        patiences, goal = strength * last * (planner.times > 0), planner.goal
        gives_up = aims_at_loss(model) and bool(queue.patience) and goal < model.room(0) - 1
        if gives_up:  # that is itself rare within the window, so it is made about as likely as not
            rate = model.chain(0).impatience * max(goal - queue.servers, 1.0)
            ending = (planner.times > -2 * width - 2 * step) & (planner.times < 0)
            patiences = patiences + ending * math.log1p(
                _FORCED_ABANDONMENTS / (rate * (2 * width + 2 * step))
            )
        return cls(
            step, planner.chances, services, patiences, gradients, last_arrival, width, gives_up
        )


class _Planner:
    """Works out the rows of a timetable, before any strength is applied.

    `durations` are the values of T - τ, and `times` the middle of each step, counted from T.
    """

    def __init__(self, model: Network) -> None:
        self._model, self._queue = model, model.queues[0]
        self.goal, (self._busy, self.gradient) = target(model), saturation(model)
        self.durations, self.chances = self._durations()
        crowd = model.outside[0] * math.expm1(self.gradient) ** 2
        self.step = (self.durations.max() + _memory(self._queue.service, crowd)) / STEPS
        self.times = self.step * (np.arange(STEPS + 1) - STEPS + 0.5)
        self._masses = step_masses(self._queue.service, self.step)
        self._is_impatient = bool(self._queue.patience and self._busy)
        self.last_gradient = self._last_gradient()

    def _durations(self) -> tuple[Array, Array]:
        """A passage time is about lognormal. An overloaded queue is busy all along."""
        model, waiting = self._model, self.goal - self._queue.servers
        if not self._busy or model.loads[0] >= 1:
            return np.array([self._busy]), np.ones(1)
        deadline = lead_time(model)
        filling = max(self._busy - deadline, 1e-3 * self._busy)
        jumps = 2 * pace_of(model.arrivals, self.gradient) * filling
        spread = min(math.sqrt(jumps) / max(waiting, 1.0), _WIDEST_LOG_SPREAD)
        chances = np.exp(-0.3 * _DEVIATIONS**2)
        return deadline + filling * np.exp(spread * _DEVIATIONS), chances / chances.sum()

    def plan(self, busy: float, last: float) -> tuple[Array, Array]:
        """log Φ of a service, and the gradient for an arrival."""
        queue, beyond, is_busy = self._queue, self.times > 0, self.times > -busy
        held = np.full(STEPS + 1, self.gradient)
        if queue.patience and self._is_impatient:
            held = log_means(step_masses(queue.patience, self.step), last * beyond)
        tilts = _curve(lambda x: tilt_for(queue.service, x), held) * is_busy * ~beyond
        fall = (held[np.argmax(is_busy)] - held) * is_busy
        services = np.cumsum(tilts) * self.step + fall + last * beyond
        return services, np.where(is_busy, held, log_means(self._masses, services) - services)

    def _last_gradient(self) -> float:
        model = self._model
        if self._is_impatient:
            fading = min(lead_time(model) * model.chain(0).impatience, 8)
            return math.log1p(math.expm1(self.gradient) * math.exp(fading))
        if self._busy >= approximations.residual(self._queue.service):
            return self.gradient

        # The queue behaves as if it had endless servers, so its count at T can be summed.
        def excess(last: float) -> float:
            if last > _LARGEST_GRADIENT:
                return math.inf
            services = self.plan(self._busy, last)[0]
            means = log_means(self._masses, services)
            paces = _curve(lambda x: pace_of(model.arrivals, x), means - services)[:-1]
            staying = np.cumsum(self._masses[::-1])[:-1] * np.exp(services[-1] - means[:-1])
            return self.step * float(paces @ staying) - self.goal

        return last_non_positive(excess, -self.goal, max(self.gradient, 0.1), 1e-3)


def _width(gradient: float, pace: float, step: float) -> float:
    """About the time in which the count moves the weight by a factor e."""
    return min(
        0.5 * math.exp(gradient) / pace / math.expm1(max(gradient, 1e-3)) ** 2, step * STEPS / 5
    )


def aims_at_loss(model: Network) -> bool:
    """Whether the event is a loss, or mostly comes from one."""
    return approximations.loss_lead(model) > 0


def lead_time(model: Network) -> float:
    """How long before the event its customer arrives."""
    return 0.0 if aims_at_loss(model) else model.deadline or 0.0


def target(model: Network) -> float:
    """The count from which the event mostly comes; for a wait, that which the late ones find."""
    chain = model.chain(0)
    if not model.metric.times_one_queue or aims_at_loss(model):
        return approximations.needed(model, 0)
    far = attrs.evolve(
        chain, reach=chain.servers + int(min(2 * chain.arrivals * (model.deadline or 0), 1e6))
    )
    found = far.admitted()
    return float(np.argmax(found + far.log_late(model.deadline or 0.0, len(found)))) + 0.5


def saturation(model: Network) -> tuple[float, float]:
    """How long before T all servers are busy, and the gradient α at the top."""
    chain, goal, deadline = model.chain(0), target(model), lead_time(model)
    gradient = max(math.log(float(chain.departures(np.array(goal))) / chain.arrivals), 0.0)
    spare, waiting = chain.servers * chain.service - chain.arrivals, goal - chain.servers
    if waiting <= 0 and not deadline:
        return 0.0, gradient
    if chain.impatience:  # the fluid falls at spare + impatience·waiting
        fall = chain.impatience * max(waiting, 0.0)
        slowest = max(spare, 0.02 * (spare + fall), 1e-300)
        return math.log(max((spare + fall) / slowest, 1.0)) / chain.impatience + deadline, gradient
    if not (route := Route.of(model, 0)).rate:
        return max(waiting, 0.0) / spare + deadline, gradient
    service = model.queues[0].service.tilted(route.tilting(route.rate).services[0])
    pace = pace_of(model.arrivals, route.rate)
    rise = max(pace - chain.servers / service.expectation(), 1e-9 * pace)
    return (pace * deadline if deadline else waiting) / rise, route.rate


def pace_of(interarrivals: Law | object, gradient: float) -> float:
    """The rate of arrivals that are each weighted by exp(`gradient`)."""
    assert isinstance(interarrivals, Law)
    return 1 / max(
        interarrivals.tilted(interarrival_tilt(interarrivals, gradient)).expectation(),
        1e-9 * interarrivals.expectation(),
    )


def interarrival_tilt(interarrivals: Law, gradient: float) -> float:
    """The tilt of the time before an arrival with this gradient. Batches can set it a limit."""
    return max(tilt_for(interarrivals, -gradient), -1e3 / interarrivals.expectation())


def _curve(function: Callable[[float], float], points: Array) -> Array:
    """A costly function of these points, from its values on a grid."""
    grid = np.unique(np.linspace(points.min(), points.max(), _CURVE_POINTS))
    return np.interp(points, grid, [function(float(x)) for x in grid])


def _memory(law: Law, crowd: float) -> float:
    """A time after which too few customers remain for their weights to matter."""
    times = law.expectation() * np.linspace(0, _LONGEST_MEMORY, 50 * _LONGEST_MEMORY)
    remaining = np.cumsum(np.exp(np.asarray(law.log_survival(times)))[::-1])[::-1] * times[1]
    return max(
        float(times[np.count_nonzero(crowd * remaining[:-1] > _FORGOTTEN)]), law.expectation()
    )


def is_long_enough(model: Network) -> bool:
    """Whether the customers who came before the longest timetable add little to the variance."""
    service = model.queues[0].service
    if model.known() is not None or (lengths := Lengths.of(service)) is None:
        return True
    older = np.interp(_LONGEST_MEMORY * service.expectation(), lengths.times, lengths.overhangs)
    return bool(model.outside[0] * older * math.expm1(saturation(model)[1]) ** 2 < _MOST_FORGOTTEN)


def step_survivals(law: Law, step: float) -> Array:
    """The chance that a clock, set in the middle of a step, runs into each later one; then 0."""
    later = np.asarray(law.log_survival(step * (np.arange(STEPS) + 0.5)))
    return np.minimum.accumulate(np.concatenate([[1.0], np.exp(later), [0.0]]))


def step_masses(law: Law, step: float) -> Array:
    """The chance that a clock ends in each step, counted from the one in which it is set."""
    return -np.diff(step_survivals(law, step))


def weights(masses: Array, logs: Array) -> Array:
    """Row k: the mass of each length times the weight of its end, over that of step k."""
    ends = np.minimum(np.add.outer(np.arange(STEPS + 1), np.arange(STEPS + 1)), STEPS)
    return masses * np.exp(np.minimum(logs[ends] - logs[:, None], 300.0))


def log_means(masses: Array, logs: Array) -> Array:
    """The log of the mean weight of a clock that is set in each step."""
    return logs + np.log(weights(masses, logs).sum(axis=1))
