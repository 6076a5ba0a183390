"""`estimate`: from a model and a request to a result."""

import contextlib
import functools
import importlib.metadata
import math
import numbers
import os
import platform
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, overload

import attrs

from rareq import compiler
from rareq.attempt import CHOOSING, FIGURES, LN10, READING, Attempt, Request
from rareq.choosing import best_of, failed_check
from rareq.compiler.digest import hashed
from rareq.errors import Inapplicable, InputError, Notice, OutOfTime
from rareq.loading import ModelLike, installed_methods, load_method, load_model, name_of
from rareq.method import Assembly, Method, Solver
from rareq.model import Model, Solution
from rareq.readings import likeliest
from rareq.registry import registry
from rareq.result import Interrupted, Result, Results
from rareq.running import cluster
from rareq.running.checkpoint import Checkpoint
from rareq.running.clock import Deadline
from rareq.running.pilot import Pilot
from rareq.running.sampling import Resources
from rareq.running.threads import cores
from rareq.schema import arguments_of, file_digest, plain
from rareq.tally import Tally

DEFAULT_ERROR, DEFAULT_SECONDS = 0.01, 60.0
MAX_WORKERS = 1024
_READING_SHARE = 0.5
_IMPOSSIBLE_SECONDS, _IMPOSSIBLE_RUNS = 1.0, 100_000


@overload
def estimate(model: ModelLike, *, level: Iterable[int], **settings: Any) -> Results: ...
@overload
def estimate(model: ModelLike, *, level: int | None = None, **settings: Any) -> Result: ...
def estimate(  # type: ignore[misc]
    model: ModelLike,
    *,
    level: int | Iterable[int] | None = None,
    method: Any = "auto",
    options: Mapping[str, Any] | None = None,
    relative_error: float | None = None,
    runs: int | None = None,
    max_seconds: float | None = None,
    seed: int = 1,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[Tally], None] | None = None,
) -> Result | Results:
    """Estimate the probability of a model's rare event.

    Args:
        model: A model file, a dict of the same shape, or a `Model`.
        level: Replaces the model's level. Several levels give `Results`.
        method: A name, a `Method`, a `ChangeOfMeasure`, an `Estimator`, or a tuple of components.
        options: The method's options.
        relative_error: Stop at this standard error over the estimate; 0.01 by default.
        runs: Make exactly this many runs instead.
        max_seconds: A limit for all levels together, apart from compiling. By default it is 60 s
            for each level, and none with `runs`, `scheduler` or `checkpoint`.
        seed: The same seed gives the same digits, unless the time limit cuts the run.
        workers: The number of threads; by default, one for each core.
        scheduler: A Dask scheduler's address, or a `distributed.Client`.
        checkpoint: A file to save to, and to resume from if it exists.
        progress: Called with the `Tally` so far, many times a second.

    Raises:
        InputError: The model, method or an option cannot be used.
        Interrupted: On Ctrl-C; it holds the results so far.
    """
    started = time.perf_counter()
    _check(relative_error, runs, max_seconds, seed, workers, scheduler)
    levels: list[Any] = list(level) if isinstance(level, Iterable) else [level]
    if not levels:
        raise InputError("level: give at least one")
    first = load_model(model, levels[0])
    models = [first, *(first.at_level(other) for other in levels[1:])]
    chosen = load_method(method, options)
    replicated = any(setting is not None for setting in (runs, scheduler, checkpoint))
    if isinstance(chosen, Solver) and replicated:
        raise InputError(
            f"method '{name_of(chosen)}' samples nothing: give no runs, scheduler or checkpoint"
        )
    for each in models:
        if (refusal := chosen.refusal(each)) is not None:
            raise Inapplicable(f"method '{name_of(chosen)}' does not apply: {refusal}")
    saved = Checkpoint()
    if checkpoint is not None:
        saved = Checkpoint(Path(checkpoint), _identity(models, chosen, seed))
    if max_seconds is None:
        max_seconds = math.inf if replicated else DEFAULT_SECONDS * len(models)
    results = Results()
    with contextlib.ExitStack() as stack:
        resources = Resources(workers or cores(), saved, report=progress or (lambda _: None))
        if scheduler is not None:
            client = stack.enter_context(cluster.connect(scheduler))
            plugins = list(_plugins(first, chosen))
            cluster.check_workers(client, plugins)
            resources = attrs.evolve(resources, client=client, plugins=plugins)
        request = Request(relative_error or DEFAULT_ERROR, runs, int(seed), resources, replicated)
        deadline = Deadline(max_seconds)
        for done, each in enumerate(models):
            task = _Level(each, chosen, request, started)
            try:
                results.append(task.run(deadline.part(1 / (len(models) - done))))
            except KeyboardInterrupt:
                raise Interrupted([*results, task.so_far()]) from None
            started = time.perf_counter()
    return results if isinstance(level, Iterable) else results[0]


