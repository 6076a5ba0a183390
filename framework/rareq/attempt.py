"""One method on one model: tune it, sample until the checks pass, and state the result."""

import math
import sys
from typing import Any

import attrs

from rareq import diagnostics
from rareq.compiler.digest import class_fingerprint, foreign_classes
from rareq.errors import Notice
from rareq.loading import load_method, name_of
from rareq.method import Method
from rareq.model import Model
from rareq.path import Simulation
from rareq.registry import registry
from rareq.running import crosscheck
from rareq.running.batch import UNLIMITED, Job
from rareq.running.clock import Deadline
from rareq.running.pilot import Pilot
from rareq.running.sampling import Resources, Sampling
from rareq.schema import arguments_of, plain
from rareq.tally import Tally

LN10 = math.log(10)
MAIN, DENOMINATOR, TUNING, CHECKING, CHOOSING, FIGURES, READING = range(7)
"""The random streams under one seed."""
_PILOT_SHARE, _CHECK_RESERVE = 0.3, 0.07
_DENOMINATOR_ERROR = 0.5
_SETTLED_HITS, _SETTLED_EVENTS = 1000, 20_000_000
"""Stopping on few skewed runs favours a low variance, so more are taken while they are cheap."""
_PATIENCE = 16
"""With another method in reserve, give up at this many times the runs that the error needed."""


@attrs.frozen
class Request:
    """What the user asked of every level."""

    relative_error: float
    runs: int | None
    seed: int
    resources: Resources
    replicated: bool
    reading: int | None = None
    """Which of the model's readings is estimated, if it has several."""

    def job_name(self, model: Model, number: int) -> str:
        """The name under which an attempt is saved."""
        return f"{self._prefix(model)}{number}"

    def has_begun(self, model: Model) -> bool:
        """Whether the checkpoint holds any attempt at this level and reading."""
        return self.resources.checkpoint.has_begun(self._prefix(model))

    def _prefix(self, model: Model) -> str:
        reading = "" if self.reading is None else f", reading {self.reading}"
        return f"level {model.level}{reading}, attempt "

    def pilot(self, stream: tuple[int, ...], deadline: Deadline) -> Pilot:
        """A pilot whose effort suits the precision."""
        error = 0.01 if self.runs else self.relative_error
        effort = 0.25 if error >= 0.1 else 4.0 if error < 0.003 else 1.0
        return Pilot((self.seed, *stream), deadline, effort, self.replicated)


