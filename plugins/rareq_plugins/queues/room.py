"""Room in whole units, so that no rounding decides an overflow."""

import math
from collections.abc import Iterable
from fractions import Fraction

_FINEST_SIZE = 10**9
"""The largest denominator that a size is taken to have, so that 0.333… is a third."""
_MOST_UNITS = 2**50
"""The most units in the level. A state is saved as doubles, which are exact up to 2^53."""


def exact_size(size: float) -> Fraction:
    """The simple fraction that a size stands for, such as 1/3 for 0.333…."""
    return Fraction(size).limit_denominator(_FINEST_SIZE)


def whole_room(
    sizes: Iterable[float], level: int, must_pass: bool = False
) -> tuple[list[int], int]:
    """Each size and the level in one unit.

    If no unit fits all sizes, customers who fill the level exactly still reach it; or with
    `must_pass`, they still fit.
    """
    exact = [exact_size(size) for size in sizes]
    unit = min(math.lcm(*(size.denominator for size in exact)), _MOST_UNITS // max(level, 1000))
    rounded = math.floor if must_pass else math.ceil
    return [rounded(size * unit) for size in exact], level * unit
