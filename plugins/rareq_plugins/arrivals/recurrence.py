"""Solves x_i = term_i + ratio_i·x_(i+1), where the last place is followed by the first."""

import math

import numpy as np

from rareq import Array
from rareq_plugins.arrivals.tiltable import log_mean

_LEAST_MARGIN = 1e-9
_LARGEST = 1e250


def solve(terms: Array, ratios: Array, log_round: float) -> Array | None:
    """x, or None if floats cannot hold it. `log_round` is the log of the product of the ratios."""
    from scipy.linalg.blas import dtbsv

    band = np.zeros((2, len(terms)), order="F")
    np.negative(ratios[:-1], out=band[0, 1:])
    first = dtbsv(1, band, terms, diag=1)[0] / -math.expm1(min(log_round, -_LEAST_MARGIN))
    if not first < _LARGEST:
        return None
    closed = terms.copy()
    closed[-1] += ratios[-1] * first
    values = dtbsv(1, band, closed, diag=1, overwrite_x=True)
    return values if 1 / _LARGEST < values.max() < _LARGEST else None


def solve_in_logs(log_terms: Array, log_ratios: Array) -> Array:
    """log x. It takes values of any size, and several times as long."""
    sums = np.cumsum(log_ratios)
    before = sums - log_ratios
    terms = log_terms + before
    whole = min(float(sums[-1]), -_LEAST_MARGIN)
    first = log_mean(terms) + math.log(len(terms)) - math.log(-math.expm1(whole))
    terms[-1] = np.logaddexp(terms[-1], whole + first)
    return np.logaddexp.accumulate(terms[::-1])[::-1] - before
