"""A secant search for the least value that meets a target, on the log of the probability."""

import math
from collections.abc import Callable
from typing import Any

import attrs

from rareq.abilities.sizable import Variable
from rareq.errors import InputError, Notice
from rareq.host.schema import plain
from rareq.questions import bounding, curves
from rareq.questions.estimating import DEFAULT_ERROR
from rareq.questions.readings import Readings
from rareq.results import words
from rareq.results.finding import LN10
from rareq.results.result import Result, Results
from rareq.running import clock

_SEARCH_ERROR = 0.05
"""The relative error of estimates on the way to the answer, which need only point the way."""
_TRIES_BEFORE_DOUBLING = 6
"""After this many estimates that all miss the target, the level at least doubles at each step."""
_TELLING_DECADES = 0.3
"""Two estimates that lie so far apart give a slope, however noisy they are."""
_STRIDE = 3
"""Until then, a step is at least so many times the range of the levels tried, as with a heavy tail
the chance falls far more slowly than the first slope says."""
_HEADROOM_STRIDE = math.log(1.4)
"""The first step in headroom divides it by at most 1.4. The chance can fall very steeply there,
and an estimate far under the target is slow."""
_CHEAP_EVENTS = 2e6
"""Under this many events, full precision costs less than the pilots of a second estimate would."""
_CLEAR_ERRORS = 3.0
"""An estimate this many standard errors from the target is clearly on one side of it."""
_WORTH_REPEATING = 1.6
"""An estimate is made again only if that shrinks its error by this factor, as its runs are lost."""
_STEERING = 1.0
"""Stands in for the relative error of an estimate that only steers the search, and has none set."""
_STEERING_RUNS = 300
"""The runs of such an estimate. It is used where runs are expensive, so they are few."""
_STARVED = {"no-hits", "few-hits", "dominant-runs", "not-tuned", "pilot-missed", "unfinished-run"}
"""The warnings that more time can clear."""
_STEERING_SHARE = 0.2
"""The share of the time left that an estimate usually gets."""
_DECIDING_SHARE = 0.65
"""The share for one that must decide, once others were cut short. One trusted estimate of a safe
value is worth more than many that are not."""
_TIME_TO_DECIDE = 0.7
"""Then steering also ends, when this share of all the time is left."""
_DECIDING_ERROR = 0.1
"""The relative error for which it asks: the most that can be trusted."""
_SAFETY_DECADES = 0.15
"""It is made where the chance should lie so far under the target, as there may be no second try."""
_FAR_DECADES = 2.0
"""An estimate so far under the target says nothing of where a collapse leaves off."""
_CHECKED_DECADES = math.log10(3)
"""The checks on a result also cover the points on its curve within this many decades of it."""


