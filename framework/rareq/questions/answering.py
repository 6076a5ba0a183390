"""One level, from a method's candidates to a result: plan, run, judge and report."""

import math
import time
from collections.abc import Callable
from typing import Any

import attrs

from rareq.abilities.solvable import Solution
from rareq.compiler import now, switched_off
from rareq.errors import Inapplicable, Notice, OutOfTime
from rareq.host import loading, migrating, provenance, registry, schema
from rareq.interfaces.spans import PlainSpans
from rareq.questions import timing
from rareq.recipes.method import Assembly, Method, Solver, form_for
from rareq.recipes.model import Model, with_room
from rareq.recipes.planning import before_solving, mistakes, plan
from rareq.recipes.witnessing import UNCONFIRMED, objections
from rareq.results.finding import LN10, Finding
from rareq.results.result import Result
from rareq.running.attempt import Attempt
from rareq.running.checkpoint import Checkpoint
from rareq.running.clock import Deadline, within
from rareq.running.pilot import Pilot, WitnessPilot
from rareq.running.request import CHOOSING, FIGURES, READING, TUNING, WITNESSING, Request
from rareq.statistics import judging
from rareq.statistics.choosing import Trial, best_of, missed_spells

_READING_SHARE = 0.5
"""The most of the time left that goes to choosing a reading of the data; the rest is the answer's.
"""
_PILOT_SHARE = 0.55
"""The most of the time left that goes to tuning a method. Runs under a poor tuning are wasted."""
_CHOOSING_SHARE = 0.25
"""The most that goes to choosing among methods. A pilot that this cuts short goes on later."""
_CLOSING_SHARE = 0.04
"""The share that is kept for second opinions and for the figures beside the estimate."""
_CONFIRMING_SHARE = 0.3
"""The share that a method which needs confirming leaves to its witness."""
_LAST_SECONDS = 0.1
"""A figure may take so long beyond the time limit. Most need far less."""
_MEAN_TIME_ERROR = 0.05
"""The relative error of a mean time that takes an estimate of its own."""
_MEAN_TIME_SECONDS = 20.0
"""The most time for that."""
_MOST_ATTEMPTS = 50
"""More than any method has candidates."""
_IMPOSSIBLE_SECONDS = 1.0
"""The time limit for runs of an event that cannot happen. It is short, as the answer is known."""
_IMPOSSIBLE_RUNS = 100_000
"""The number of those runs. With no hit, they give a 95% upper bound of 3e-5."""


