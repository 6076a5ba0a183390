"""Numbers with a decimal point or comma, and perhaps marks between thousands."""

import re

import numpy as np

from rareq import Array
from rareq_plugins.laws.traces.column import Column


def _spelling(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}' \xa0\u202f]\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_CLEANING = {
    ".": str.maketrans("−", "-", ",' \xa0\u202f"),
    ",": str.maketrans("−,", "-.", ".' \xa0\u202f"),
}


def is_number(cell: str) -> bool:
    """Whether a cell is a number in either spelling."""
    return any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values())


def _first_misfit(column: Column, mark: str) -> int | None:
    fits = _SPELLINGS[mark].fullmatch
    return next((index for index, cell in enumerate(column.cells) if not fits(cell)), None)


def _decimal_mark(column: Column, given: str | None) -> str:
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
    if column.delimiter == ";" and not dot:
        return ","
    raise column.fault(comma, 'has a decimal comma or thousands; set decimal = "," or "."')


def parse_numbers(column: Column, decimal: str | None) -> Array:
    """The column's numbers. All must have the same decimal mark."""
    cleaning = _CLEANING[_decimal_mark(column, decimal)]
    values = np.array([float(cell.translate(cleaning)) for cell in column.cells])
    if not np.isfinite(values).all():
        raise column.fault(int(np.argmin(np.isfinite(values))), "is too large")
    return values
