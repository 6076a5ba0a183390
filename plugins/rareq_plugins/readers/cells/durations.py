"""Numbers that may carry their units: 12.5, 445µs, 1m30s, 0:02:30, "2 days 01:00:00", PT1.5S."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq import Array, InputError
from rareq_plugins.readers.cells import numbers
from rareq_plugins.readers.column import Column, Texts
from rareq_plugins.readers.keys import UNIT_RATIOS

_WORDS = {
    "ns": "ns|nsecs?|nanos?|nanoseconds?",
    "us": "[uµμ]s|[uµμ]secs?|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "m|mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}
_UNIT = re.compile("|".join(f"(?P<{unit}>{words})" for unit, words in _WORDS.items()), re.I)
_TERM = re.compile(r"([-+−]?[\d.,][\d.,' \xa0\u202f]*?(?:[eE][-+]?\d+)?)\s*([^\W\d]+)\.?,?\s*")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d)(?:[.,](\d+))?")
_DAYS = re.compile(r"^(\d+)[-.](?=\d\d:\d\d:\d\d)")
"""The days before a clock, as Slurm and .NET write them."""
SEVERAL = r"^(?:[\d.]+|-)(?:(?:, | : )(?:[\d.]+|-))+$"
"""The times of each try at a request, as nginx lists them."""
_ISO = re.compile(r"P(?:(\d+D))?T((?:[\d.,]+[HMS])+)")
Terms = list[tuple[str | float, str]]
"""Amounts, each with its unit. One that is still text takes the column's decimal mark."""


def in_seconds(values: Array, unit: str | None) -> Array:
    """Values in this unit as seconds; with none, as they stand."""
    times, parts = UNIT_RATIOS[unit or "s"]
    values = values.astype(float, copy=False)
    return values * times if times > 1 else values / parts if parts > 1 else values


def unit_named(word: str) -> str | None:
    """The unit for which this is a word."""
    found = _UNIT.fullmatch(word)
    return found.lastgroup if found else None


def _terms(cell: str, unit: str | None) -> Terms | None:
    """Split a duration into amounts with their units; None if the cell is no duration.

    A clock of two fields is minutes:seconds if `unit` is "s", and hours:minutes if it is "min".
    """
    if found := _ISO.fullmatch(cell):
        cell = (found[1] or "") + found[2]
    cell = _DAYS.sub(r"\1d ", cell)
    terms: Terms = []
    at = 0
    while (found := _TERM.match(cell, at)) and (own := unit_named(found[2])):
        if not numbers.is_number(found[1].strip()):
            return None
        terms, at = [*terms, (found[1].strip(), own)], found.end()
    if found := _CLOCK.fullmatch(cell, at):
        hours, minutes, seconds, digits = found.groups()
        if int(minutes) > 59 if hours else unit not in ("s", "min"):
            return None
        amount = 3600 * int(hours or 0) + 60 * int(minutes) + float(f"{seconds}.{digits or 0}")
        return [*terms, (amount, "s" if hours else unit or "s")]
    return terms if terms and at == len(cell) else None


def is_duration(cell: str) -> bool:
    """Whether a cell is an amount of time that carries its unit."""
    return len(cell) < 60 and _terms(cell, None) is not None


def seconds_in(text: str) -> float | None:
    """One amount of time, such as "50ms". A bare number is in seconds."""
    if not (is_duration(text) or numbers.is_number(text)):
        return None
    texts = Texts([text], lambda _, problem: InputError(f"{text!r} {problem}"))
    return float(_with_units(texts, None, "s", "")[0])


def parse_amounts(column: Column, decimal: str | None, unit: str | None) -> tuple[Array, bool]:
    """The column's values, and whether they carried units and so are in seconds already."""
    if pa.types.is_duration(column.cells.type):
        return in_seconds(column.cells.cast(pa.int64()).to_numpy(), column.cells.type.unit), True
    if column.is_text and decimal is None:
        numbers.check_thousands(column)
    if (values := numbers.plain_numbers(column, decimal)) is not None:
        return values, False
    if (values := _summed(column)) is not None:
        return values, False
    texts, codes = column.distinct()
    first = texts.cells[0]
    if (numbers.is_number(first) or ":" not in first) and not any(map(is_duration, texts.cells)):
        return numbers.parse_texts(texts, decimal, column.delimiter)[codes], False
    return _with_units(texts, decimal, unit, column.delimiter)[codes], True


def _summed(column: Column) -> Array | None:
    """The sum of each cell's numbers, if some list several. A dash adds nothing."""
    if not column.is_text or not pc.any(pc.match_substring_regex(column.cells, SEVERAL)).as_py():
        return None
    lists = pc.split_pattern_regex(column.cells.combine_chunks(), ", | : ")
    try:
        parts = pc.replace_substring_regex(lists.flatten(), "^-$", "0").cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return np.bincount(lists.value_parent_indices().to_numpy(), parts.to_numpy())


def _with_units(texts: Texts, decimal: str | None, unit: str | None, delimiter: str) -> Array:
    totals, owners, amounts, units = np.zeros(len(texts.cells)), [], [], []
    for index, cell in enumerate(texts.cells):
        terms = _terms(cell, unit)
        if terms is None and numbers.is_number(cell):
            if unit is None and cell.strip("0.,"):
                raise texts.fault(index, "has no unit, though other cells have; set unit")
            terms = [(cell, unit or "s")]
        if terms is None:
            raise texts.fault(index, _problem(cell))
        for amount, own in terms:
            if isinstance(amount, str):
                owners.append(index)
                amounts.append(amount)
                units.append(own)
            else:
                totals[index] += amount * UNIT_RATIOS[own][0]
    if amounts:
        named = Texts(amounts, lambda index, problem: texts.fault(owners[index], problem))
        times, parts = np.array([UNIT_RATIOS[own] for own in units]).T
        np.add.at(totals, owners, numbers.parse_texts(named, decimal, delimiter) * times / parts)
    return totals


def _problem(cell: str) -> str:
    if (found := _CLOCK.fullmatch(cell)) and not found[1]:
        return 'may be minutes:seconds or hours:minutes; set unit = "s" or "min", for its last part'
    return "is no number or h:mm:ss duration; for times of arrival, set instants = true"
