"""The mean time to a retry storm against the traffic, for a report."""

import contextlib
import math
from typing import Any

import numpy as np

import rareq
from rareq import InputError

_POINTS = 5
_HIGHEST_LOAD = 0.9
"""The traffic rises from the model's own until a queue has this load, or by half."""
_BEYOND_RETURN = 2.5
"""A storm has begun once the line takes so many timeouts to work off."""
_LONG_HORIZON = 1e12
"""In mean gaps. It only has to be long, as its length costs no time."""


def sweeps(model: Any) -> list[rareq.Sweep]:
    """One sweep if the system can collapse or asks when it does, and else none."""
    client = model.client
    if client is None or not client.most_retries or model.ring is not None:
        return []
    asked = model if model.metric.has_horizon else _until_storm(model)
    if asked is None:
        return []
    asked = asked.changed(horizon=_LONG_HORIZON / float(model.outside.sum()), start=None)
    most = max(min(_HIGHEST_LOAD / max(model.loads), 1.5), 1.1)
    points = []
    for traffic in (model.traffic * np.linspace(1, most, _POINTS)).tolist():
        with contextlib.suppress(InputError):
            points.append((traffic, asked.at_traffic(traffic)))
    caption = (
        f"The mean time from empty until {asked.level:,} are present. A point is "
        "left out where it took too long to find."
    )
    return [rareq.Sweep("The mean time to collapse", caption, "traffic", points)]


def _until_storm(model: Any) -> Any:
    """The question of when a storm has begun; None if the system does not collapse."""
    if (collapse := model.verdict.figures.get("collapse")) is None:
        return None
    j, timeout = model.names.index(collapse["queue"]), model.client.timeout
    pace = model.queues[j].mean_servers / model.held[j]
    line = _BEYOND_RETURN * pace * timeout.expectation() if timeout else math.inf
    level = min(model.usual_count(j)[0] + line, model.room(j), model.most_callers(j), 1e5)
    question = {"measure": "within", "horizon": 1.0, "level": max(math.floor(level), 1)}
    return model.changed(**question, watch=j + 1, deadline=None, count_lost=True, watch_class=None)
