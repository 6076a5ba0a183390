"""The crowd tilt: importance sampling for one queue with many servers, or with impatience."""

import math

import attrs
import numpy as np

import rareq
from rareq import InputError, Law, option
from rareq_plugins.methods.tilts.crowd import timetable
from rareq_plugins.methods.tilts.crowd.marks import marks_of
from rareq_plugins.methods.tilts.crowd.measure import CrowdTilt
from rareq_plugins.methods.tilts.crowd.windows import FRAME_COLUMNS, Windows
from rareq_plugins.models.network import Network, Route, approximations
from rareq_plugins.queues import features, parts
from rareq_plugins.queues.features import Supports

SUPPORTS = Supports(
    features.FIFO_QUEUES,
    features.NETWORK_KEYS,
    [parts.Abandonment, parts.Stationary, parts.Arrival, parts.Loss, parts.Wait],
)
_STRENGTHS = (1.0, 0.88, 1.12, 0.75, 1.3)
"""The powers of the planned weights that the pilot tries, the nearest to the plan first."""
_PILOT_EVENTS = 6e5
"""The events for each try. It is small, as there may be five."""
_ENOUGH_SAMPLE_SIZE = 30
"""With this effective sample size the plan itself works, and no other strength is tried."""
_CLEAR_GAIN = 1.5
"""Another strength must beat the plan's effective sample size by this factor, as pilots are noisy.
"""
_NOMINAL_SHARE = 0.1
"""The nominal path between two windows, as a share of a window. It is short, as it earns nothing.
"""
_WINDOWS_PER_WARM_UP = 6
"""A run's windows together last this many warm-ups, so that the warm-up is a small part of it."""
_FEWEST_SERVERS = 3
"""With fewer servers and no abandonment, the network tilt is the method to use."""
_LASTING_SHARE = 0.3
"""All servers busy for this share of a mean residual service means that a line must grow."""
_STEEPEST_RATE = 25
"""A decay rate above this is near the end of the search for one: the line cannot grow."""
_RANK = 45
"""The rank of this method's offer, just under the network tilt's."""
_SPARE_RANK = 22
"""Guided splitting leads if a patience is far from exponential, or services outlast the plan."""


@attrs.frozen
class CrowdTiltMethod(rareq.Method):
    """Importance sampling by a timetable, for one queue with many servers or with impatience."""

    strength: float | None = option(None, "the power of the planned weights; a pilot chooses it")

    def __attrs_post_init__(self) -> None:
        if self.strength is not None and not 0 <= self.strength <= 4:
            raise InputError(f"strength is {self.strength:g}, and must be from 0 to 4")

    def refusal(self, model: rareq.Model) -> str | None:
        if not (isinstance(model, Network) and model.behaves_as(Network)):
            return "it is for networks only, with a network's own dynamics"
        if (unhandled := SUPPORTS.refusal(model)) is not None:
            return unhandled
        if model.time_scales is not None:
            return "the time scales lie far apart, and no tilt is made for the slow ones"
        queue = model.queues[0]
        if model.relevant != [0] or model.routing[0, 0] or queue.arrivals:
            return "it is for the first queue alone, with one stream of arrivals"
        assert isinstance(model.arrivals, Law)
        if approximations.has_batches(model.arrivals):
            return "the arrivals come in batches, and its timetable is for a steady stream"
        if queue.servers < _FEWEST_SERVERS and queue.patience is None:
            return f"it is for a queue with patience, or with {_FEWEST_SERVERS} servers or more"
        for law in filter(None, (model.arrivals, queue.service, queue.patience)):
            if not law.expectation() > 0 or law.tilted(0.0).log_survival(np.zeros(1)) is None:
                return "a time is always 0, or its law does not give its log_survival"
        if model.loads[0] >= 1 and queue.patience is None:
            return "the queue is overloaded"
        if model.known() is not None:
            return None
        waiting = timetable.target(model) - queue.servers
        is_wait = model.metric.times_one_queue and not timetable.aims_at_loss(model)
        if not math.isfinite(waiting) or (
            is_wait and waiting + queue.servers >= (queue.capacity or math.inf) - 1
        ):
            return "the queue would be full on the way to the event"
        lasts = timetable.saturation(model)[0] > _LASTING_SHARE * approximations.residual(
            queue.service
        )
        if lasts and model.hazards().heavy_tail:
            return "the service time has a heavy tail, and the event takes a long line"
        if lasts and queue.patience is None and not 0 < Route.of(model, 0).rate < _STEEPEST_RATE:
            return "no tilt makes the line grow"
        return None

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        assert isinstance(model, Network)
        patience = model.queues[0].patience
        fits = (patience is None or _is_about_exponential(patience)) and timetable.is_long_enough(
            model
        )
        return [(_RANK if fits or model.hazards().hidden_work else _SPARE_RANK, self)]

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        """The plan is exact for exponential times, so it is left only for a clear gain."""
        if self.strength is not None:
            return self
        costs: dict[float, float] = {}
        for strength in _STRENGTHS:
            tally = pilot.run(CrowdTiltMethod(strength).simulation(model), _PILOT_EVENTS)
            if tally.effective_runs >= _ENOUGH_SAMPLE_SIZE and not costs:
                return CrowdTiltMethod(strength)
            costs[strength] = -tally.effective_runs * (_CLEAR_GAIN if strength == 1 else 1)
        return CrowdTiltMethod(min(costs, key=costs.__getitem__))

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        assert isinstance(model, Network)
        plan = timetable.Timetable.of(model, 1.0 if self.strength is None else self.strength)
        pace, length = float(model.outside.sum()), plan.step * timetable.STEPS
        warm_up, state = model.settling().warm_up / pace, model.initial_state()
        count = math.ceil(_WINDOWS_PER_WARM_UP * warm_up / length)
        marks = marks_of(model, plan)
        windows = Windows(
            warm_up,
            count,
            _NOMINAL_SHARE * length,
            length,
            plan.width,
            plan.gives_up * (1 + plan.step / plan.width),
            model.metric.is_time_average,
            math.log(2 * plan.width * pace * count),
            marks,
            np.zeros(state.width()),
            np.zeros((len(marks), state.width())),
            np.zeros((len(marks), FRAME_COLUMNS)),
            np.zeros((len(marks), len(plan.chances))),
        )
        return rareq.Simulation(
            state, model.transition(), CrowdTilt.of(model, plan), estimator=windows
        )


def _is_about_exponential(law: Law) -> bool:
    """Whether its cumulative hazard is within a factor of 2 of that law's, early and late."""
    times = np.array([0.05, 1.0, 3.0])
    hazards = -np.asarray(law.log_survival(times * law.expectation()))
    return bool(((hazards > times / 2) & (hazards < 2 * times)).all())


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    service = {"law": "exponential", "rate": 1}
    examples = [
        {
            "model": "network",
            "level": 12,
            "measure": "loss",
            "arrivals": {"law": "exponential", "rate": 4},
            "queues": [{"service": service, "servers": 9, "patience": service}],
        }
    ]
    return [rareq.Entry("crowd-tilt", CrowdTiltMethod, "rareq's manual, Network tilts", examples)]
