"""Whether the event may come from one service that is too rare for copies of paths to meet."""

import math
from typing import Any

import numpy as np

from rareq import Law, Notice
from rareq_plugins.arrivals import Paired
from rareq_plugins.network.layout import DEADLINES, Layout

_LOG_SEEN = math.log(1e-5)
"""A sampler meets draws of this chance many times over."""
_MILD, _NEGLIGIBLE = 1.5, math.log(0.02)
_STALL = 25.0


def _quantiles(law: Law, logs: Any) -> Any:
    """The times that a draw passes with these chances; None if the law does not tell."""
    times = law.expectation() * np.geomspace(1e-2, 1e9, 3000)
    if (survival := law.log_survival(times)) is None:
        return None
    return times[np.minimum(np.searchsorted(-survival, np.negative(logs)), len(times) - 1)]


def is_mild(law: Law) -> bool:
    """Whether its tail falls about as an exponential one does, at every depth, with no stall."""
    if not law.expectation() > 0:
        return True
    depths = _LOG_SEEN * np.array([1, 2, 4, 8])
    if (times := _quantiles(law, depths)) is None:
        return False
    is_even = (times[1:] <= _MILD * times[0] * depths[1:] / depths[0]).all()
    return bool(is_even and times[0] <= _STALL * law.expectation())


def doubts(model: Layout, log_probability: float) -> list[Notice]:
    """A warning if an unseen draw is long enough to matter, and not far rarer than the event."""
    for j in model.relevant:
        law = model.queues[j].service
        if isinstance(law, Paired) or not law.expectation() > 0:
            continue
        if log_probability + _NEGLIGIBLE >= _LOG_SEEN:
            return []
        times = _quantiles(law, [_LOG_SEEN, log_probability + _NEGLIGIBLE])
        is_own_time = model.measure in DEADLINES and model.queues[j].servers == 1
        is_own_time = is_own_time or model.measure == "response"
        is_known = times is not None and log_probability > -math.inf
        is_enough = is_known and is_own_time and times[1] > _share_of(model)
        if is_enough or not is_mild(law):
            message = (
                f"The event may come from one rare, long service at queue {model.names[j]}, which "
                "splitting cannot make likelier. So this may be too low. Use guided-splitting."
            )
            return [Notice("rare-stalls", message, distrust=True)]
    return []


def _share_of(model: Layout) -> float:
    """A draw that takes so much of the deadline is a way to the event of its own."""
    return 0.75 * (model.deadline or 0.0)