def _check(error: Any, runs: Any, seconds: Any, seed: Any, workers: Any, scheduler: Any) -> None:
    if error is not None and runs is not None:
        raise InputError("give a relative error or a number of runs, not both")
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
    for name, value, kind, low, high, wanted in (
        ("the relative error", error, numbers.Real, 0, 1, "between 0 and 1, such as 0.01"),
        ("runs", runs, numbers.Integral, 0, 2**61, "a whole number from 1 up"),
        ("max seconds", seconds, numbers.Real, 0, math.nan, "above 0"),
        ("the seed", seed, numbers.Integral, -1, math.nan, "a whole number from 0 up"),
        ("workers", workers, numbers.Integral, 0, MAX_WORKERS + 1, f"from 1 to {MAX_WORKERS}"),
    ):
        given: Any = value
        if value is not None and not (
            isinstance(value, kind) and given > low and not given >= high
        ):
            raise InputError(f"{name} is {value!r}, and must be {wanted}")


def _identity(models: list[Model], method: Method, seed: int) -> dict[str, Any]:
    content = plain(models[0], file_digest)
    del content["level"]
    return {
        "model": hashed(content),
        "level": [int(model.level) for model in models],
        "method": name_of(method),
        "set of options": plain(arguments_of(method)),
        "seed": int(seed),
    }


def _plugins(*things: Any) -> dict[str, str]:
    seen: list[Any] = []
    plain(things, seen=seen)
    origins = filter(None, map(registry().origin, seen))
    return {plugin.name: f"{plugin.distribution} {plugin.version}" for _, _, plugin in origins}


@functools.cache
def _versions() -> dict[str, str]:
    found = {
        name: importlib.metadata.version(name) for name in ("rareq", "numpy", "scipy", "numba")
    }
    return found | {"python": platform.python_version()}


