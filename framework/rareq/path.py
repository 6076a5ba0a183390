"""A simulation is one of each of the five interfaces; a path is what its estimator drives."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from rareq.component import Array, Component, clone, constant
from rareq.errors import InputError
from rareq.interfaces import (
    GOAL,
    RUNNING,
    ChangeOfMeasure,
    Estimator,
    Identity,
    ImportanceFunction,
    State,
    Transition,
)
from rareq.random import Random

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
    transition: Transition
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
        self.transition.step(self.state, self.measure, self.random)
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


@attrs.define
class SinglePath(Estimator):
    """Follows one path to its end: plain Monte Carlo, or importance sampling."""

    def replicate(self, path: Path) -> float:
        status = path.state.status()
        while status == RUNNING:
            status = path.step()
        return path.log_weight() if status == GOAL else -math.inf


@attrs.define
class _Flat(ImportanceFunction):
    def score(self, state: Any) -> float:
        return 0.0


def _mutable(_: object, field: attrs.Attribute[Any], value: object) -> None:
    if type(value).__setattr__.__name__ == "_frozen_setattrs":
        raise InputError(
            f"{type(value).__name__} is frozen, but a {field.name} changes along a path: "
            "use @attrs.define"
        )


@attrs.frozen
class Simulation:
    """A starting state and what acts on it. With the defaults it is plain Monte Carlo."""

    state: State = attrs.field(validator=_mutable)
    transition: Transition
    measure: ChangeOfMeasure = attrs.field(factory=Identity, validator=_mutable)
    importance: ImportanceFunction = attrs.field(factory=_Flat)
    estimator: Estimator = attrs.field(factory=SinglePath)

    def path(self, seed: int = 1) -> Path:
        """A path at its start, to be stepped and printed from Python."""
        path = clone(self._unstarted(Random(seed)))
        path.restart()
        return path

    def parts(self) -> tuple[Component, ...]:
        """The five components."""
        return self.state, self.transition, self.measure, self.importance, self.estimator

    def _unstarted(self, random: Random) -> Path:
        return Path(self.state, self.transition, self.measure, self.importance, random, self.state)

    @property
    def is_plain(self) -> bool:
        """Whether this is plain Monte Carlo."""
        return type(self.measure) is Identity and type(self.estimator) is SinglePath
