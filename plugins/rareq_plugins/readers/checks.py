"""Values that can be read, but are probably not what the user means. Most checks give a doubt."""

from collections.abc import Callable, Iterator

import numpy as np

from rareq import Array, InputError

Place = Callable[[int], str]
"""A value's cell and line, in words."""
_MIN_VALUES = 50
"""Checks on the spread of values need this many, as a smaller sample may look odd by chance."""
_SAMPLE = 5000
"""The first values from which a median or an order is judged, which keeps long files quick."""
_STRAY_SHARE = 0.01
"""Stamps count as strays if they are no more than this share of the log, at one of its ends."""
_STRAY_SPAN = 0.9
"""Strays must also be cut off by one interarrival time with over this share of the log's span."""
_STRAY_GAP = 1e8
"""Any number of stamps are strays beyond such a gap, which is three years in seconds."""
_NEARLY_ALL = 0.99
"""A duration with over this share of the sum is about a hundred times all the others together."""
_MIN_SUMMED = 10
"""A value that equals the sum of this many above it is a total. Fewer may match by chance."""
_MIN_SUMMED_AT_END = 4
"""Fewer are enough in the last row, where totals usually stand."""
_FEWEST_FOR_TICKS = 20
"""Fewer durations do not show how they were rounded."""
_MANY_ZEROS = 0.05
"""Durations were rounded down to 0 if over this share of them are."""
_LEAST_TICKS = 3
"""Under a mean of so many ticks, rounding down takes off a seventh or more."""
_SHUFFLED = 0.3
"""Numbers are in no order if over this share of their steps fall. Random ones give a half."""
_SKEWED = 0.3
"""They look like durations if their mean is under this share of the top. Instants give a half."""


def refuse_coarse(durations: Array) -> None:
    """Refuse durations that were rounded to a step not far under their mean."""
    if len(durations) < _FEWEST_FOR_TICKS or np.mean(durations == 0) <= _MANY_ZEROS:
        return
    tick = durations[durations > 0].min(initial=np.inf)
    is_rounded = np.allclose(durations / tick, np.round(durations / tick), 0, 1e-3)
    if is_rounded and durations.mean() < _LEAST_TICKS * tick:
        steps = f"come in steps of {tick:.3g}" if tick < np.inf else "are all 0"
        raise InputError(
            f"its durations are too coarse for their mean: they {steps}, and many were rounded "
            "down to 0. Record finer ones, such as Apache's %D in place of %T. If they are exact, "
            "set as_is = true"
        )


def of_durations(values: Array, place: Place) -> Iterator[str]:
    """Warn of a total among the durations, or of one that dwarfs all the others."""
    sums, counts = np.cumsum(values[:-1]), np.cumsum(np.sign(values[:-1]))
    counts[-1:] += _MIN_SUMMED - _MIN_SUMMED_AT_END
    is_total = (abs(values[1:] - sums) <= 1e-6 * sums) & (counts >= _MIN_SUMMED)
    if is_total.any():
        yield f"{place(int(np.argmax(is_total)) + 1)} is the sum of all above it. Delete totals"
    elif np.count_nonzero(values) >= _MIN_VALUES and values.max() > _NEARLY_ALL * values.sum():
        yield (
            f"{place(int(np.argmax(values)))} is over a hundred times all the others together. "
            "Delete it, or write it as a stall in a mixture"
        )
    elif values.max() > _STRAY_GAP and 0 < np.median(values) < 1e-6 * values.max():
        yield f"{place(int(np.argmax(values)))} is far beyond the others. Is its start a 0?"


def of_gaps(gaps: Array, place: Place) -> Iterator[str]:
    """Warn of a stray stamp, given the interarrival times."""
    if len(gaps) < _MIN_VALUES:
        return
    at = int(np.argmax(gaps))
    are_few = min(at + 1, len(gaps) - at) <= max(_STRAY_SHARE * len(gaps), 1)
    if gaps[at] > _STRAY_SPAN * gaps.sum() and (are_few or gaps[at] > _STRAY_GAP):
        yield (
            f"{place(at if 2 * at < len(gaps) else at + 1)} lies far from nearly all the other "
            "instants, which hides the true load. Leave it out with since or until"
        )


def of_order(numbers: Array) -> Iterator[str]:
    """Warn if numbers that were given as instants look like interarrival times."""
    top = numbers[:_SAMPLE]
    is_shuffled = len(top) >= _MIN_VALUES and np.mean(top[1:] < top[:-1]) > _SHUFFLED
    if is_shuffled and top.min() >= 0 and top.mean() < _SKEWED * top.max():
        yield "its values look like gaps, and not like times of arrival. Give their running sum"
