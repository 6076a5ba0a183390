"""The further estimates of a report: the curve, and the what-ifs. Each is rough and brief."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from rareq.errors import InputError
from rareq.questions.estimating import estimate
from rareq.questions.sizing import Sizing, size
from rareq.reporting.subject import Subject, chance_in_words
from rareq.results import words
from rareq.results.finding import LN10
from rareq.results.result import Result

_CURVE_ERROR, _CURVE_SECONDS = 0.1, 5.0
_WHAT_IF_ERROR, _ESTIMATE_SECONDS, _SIZE_SECONDS = 0.1, 15.0, 60.0
_SHARES = (0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.15)
"""Where the curve has its points, as shares of the way from the least value to the answer."""
_DOUBT = ", not to be trusted"


@attrs.frozen
class Further:
    """`settings` are those of `estimate`."""

    subject: Subject
    settings: Mapping[str, Any]

    def _within(self, error: float, seconds: float) -> dict[str, Any]:
        most = min(self.settings.get("max_seconds") or seconds, seconds)
        return {"relative_error": error, **self.settings, "max_seconds": most}

    def curve(self) -> dict[float, Result]:
        """Results from the least value to a little beyond the answer."""
        subject, points = self.subject, self.subject.points()
        log = min(subject.result.log10_probability or -6.0, -1.0) * LN10
        variable = subject.model.variable(subject.vary, log)
        steps = (subject.value - variable.least) / variable.step
        for count in sorted({round(share * steps) for share in _SHARES} | {round(steps) + 1}):
            value = round(variable.least + count * variable.step, 12)
            is_new = min(abs(value - other) for other in points) > 0.05 * steps * variable.step
            if is_new and value <= variable.most:
                with contextlib.suppress(InputError):
                    settings = self._within(_CURVE_ERROR, _CURVE_SECONDS)
                    points[value] = estimate(variable.at(value), level=None, **settings)
        return points

    def what_ifs(self, variants: Sequence[tuple[str, Any, str | None]]) -> list[list[str]]:
        """The rows of a table, with its head; none if the model has no variants."""
        subject, sizing = self.subject, self.subject.sizing
        rows = [["What if", f"Chance with {subject.vary} = {subject.value}"]]
        rows.append(["As it is", _chance(subject.result)])
        if sizing is not None:
            rows[0].append(f"Smallest {subject.noun}")
            rows[1].append(_value(sizing))
        for label, model, changed in variants:
            rows.append([label, self._chance_of(model)])
            if sizing is not None:
                rows[-1].append("" if changed == sizing.vary else self._value_of(model, sizing))
        return rows if variants else []

    def _chance_of(self, model: Any) -> str:
        try:
            settings = self._within(_WHAT_IF_ERROR, _ESTIMATE_SECONDS)
            return _chance(estimate(model, level=None, **settings))
        except InputError as error:
            return f"No answer: {error}"

    def _value_of(self, model: Any, sizing: Sizing) -> str:
        target = words.scientific(sizing.log10_target, 12).replace(",", "")
        try:
            settings = self._within(_WHAT_IF_ERROR, _SIZE_SECONDS)
            return _value(size(model, target, vary=sizing.vary, **settings))
        except InputError:
            return "no answer"


def _chance(result: Result) -> str:
    return chance_in_words(result) + _DOUBT * (not result.trusted)


def _value(sizing: Sizing) -> str:
    if not sizing.trusted:
        return "no trusted answer"
    return f"{'about ' * (not sizing.separated)}{sizing.value}"
