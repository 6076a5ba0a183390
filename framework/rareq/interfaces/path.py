"""`Path`: what an estimator steps, saves and restores."""

from typing import Any

import attrs
import numpy as np

from rareq.interfaces.component import Array, Component, constant
from rareq.interfaces.importance import ImportanceFunction
from rareq.interfaces.measure import ChangeOfMeasure
from rareq.interfaces.random import Random
from rareq.interfaces.state import State

POLL_EVENTS = 1024


class Stopped(Exception):
    """Unwinds a kernel when its time or its events have run out."""


def read_flag(flag: Array) -> int:
    """`flag[0]`, which another thread may set. Compiled, it is a load that is never hoisted."""
    return int(flag[0])


@attrs.define
class Path(Component):
    """One path of a model under a change of measure. `Simulation.path` makes one to step."""

    state: Any
    transition: Any
    measure: ChangeOfMeasure
    importance: ImportanceFunction
    random: Random
    _start: State
    _stop: Array = attrs.field(factory=lambda: constant([0], np.int64))
    events: int = 0
    """The events so far, earlier runs of the batch included."""
    _event_limit: int = 2**62
    _abandoned: int = 0
    _spent: Array = attrs.field(factory=lambda: np.zeros(1, np.int64))

    def restart(self) -> None:
        """Go back to the start, with a likelihood ratio of 1."""
        self.state._assign(self._start)
        self.measure.reset(0.0)
        self.measure.begin(self.state)

    def step(self) -> int:
        """Move one event on, and return the new status."""
        self.count_event()
        self.measure.observe(self.state)
        self.transition.step(self.state, self.measure, self.measure.stream_for_step(self.random))
        return self.state.status()

    def count_event(self) -> None:
        """Count one event. Time limits and Ctrl-C act here, even inside a run that never ends."""
        self.events += 1
        if self.events & (POLL_EVENTS - 1) == 0:
            self._spent[0] = self.events
            if self.events >= self._event_limit or read_flag(self._stop):
                raise Stopped

    def score(self) -> float:
        """The importance function at the present state."""
        return self.importance.score(self.state)

    def log_weight(self) -> float:
        """The log of likelihood ratio times payoff. Call it once, at the goal."""
        return self.measure.log_likelihood_ratio() + self.transition.log_payoff(self)

    def abandon(self) -> None:
        """Record that this run was given up before its end, which makes the result untrusted."""
        self._abandoned += 1

    def __repr__(self) -> str:
        status = ("running", "goal", "failed")[self.state.status()]
        ratio = self.measure.log_likelihood_ratio()
        return f"event {self.events}: {self.state!r}, log ratio {ratio:.4g}, {status}"
