"""The crowd tilt: importance sampling for one queue with many servers, or with impatience."""

import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import InputError, Law, option
from rareq_plugins.crowd_tilt import timetable
from rareq_plugins.crowd_tilt.marks import marks_of
from rareq_plugins.crowd_tilt.measure import CrowdTilt
from rareq_plugins.crowd_tilt.windows import Windows
from rareq_plugins.network import Network, Route, rough

_STRENGTHS, _PILOT_EVENTS, _PILOT_HITS = (1.0, 0.88, 1.12, 0.75, 1.3), 6e5, 30
_TRUNK_SHARE, _FEWEST_SERVERS = 0.1, 3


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
        queue = model.queues[0]
        if model.relevant != [0] or model.routing[0, 0] or queue.arrivals:
            return "it is for the first queue alone, with one stream of arrivals"
        if not isinstance(model.arrivals, Law):
            return "the arrivals have a memory"
        if rough.has_batches(model):
            return "the arrivals come in batches, and its timetable is for a steady stream"
        if model.measure in ("cycle", "response"):
            return f"it does not give measure = '{model.measure}'"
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
        is_wait = model.measure == "wait" and not timetable.aims_at_loss(model)
        if not math.isfinite(waiting) or (
            is_wait and waiting + queue.servers >= (queue.capacity or math.inf) - 1
        ):
            return "the queue would be full on the way to the event"
        lasts = timetable.saturation(model)[0] > 0.3 * rough.residual(queue.service)
        if lasts and model.hazards().heavy_tail:
            return "the service time has a heavy tail, and the event takes a long line"
        if lasts and queue.patience is None and not 0 < Route.of(model, 0).rate < 25:
            return "no tilt makes the line grow"
        return None

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [(45, self)]

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        """The plan is exact for exponential times, so it is left only for a clear gain."""
        if self.strength is not None:
            return self
        costs: dict[float, float] = {}
        for strength in _STRENGTHS:
            tally = pilot.run(CrowdTiltMethod(strength).simulation(model), _PILOT_EVENTS)
            if tally.effective_runs >= _PILOT_HITS and not costs:
                return CrowdTiltMethod(strength)
            costs[strength] = -tally.effective_runs * (1.5 if strength == 1 else 1)
        return CrowdTiltMethod(min(costs, key=costs.__getitem__))

    def simulation(self, model: Any) -> rareq.Simulation:
        plan = timetable.Timetable.of(model, 1.0 if self.strength is None else self.strength)
        pace, length = float(model.outside.sum()), plan.step * timetable.STEPS
        warm_up, state = model.settling().warm_up / pace, model.initial_state()
        count = math.ceil(6 * warm_up / length)
        marks = marks_of(model, plan)
        windows = Windows(
            warm_up,
            count,
            _TRUNK_SHARE * length,
            length,
            plan.width,
            plan.gives_up * (1 + plan.step / plan.width),
            model.measure == "stationary",
            math.log(2 * plan.width * pace * count),
            marks,
            np.zeros(state.width()),
            np.zeros((len(marks), state.width())),
            np.zeros((len(marks), 5)),
            np.zeros((len(marks), len(plan.chances))),
        )
        return rareq.Simulation(
            state, model.transition(), CrowdTilt.of(model, plan), estimator=windows
        )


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
