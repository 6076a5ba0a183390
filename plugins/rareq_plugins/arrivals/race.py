"""Where data can be read as several models, finds the one under which the event is likeliest.

The readings race in rounds of pilot runs. One drops out when it is clearly behind the leader, or
when theory puts it there. None of these runs enters the estimate, so the choice adds no bias to it.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import attrs

from rareq import Inapplicable, Method, Model, Notice, Pilot, Simulation, Solver, Tally

_LEAST_HITS, _FAST_RANK, _ROUGH_EFFORT = 50, 30, 0.2
_FIRST_EVENTS, _GROWTH, _SURE_ROUNDS, _ROUNDS = 2e5, 3, 5, 6
_SCOUTED_EVENTS, _SCOUTED_ROUNDS = 2e6, 8
_ERRORS, _PRECISE = 4.0, 0.03
_HARMLESS = math.log(2)


@attrs.frozen
class Reading:
    """One way to read a model's data, with a bound on the log of its probability."""

    name: str
    model: Model
    log_ceiling: float = 0.0


@runtime_checkable
class Scouting(Protocol):
    """A method whose pilot goes ever deeper, and so can tell early that a reading is far behind."""

    def scout(self, model: Model, pilot: Pilot, log_floor: float) -> tuple[float, float]:
        """Bounds on the log of the probability. It may stop once they lie under `log_floor`."""


class _Runner:
    """One reading's runs so far."""

    def __init__(self, reading: Reading, pilot: Pilot, methods: list[Method]) -> None:
        self.ceiling = reading.log_ceiling
        self._model, self._pilot = reading.model, pilot
        rank, self._method = _best_sampler(reading.model, methods)
        self.is_slow = 0 < rank < _FAST_RANK
        self._simulations: tuple[Simulation, Simulation | None] | None = None
        self._tally, self._divisor = Tally(), Tally()
        self.is_scouting = isinstance(self._method, Scouting)
        self._floor = -math.inf
        formula = reading.model.closed_form() if self.is_scouting else None
        self._solved = None if formula is None else formula.log_probability

    def scout(self, log_floor: float) -> None:
        """Narrow the bounds before any run, if the method can."""
        if isinstance(self._method, Scouting) and self._solved is None:
            self._floor, self.ceiling = self._method.scout(self._model, self._pilot, log_floor)

    def run(self, events: float) -> None:
        if not self._pilot.seconds_left():
            return
        if self._simulations is None:
            method = self._method.tuned(self._model, self._pilot)
            self._simulations = method.simulation(self._model), method.denominator(self._model)
        simulation, denominator = self._simulations
        self._tally += self._pilot.run(simulation, events)
        if denominator is not None:
            self._divisor += self._pilot.run(denominator, events / 4)

    @property
    def error(self) -> float:
        """The relative error; inf while there are too few hits to tell."""
        if self._solved is not None:
            return 0.0
        if self._tally.hits < _LEAST_HITS or (self._divided and not self._divisor.hits):
            return math.inf
        return math.hypot(
            self._tally.relative_error, self._divided and self._divisor.relative_error
        )

    @property
    def _divided(self) -> bool:
        return self._simulations is not None and self._simulations[1] is not None

    @property
    def log_mean(self) -> float:
        if self._solved is not None:
            return self._solved
        if self.is_scouting and self.error == math.inf:
            return (self._floor + self.ceiling) / 2
        if self._divided:
            return (
                self._tally.log_mean - self._divisor.log_mean if self._divisor.hits else -math.inf
            )
        return self._tally.log_mean

    @property
    def low(self) -> float:
        return self.log_mean - _ERRORS * self.error if self.error < math.inf else self._floor

    @property
    def high(self) -> float:
        if self.error < math.inf:
            return min(self.log_mean + _ERRORS * self.error, max(self.ceiling, self.log_mean))
        return self.ceiling

    def is_seen_less_than(self, leader: "_Runner") -> bool:
        """Whether plain runs, which miss no path, found far fewer hits here than for `leader`."""
        plain = self._simulations is not None and self._simulations[0].is_plain
        few = self._tally.hits < _LEAST_HITS <= self._tally.runs
        return plain and few and self.log_mean + math.log(_LEAST_HITS) < leader.low


def _best_sampler(model: Model, methods: list[Method]) -> tuple[float, Method]:
    fitting = [method for method in methods if method.refusal(model) is None]
    offers = [offer for method in fitting for offer in method.offers(model)]
    samplers = [offer for offer in offers if not isinstance(offer[1], Solver)]
    if not samplers:
        raise Inapplicable("no installed method can compare the readings of the model's data")
    return max(samplers, key=lambda offer: offer[0])


def likeliest(
    readings: Sequence[Reading], pilot: Pilot, methods: list[Method]
) -> tuple[int, list[Notice]]:
    """The position of the likeliest reading, and a warning if another may be far likelier."""
    runners = {
        n: _Runner(r, pilot, methods) for n, r in enumerate(readings) if r.log_ceiling > -math.inf
    }
    left = sorted(runners, key=lambda n: -runners[n].ceiling)
    if not left:
        return 0, []

    def leader() -> _Runner:
        return max((runners[n] for n in left), key=lambda runner: runner.low)

    def rivals() -> tuple[int, list[int]]:
        best = max(left, key=lambda n: runners[n].log_mean)
        least = runners[best].low + _HARMLESS
        return best, [n for n in left if n != best and runners[n].high > least]

    if all(runner.is_scouting for runner in runners.values()):
        if pilot.effort < _ROUGH_EFFORT:  # scouting is dear, and the first reading will do
            return left[0], []
        for number in left:
            runners[number].scout(leader().low)
        left = [n for n in left if runners[n].high >= leader().low]
        _settle([runners[n] for n in left])
        return _verdict(readings, *rivals())

    # A method that must first learn its way could use up the time, so its readings come last,
    # and a rough choice passes them over.
    slow = [n for n in left if runners[n].is_slow]
    is_rough = pilot.effort < _ROUGH_EFFORT and len(slow) < len(left)
    turns = (False, True) if slow and not is_rough else (False,)
    for late, round_ in itertools.product(turns, range(_ROUNDS)):
        if round_ >= _SURE_ROUNDS and not rivals()[1]:
            break
        for number in [n for n in left if late or n not in slow]:
            runner = runners[number]
            if len(left) > 1 and runner.high >= leader().low and runner.error > _PRECISE:
                runner.run(_FIRST_EVENTS * _GROWTH**round_)
            if runner.high < leader().low or runner.is_seen_less_than(leader()):
                left.remove(number)
    return _verdict(readings, *rivals())


def _settle(runners: list[_Runner]) -> None:
    """Runs for all that may be the likeliest, and then more for those that may be far likelier."""
    for round_ in range(_SCOUTED_ROUNDS):
        best = max(runners, key=lambda runner: runner.log_mean)
        least = best.low + _HARMLESS * (round_ > 0)
        if not (others := [own for own in runners if own is not best and own.high > least]):
            return
        for runner in (best, *others):
            if runner.error > _PRECISE:
                runner.run(_SCOUTED_EVENTS * 2**round_)


def _verdict(readings: Sequence[Reading], best: int, others: list[int]) -> tuple[int, list[Notice]]:
    if not others:
        return best, []
    names = ", ".join(readings[n].name for n in sorted([best, *others]))
    message = (
        f"The pilot runs could not tell which of these makes the event likeliest: {names}. So "
        "this may be too low. Allow more time, or set each in the model file and take the worst."
    )
    return best, [Notice("reading-undecided", message, distrust=True)]
