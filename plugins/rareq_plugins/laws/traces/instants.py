"""Date-times as seconds. The clock is read by a pattern, and each distinct date once."""

import datetime
import functools
import re

import numpy as np
from dateutil import parser

from rareq import Array
from rareq_plugins.laws.traces.column import Column

_CLOCK = re.compile(
    r"(?:(?<=\d{4}):|(?<=\d)T|(?<![\d:]))(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?![\d:])"
    r"(?:\s*([ap])\.?m\b\.?)?\s*(z\b|utc|gmt|(?-i:[A-Z]{3,4})\b)?\s*(?:([-+])(\d\d?):?(\d\d)?\b)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_DURATION = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_DAY = 86_400


def _split(cell: str) -> tuple[str, int, float, str] | None:
    """The text of the date, the whole seconds and their fraction, and the kind of time zone."""
    cell = _COMPACT.sub(r"\1-\2-\3T\4:\5:", cell) if cell[8:9] == "T" else cell
    if not (found := _CLOCK.search(cell)):
        return cell, 0, 0.0, ""
    hour, minute, second, digits, half, zone, sign, zone_hours, zone_minutes = found.groups()
    hours = int(hour)
    if hours > (12 if half else 24) or int(minute) > 59 or int(second or 0) > 60:
        return None
    if half:
        hours = hours % 12 + 12 * (half in "pP")
    seconds = 3600 * hours + 60 * int(minute) + int(second or 0)
    if sign:
        seconds -= int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    zone = "UTC" if sign or (zone or "").upper() in ("Z", "UTC", "GMT") else zone or ""
    date = f"{cell[: found.start()]} {cell[found.end() :]}".strip(" ,[]")
    return date, seconds, float(f"0.{digits or 0}"), zone


@functools.lru_cache(maxsize=4096)
def _day(text: str, day_first: bool) -> int | None:
    """The number of a day, counted from the year 1; 0 for no date, and None for a bad one."""
    if not text:
        return 0
    try:
        if found := _NUMERIC_DATE.fullmatch(text):
            first, second, third = (int(part) for part in found.group(1, 3, 4))
            if len(found[1]) == 4:
                return datetime.date(first, second, third).toordinal()
            day, month = (first, second) if day_first or found[2] == "." else (second, first)
            return datetime.date(third if third > 99 else 2000 + third, month, day).toordinal()
        # With two defaults, a day or month that the text does not give shows as a difference.
        defaults = datetime.datetime(2000, 1, 1), datetime.datetime(2000, 3, 2)
        one, other = (parser.parse(text, default=d, ignoretz=True) for d in defaults)
    except (ValueError, OverflowError):
        return None
    named = re.search(r"[a-z]{3}", text, re.IGNORECASE)
    return one.toordinal() if named and one == other and one.time() == datetime.time() else None


def is_instant(cell: str) -> bool:
    """Whether a cell is a date, a time of day or both."""
    parts = _split(cell) if re.search(r"\d", cell) and len(cell) < 100 else None
    return parts is not None and any(_day(parts[0], order) is not None for order in (True, False))


def parse_instants(column: Column, day_first: bool | None) -> Array:
    """Seconds since the earliest instant."""
    dates: dict[str, int] = {}
    which, seconds = np.empty((2, len(column.cells)), np.int64)
    fractions, first = np.empty(len(column.cells)), _split(column.cells[0])
    for index, cell in enumerate(column.cells):
        if (parts := _split(cell)) is None or first is None:
            raise column.fault(index, "is not a date-time")
        date, seconds[index], fractions[index], zone = parts
        if zone != first[3]:
            raise column.fault(index, "changes time zone; give every row an offset, as in +01:00")
        if bool(date) != bool(first[0]):
            raise column.fault(index, "differs from the first row: only one of them has a date")
        which[index] = dates.setdefault(date, len(dates))
    if "" in dates and len(wraps := np.flatnonzero(abs(np.diff(seconds)) > _DAY / 2)):
        raise column.fault(int(wraps[0]) + 1, "may be on another day; add the dates")
    seconds += _DAY * _days(column, list(dates), which, day_first)[which]
    return (seconds - seconds.min()) + fractions


def _days(column: Column, dates: list[str], which: Array, day_first: bool | None) -> Array:
    orders = (True, False) if day_first is None else (day_first,)
    readings = [[_day(date, order) for date in dates] for order in orders]
    valid = [np.array(days) - np.min(np.array(days)) for days in readings if None not in days]
    if not valid:
        bad = max(days.index(None) for days in readings)
        raise column.fault(int(np.argmax(which == bad)), "is not a date-time")
    if (differs := valid[0] != valid[-1]).any():
        index = int(np.argmax(differs[which]))
        raise column.fault(index, "may be day/month or month/day; set day_first = true or false")
    return valid[0]


def parse_durations(column: Column) -> Array:
    """Seconds from hours:minutes:seconds."""
    values = np.empty(len(column.cells))
    for index, cell in enumerate(column.cells):
        if not (found := _DURATION.fullmatch(cell)):
            raise column.fault(
                index, "is no number or h:mm:ss duration; for times of arrival, set instants = true"
            )
        values[index] = (
            3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))
        )
    return values
