"""Decides which days a column's dates are, where their order or their year is left open.

A reading gives way only if it breaks the log's sequence and another does not. Else the user is
asked.
"""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rareq import Array, InputError
from rareq_plugins.readers.cells.dates import LEAP_YEAR, ORDERS, date_of
from rareq_plugins.readers.keys import TraceKeys

DAY = 86_400
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_ADVICE = {"dmy": "day_first = true", "mdy": "day_first = false", "ymd": "year_first = true"}
_YEARS = 2001, 2000, 2003
"""For dates with no year: one with no leap day near, a leap year, and the year before one."""
_NEW_YEAR = 300
"""A step of over so many days between two dates with no year has passed New Year."""
_FEWEST_ROWS = 20
"""With fewer, a log has no usual gap to judge a change of date by."""
_LONGEST_PAUSE = 3.0
"""A log runs on over midnight if it pauses there for at most so many of its longest other gaps."""
Fault = Callable[[int, str], InputError]
"""The error for one of the distinct dates."""


class Days(NamedTuple):
    """Each distinct date as days since 1970, and the keys that would give this reading."""

    days: Array
    advice: str


def readings(texts: Sequence[str], keys: TraceKeys, fault: Fault) -> list[Days]:
    """The ways to read these distinct dates, which stand in the order of the file."""
    if _lacks_year(texts[0]):
        years = _YEARS if keys.year is None else (keys.year,)
        found = [(_in_years(texts, year), "year, as in year = 2024") for year in years]
    else:
        orders = _orders(texts, keys)
        found = [([date_of(text, own) for text in texts], _ADVICE[own]) for own in orders]
    valid: dict[tuple[int, ...], Days] = {}
    for dates, advice in found:
        if all(dates):
            days = tuple(date.toordinal() - _EPOCH for date in dates if date)
            valid.setdefault(days, Days(np.array(days), advice))
    if not valid:
        raise fault(max(dates.index(None) for dates, _ in found), "is not a date-time")
    return list(valid.values())


def _orders(texts: Sequence[str], keys: TraceKeys) -> Sequence[str]:
    """Those that the keys allow. With dots or a month's name the day comes first, if it can."""
    if keys.year_first:
        return ["ymd"]
    if keys.day_first is not None:
        return ["dmy" if keys.day_first else "mdy"]
    if re.search(r"[.A-Za-z]", texts[0]) and all(dates := [date_of(text, "dmy") for text in texts]):
        days_of_years = {(date.month, date.day) for date in dates if date}
        if len(days_of_years) > 1 or len(texts) == 1:
            return ["dmy"]
    return ORDERS if keys.year_first is None else ORDERS[:2]


def _lacks_year(text: str) -> bool:
    return date_of(text, "dmy") != date_of(text, "dmy", LEAP_YEAR + 4)


def _in_years(texts: Sequence[str], year: int) -> list[datetime.date | None]:
    """The dates, where the earliest lies in this year."""
    leap = datetime.date(LEAP_YEAR, 1, 1)
    steps = np.diff([(date_of(text, "dmy") or leap).toordinal() for text in texts])
    passed = np.append(0, np.cumsum(-np.sign(steps) * (abs(steps) > _NEW_YEAR)))
    years = (year + passed - passed.min()).tolist()
    return [date_of(text, "dmy", own) for text, own in zip(texts, years, strict=True)]


def are_alike(found: Sequence[Days]) -> bool:
    """Whether the readings give the same gaps."""
    return len({tuple(own.days - own.days[0]) for own in found}) == 1


def chosen(found: list[Days], rows: Callable[[], tuple[Array, Array]], fault: Fault) -> list[Days]:
    """The readings that keep the log in sequence, which all give the same gaps.

    `rows` gives, for each row, the index of its date and its seconds since midnight.
    """
    tests: list[Callable[[Array], bool]] = [
        lambda days: not _is_yearly(days),
        _is_in_sequence,
        lambda days: _runs_over_midnight(days, *rows()),
    ]
    for test in tests:
        if not are_alike(found):
            found = [own for own in found if test(own.days)] or found
    if are_alike(found):
        return found
    shifts = np.ptp([own.days - own.days[0] for own in found], axis=0)
    advice = ", or ".join(dict.fromkeys(own.advice for own in found))
    doubt = "may follow a 29 February" if advice.startswith("year,") else "can be read in two ways"
    raise fault(int(np.argmax(shifts > 0)), f"{doubt}; set {advice}")


def _is_yearly(days: Array) -> bool:
    """Whether all are the same day of different years."""
    return len({str(day)[-5:] for day in days.astype("datetime64[D]")}) == 1


def _is_in_sequence(days: Array) -> bool:
    steps = np.diff(days)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _runs_over_midnight(days: Array, dates: Array, seconds: Array) -> bool:
    """Whether each change of date is a gap like those within a day."""
    gaps, is_new = abs(np.diff(DAY * days[dates] + seconds)), np.diff(dates) != 0
    if np.count_nonzero(~is_new) < _FEWEST_ROWS:
        return False
    return bool(gaps[is_new].max() <= _LONGEST_PAUSE * gaps[~is_new].max())
