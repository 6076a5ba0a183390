"""Counts a file's arrivals by round and period."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from rareq import Array, InputError, suggestion

if TYPE_CHECKING:  # it imports the readers, which a model with no file does not need
    from rareq_plugins.readers.wall_clock import WallClock

DAY = 86_400
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONDAY = 4 * DAY
"""The first of 1970, in seconds. Rounds count from it, so that a week begins on a Monday."""
_MOST_CELLS = 20_000_000
"""Rounds times periods."""
_SURELY_SOME = 20
"""Where so many arrivals are usual, none at all is no chance."""
_LONG_STEP = 30
"""So many times the median step between rounds with arrivals says nothing of the usual one."""
_LEAST_COVER = 0.5
"""A period of which the file covers less is left out, if other rounds cover it."""


@attrs.frozen(eq=False)
class Counted:
    """A row for each round in which the file was looking, and a column for each period.

    Attributes:
        edges: Where the periods begin in a round, and then its length.
        starts: When each round begins, on the wall clock.
        counts: The arrivals.
        covered: The time for which the file was looking. It is 0 in what was left out.
        is_kept: For each row of the file, whether it counts.
        rounds, periods: The cell of each row that does.
    """

    edges: Array
    starts: Array
    counts: Array
    covered: Array
    is_dated: bool
    is_kept: Array
    rounds: Array
    periods: Array

    @property
    def weekdays(self) -> Array:
        """Of each round's start; Monday is 0."""
        return weekdays_of(self.starts)

    def round_name(self, number: int) -> str:
        """Such as "Wed 1999-02-03"."""
        if not self.is_dated:
            return f"the round from {self.starts[number]:g}"
        date = datetime.date(1970, 1, 1) + datetime.timedelta(seconds=self.starts[number])
        return f"{WEEKDAYS[date.weekday()]} {date}"


def weekdays_of(times: Array) -> Array:
    """For seconds since 1970; Monday is 0."""
    return ((times - _MONDAY) // DAY % 7).astype(int)


def time_of_day(offset: float, round: float) -> str:
    """A moment of a round that is in seconds, such as "13:00" or "Tue 13:00"."""
    days, rest = divmod(int(offset + 0.5), DAY)
    clock = f"{rest // 3600:02}:{rest // 60 % 60:02}" + f":{rest % 60:02}" * bool(rest % 60)
    if round <= DAY:
        return "24:00" if days else clock
    return f"{WEEKDAYS[days % 7]} {clock}" if round == 7 * DAY else f"day {days + 1}, {clock}"


def days_named(names: Sequence[str]) -> list[int]:
    """The key `days`, as numbers."""
    known = {name.lower(): k for k, name in enumerate(calendar.day_name)}
    known |= {name.lower(): k for k, name in enumerate(WEEKDAYS)}
    for name in names:
        if name.lower() not in known:
            raise InputError(f"days has {name!r}; {suggestion(name, WEEKDAYS)}")
    if not names:
        raise InputError('days is empty; name some, as in ["Mon", "Tue"]')
    return [known[name.lower()] for name in names]


def hours_named(names: Sequence[str]) -> list[int]:
    """The key `hours`, as seconds after midnight."""
    found = [re.fullmatch(r"(\d\d?):([0-5]\d)", name) for name in names]
    seconds = [3600 * int(own[1]) + 60 * int(own[2]) for own in found if own]
    if len(names) != 2 or len(set(seconds)) != 2 or max(seconds) > DAY:
        raise InputError('hours must be an opening and a closing time, as in ["07:00", "24:00"]')
    return seconds


def is_open(times: Array, days: Sequence[str] | None, hours: Sequence[str] | None) -> Array:
    """Whether each moment lies on one of these days, and within these hours."""
    kept = np.ones(times.shape, bool)
    if days is not None:
        kept &= np.isin(weekdays_of(times), days_named(days))
    if hours is not None:
        opens, closes = hours_named(hours)
        kept &= (times - opens) % DAY < ((closes - opens) % DAY or DAY)
    return kept


def count(
    clock: "WallClock", weights: Array | None, step: float, edges: Array, is_kept: Array
) -> Counted:
    """Each row counts with its weight, and stands for the `step` that follows it."""
    if not is_kept.any():
        raise InputError("none of its rows lies on those days, and within those hours")
    origin, length = _MONDAY * clock.is_dated, edges[-1]
    numbers, offsets = np.divmod(clock.times[is_kept] - origin, length)
    own = None if weights is None else weights[is_kept]
    arrivals = len(numbers) if own is None else float(own.sum())
    present = np.unique(numbers)
    quiet = _quiet_rounds(present, arrivals)
    if clock.is_dated and length <= DAY:
        quiet = quiet[_is_as_some(origin + length * quiet, origin + length * present, length)]
    present = np.union1d(present, quiet)
    rounds = np.searchsorted(present, numbers)
    periods = np.searchsorted(edges, offsets + 1e-9 * length, "right").clip(1, len(edges) - 1) - 1
    if (cells := len(present) * (len(edges) - 1)) > _MOST_CELLS:
        raise InputError(f"it spans {len(present):,} rounds, which are too many; raise period")
    counts = np.bincount(rounds * (len(edges) - 1) + periods, own, cells).reshape(len(present), -1)
    starts = origin + length * present
    bounds = (starts[:, None] + edges).clip(clock.times.min(), clock.times.max() + step)
    covered = np.diff(bounds)
    is_whole = covered >= _LEAST_COVER * np.diff(edges)
    covered[~is_whole & is_whole.any(axis=0)] = 0.0
    counts = np.where(covered > 0, counts, 0.0)
    return Counted(edges, starts, counts, covered, clock.is_dated, is_kept, rounds, periods)


def _quiet_rounds(present: Array, arrivals: float) -> Array:
    """The numbers of the rounds with no arrival, as far as chance can explain that."""
    if not len(steps := np.diff(present)):
        return steps
    usual_step = steps[steps <= _LONG_STEP * np.median(steps)].mean()
    is_chance = (steps > 1) & ((steps - 1) * arrivals / len(present) / usual_step <= _SURELY_SOME)
    if (steps[is_chance] - 1).sum() > _MOST_CELLS:
        raise InputError("nearly all of its rounds are empty; raise period")
    pairs = zip(present[:-1][is_chance], present[1:][is_chance], strict=True)
    return np.concatenate([steps[:0], *(np.arange(one + 1, other) for one, other in pairs)])


def _is_as_some(quiet: Array, busy: Array, length: float) -> Array:
    """For the starts of rounds: whether any `busy` one has that weekday, and any that hour.

    If none has, the place is closed then, or `days` or `hours` has left it out.
    """
    is_alike = np.isin(weekdays_of(quiet), weekdays_of(busy))
    return is_alike & np.isin(quiet % DAY, busy % DAY) if DAY % length == 0 else is_alike


def without_gaps(counted: Counted) -> tuple[Counted, int]:
    """The counts without the times in which the file was not looking, and how many those were.

    They show as periods in a row with no arrival, where the other rounds have many.
    """
    counts, covered = counted.counts, counted.covered
    expected = (counts.sum(axis=0) / covered.sum(axis=0).clip(1e-300) * covered).ravel()
    is_empty = counts.ravel() == 0
    runs = np.cumsum(~is_empty)
    is_gap = is_empty & (np.bincount(runs, expected * is_empty)[runs] > _SURELY_SOME)
    is_gap &= expected > 0
    covered = np.where(is_gap.reshape(counts.shape), 0.0, covered)
    return attrs.evolve(counted, covered=covered), len(np.unique(runs[is_gap]))
