"""Reads one column of times from a file as people save it. No row is dropped in silence."""

from pathlib import Path

import numpy as np

from rareq import Array, InputError, Notice, read_text
from rareq_plugins.laws.traces import instants as date_times
from rareq_plugins.laws.traces.numbers import is_number, parse_numbers
from rareq_plugins.laws.traces.table import read_column

MAX_BYTES = 500_000_000
_MANY_TIES = 0.1


def read_trace(
    file: Path,
    name: str | int | None,
    instants: bool,
    decimal: str | None,
    day_first: bool | None,
    resolution: float,
) -> tuple[Array, list[Notice]]:
    """The durations in a column, or the gaps between its instants, and any warnings."""
    text = read_text(file, name if isinstance(name, str) else "", MAX_BYTES)
    try:
        column = read_column(text, name, decimal)
        if is_number(column.cells[0]) or not date_times.is_instant(column.cells[0]):
            values = parse_numbers(column, decimal)
        elif instants:
            values = date_times.parse_instants(column, day_first)
        else:
            values = date_times.parse_durations(column)
        remarks = column.remarks
        if instants:
            if len(values) < 2:
                raise InputError("one instant gives no gap; at least two are needed")
            if len(late := np.flatnonzero(np.diff(values) < 0)):
                first = column.lines[late[0] + 1]
                remarks.append(f"the instants are out of order from line {first}, and were sorted")
            values += resolution * np.random.default_rng(0).random(len(values))
            values = np.diff(np.sort(values))
            if (tied := np.mean(values == 0)) > _MANY_TIES and values.any():
                remarks.append(
                    f"{tied:.0%} of the gaps are 0, which reads as batches and inflates the buffer"
                    f". If the clock is only coarse, set resolution = {values[values > 0].min():g}"
                )
        elif values.min() < 0:
            raise column.fault(int(np.argmax(values < 0)), "is negative, but a time cannot be")
        elif len(values) >= 10 and np.ptp(values) and (np.diff(values) >= 0).all():
            remarks.append("its values only rise; for times of arrival, set instants = true")
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return values, [Notice("trace", f"{file.name}: {remark}.") for remark in remarks]
