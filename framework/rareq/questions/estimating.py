"""`estimate`: reads the model, the method and the settings, and has each level answered."""

import math
import numbers
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, overload

import attrs

from rareq.compiler.digest import is_foreign, notice_edits
from rareq.errors import Inapplicable, InputError
from rareq.files import File
from rareq.host import migrating
from rareq.host.loading import ModelLike, load_method, name_of
from rareq.host.provenance import digest_of, loaded_plugins, plugins_of, setting_of
from rareq.host.schema import plain
from rareq.questions.answering import Answering
from rareq.questions.tailing import Tailing
from rareq.recipes.method import Method, Solver, form_for
from rareq.recipes.model import Model
from rareq.results.result import Interrupted, Result, Results
from rareq.running import clock, threads
from rareq.running.checkpoint import Checkpoint, Purpose
from rareq.running.cluster import Plugins, connect
from rareq.running.request import Request
from rareq.statistics.tally import Tally

DEFAULT_ERROR = 0.01
"""The relative error at which sampling stops. It gives a 95% interval of about ±2%."""
DEFAULT_SECONDS = 60.0
"""The time limit for each level, so that a question that is too hard still gets a reply."""
MAX_WORKERS = 1024
_ROUGH_ERROR = 0.1
"""The relative error of the chance under a cautious tail."""


@overload
def estimate(model: ModelLike, *, level: Iterable[int], **settings: Any) -> Results: ...
@overload
def estimate(model: ModelLike, *, level: int | None = None, **settings: Any) -> Result: ...
def estimate(  # type: ignore[misc]
    model: ModelLike,
    *,
    level: int | Iterable[int] | None = None,
    method: object = "auto",
    options: Mapping[str, object] | None = None,
    relative_error: float | None = None,
    runs: int | None = None,
    max_seconds: float | None = None,
    seed: int = 1,
    workers: int | None = None,
    scheduler: object = None,
    checkpoint: File | None = None,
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
    notice_edits()
    check_settings(relative_error, runs, max_seconds, seed, workers, scheduler)
    levels: list[Any] = list(level) if isinstance(level, Iterable) else [level]
    if not levels:
        raise InputError("level: give at least one")
    first = migrating.load_for(checkpoint, model, levels[0])
    models = [first, *(first.at_level(other) for other in levels[1:])]
    chosen, seed = load_method(method, options), int(seed)
    name = name_of(chosen)
    replicated = any(setting is not None for setting in (runs, scheduler, checkpoint))
    if isinstance(chosen, Solver) and replicated:
        raise InputError(f"method '{name}' samples nothing: give no runs, scheduler or checkpoint")
    for each in models:
        if (refusal := form_for(chosen, each)[1]) is not None:
            raise Inapplicable(f"method '{name}' does not apply: {refusal}")
    saved = Checkpoint()
    if checkpoint is not None:
        digest = digest_of(first, migrating.is_needed(checkpoint))
        every = [int(each.level or 0) for each in models]
        purpose = Purpose(digest, every, setting_of(chosen), seed, is_foreign(type(first)))
        saved = Checkpoint(Path(checkpoint), purpose, migrating.setting_now)
    settings = {"relative_error": relative_error, "runs": runs, "max_seconds": max_seconds}
    asked = as_asked(chosen, settings | {"replicated": replicated or None})
    if max_seconds is None:
        max_seconds = math.inf if replicated else DEFAULT_SECONDS * len(models)
    error, workers = relative_error or DEFAULT_ERROR, workers or threads.cores()
    with connect(scheduler, Plugins(plugins_of(first, chosen), loaded_plugins)) as cluster:
        request = Request(error, runs, seed, replicated, workers, saved, cluster, progress)
        deadline, results = clock.Deadline(max_seconds), Results()
        for done, each in enumerate(models):
            task = _task(each, chosen, request, started, asked)
            try:
                results.append(task.run(deadline.part(1 / (len(models) - done))))
            except KeyboardInterrupt:
                raise Interrupted([*results, task.so_far()]) from None
            started = time.perf_counter()
    return results if isinstance(level, Iterable) else results[0]


def _task(
    model: Model, method: Method, request: Request, started: float, asked: dict[str, Any]
) -> Answering | Tailing:
    def answering(own: Model, label: str = "") -> Answering:
        return Answering(own, method, request, started, asked, label)

    def roughly(own: Model) -> Answering:
        rough = Request(_ROUGH_ERROR, None, request.seed, False, request.workers, Checkpoint())
        return Answering(own, load_method("auto"), rough, started, asked)

    return Tailing(model, answering, roughly) if model.has_open_tails() else answering(model)


def as_asked(method: Method, settings: Mapping[str, object]) -> dict[str, Any]:
    """The method with its options, and those of the settings that were given, as JSON data."""
    given = {key: value for key, value in plain(settings).items() if value is not None}
    return attrs.asdict(setting_of(method)) | given


def check_settings(
    error: object,
    runs: object = None,
    seconds: object = None,
    seed: object = None,
    workers: object = None,
    scheduler: object = None,
) -> None:
    """Refuse any that is out of its range, or that rules out another."""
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
        if value is not None and (not isinstance(value, kind) or not given > low or given >= high):
            raise InputError(f"{name} is {value!r}, and must be {wanted}")
