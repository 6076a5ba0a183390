"""What another period of a log's length may need, if its bursts are fiercer than the log's own.

The log is cut into 24 equal times. Each part's need is the first value with which its replay meets
the target. The five largest needs are taken as peaks over a threshold, with exponential excesses.
Then (the next period's largest need - this one's) / (the mean excess) has a law with no parameter,
which gives a prediction bound (Lawless and Fredette 2005).
"""

import contextlib
import math
from collections.abc import Callable

import attrs
import numpy as np

from rareq import Array, HoldOut, InputError, Outlook, Variable
from rareq_plugins.models.network import galloping, replaying
from rareq_plugins.models.network.building import Buildable
from rareq_plugins.queues import drivers
from rareq_plugins.queues.playback import replay

PARTS = 24
PEAKS = 5
CONFIDENCE = 0.95
"""How often the bound would hold, if the parts were alike. Real traffic drifts."""
PIVOT = 5.1
"""That quantile of the law, for so many parts and peaks."""
_FEWEST_ROWS = 20
"""A part needs so many requests on average to show a burst."""
_FEWEST_SERVICES = 2
"""It must also last for so many mean stays, or its need is only that of the part before it."""
_ROUNDING = 1e-9
"""A share may pass the target by this much of it, as the parts' shares are rounded."""


@attrs.frozen
class _Scale:
    """The scale on which the excesses of a variable's needs are taken to be exponential."""

    forth: Callable[[float], float]
    back: Callable[[float], float]


_SCALES = {
    "servers": _Scale(float, float),
    "replicas": _Scale(float, float),
    "traffic": _Scale(lambda traffic: 1 / traffic, lambda need: 1 / need),
    "level": _Scale(math.sqrt, lambda root: root**2),
    "deadline": _Scale(math.sqrt, lambda root: root**2),
}
"""Servers follow a burst's height, and so does 1/traffic. A backlog is its height times its length.
"""


def outlook(model: Buildable, name: str, variable: Variable, log_target: float) -> Outlook:
    """The bound for the next period, and how that of the log's first half did on the second."""
    if (reason := _refusal(model)) is not None:
        return Outlook(None, f"Nothing is known of the next period, as {reason}.")
    needs = _Needs(model, variable, _SCALES[name], math.exp(log_target))
    whole = np.arange(2 * PARTS).reshape(PARTS, 2)
    first, second = np.arange(2 * PARTS).reshape(2, PARTS, 1)
    advised, needed = needs.bound(first), needs.of_all(second)
    hold_out = HoldOut(variable.value(advised), variable.value(needed), advised >= needed)
    own, bound = variable.value(needs.of_all(whole)), variable.value(needs.bound(whole))
    need = f"can take {own} times its traffic" if variable.is_headroom else f"needs {own}"
    length = drivers.time_in_words(_length(model), model)
    reason = (
        f"The log itself {need}, but the next {length} may be fiercer: from how its peaks vary, "
        f"{bound} should do for about nine such periods in ten."
    )
    return Outlook(bound, reason, hold_out)


def _length(model: Buildable) -> float:
    """How long the log lasts as it was written, whatever the model's traffic."""
    return float(model.logged_gaps.sum()) * model.traffic


def _refusal(model: Buildable) -> str | None:
    gaps = model.logged_gaps
    if not replaying.shows_event(model):
        return "a replay cannot count the event of a metric or a timer of your own"
    if len(gaps) + 1 < (fewest := PARTS * _FEWEST_ROWS):
        return f"the log is too short to cut into parts: it has {len(gaps) + 1} rows of {fewest}"
    if _length(model) < (times := PARTS * _FEWEST_SERVICES) * model.usual_time:
        return f"the log is too short to cut into parts: it lasts under {times} mean services"
    return None


class _Needs:
    """The needs of a log's parts, as numbers of a variable's values.

    The log is cut into twice `PARTS` pieces, so that each half has parts of its own. A period is an
    array with a row for each part, which lists that part's pieces.
    """

    def __init__(self, model: Buildable, variable: Variable, scale: _Scale, target: float) -> None:
        self._variable, self._scale, self._target = variable, scale, target * (1 + _ROUNDING)
        times = np.cumsum(model.logged_gaps)
        cuts = np.searchsorted(times, np.linspace(0, times[-1], 2 * PARTS + 1)[1:-1])
        self._cuts = cuts.clip(max=len(times) - 1).tolist()
        self._sizes = np.diff([0, *self._cuts, len(times)]) / len(times)
        self._found: dict[int, Array] = {}
        self._last = galloping.number_of_guess(variable)

    def _shares(self, number: int) -> Array:
        """What each piece adds to the share of the event, in a typical replay at this value."""
        if number not in self._found:
            self._found[number] = np.full(2 * PARTS, math.inf)
            with contextlib.suppress(InputError):
                model = self._variable.at(self._variable.value(number))
                gaps = model.logged_gaps
                plays = replaying.plays_of(model, len(gaps), is_quick=True)
                found = replay(replaying.in_order(model, gaps, None), plays, cuts=self._cuts)
                self._found[number] = found.part_shares[np.argsort(found.shares)[plays // 2]]
        return self._found[number]

    def _first(self, passes: Callable[[Array], bool]) -> int:
        count = self._variable.count
        self._last = galloping.first_number(lambda n: passes(self._shares(n)), count, self._last)
        return self._last

    def _allowed(self, period: Array) -> float:
        return self._target * float(self._sizes[period].sum())

    def of_all(self, period: Array) -> int:
        """The need of the whole period."""
        return self._first(lambda shares: shares[period].sum() <= self._allowed(period))

    def _of_rank(self, period: Array, rank: int) -> int:
        """The need of the part that so many others exceed. A part may use all that is allowed."""
        allowed = self._allowed(period)
        return self._first(lambda shares: (shares[period].sum(axis=1) > allowed).sum() <= rank)

    def bound(self, period: Array) -> int:
        """What the next period may need."""
        variable, forth = self._variable, self._scale.forth
        own = self.of_all(period)
        *peaks, threshold = (variable.value(self._of_rank(period, k)) for k in range(PEAKS + 1))
        hidden = (forth(threshold + 1) - forth(threshold)) / 2 if variable.step == 1 else 0.0
        excess = float(np.mean([forth(peak) for peak in peaks])) - forth(threshold) + hidden
        value = self._scale.back(forth(variable.value(own)) + PIVOT * excess)
        return min(max(math.ceil(variable.number(value) - 1e-6), own), variable.count)
