"""The value that `size` recommends: the model's own, made safer for what its data cannot show.

A sample cannot show the durations beyond its longest. So the model's own value rests on a fitted
tail, and the recommended one on a cautious tail. A log cannot show the next period's bursts, and
the model says what those may need.
"""

import contextlib
import math
from typing import NamedTuple

import attrs

from rareq.abilities.measured import Outlook, TailKind
from rareq.errors import InputError, Notice, OutOfTime
from rareq.questions.seeking import Seeking
from rareq.questions.sized import CANNOT_TELL, Sizing
from rareq.recipes.model import Model
from rareq.results import words
from rareq.running import clock

_FAR_APART = 4.0
"""Where the two tails' answers differ by more than this factor, the sample cannot tell."""
_CLOSE_ENOUGH = 3.0
"""A target is said to be supported where theory puts them within this, as theory is rough."""
_MOST_DECADES = 30
"""No target under 1e-30 is tried for that."""
_CAUTIOUS_ERROR = 0.05
"""The relative error under the cautious tail. That tail itself is far less certain."""
_IDLE_ERROR = 0.1
"""That for a value which will not be recommended."""
_IDLE_SECONDS = 60.0
"""The most time that goes to such a value."""
_FIRST_SHARE = 0.5
"""The share of the time that a search gets, if another is likely to follow."""
_NO_MARGIN = "No margin is added, as the model has no measured durations or log that call for one."
_TAIL_IS_COVERED = "No margin is needed for durations longer than any that were measured."
_TOO_SHORT = "The value rests on a tail that the sample does not pin down, and may be far off."
_NO_VALUE = "No trusted estimate meets the target."


class _Need(NamedTuple):
    """A value that is safe against one doubt, if any is known, and the reason in a sentence."""

    value: float | None
    reason: str


def recommended(seeking: Seeking, relative_error: float) -> tuple[Sizing, float]:
    """The sizing with its recommendation, and the step of its values."""
    outlook, tails = _outlook(seeking), _Tails(seeking)
    sizing, own = tails.sizing(relative_error)
    needs = [] if (need := tails.need(sizing, own)) is None else [need]
    if tails.cannot_tell:
        notice = Notice(CANNOT_TELL, _TOO_SHORT, distrust=seeking.model.has_open_tails())
        warnings = (*sizing.warnings, notice)
        return attrs.evolve(sizing, because=needs[0].reason, warnings=warnings), own.variable.step
    if sizing.value is None:
        return attrs.evolve(sizing, because=_NO_VALUE), own.variable.step
    if outlook is not None:
        sizing = attrs.evolve(sizing, hold_out=outlook.hold_out)
        needs.insert(0, _Need(outlook.value, outlook.reason))
    return _with_needs(sizing, needs, own), own.variable.step


def _outlook(seeking: Seeking) -> Outlook | None:
    """It comes first, as it takes only a few replays, and a search may use up all the time."""
    model = seeking.model.with_tails("none")
    try:
        return clock.within(
            seeking.deadline.part(_FIRST_SHARE),
            lambda: model.next_period(seeking.name, seeking.log_target),
        )
    except OutOfTime:
        return Outlook(None, "No time was left to allow for the next period. Raise --max-seconds.")


def _with_needs(sizing: Sizing, needs: list[_Need], seeking: Seeking) -> Sizing:
    """The sizing at the safest of the needs, with that one's reason."""
    assert sizing.value is not None
    if not needs:
        return attrs.evolve(sizing, recommended=sizing.value, because=_NO_MARGIN)
    value, reason = sizing.value, None
    for need in needs:
        if need.value is None:
            return attrs.evolve(sizing, because=need.reason)
        if seeking.variable.safer(value, need.value) != value:
            value, reason = need.value, need.reason
    if reason is None:
        reason = needs[0].reason
        reason += " The model itself allows for that." * (reason != _TAIL_IS_COVERED)
    advised = seeking.variable.at(value).with_tails(None)
    return attrs.evolve(sizing, recommended=value, because=reason, advised=advised)


