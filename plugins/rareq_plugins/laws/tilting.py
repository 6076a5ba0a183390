"""Solves for the tilt of a law."""

import math
from collections.abc import Callable

from rareq import Law

_PRECISION = 1e-13


def last_non_positive(
    increasing: Callable[[float], float],
    at_zero: float,
    guess: float,
    precision: float = _PRECISION,
) -> float:
    """sup{x ≥ 0 : increasing(x) ≤ 0}, for a function that may jump to inf.

    It is the Illinois method, with bisection while a value is infinite.
    """
    low, below, high = 0.0, at_zero, guess
    while (above := increasing(high)) <= 0:
        low, below, high = high, above, 4 * high
        if high > 1e15 * guess:
            return math.inf
    side = 0
    for _ in range(200):
        if high - low <= precision * high:
            break
        share = below / (below - above) if math.isfinite(above - below) else 0.5
        margin = precision * high / 2
        point = min(max(low + share * (high - low), low + margin), high - margin)
        if (value := increasing(point)) <= 0:
            low, below, above, side = point, value, above / 2 if side < 0 else above, -1
        else:
            high, above, below, side = point, value, below / 2 if side > 0 else below, 1
    return low


def tilt_for(law: Law, log_mgf: float) -> float:
    """The largest tilt at which Λ is at most this; -inf if there is none."""
    sign, guess = math.copysign(1, log_mgf), abs(log_mgf) / law.expectation()

    def excess(size: float) -> float:
        return sign * (law.log_mgf(sign * size) - log_mgf)

    return sign * last_non_positive(excess, -abs(log_mgf), guess, 1e-9) if log_mgf else 0.0
