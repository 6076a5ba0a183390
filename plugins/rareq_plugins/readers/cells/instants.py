"""A column of date-times as seconds."""

import contextlib
import re

import attrs
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq import Array, InputError
from rareq_plugins.readers.cells import dates, days, zones
from rareq_plugins.readers.cells.days import DAY
from rareq_plugins.readers.column import Column, Texts, as_numbers
from rareq_plugins.readers.keys import TraceKeys
from rareq_plugins.readers.threads import in_parallel

TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*(Z|[-+][\d:]+)?")
_FINEST = 15
"""Fractions of a second with this many digits take the slow path, as a double holds no more."""


@attrs.frozen
class Moments:
    """Whole `seconds` since 1970, or since midnight if the cells have no date, and `fractions`.

    Attributes:
        offset: The first cell's from UTC, if it has one.
        is_local: Whether the cells have none; if only some have, one answer for each.
        zone: The name of the zone that the cells give in place of an offset, if any.
        doubt: The keys that would settle the date, if readings are left that move all alike.
    """

    seconds: Array
    fractions: Array
    is_dated: bool = True
    offset: int | None = None
    is_local: Array | bool = False
    zone: str = ""
    doubt: str = ""

    def since(self, origin: int | Array) -> Array:
        """The seconds after a whole number of them, or after one for each."""
        return (self.seconds - origin) + self.fractions


def parse_instants(column: Column, keys: TraceKeys) -> Moments:
    """Each cell's moment. Those with no offset stand as they are."""
    column = _respelt(column) if column.is_text else column
    cells = column.cells
    if column.is_text and (found := _ISO.fullmatch(column.text(0))):
        kind = pa.timestamp("ns", "UTC" if found[1] else None)
        with contextlib.suppress(pa.ArrowInvalid):
            cells = pa.chunked_array(list(in_parallel(lambda own: own.cast(kind), cells.chunks)))
    if not pa.types.is_timestamp(cells.type):
        return _spelt(column, keys)
    ticks, offset = TICKS[cells.type.unit], None
    counts = as_numbers(cells.cast(pa.int64()))
    seconds = counts // ticks
    if cells.type.tz and column.is_text:
        offset = (dates.split(column.text(0)) or dates.Parts("")).offset
    elif cells.type.tz:
        first = pa.scalar(int(seconds[0]), pa.timestamp("s", cells.type.tz)).as_py()
        offset = int(first.utcoffset().total_seconds())
    return Moments(seconds, (counts - seconds * ticks) / ticks, True, offset, offset is None)


def _respelt(column: Column) -> Column:
    """The column in a usual spelling, so that its cells need not be parsed one by one."""
    cells, first = column.cells, column.text(0)
    if re.search(dates.JSON_DATE, first):
        counts = pc.replace_substring_regex(cells, dates.JSON_DATE, r"\1")
        with contextlib.suppress(pa.ArrowInvalid):
            cells = counts.cast(pa.int64()).cast(pa.timestamp("ms", "UTC"))
    for pattern, replacement in dates.RESPELLINGS:
        if re.search(pattern, first) and cells.type == pa.string():
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    return attrs.evolve(column, cells=cells)


def _spelt(column: Column, keys: TraceKeys) -> Moments:
    """Parse date-times in any spelling. Without their seconds few differ, so only those
    are parsed."""
    stems = list(in_parallel(_by_runs, column.cells.chunks))
    if all(stems):
        cut, seconds, fractions = zip(*filter(None, stems), strict=True)
        texts, codes = column.distinct(pa.chunked_array(cut))
        if all(parts.fields == 3 for parts in _parts(texts)):
            moments = _moments(texts, codes, keys, np.concatenate(seconds))
            return attrs.evolve(moments, fractions=np.concatenate(fractions))
    return _moments(*column.distinct(), keys)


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


def _moments(texts: Texts, codes: Array, keys: TraceKeys, more: Array | int = 0) -> Moments:
    """`codes` give each row's text, and `more` the seconds that were cut out of it."""
    first, *_ = found = _parts(texts)
    if keys.timezone not in (None, "none"):
        zones.check_names({parts.zone for parts in found} - {"", "UTC"}, keys.timezone or "")
    for index, parts in enumerate(found):
        is_other = bool(parts.date) != bool(first.date)
        is_unplaced = parts.zone != first.zone and keys.timezone in (None, "none")
        if (is_other or is_unplaced) and not dates.is_instant(texts.cells[index].rstrip()):
            raise texts.fault(index, "is not a date-time")
        if is_other:
            raise texts.fault(index, "differs from the first row: only one of them has a date")
        if is_unplaced:
            raise texts.fault(
                index, 'changes time zone; give offsets, or set timezone = "Area/City"'
            )
    seconds, doubt = np.array([parts.seconds for parts in found]), ""
    if first.date:
        whole, doubt = _days(found, texts, keys, codes, more)
        seconds += DAY * whole
    fractions = np.array([parts.fraction for parts in found])
    is_local = np.array([parts.zone != "UTC" for parts in found])
    rows = seconds[codes]
    rows += more
    return Moments(
        rows,
        fractions[codes] if fractions.any() else np.zeros(len(codes)),
        bool(first.date),
        first.offset if first.zone == "UTC" else None,
        is_local[codes] if is_local.any() != is_local.all() else bool(is_local[0]),
        first.zone if "/" in first.zone else "",
        doubt,
    )


def _days(
    found: list[dates.Parts], texts: Texts, keys: TraceKeys, codes: Array, more: Array | int
) -> tuple[Array, str]:
    """The day of each distinct text, and the `doubt` of `Moments`."""
    numbers: dict[str, int] = {}
    indices = np.array([numbers.setdefault(parts.date, len(numbers)) for parts in found])

    def fault(date: int, problem: str) -> InputError:
        return texts.fault(int(np.argmax(indices == date)), problem)

    def rows() -> tuple[Array, Array]:
        return indices[codes], np.array([parts.seconds for parts in found])[codes] + more

    left = days.chosen(days.readings(list(numbers), keys, fault), rows, fault)
    advice = ", or ".join(dict.fromkeys(own.advice for own in left))
    return left[0].days[indices], advice if len(left) > 1 else ""
