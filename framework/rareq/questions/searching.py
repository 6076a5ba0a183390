"""A secant search for the least value that meets a target, on the log of the probability."""

import math
from collections.abc import Callable
from typing import Any

import attrs

from rareq.errors import InputError, Notice
from rareq.host.loading import applicable
from rareq.host.schema import plain
from rareq.recipes.abilities import Variable
from rareq.recipes.model import Model
from rareq.results import words
from rareq.results.result import Result, Results
from rareq.running import clock, pilot, request

_SEARCH_ERROR, _CLOSE, _PATIENT_TRIES = 0.05, 0.03, 6
_CHEAP_EVENTS = 2e6


@attrs.define
class Search:
    """The variable's values are numbered from 1, and the search calls each number a level."""

    _name: str
    _variable: Variable
    _target: float
    _deadline: clock.Deadline
    _seed: int
    _estimate: Callable[..., Any]
    _errors: dict[int, float] = attrs.field(factory=dict)
    _readings: dict[int, Model] = attrs.field(factory=dict)
    tried: dict[int, Result] = attrs.field(factory=dict)
    notices: list[Notice] = attrs.field(factory=list)

    def results(self) -> Results:
        return Results(self.tried[level] for level in sorted(self.tried))

    def value(self, level: int) -> Any:
        """The value with this number."""
        value = self._variable.least + (level - 1) * self._variable.step
        return value if isinstance(value, int) else float(f"{value:.12g}")

    def _number(self, value: float) -> float:
        return 1 + (value - self._variable.least) / self._variable.step

    def run(self, error: float) -> int:
        """The number of the least value that meets the target."""
        guess = self._variable.guess
        rough = max(self._number(guess), 1e-9) if guess and math.isfinite(guess) else None
        slope = -self._target / rough if rough else None
        level = self._within_limit(-self._target / slope if slope else 4)
        coarse = max(error, _SEARCH_ERROR)
        while True:
            self._measure(level, coarse)
            coarse = error if self._is_cheap(self.tried[level], error) else coarse
            low, high = self._bracket()
            if not self._deadline.left():
                message = "Time ran out before the answer was confirmed. Raise --max-seconds."
                self.notices.append(Notice("time-limit", message, distrust=True))
                return high or self._next(low, high, slope)
            if high != low + 1:
                level = self._next(low, high, slope)
            elif vague := [n for n in (low, high) if self._errors.get(n, 0) > error]:
                level, coarse = vague[0], error
            else:
                return low + 1

    @staticmethod
    def _is_cheap(result: Result, error: float) -> bool:
        """Whether the full precision costs less than the pilots of a second estimate would."""
        return result.events * ((result.relative_error or math.inf) / error) ** 2 < _CHEAP_EVENTS

    def _measure(self, level: int, error: float) -> None:
        asked = self._variable.at(self.value(level))
        model, seconds = self._reading(asked, level), max(min(self._deadline.left() / 5, 1e9), 0.1)
        result = self._estimate(model, relative_error=error, max_seconds=seconds)
        self.tried[level] = attrs.evolve(result, model=plain(asked))
        self._errors[level] = min(error, result.relative_error or error) if result.runs else 0.0

    def _reading(self, model: Model, level: int) -> Model:
        """The likeliest reading of the model's data. One choice serves the levels close to it."""
        if self._name != "level":
            return model
        for other in sorted(self._readings, key=lambda other: abs(other - level))[:1]:
            if abs(other - level) <= 1 + _CLOSE * level:
                return self._readings[other].at_level(model.level)
        trials, form = (
            pilot.Pilot((self._seed, request.READING), self._deadline.part(1 / 3)),
            model.equivalents()[0],
        )
        if (reading := form.likeliest_reading(trials, applicable(form))) is form:
            return model
        self._readings[level] = reading
        return reading

    def _excess(self, level: int) -> float:
        log10 = self.tried[level].log10_probability
        return -math.inf if log10 is None else log10 - self._target

    def _bracket(self) -> tuple[int, int | None]:
        """The highest level that misses the target, and the lowest above it that meets it."""
        low = max((level for level in self.tried if self._excess(level) > 0), default=0)
        return low, min((level for level in self.tried if level > low), default=None)

    def _next(self, low: int, high: int | None, slope: float | None) -> int:
        near = sorted(self.tried, key=lambda level: abs(self._excess(level)))
        near = [level for level in near if math.isfinite(self._excess(level))]
        for other in near[1:]:
            fall = (self._excess(near[0]) - self._excess(other)) / (other - near[0])
            if fall * abs(other - near[0]) > 0.3:  # far enough apart to outweigh the noise
                slope = fall
                break
        guess = near[0] + self._excess(near[0]) / slope if slope and near else math.inf
        if high is None:
            # Where the probability has levelled off, small steps would never find that out.
            least = low + 1 if len(self.tried) < _PATIENT_TRIES else 2 * low
            return self._within_limit(max(min(guess, 4 * low), least), low)
        inside = min(max(guess, low + 1), high - 1)
        return math.ceil(inside) if guess < math.inf else (low + high) // 2

    def _within_limit(self, level: float, low: int = 0) -> int:
        most = self._variable.most
        if low >= (highest := round(self._number(most))):
            chance = words.scientific(self.tried[low].log10_probability)
            raise InputError(
                f"the target cannot be met by varying {self._name}: at the limit of {most:,} the "
                f"chance is still {chance}. Something else in the model must change"
            )
        return max(1, math.ceil(min(level, highest)))
