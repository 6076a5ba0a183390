"""Finds the delimiter and the header of a table in text, from its first rows."""

import itertools
import re

from rareq import InputError
from rareq_plugins.readers.cells.dates import is_instant
from rareq_plugins.readers.cells.durations import is_duration, unit_named
from rareq_plugins.readers.cells.numbers import is_number
from rareq_plugins.readers.limits import LOOKED_AT
from rareq_plugins.readers.tables.table import matches, plain_name

NO_DELIMITER = "\x1f"
_COMMA_NUMBER = re.compile(r"[-+]?[\d.]+(,\d+([eE][-+]?\d+)?)?")
_MISSING = re.compile(r"n/?a|#n/a|nan|null|none|-?inf|-+|\?|[-+.]?\d\S*", re.IGNORECASE)
_MOST_COMMAS = 4
"""In a field of a table with another delimiter, on average."""
_NO_TIME = "", "-", "%", "#", "B", "bytes", "count"
Row = tuple[int, list[str]]
"""The line on which a row ends, and its cells."""


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_instant(cell) or is_duration(cell)


def delimiter_of(text: str, name: str | int | None, decimal: str | None) -> str:
    """The mark between the columns, given one that is wanted and any decimal mark."""
    found = itertools.islice(re.finditer(r"\S.*", text), LOOKED_AT)
    lines = [re.sub(r'"([^"]*)"', lambda m: re.sub("[,;|\t ]", "", m[1]), m[0]) for m in found]
    body = [line for line in lines if re.search(r"\d", line)]
    body = body[len(body) // 2 :]
    for mark in "\t;|":
        # Beside another delimiter, commas are decimal marks or stand in text, and so are few.
        is_rare = sum(line.count(",") - _MOST_COMMAS * (line.count(mark) + 1) for line in body) > 0
        if 2 * sum(mark in line for line in body) > len(body) and (mark == "\t" or not is_rare):
            return mark
    body = [line.strip() for line in body]
    if all(_COMMA_NUMBER.fullmatch(line) for line in body):
        return _comma_or_none([line.strip() for line in lines], name, decimal)
    if 2 * sum(map(_is_value, body)) > len(body) and not _has_comma_header(lines):
        return NO_DELIMITER
    if any("," in line for line in body):
        return ","
    spaced = all(" " in line for line in body) and not any(_is_value(s.strip()) for s in lines)
    return " " if spaced else NO_DELIMITER


def _has_comma_header(lines: list[str]) -> bool:
    """Whether the last line above the values has as many commas as they all do, and some."""
    values = [n for n, line in enumerate(lines) if any(map(_is_value, [line, *line.split(",")]))]
    if not values or not values[0]:
        return False
    counts = {line.count(",") for line in lines[values[0] - 1 :]}
    return len(counts) == 1 and counts != {0}


def _comma_or_none(lines: list[str], name: str | int | None, decimal: str | None) -> str:
    """Decides whether a line such as 12,5 is one number or two."""
    values = [line for line in lines if _COMMA_NUMBER.fullmatch(line)]
    if decimal == "," or not values or not all("," in line for line in values):
        return NO_DELIMITER
    if decimal == "." and not all(re.search(r",\d{3}$", line) for line in values):
        return ","
    if _has_comma_header(lines) or name == 2 or any(re.search(r"\.\d{0,2},", v) for v in values):
        return ","
    if decimal or lines[0] != values[0] or any(re.search(r",0\d", line) for line in values):
        return NO_DELIMITER
    raise InputError(
        f"line 1: {values[0]!r} may be one number or two columns; add a header, or set "
        'decimal = "," if it is one number'
    )


def first_of_data(top: list[Row], name: str | int | None) -> int:
    """The position of the first row of data. Any row just before it is the header."""
    if isinstance(name, str) and (found := _under(top, name)):
        return found
    usual = sum(map(bool, top[-1][1]))
    starts = (
        number
        for number, (_, row) in enumerate(top)
        if any(map(_is_value, row)) and (len(row) > 1 or usual == 1 or _is_short_row(top, number))
    )
    if (first := next(starts, None)) is None:
        raise InputError(f"no number or date-time was found, up to line {top[-1][0]}")
    while first > 1 and _lacks_its_value(top, first - 1):
        first -= 1
    line, header = top[first - 1] if first else (0, [])
    if len(header) == 1 and _MISSING.fullmatch(header[0]):
        raise InputError(f"line {line}: {header[0]!r} is neither a number nor a column's name")
    return first


def _lacks_its_value(top: list[Row], at: int) -> bool:
    """Whether a row that holds no value stands under a header, and is one of the data."""
    row, width = top[at][1], max(len(own) for _, own in top[at:])
    has_gap = len(row) < width or not all(row) or "-" in row
    headers = (own for _, own in top[:at] if len(own) >= width and all(own))
    return has_gap and any(not holds_values(own) for own in headers)


def _is_short_row(top: list[Row], at: int) -> bool:
    """Whether a lone value stands between a header and data, and so is no title."""
    return 0 < at < len(top) - 1 and len(top[at - 1][1]) > 1 and holds_values(top[at + 1][1])


def with_units(top: list[Row], first: int) -> tuple[int, list[str], list[str]]:
    """The first row of data, the header, and any row of units that stands between them."""
    for at in (first, first - 1):
        if 0 < at < len(top) - 1 and 1 < len(top[at - 1][1]) >= len(top[at][1]):
            cells = [cell.strip("()[] ") for cell in top[at][1]]
            is_fit = all(cell in _NO_TIME or unit_named(cell) for cell in cells)
            is_sure = any(cell in ("-", "") or len(cell) > 1 for cell in cells)
            is_sure = is_sure or (len(cells) < len(top[at - 1][1]) and all(map(unit_named, cells)))
            if is_fit and is_sure and not holds_values(top[at - 1][1]):
                return at + 1, top[at - 1][1], cells
    return first, top[first - 1][1] if first else [], []


def holds_values(cells: list[str]) -> bool:
    """Whether any cell is a number or a time."""
    return any(_is_value(cell[:200]) for cell in set(cells))


def _under(top: list[Row], name: str) -> int | None:
    for number, (line, row) in enumerate(top):
        if not matches(row, name):
            continue
        if number + 1 == len(top):
            raise InputError(f"there are no values under the header on line {line}")
        if plain_name(name) in map(plain_name, top[number + 1][1]):
            continue  # a title that repeats the column's name
        for above, cells in top[:number]:
            if len(cells) == len(row) and all(map(_is_value, cells)) and is_number(cells[-1]):
                raise InputError(f"line {above} holds values, but the header is on line {line}")
        return number + 1
    return None
