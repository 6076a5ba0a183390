"""Finds the delimiter, the header and the wanted column of a table."""

import array
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator

from rareq import InputError, suggestion
from rareq_plugins.laws.traces.column import Column
from rareq_plugins.laws.traces.instants import is_instant
from rareq_plugins.laws.traces.numbers import is_number

MAX_ROWS = 5_000_000
_NO_DELIMITER = "\0"
_LOOKED_AT = 200
_COMMA_NUMBER = re.compile(r"[-+]?[\d.]+(,\d+([eE][-+]?\d+)?)?")
_MISSING = re.compile(r"n/?a|#n/a|nan|null|none|-?inf|-+|\?|[-+.]?\d\S*", re.IGNORECASE)
_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average):?", re.IGNORECASE)
Row = tuple[int, list[str]]


def read_column(text: str, name: str | int | None, decimal: str | None) -> Column:
    """The column with this name or number; with neither, the only one."""
    if text.count("\n") > MAX_ROWS + _LOOKED_AT:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows")
    delimiter = _delimiter(text, name, decimal)
    rows = _rows(text, delimiter)
    top = list(itertools.islice(rows, _LOOKED_AT))
    if not top:
        raise InputError("the file is empty")
    remarks: list[str] = []
    first, index = _locate(top, name, remarks)
    widest = len(top[first - 1][1]) if first else 0
    width = max(widest, len(top[first][1])) if widest <= index else widest
    cells, lines = [], array.array("q")
    for line, row in itertools.chain(top[first:], rows):
        if len(row) > width:
            raise InputError(f"line {line} has {len(row)} fields, where {width} are expected")
        if index >= len(row) or not row[index]:
            raise InputError(f"line {line} has no value in column {index + 1}; fill or delete it")
        cells.append(row[index])
        lines.append(line)
    if len(cells) > MAX_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows")
    if index and _SUMMARY.fullmatch(row[0]):
        raise InputError(f"line {line} ('{row[0]}') is a summary and no measurement; delete it")
    return Column(cells, lines, delimiter, remarks)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Each row that holds anything, without its empty last fields."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter == " ")
    try:
        for fields in reader:
            row = [field.strip().strip('"') for field in fields]
            while row and not row[-1]:
                row.pop()
            if row:
                yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a quote left open?") from None


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_instant(cell)


def _delimiter(text: str, name: str | int | None, decimal: str | None) -> str:
    found = itertools.islice(re.finditer(r"\S.*", text), _LOOKED_AT)
    lines = [re.sub(r'"([^"]*)"', lambda m: re.sub("[,;|\t ]", "", m[1]), m[0]) for m in found]
    body = [line for line in lines if re.search(r"\d", line)]
    body = body[len(body) // 2 :]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in body) > len(body):
            return mark
    body = [line.strip() for line in body]
    if all(_COMMA_NUMBER.fullmatch(line) for line in body):
        return _comma_or_none([line.strip() for line in lines], name, decimal)
    if 2 * sum(map(_is_value, body)) > len(body) and not _has_comma_header(lines):
        return _NO_DELIMITER
    if any("," in line for line in body):
        return ","
    spaced = all(" " in line for line in body) and not any(_is_value(s.strip()) for s in lines)
    return " " if spaced else _NO_DELIMITER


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
        return _NO_DELIMITER
    if decimal == "." and not all(re.search(r",\d{3}$", line) for line in values):
        return ","
    if _has_comma_header(lines) or name == 2 or any(re.search(r"\.\d{0,2},", v) for v in values):
        return ","
    if decimal or lines[0] != values[0] or any(re.search(r",0\d", line) for line in values):
        return _NO_DELIMITER
    raise InputError(
        f"line 1: {values[0]!r} may be one number or two columns; add a header, or set "
        'decimal = "," if it is one number'
    )


def _plain(name: str) -> str:
    return re.sub(r"[\s_#\ufeff\u200b]", "", unicodedata.normalize("NFKC", name)).casefold()


def _locate(top: list[Row], name: str | int | None, remarks: list[str]) -> tuple[int, int]:
    """The position of the first row of data, and of the column in it."""
    if isinstance(name, str) and (found := _named(top, name)):
        return found
    usual = sum(map(bool, top[-1][1]))
    starts = (
        number
        for number, (_, row) in enumerate(top)
        if any(map(_is_value, row)) and (len(row) > 1 or usual == 1)
    )
    if (first := next(starts, None)) is None:
        raise InputError(f"no number or date-time was found, up to line {top[-1][0]}")
    line, header = top[first - 1] if first else (0, [])
    if len(header) == 1 and _MISSING.fullmatch(header[0]):
        raise InputError(f"line {line}: {header[0]!r} is neither a number nor a column's name")
    filled = [index for index, cell in enumerate(top[first][1]) if cell]
    if isinstance(name, int):
        if not 1 <= name <= len(top[first][1]):
            raise InputError(f"column is {name}, and must be from 1 to {len(top[first][1])}")
        return first, name - 1
    if name is not None and header:
        raise InputError(f"there is no column '{name}'; {suggestion(name, filter(None, header))}")
    if len(filled) > 1:
        choices = ", ".join(filter(None, header)) or f"a number from 1 to {filled[-1] + 1}"
        raise InputError(f"it has several columns, so set column to one of them: {choices}")
    if name is not None:
        remarks.append(f"it has no header, so its only column was taken for '{name}'")
    return first, filled[0]


def _named(top: list[Row], name: str) -> tuple[int, int] | None:
    for number, (line, row) in enumerate(top):
        matches = [i for i, cell in enumerate(row) if cell == name]
        matches = matches or [i for i, cell in enumerate(row) if _plain(cell) == _plain(name)]
        if len(matches) > 1:
            raise InputError(f"line {line} has two columns named '{name}'; give its number")
        if not matches:
            continue
        if number + 1 == len(top):
            raise InputError(f"there are no values under the header on line {line}")
        if list(map(_plain, top[number + 1][1])).count(_plain(name)):
            continue  # a title that repeats the column's name
        for above, cells in top[:number]:
            if len(cells) == len(row) and all(map(_is_value, cells)) and is_number(cells[-1]):
                raise InputError(f"line {above} holds values, but the header is on line {line}")
        return number + 1, matches[0]
    return None
