"""`ChangeOfMeasure`: how the random draws are made."""

import math
from typing import Any

import attrs

from rareq.interfaces.component import Component
from rareq.interfaces.law import Law
from rareq.interfaces.random import Random


@attrs.define
class ChangeOfMeasure(Component):
    """Makes each random draw, and accounts for its likelihood ratio.

    Most subclasses override `tilt` alone. One that overrides `draw`, `arrive` or `choose` must add
    the log of (true density / density drawn from) to `log_ratio`, or pass that ratio to `multiply`.
    The base class tilts nothing, and so is plain Monte Carlo.
    """

    log_ratio: float = attrs.field(default=0.0, init=False, repr=False)
    _factor: float = attrs.field(default=1.0, init=False, repr=False)
    _first_source: int = attrs.field(default=0, init=False, repr=False)

    def begin(self, state: Any) -> None:
        """Called at the start of each run."""

    def observe(self, state: Any) -> None:
        """Called before each event."""

    def stream_for_step(self, random: Random) -> Any:
        """What a step gets as `random`. A stand-in can reshape the draws that bypass `draw`."""
        return random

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

    def arrive(self, state: Any, source: int, process: Any, phase: int, random: Random) -> Any:
        """What stands for a step of a source with a memory. `tilt` does not act on it."""
        return process.step(phase, random)

    def choose(self, state: Any, rates: Any, random: Random) -> int:
        """An index that stands for one drawn in proportion to `rates`."""
        true_total = total = 0.0
        chosen, boost = 0, 1.0
        for move in range(len(rates)):
            if rates[move] > 0.0:
                tilt = self.tilt(state, self._first_source + move)
                factor = math.exp(tilt) if tilt != 0.0 else 1.0
                true_total += rates[move]
                total += rates[move] * factor
                if random.uniform() * total < rates[move] * factor:
                    chosen, boost = move, factor
        self.multiply(total / (true_total * boost))
        return chosen

    def choose_among(self, state: Any, first_source: int, rates: Any, random: Random) -> int:
        """`choose`, for a transition that also draws times and so needs other numbers for these.

        `tilt` is asked about index k as the source `first_source` + k.
        """
        self._first_source = first_source
        chosen = self.choose(state, rates, random)
        self._first_source = 0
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
        for move in range(len(rates)):
            if not rates[move] >= 0.0:
                self.log_ratio = math.nan  # which ends the estimate with an error
        return random.choose(rates)
