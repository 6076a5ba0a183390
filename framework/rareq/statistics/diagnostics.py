"""Signs, in the runs themselves, that an error bar should not be believed.

The usual failure of a rare-event sampler is that values which are rare but huge carry the mean.
Until one turns up, the estimate is too low and its error bar too small. The values just below it
give that away: they fall off as a power, and a few of them carry the variance.
"""

import math
from collections.abc import Iterator

import numpy as np

from rareq.errors import Notice
from rareq.statistics.tally import Tally

LEAST_HITS = 50
"""With fewer hits, the sample variance is itself too noisy to give an error bar."""
LEAST_EFFECTIVE = 100
"""The least effective sample size, (Σw)² / Σw², at which the mean is taken to be normal."""
LARGEST_SHARE = 0.05
"""The most that one run may add to the estimate. Beyond it, larger ones are probably unseen."""
HEAVY_SHAPE = 0.5  # from this Pareto shape on, the variance is infinite
TOP_RUNS = 5
"""How many of the largest runs are looked at for a heavy tail."""
TOP_VARIANCE_SHARE = 0.2
"""A heavy tail counts only if those runs hold this share of the sum of squares. A fitted shape
alone would also condemn tails that are too small to matter.
"""
DRIFT_ERRORS = 4.0
"""Early and late runs may differ by this many standard errors. It is wide, as the test is repeated.
"""

_REMEDY = "Allow more runs or time, or use another method (`rareq compare` shows which do well)."


def pareto_shape(tally: Tally) -> float | None:
    """The shape of a generalised Pareto law fitted to the largest values; None if too few differ.

    The fit is that of Zhang and Stephens (2009), on the tail of 3√n values that Vehtari et al.
    (2024) use for importance sampling.
    """
    count = int(min(tally.hits / 5, 3 * math.sqrt(tally.hits), len(tally.largest) - 1))
    if count < 10:
        return None
    values = np.exp(tally.largest[-count - 1 :] - tally.largest[-1])
    excess = values[1:] - values[0]
    excess = excess[excess > 1e-9 * values[1:]]
    if len(excess) < 10:
        return None
    points = 30 + int(math.sqrt(len(excess)))
    offsets = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    with np.errstate(all="ignore"):
        slopes = 1 / excess[-1] + offsets / (3 * excess[len(excess) // 4])
        shapes = np.log1p(-np.outer(slopes, excess)).mean(axis=1)
        likelihood = len(excess) * (np.log(-slopes / shapes) - shapes - 1)
        weights = np.nan_to_num(np.exp(likelihood - np.nanmax(likelihood)))
        shape = float(np.log1p(-(slopes @ weights) / weights.sum() * excess).mean())
    return shape if math.isfinite(shape) else None


def largest_share(tally: Tally) -> float | None:
    """The part of the estimate that comes from its largest run."""
    return math.exp(tally.largest[-1] - tally.log_sum) if tally.hits else None


def drift(tally: Tally) -> float:
    """By how many standard errors the later runs differ from the first half, quarter or eighth."""
    worst = 0.0
    if tally.hits:
        variance = tally.relative_variance
        for runs, log_sum, _ in [h for h in tally.history if 2 * h[0] <= tally.runs][-3:]:
            share, later = math.exp(log_sum - tally.log_sum), tally.runs - runs
            difference = tally.runs * (share / runs - (1 - share) / later)
            worst = max(worst, abs(difference) / math.sqrt(variance * (1 / runs + 1 / later)))
    return worst


def doubts(tally: Tally) -> list[Notice]:
    """The reasons, if any, to distrust the error bar of these runs."""
    signs = [(code, f"{sign} {_REMEDY}") for code, sign in _signs(tally)]
    if tally.abandoned:
        message = (
            f"{tally.abandoned:,} of {tally.runs:,} runs were stopped at their budget, so the "
            "estimate is too low. Raise the method's budget, split less, or use another method."
        )
        signs.insert(0, ("abandoned-runs", message))
    return [Notice(code, message, distrust=True) for code, message in signs]


def _signs(tally: Tally) -> Iterator[tuple[str, str]]:
    if tally.hits < LEAST_HITS:
        few = f"Only {tally.hits} of the runs reached the level; an error bar needs {LEAST_HITS}."
        none = f"None of {tally.runs:,} runs reached the level."
        none = none if tally.runs else "No run was finished."
        yield ("few-hits", few) if tally.hits else ("no-hits", none)
        return
    if (
        share := largest_share(tally) or 0.0
    ) > LARGEST_SHARE or tally.effective_runs < LEAST_EFFECTIVE:
        sign = f"A few runs carry the estimate (the largest, {share:.0%} of it)"
        yield "dominant-runs", f"{sign}, so it is likely to be too low."
    top = np.exp(2 * tally.largest[-TOP_RUNS:] - tally.log_square_sum).sum()
    if top > TOP_VARIANCE_SHARE and (shape := pareto_shape(tally) or 0.0) > HEAVY_SHAPE:
        sign = f"a heavy tail (Pareto shape {shape:.2f}, where {HEAVY_SHAPE} is the limit)"
        effect = "larger ones are probably still to come"
        yield "heavy-tail", f"The runs' weights have {sign}, so {effect}."
    if (errors := drift(tally)) > DRIFT_ERRORS:
        yield "drift", f"The estimate moved by {errors:.1f} standard errors as the runs doubled."
