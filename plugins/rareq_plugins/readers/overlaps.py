"""Rotated files may come in any order, but no row may come twice, and no day on top of another."""

import itertools

import numpy as np

from rareq import Array, InputError
from rareq_plugins.readers.column import Places

_SHARED_ROWS = 20
"""Rows come twice if this many in a run are the same, which chance would hardly give."""
_MOST_TRIES = 50
"""The places at which a file's first value is followed up, to see whether its rows begin again."""
_BEYOND_CHANCE = 3
"""Stamps are shared if they tie so many times as often as those of separate servers would."""
_MANY_TIES = 0.05
"""And if over this share of all of them tie."""


def check_values(values: Array, places: Places) -> None:
    """Refuse two files of which one begins within the other."""
    files = [(values[rows], file) for file, rows in places.files().items()]
    files.sort(key=lambda pair: pair[0][0])
    for (one, name), (other, later) in itertools.pairwise(files):
        if _begins_in(other, one) or _begins_in(one, other):
            raise InputError(f"{name} and {later} hold the same rows; give each row once")


def _begins_in(part: Array, whole: Array) -> bool:
    shared = whole[np.argmax(whole == part[0]) :][: len(part)]
    is_enough = len(shared) >= _SHARED_ROWS or len(shared) == len(whole) == len(part) > 1
    return bool(is_enough and np.ptp(shared) and (shared == part[: len(shared)]).all())


def check_instants(instants: Array, places: Places, are_dated: bool) -> None:
    """Refuse instants that come twice, or that lie on top of each other for want of a date."""
    first = instants[:_SHARED_ROWS]
    for row in np.flatnonzero(instants == instants[0])[1:_MOST_TRIES].tolist():
        if np.ptp(first) and np.array_equal(instants[row:][:_SHARED_ROWS], first):
            raise InputError(f"its rows begin again on {places.of(row)[1]}; give each row once")
    files = sorted((instants[rows] for rows in places.files().values()), key=np.min)
    if not any(one.max() > np.median(other) for one, other in itertools.pairwise(files)):
        return
    if not are_dated:
        raise InputError(
            "the files' instants have no dates, and overlap. Add the dates, or give one file. If "
            "they do cover the same time, set as_is = true"
        )
    by_chance = len(files) * max(map(_share_of_ties, files))
    if _share_of_ties(instants) > _BEYOND_CHANCE * by_chance + _MANY_TIES:
        raise InputError(
            "the files share many instants, as if one held rows of another. Give each row once, "
            "or set as_is = true"
        )


def _share_of_ties(instants: Array) -> float:
    return 1 - len(np.unique(instants)) / len(instants)
