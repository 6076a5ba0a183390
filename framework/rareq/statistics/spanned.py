"""What the runs over spans of time come to: a chance, a mean time, and a figure for each period."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from rareq.errors import Notice
from rareq.interfaces import Array, Estimator
from rareq.interfaces.spans import LENGTH, OPENS, ROUNDS, SPANS, WARM_UP, PlainSpans
from rareq.results.finding import LN10
from rareq.statistics.tally import Tally

_LEAST_SUM = 1e-150
"""The square of a smaller one would underflow."""
_RARE_IN_SPAN = 0.05
"""With a higher chance in one span, its later half has clearly fewer paths left."""
_ERRORS = 5.0
"""The halves of the spans may differ by so many standard errors."""
_HARMLESS = 0.1
"""And by this share of the answer."""
WARM_UPS_FOR_RATE = 100
"""A horizon of so many warm-ups and rounds has ends that hardly bear on its mean rate."""
_LIKELY_START = 0.5
"""If the start brings the event with a higher chance, a mean time would mislead."""


def is_sampled(estimator: Estimator) -> bool:
    """Whether a run of it stands for more of a horizon than it plays."""
    is_spanned = isinstance(estimator, PlainSpans) and estimator.horizon < math.inf
    return is_spanned and len(estimator.stretches) > 1  # type: ignore[attr-defined]


def as_chance(estimator: Any, tally: Tally) -> Tally:
    """The tally, scaled so that its mean is the answer. Its relative error stays, as a bound.

    The runs sum up the chances of all spans. The event is missed only if it is missed in each.
    """
    if not (is_sampled(estimator) and tally.hits) or math.exp(tally.log_mean) < _LEAST_SUM:
        return tally
    counts = _counts(estimator)
    with np.errstate(divide="ignore"):
        log_missed = counts @ np.log1p(-_chances(estimator, tally))
    shift = math.log(-math.expm1(log_missed)) - tally.log_mean
    return attrs.evolve(
        tally,
        log_sum=tally.log_sum + shift,
        log_square_sum=tally.log_square_sum + 2 * shift,
        largest=tally.largest + shift,
        history=tuple((n, one + shift, two + 2 * shift) for n, one, two in tally.history),
    )


def _counts(spans: PlainSpans) -> Array:
    return spans.stretches[:, SPANS] * spans.stretches[:, ROUNDS]


def _chances(spans: PlainSpans, tally: Tally) -> Array:
    """For each stretch, the chance of the event in one of its spans."""
    return (tally.profile[: len(spans.stretches)] / tally.runs / _counts(spans)).clip(max=1.0)


def doubts(spans: PlainSpans, tally: Tally) -> list[Notice]:
    """A warning if the rate of the event changes within a span, where it should stay the same."""
    if not (is_sampled(spans) and tally.hits) or spans.round:
        return []
    start, whole, later = tally.profile[:3]
    if not whole > 0 or _chances(spans, tally)[1] > _RARE_IN_SPAN:
        return []
    if abs(2 * later - whole) / (start + whole) < max(_ERRORS * tally.relative_error, _HARMLESS):
        return []
    message = (
        f"The event's rate has not settled after the warm-up: {later / whole:.0%} of it comes in "
        "the later half of a span. So it says too little about the rest of the horizon."
    )
    return [Notice("not-settled", message, distrust=True)]


def log10_mean_time(spans: PlainSpans, tally: Tally) -> float | None:
    """The mean time to the event, if the runs show it and the start does not decide it."""
    if not (is_sampled(spans) and tally.hits):
        return None
    rows, chances = spans.stretches, _chances(spans, tally)
    memory = rows[1:, WARM_UP].max() + spans.round
    if spans.horizon < WARM_UPS_FOR_RATE * memory or chances[0] > _LIKELY_START:
        return None
    length = float(_counts(spans)[1:] @ rows[1:, LENGTH])
    if chances.max() < _LEAST_SUM:  # then the start is taken to be as any other time
        return (math.log(length) - tally.log_mean) / LN10
    with np.errstate(divide="ignore"):
        rate = -float(_counts(spans)[1:] @ np.log1p(-chances[1:])) / length
    if not 0 < rate * memory < _RARE_IN_SPAN:
        return None
    return math.log10((1 - chances[0]) * (1 / rate + rows[0, LENGTH]))


def of_periods(
    spans: PlainSpans, tally: Tally, shares: Sequence[float] | Array
) -> list[dict[str, float | None]]:
    """Each period's part of the mean over its share, with its relative error; None if not seen."""
    sums, squares, _ = _by_period(spans, tally)
    found: list[dict[str, float | None]] = []
    for own, square, share in zip(sums.tolist(), squares.tolist(), shares, strict=True):
        log10 = error = None
        if own > 0 and share > 0:
            log10 = math.log10(own / tally.runs / share)
        if log10 is not None and own > _LEAST_SUM and tally.runs > 1:
            error = math.sqrt(max(square / own**2 - 1 / tally.runs, 0.0))
        found.append({"log10_probability": log10, "relative_error": error})
    return found


def _by_period(spans: PlainSpans, tally: Tally) -> Array:
    """The sums, their squares, and the sums for the start alone."""
    return tally.profile[len(spans.stretches) + 1 :].reshape(3, -1)


def parts_of_periods(spans: PlainSpans, tally: Tally) -> Array:
    """The mean of each period's part."""
    return _by_period(spans, tally)[0] / max(tally.runs, 1)


def survivals_of_periods(spans: PlainSpans, tally: Tally, lengths: Array) -> Array:
    """Under a horizon, the share of each period's part that no earlier event forestalls."""
    if not is_sampled(spans) or math.exp(tally.log_mean) < _LEAST_SUM:
        return np.ones(len(lengths))
    sums, _, of_start = _by_period(spans, tally)
    rows, edges = spans.stretches[1:], np.append(0.0, np.cumsum(lengths))
    parts, firsts = tally.profile[1 : len(spans.stretches)], _first_passages(spans, tally)[1:]
    all_parts, all_firsts = np.zeros((2, len(lengths)))
    for row, part, first in zip(rows, parts / tally.runs, firsts, strict=True):
        begin, length = row[OPENS] + row[WARM_UP], row[LENGTH] * row[SPANS]
        inside = _time_in(edges, begin + length) - _time_in(edges, begin)
        all_parts += part * inside / length
        all_firsts += first * inside / length
    later = all_firsts / all_parts.clip(1e-300)
    start = (of_start / sums.clip(1e-300)).clip(0, 1)
    return np.where(all_parts > 0, start + (1 - start) * later, 1.0).clip(1e-300)


def _time_in(edges: Array, moment: float) -> Array:
    """The time that each period has had by this moment."""
    rounds, rest = divmod(moment, edges[-1])
    return rounds * np.diff(edges) + np.diff(edges.clip(max=rest))


def _first_passages(spans: PlainSpans, tally: Tally) -> Array:
    """For each stretch, the chance that the event first comes in it.

    After the start, the stretches stand in the order of a round. The last round may be cut short.
    """
    rows, chances = spans.stretches, _chances(spans, tally).clip(max=1 - 1e-16)
    hazards = -rows[:, SPANS] * np.log1p(-chances)
    in_round = max(float(hazards[1:].sum()), 1e-300)
    rounds_begun = np.expm1(-in_round * rows[:, ROUNDS]) / math.expm1(-in_round)
    return np.exp(hazards - hazards.cumsum()) * -np.expm1(-hazards) * rounds_begun
