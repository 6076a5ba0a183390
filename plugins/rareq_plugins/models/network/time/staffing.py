"""Finds the servers for each period with which every period meets a target.

One estimate gives every period's share. So all periods move at once, each by its own slope, until
none misses. One period's line spills into the next, and so the search then tries one server less in
every third period at a time, and keeps that where its neighbours still meet the target.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, InputError
from rareq_plugins.models.network.time import building
from rareq_plugins.models.network.time.periods import spread_of
from rareq_plugins.models.network.timetable import period_at
from rareq_plugins.queues.schedule import Schedule

_HITS = 300
"""A plain estimate meets about so many events in a period that just meets the target."""
_QUIET_SHARE = 0.25
"""A period with less than this share of the mean arrivals gets fewer. A server does more there."""
_FEWEST_HITS = 10
"""With fewer, the runs cannot tell whether it does."""
_LEAST_STAYS = 3.0
"""A period's customers may be there for at least so many mean services after it."""
_PLAIN_EVENTS = (2e6, 4e7)
"""A plain estimate has at least the first. Where it would need over the second, `auto` chooses."""
_FEWEST_RUNS = 150
"""With fewer, no estimate is trusted."""
_PERIOD_ERROR = 0.15
"""The relative error that `auto` is to give a period, on the way to the answer."""
_CONFIRMING_EFFORT = 4
"""The estimate that confirms a plan has so many times the runs."""
_MOST_STEPS = 30
"""A search that has not found a safe plan by then gives up."""
_USELESS_GAIN = 0.1
"""A server that lowers the log of a share by under this part of its slope has not helped."""
_GROUPS = 3
"""Every third period is tried at once, as a line seldom lasts through two."""
_SHARE_OF_TIME = 0.25
"""An estimate gets at most this share of the time that is left."""


@attrs.frozen(eq=False)
class Trial:
    """A plan, with each period's figures in its worst part, and the estimate that gave them."""

    counts: Array
    figures: list[dict[str, Any]]
    result: rareq.Result
    rounds: float
    """Those that plain runs have played; 0 for any other method."""

    @property
    def logs(self) -> Array:
        """The log of each period's share; -inf where the event was not seen."""
        found = np.array([own["log10_probability"] for own in self.figures], float)
        return np.nan_to_num(found * math.log(10), nan=-math.inf)

    @property
    def errors(self) -> Array:
        """Their relative errors."""
        return np.array([own["relative_error"] or 0.0 for own in self.figures])


