"""A model: the dynamics and the rare event."""

import abc
import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

import attrs
import numpy as np

from rareq.errors import Inapplicable, InputError, Outgrown
from rareq.interfaces import Simulation, State, Transition
from rareq.interfaces.steady import Settling, SteadyState
from rareq.recipes import inheritance
from rareq.recipes.abilities import (
    MAX_LEVEL,
    Cautious,
    Described,
    Measured,
    Scored,
    Sizable,
    Solvable,
    Theoretical,
)
from rareq.recipes.settling import in_batches, settling_of

T = TypeVar("T")


def _check_level(_: object, __: object, level: int) -> None:
    if isinstance(level, bool) or not isinstance(level, int | np.integer):
        raise InputError(f"level must be a whole number, not {level!r}")
    if not 1 <= level <= MAX_LEVEL:
        raise InputError(f"level is {level}, and must be from 1 to {MAX_LEVEL:,}")


@attrs.frozen
class Model(Scored, Solvable, Theoretical, Sizable, Cautious, Measured, Described, abc.ABC):
    """The base of all models. A subclass's attrs fields are the keys of its model file.

    Only `initial_state` and `transition` are required. Each base class is an optional ability. A
    subclass that changes a model's dynamics does not inherit that model's formulas and theory.
    """

    level: int = attrs.field(validator=_check_level, metadata={"help": "the size of the event"})

    def __init_subclass__(cls, **keys: Any) -> None:
        abc.ABC.__init_subclass__(**keys)
        inheritance.let_theory_lapse(cls, Model)

    @abc.abstractmethod
    def initial_state(self) -> State:
        """The state in which every run starts."""

    @abc.abstractmethod
    def transition(self) -> Transition:
        """The dynamics."""

    def behaves_as(self, kind: type["Model"]) -> bool:
        """Whether it is a `kind` with that class's own dynamics.

        A method that is made for one kind of model asks this, where it might ask `isinstance`.
        """
        return isinstance(self, kind) and not inheritance.changes_dynamics(type(self), kind)

    def enlarged(self) -> Self | None:
        """The model with more room in its state, after a step raised `Outgrown`; None if none."""
        return None

    def simulation(self, **parts: Any) -> Simulation:
        """The model under a given `measure`, `importance` or `estimator`."""
        simulation = Simulation(self.initial_state(), self.transition(), **parts)
        return simulation if (known := self.settling()) is None else in_batches(simulation, known)

    def settling(self) -> Settling | None:
        """For a `SteadyState`, its `usual` height and its `warm_up`, as plain paths show them."""
        state = self.initial_state()
        return settling_of(state, self.transition()) if isinstance(state, SteadyState) else None

    def equivalents(self) -> list["Model"]:
        """Models with the same answer, the handiest first. A method gets the first it takes."""
        return [self]

    def denominator(self) -> Simulation | None:
        """A simulation whose mean divides the estimate, as a cycle's length does for a share."""
        return None

    def at_level(self, level: int) -> Self:
        """The same model with another level."""
        return attrs.evolve(self, level=level)

    def miniature(self, level: int) -> Self:
        """A like problem at a low level, for the cross-check. Scale a large start down here."""
        return self.at_level(level)

    def miniatures(self) -> Iterator["Model"]:
        """Ever rarer like problems, for the cross-check: by default, at rising levels."""
        level = 2
        while level <= self.level:
            with contextlib.suppress(InputError):
                yield self.miniature(level)
            level += 1 + level // 3


def with_room(model: Model, work: Callable[[Model], T]) -> T:
    """`work(model)`, begun again on an enlarged model for as long as a path outgrows its state."""
    while True:
        try:
            return work(model)
        except Outgrown as error:
            if (larger := model.enlarged()) is None:
                raise Inapplicable(str(error)) from None
            model = larger