class Attempt:
    """The state of one try. `fields` gives its result at any moment, also after Ctrl-C."""

    def __init__(self, model: Model, method: Method, request: Request, number: int) -> None:
        self.method = method
        self._model, self._request, self._number = model, request, number
        self._main: Sampling | None = None
        self._denominator: Sampling | None = None
        self._check: crosscheck.CrossCheck | None = None
        self._plain = False
        self.stopped_by = "interrupt"

    def run(self, deadline: Deadline, last: bool) -> None:
        """Sample. Unless this is the `last` method to try, leave time when it goes badly."""
        request, name = self._request, self._request.job_name(self._model, self._number)
        saved = request.resources.checkpoint.setting(name)
        if saved and registry().origin(self.method):
            self.method = load_method(saved["method"], _restorable(saved["options"], self.method))
        else:
            pilot = request.pilot((TUNING, self._number), deadline.part(_PILOT_SHARE))
            self.method = self.method.tuned(self._model, pilot)
        simulation = self.method.simulation(self._model)
        self._plain = simulation.is_plain
        error = request.relative_error
        if (denominator := self.method.denominator(self._model)) is not None:
            self._denominator = self._start(f"{name}, denominator", denominator, DENOMINATOR)
            share = _DENOMINATOR_ERROR * error
            self._denominator.advance(lambda tally: self._met(tally, share), deadline.part(0.3))
            error *= math.sqrt(1 - _DENOMINATOR_ERROR**2)
        self._main = self._start(name, simulation, MAIN)
        self._converge(self._main, error, deadline, last)

    def _start(self, name: str, simulation: Simulation, stream: int) -> Sampling:
        request = self._request
        setting = {"method": name_of(self.method), "options": plain(arguments_of(self.method))}
        code = {c.__qualname__: class_fingerprint(c) for c in foreign_classes(simulation.parts())}
        code["python"] = f"{sys.version_info.major}.{sys.version_info.minor}"
        progress = request.resources.checkpoint.resume(name, setting, code)
        job = Job(simulation, (request.seed, stream, self._number), request.runs or UNLIMITED)
        return Sampling(name, job, progress, request.resources)

    def _met(self, tally: Tally, error: float) -> bool:
        precise = self._request.runs is None and tally.relative_error <= error
        settled = tally.hits >= _SETTLED_HITS or tally.events >= _SETTLED_EVENTS
        return precise and settled and not diagnostics.doubts(tally)

    def _converge(self, main: Sampling, error: float, deadline: Deadline, last: bool) -> None:
        fixed, least_runs = self._request.runs is not None, 0

        def enough(tally: Tally) -> bool:
            hopeless = tally.relative_error * math.sqrt(_PATIENCE) < error and not last
            lost = tally.abandoned > 0 and (not last or tally.relative_error <= error)
            met = tally.runs >= least_runs and self._met(tally, error)
            return met or (not fixed and (hopeless or lost))

        while True:
            limit = deadline if self._plain else deadline.part(1 - _CHECK_RESERVE)
            finished = main.advance(enough, limit if last or fixed else limit.part(0.5))
            if not finished and not last and not diagnostics.doubts(main.tally):
                finished = main.advance(enough, limit)
            if not self._plain and main.tally.hits:
                self._cross_check(main, deadline)
            failed = self._check is not None and self._check.notices()
            if fixed or not (finished and failed and last) or main.tally.abandoned:
                break
            least_runs = 4 * main.tally.runs
        self.stopped_by = "time" if not finished else "runs" if fixed else "relative_error"

    def _cross_check(self, main: Sampling, deadline: Deadline) -> None:
        pilot = Pilot((self._request.seed, CHECKING, self._number, main.tally.runs), deadline)
        events = max(crosscheck.BUDGET_SHARE * main.tally.events, crosscheck.LEAST_EVENTS)
        events = min(events, crosscheck.MOST_EVENTS)
        check = crosscheck.cross_check(self._model, self.method, events, pilot)
        cut_short = not deadline.left()
        if not (cut_short and self._check is not None and self._check.notices()):
            self._check = check

    def fields(self) -> dict[str, Any]:
        """The fields of the result that come from sampling."""
        tally = self._main.tally if self._main else Tally()
        parts = [part for part in (self._main, self._denominator) if part is not None]
        notices = [*self.method.notices(self._model), *diagnostics.doubts(tally)]
        notices += [notice for part in parts for notice in part.notices()]
        notices += self._check.notices() if self._check else []
        log_mean, error = tally.log_mean, tally.relative_error
        if self._denominator is not None:
            divisor = self._denominator.tally
            notices += diagnostics.doubts(divisor) if tally.hits else []
            log_mean = log_mean - divisor.log_mean if divisor.hits else -math.inf
            error = math.hypot(error, divisor.relative_error)
        if self.stopped_by in ("time", "interrupt"):
            remedy = "Raise --max-seconds" if self.stopped_by == "time" else "Run it to its end"
            message = f"Stopped after {tally.runs:,} runs, before it was done. {remedy} for more."
            notices.append(
                Notice("time-limit" if self.stopped_by == "time" else "interrupted", message)
            )
        hit = log_mean > -math.inf
        notices += self._model.doubts(log_mean) if hit and not self._plain else []
        efficiency = None
        if hit and tally.log_mean < 0 and self._denominator is None:
            efficiency = (tally.log_square_sum - math.log(tally.runs)) / tally.log_mean
        return {
            "log10_probability": log_mean / LN10 if hit else None,
            "relative_error": error if hit else None,
            "interval": self._interval(log_mean, error, tally.runs),
            "warnings": tuple(dict.fromkeys(notices)),
            "stopped_by": self.stopped_by,
            "runs": tally.runs,
            "hits": tally.hits,
            "events": tally.events,
            "seconds": sum(part.seconds for part in parts),
            "compiled": all(part.compiled for part in parts),
            "relative_variance": tally.relative_variance if hit else None,
            "asymptotic_efficiency": efficiency,
            "profile": tuple((tally.profile / max(tally.runs, 1)).tolist()),
            "diagnostics": {
                "effective_runs": tally.effective_runs,
                "largest_share": diagnostics.largest_share(tally),
                "pareto_shape": diagnostics.pareto_shape(tally),
                "drift": diagnostics.drift(tally),
                "cross_check_level": self._check.level if self._check else None,
                "cross_check_errors": plain(self._check.errors) if self._check else None,
            },
        }

    def _interval(self, log_mean: float, error: float, runs: int) -> tuple[float | None, float]:
        if log_mean == -math.inf:
            # Without a hit only plain Monte Carlo bounds the probability: (1 - p)^runs ≥ 0.05.
            bounded = self._plain and runs and self._denominator is None
            return None, math.log10(-math.expm1(math.log(0.05) / runs)) if bounded else 0.0
        quantile = 1.959964
        if runs < 1000:
            from scipy.special import stdtrit

            quantile = float(stdtrit(max(runs - 1, 1), 0.975))
        low, high = log_mean - quantile * error, log_mean + quantile * error
        return low / LN10, min(high, max(log_mean, 0.0)) / LN10


def _restorable(options: dict[str, Any], given: Method) -> dict[str, Any]:
    """Saved options, with the caller's own objects in place of their descriptions."""
    own = arguments_of(given)
    return {k: own[k] if isinstance(v, dict) and k in own else v for k, v in options.items()}
