"""Reads one column of times from a file as people save it. No row is dropped in silence."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rareq import Array, InputError, Notice, constant, read_text
from rareq_plugins.laws.trace import Stamps, Trace, gaps_between
from rareq_plugins.laws.traces import instants as date_times
from rareq_plugins.laws.traces.column import Column
from rareq_plugins.laws.traces.numbers import is_number, parse_numbers
from rareq_plugins.laws.traces.table import read_column

MAX_BYTES = 500_000_000
_MANY_TIES = 0.1
_LONGEST_STAMP = 48


def read_trace(
    file: Path,
    name: str | int | None,
    instants: bool,
    decimal: str | None,
    day_first: bool | None,
    resolution: float,
    scale: float,
) -> Trace:
    """The durations in a column, or the gaps between its instants, times `scale`."""
    text = read_text(file, name if isinstance(name, str) else "", MAX_BYTES)
    stamps = None
    with _blaming(file):
        column = read_column(text, name, decimal)
        if is_number(column.cells[0]) or not date_times.is_instant(column.cells[0]):
            values = parse_numbers(column, decimal)
        elif instants:
            values = date_times.parse_instants(column, day_first)
        else:
            values = date_times.parse_durations(column)
        if instants:
            stamps = _stamps(column, values, resolution, scale)
            values = _gaps(column, values, resolution)
        else:
            _check_durations(column, values)
        if not (values := values * scale).max() < 1e300:
            raise InputError("a value times scale is too large to compute with")
    notices = tuple(Notice("trace", f"{file.name}: {remark}.") for remark in column.remarks)
    return Trace(file, constant(values), notices, stamps)


@contextlib.contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _stamps(column: Column, instants: Array, resolution: float, scale: float) -> Stamps:
    order = np.argsort(instants, kind="stable")
    texts = np.array([cell.encode()[:_LONGEST_STAMP] for cell in column.cells])
    return Stamps(instants[order], texts[order], np.array(column.lines)[order], resolution, scale)


def _gaps(column: Column, instants: Array, resolution: float) -> Array:
    if len(instants) < 2:
        raise InputError("one instant gives no gap; at least two are needed")
    if len(late := np.flatnonzero(np.diff(instants) < 0)):
        first = column.lines[late[0] + 1]
        column.remarks.append(f"the instants are out of order from line {first}, and were sorted")
    gaps = gaps_between(instants, resolution)
    if (tied := np.mean(gaps == 0)) > _MANY_TIES and gaps.any():
        column.remarks.append(
            f"{tied:.0%} of the gaps are 0, which reads as batches and inflates the buffer"
            f". If the clock is only coarse, set resolution = {gaps[gaps > 0].min():g}"
        )
    return gaps


def _check_durations(column: Column, values: Array) -> None:
    if values.min() < 0:
        raise column.fault(int(np.argmax(values < 0)), "is negative, but a time cannot be")
    if len(values) >= 10 and np.ptp(values) and (np.diff(values) >= 0).all():
        column.remarks.append("its values only rise; for times of arrival, set instants = true")
