"""The mean time to an event that comes too soon to have a rate: by plain paths from the start."""

import math
from typing import Any

import attrs
import numpy as np

from rareq.interfaces import Array, Component, Identity, Random, Transition, clone
from rareq.recipes.model import Model
from rareq.running.pilot import Pilot

_PATHS = 400
"""Their mean has an error of about 5%."""
_MOST_EVENTS = 30_000_000


@attrs.define
class _Passages(Component):
    """Writes to `times` when each path first earns. Those that are not reached stay NaN."""

    state: Any
    origin: Any
    dynamics: Transition
    random: Random
    times: Array
    plain: Identity = attrs.field(factory=Identity)

    def run(self) -> None:
        state, done = self.state, 0
        for _ in range(_MOST_EVENTS):
            self.dynamics.step(state, self.plain, self.random)
            if state.earned > 0.0:
                self.times[done] = state.exposure
                done += 1
                if done == len(self.times):
                    return
                state._assign(self.origin)


def log10_mean_time(model: Model, pilot: Pilot) -> float | None:
    """For a model with a horizon that starts in a usual state; None if its paths are too long."""
    state, times = model.initial_state(), np.full(_PATHS, np.nan)
    passages = _Passages(state, clone(state), model.transition(), Random(pilot.seed), times)
    mean = float(pilot.execute(passages).times.mean())
    return math.log10(mean) if mean > 0 else None
