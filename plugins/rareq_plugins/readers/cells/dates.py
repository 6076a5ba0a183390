"""The spellings of one date-time. The clock is read by a pattern, and the date by a library."""

import contextlib
import datetime
import functools
import re
from typing import NamedTuple

_CLOCK = re.compile(
    r"(?:(?<=\d{4}):|(?<=\d)T|(?<![\d:]))(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?![\d:])"
    r"(?:\s*([ap])\.?m\b\.?)?\s*(z\b|utc|gmt|(?-i:[A-Z]{3,4})\b|[a-z]+/[a-z_/]+)?"
    r"\s*(?:([-+])(\d\d?):?(\d\d)?\b)?",
    re.IGNORECASE,
)
RESPELLINGS = (
    (r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)", r"\1-\2-\3T\4:\5:"),  # ISO's basic form
    (r"([-+]\d{4}) (?:[A-Z]{3,5}|[-+]\d+)(?: m=[-+][\d.]+)?$", r"\1"),  # Go
    (r"(\d|Z)(?:\[[\w/+-]+\]| \([^)]+\))$", r"\1"),  # Java and JavaScript name the zone as well
    (r" @ ", " "),  # Kibana
    (r"([-/.]\d{2,4}) (\d\d?)\.(\d\d)\.(\d\d)\b", r"\1 \2:\3:\4"),  # Oracle
    (r"(\s\d\d?:\d\d:\d\d):(\d{3})", r"\1.\2"),  # SQL Server
)
"""Patterns, with replacements that bring other programs' spellings to a usual one."""
JSON_DATE = r"^\\?/Date\((\d+)(?:[-+]\d{4})?\)\\?/$"
""".NET's spelling in JSON, which holds the milliseconds since 1970."""
COMPACT = re.compile(
    r"((?:19|20)\d\d[01]\d[0-3]\d)(?: (\d{5,6})|([012]\d[0-5]\d(?:[0-5]\d(?:\d{3}|\.\d+)?)?))"
)
_INTERVAL = re.compile(r"(\d\d?):([0-5]\d)(?::00)? ?(?:-|–|to) ?(\d\d?):([0-5]\d)(?::[05][09])?")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_DIGITS_OF_DATE = re.compile(r"(?:19|20)\d{6}")
SERIALS = range(36_526, 73_051)
"""The days from 2000 to 2100, as a spreadsheet counts them."""
_SERIAL_ORIGIN = datetime.date(1899, 12, 30)
ORDERS = "dmy", "mdy", "ymd"
"""The orders in which a date may give its day, month and year."""
LEAP_YEAR = 2000
"""Stands in for a year that a date does not give."""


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
        clock = f"{found[2]:0>6}" if found[2] else found[3].replace(".", "").ljust(9, "0")
        cell = f"{found[1]}T{clock[:6]}.{clock[6:] or 0}"
    for pattern, replacement in RESPELLINGS:
        cell = re.sub(pattern, replacement, cell)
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


def interval_in(cell: str) -> int | None:
    """The seconds in a cell such as 08:00-08:15; None for any other."""
    if not (found := _INTERVAL.fullmatch(cell)):
        return None
    hour, minute, last_hour, last_minute = map(int, found.groups())
    return 60 * (60 * (last_hour - hour) + last_minute - minute) % 86_400


@functools.lru_cache(maxsize=16_384)
def date_of(text: str, order: str, year: int = LEAP_YEAR) -> datetime.date | None:
    """The date that a text gives in this order, if any. `year` serves where it names none."""
    with contextlib.suppress(ValueError, ArithmeticError):
        if _DIGITS_OF_DATE.fullmatch(text):
            return datetime.date.fromisoformat(text)
        if len(text) == 5 and text.isdigit() and int(text) in SERIALS:
            return _SERIAL_ORIGIN + datetime.timedelta(int(text))
        if found := _NUMERIC_DATE.fullmatch(text):
            return _numeric(found, order)
        if re.search(r"[a-z]{3}", text, re.IGNORECASE):
            return _worded(text, order, year)
    return None


def _numeric(found: re.Match[str], order: str) -> datetime.date | None:
    first, _, second, third = found.groups()
    if len(first) == 4:
        order = "Ymd"
    elif len(third) == 4:
        order = "mdY" if order == "mdy" else "dmY"
    spelling = " ".join(f"%{letter}" for letter in order)
    return datetime.datetime.strptime(f"{first} {second} {third}", spelling).date()


def _worded(text: str, order: str, year: int) -> datetime.date | None:
    """With two defaults, a day or a month that the text does not give shows as a difference."""
    from dateutil import parser

    defaults = datetime.datetime(year, 1, 1), datetime.datetime(year, 3, 2)
    one, other = (
        parser.parse(text, default=own, ignoretz=True, yearfirst=order == "ymd") for own in defaults
    )
    return one.date() if one == other and one.time() == datetime.time() else None


def is_instant(cell: str) -> bool:
    """Whether a cell is a date, a time of day or both."""
    if re.search(JSON_DATE, cell):
        return True
    parts = split(cell) if re.search(r"\d", cell) and len(cell) < 100 else None
    if parts is None or not parts.date:
        return parts is not None
    return any(date_of(parts.date, order) for order in ORDERS)
