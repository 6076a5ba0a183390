"""Numbers with a decimal point or comma, and perhaps marks between thousands."""

import contextlib
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq import Array
from rareq_plugins.readers.column import Column, Texts, as_numbers


def _spelling(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}' \xa0\u202f]\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_ROUNDED = re.compile(r"\d(?:[.,](\d*))?[eE]\+?(\d{1,3})")
_EXACT = 2**53
"""Above this, a double no longer holds every whole number."""
_LOOKED_AT = 50
"""The first cells that must look like thousands before the whole column is searched."""
_MANY_MARKED = 5
"""So many numbers that all have just three decimals, and none under 1, are unlikely fractions."""
_CLEANING = {
    ".": str.maketrans("−", "-", ",' \xa0\u202f"),
    ",": str.maketrans("−,", "-.", ".' \xa0\u202f"),
}


def is_number(cell: str) -> bool:
    """Whether a cell is a number in either spelling."""
    return any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values())


def number_in(cell: str, decimal: str = ".") -> float | None:
    """One cell's number, if it is one. `decimal` is its mark if either would fit."""
    if cell.isascii() and cell.isdigit() and len(cell) < 100:
        return int(cell)  # an id may be too long for a float
    marks = (mark for mark in (decimal, *_SPELLINGS) if _SPELLINGS[mark].fullmatch(cell))
    return next((float(cell.translate(_CLEANING[mark])) for mark in marks), None)


def _first_misfit(column: Texts, mark: str) -> int | None:
    fits = _SPELLINGS[mark].fullmatch
    return next((index for index, cell in enumerate(column.cells) if not fits(cell)), None)


def _decimal_mark(column: Texts, given: str | None, delimiter: str) -> str:
    misfits = {mark: _first_misfit(column, mark) for mark in given or ".,"}
    fitting = [mark for mark, misfit in misfits.items() if misfit is None]
    if not fitting:
        index = max(misfit or 0 for misfit in misfits.values())
        mixed = is_number(column.cells[index])
        raise column.fault(index, "has another decimal mark" if mixed else "is not a number")
    if len(fitting) == 1:
        return fitting[0]
    comma = next((index for index, cell in enumerate(column.cells) if "," in cell), None)
    dot = any("." in cell for cell in column.cells)
    if comma is None:
        return "."
    if delimiter == ";" and not dot:
        return ","
    raise column.fault(comma, 'has a decimal comma or thousands; set decimal = "," or "."')


def parse_texts(column: Texts, decimal: str | None, delimiter: str) -> Array:
    """The numbers in these cells. All must have the same decimal mark."""
    cleaning = _CLEANING[_decimal_mark(column, decimal, delimiter)]
    values = np.array([float(cell.translate(cleaning)) for cell in column.cells])
    if not np.isfinite(values).all():
        raise column.fault(int(np.argmin(np.isfinite(values))), "is too large")
    return values


def check_thousands(column: Column) -> None:
    """Refuse a column in which a mark may as well stand between thousands, as in 1.447 and 472."""
    top = column.cells[:_LOOKED_AT].to_pylist()
    for mark in ".," if column.delimiter == ";" else ".":
        grouped = rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}"
        if not all(re.fullmatch(rf"{grouped}|\d{{1,3}}", cell) for cell in top):
            continue
        marked, whole, long = (
            pc.match_substring_regex(column.cells, f"^{pattern}$").to_numpy()
            for pattern in (grouped, r"\d{1,3}", r"\d{3}")
        )
        is_telling = marked.sum() >= _MANY_MARKED and (whole.any() or column.delimiter == ";")
        if marked.any() and (marked | whole).all() and (long.any() or is_telling):
            other = "," if mark == "." else "."
            raise column.fault(
                int(np.argmax(marked)),
                f'may have a mark between thousands: then set decimal = "{other}". If it is a '
                f'fraction, set decimal = "{mark}"',
            )


def plain_numbers(column: Column, decimal: str | None) -> Array | None:
    """The column, if pyarrow can read it all. Whole numbers too long for a float stay whole."""
    cells = column.cells
    if column.is_text and (decimal == "," or "," in column.text(0) or column.delimiter == ";"):
        is_sure = (
            decimal or column.delimiter == ";" or not _SPELLINGS["."].fullmatch(column.text(0))
        )
        if is_sure and decimal != "." and not pc.any(pc.match_substring(cells, ".")).as_py():
            cells = pc.replace_substring(cells, ",", ".")
        elif decimal == ",":
            return None
    try:
        values = as_numbers(cells.cast(pa.float64(), safe=False))
    except pa.ArrowException:
        return None
    if not np.isfinite(values).all():
        if column.is_text:
            return None
        raise column.fault(int(np.argmin(np.isfinite(values))), "is too large")
    if values[0] > _EXACT and not pa.types.is_floating(cells.type):
        with contextlib.suppress(pa.ArrowException):
            return as_numbers(cells.cast(pa.int64()))
    return values


def rounding_of(cell: str) -> float | None:
    """The step to which a large number was rounded, if it is written as spreadsheets do it."""
    found = _ROUNDED.fullmatch(cell)
    lost = int(found[2]) - len(found[1] or "") if found else 0
    return 10.0**lost if 0 < lost < 300 else None