class _Tails:
    """Sizes a model under each tail of its samples that can move the answer."""

    def __init__(self, seeking: Seeking) -> None:
        self._as_given, self.cannot_tell = seeking, False
        self._fitted, self._cautious = self._playing("fitted"), self._playing("cautious")
        self._differ = self._fitted.model.tails() != self._cautious.model.tails()

    def _playing(self, kind: TailKind) -> Seeking:
        return attrs.evolve(self._as_given, model=self._as_given.model.with_tails(kind))

    def _is_idle(self, model: Model, kind: TailKind) -> bool:
        """Whether these tails cannot move the chance of this model near the target."""
        return model.with_tails(kind).tails_matter_under() < self._as_given.log_target

    def _seems_idle(self, seeking: Seeking, kind: TailKind) -> bool:
        """The same at the first guess."""
        variable = seeking.variable
        if not 0 < (guess := variable.guess or 0) < math.inf:
            return False
        number = min(max(math.ceil(variable.number(guess)), 1), variable.count)
        with contextlib.suppress(InputError):
            return self._is_idle(variable.at(variable.value(number)), kind)
        return False

    def sizing(self, error: float) -> tuple[Sizing, Seeking]:
        """The model's own sizing, and the search that gave it."""
        deadline, fitted, measured = self._as_given.deadline, self._fitted, self._playing("none")
        if not fitted.model.tails():
            return fitted.search(error, deadline), fitted
        if measured.model.tails() != fitted.model.tails() and self._seems_idle(measured, "fitted"):
            is_last = self._seems_idle(measured, "cautious")
            sizing = measured.search(error, deadline if is_last else deadline.part(_FIRST_SHARE))
            if self._is_idle(sizing.model, "fitted"):
                return attrs.evolve(sizing, tail="none"), measured
        if not self._differ:
            return attrs.evolve(fitted.search(error, deadline), tail="fitted"), fitted
        self.cannot_tell = self._spread(self._as_given.log10_target) > _FAR_APART
        if not self.cannot_tell:
            sizing = fitted.search(error, deadline.part(_FIRST_SHARE))
            return attrs.evolve(sizing, tail="fitted"), fitted
        if not self._as_given.model.has_open_tails():  # the user has asked for this very tail
            return attrs.evolve(fitted.search(error, deadline), tail="fitted"), fitted
        short = clock.Deadline(min(deadline.left(), _IDLE_SECONDS))
        with contextlib.suppress(InputError):  # the value may lie beyond the variable's limit
            if (fitted.variable.guess or 0) <= fitted.variable.most:
                sizing = fitted.search(max(error, _IDLE_ERROR), short, is_rough=True)
                return attrs.evolve(sizing, tail="fitted"), fitted
        sizing = measured.search(max(error, _IDLE_ERROR), short, is_rough=True)
        level = None if sizing.vary == "level" else sizing.level
        return attrs.evolve(sizing, tail="none", value=None, level=level), measured

    def _spread(self, log10_target: float) -> float:
        """By theory, the factor between the answers under the two tails."""
        guesses = []
        for seeking in (self._fitted, self._cautious):
            if log10_target != seeking.log10_target:
                seeking = attrs.evolve(seeking, log10_target=log10_target)
            try:
                guesses.append(seeking.variable.guess or math.nan)
            except InputError:  # no value will do
                if not guesses:
                    raise
                return math.inf
        return _factor(*guesses)

    def need(self, sizing: Sizing, own: Seeking) -> _Need | None:
        """What the cautious tails need; None if there are no tails."""
        if self.cannot_tell:
            return self._no_need()
        if sizing.value is None or not self._fitted.model.tails():
            return None
        is_played = sizing.tail == "fitted" and not self._differ
        if is_played or self._is_idle(sizing.model, "cautious"):
            return _Need(sizing.value, _TAIL_IS_COVERED)
        try:
            value = self._cautious_value(sizing.value, own)
        except OutOfTime:
            value = None
        if value is None:
            reason = "No trusted estimate meets the target under the cautious tail of the sample."
            return _Need(None, f"{reason} Raise --max-seconds, or take a commoner target.")
        if _factor(sizing.value, value) > _FAR_APART:
            self.cannot_tell = True
            return self._no_need()
        reason = (
            "Longer durations will come than any that were measured, and the heaviest tail that "
            f"fits the sample calls for {value}."
        )
        return _Need(value, reason)

    def _cautious_value(self, value: float, own: Seeking) -> float | None:
        """It is infinite if none will do, or if theory shows that it is far off."""
        if (spread := self._spread(own.log10_target)) > _FAR_APART:
            return math.inf
        start = value * spread ** (-1 if own.variable.is_headroom else 1)
        try:
            found = self._cautious.search(_CAUTIOUS_ERROR, own.deadline, start or None, True)
        except InputError:
            return math.inf
        return found.value

    def _no_need(self) -> _Need:
        asked = self._as_given.log10_target
        remedy = "Measure for longer"
        with contextlib.suppress(InputError, OutOfTime):
            if (rarest := self._rarest_supported(asked)) is not None:
                remedy = f"It supports a target down to about 1e{rarest}. Beyond that, measure more"
        reason = (
            f"The sample of durations is too short to tell what is safe at "
            f"{words.scientific(asked, 2)}: tails that fit it give answers over {_FAR_APART:g} "
            f"times apart. {remedy}."
        )
        return _Need(None, reason)

    def _rarest_supported(self, asked: float) -> int | None:
        """The log10 of a target, found from the commonest on."""
        rarest = None
        for log10 in range(-1, max(math.floor(asked), -_MOST_DECADES), -1):
            if self._spread(log10) > _CLOSE_ENOUGH:
                break
            rarest = log10
        return rarest


def _factor(one: float, other: float) -> float:
    """The larger over the smaller; 1 if either is not known."""
    low, high = sorted((one, other))
    if math.isnan(one + other) or low == high:
        return 1.0
    return high / low if low > 0 else math.inf
