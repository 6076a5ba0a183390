"""A column of date-times as seconds."""

import contextlib
import datetime
import re

import attrs
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq import Array
from rareq_plugins.readers import dates
from rareq_plugins.readers.column import Column, Texts, as_numbers
from rareq_plugins.readers.threads import in_parallel

DAY = 86_400
TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*(Z|[-+][\d:]+)?")
_FINEST = 15
"""Fractions of a second with this many digits take the slow path, as a double holds no more."""


@attrs.frozen
class Moments:
    """Whole `seconds` since 1970, or since midnight if the cells have no date, and `fractions`.

    `offset` is the first cell's from UTC, if it has one. With `is_doubtful`, day and month could be
    swapped, which moves all alike.
    """

    seconds: Array
    fractions: Array
    is_dated: bool = True
    offset: int | None = None
    is_doubtful: bool = False

    def since(self, origin: int | Array) -> Array:
        """The seconds after a whole number of them, or after one for each."""
        return (self.seconds - origin) + self.fractions


def parse_instants(column: Column, day_first: bool | None) -> Moments:
    """Each cell's moment."""
    cells = column.cells
    if column.is_text and (found := _ISO.fullmatch(column.text(0))):
        kind = pa.timestamp("ns", "UTC" if found[1] else None)
        with contextlib.suppress(pa.ArrowInvalid):
            cells = pa.chunked_array(list(in_parallel(lambda own: own.cast(kind), cells.chunks)))
    if not pa.types.is_timestamp(cells.type):
        return _spelt(column, day_first)
    ticks, offset = TICKS[cells.type.unit], None
    if cells.type.tz and column.is_text:
        offset = (dates.split(column.text(0)) or dates.Parts("")).offset
    elif cells.type.tz:
        local = pc.local_timestamp(cells[:1]).cast(pa.int64())[0].as_py()
        offset = (local - cells[0].value) // ticks
    counts = as_numbers(cells.cast(pa.int64()))
    seconds = counts // ticks
    return Moments(seconds, (counts - seconds * ticks) / ticks, offset=offset)


def _spelt(column: Column, day_first: bool | None) -> Moments:
    """Parse date-times in any spelling. Without their seconds few differ, so only those
    are parsed."""
    stems = list(in_parallel(_by_runs, column.cells.chunks))
    if all(stems):
        cut, seconds, fractions = zip(*filter(None, stems), strict=True)
        texts, codes = column.distinct(pa.chunked_array(cut))
        if all(parts.fields == 3 for parts in _parts(texts)):
            moments = _moments(texts, codes, day_first)
            whole = moments.seconds
            whole += np.concatenate(seconds)
            return attrs.evolve(moments, seconds=whole, fractions=np.concatenate(fractions))
    return _moments(*column.distinct(), day_first)


def _by_runs(cells: pa.Array) -> tuple[pa.Array, Array, Array] | None:
    """`_without_seconds`, once for each run of equal cells. The stems come as a dictionary."""
    runs = pc.run_end_encode(cells)
    if (found := _without_seconds(runs.values)) is None:
        return None
    stems, lengths = found[0].dictionary_encode(), np.diff(runs.run_ends.to_numpy(), prepend=0)
    codes, seconds, fractions = (
        own.repeat(lengths) for own in (stems.indices.to_numpy(), *found[1:])
    )
    return pa.DictionaryArray.from_arrays(codes, stems.dictionary, safe=False), seconds, fractions


def _without_seconds(cells: pa.Array) -> tuple[pa.Array, Array, Array] | None:
    """Split cells into their text with zeroed seconds, the seconds, and the fractions.

    Returns None if any cell has no seconds.
    """
    ended = pc.binary_join_element_wise(cells, "", "   ")
    offsets = np.frombuffer(ended.buffers()[1], np.int32, len(cells) + 1)
    codes = np.frombuffer(ended.buffers()[2], np.uint8, offsets[-1]).copy()
    colons = np.flatnonzero(codes == ord(":"))
    at = colons[(codes[colons - 3] == ord(":")) & (codes[colons + 3] != ord(":"))] + 1
    if len(at) != len(cells) or (at < offsets[:-1]).any() or (at >= offsets[1:]).any():
        return None
    tens, units = codes[at] - 48, codes[at + 1] - 48
    if max(tens.max(), units.max()) > 9 or (seconds := 10 * tens + units).max() > 60:
        return None
    codes[at] = codes[at + 1] = ord("0")
    has_mark = (codes[at + 2] == ord(".")) | (codes[at + 2] == ord(","))
    rows, at = np.flatnonzero(has_mark), at[has_mark] + 3
    counts, scales = np.zeros(len(cells), np.int64), np.ones(len(cells))
    for _ in range(_FINEST):
        if not len(rows):
            break
        if not (is_digit := (digits := codes[at] - 48) < 10).all():
            rows, at, digits = rows[is_digit], at[is_digit], digits[is_digit]
        whose: slice | Array = slice(None) if len(rows) == len(cells) else rows
        counts[whose] = 10 * counts[whose] + digits
        scales[whose] *= 10
        codes[at], at = ord("0"), at + 1
    if len(rows):
        return None
    stems = pa.StringArray.from_buffers(len(cells), ended.buffers()[1], pa.py_buffer(codes))
    return stems, seconds, counts / scales


def _parts(texts: Texts) -> list[dates.Parts]:
    found: list[dates.Parts] = []
    for index, cell in enumerate(texts.cells):
        if (parts := dates.split(cell.rstrip())) is None:
            raise texts.fault(index, "is not a date-time")
        found.append(parts)
    return found


def _moments(texts: Texts, codes: Array, day_first: bool | None) -> Moments:
    first, *_ = found = _parts(texts)
    for index, parts in enumerate(found):
        if parts.zone != first.zone and dates.is_instant(texts.cells[index].rstrip()):
            raise texts.fault(index, "changes time zone; give every row an offset, as in +01:00")
        if bool(parts.date) != bool(first.date) and dates.is_instant(texts.cells[index].rstrip()):
            raise texts.fault(index, "differs from the first row: only one of them has a date")
    orders = (True, False) if day_first is None else (day_first,)
    readings = [[dates.day_of(parts.date, order) for parts in found] for order in orders]
    if not (valid := [np.array(days) for days in readings if None not in days]):
        raise texts.fault(max(days.index(None) for days in readings), "is not a date-time")
    if (differs := valid[0] - valid[0].min() != valid[-1] - valid[-1].min()).any():
        problem = "may be day/month or month/day; set day_first = true or false"
        raise texts.fault(int(np.argmax(differs)), problem)
    seconds = np.array([parts.seconds for parts in found])
    seconds += DAY * (valid[0] - _EPOCH) * bool(first.date)
    fractions = np.array([parts.fraction for parts in found])
    fractions = fractions[codes] if fractions.any() else np.zeros(len(codes))
    offset = first.offset if first.zone == "UTC" else None
    is_doubtful = bool(valid[0][0] != valid[-1][0])
    return Moments(seconds[codes], fractions, bool(first.date), offset, is_doubtful)
