"""What a report is about: an answer of any kind, in the words in which the page gives it."""

import functools
import itertools
import math
from typing import Self

import attrs

from rareq.errors import InputError, Notice
from rareq.host.loading import ModelLike, load_model
from rareq.questions.comparing import Comparison
from rareq.questions.scheduled import PlanSizing
from rareq.questions.sized import Sizing
from rareq.recipes.model import Model
from rareq.results import words
from rareq.results.finding import LN10
from rareq.results.result import Result, Results

_ERRORS = 4.0
"""Two methods disagree beyond this many standard errors, which chance alone rarely gives."""
_ROUNDING = 1e-3
"""Slack in the log of the probability, so that two exact answers may differ by rounding."""


def why_no_answer(result: Result) -> str | None:
    """The code of the warning, such as `collapse`, with which a model gave no number at once."""
    if result.stopped_by != "known" or result.log10_probability is not None:
        return None
    return next((notice.code for notice in result.warnings if notice.distrust), None)


def chance_in_words(result: Result) -> str:
    """An estimate with its interval."""
    if (reason := why_no_answer(result)) is not None:
        return f"no long-run answer ({reason})"
    if result.log10_probability is None:
        if not result.runs and result.stopped_by != "solved":
            return "no estimate, as no run was finished"
        return "0" if result.stopped_by == "solved" else f"never seen ({result._interval_text()})"
    interval = f"95% interval {result._interval_text()}" if result.runs else "no sampling error"
    return f"{words.scientific(result.log10_probability)} ({interval})"


@attrs.frozen(slots=False)
class Subject:
    """`result` is the main one of the `results`, and is about `model`.

    `skipped` is None unless methods were compared.
    """

    model: Model
    result: Result
    results: Results
    sizing: Sizing | None = None
    skipped: dict[str, str] | None = None

    @classmethod
    def of(cls, answer: Result | Results | Sizing | Comparison, model: ModelLike | None) -> Self:
        """The main result is that of the highest level, or of the most precise trusted method."""
        if isinstance(answer, PlanSizing):
            return cls(answer.model, answer.results[0], answer.results, answer)
        if isinstance(answer, Sizing):
            pairs = zip(answer.values, answer.results, strict=True)
            value, result = min(pairs, key=lambda pair: abs(pair[0] - answer.shown_value))
            tried = answer.model
            if value != answer.shown_value:
                tried = answer.model.variable(answer.vary, answer.log10_target * LN10).at(value)
            return cls(tried, result, answer.results, answer)
        skipped = answer.skipped if isinstance(answer, Comparison) else None
        found = answer.results if isinstance(answer, Comparison) else answer
        results = Results([found] if isinstance(found, Result) else found)
        if not results:
            raise InputError("there is no result to report")
        result = min(results, key=lambda r: (-(r.level or 0), not r.trusted, _relative_error(r)))
        if model is None and "model" not in result.model:
            raise InputError("no model file could describe this model, so give it as `model`")
        return cls(load_model(model or result.model, result.level), result, results, None, skipped)

    @functools.cached_property
    def reading(self) -> Model:
        """The model for further estimates: with its data read as they were for the answer."""
        figures = self.result.figures
        kind = self.sizing.tail if self.sizing else figures.get("tail", {}).get("played")
        return self.model.with_tails(kind or "fitted").as_read(figures)

    @property
    def plan(self) -> PlanSizing | None:
        """The sizing, if it has a value for each period."""
        return self.sizing if isinstance(self.sizing, PlanSizing) else None

    @property
    def vary(self) -> str:
        """What the curve is drawn against; empty if the model has nothing to vary."""
        if self.plan is not None:
            return ""
        return self.sizing.vary if self.sizing else next(iter(self.model.variables()), "")

    @property
    def noun(self) -> str:
        """The same in words."""
        return self.sizing.noun if self.sizing else self.vary

    def points(self) -> dict[float, Result]:
        """The results so far, by their values."""
        if self.sizing is not None:
            return dict(zip(self.sizing.values, self.results, strict=True))
        best_last = sorted(self.results, key=lambda r: (r.trusted, -_relative_error(r)))
        own = {r.level: r for r in best_last if r.level and self.vary == "level"}
        return {**own, self.value: self.result}  # type: ignore[dict-item]

    @property
    def value(self) -> float:
        """The value that was found, or asked about."""
        return self.sizing.shown_value if self.sizing else getattr(self.model, self.vary)

    @property
    def warnings(self) -> list[Notice]:
        """Each warning once, with the reasons for distrust first."""
        own = self.sizing.warnings if self.sizing else self.result.warnings
        if self.sizing is None and self.skipped is None:
            own = tuple(notice for result in self.results for notice in result.warnings)
        found = dict.fromkeys([*own, *self._disagreements()])
        return sorted(found, key=lambda notice: not notice.distrust)

    def _disagreements(self) -> list[Notice]:
        compared = self.results if self.skipped is not None else []
        sure = [r for r in compared if r.trusted and r.log10_probability is not None]
        for one, other in itertools.combinations(sure, 2):
            if one.level != other.level:
                continue
            apart = abs((one.log10_probability or 0) - (other.log10_probability or 0)) * LN10
            if (
                apart
                > _ERRORS * math.hypot(_relative_error(one), _relative_error(other)) + _ROUNDING
            ):
                message = (
                    f"{one.method} and {other.method} differ by more than their errors allow. "
                    "Samplers err by missing mass, so take the larger, and run both for longer."
                )
                return [Notice("methods-disagree", message, distrust=True)]
        return []

    @property
    def trusted(self) -> bool:
        """Whether the answer can be believed."""
        return not any(notice.distrust for notice in self.warnings)

    @property
    def headline(self) -> str:
        """The answer in a sentence."""
        return self._estimate() if self.sizing is None else self.sizing.headline()

    def _estimate(self) -> str:
        return f"{self.result.question}: {chance_in_words(self.result)}."

    def details(self) -> list[str]:
        """The estimate behind the headline, and what the figures say."""
        if self.sizing is None:
            return self.result._remarks()
        if self.plan is not None:
            estimate = self._estimate()
            whole = f"Over a whole round, with no margin, the {estimate[:1].lower()}{estimate[1:]}"
            return [whole, *self.result._remarks()]
        estimate = self._estimate()
        if not self.sizing.is_in_question:
            estimate = f"With {self.vary} = {self.value}, the {estimate[:1].lower()}{estimate[1:]}"
        if self.sizing.recommended not in (None, self.value):
            estimate = f"The rest of this page is about {self.value}, with no margin. {estimate}"
        return [estimate, *self.result._remarks()]

    def reasons(self) -> list[str]:
        """Why a size is recommended, or why none is."""
        return self.sizing.reasons() if self.sizing else []

    def table(self) -> list[list[str]]:
        """All the results, if there are several levels or methods; or a plan."""
        if self.plan is not None:
            return self.plan.rows()
        return self.results._rows() if len(self.results) > 1 and self.sizing is None else []


def _relative_error(result: Result) -> float:
    return math.inf if result.relative_error is None else result.relative_error
