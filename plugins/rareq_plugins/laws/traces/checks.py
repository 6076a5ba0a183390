"""Values that can be read, but are probably not what the user means. Each check gives a doubt."""

from collections.abc import Callable, Iterator

import numpy as np

from rareq import Array

Place = Callable[[int], str]
"""A value's cell and line, in words."""
_ENOUGH, _FEW, _NEARLY_ALL = 50, 0.01, 0.99
_SUMMED, _SUMMED_AT_END, _REGULAR = 10, 4, 0.75
_SHUFFLED, _SKEWED = 0.3, 0.3


def of_durations(values: Array, place: Place) -> Iterator[str]:
    """A total among the measurements, or a value that stands for none."""
    sums, counts = np.cumsum(values[:-1]), np.cumsum(np.sign(values[:-1]))
    counts[-1:] += _SUMMED - _SUMMED_AT_END
    is_total = (abs(values[1:] - sums) <= 1e-6 * sums) & (counts >= _SUMMED)
    if is_total.any():
        yield f"{place(int(np.argmax(is_total)) + 1)} is the sum of all above it. Delete totals"
    elif np.count_nonzero(values) >= _ENOUGH and values.max() > _NEARLY_ALL * values.sum():
        yield (
            f"{place(int(np.argmax(values)))} is over a hundred times all the others together. "
            "Delete it, or write it as a stall in a mixture"
        )


def of_gaps(gaps: Array, place: Place, counter: str | None) -> Iterator[str]:
    """A stray stamp, or rows that each stand for an interval. `counter` is a column of counts."""
    if len(gaps) < _ENOUGH:
        return
    at = int(np.argmax(gaps))
    if gaps[at] > 0.9 * gaps.sum() and min(at + 1, len(gaps) - at) <= max(_FEW * len(gaps), 1):
        yield (
            f"{place(at if 2 * at < len(gaps) else at + 1)} lies far from nearly all the other "
            "instants, which hides the true load. Leave it out with since or until"
        )
    usual = np.median(gaps[: 100 * _ENOUGH])
    if counter and usual and np.mean(abs(gaps - usual) <= 0.01 * usual) > _REGULAR:
        yield (
            f"its rows come every {usual:g}, and '{counter}' looks like a count for each interval. "
            "rareq takes a row for one arrival, so give a log of single requests"
        )


def of_order(numbers: Array) -> Iterator[str]:
    """Plain numbers that are spread as gaps are, and in no order."""
    top = numbers[: 100 * _ENOUGH]
    is_shuffled = len(top) >= _ENOUGH and np.mean(top[1:] < top[:-1]) > _SHUFFLED
    if is_shuffled and top.min() >= 0 and top.mean() < _SKEWED * top.max():
        yield "its values look like gaps, and not like times of arrival. Give their running sum"
