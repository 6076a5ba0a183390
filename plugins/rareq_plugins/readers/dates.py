"""The spellings of one date-time. The clock is read by a pattern, and each distinct date once."""

import datetime
import functools
import re
from typing import NamedTuple

_CLOCK = re.compile(
    r"(?:(?<=\d{4}):|(?<=\d)T|(?<![\d:]))(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?![\d:])"
    r"(?:\s*([ap])\.?m\b\.?)?\s*(z\b|utc|gmt|(?-i:[A-Z]{3,4})\b)?\s*(?:([-+])(\d\d?):?(\d\d)?\b)?",
    re.IGNORECASE,
)
_BASIC = re.compile(r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)")
COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(?: (\d{5,6})|([012]\d[0-5]\d[0-5]\d))")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_DIGITS_OF_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
SERIALS = range(36_526, 73_051)
"""The days from 2000 to 2100, as a spreadsheet counts them."""
_SERIAL_ORIGIN = datetime.date(1899, 12, 30).toordinal()


class Parts(NamedTuple):
    """`seconds` count from midnight in UTC, if there is an `offset`; `zone` is then "UTC"."""

    date: str
    seconds: int = 0
    fraction: float = 0.0
    zone: str = ""
    offset: int = 0
    fields: int = 0
    """Of the clock: 2 without seconds, 3 with them, and 0 for a date alone."""


def split(cell: str) -> Parts | None:
    """The parts of a cell; None if its clock is impossible."""
    if found := COMPACT.fullmatch(cell):
        cell = f"{found[1]}T{found[2] or found[3]:0>6}"
    cell = _BASIC.sub(r"\1-\2-\3T\4:\5:", cell) if cell[8:9] == "T" else cell
    if not (found := _CLOCK.search(cell)):
        return Parts(cell)
    hour, minute, second, digits, half, zone, sign, zone_hours, zone_minutes = found.groups()
    hours = int(hour)
    if hours > (12 if half else 24) or int(minute) > 59 or int(second or 0) > 60:
        return None
    if half:
        hours = hours % 12 + 12 * (half in "pP")
    offset = int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0)) if sign else 0
    seconds = 3600 * hours + 60 * int(minute) + int(second or 0) - offset
    zone = "UTC" if sign or (zone or "").upper() in ("Z", "UTC", "GMT") else zone or ""
    date = f"{cell[: found.start()]} {cell[found.end() :]}".strip(" ,[]")
    return Parts(date, seconds, float(f"0.{digits or 0}"), zone, offset, 3 if second else 2)


@functools.lru_cache(maxsize=4096)
def day_of(text: str, day_first: bool) -> int | None:
    """The number of a day, counted from the year 1; 0 for no date, and None for a bad one."""
    if not text:
        return 0
    try:
        if found := _DIGITS_OF_DATE.fullmatch(text):
            return datetime.date(*map(int, found.groups())).toordinal()
        if len(text) == 5 and text.isdigit() and int(text) in SERIALS:
            return _SERIAL_ORIGIN + int(text)
        if found := _NUMERIC_DATE.fullmatch(text):
            first, second, third = (int(part) for part in found.group(1, 3, 4))
            if len(found[1]) == 4:
                return datetime.date(first, second, third).toordinal()
            day, month = (first, second) if day_first or found[2] == "." else (second, first)
            return datetime.date(third if third > 99 else 2000 + third, month, day).toordinal()
        if not re.search(r"[a-z]{3}", text, re.IGNORECASE):
            return None
        from dateutil import parser

        # With two defaults, a day or month that the text does not give shows as a difference.
        defaults = datetime.datetime(2000, 1, 1), datetime.datetime(2000, 3, 2)
        one, other = (parser.parse(text, default=d, ignoretz=True) for d in defaults)
    except (ValueError, ArithmeticError):
        return None
    return one.toordinal() if one == other and one.time() == datetime.time() else None


def is_instant(cell: str) -> bool:
    """Whether a cell is a date, a time of day or both."""
    parts = split(cell) if re.search(r"\d", cell) and len(cell) < 100 else None
    return parts is not None and any(
        day_of(parts.date, order) is not None for order in (True, False)
    )
