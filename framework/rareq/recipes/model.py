"""A model: the dynamics and the rare event."""

import abc
from typing import Any, Self

import attrs
import numpy as np

from rareq.errors import InputError
from rareq.interfaces import Simulation, State, Transition
from rareq.recipes.abilities import Cautious, Described, Measured, Scored, Solvable, Theoretical

MAX_LEVEL = 1_000_000


def _check_level(_: object, __: object, level: int) -> None:
    if isinstance(level, bool) or not isinstance(level, int | np.integer):
        raise InputError(f"level must be a whole number, not {level!r}")
    if not 1 <= level <= MAX_LEVEL:
        raise InputError(f"level is {level}, and must be from 1 to {MAX_LEVEL:,}")


@attrs.frozen
class Model(Scored, Solvable, Theoretical, Cautious, Measured, Described, abc.ABC):
    """The base of all models. A subclass's attrs fields are the keys of its model file.

    Only `initial_state` and `transition` are required. Each base class is an optional ability.
    """

    level: int = attrs.field(validator=_check_level, metadata={"help": "the size of the event"})

    @abc.abstractmethod
    def initial_state(self) -> State:
        """The state in which every run starts."""

    @abc.abstractmethod
    def transition(self) -> Transition:
        """The dynamics."""

    def simulation(self, **parts: Any) -> Simulation:
        """The model under a given `measure`, `importance` or `estimator`."""
        return Simulation(self.initial_state(), self.transition(), **parts)

    def denominator(self) -> Simulation | None:
        """A simulation whose mean divides the estimate, as a cycle's length does for a share."""
        return None

    def at_level(self, level: int) -> Self:
        """The same model with another level."""
        return attrs.evolve(self, level=level)

    def miniature(self, level: int) -> Self:
        """A like problem at a low level, for the cross-check. Scale a large start down here."""
        return self.at_level(level)
