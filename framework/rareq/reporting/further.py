"""The further estimates of a report: the curve, and the what-ifs. Each has a short time limit."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from rareq.abilities.described import Designs, Sweep
from rareq.errors import InputError, OutOfTime
from rareq.host.loading import ModelLike
from rareq.host.schema import plain
from rareq.questions import curves, passages
from rareq.questions.estimating import estimate
from rareq.questions.seeking import Seeking
from rareq.questions.sized import Sizing
from rareq.questions.timing import MEAN_TIME
from rareq.recipes.model import Model
from rareq.reporting.subject import Subject, chance_in_words, why_no_answer
from rareq.results import words
from rareq.results.finding import LN10
from rareq.results.result import Result
from rareq.running.clock import Deadline
from rareq.running.pilot import Pilot

_CURVE_ERROR = 0.1
"""The relative error of a point on the curve. On a log scale, a finer one would not show."""
_CURVE_SECONDS = 5.0
"""The time limit for each point on the curve. It is short, as there are up to eight."""
_WHAT_IF_ERROR = 0.1
"""The relative error of a what-if, which only has to show the size of an effect."""
_ESTIMATE_SECONDS = 15.0
"""The time limit for a what-if's estimate, so that a hard one cannot hold up the report."""
_SIZE_SECONDS = 60.0
"""The time limit for a what-if's search, which takes several estimates."""
_SHARES = (0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.15)
"""Where the curve has its points, as shares of the way from the least value to the answer."""
_LEAST_SPAN = 0.75
"""Where estimates are expensive, the curve still begins at this share of the way, or before."""
_HEADROOM_RANGE = math.log(3)
"""A curve against headroom begins at no more than three times the answer."""
_WIDEST_DECADES = 2.0
"""A point whose interval spans more decades says nothing."""
_SHARE_OF_REST = 0.3
"""Under a time limit, an estimate gets at most this share of the time that is left."""
_LEAST_SECONDS = 0.05
"""With less time than this, an estimate is not begun."""
_DESIGN_ERROR = 0.1
"""The relative error of a cell in the table of designs, which shows two digits."""
_DESIGN_SECONDS = 2.0
"""The time limit for such a cell, of which there are up to twenty."""
_SWEEP_ERROR = 0.1
_SWEEP_SECONDS = 45.0
"""The time limit for a mean time. A collapse is slow to reach, and is what the page is about."""
_LEFT_OUT = "–"
_DOUBT = ", not to be trusted"