@attrs.define
class Search:
    """The variable's values are numbered from 1, and the search calls each number a level."""

    _name: str
    _variable: Variable
    _target: float
    _deadline: clock.Deadline
    readings: Readings
    _estimate: Callable[..., Any]
    _has_curves: bool
    """Whether a result's curve is one of this variable."""
    _hint: int | None = None
    """Where the latest curve crosses the target."""
    _slope: float | None = None
    _errors: dict[int, float] = attrs.field(factory=dict)
    _allowed: dict[int, float] = attrs.field(factory=dict)
    """The seconds that each estimate had."""
    _quickest: float = 0.0
    """The fewest seconds that a trusted estimate took. With under half that left, none is begun."""
    _seconds: float = attrs.field(default=attrs.Factory(lambda self: self._deadline.left(), True))
    _edge: int = 0
    """The last number at which the model has no answer."""
    _bounded: set[int] = attrs.field(factory=set)
    """The numbers at which a bound on the chance has been sought."""
    tried: dict[int, Result] = attrs.field(factory=dict)
    notices: list[Notice] = attrs.field(factory=list)

    def results(self) -> Results:
        return Results(self.tried[level] for level in sorted(self.tried))

    def value(self, level: int) -> float:
        """The value with this number."""
        return self._variable.value(level)

    def run(self, error: float) -> int:
        """The number at which the estimates, trusted or not, cross the target."""
        guess = self._variable.guess
        start = max(self._variable.number(guess), 1e-9) if guess and math.isfinite(guess) else None
        self._slope = -self._target / start if start else None
        level = self._within_limit(start - 1e-9 if start else 4)
        is_expensive = self._variable.effort < math.inf and error <= _SEARCH_ERROR
        coarse = _STEERING if is_expensive else max(error, _SEARCH_ERROR)
        level = max(level, self._floor)
        while True:
            self._measure(level, coarse)
            if self._has_no_answer(level) and level > self._edge:
                level = self._find_edge(level, coarse)
            if coarse != _STEERING and self._is_cheap(self.tried[level], error):
                coarse = error
            self._fit_slope()
            low, high = self._bracket()
            is_open = high != low + 1
            if self._deadline.left() <= is_open * self._quickest / 2:
                message = "Time ran out before the answer was confirmed. Raise --max-seconds."
                self.notices.append(Notice("time-limit", message, distrust=True))
                return high or self._next(low, high)
            is_read = is_open or self.readings.is_settled_near(self.value(low + 1))
            if not is_open and is_read:
                self._bound(low + 1)
            if is_read and (starved := self._worth_more_time(low, high)) is not None:
                level, coarse = starved, max(error, _DECIDING_ERROR)
            elif high != low + 1:
                level, coarse = self._next(low, high), _STEERING if is_expensive else coarse
            elif self._choose_reading_near(low + 1):
                level, coarse = low + 1, self._finest(low + 1, error)
                self._forget_from(level if self.readings.is_unchanged else 0)
                coarse = _STEERING if is_expensive and not self.readings.is_unchanged else coarse
            elif vague := [n for n in (high, low) if self._needs_more(n, error)]:
                level, coarse = vague[0], self._finest(vague[0], error)
            else:
                self._explain_floor(low)
                self.notices += self.readings.doubts()
                return low + 1

    def _has_no_answer(self, level: int) -> bool:
        """Whether the model says at once that it has none here, as one that collapses does."""
        known = self._variable.at(self.value(level)).known()
        return known is not None and math.isnan(known.log_probability)

    def _find_edge(self, level: int, error: float) -> int:
        """The last number with no answer. That takes no estimate, so bisection finds it."""
        last = min([n for n in self.tried if n > level], default=self._variable.count)
        step, high = 1, min(level + 1, last)
        while level < last and self._deadline.left() and self._has_no_answer(high):
            level, step = high, 3 * step
            high = min(level + step, last)
        while high > level + 1 and self._deadline.left():
            middle = (level + high) // 2
            level, high = (middle, high) if self._has_no_answer(middle) else (level, middle)
        if level not in self.tried:
            self._measure(level, error)
        self._edge = level
        reason = next((own for own in self.tried[level].warnings if own.distrust), None)
        message = f"With {self._name} = {self.value(level)} there is no long-run answer."
        self.notices[:] = [own for own in self.notices if own.code != "limit"]
        self.notices.append(Notice("limit", f"{message} {reason.message}" if reason else message))
        return level

    def _may_bound(self, level: int) -> bool:
        """Whether a bound may yet settle an estimate that lies far under the target."""
        if level in self._bounded or self.tried[level].trusted:
            return False
        model = self.readings.of(self._variable.at(self.value(level)), self.value(level))
        return bounding.may_be_far_under(model, self.tried[level], self._target)

    def _bound(self, level: int) -> None:
        if not self._may_bound(level):
            return
        self._bounded.add(level)
        asked = self._variable.at(self.value(level))
        model = self.readings.of(asked, self.value(level))
        rough = self.tried[level]
        if found := bounding.far_under(model, rough, self._target, self._estimate, self._deadline):
            self.tried[level], self._errors[level] = attrs.evolve(found, model=plain(asked)), 0

    def _was_starved(self, level: int) -> bool:
        """Whether the estimate was cut short, before its own runs could be trusted."""
        result = self.tried[level]
        return (
            result.stopped_by == "time"
            and not self._may_bound(level)
            and any(notice.distrust and notice.code in _STARVED for notice in result.warnings)
        )

    def _must_decide(self) -> bool:
        """Whether estimates are so slow that only one or two more can be trusted."""
        low, high = self._bracket()
        is_late = self._deadline.left() < _TIME_TO_DECIDE * self._seconds
        return any(map(self._was_starved, self.tried)) and (is_late or high == low + 1)

    def _worth_more_time(self, low: int, high: int | None) -> int | None:
        """Where time is short, the number to settle next: first one that should be safe."""
        if not self._must_decide():
            return None
        if any(self._is_safe(n) for n in self.tried):
            numbers: list[int | None] = [high, low] if high == low + 1 else []
        elif (near := self._nearest()) and self._slope:
            aimed = near[0] + (self._excess(near[0]) + _SAFETY_DECADES) / self._slope
            numbers = [self._within_limit(min(max(aimed, low + 1), 4 * max(low, near[0])), low)]
        else:
            numbers = [high]
        for number in filter(None, numbers):
            if number not in self.tried:
                return number if number != low else None
            has_more = self._seconds_per_estimate() > _WORTH_REPEATING * self._allowed.get(
                number, 0
            )
            if self._was_starved(number) and has_more:
                return number
        return None

    def least_safe(self, crossing: int) -> int | None:
        """The least number from `crossing` up that is known to meet the target, if any is."""
        if not self.readings.is_settled_near(self.value(crossing)) or self.readings.doubts():
            return None
        return min((n for n in self.tried if n >= crossing and self._is_safe(n)), default=None)

    def _is_safe(self, level: int) -> bool:
        """A run with no hit shows nothing, and neither does an estimate that is not trusted."""
        model = self._variable.at(self.value(level))
        if (known := model.known()) is not None:
            is_doubted = any(notice.distrust for notice in model.notices())
            return known.log_probability <= self._target * LN10 and not is_doubted
        return self.tried[level].trusted and self._excess(level) <= 0

    @property
    def _floor(self) -> int:
        return (
            1
            if self._variable.floor is None
            else round(self._variable.number(self._variable.floor))
        )

    def _explain_floor(self, low: int) -> None:
        if low and low not in self.tried and self._variable.ruled_out is not None:
            self.notices.append(self._variable.ruled_out(self.value(low)))

    def _finest(self, level: int, error: float) -> float:
        """The error to ask for here. A finer one than the usual is the user's wish, and is met."""
        result = self.tried[level]
        if error < DEFAULT_ERROR or self._variable.effort == math.inf or not result.runs:
            return error
        if result.relative_error is None or not result.trusted:
            return max(error, _SEARCH_ERROR)
        afforded = result.relative_error * math.sqrt(result.events / self._variable.effort)
        if self._variable.is_headroom and self._slope:  # an error of one fine step will do
            afforded = max(afforded, self._slope * LN10)
        needless = self._is_clear(level) and afforded > error
        return max(error, _SEARCH_ERROR if needless else min(afforded, _SEARCH_ERROR))

    def _is_clear(self, level: int) -> bool:
        result = self.tried[level]
        own = result.relative_error or math.inf
        return result.trusted and abs(self._excess(level)) * LN10 > _CLEAR_ERRORS * own

    @staticmethod
    def _is_cheap(result: Result, error: float) -> bool:
        """Whether the full precision costs less than the pilots of a second estimate would."""
        return result.events * ((result.relative_error or math.inf) / error) ** 2 < _CHEAP_EVENTS

    def _needs_more(self, level: int, error: float) -> bool:
        """Whether the estimate at `level` must be made again, with a smaller error.

        One that is clearly on its side of the target is kept if time is too short for that.
        """
        if level not in self.tried or self._errors[level] <= error:
            return False
        result = self.tried[level]
        own = result.relative_error or math.inf
        if self._errors[level] == _STEERING:
            return True
        if (finest := self._finest(level, error)) > error:
            return self._errors[level] > _WORTH_REPEATING * finest
        if (
            not self._is_clear(level)
            or result.seconds * (own / error) ** 2 < self._seconds_per_estimate() / 2
        ):
            return True
        message = (
            f"The estimates beside the answer are rougher than {words.percent(error)}, which would "
            "take too long, but they lie clearly on their sides of the target."
        )
        self.notices.append(Notice("rough", message))
        return False

    def _seconds_per_estimate(self) -> float:
        """The time limit for one estimate."""
        share = _DECIDING_SHARE if self._must_decide() else _STEERING_SHARE
        return max(min(share * self._deadline.left(), 1e9), 0.1)

    def _measure(self, level: int, error: float) -> None:
        asked = self._variable.at(self.value(level))
        model, seconds = self.readings.of(asked, self.value(level)), self._seconds_per_estimate()
        effort: dict[str, float] = {"relative_error": error}
        seconds_before = self._deadline.left()
        if is_steering := error == _STEERING and model.closed_form() is None:
            effort = {"runs": _STEERING_RUNS}
        result = self._estimate(model, **effort, max_seconds=seconds)
        taken = seconds_before - self._deadline.left()
        self._quickest = min(self._quickest or taken, taken) if result.trusted else self._quickest
        self.tried[level] = attrs.evolve(result, model=plain(asked))
        self._allowed[level] = seconds
        own = min(error, result.relative_error or error) if result.runs else 0.0
        self._errors[level] = _STEERING if is_steering else own
        crossing = curves.crossing(result, self._target) if self._has_curves else None
        self._hint = None if crossing is None else math.ceil(self._variable.number(crossing) - 1e-6)
        if self._hint is not None and (result.trusted or is_steering):
            self._read_off(result, level, max(self._hint, self._floor))

    def _read_off(self, result: Result, level: int, high: int) -> None:
        """Take the estimates on both sides of the target from the curve of the runs at `level`."""
        found = {}
        for number in {high - 1, high} - {0, level}:
            log10 = curves.log10_at(result, self.value(number))
            own = result.log10_probability or 0.0
            if log10 is None or (abs(log10 - own) > _CHECKED_DECADES and number != level - 1):
                return
            asked = self._variable.at(self.value(number))
            model = self.readings.of(asked, self.value(number))
            if (read := curves.read_off(result, self.value(number), model)) is not None:
                found[number] = attrs.evolve(read, model=plain(asked))
        for number in [n for n in self.tried if n != level]:
            if (self._excess(number) > 0) != (number < high):
                del self.tried[number]
        self.tried |= found
        self._errors |= dict.fromkeys(found, self._errors[level])

    def _choose_reading_near(self, level: int) -> bool:
        """Choose the data's reading with care near `level`, and say whether that was new."""
        return self.readings.choose_near(self._variable.at(self.value(level)), self.value(level))

    def _forget_from(self, first: int) -> None:
        for level in [n for n in self.tried if n >= first]:
            del self.tried[level], self._errors[level]
            self._bounded.discard(level)

    def _excess(self, level: int) -> float:
        """By how many decades the estimate at `level` is above the target."""
        result = self.tried[level]
        if result.log10_probability is None:
            return math.inf if result.stopped_by == "known" else -math.inf
        return result.log10_probability - self._target

    def _bracket(self) -> tuple[int, int | None]:
        """The highest level that misses the target, and the lowest above it that meets it."""
        low = max((level for level in self.tried if self._excess(level) > 0), default=0)
        low = max(low, self._floor - 1)
        return low, min((level for level in self.tried if level > low), default=None)

    def _nearest(self) -> list[int]:
        """The levels with an estimate, those nearest the target first."""
        near = sorted(self.tried, key=lambda level: abs(self._excess(level)))
        return [level for level in near if math.isfinite(self._excess(level))]

    def _fit_slope(self) -> None:
        near = self._nearest()
        for other in near[1:]:
            fall = (self._excess(near[0]) - self._excess(other)) / (other - near[0])
            if fall * abs(other - near[0]) > self._noise(near[0], other):
                self._slope = fall
                return

    def _noise(self, *levels: int) -> float:
        """The decades by which the estimates at these levels must differ to give a slope."""
        results = [self.tried[level] for level in levels]
        errors = [(own.trusted and own.relative_error) or math.inf for own in results]
        return min(_CLEAR_ERRORS * math.hypot(*errors) / LN10, _TELLING_DECADES)

    def _next(self, low: int, high: int | None) -> int:
        if self._hint is not None and low < self._hint < (high or math.inf):
            return self._within_limit(self._hint, low)
        near, slope = self._nearest(), self._slope
        if low == self._edge > 0 and (high is None or self._excess(high) < -_FAR_DECADES):
            return self._within_limit(low + 1, low)  # the chance may jump there
        guess = near[0] + self._excess(near[0]) / slope if slope and near else math.inf
        if near and len(near) == len(self.tried) and (high is None or low not in self.tried):
            rise = self._excess(min(near)) - self._excess(max(near))
            is_flat = rise <= self._noise(min(near), max(near))
            stride = _STRIDE * (max(near) - min(near)) * is_flat
            guess = max(guess, low + stride) if high is None else min(guess, high - stride)
        if high is None:
            # Where the probability has levelled off, small steps would never find that out.
            least = low + 1 if len(self.tried) < _TRIES_BEFORE_DOUBLING else 2 * low
            most: float = 4 * low
            if self._variable.is_headroom:
                most = low + len(self.tried) * _HEADROOM_STRIDE / self._variable.step
            return self._within_limit(max(min(guess, most), least), low)
        inside = min(max(guess, low + 1), high - 1)
        is_telling = guess < math.inf and not self._is_on_plateau(low)
        return math.ceil(inside) if is_telling else (low + high) // 2

    def _is_on_plateau(self, low: int) -> bool:
        """Whether the last two steps up to `low` gained nothing, though the target is well off."""
        below = [n for n in sorted(self.tried) if n <= low][-3:]
        if len(below) < 3 or not self._is_clear(low):
            return False
        return self._excess(below[0]) - self._excess(low) <= self._noise(below[0], low)

    def _within_limit(self, level: float, low: int = 0) -> int:
        if low >= (highest := self._variable.count):
            chance = words.scientific(self.tried[low].log10_probability)
            message = (
                f"the target cannot be met by varying {self._name}: at the limit of "
                f"{self.value(highest):,} the chance is still {chance}. Something else in the "
                "model must change."
            )
            raise InputError(" ".join([message, *self.tried[low]._remarks()]))
        return max(1, math.ceil(min(level, highest)))
