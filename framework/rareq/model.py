"""A model: the dynamics, the rare event, and what theory knows about the two."""

from __future__ import annotations

import abc
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from rareq.errors import Inapplicable, InputError, Notice
from rareq.interfaces import ImportanceFunction, MarkovTransition, State, Transition
from rareq.path import Simulation

if TYPE_CHECKING:
    from rareq.running.pilot import Pilot

MAX_LEVEL = 1_000_000


@attrs.frozen
class Solution:
    """An answer that took no sampling: the natural log of the probability."""

    log_probability: float
    notices: tuple[Notice, ...] = ()
    figures: dict[str, Any] = attrs.field(factory=dict)


@attrs.frozen
class MarkovForm:
    """A model as a finite Markov chain, with its number of running states where that is known."""

    state: State
    transition: MarkovTransition
    states: int | None = None


@attrs.frozen
class Analysis:
    """What theory says of a model: `figures` for programs, `lines` for people."""

    figures: dict[str, Any]
    lines: list[str]

    def __str__(self) -> str:
        return "\n".join(self.lines)


@attrs.frozen
class Reading:
    """One way to read a model's data, with a bound on the log of its probability."""

    name: str
    model: Model
    log_ceiling: float = 0.0


def _check_level(_: object, __: object, level: int) -> None:
    if isinstance(level, bool) or not isinstance(level, int | np.integer):
        raise InputError(f"level must be a whole number, not {level!r}")
    if not 1 <= level <= MAX_LEVEL:
        raise InputError(f"level is {level}, and must be from 1 to {MAX_LEVEL:,}")


@attrs.frozen
class Model(abc.ABC):
    """The base of all models. A subclass's attrs fields are the keys of its model file.

    Only `initial_state` and `transition` are required. Each further method unlocks something.
    """

    level: int = attrs.field(validator=_check_level, metadata={"help": "the size of the event"})

    @abc.abstractmethod
    def initial_state(self) -> State:
        """The state in which every run starts."""

    @abc.abstractmethod
    def transition(self) -> Transition:
        """The dynamics."""

    def importance_functions(self) -> dict[str, ImportanceFunction]:
        """Scores by name, the default first. One is enough to unlock splitting.

        Raise `Inapplicable` to say why the model should not be split.
        """
        return {}

    def markov_forms(self) -> Iterator[MarkovForm]:
        """The model as a finite chain, which unlocks `exact`; raise `Inapplicable` if it is none.

        An infinite chain yields ever larger truncations, until two give the same answer.
        """
        transition = self.transition()
        if not isinstance(transition, MarkovTransition):
            raise Inapplicable("the model is not a Markov chain that lists its moves")
        yield MarkovForm(self.initial_state(), transition)

    def simulation(self, **parts: Any) -> Simulation:
        """The model under a given `measure`, `importance` or `estimator`."""
        return Simulation(self.initial_state(), self.transition(), **parts)

    def at_level(self, level: int) -> Self:
        """The same model with another level."""
        return attrs.evolve(self, level=level)

    def miniature(self, level: int) -> Self:
        """A like problem at a low level, for the cross-check. Scale a large start down here."""
        return self.at_level(level)

    def describe(self) -> list[str]:
        """The model in words, a line at a time."""
        return [repr(self)]

    def question(self) -> str:
        """What is estimated, in words."""
        return f"Chance of reaching level {self.level}"

    def notices(self) -> list[Notice]:
        """Warnings about the model itself, for every result."""
        return []

    def doubts(self, log_probability: float) -> list[Notice]:
        """Warnings that theory raises about this estimate, unless plain Monte Carlo made it."""
        return []

    def known(self) -> Solution | None:
        """The answer, where it is plain without any method."""
        return None

    def decay_rate(self) -> float | None:
        """γ, where the probability falls as exp(-γ·level); 0 if it does not fall that fast."""
        return None

    def rough_level(self, log_probability: float) -> float | None:
        """About the level that has this probability, by theory alone; inf if none has."""
        rate = self.decay_rate()
        return None if rate is None else -log_probability / rate if rate > 0 else math.inf

    def analyze(self) -> Analysis:
        """The report of `rareq analyze`."""
        rate = self.decay_rate()
        line = "The model gives no decay rate." if rate is None else f"Decay rate: {rate:.6g}"
        return Analysis({"decay_rate": rate}, [line])

    def denominator(self) -> Simulation | None:
        """A simulation whose mean divides the estimate, as a cycle's length does for a share."""
        return None

    def figures(self, log_probability: float, pilot: Pilot) -> dict[str, Any]:
        """Further named numbers that follow from an estimate."""
        return {}

    def data_figures(self) -> dict[str, Any]:
        """Figures that need no estimate. Of one that is a dict, the entry `text` is printed."""
        return {}

    def data_readings(self) -> Sequence[Reading]:
        """The models that the data leave open, if several. The likeliest of them is estimated."""
        return ()

    def resample(self, generator: np.random.Generator) -> Self | None:
        """The model on one bootstrap resample of its measured data; None if it has none."""
        return None

    def draw(self, axes: Any, seed: int) -> None:
        """Draw the picture of `rareq analyze --plot` on matplotlib axes."""
        raise InputError("this model has no picture of its own; use `rareq estimate --plot`")
