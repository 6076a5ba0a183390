"""Root finding for exponential tilts, where a generating function may jump to infinity."""

import math
from collections.abc import Callable

from rareq import Law

_PRECISION = 1e-13
"""The default relative precision of a root: a few hundred times a double's rounding."""
_TILT_PRECISION = 1e-9
"""The relative precision of `tilt_for`, looser since each step may pass over a large table."""
_GROWTH = 4
"""The factor by which the bracket widens until it holds the root."""
_MAX_GROWTH = 1e15
"""A root that lies beyond this multiple of the guess is taken to be infinite."""
_MAX_STEPS = 200
"""A bound on the search. Bisection alone needs about 45 steps for the default precision."""


def last_non_positive(
    increasing: Callable[[float], float],
    at_zero: float,
    guess: float,
    precision: float = _PRECISION,
) -> float:
    """sup{x ≥ 0 : increasing(x) ≤ 0}, for a function that may jump to inf.

    It is the Illinois method, with bisection while a value is infinite.

    Args:
        increasing: The function.
        at_zero: Its value at 0.
        guess: A positive first upper bound, which is widened as needed.
        precision: The relative width of the bracket at which to stop.
    """
    low, below, high = 0.0, at_zero, guess
    while (above := increasing(high)) <= 0:
        low, below, high = high, above, _GROWTH * high
        if high > _MAX_GROWTH * guess:
            return math.inf
    side = 0  # the end that moved last: -1 for low, 1 for high
    for _ in range(_MAX_STEPS):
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
    """The largest tilt at which the law's log generating function is at most `log_mgf`.

    It is -inf if there is none.
    """
    sign, guess = math.copysign(1, log_mgf), abs(log_mgf) / law.expectation()

    def excess(size: float) -> float:
        return sign * (law.log_mgf(sign * size) - log_mgf)

    return (
        sign * last_non_positive(excess, -abs(log_mgf), guess, _TILT_PRECISION) if log_mgf else 0.0
    )
