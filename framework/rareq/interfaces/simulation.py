"""`Simulation`: one of each of the five interfaces."""

import math
from typing import Any

import attrs

from rareq.errors import InputError
from rareq.interfaces.component import Component, clone
from rareq.interfaces.estimator import Estimator
from rareq.interfaces.importance import ImportanceFunction
from rareq.interfaces.measure import ChangeOfMeasure, Identity
from rareq.interfaces.path import Path
from rareq.interfaces.random import Random
from rareq.interfaces.spans import PlainSpans
from rareq.interfaces.state import GOAL, RUNNING, State
from rareq.interfaces.steady import PlainBatch
from rareq.interfaces.transition import Transition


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


def _mutable(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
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
        is_followed = type(self.estimator) in (SinglePath, PlainBatch, PlainSpans)
        return type(self.measure) is Identity and is_followed
