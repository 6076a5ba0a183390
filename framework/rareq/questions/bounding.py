"""Shows that a design is far safer than a target, where its own chance is too small to estimate.

One more replica can take a share from 1e-3 to 1e-9, and just short of a collapse it may be 1e-14.
No error bar is needed for that. Plain runs that are long enough to meet the event a hundred times
at the target's rate must hardly meet it. They may miss a rare, long spell, so the rough estimate,
which looks for those, must lie far under the target too.
"""

import math
from collections.abc import Callable

import attrs

from rareq.errors import Notice
from rareq.recipes.model import Model
from rareq.results import words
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
    """Whether plain runs could settle what this untrusted estimate leaves open."""
    if rough.trusted or model.settling() is None or model.time_frame().has_horizon:
        return False
    if not _has_only_few_hits(rough) or _MOST_EVENTS * 10**log10_target < _EVENTS_AT_TARGET:
        return False
    if rough.log10_probability is None:
        return model.hazards().rare_spells is None
    return rough.log10_probability <= log10_target - _ROUGH_DECADES


def far_under(
    model: Model, log10_target: float, estimate: Callable[..., Result], deadline: Deadline
) -> Result | None:
    """A trusted result that bounds the chance by the target; None if it is not shown in time."""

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
    message = (
        f"The chance at the answer is too small for an error bar. It is far under the target, as "
        f"{result.events:,} events of plain simulation show {what}."
    )
    kept = [notice for notice in result.warnings if not notice.distrust]
    warnings = (*kept, Notice("far-under", message))
    return attrs.evolve(result, warnings=warnings, interval=(None, log10_target))


def _has_only_few_hits(result: Result) -> bool:
    return all(notice.code in _OF_THE_RUNS for notice in result.warnings if notice.distrust)
