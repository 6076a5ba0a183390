"""Where a search for a system's size begins. Theory knows it too roughly, so plain paths tell."""

import contextlib
import functools
import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, Component, Identity, InputError, Random, Variable
from rareq_plugins.models.network import galloping

_EVENTS = 1_500_000
"""Of one plain path, of which the first tenth is a warm-up."""
_LOG_SEEN = math.log(2e-4)
"""Such a path shows a share down to about this."""
_LOG_COMMON = math.log(5e-3)
"""The slope is taken from here down to that."""
_CURVING = 0.85
"""The search begins a little short of where the line leads, as estimates beyond it are slower."""
_MOST_SPARE = 16
"""A path that outgrows so many times its records is taken to be overloaded."""
_FINEST = 0.01
"""Values that differ by less than this share take one path."""


@attrs.define
class _Plain(Component):
    """Writes what one plain path earns for each unit of exposure to `share`."""

    state: Any
    dynamics: rareq.Transition
    random: Random
    share: Array
    measure: Identity = attrs.field(factory=Identity)

    def run(self) -> None:
        state = self.state
        for event in range(_EVENTS):
            if event == _EVENTS // 10:
                state.earned, state.exposure = 0.0, 0.0
            self.dynamics.step(state, self.measure, self.random)
        self.share[0] = state.earned / max(state.exposure, 1e-300)


def log_share_of(model: Any) -> float:
    """What one plain path shows. One that outgrows its records gets more."""
    while True:
        plain = _Plain(model.initial_state(), model.transition(), Random(1), np.zeros(1))
        try:
            return math.log(max(rareq.Pilot().execute(plain).share[0], 1e-300))
        except rareq.Outgrown:
            if model.spare >= _MOST_SPARE or (model := model.enlarged()) is None:
                raise


def start_of(variable: Variable, log_target: float) -> float:
    """The value at which the log of the share would meet the target, if it fell on in a line."""
    guess = galloping.number_of_guess(variable)
    grain = max(int(_FINEST / variable.step if variable.is_headroom else _FINEST * guess), 1)

    @functools.cache
    def log_share(coarse: int) -> float:
        with contextlib.suppress(InputError, rareq.Outgrown):
            return log_share_of(variable.at(variable.value(coarse * grain)))
        return 0.0

    def first_under(log_bound: float, start: int) -> int:
        count = max(variable.count // grain, 1)
        return galloping.first_number(lambda own: log_share(own) <= log_bound, count, start)

    far = first_under(max(log_target, _LOG_SEEN), guess // grain)
    near = first_under(_LOG_COMMON, far)
    beyond = (far - near) * max(_LOG_SEEN - log_target, 0.0) / (_LOG_COMMON - _LOG_SEEN)
    return variable.value(min(round((far + _CURVING * beyond) * grain), variable.count))
