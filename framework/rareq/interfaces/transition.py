"""`Transition`: how a state moves."""

import abc
from typing import Any

from rareq.interfaces.component import Component
from rareq.interfaces.measure import ChangeOfMeasure
from rareq.interfaces.path import Path
from rareq.interfaces.random import Random


class Transition(Component, abc.ABC):
    """The dynamics of a model."""

    __slots__ = ()

    @abc.abstractmethod
    def step(self, state: Any, measure: ChangeOfMeasure, random: Random) -> None:
        """Move `state` one event on, with every draw from `measure`."""

    def events_in_step(self) -> int:
        """More than 1 if a step plays several, so that a pilot takes fewer. For use from Python."""
        return 1

    def log_payoff(self, path: Path) -> float:
        """The log of what a path that has reached the goal is worth; 0 for a probability.

        It may simulate further from `path.state`, calling `path.count_event` for each event.
        """
        return 0.0


class MarkovTransition(Transition):
    """The dynamics of a Markov chain that can list its moves, which lets it be solved exactly."""

    __slots__ = ()

    @abc.abstractmethod
    def rates(self, state: Any) -> Any:
        """The rate of each move, as a tuple of floats or an array, of one length in all states."""

    @abc.abstractmethod
    def move(self, state: Any, move: int) -> None:
        """Make the move with this index."""

    def step(self, state: Any, measure: ChangeOfMeasure, random: Random) -> None:
        self.move(state, measure.choose(state, self.rates(state), random))
