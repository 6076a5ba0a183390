"""One level, from a method's candidates to a result: plan, run, judge and report."""

import math
import time
from typing import Any

import attrs

from rareq.compiler import now, switched_off
from rareq.errors import Inapplicable, Notice, OutOfTime
from rareq.host import earlier, loading, provenance, registry, schema
from rareq.recipes.abilities import Solution
from rareq.recipes.method import Assembly, Method, Solver, form_for
from rareq.recipes.model import Model, with_room
from rareq.recipes.planning import before_solving, mistakes, plan
from rareq.results.finding import LN10, Finding
from rareq.results.result import Result
from rareq.running.attempt import Attempt
from rareq.running.clock import Deadline
from rareq.running.pilot import Pilot
from rareq.running.request import CHOOSING, FIGURES, READING, TUNING, Request
from rareq.statistics import judging
from rareq.statistics.choosing import Trial, best_of

_READING_SHARE, _PILOT_SHARE = 0.5, 0.3
_IMPOSSIBLE_SECONDS, _IMPOSSIBLE_RUNS = 1.0, 100_000


class Answering:
    """Tries a method's candidates on one model, until one of them is trusted."""

    def __init__(
        self, model: Model, method: Method, request: Request, started: float, asked: dict[str, Any]
    ) -> None:
        self._asked, self._model = model, form_for(method, model)[0]
        self._chosen = self._method = method  # the second is the candidate at work
        self._request, self._started, self._settings = request, started, asked
        self._name, self._starts = "", 0
        self._attempt: Attempt | None = None
        self._remarks = mistakes(model, method)
        if request.checkpoint.version == 1:
            self._remarks += earlier.notices(model)

    def run(self, deadline: Deadline) -> Result:
        """The answer."""
        return with_room(self._model, lambda form: self._answer(form, deadline))

    def _answer(self, form: Model, deadline: Deadline) -> Result:
        self._name = f"level {form.level}" + f", enlarged {self._starts}" * bool(self._starts)
        self._starts += 1
        pilot = Pilot((self._request.seed, READING), deadline.part(_READING_SHARE))
        self._model = form.likeliest_reading(pilot, loading.applicable(form))
        if self._model is not form:
            digest = provenance.digest_of(self._model, self._request.checkpoint.version == 1)
            self._name += f", reading {digest}"
        if (known := self._model.known()) is None:
            finding = self._best(deadline)
        elif known.log_probability > -math.inf:
            return self._report(self._solved(known, "known", 0.0))
        else:
            finding = self._confirm_impossible(known, deadline)
        if finding.log10_probability is None:
            return self._report(finding)
        pilot = self._request.pilot((FIGURES,), Deadline(max(deadline.left(), 0.2)))
        figures = schema.plain(self._model.figures(finding.log10_probability * LN10, pilot))
        return self._report(attrs.evolve(finding, figures=finding.figures | figures))

    def so_far(self) -> Result:
        """The answer at this moment, for Ctrl-C."""
        sample = self._attempt.sample() if self._attempt else judging.Sample("interrupt")
        return self._report(self._judged(sample).finding)

    def _confirm_impossible(self, known: Solution, deadline: Deadline) -> Finding:
        """A brief plain run gives an event that cannot happen an upper bound of the usual kind."""
        model, request = self._model, self._request
        self._request = attrs.evolve(request, runs=request.runs or _IMPOSSIBLE_RUNS)
        methods = loading.applicable(model)
        plains = (m for m in methods if any(rank == 0 for rank, _ in m.offers(model)))
        briefly = Deadline(min(deadline.left(), _IMPOSSIBLE_SECONDS))
        trial = self._try(next(plains, Assembly()), 0, briefly, last=True)
        return attrs.evolve(trial.finding, warnings=(*model.notices(), *known.notices))

    def _best(self, deadline: Deadline) -> Finding:
        pilot = self._request.pilot((CHOOSING,), deadline.part(0.1))
        candidates = self._chosen.candidates(self._model, pilot, loading.applicable(self._model))
        saved = self._request.checkpoint.setting
        begun = [n for n in range(len(candidates)) if saved(f"{self._name}, attempt {n}")]
        tried: dict[Trial, Method] = {}
        for number in range(max(begun, default=0), len(candidates)):
            method, last = candidates[number], number == len(candidates) - 1
            try:
                trial = self._try(method, number, deadline, last)
            except Inapplicable as refusal:
                if last and not tried:
                    message = f"method '{loading.name_of(method)}' does not apply: {refusal}"
                    raise Inapplicable(message) from None
                continue
            tried[trial] = self._method
            if self._settles(trial, method) or not deadline.left():
                break
        best, notes = best_of(list(tried))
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
            self._method = method.tuned(model, pilot)
        self._attempt = Attempt(plan(model, self._method, deadline), request, job, number)
        self._attempt.run(provenance.setting_of(self._method), deadline, last)
        return self._judged(self._attempt.sample())

    def _judged(self, sample: judging.Sample) -> Trial:
        """What the runs show, with what the model and the method know against it."""
        model, finding = self._model, judging.judge(sample)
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
        started = now()
        try:
            solution = solver.solve(self._model, self._request.pilot((CHOOSING,), deadline))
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
        figures = finding.figures | schema.plain(model.data_figures())
        finding = attrs.evolve(finding, warnings=warnings, figures=figures)
        return Result(
            **attrs.asdict(finding, recurse=False),
            question=model.question(),
            level=model.level and int(model.level),
            method=loading.name_of(method),
            seed=request.seed,
            setup_seconds=max(time.perf_counter() - self._started - finding.seconds, 0.0),
            decay_rate=schema.plain(model.decay_rate()),
            model=schema.plain(self._asked),
            options=schema.plain(schema.arguments_of(method)),
            versions=dict(provenance.versions()),
            plugins=provenance.plugins_of(model, self._chosen, method),
            asked=self._settings,
        )
