"""Finds the first value of a variable that passes a cheap test."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

from rareq import InputError, Variable


def first_number(passes: Callable[[int], bool], count: int, start: int) -> int:
    """The least number from 1 that `passes`, or else `count`. It gallops from `start`."""
    low, high, stride = 0, count, 1
    trial = min(max(start, 1), count)
    while high - low > 1:
        if passes(trial):
            high, trial = trial, trial - stride
        else:
            low, trial = trial, trial + stride
        stride *= 2
        trial = trial if low < trial < high else (low + high) // 2
    return high


def number_of_guess(variable: Variable) -> int:
    """The number at which a search begins."""
    is_known = variable.guess is not None and 0 < variable.guess < math.inf
    return math.floor(variable.number(variable.guess or 0) + 1e-9) if is_known else 1


def first_value(variable: Variable, is_met: Callable[[Any], bool]) -> float:
    """The first value whose model `is_met`, or else the safest."""

    def passes(number: int) -> bool:
        with contextlib.suppress(InputError):
            return is_met(variable.at(variable.value(number)))
        return False

    return variable.value(first_number(passes, variable.count, number_of_guess(variable)))
