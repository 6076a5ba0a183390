"""The key `where`: the values that a column's cells must have, or how they must compare."""

import contextlib
import operator
import re
from collections.abc import Sequence

from rareq import InputError
from rareq_plugins.readers.cells.durations import is_duration, seconds_in

_COMPARISON = re.compile(r"(<=|>=|!=|<|>) *(.*)", re.DOTALL)
_OPERATORS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def is_wanted(cell: str, values: Sequence[object]) -> bool:
    """Whether a cell is any of the plain values, if there are some, and meets all comparisons."""
    if cell in values:
        return True
    plain = []
    for value in values:
        if not (found := isinstance(value, str) and _COMPARISON.fullmatch(value)):
            plain.append(value)
        elif not _meets(cell, *found.groups()):
            return False
    return not plain or any(_equals(cell, value) for value in plain)


def _number(text: str) -> float | None:
    with contextlib.suppress(ValueError, OverflowError):
        return int(text) if text.isdigit() else float(text.replace(",", "."))
    return None


def _equals(cell: str, value: object) -> bool:
    if isinstance(value, bool):
        return cell.lower() == str(value).lower()
    return type(value) in (int, float) and _number(cell) == value


def _meets(cell: str, sign: str, bound: str) -> bool:
    """A cell that is no number, such as a blank, is neither under a bound nor over it."""
    if sign == "!=":
        return cell != bound and not _equals(cell, _number(bound))
    if is_duration(bound) != is_duration(cell) and (is_duration(cell) or _number(cell)):
        raise InputError(f"where compares {cell!r} with {bound!r}, but only one of them has a unit")
    read = seconds_in if is_duration(bound) else _number
    own, limit = read(cell), read(bound)
    return own is not None and limit is not None and _OPERATORS[sign](own, limit)
