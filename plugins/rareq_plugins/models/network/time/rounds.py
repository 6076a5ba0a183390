"""How long a backlog lasts from round to round, by a plain path.

Theory knows the loads only roughly where servers wait for calls, clients retry, or a part is a
user's. A callee's break, say, blocks its callers, and may overload them although no mean load does.
"""

import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, Component, Identity, Random

_EVENTS = 1.5e6
"""Those of the path, if they hold the fewest rounds."""
_FEWEST_ROUNDS = 12
_MOST_EVENTS = 3e7
"""A path that would need more is not played."""
_MOST_COUNTS = 2048
_ROOM = 20_000
"""The path has so many records, or 16 times the model's. It grows without end if it fills half."""
_FEWEST_FOR_MEMORY = 100
"""Fewer counts have too noisy a correlation."""
_FADED = 1 / math.e
"""The correlation that is left after one relaxation time."""
_LEAST_RISE = 20
"""A count that rises by less, from the first quarter of the path to the last, has not grown."""


@attrs.define
class _Counting(Component):
    """Writes the customers to `counts`, each time the `spacing` has passed."""

    state: Any
    dynamics: rareq.Transition
    random: Random
    spacing: float
    counts: Array
    measure: Identity = attrs.field(factory=Identity)

    def run(self) -> None:
        state = self.state
        for at in range(len(self.counts)):
            while state.now() < (at + 1) * self.spacing:
                self.dynamics.step(state, self.measure, self.random)
                if 2 * state.total > len(state.since):
                    return
            self.counts[at] = state.total


def relaxation_time(model: Any) -> float:
    """0 if one round leaves nothing to the next, or no path is needed; inf if the backlog grows."""
    has_retries = model.client is not None and model.client.most_retries > 0
    events = 2 * float(model.inflows.sum()) * model.calendar.round
    if not (model.calls.any() or has_retries or model.has_own_parts):
        return 0.0
    if _FEWEST_ROUNDS * events > _MOST_EVENTS:
        return 0.0
    rounds = max(int(_EVENTS / events), _FEWEST_ROUNDS)
    stride = math.ceil(rounds / _MOST_COUNTS)
    roomy, spacing = (
        model.with_records(max(_ROOM, 16 * model.records)),
        stride * model.calendar.round,
    )
    unseen = np.full(rounds // stride, math.inf)
    path = _Counting(roomy.initial_state(), roomy.transition(), Random(1), spacing, unseen)
    try:
        counts = rareq.Pilot().execute(path).counts
    except rareq.Outgrown:
        return math.inf
    return math.inf if _grows(counts) else spacing * _lags_to_fade(counts)


def _grows(counts: Array) -> bool:
    if counts[-1] == math.inf:
        return True
    means = np.array([part.mean() for part in np.array_split(counts, 4)])
    return bool((np.diff(means) > 0).all() and means[-1] > 3 * means[0] + _LEAST_RISE)


def _lags_to_fade(counts: Array) -> int:
    """The lags over which the counts stay correlated."""
    if len(counts) < _FEWEST_FOR_MEMORY:
        return 0
    centred = counts - counts.mean()
    covariances = np.correlate(centred, centred, "full")[len(counts) - 1 :]
    return max(int(np.argmax(covariances <= _FADED * covariances[0])) - 1, 0)
