"""A model: the dynamics and the rare event."""

import abc
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

import attrs
import numpy as np

from rareq import abilities
from rareq.abilities.sizable import MAX_LEVEL
from rareq.errors import Inapplicable, InputError, Outgrown
from rareq.interfaces import Simulation, State, Transition
from rareq.interfaces.steady import Settling, SteadyState
from rareq.recipes import inheritance
from rareq.recipes.settling import in_batches, settling_of
from rareq.recipes.spanning import in_spans

T = TypeVar("T")


def _check_level(_: object, __: object, level: int) -> None:
    if isinstance(level, bool) or not isinstance(level, int | np.integer):
        raise InputError(f"level must be a whole number, not {level!r}")
    if not 1 <= level <= MAX_LEVEL:
        raise InputError(f"level is {level}, and must be from 1 to {MAX_LEVEL:,}")


if TYPE_CHECKING:

    class _Askable(
        abilities.Scored,
        abilities.Solvable,
        abilities.Theoretical,
        abilities.Sizable,
        abilities.Cautious,
        abilities.Measured,
        abilities.Described,
        abilities.Reducible,
        abilities.Growable,
        abilities.Sourced,
        abilities.Timed,
        abc.ABC,
    ):
        """Tells a type checker what `__getattr__` answers."""

else:

    class _Askable(abc.ABC):  # noqa: B024
        """Answers for an ability that the model lacks with that ability's default."""

        __slots__ = ()

        def __getattr__(self, name: str) -> Any:
            if name not in abilities.OWNERS:
                return object.__getattribute__(self, name)  # raises the error that led here
            return abilities.default_of(name).__get__(self, type(self))


@attrs.frozen
class Model(_Askable):
    """The base of all models. A subclass's attrs fields are the keys of its model file.

    Only `initial_state` and `transition` are required. All else is an optional ability, such as
    `Scored`, which a model gains by defining one of its methods. A subclass that changes a model's
    dynamics does not inherit that model's formulas and theory.
    """

    level: int = attrs.field(validator=_check_level, metadata={"help": "the size of the event"})

    def __init_subclass__(cls, **keys: object) -> None:
        abc.ABC.__init_subclass__(**keys)
        abilities.adopt(cls)
        inheritance.let_theory_lapse(cls, Model)

    @classmethod
    def takes_level(cls, keys: Mapping[str, Any]) -> bool:
        """Whether a model file with these other keys must give a level."""
        return True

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

    def simulation(self, **parts: Any) -> Simulation:
        """The model under a given `measure`, `importance` or `estimator`."""
        simulation = Simulation(self.initial_state(), self.transition(), **parts)
        known, frame = self.settling(), self.time_frame()
        if frame.is_steady:
            return simulation if known is None else in_batches(simulation, known)
        if known is None:
            raise InputError(f"{type(self).__name__} has a time_frame, so it needs a SteadyState")
        return in_spans(simulation, known, frame)

    def settling(self) -> Settling | None:
        """For a `SteadyState`, its `usual` height and its `warm_up`, as plain paths show them."""
        state = self.initial_state()
        if not isinstance(state, SteadyState):
            return None
        return settling_of(state, self.transition(), self.time_frame())

    def denominator(self) -> Simulation | None:
        """A simulation whose mean divides the estimate, as a cycle's length does for a share."""
        return None

    def at_level(self, level: int) -> Self:
        """The same model with another level."""
        return attrs.evolve(self, level=level)


@attrs.frozen
class ModelWithoutLevel(Model):
    """The base of a model whose event has no size to vary. Its `level` is None, and is no key."""

    level: Any = attrs.field(default=None, init=False, repr=False)

    @classmethod
    def takes_level(cls, keys: Mapping[str, Any]) -> bool:
        return False

    def at_level(self, level: int) -> Self:
        raise InputError(f"{type(self).__name__} has no level, so give none")


def with_room(model: Model, work: Callable[[Model], T]) -> T:
    """`work(model)`, begun again on an enlarged model for as long as a path outgrows its state."""
    while True:
        try:
            return work(model)
        except Outgrown as error:
            if (larger := model.enlarged()) is None:
                raise Inapplicable(str(error)) from None
            model = larger
