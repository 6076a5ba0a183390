"""The cells that stand for a missing value."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq import Array
from rareq_plugins.readers.column import is_filled, lengths_of

_NUMBERS = -1, 2**31 - 1, 2**32 - 1, 2**63 - 1, 2**64 - 1, *(10**n - 1 for n in range(6, 20))
"""Minus one, the largest numbers that a counter can hold, and rows of nines."""
_ZERO_DAYS = "0000-00-00", "0001-01-01", "1900-01-01", "1970-01-01"
_ZERO_DATES = (
    f"{day}{mark}00:00:00{end}"
    for day in _ZERO_DAYS
    for mark in " T"
    for end in ("", "Z", ".000", ".000Z")
)
_SPELT = (f"{number}{zeros}" for number in _NUMBERS for zeros in ("", ".0", ".00", ".000"))
USUAL = frozenset(("", "-", *_ZERO_DATES, *_SPELT))


def is_missing(cells: pa.Array, further: Collection[str], are_instants: bool) -> Array:
    """For each cell. `further` are marks beside the usual ones."""
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        numbers = pa.array([float(number) for number in _NUMBERS])
        is_marked = pc.is_in(cells.cast(pa.float64(), safe=False), numbers)
    elif cells.type != pa.string() or (are_instants and _are_all_stamps(cells)):
        return ~is_filled(cells)
    else:
        is_marked = pc.is_in(cells, pa.array([*USUAL, *further]))
    return is_marked.to_numpy(zero_copy_only=False) | ~is_filled(cells)


def _are_all_stamps(cells: pa.Array) -> bool:
    """A quick test that spares a long log the search: no cell is short, or of an old century."""
    if not len(cells) or lengths_of(cells).min() < len("1700000000"):
        return False
    codes = np.frombuffer(cells.buffers()[2], np.uint8)
    starts = np.frombuffer(cells.buffers()[1], np.int32, len(cells), 4 * cells.offset)
    firsts = codes[starts].astype(np.uint16) << 8 | codes[starts + 1]
    return not any((firsts == int.from_bytes(century)).any() for century in (b"00", b"19"))
