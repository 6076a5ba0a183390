"""The five interfaces: what a path is, how it moves, and how it is made to find a rare event.

A model writes its dynamics once, as a `State` and a `Transition`. The transition asks a
`ChangeOfMeasure` for every random draw, so importance sampling never touches the dynamics. An
`ImportanceFunction` tells splitting how near the goal is. An `Estimator` puts them together.

Subclass with `@attrs.define` and write plain Python; rareq compiles it.
"""

from __future__ import annotations

import abc
import math
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from rareq.component import Array, Component, clone, fields_of
from rareq.errors import Inapplicable
from rareq.random import Random

if TYPE_CHECKING:
    from rareq.arrivals import ArrivalProcess
    from rareq.law import Law
    from rareq.path import Path

RUNNING = 0
GOAL = 1
FAILED = 2


class State(Component, abc.ABC):
    """Everything that a path carries. The future may depend on nothing else that changes."""

    __slots__ = ()

    @abc.abstractmethod
    def status(self) -> int:
        """`GOAL` if the rare event has happened, `FAILED` if it no longer can, else `RUNNING`."""

    def copy(self) -> Self:
        """An independent copy. For use from Python; compiled code uses `save` and `restore`."""
        return clone(self)

    def width(self) -> int:
        """The length of the row that `save` fills. For use from Python."""
        return sum(np.size(value) for _, _, value in _numbers(clone(self)))

    def save(self, row: Array) -> None:
        """Write the state into a row of floats. Provided by rareq."""
        at = 0
        for _, _, value in _numbers(self):
            row[at : at + np.size(value)] = np.ravel(value)
            at += np.size(value)

    def restore(self, row: Array) -> None:
        """Become the state that `save` wrote into `row`. Provided by rareq."""
        at = 0
        for owner, name, value in _numbers(self):
            if isinstance(value, np.ndarray):
                value[...] = row[at : at + value.size].reshape(value.shape)
            else:
                setattr(owner, name, type(value)(row[at]))
            at += np.size(value)

    def _assign(self, other: Self) -> None:
        for name, value in fields_of(clone(other)):
            setattr(self, name, value)


def _numbers(state: Component) -> list[tuple[Component, str, Any]]:
    """The fields of a state that can change, in the order in which they are saved."""
    found: list[tuple[Component, str, Any]] = []
    for name, value in fields_of(state):
        if isinstance(value, Component):
            found += _numbers(value)
        elif isinstance(value, np.ndarray):
            found += [(state, name, value)] if value.flags.writeable else []
        elif isinstance(value, int | float | np.number | np.bool_):
            found.append((state, name, value))
        elif value is not None:
            raise Inapplicable(
                f"{type(state).__name__}.{name} is a {type(value).__name__}, but a state that is "
                "split or listed may hold only numbers and arrays"
            )
    return found


@attrs.define
class ChangeOfMeasure(Component):
    """Makes each random draw, and accounts for its likelihood ratio.

    Most subclasses override `tilt` alone. One that overrides `draw`, `arrive` or `choose` must add
    the log of (true density / density drawn from) to `log_ratio`, or pass that ratio to `multiply`.
    The base class tilts nothing, and so is plain Monte Carlo.
    """

    log_ratio: float = attrs.field(default=0.0, init=False, repr=False)
    _factor: float = attrs.field(default=1.0, init=False, repr=False)

    def begin(self, state: Any) -> None:
        """Called at the start of each run."""

    def observe(self, state: Any) -> None:
        """Called before each event."""

    def tilt(self, state: Any, source: int) -> float:
        """The exponential tilt t on one source of randomness, as the transition numbers them.

        A draw x gets its density multiplied by exp(t·x); a Markov move gets its rate multiplied by
        exp(t).
        """
        return 0.0

    def draw(self, state: Any, source: int, law: Law, random: Random) -> float:
        """A draw that stands for one from `law`."""
        tilt = self.tilt(state, source)
        value = law.draw(tilt, random)
        if tilt != 0.0:
            self.log_ratio += law.log_mgf(tilt) - tilt * value
        return value

    def arrive(
        self, state: Any, source: int, process: ArrivalProcess, phase: int, random: Random
    ) -> tuple[float, int]:
        """A gap and a phase that stand for a step of `process`. `tilt` does not act on them."""
        return process.step(phase, random)

    def choose(self, state: Any, rates: Any, random: Random) -> int:
        """An index that stands for one drawn in proportion to `rates`."""
        true_total = total = 0.0
        chosen, boost = 0, 1.0
        for move in range(len(rates)):
            if rates[move] > 0.0:
                tilt = self.tilt(state, move)
                factor = math.exp(tilt) if tilt != 0.0 else 1.0
                true_total += rates[move]
                total += rates[move] * factor
                if random.uniform() * total < rates[move] * factor:
                    chosen, boost = move, factor
        self.multiply(total / (true_total * boost))
        return chosen

    def multiply(self, ratio: float) -> None:
        """Multiply the likelihood ratio by `ratio`, between 1e-200 and 1e200, with no logarithm."""
        self._factor *= ratio
        if not 1e-100 < self._factor < 1e100:
            self.log_ratio += math.log(self._factor)
            self._factor = 1.0

    def log_likelihood_ratio(self) -> float:
        """The log likelihood ratio of the path so far."""
        return self.log_ratio if self._factor == 1.0 else self.log_ratio + math.log(self._factor)

    def reset(self, log_ratio: float) -> None:
        """Set the log likelihood ratio, as an estimator does when it goes back to a saved state."""
        self.log_ratio = log_ratio
        self._factor = 1.0


@attrs.define
class Identity(ChangeOfMeasure):
    """No change of measure: plain Monte Carlo, at the least cost."""

    def choose(self, state: Any, rates: Any, random: Random) -> int:
        total = 0.0
        for move in range(len(rates)):
            total += rates[move]
            if not rates[move] >= 0.0:
                self.log_ratio = math.nan  # which ends the estimate with an error
        point = random.uniform() * total
        chosen, passed = 0, 0.0
        for move in range(len(rates) - 1):
            passed += rates[move]
            chosen += passed < point
        return chosen


class Transition(Component, abc.ABC):
    """The dynamics of a model."""

    __slots__ = ()

    @abc.abstractmethod
    def step(self, state: Any, measure: ChangeOfMeasure, random: Random) -> None:
        """Move `state` one event on, with every draw from `measure`."""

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


class ImportanceFunction(Component, abc.ABC):
    """How near a state is to the goal."""

    __slots__ = ()

    @abc.abstractmethod
    def score(self, state: Any) -> float:
        """A number that grows towards the goal."""

    def summit(self) -> float | None:
        """The score of the goal, if the score is scaled as a log probability. For use from Python.

        Scaled means that a rise of 1 makes the goal about e times as likely. With None, the score
        may be on any scale, and splitting places its thresholds by a pilot.
        """
        return None


class Estimator(Component, abc.ABC):
    """Turns a path into independent, identically distributed replications."""

    __slots__ = ()

    profiled: str | None = None
    """The name of an array of counts to be summed over all runs, as the result's `profile`."""

    @abc.abstractmethod
    def replicate(self, path: Path) -> float:
        """The log of one unbiased estimate, or -inf for 0. The path stands at its start."""
