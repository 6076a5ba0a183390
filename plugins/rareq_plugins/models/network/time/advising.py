"""`size --vary schedule`: the model's own plan, and the one that allows for the next weeks.

Two things can make a period miss its target over as many rounds as the file had. Its rate and its
mean service were only estimated, so the advice is sized for higher ones. And so few rounds have a
share of their own, which may lie well over the long-run one. Each gets 0.9 standard deviations.
Together that is about 1.28 of their sum, so a period should hold in about nine cases of ten.
"""

import functools
import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, Notice
from rareq_plugins.models.network.time import building
from rareq_plugins.models.network.time.staffing import Staffing, Trial

_DEVIATIONS = 0.9
_MISSES = 0.1
"""A period may miss with this chance. By Markov's inequality, a share so far under is enough."""
_USUAL_LUCK = 3.0
"""The factor for the luck of few rounds, where no plain runs have shown it."""
_NO_MARGIN = (
    "No margin is added, as the model has no measured rates or durations that call for one."
)
_TAILS = "Longer durations will come than any that were measured, and the plan allows for them."
_UNFIT = (
    "The model does not fit its data, so no search was made. The table has theory's first guess."
)
_NO_PLAN = "No plan was found with which trusted estimates meet the target in every period."


def plan_for(model: Any, asking: rareq.Asking) -> rareq.Plan:
    """For a network with a timetable and a watched queue."""
    staffing = Staffing(model.with_tails("fitted"), asking)
    is_doubted = any(notice.distrust for notice in model.notices())
    trial = staffing.by_theory() if is_doubted else staffing.search()
    own = staffing.at(trial.counts)
    result = asking.estimate(own, **staffing.settings_for(own, 1.0)[0])
    periods = trial.result.figures.get("periods")
    result = attrs.evolve(
        result, figures=result.figures | ({"periods": periods} if periods else {})
    )
    doubts = [] if is_doubted else _doubts(staffing, trial)
    plan = rareq.Plan(
        model=own.with_tails(None),
        result=result,
        tried=tuple(trial.counts.tolist()),
        periods=tuple(trial.figures),
        noun="servers",
        unit=model.unit,
        warnings=(*trial.result.warnings, *doubts, *_of_quiet_periods(staffing, trial)),
    )
    if is_doubted or doubts or not _runs_hold(trial):
        return attrs.evolve(plan, because=_UNFIT if is_doubted else _NO_PLAN)
    return _with_advice(attrs.evolve(plan, value=plan.tried), model, asking)


def _runs_hold(trial: Trial) -> bool:
    """Plain runs that meet the event too seldom for an error bar still show that it is rare."""
    harmless = {"no-hits", "few-hits", "dominant-runs"} if trial.rounds else set()
    codes = {own.code for own in trial.result.warnings if own.distrust}
    return trial.result.trusted or (codes <= harmless and trial.result.stopped_by == "runs")


def _doubts(staffing: Staffing, trial: Trial) -> list[Notice]:
    missing = [trial.figures[k]["name"] for k in np.flatnonzero(~staffing.meets(trial))]
    if not missing:
        return []
    message = (
        f"The search ended with {len(missing)} periods over the target, the first at {missing[0]}. "
        "Raise --max-seconds; or if more servers cannot help there, change something else."
    )
    return [Notice("target-missed", message, distrust=True)]


def _of_quiet_periods(staffing: Staffing, trial: Trial) -> list[Notice]:
    quiet = [trial.figures[k]["name"] for k in np.flatnonzero(staffing.too_quiet(trial))]
    if not quiet:
        return []
    message = (
        f"Some periods have too few arrivals for the runs to check: {len(quiet)}, the first at "
        f"{quiet[0]}. They get at least the servers that Erlang's formulas ask for, "
        "then or just before."
    )
    return [Notice("quiet-periods", message)]


def _with_advice(plan: rareq.Plan, model: Any, asking: rareq.Asking) -> rareq.Plan:
    measured, cautious = model.profile and model.profile.measured, model.with_tails("cautious")
    if measured is None and cautious.tails() == model.with_tails("fitted").tails():
        return attrs.evolve(plan, recommended=plan.value, because=_NO_MARGIN)
    if measured is None:
        staffing, reason = Staffing(cautious, asking), _TAILS
    elif not measured.shows_spread and model.profile.busyness is None:
        reason = "The file has too few rounds to show how much the next ones may differ."
        return attrs.evolve(plan, because=f"{reason} Give more of them, or set busyness.")
    else:
        rounds, factors = len(measured.counted.counts), 1 + _DEVIATIONS * _errors(model)
        busier = cautious.changed(arrivals=model.profile.with_factors(factors))
        luck = functools.partial(_luck, busier, asking.log_target, rounds)
        staffing = Staffing(busier, asking, luck)
        reason = (
            f"The rates rest on {rounds} rounds, and the next {rounds} will have luck of their "
            "own. The plan allows for both, so a period should hold in about nine cases of ten."
        )
    trial = staffing.search(np.array(plan.tried))
    if _doubts(staffing, trial) or not _runs_hold(trial):
        return attrs.evolve(
            plan, because="No plan was confirmed with a margin. Raise --max-seconds."
        )
    counts = np.maximum(trial.counts, plan.tried)
    advised = Staffing(model, asking).at(counts)
    return attrs.evolve(plan, recommended=tuple(counts.tolist()), advised=advised, because=reason)


def _errors(model: Any) -> Array:
    """The relative standard error of the work that each period of the profile brings."""
    measured = model.profile.measured
    errors = measured.fit.errors
    if model.watched in model.paired:
        durations = model.queues[model.watched].service.durations
        variation = float(np.nanstd(durations) / np.nanmean(durations))
        errors = np.hypot(errors, variation / np.sqrt(measured.counted.counts.sum(axis=0).clip(1)))
    return errors


def _luck(model: Any, log_target: float, rounds: int, trial: Trial) -> Array:
    """The log of how far each period's share over so many rounds may lie above its mean."""
    spread = trial.errors * math.sqrt(trial.rounds / rounds)
    factors = 1 + _DEVIATIONS * spread if trial.rounds else np.full(len(spread), _USUAL_LUCK)
    per_time = building.pace_of(model) * model.arrivals.expectation()
    arrivals = np.array([own["rate"] * own["lasting"] for own in trial.figures]) * per_time * rounds
    enough = (arrivals * math.exp(log_target) / _MISSES).clip(1, 1 / _MISSES)
    return np.log(np.minimum(factors, enough))