class Answering:
    """Tries a method's candidates on one model, until one of them is trusted."""

    def __init__(
        self,
        model: Model,
        method: Method,
        request: Request,
        started: float,
        asked: dict[str, Any],
        label: str = "",
    ) -> None:
        """In a checkpoint, the names of its jobs begin with `label`."""
        self._label = label
        self._asked, self._model = model, form_for(method, model)[0]
        self._chosen = self._method = method  # the second is the candidate at work
        self._request, self._started, self._settings = request, started, asked
        self._name, self._starts, self._deadline = "", 0, Deadline()
        self._attempt: Attempt | None = None
        self._applying: tuple[Model | None, list[Method]] = None, []
        self._remarks = mistakes(model, method)
        if request.checkpoint.version == 1:
            self._remarks += migrating.notices(model)

    def run(self, deadline: Deadline) -> Result:
        """The answer."""
        self._deadline = deadline
        try:
            return with_room(self._model, lambda form: self._answer(form, deadline))
        except OutOfTime:
            return self._report(judging.judge(judging.Sample("time")))

    def _answer(self, form: Model, deadline: Deadline) -> Result:
        self._name = f"{self._label}level {form.level}"
        self._name += f", enlarged {self._starts}" * bool(self._starts)
        self._starts += 1
        self._model = within(deadline, lambda: self._reading(form, deadline))
        if self._model is not form:
            self._name = self._name_of(self._model)
        if (known := self._model.known()) is None:
            finding = self._best(deadline.part(1 - _CLOSING_SHARE))
        elif known.log_probability != -math.inf:
            return self._report(self._solved(known, "known", 0.0))
        else:
            finding = self._confirm_impossible(known, deadline)
        if finding.log10_probability is None:
            return self._report(finding)
        log_probability = finding.log10_probability * LN10
        if (longer := timing.for_mean_time(self._model, finding)) is not None:
            finding = self._with_mean_time(finding, longer, deadline)
        pilot = self._request.pilot((FIGURES,), Deadline(max(deadline.left(), 0.2)))
        figures = self._if_in_time(lambda: self._model.figures(log_probability, pilot)) or {}
        return self._report(attrs.evolve(finding, figures=finding.figures | figures))

    def _with_mean_time(self, finding: Finding, longer: Model, deadline: Deadline) -> Finding:
        """It takes an estimate of its own, which is rough, and is saved in no checkpoint."""
        error, own = max(self._request.relative_error, _MEAN_TIME_ERROR), self._request
        rough = Request(error, None, own.seed, False, own.workers, Checkpoint())
        task = Answering(longer, loading.load_method("auto"), rough, self._started, {})
        result = task.run(Deadline(min(deadline.left(), _MEAN_TIME_SECONDS)))
        if result.stopped_by == "time":
            message = "The mean time to overflow is left out or rough, as its time ran out."
            finding = attrs.evolve(finding, warnings=(*finding.warnings, Notice("rough", message)))
        if not (result.trusted and timing.MEAN_TIME in result.figures):
            return finding
        figure = {timing.MEAN_TIME: result.figures[timing.MEAN_TIME]}
        return attrs.evolve(finding, figures=finding.figures | figure)

    def _reading(self, form: Model, deadline: Deadline) -> Model:
        """The reading of the data that a checkpoint began with, or else the likeliest."""
        has_begun = self._request.checkpoint.has_begun
        pilot = Pilot((self._request.seed, READING), deadline.part(_READING_SHARE))
        likeliest = form.likeliest_reading(pilot, self._applicable(form))
        if likeliest is form or not has_begun(self._name) or has_begun(self._name_of(likeliest)):
            return likeliest
        begun = (own for own in form.all_readings() if has_begun(self._name_of(own)))
        return next(begun, likeliest)

    def _applicable(self, model: Model) -> list[Method]:
        """The methods that apply. They are kept, as some walk the model in order to tell."""
        if self._applying[0] is not model:
            self._applying = model, loading.applicable(model)
        return list(self._applying[1])

    def _name_of(self, reading: Model) -> str:
        digest = provenance.digest_of(reading, self._request.checkpoint.version == 1)
        return f"{self._name}, reading {digest}"

    def _if_in_time(self, work: Callable[[], object]) -> Any:
        """A figure that stands beside the estimate, as JSON data; None if the time is up."""
        try:
            return schema.plain(within(Deadline(self._deadline.left() + _LAST_SECONDS), work))
        except OutOfTime:
            return None

    def so_far(self) -> Result:
        """The answer at this moment, for Ctrl-C."""
        sample = self._attempt.sample() if self._attempt else judging.Sample("interrupt")
        return self._report(self._judged(sample).finding)

    def _confirm_impossible(self, known: Solution, deadline: Deadline) -> Finding:
        """Run plain Monte Carlo on an event that cannot happen, to report the usual upper bound."""
        model, request = self._model, self._request
        self._request = attrs.evolve(request, runs=request.runs or _IMPOSSIBLE_RUNS)
        methods = self._applicable(model)
        plains = (m for m in methods if any(rank == 0 for rank, _ in m.offers(model)))
        limit = Deadline(min(deadline.left(), _IMPOSSIBLE_SECONDS))
        trial = self._try(next(plains, Assembly()), 0, limit, last=True)
        return attrs.evolve(trial.finding, warnings=(*model.notices(), *known.notices))

    def _best(self, deadline: Deadline) -> Finding:
        pilot = self._request.pilot((CHOOSING,), deadline.part(_CHOOSING_SHARE))
        model = self._model
        candidates = within(
            deadline, lambda: self._chosen.candidates(model, pilot, self._applicable(model))
        )
        saved = self._request.checkpoint.setting
        begun = [n for n in range(_MOST_ATTEMPTS) if saved(f"{self._name}, attempt {n}")]
        # Another version may have had more candidates. A saved one goes on under its saved setting.
        candidates = [*candidates, *candidates[-1:] * (max(begun, default=0) + 1 - len(candidates))]
        tried: dict[Trial, Method] = {}
        plains: list[Method] = []
        for number in range(max(begun, default=0), len(candidates)):
            method, last = candidates[number], number == len(candidates) - 1
            try:
                trial = self._try(method, number, deadline, last)
            except Inapplicable as refusal:
                if last and not tried:
                    message = f"method '{loading.name_of(method)}' does not apply: {refusal}"
                    raise Inapplicable(message) from None
                continue
            except OutOfTime:
                if not tried:
                    raise
                break
            tried[trial] = self._method
            is_plain = self._attempt is not None and self._attempt.sample().is_plain
            plains += [self._method] * is_plain
            if self._settles(trial, method) or not deadline.left():
                break
        best, notes = best_of(list(tried))
        if tried[best] in plains:
            notes += missed_spells(best, list(tried), model.hazards().rare_spells)
        self._method = tried[best]
        return attrs.evolve(best.finding, warnings=(*best.finding.warnings, *notes))

    def _settles(self, trial: Trial, method: Method) -> bool:
        """Whether no other method need be tried: a fault of the model itself would stay."""
        if self._request.runs:
            return not trial.refuted
        inherent = (*self._model.notices(), *method.notices(self._model))
        return all(notice in inherent for notice in trial.finding.warnings if notice.distrust)

    def _try(self, method: Method, number: int, deadline: Deadline, last: bool) -> Trial:
        model, request, job = self._model, self._request, f"{self._name}, attempt {number}"
        self._method, self._attempt = method, None
        if isinstance(method, Solver):
            return self._solve(method, deadline if last else deadline.part(0.5))
        if (saved := request.checkpoint.setting(job)) and registry.registry().origin(method):
            self._method = provenance.restored(saved, method)
        else:
            pilot = request.pilot((TUNING, number), deadline.part(_PILOT_SHARE))
            self._method = within(deadline, lambda: method.tuned(model, pilot))
        planned = within(deadline, lambda: plan(model, self._method, deadline))
        self._attempt = Attempt(planned, request, job, number)
        own = deadline.part(1 - _CONFIRMING_SHARE) if self._method.needs_confirming else deadline
        self._attempt.run(provenance.setting_of(self._method), own, last)
        trial = self._judged(self._attempt.sample())
        return trial if planned.simulation.is_plain else self._witnessed(trial, number)

    def _witnessed(self, trial: Trial, number: int) -> Trial:
        """The trial, with what other methods hold against it."""
        model, finding = self._model, trial.finding
        pilot = WitnessPilot((self._request.seed, WITNESSING, number), self._deadline)

        def ask() -> list[Notice]:
            return objections(model, self._method, finding, self._applicable(model), pilot)

        try:
            found = within(self._deadline, ask)
        except OutOfTime:
            found = [UNCONFIRMED] if self._method.needs_confirming and finding.trusted else []
        finding = attrs.evolve(finding, warnings=(*finding.warnings, *found))
        return Trial(trial.name, finding, trial.refuted or found not in ([], [UNCONFIRMED]))

    def _judged(self, sample: judging.Sample) -> Trial:
        """What the runs show, with what the model and the method know against it."""
        model, estimator = self._model, self._attempt and self._attempt.estimator
        if isinstance(estimator, PlainSpans):
            finding = timing.judged(sample, estimator, model.time_frame())
        else:
            finding = judging.judge(sample)
        if sample.tally.runs and (curves := self._method.curves(model, sample.tally)):
            finding = judging.with_curve(finding, curves[0], sample.divisor)
        notices = [*model.notices(), *self._method.notices(model), *finding.warnings]
        if finding.log10_probability is not None and not sample.is_plain:
            notices += self._method.doubts(model, finding.log10_probability * LN10)
        finding = attrs.evolve(finding, warnings=tuple(dict.fromkeys(notices)))
        refuted = sample.check is not None and bool(sample.check.notices())
        return Trial(loading.name_of(self._method), finding, refuted)

    def _solve(self, solver: Solver, deadline: Deadline) -> Trial:
        before_solving(self._model, deadline)
        started, pilot = now(), self._request.pilot((CHOOSING,), deadline)
        try:
            solution = solver.solve(self._model, pilot)
            solution = attrs.evolve(solution, notices=(*solution.notices, *pilot._remarks))
        except OutOfTime:
            message = "Time ran out before the solve was done. Raise --max-seconds, or sample."
            late = Solution(-math.inf, (Notice("time-limit", message, distrust=True),))
            return Trial(loading.name_of(solver), self._solved(late, "time", now() - started))
        return Trial(loading.name_of(solver), self._solved(solution, "solved", now() - started))

    def _solved(self, solution: Solution, how: str, seconds: float) -> Finding:
        log10 = solution.log_probability / LN10 if solution.log_probability > -math.inf else None
        return Finding(
            log10_probability=log10,
            relative_error=None if log10 is None else 0.0,
            interval=(log10, log10 or 0.0),
            warnings=(*self._model.notices(), *solution.notices),
            stopped_by=how,
            seconds=seconds,
            compiled=not switched_off(),
            figures=schema.plain(solution.figures),
        )

    def _report(self, finding: Finding) -> Result:
        model, method, request = self._model, self._method, self._request
        warnings = (*finding.warnings, *self._remarks, *request.checkpoint.notices)
        figures = finding.figures | (self._if_in_time(model.data_figures) or {})
        finding = attrs.evolve(finding, warnings=warnings, figures=figures)
        return Result(
            **attrs.asdict(finding, recurse=False),
            question=model.question(),
            level=model.level and int(model.level),
            method=loading.name_of(method),
            seed=request.seed,
            setup_seconds=max(time.perf_counter() - self._started - finding.seconds, 0.0),
            decay_rate=self._if_in_time(model.decay_rate),
            model=schema.plain(self._asked),
            options=schema.plain(schema.arguments_of(method)),
            versions=dict(provenance.versions()),
            plugins=provenance.plugins_of(model, self._chosen, method),
            asked=self._settings,
        )
