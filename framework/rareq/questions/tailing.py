"""One level of `estimate`, under each tail of the model's samples that can move the answer."""

import math
from collections.abc import Callable

import attrs

from rareq.abilities.measured import TailKind
from rareq.errors import Inapplicable, Notice
from rareq.questions.answering import Answering
from rareq.questions.sized import CANNOT_TELL
from rareq.recipes.model import Model
from rareq.results import words
from rareq.results.finding import LN10
from rareq.results.result import Result
from rareq.running.clock import Deadline

_LOG_COMMON = math.log(1e-3)
"""Tails that matter at a chance of this size matter to most questions, and are played at once."""
_LOG_REMOTE = math.log(1e-12)
"""Tails that matter only under this seldom do, so no time is kept back for them."""
_MEASURED_SHARE = 0.5
"""Else the sample as it stands gets this share of the time."""
_FITTED_SHARE = 0.7
"""The share that the answer gets, if the cautious tail may need the rest."""
_CAUTIOUS_SECONDS = 30.0
"""The most time for the cautious tail."""
_VAST = 30.0
"""Where the cautious tail multiplies the chance by more than this, the sample cannot tell."""


class Tailing:
    """Answers for a model whose tails are open, and says how far the sample pins the answer down.

    `answering` gives the task for a model, under a name for its jobs in a checkpoint. `roughly`
    gives one that is cheap, and saves nothing.
    """

    def __init__(
        self,
        model: Model,
        answering: Callable[[Model, str], Answering],
        roughly: Callable[[Model], Answering],
    ) -> None:
        self._answering, self._roughly = answering, roughly
        self._measured = model.with_tails("none")
        self._fitted = model.with_tails("fitted")
        self._cautious = model.with_tails("cautious")
        self._task = answering(self._fitted, "")

    def so_far(self) -> Result:
        """The answer at this moment, for Ctrl-C."""
        return self._task.so_far()

    def run(self, deadline: Deadline) -> Result:
        """The answer."""
        differ = self._cautious.tails() != self._fitted.tails()
        floor = self._cautious.tails_matter_under()
        result, kind = self._own(
            deadline.part(_FITTED_SHARE if differ and floor > _LOG_REMOTE else 1)
        )
        figure: dict[str, object] = {"played": kind}
        if result.log10_probability is None:
            return _with_figure(result, figure)
        if result.log10_probability * LN10 > floor:
            text = "Durations beyond the longest in the sample cannot move this chance."
            return _with_figure(result, figure | {"text": text})
        if not differ:
            return _with_figure(result, figure)
        limit = Deadline(min(deadline.left(), _CAUTIOUS_SECONDS))
        return _with_range(result, self._roughly(self._cautious).run(limit), figure)

    def _own(self, deadline: Deadline) -> tuple[Result, TailKind]:
        """The sample is played as it stands if that makes no difference, as that is far faster."""
        floor, fitted = self._fitted.tails_matter_under(), self._task
        if self._measured.tails() != self._fitted.tails() and floor < _LOG_COMMON:
            self._task = self._answering(self._measured, "as measured, ")
            try:
                result = self._task.run(
                    deadline.part(1 if floor < _LOG_REMOTE else _MEASURED_SHARE)
                )
                log10 = result.log10_probability
                if not deadline.left() and log10 is None and result.stopped_by != "solved":
                    return result, "none"
                if log10 is not None and log10 * LN10 > floor:
                    return result, "none"
            except Inapplicable:
                pass
        self._task = fitted
        return fitted.run(deadline), "fitted"


def _with_figure(result: Result, figure: dict[str, object], *notices: Notice) -> Result:
    figures = result.figures | {"tail": figure}
    return attrs.evolve(result, figures=figures, warnings=(*result.warnings, *notices))


def _with_range(result: Result, cautious: Result, figure: dict[str, object]) -> Result:
    """The result with the chance under the cautious tail beside it."""
    assert result.log10_probability is not None
    if cautious.log10_probability is None:
        message = (
            "The chance under the heaviest tail that fits the sample was not found, so this may "
            "be far too low. Raise --max-seconds."
        )
        return _with_figure(result, figure, Notice(CANNOT_TELL, message, distrust=True))
    log10 = max(cautious.log10_probability, result.log10_probability)
    chance = words.scientific(log10, 2)
    text = (
        f"With the heaviest tail that fits the sample of durations, the chance is about {chance}."
    )
    figure = figure | {"log10_cautious": log10, "text": text}
    if log10 - result.log10_probability <= math.log10(_VAST):
        return _with_figure(result, figure)
    message = (
        "The sample of durations is too short to tell this chance: tails that fit it give anything "
        f"up to {chance}. Measure more, or ask about a commoner event."
    )
    return _with_figure(result, figure, Notice(CANNOT_TELL, message, distrust=True))
