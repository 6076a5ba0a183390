"""Judges the runs of a model that has a horizon or a round."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import attrs
import numpy as np

from rareq.abilities.timed import TimeFrame
from rareq.interfaces.spans import PlainSpans
from rareq.recipes.model import Model
from rareq.results.finding import LN10, Finding
from rareq.statistics import judging, spanned

MEAN_TIME = "log10_mean_time_to_overflow"
"""The name of that figure."""
_MARGIN = 10
"""The horizon for a mean time is so many times as long as it has to be."""
_LOG10_LIKELY = math.log10(0.5)
"""An event that is likelier within a short horizon has no mean time that a rate could give."""
_MOST_COST = 15_000
"""An estimate with more events for a unit of relative variance is too slow to make twice."""
_wants_mean_time: ContextVar[bool] = ContextVar("wants_mean_time", default=True)


@contextlib.contextmanager
def chances_only() -> Iterator[None]:
    """Within this context, no estimate is followed by a second one for the mean time."""
    token = _wants_mean_time.set(False)
    try:
        yield
    finally:
        _wants_mean_time.reset(token)


def for_mean_time(model: Model, finding: Finding) -> Model | None:
    """The model with a long horizon, if the finding's own was too short to give a mean time."""
    frame, log10 = model.time_frame(), finding.log10_probability
    if not (frame.has_horizon and frame.at_horizon and _wants_mean_time.get()):
        return None
    if MEAN_TIME in finding.figures or not finding.trusted or (log10 or 0.0) > _LOG10_LIKELY:
        return None
    settling = model.settling()
    if finding.events * (finding.relative_error or 1.0) ** 2 > _MOST_COST:
        return None
    if settling is None or settling.ageing or not settling.is_sure:
        return None
    horizon = _MARGIN * spanned.WARM_UPS_FOR_RATE * (settling.warm_up + 2 * frame.round)
    return frame.at_horizon(horizon) if horizon > frame.horizon else None


def judged(sample: judging.Sample, spans: PlainSpans, frame: TimeFrame) -> Finding:
    """The finding, with the mean time and the periods among its figures."""
    tally = sample.tally
    finding = judging.judge(attrs.evolve(sample, tally=spanned.as_chance(spans, tally)))
    finding = attrs.evolve(finding, profile=(), asymptotic_efficiency=None)
    if not tally.hits:  # a run that stands for many spans bounds the chance in only one
        is_bounded = frame.has_horizon and not spanned.is_sampled(spans)
        finding = finding if is_bounded else attrs.evolve(finding, interval=(None, 0.0))
    figures: dict[str, Any] = {"time_unit": "s"} if frame.has_horizon and frame.in_seconds else {}
    if (mean_time := spanned.log10_mean_time(spans, tally)) is not None:
        figures[MEAN_TIME] = mean_time
    has_periods = not tally.hits or spanned.parts_of_periods(spans, tally).any()
    if frame.periods and tally.runs and has_periods:
        figures["periods"] = _periods(sample, spans, frame, finding)
    warnings = (*finding.warnings, *spanned.doubts(spans, tally))
    return attrs.evolve(finding, figures=finding.figures | figures, warnings=warnings)


def _periods(
    sample: judging.Sample, spans: PlainSpans, frame: TimeFrame, finding: Finding
) -> list[dict[str, Any]]:
    """Under a horizon, the chance is divided among the periods in which the event first comes."""
    exposures = np.array([period.exposure for period in frame.periods])
    shares, survivals = exposures / frame.round, np.ones(len(exposures))
    if frame.has_horizon and finding.log10_probability is not None:
        survivals = spanned.survivals_of_periods(spans, sample.tally, exposures)
        total = spanned.parts_of_periods(spans, sample.tally) @ survivals
        shares = math.exp(math.log(total) - finding.log10_probability * LN10) / survivals
    elif sample.divisor is not None and sample.divisor.runs:
        shares = spanned.parts_of_periods(spans, sample.divisor)
    found = spanned.of_periods(spans, sample.tally, shares)
    for own, survival in zip(found, survivals.tolist(), strict=True):
        if own["relative_error"] is not None:  # the hazard before it has an error too
            of_hazard = math.log(survival) * (finding.relative_error or 0.0)
            own["relative_error"] = math.hypot(own["relative_error"], of_hazard)
    return [period.figures | own for period, own in zip(frame.periods, found, strict=True)]