class Staffing:
    """The search for one model. `margin` gives what to add to the log of each period's share."""

    def __init__(
        self,
        model: Any,
        asking: rareq.Asking,
        margin: Callable[[Trial], Array] = lambda trial: np.zeros(len(trial.counts)),
    ) -> None:
        self._model, self._asking, self._margin = model, asking, margin
        self._queue = model.queues[model.watched]
        self.lengths = (
            self._queue.schedule.lengths if self._queue.schedule else model.profile.shifts
        )
        self._most = model.most_servers

    def at(self, counts: Array) -> Any:
        """The model with this plan."""
        given = self._queue.schedule
        lasting = given.lasting if given else tuple(self.lengths.tolist())
        lasting = lasting[0] if given is None and len(set(lasting)) == 1 else lasting
        schedule = Schedule(tuple(counts.tolist()), lasting, bool(given and given.interrupt))
        return self._model.at_watched(servers=schedule)

    @functools.cached_property
    def owners(self) -> Array:
        """For each period of the model's calendar, the period of the plan that holds it."""
        edges = self._model.calendar.edges
        middles = (edges[:-1] + edges[1:]) / 2
        return period_at(middles, self.lengths)

    @functools.cached_property
    def _by_theory(self) -> tuple[Array, Array]:
        """A first plan, and about what a server takes off the log of each period's share."""
        model, log_target = self._model, self._asking.log_target
        rates = np.zeros(len(self.lengths))
        np.maximum.at(rates, self.owners, model.calendar.rates)
        twin = building.steady_twin(model)
        rates *= (1 + spread_of(model)) * model.arrivals.expectation()

        @functools.cache
        def need(rate: float, log_chance: float) -> float:
            with contextlib.suppress(InputError):
                return twin.at_traffic(twin.traffic * rate).servers_by_theory(log_chance)
            return 1.0

        first, safer = (
            np.array([need(float(f"{rate:.3g}"), own) for rate in rates])
            for own in (log_target, log_target - 3)
        )
        is_needed = (rates > 0) | any(queue.arrivals for queue in model.queues)
        return np.minimum(first * is_needed, self._most).astype(int), 3 / (safer - first).clip(1)

    @functools.cached_property
    def _unchecked_counts(self) -> Array:
        """Theory's, for each period or for any before it whose customers may still be there."""
        counts, ends = self._by_theory[0], np.cumsum(self.lengths)
        stay = self._model.held[self._model.watched] * max(-self._asking.log_target, _LEAST_STAYS)
        since = ((start - ends + 1e-9 * ends[-1]) % ends[-1] for start in ends - self.lengths)
        return np.maximum(counts, [counts[own < stay].max(initial=0) for own in since])

    def by_theory(self) -> Trial:
        """The trial of the first plan."""
        return self._try(self._by_theory[0], 1.0)

    def search(self, start: Array | None = None) -> Trial:
        """The last trial. It is the plan, if `meets` holds for all of its periods."""
        trial = self._safe(self._by_theory[0] if start is None else start)
        if self.meets(trial).all():
            trial = self._trimmed(trial)
        return self._safe(trial.counts, _CONFIRMING_EFFORT)

    def meets(self, trial: Trial) -> Array:
        """For each period, whether its share lies under the target by its error, and its margin."""
        return self._excess(trial) <= 0

    def _excess(self, trial: Trial) -> Array:
        if trial.result.stopped_by == "known" and trial.result.log10_probability is None:
            return np.full(len(trial.counts), 1.0)  # it collapses
        bound = trial.logs + np.maximum(np.log1p(trial.errors), self._margin(trial))
        excess = bound - self._asking.log_target
        lacking = (self._unchecked_counts - trial.counts) * self._by_theory[1]
        return np.where(self.too_quiet(trial), np.maximum(excess, lacking), excess)

    def too_quiet(self, trial: Trial) -> Array:
        """For each period, whether the runs could have missed a share at the target.

        Such a period gets at least its `_unchecked_counts`.
        """
        exposures = np.bincount(self.owners, building.exposures_of(self._model))
        if not trial.rounds:
            return (exposures > 0) & np.isinf(trial.logs)
        hits = exposures * trial.rounds * math.exp(self._asking.log_target)
        return (exposures > 0) & (hits < _FEWEST_HITS)

    def _safe(self, counts: Array, effort: float = 1.0) -> Trial:
        """Add servers until no period misses. Where its own do not help, its neighbours' may."""
        slopes, trial = self._by_theory[1].copy(), self._try(counts, effort)
        is_stuck = np.zeros(len(counts), bool)
        for _ in range(_MOST_STEPS):
            excess = self._excess(trial).clip(0)
            steps = np.ceil(excess / slopes).clip(max=trial.counts // 2 + 1).astype(int)
            is_stuck &= excess > 0
            helping = np.roll(steps * is_stuck, 1) + np.roll(steps * is_stuck, -1)
            counts = np.minimum(trial.counts + np.maximum(steps, helping), self._most).astype(int)
            if (counts == trial.counts).all() or not self._asking.seconds_left():
                break
            before, trial = trial, self._try(counts, effort)
            with np.errstate(invalid="ignore"):
                gains = np.nan_to_num((before.logs - trial.logs) / steps.clip(1), posinf=1e3)
            is_stuck = (steps > 0) & (gains < _USELESS_GAIN * slopes)
            slopes = np.where(steps > 0, gains.clip(slopes / 2, slopes), slopes)
        return trial

    def _trimmed(self, trial: Trial) -> Trial:
        """Take servers away, for as long as any period can do without."""
        slopes, count = self._by_theory[1], len(trial.counts)
        missed = np.full(count, -1)
        groups = np.arange(count) % _GROUPS
        groups[count - count % _GROUPS :] += _GROUPS * (count > _GROUPS)  # the round closes there
        while self._asking.seconds_left():
            is_open = trial.counts - 1 > missed
            slack = -self._excess(trial)
            if not (is_open := is_open & (slack > slopes / 4)).any():
                break
            is_far = is_open & (slack > 2 * slopes)
            is_tried = is_far if is_far.any() else is_open & (groups == groups[is_open].min())
            steps = (np.minimum(slack, 1e3) / slopes - 1).clip(1, (trial.counts - missed) // 2)
            counts = trial.counts - steps.clip(1).astype(int) * is_tried
            trial = self._kept(trial, counts, missed)
        return trial

    def _kept(self, trial: Trial, counts: Array, missed: Array) -> Trial:
        """The trial with those of these lower counts that hold. `missed` gains the others."""
        while (counts != trial.counts).any() and self._asking.seconds_left():
            is_lower = counts < trial.counts
            try:
                fails = ~self.meets(other := self._try_as_it_is(counts, 1.0))
            except InputError:  # the round is overloaded
                fails = is_lower
            else:
                if not fails.any():
                    return other
            is_blamed = is_lower & fails
            strays = fails & ~is_lower
            is_blamed |= is_lower & (np.roll(strays, 1) | np.roll(strays, -1))
            is_blamed = is_blamed if is_blamed.any() else is_lower
            missed[is_blamed] = counts[is_blamed]
            counts = np.where(is_blamed, trial.counts, counts)
        return trial

    def _try(self, counts: Array, effort: float) -> Trial:
        """With more servers at all times, if the round would be overloaded."""
        while True:
            try:
                self.at(counts)
            except InputError:
                if (counts >= self._most).all():
                    raise
                counts = np.minimum(counts + 1 + counts // 20, self._most).astype(int)
            else:
                return self._try_as_it_is(counts, effort)

    def _try_as_it_is(self, counts: Array, effort: float) -> Trial:
        model = self.at(counts).with_periods_alike()
        settings, rounds = self.settings_for(model, effort)
        result = self._asking.estimate(model, **settings)
        unseen = {"log10_probability": None, "relative_error": None}
        each = result.figures.get("periods")
        each = each or [own.figures | unseen for own in model.time_frame().periods]
        worst = []
        for k, start in enumerate(np.cumsum(self.lengths) - self.lengths):
            parts = [each[at] for at in np.flatnonzero(self.owners == k)]
            own = max(parts, key=lambda part: part["log10_probability"] or -math.inf)
            worst.append(own | {"name": parts[0]["name"], "start": float(start)})
            worst[-1]["lasting"] = float(self.lengths[k])
        return Trial(counts, worst, result, rounds * result.runs)

    def settings_for(self, model: Any, effort: float) -> tuple[dict[str, Any], float]:
        """Those of an estimate, and the rounds in one of its runs if they are plain."""
        settings: dict[str, Any] = {"max_seconds": _SHARE_OF_TIME * self._asking.seconds_left()}
        settings["max_seconds"] = max(min(settings["max_seconds"], 1e9), 0.1)
        if (asked := self._asking.relative_error) is not None:
            effort *= (_PERIOD_ERROR / asked) ** 2 / _CONFIRMING_EFFORT
        exposures = building.exposures_of(model)
        fewest = max(exposures[exposures > 0].min(), _QUIET_SHARE * exposures.mean())
        per_round = 2 * float(model.inflows.sum()) * model.calendar.round
        log_events = math.log(_HITS / fewest * per_round) - self._asking.log_target
        if self._asking.has_method or log_events > math.log(_PLAIN_EVENTS[1]):
            error = _PERIOD_ERROR / math.sqrt(effort * np.count_nonzero(exposures))
            return settings | {"relative_error": min(error, 0.1)}, 0.0
        spans = model.simulation().estimator
        rounds = spans.played() / model.time_frame().round
        runs = max(math.exp(log_events), _PLAIN_EVENTS[0]) / (rounds * per_round)
        runs = math.ceil(max(effort * runs, _FEWEST_RUNS))
        return settings | {"method": "monte-carlo", "runs": runs}, rounds
