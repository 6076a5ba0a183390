"""Shows that a design is far safer than a target, where its own chance is too small to estimate.

One more replica can take a share from 1e-3 to 1e-9, and just short of a collapse it may be 1e-14.
No error bar is needed for that, and there are two ways to do without. A commoner event that the
model's own implies, such as a shorter deadline, may meet the target too. Or plain runs that are
long enough to meet the event a hundred times at the target's rate may hardly meet it. Those can
miss a rare, long spell, so the rough estimate, which looks for spells, must lie far under as well.
"""

import contextlib
import math
from collections.abc import Callable, Iterator

import attrs

from rareq.errors import InputError, Notice
from rareq.recipes.model import Model
from rareq.results import words
from rareq.results.finding import LN10
from rareq.results.result import Result
from rareq.running.clock import Deadline

_EVENTS_AT_TARGET = 400
"""The plain runs play so many events, over the target."""
_MOST_EVENTS = 1e10
"""More would take too long."""
_ROUGH_DECADES = 1.0
"""The rough estimate must lie so far under the target, …"""
_PLAIN_DECADES = math.log10(5)
"""… and what the plain runs see so far."""
_COMMONER_DECADES = (2.0, 5.0, 10.0)
"""A commoner event is sought so far under the target in turn, as theory may underrate it."""
_COMMONER_ERROR = 0.1
_SHARE_FOR_COMMONER = 0.4
"""Of the time that is left."""
_FIRST_RUNS = 4
"""So many show what a run costs."""
_FEWEST_RUNS = 30
_SHARE_OF_TIME = 0.9
_OF_THE_RUNS = {
    *("no-hits", "few-hits", "dominant-runs", "heavy-tail", "drift", "unfinished-run"),
    *("not-tuned", "pilot-missed", "weak-guide"),
}
"""The warnings that say only that the runs give no error bar."""


def may_be_far_under(model: Model, rough: Result, log10_target: float) -> bool:
    """Whether a bound could settle what this untrusted estimate leaves open."""
    if rough.trusted or not _has_only_few_hits(rough):
        return False
    if (rough.log10_probability or -math.inf) > log10_target - _ROUGH_DECADES:
        return False
    return _plain_runs_may_do(model, rough, log10_target) or any(_commoner(model, log10_target))


def far_under(
    model: Model,
    rough: Result,
    log10_target: float,
    estimate: Callable[..., Result],
    deadline: Deadline,
) -> Result | None:
    """A trusted result that bounds the chance by the target; None if it is not shown in time."""
    for commoner in _commoner(model, log10_target):
        seconds = max(min(_SHARE_FOR_COMMONER * deadline.left(), 1e9), 0.1)
        result = estimate(commoner, relative_error=_COMMONER_ERROR, max_seconds=seconds)
        if not result.trusted or result.log10_probability is None:
            break
        if result.log10_probability <= log10_target - _PLAIN_DECADES:
            chance, question = words.scientific(result.log10_probability, 2), commoner.question()
            reason = (
                f"the {question[:1].lower()}{question[1:]} is only {chance}, and that is commoner"
            )
            unknown = attrs.evolve(rough, log10_probability=None, relative_error=None)
            return _bounded(unknown, log10_target, reason)
    if _plain_runs_may_do(model, rough, log10_target):
        return _by_plain_runs(model, log10_target, estimate, deadline)
    return None


def _commoner(model: Model, log10_target: float) -> Iterator[Model]:
    """The models whose events its own implies, the commonest first."""
    for decades in _COMMONER_DECADES:
        with contextlib.suppress(InputError):
            if (found := model.commoner((log10_target - decades) * LN10)) is not None:
                yield found


def _plain_runs_may_do(model: Model, rough: Result, log10_target: float) -> bool:
    if model.settling() is None or model.time_frame().has_horizon:
        return False
    if _MOST_EVENTS * 10**log10_target < _EVENTS_AT_TARGET:
        return False
    return rough.log10_probability is not None or model.hazards().rare_spells is None


def _by_plain_runs(
    model: Model, log10_target: float, estimate: Callable[..., Result], deadline: Deadline
) -> Result | None:
    def plain(runs: int) -> Result:
        seconds = max(min(_SHARE_OF_TIME * deadline.left(), 1e9), 0.1)
        return estimate(model, method="monte-carlo", options=None, runs=runs, max_seconds=seconds)

    if not (first := plain(_FIRST_RUNS)).runs:
        return None
    events = _EVENTS_AT_TARGET * 10**-log10_target
    runs = max(math.ceil(events * first.runs / first.events), _FEWEST_RUNS)
    trial = plain(max(runs // 30, _FIRST_RUNS))
    if trial.seconds * runs / max(trial.runs, 1) > deadline.left():
        return None
    result = plain(runs)
    seen = result.log10_probability or -math.inf
    is_under = seen <= log10_target - _PLAIN_DECADES and _has_only_few_hits(result)
    if result.stopped_by != "runs" or not is_under:
        return None
    what = f"a share of about {words.scientific(seen, 1)}" if result.hits else "no event"
    reason = f"{result.events:,} events of plain simulation show {what}"
    return _bounded(result, log10_target, reason)


def _bounded(result: Result, log10_target: float, reason: str) -> Result:
    message = (
        "The chance at the answer is too small for an error bar. It is far under the target, as "
        f"{reason}."
    )
    kept = [notice for notice in result.warnings if not notice.distrust]
    warnings = (*kept, Notice("far-under", message))
    return attrs.evolve(result, warnings=warnings, interval=(None, log10_target))


def _has_only_few_hits(result: Result) -> bool:
    return all(notice.code in _OF_THE_RUNS for notice in result.warnings if notice.distrust)
