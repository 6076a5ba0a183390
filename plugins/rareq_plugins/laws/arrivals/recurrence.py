"""Solves the cyclic recurrence x_i = term_i + ratio_i·x_(i+1), for value functions on a ring.

The last index is followed by the first.
"""

import math

import numpy as np

from rareq import Array
from rareq_plugins.laws.arrivals.tiltable import log_mean

_MIN_MARGIN = 1e-9
"""The log of the ratios' product is held this far under 0, where the solution would diverge."""
_LARGEST = 1e250
"""`solve` gives up on larger values, which leaves its callers room to sum them without overflow."""


def solve(terms: Array, ratios: Array, log_round: float) -> Array | None:
    """The solution x, by banded back substitution; None if floats cannot hold it.

    `log_round` is the log of the product of all the ratios.
    """
    from scipy.linalg.blas import dtbsv

    band = np.zeros((2, len(terms)), order="F")
    np.negative(ratios[:-1], out=band[0, 1:])
    first = dtbsv(1, band, terms, diag=1)[0] / -math.expm1(min(log_round, -_MIN_MARGIN))
    if not first < _LARGEST:
        return None
    closed = terms.copy()
    closed[-1] += ratios[-1] * first
    values = dtbsv(1, band, closed, diag=1, overwrite_x=True)
    return values if 1 / _LARGEST < values.max() < _LARGEST else None


def solve_in_logs(log_terms: Array, log_ratios: Array) -> Array:
    """The log of the solution. It handles values of any size, but is slower than `solve`."""
    sums = np.cumsum(log_ratios)
    before = sums - log_ratios
    terms = log_terms + before
    whole = min(float(sums[-1]), -_MIN_MARGIN)
    first = log_mean(terms) + math.log(len(terms)) - math.log(-math.expm1(whole))
    terms[-1] = np.logaddexp(terms[-1], whole + first)
    return np.logaddexp.accumulate(terms[::-1])[::-1] - before