@attrs.frozen
class Further:
    """Makes the further estimates about `subject`. `settings` are passed on to `estimate`."""

    subject: Subject
    settings: Mapping[str, Any]
    deadline: Deadline
    """For all of them together. Each gets a share of what is left, so that the last have some."""

    def _within(self, error: float, seconds: float) -> dict[str, Any]:
        if (most := min(_SHARE_OF_REST * self.deadline.left(), seconds)) < _LEAST_SECONDS:
            raise InputError("the time ran out")
        return {"relative_error": error, **self.settings, "max_seconds": most}

    def curve(self) -> dict[float, Result]:
        """Results from the least value to a little beyond the answer."""
        subject, points = self.subject, self.subject.points()
        log = min(subject.result.log10_probability or -6.0, -1.0) * LN10
        variable = subject.reading.variable(subject.vary, log)
        is_expensive = variable.effort < math.inf and not self._has_curves
        answer = variable.number(subject.value)
        first = min(variable.number(variable.guess or subject.value), answer) if is_expensive else 1
        if not variable.is_headroom:
            first = max(min(first, _LEAST_SPAN * answer), 1)
        elif not is_expensive:
            first = max(answer - _HEADROOM_RANGE / variable.step, 1)
        numbers = {
            round(first + share * (answer - first))
            for share in ((0.0, 0.5) if is_expensive else _SHARES)
        }
        for number in sorted(numbers | (set() if is_expensive else {round(answer) + 1})):
            nearest = min(abs(number - variable.number(other)) for other in points)
            if nearest > 0.05 * (answer - first) and number <= variable.count:
                value = variable.value(number)
                with contextlib.suppress(InputError):
                    points |= self._point(value, variable.at(value))
        return {
            value: result
            for value, result in points.items()
            if value == subject.value or _says_something(result)
        }

    @property
    def _has_curves(self) -> bool:
        subject = self.subject
        return subject.vary == subject.model.variables()[0] and subject.result.curve is not None

    def _point(self, value: float, model: Model) -> dict[float, Result]:
        """If the runs of the answer give a curve, it has all the points that there will be."""
        if not self._has_curves:
            settings = self._within(_CURVE_ERROR, _CURVE_SECONDS)
            return {value: estimate(model, level=None, **settings)}
        found = (curves.read_off(result, value, model) for result in self.subject.results)
        best = min(filter(None, found), key=lambda own: own.relative_error or 0.0, default=None)
        return {} if best is None else {value: best}

    def what_ifs(self, variants: Sequence[tuple[str, ModelLike, str | None]]) -> list[list[str]]:
        """The rows of a table, with its head; none if the model has no variants."""
        subject, sizing = self.subject, self.subject.sizing
        if sizing is not None and sizing.cannot_tell:
            return []
        where = f" with {subject.vary} = {subject.value}" if subject.vary else ""
        rows = [["What if", f"Chance{where}"]]
        rows.append(["As it is", _chance(subject.result)])
        if sizing is not None:
            rows[0].append(f"{sizing.extreme.capitalize()} {subject.noun}, with no margin")
            rows[1].append(_value(sizing))
        for label, model, changed in variants:
            rows.append([label, *self._cells(model, changed)])
        return rows if variants else []

    def mean_times(self, sweep: Sweep) -> dict[float, float]:
        """The log10 of the mean time at each point that gives a trusted one, the easiest first.

        Plain paths give it, for as long as they can.
        """
        found: dict[float, float] = {}
        is_soon = True
        for value, model in reversed(sweep.points):
            with contextlib.suppress(InputError, OutOfTime):
                settings = self._within(_SWEEP_ERROR, _SWEEP_SECONDS)
                pilot = Pilot((settings["seed"],), Deadline(settings["max_seconds"]))
                if is_soon and (log10 := passages.log10_mean_time(model, pilot)) is not None:
                    found[value] = log10
                    continue
                is_soon = False
                result = estimate(model, **settings)
                if result.trusted and MEAN_TIME in result.figures:
                    found[value] = result.figures[MEAN_TIME]
                elif result.stopped_by == "time":
                    break  # the next would be slower still
        return found

    def designs(self, designs: Designs) -> list[list[str]]:
        """The rows of their table, with its head. A row with no chance in it is left out."""
        rows = [
            [label, *(self._design(designs, own) for own in each)] for label, each in designs.rows
        ]
        telling = [row for row in rows if set(row[1:]) != {_LEFT_OUT}]
        return [list(designs.head), *telling] if telling else []

    def _design(self, designs: Designs, model: Model | None) -> str:
        if model is None:
            return "overload"
        own = self.subject.result
        if (
            designs.chance is None
            and own.trusted
            and own.log10_probability is not None
            and plain(model) == plain(self.subject.reading)
        ):
            return words.scientific(own.log10_probability, 2)
        with contextlib.suppress(InputError, OutOfTime):
            settings = self._within(_DESIGN_ERROR, _DESIGN_SECONDS)
            if designs.chance is None:
                result = estimate(model, level=None, **settings)
                if (reason := why_no_answer(result)) is not None:
                    return reason
                log10 = result.log10_probability if result.trusted else None
            else:
                chance = designs.chance(model)
                log10 = math.log10(chance) if chance else None
            if log10 is not None:
                return words.scientific(log10, 2)
        return _LEFT_OUT

    def _chance_of(self, model: ModelLike) -> str:
        try:
            settings = self._within(_WHAT_IF_ERROR, _ESTIMATE_SECONDS)
            return _chance(estimate(model, level=None, **settings))
        except InputError as error:
            return f"No answer: {error}"

    def _cells(self, model: ModelLike, changed: str | None) -> list[str]:
        """A search that starts from the answer gives the chance there too."""
        if (sizing := self.subject.sizing) is None:
            return [self._chance_of(model)]
        if changed == sizing.vary:
            return [self._chance_of(model), ""]
        try:
            settings = self._within(_WHAT_IF_ERROR, _SIZE_SECONDS)
            error = settings.pop("relative_error")
            own = {key: settings.pop(key) for key in ("max_seconds", "seed")}
            seeking = Seeking.of(
                model, sizing.vary, log10_target=sizing.log10_target, settings=settings, **own
            )
            other = seeking.search(error, seeking.deadline, sizing.shown_value)
        except (InputError, OutOfTime):
            return [self._chance_of(model), "no answer"]
        result = dict(zip(other.values, other.results, strict=True)).get(sizing.shown_value)
        return [_chance(result) if result else self._chance_of(model), _value(other)]


def _says_something(result: Result) -> bool:
    low, high = result.interval
    return result.log10_probability is not None and low is not None and high - low < _WIDEST_DECADES


def _chance(result: Result) -> str:
    return chance_in_words(result) + _DOUBT * (not (result.trusted or why_no_answer(result)))


def _value(sizing: Sizing) -> str:
    if not sizing.trusted:
        return "no trusted answer"
    return f"{'about ' * (not sizing.separated)}{sizing.value}"