class _Level:
    """Tries a method's candidates on one model, until one of them is trusted."""

    def __init__(self, model: Model, method: Method, request: Request, started: float) -> None:
        self._model, self._method, self._request, self._started = model, method, request, started
        self._asked = model
        self._doubts: tuple[Notice, ...] = ()
        self._attempt = Attempt(model, method, request, 0)

    def so_far(self) -> Result:
        return self._result(self._attempt.method, self._attempt.fields())

    def run(self, deadline: Deadline) -> Result:
        self._choose_reading(deadline.part(_READING_SHARE))
        known = self._model.known()
        if known is None:
            result = self._best(deadline)
        elif known.log_probability > -math.inf:
            result = self._result(self._method, _solved(known, 0.0))
        else:
            result = self._confirm_impossible(known, deadline)
        if result.log10_probability is not None and result.stopped_by != "known":
            pilot = self._request.pilot((FIGURES,), Deadline(max(deadline.left(), 0.2)))
            figures = self._model.figures(result.log10_probability * LN10, pilot)
            result = attrs.evolve(result, figures=result.figures | plain(figures))
        return attrs.evolve(result, setup_seconds=self._setup_seconds(result.seconds))

    def _choose_reading(self, deadline: Deadline) -> None:
        """Go on with the likeliest of the model's readings, or the one that a checkpoint began."""
        if not (readings := self._asked.data_readings()):
            return
        choice = likeliest(readings, Pilot((self._request.seed, READING), deadline))
        requests = [attrs.evolve(self._request, reading=n) for n in range(len(readings))]
        begun = [n for n, request in enumerate(requests) if request.has_begun(self._asked)]
        index = begun[0] if begun else choice.index
        self._model, self._request = readings[index].model, requests[index]
        self._doubts = choice.notices

    def _confirm_impossible(self, known: Solution, deadline: Deadline) -> Result:
        """A brief plain run gives an event that cannot happen an upper bound of the usual kind."""
        request = attrs.evolve(self._request, runs=self._request.runs or _IMPOSSIBLE_RUNS)
        plain_methods = [
            fit.method
            for fit in installed_methods(self._model).values()
            if fit.method and any(rank == 0 for rank, _ in fit.method.offers(self._model))
        ]
        self._attempt = Attempt(self._model, (*plain_methods, Assembly())[0], request, 0)
        self._attempt.run(Deadline(min(deadline.left(), _IMPOSSIBLE_SECONDS)), last=True)
        result = self.so_far()
        return attrs.evolve(result, warnings=(*self._model.notices(), *known.notices))

    def _best(self, deadline: Deadline) -> Result:
        model, request = self._model, self._request
        installed = [fit.method for fit in installed_methods(model).values() if fit.method]
        pilot = request.pilot((CHOOSING,), deadline.part(0.1))
        candidates = self._method.candidates(model, pilot, installed)
        saved = request.resources.checkpoint.setting
        begun = [n for n in range(len(candidates)) if saved(request.job_name(model, n))]
        tried: list[Result] = []
        for number in range(max(begun, default=0), len(candidates)):
            last = number == len(candidates) - 1
            try:
                tried.append(self._try(candidates[number], number, deadline, last))
            except Inapplicable as refusal:
                if last and not tried:
                    name = name_of(candidates[number])
                    raise Inapplicable(f"method '{name}' does not apply: {refusal}") from None
                continue
            if self._settles(tried[-1], candidates[number]) or not deadline.left():
                break
        return best_of(tried)

    def _settles(self, result: Result, method: Method) -> bool:
        """Whether no other method need be tried: a fault of the model itself would stay."""
        if self._request.runs:
            return not failed_check(result)
        inherent = (*self._model.notices(), *self._doubts, *method.notices(self._model))
        return all(notice in inherent for notice in result.warnings if notice.distrust)

    def _try(self, method: Method, number: int, deadline: Deadline, last: bool) -> Result:
        self._attempt = Attempt(self._model, method, self._request, number)
        if not isinstance(method, Solver):
            self._attempt.run(deadline, last)
            return self.so_far()
        started = time.perf_counter() - compiler.seconds_compiling()
        try:
            pilot = self._request.pilot((CHOOSING,), deadline if last else deadline.part(0.5))
            solution = method.solve(self._model, pilot)
        except OutOfTime:
            self._attempt.stopped_by = "time"
            return self.so_far()
        seconds = time.perf_counter() - compiler.seconds_compiling() - started
        return self._result(method, _solved(solution, seconds) | {"stopped_by": "solved"})

    def _setup_seconds(self, seconds: float) -> float:
        return max(time.perf_counter() - self._started - seconds, 0.0)

    def _result(self, method: Method, fields: dict[str, Any]) -> Result:
        model, request = self._model, self._request
        notices = (*model.notices(), *self._doubts, *fields["warnings"])
        fields = fields | {
            "warnings": (*notices, *request.resources.checkpoint.notices),
            "figures": fields.get("figures", {}) | plain(model.data_figures()),
        }
        return Result(
            **fields,
            question=model.question(),
            level=int(model.level),
            method=name_of(method),
            seed=request.seed,
            setup_seconds=self._setup_seconds(fields["seconds"]),
            decay_rate=plain(model.decay_rate()),
            model=plain(self._asked),
            options=plain(arguments_of(method)),
            versions=dict(_versions()),
            plugins=_plugins(model, self._method, method),
        )


def _solved(solution: Solution, seconds: float) -> dict[str, Any]:
    possible = solution.log_probability > -math.inf
    log10 = solution.log_probability / LN10
    return {
        "log10_probability": log10 if possible else None,
        "relative_error": 0.0 if possible else None,
        "interval": (log10, log10) if possible else (None, 0.0),
        "warnings": solution.notices,
        "figures": plain(solution.figures),
        "seconds": seconds,
        "stopped_by": "known",
        "compiled": not compiler.switched_off(),
    }
