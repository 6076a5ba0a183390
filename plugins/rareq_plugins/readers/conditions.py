"""The key `where`: the values that a column's cells must have, or how they must compare."""

import operator
import re
from collections.abc import Sequence

from rareq import InputError
from rareq_plugins.readers.cells.durations import is_duration, seconds_in
from rareq_plugins.readers.cells.numbers import number_in

_COMPARISON = re.compile(r"(<=|>=|!=|<|>) *(.*)", re.DOTALL)
_OPERATORS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_WILDCARD = re.compile(r"\dxx|.+\*|\*.+", re.IGNORECASE)


def is_wanted(cell: str, values: Sequence[object], decimal: str) -> bool:
    """Whether a cell is any of the plain values, if there are some, and meets all comparisons.

    `decimal` is the mark that the cell is taken to have, if it leaves doubt.
    """
    if cell in values:
        return True
    plain = []
    for value in values:
        if not (found := isinstance(value, str) and _COMPARISON.fullmatch(value)):
            plain.append(value)
        elif not _meets(cell, found[1], found[2], decimal):
            return False
    return not plain or any(_equals(cell, value, decimal) for value in plain)


def _equals(cell: str, value: object, decimal: str) -> bool:
    if isinstance(value, bool | str):
        return cell.casefold() == str(value).casefold()
    return value is not None and number_in(cell, decimal) == value


def _meets(cell: str, sign: str, bound: str, decimal: str) -> bool:
    """A cell that is no number, such as a blank, is neither under a bound nor over it."""
    limit, own = number_in(bound), number_in(cell, decimal)
    if sign == "!=":
        if _WILDCARD.fullmatch(bound):
            raise InputError(f"where has {bound!r}, but knows no wildcards; list or compare values")
        return not (_equals(cell, bound, decimal) or _equals(cell, limit, decimal))
    if limit is None and not is_duration(bound):
        raise InputError(f"where compares with {bound!r}, which is no number; for dates, use since")
    if is_duration(bound) != is_duration(cell) and (is_duration(cell) or own):
        raise InputError(f"where compares {cell!r} with {bound!r}, but only one of them has a unit")
    if is_duration(bound):
        limit, own = seconds_in(bound), seconds_in(cell)
    return own is not None and limit is not None and _OPERATORS[sign](own, limit)
