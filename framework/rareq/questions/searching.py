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
from rareq.results.finding import LN10
from rareq.results.result import Result, Results
from rareq.running import clock, pilot, request

_SEARCH_ERROR, _CLOSE, _PATIENT_TRIES = 0.05, 0.03, 6
_CHEAP_EVENTS, _ROUGH_EFFORT, _CLEAR_ERRORS = 2e6, 0.1, 3.0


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
    _readings: dict[int, Model | None] = attrs.field(factory=dict)
    """By the level at which each was chosen, the latest last; None if the data leave no choice."""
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
            elif self._is_misread(low + 1):
                level = low + 1
            elif vague := [n for n in (low, high) if self._needs_more(n, error)]:
                level, coarse = vague[0], error
            else:
                return low + 1

    @staticmethod
    def _is_cheap(result: Result, error: float) -> bool:
        """Whether the full precision costs less than the pilots of a second estimate would."""
        return result.events * ((result.relative_error or math.inf) / error) ** 2 < _CHEAP_EVENTS

    def _needs_more(self, level: int, error: float) -> bool:
        """A level that is clearly on one side stays rough, if the time would not do for more."""
        if self._errors.get(level, 0) <= error:
            return False
        result = self.tried[level]
        own = result.relative_error or math.inf
        is_clear = result.trusted and abs(self._excess(level)) * LN10 > _CLEAR_ERRORS * own
        if not is_clear or result.seconds * (own / error) ** 2 < self._allowance() / 2:
            return True
        message = (
            f"The estimates beside the answer are rougher than {words.percent(error)}, which would "
            "take too long, but they lie clearly on their sides of the target."
        )
        self.notices.append(Notice("rough", message))
        return False

    def _allowance(self) -> float:
        return max(min(self._deadline.left() / 5, 1e9), 0.1)

    def _measure(self, level: int, error: float) -> None:
        asked = self._variable.at(self.value(level))
        model, seconds = self._reading(asked), self._allowance()
        result = self._estimate(model, relative_error=error, max_seconds=seconds)
        self.tried[level] = attrs.evolve(result, model=plain(asked))
        self._errors[level] = min(error, result.relative_error or error) if result.runs else 0.0

    def _reading(self, model: Model) -> Model:
        """The likeliest reading of the model's data. A rough choice serves the search."""
        if self._name != "level":
            return model
        if not self._readings:
            self._readings[0] = self._likeliest(model, _ROUGH_EFFORT)
        latest = list(self._readings.values())[-1]
        return model if latest is None else latest.at_level(model.level)

    def _likeliest(self, model: Model, effort: float) -> Model | None:
        trials = pilot.Pilot((self._seed, request.READING), self._deadline.part(1 / 2), effort)
        form = model.equivalents()[0]
        return (
            None if (found := form.likeliest_reading(trials, applicable(form))) is form else found
        )

    def _is_misread(self, level: int) -> bool:
        """Choose the reading with care, near the answer. The search then goes on under that one."""
        if not any(self._readings.values()):
            return False
        if any(own and abs(own - level) <= 1 + _CLOSE * level for own in self._readings):
            return False
        self._readings[level] = self._likeliest(self._variable.at(self.value(level)), 1.0)
        self._errors.clear()
        self.tried.clear()
        return True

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
