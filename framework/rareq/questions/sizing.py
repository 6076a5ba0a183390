"""`size`: the least level, or other value, at which the probability is at most a target."""

import functools
import math
from typing import Any

import attrs

from rareq.abilities.sizable import Asking
from rareq.errors import InputError, Notice, OutOfTime
from rareq.host.loading import ModelLike, load_method
from rareq.questions import analyzing, estimating, timing
from rareq.questions.recommending import recommended
from rareq.questions.scheduled import PlanSizing
from rareq.questions.seeking import Seeking
from rareq.questions.sized import Sizing
from rareq.recipes.model import Model
from rareq.results import finding, words
from rareq.results.result import Results
from rareq.running import clock

DEFAULT_SECONDS = 300.0


def size(
    model: ModelLike,
    target: float | str,
    *,
    vary: str | None = None,
    relative_error: float | None = None,
    max_seconds: float = DEFAULT_SECONDS,
    seed: int = 1,
    **settings: Any,
) -> Sizing:
    """The least value whose probability is at most `target`; as text, that may be "1e-400".

    `vary` is one of the model's `variables`, by default the first. The model's own value of it
    is not used. Of `traffic` it finds the largest. For a `schedule` it gives a `PlanSizing`.
    The `relative_error` is by default 1%, or more where the model would be too slow for that.
    `settings` are passed on to `estimate`.
    """
    estimating.check_settings(relative_error, seed=seed)
    seeking = Seeking.of(
        model,
        vary,
        log10_target=words.log10_of(target),
        seed=seed,
        settings=settings,
        max_seconds=max_seconds,
    )
    method = load_method(settings.get("method", "auto"), settings.get("options"))
    asked = estimating.as_asked(
        method, {"relative_error": relative_error, "max_seconds": max_seconds}
    )
    try:
        with timing.chances_only():
            if (plan := _plan(seeking, relative_error)) is not None:
                return attrs.evolve(plan, asked=asked)
            usual = max(estimating.DEFAULT_ERROR, seeking.variable.usual_error)
            sizing, step = recommended(seeking, relative_error or usual)
    except OutOfTime:
        raise InputError(
            f"{max_seconds:g} s were too few even for a first guess; raise --max-seconds"
        ) from None
    is_idle = sizing.cannot_tell and not sizing.trusted
    if sizing.value is not None and not (sizing.is_headroom or is_idle):
        sizing = _with_ranges_if_in_time(sizing, step, seeking)
    return attrs.evolve(sizing, asked=asked, model=sizing.model.with_tails(None))


def _plan(seeking: Seeking, error: float | None) -> PlanSizing | None:
    """The answer, if what is varied has a value for each period."""
    has_method = seeking.settings.get("method", "auto") != "auto"
    ask = functools.partial(estimating.estimate, seed=seeking.seed, **seeking.settings)
    asking = Asking(seeking.log_target, ask, seeking.deadline.left, has_method, error)
    if (plan := seeking.model.plan_for(seeking.name, asking)) is None:
        return None
    return PlanSizing(
        value=plan.value,
        recommended=plan.recommended,
        because=plan.because,
        periods=plan.periods,
        level=plan.model.level,
        log10_target=seeking.log10_target,
        separated=plan.value is not None,
        results=Results([plan.result]),
        warnings=tuple(dict.fromkeys(plan.warnings)),
        vary=seeking.name,
        values=(plan.tried,),
        model=plan.model,
        advised=plan.advised,
        crossing=plan.tried,
        unit=plan.unit,
        noun=plan.noun,
    )


def _with_ranges_if_in_time(sizing: Sizing, step: float, seeking: Seeking) -> Sizing:
    pairs = zip(sizing.values, sizing.results, strict=True)
    reading = sizing.model.as_read(next((r.figures for v, r in pairs if v == sizing.value), {}))
    try:
        return clock.within(
            seeking.deadline, lambda: _with_ranges(sizing, reading, step, seeking.seed)
        )
    except OutOfTime:
        message = "No time was left for the range over resamples of the data. Raise --max-seconds."
        return attrs.evolve(sizing, warnings=(*sizing.warnings, Notice("time-limit", message)))


def _with_ranges(sizing: Sizing, model: Model, step: float, seed: int) -> Sizing:
    """Each resample scales the value that was found by what it does to theory's guess."""

    def guess(model: Model) -> float | None:
        return model.variable(sizing.vary, sizing.log10_target * finding.LN10).guess

    def rate(model: Model) -> float:
        return -1.0 if (known := model.decay_rate()) is None else known

    def scaled(end: float) -> float:
        steps = math.ceil(round(sizing.shown_value * end / predicted / step, 9))
        return steps * step if isinstance(step, int) else float(f"{steps * step:.12g}")

    if not (predicted := guess(model) or 0.0) or math.isinf(predicted):
        return sizing
    if not (ranges := analyzing.bootstrap(model, seed, rate, guess)):
        return sizing
    rates, ends = ranges
    values: Any = tuple(scaled(end) if end < math.inf else None for end in ends)
    return attrs.evolve(
        sizing,
        decay_rate_range=rates if rates[0] >= 0 else None,
        level_range=values if sizing.vary == "level" else None,
        value_range=values,
    )
