"""From the runs that were made to a finding."""

import math
from typing import Self

import attrs
import numpy as np

from rareq.errors import Notice
from rareq.results.curve import Curve
from rareq.results.finding import LN10, Finding
from rareq.statistics import diagnostics
from rareq.statistics.tally import Tally

_CHECK_ERRORS = 4.0
"""The cross-check fails beyond this many standard errors: by chance, once in 16,000 if normal."""
_CHECK_HITS = 30
"""The plain hits, and the method's runs, below which the normal approximation is too poor to use.
"""
_NOISE_ERRORS = 6.0
"""An estimate above 1 by at most this many standard errors is put down to noise, and cut to 1."""
_FEWEST_FOR_INTERVAL = 10
"""With a smaller effective sample size, the runs say nothing of their own spread."""


@attrs.frozen
class CrossCheck:
    """The runs of plain Monte Carlo and of a method, at one low level."""

    level: int | None
    plain: Tally
    method: Tally

    @classmethod
    def of_curves(cls, own: Curve, plain: Curve, has_levels: bool) -> Self | None:
        """At the rarest value that the plain runs know well; None if they know none."""
        if not len(known := np.flatnonzero(plain.effective_runs >= diagnostics.LEAST_EFFECTIVE)):
            return None
        at = int(known[-1])

        def tally(curve: Curve) -> Tally:
            with np.errstate(divide="ignore"):
                log_sum, log_squares = np.log([curve.sums[at], curve.squares[at]]).tolist()
            return Tally(curve.runs, int(curve.hits[at]), 0, 0, log_sum, log_squares)

        return cls(int(plain.values[at]) if has_levels else None, tally(plain), tally(own))

    @property
    def errors(self) -> float:
        """Their difference, in standard errors; 0 where either has too few runs to tell."""
        if self.plain.hits < _CHECK_HITS or self.method.runs < _CHECK_HITS:
            return 0.0
        if not self.method.hits:
            return math.inf if self.method.runs >= self.plain.runs else 0.0
        spread = math.hypot(self.plain.relative_error, self.method.relative_error)
        return abs(self.method.log_mean - self.plain.log_mean) / spread

    def notices(self) -> list[Notice]:
        """A warning if the two disagree."""
        if self.errors <= _CHECK_ERRORS:
            return []
        ratio = math.exp(min(self.method.log_mean - self.plain.log_mean, 700))
        place = "On a milder question" if self.level is None else f"At level {self.level}"
        message = (
            f"{place}, where plain Monte Carlo can check it, the method gives "
            f"{ratio:.3g} times the plain estimate (±{self.plain.relative_error:.1%}). It misses "
            "paths or miscounts their weight. Change its options, or use another method."
        )
        return [Notice("cross-check", message, distrust=True)]


@attrs.frozen
class Sample:
    """All that an attempt drew. The estimate is the mean of `tally`, over that of any `divisor`."""

    stopped_by: str
    tally: Tally = attrs.field(factory=Tally)
    divisor: Tally | None = None
    check: CrossCheck | None = None
    is_plain: bool = False
    compiled: bool = True
    seconds: float = 0.0
    notices: tuple[Notice, ...] = ()


def judge(sample: Sample) -> Finding:
    """The estimate, its interval, and every reason in the runs to doubt it."""
    tally, divisor, check = sample.tally, sample.divisor, sample.check
    notices = [*diagnostics.doubts(tally), *sample.notices, *(check.notices() if check else ())]
    log_mean, error, efficiency = tally.log_mean, tally.relative_error, None
    if divisor is not None:
        notices += diagnostics.doubts(divisor) if tally.hits else []
        log_mean = log_mean - divisor.log_mean if divisor.hits else -math.inf
        error = math.hypot(error, divisor.relative_error)
    elif -math.inf < log_mean < 0:
        efficiency = (tally.log_square_sum - math.log(tally.runs)) / log_mean
    stopped = f"Stopped after {tally.runs:,} runs, before it was done."
    if sample.stopped_by == "time":
        notices.append(
            Notice("time-limit", f"{stopped} Raise --max-seconds (max_seconds in Python).")
        )
    elif sample.stopped_by == "interrupt":
        notices.append(Notice("interrupted", f"{stopped} Run it to its end for more."))
    hit = log_mean > -math.inf
    return Finding(
        log10_probability=at_most_one(log_mean, error) / LN10 if hit else None,
        relative_error=error if hit else None,
        interval=_interval(sample, log_mean, error),
        warnings=tuple(notices),
        stopped_by=sample.stopped_by,
        runs=tally.runs,
        hits=tally.hits,
        events=tally.events,
        seconds=sample.seconds,
        compiled=sample.compiled,
        relative_variance=tally.relative_variance if hit else None,
        asymptotic_efficiency=efficiency,
        profile=tuple((tally.profile / max(tally.runs, 1)).tolist()),
        figures={"peak_particles": tally.peak_particles} if tally.peak_particles else {},
        diagnostics={
            "effective_runs": tally.effective_runs,
            "largest_share": diagnostics.largest_share(tally),
            "pareto_shape": diagnostics.pareto_shape(tally),
            "drift": diagnostics.drift(tally),
            "cross_check_level": check.level if check else None,
            "cross_check_errors": check.errors if check and check.errors < math.inf else None,
        },
    )


def _interval(sample: Sample, log_mean: float, error: float) -> tuple[float | None, float]:
    if log_mean == -math.inf:
        return None, _ceiling(sample)
    if sample.tally.effective_runs < _FEWEST_FOR_INTERVAL:
        return None, 0.0
    return interval_of(log_mean, error, sample.tally.runs)


def with_curve(finding: Finding, curve: Curve, divisor: Tally | None) -> Finding:
    """The finding with the curve that its profile stood for."""
    if divisor is not None and divisor.hits:
        size, error = math.exp(divisor.log_mean), divisor.relative_error
        curve = attrs.evolve(curve, divisor=size, divisor_error=error)
    return attrs.evolve(finding, profile=(), curve=curve)


def _ceiling(sample: Sample) -> float:
    """Without a hit, only plain Monte Carlo bounds the probability: (1 - p)^runs ≥ 0.05."""
    bounded = sample.is_plain and sample.tally.runs and sample.divisor is None
    return math.log10(-math.expm1(math.log(0.05) / sample.tally.runs)) if bounded else 0.0


def _student(freedom: int) -> float:
    """The 97.5% quantile. A series spares scipy's import (Abramowitz and Stegun 1964, 26.7.5)."""
    if freedom < 100:
        from scipy.special import stdtrit

        return float(stdtrit(freedom, 0.975))
    z = 1.959963984540054
    terms = [(z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96]
    terms.append((3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384)
    return z + sum(term / freedom**power for power, term in enumerate(terms, 1))


def at_most_one(log_mean: float, error: float) -> float:
    """The log of a chance whose estimate noise may have carried past 1.

    One that lies clearly above is left to show, as the model's ratio is then no chance.
    """
    return 0.0 if 0 < log_mean <= _NOISE_ERRORS * error else log_mean


def interval_of(log_mean: float, error: float, runs: int) -> tuple[float, float]:
    """The 95% interval, as logs to base 10."""
    quantile = _student(max(runs - 1, 1)) if runs < 1000 else 1.959964
    log_mean = at_most_one(log_mean, error)
    low, high = log_mean - quantile * error, log_mean + quantile * error
    return low / LN10, (high if log_mean > 0 else min(high, 0.0)) / LN10
