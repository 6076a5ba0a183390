"""Where data can be read as several models, finds the one under which the event is likeliest.

The readings race in rounds of pilot runs. One drops out when it is clearly behind the leader, or
when theory puts it there. None of these runs enters the estimate, so the choice adds no bias to it.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import attrs

from rareq import (
    EFFICIENT_RANK,
    Inapplicable,
    Method,
    Model,
    Notice,
    Pilot,
    Simulation,
    Solver,
    Tally,
)

_LEAST_HITS = 50
"""With fewer hits than this, a reading's standard error is itself too noisy to use."""
LOW_EFFORT = 0.2
"""A pilot with less effort than this asks for a quick choice, so the costly steps are skipped."""
_FIRST_EVENTS = 2e5
"""The events for each reading in the first round: few, as one far behind drops out at once."""
_GROWTH = 3
"""Each round has this many times the events of the last, so the early ones cost little in all."""
_LEAST_ROUNDS = 5
"""The rounds that are run even if no rival seems left, as early error bars may be too narrow."""
_MOST_ROUNDS = 6
"""The most rounds. The last is run only while a rival may be far likelier than the leader."""
_SCOUTED_EVENTS = 2e6
"""The events of the first round after scouting, which has left only the close readings."""
_SCOUTED_ROUNDS = 8
"""The most rounds after scouting. Each has twice the events of the last."""
_STANDARD_ERRORS = 4.0
"""A reading's bounds lie this many standard errors from its estimate.

The margin is wide because readings are compared many times, and one that drops out never returns.
"""
_PRECISE_ENOUGH = 0.03
"""A reading gets no more runs at this relative error, which is well within `_HARMLESS`."""
_HARMLESS = math.log(2)
"""A rival that is at most twice as likely as the chosen reading is not worth a warning."""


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


class _Candidate:
    """One reading in the race: its pilot runs so far, and the bounds on its log probability."""

    def __init__(self, reading: Reading, pilot: Pilot, methods: list[Method]) -> None:
        self.ceiling = reading.log_ceiling
        self._model, self._pilot = reading.model, pilot
        rank, self._method = _best_sampler(reading.model, methods)
        self.is_slow = 0 < rank < EFFICIENT_RANK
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
        """Add pilot runs of about this many events, after tuning the method the first time."""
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
        """Whether the estimate is a ratio, whose denominator has runs of its own."""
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
        """A lower confidence bound on the log of the probability."""
        return (
            self.log_mean - _STANDARD_ERRORS * self.error if self.error < math.inf else self._floor
        )

    @property
    def high(self) -> float:
        """An upper confidence bound on the log of the probability."""
        if self.error < math.inf:
            return min(
                self.log_mean + _STANDARD_ERRORS * self.error, max(self.ceiling, self.log_mean)
            )
        return self.ceiling

    def is_seen_less_than(self, leader: "_Candidate") -> bool:
        """Whether plain runs, which miss no path, found far fewer hits here than for `leader`."""
        plain = self._simulations is not None and self._simulations[0].is_plain
        few = self._tally.hits < _LEAST_HITS <= self._tally.runs
        return plain and few and self.log_mean + math.log(_LEAST_HITS) < leader.low


def _best_sampler(model: Model, methods: list[Method]) -> tuple[float, Method]:
    """The rank and the settings of the highest-ranked method that simulates this model."""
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
    candidates = {
        n: _Candidate(r, pilot, methods)
        for n, r in enumerate(readings)
        if r.log_ceiling > -math.inf
    }
    left = sorted(candidates, key=lambda n: -candidates[n].ceiling)
    if not left:
        return 0, []

    def leader() -> _Candidate:
        return max((candidates[n] for n in left), key=lambda candidate: candidate.low)

    def rivals() -> tuple[int, list[int]]:
        best = max(left, key=lambda n: candidates[n].log_mean)
        least = candidates[best].low + _HARMLESS
        return best, [n for n in left if n != best and candidates[n].high > least]

    if all(candidate.is_scouting for candidate in candidates.values()):
        if pilot.effort < LOW_EFFORT:  # scouting is dear, and the first reading will do
            return left[0], []
        for number in left:
            candidates[number].scout(leader().low)
        left = [n for n in left if candidates[n].high >= leader().low]
        _settle([candidates[n] for n in left])
        return _verdict(readings, *rivals())

    # A method that must first learn its way could use up the time, so its readings come last,
    # and a rough choice passes them over.
    slow = [n for n in left if candidates[n].is_slow]
    skips_slow = pilot.effort < LOW_EFFORT and len(slow) < len(left)
    turns = (False, True) if slow and not skips_slow else (False,)
    for late, round_ in itertools.product(turns, range(_MOST_ROUNDS)):
        if round_ >= _LEAST_ROUNDS and not rivals()[1]:
            break
        for number in [n for n in left if late or n not in slow]:
            candidate = candidates[number]
            if (
                len(left) > 1
                and candidate.high >= leader().low
                and candidate.error > _PRECISE_ENOUGH
            ):
                candidate.run(_FIRST_EVENTS * _GROWTH**round_)
            if candidate.high < leader().low or candidate.is_seen_less_than(leader()):
                left.remove(number)
    return _verdict(readings, *rivals())


def _settle(candidates: list[_Candidate]) -> None:
    """Runs for all that may be the likeliest, and then more for those that may be far likelier."""
    for round_ in range(_SCOUTED_ROUNDS):
        best = max(candidates, key=lambda candidate: candidate.log_mean)
        least = best.low + _HARMLESS * (round_ > 0)
        if not (others := [own for own in candidates if own is not best and own.high > least]):
            return
        for candidate in (best, *others):
            if candidate.error > _PRECISE_ENOUGH:
                candidate.run(_SCOUTED_EVENTS * 2**round_)


def _verdict(readings: Sequence[Reading], best: int, others: list[int]) -> tuple[int, list[Notice]]:
    """The `best` reading's position, with a warning if any `others` could not be ruled out."""
    if not others:
        return best, []
    names = ", ".join(readings[n].name for n in sorted([best, *others]))
    message = (
        f"The pilot runs could not tell which of these makes the event likeliest: {names}. So "
        "this may be too low. Allow more time, or set each in the model file and take the worst."
    )
    return best, [Notice("reading-undecided", message, distrust=True)]
