"""The access logs of Apache and nginx: the common and combined formats, and fields after those."""

import re

import numpy as np
import pyarrow as pa

from rareq_plugins.readers.limits import LOOKED_AT
from rareq_plugins.readers.tables.lines import ManyPatterns
from rareq_plugins.readers.tables.table import Batch
from rareq_plugins.readers.tables.unpacking import Block, Source

_QUOTED = r'"(?:[^"\\]|\\.)*"'
"""A field in quotes, with backslash escapes."""
_STAMP = r"\d[^\]]{9,15}\d:\d\d:\d\d[^\]]{0,20}"
"""The date-time between an entry's brackets."""
ENTRY = rf'^[^\s"]+ [^\["]*\[{_STAMP}\] (?:\S+ )?"'
_REQUEST = rf"^\S+ [^\[]*\[{_STAMP}\] (?:\S+ )?"
_KEY = r"[\w.-]+=|[A-Za-z_]+:(?=\d)"
_PARTS = r'[^\s",]*(?:(?:, | : )[^\s",]+)*(?: [mµu]?s\b)?'
"""A value, or one for each server that was tried, perhaps with a unit."""
_TOKEN = rf"(?:[\w.-]+=)?(?:{_QUOTED}|(?:\S+(?:,| :) )*\S+(?: [mµu]?s\b)?)"
_AFTER = rf"{_REQUEST}{_QUOTED} \d+ [\d-]+(?: {_QUOTED} {_QUOTED})?"
_FIELDS = {
    "time": rf"^\S+ [^\[]*\[(?P<cell>{_STAMP})\]",
    "client": r"^(?P<cell>\S+)",
    "method": rf'{_REQUEST}"(?P<cell>[^\s"]*)',
    "path": rf'{_REQUEST}"[^\s"]* (?P<cell>[^\s"?]*)',
    "status": rf"{_REQUEST}{_QUOTED} (?P<cell>\d+)",
    "bytes": rf"{_REQUEST}{_QUOTED} \S+ (?P<cell>\d+)",
}
_VALUE = rf'"?(?P<cell>{_PARTS})"?\s'
_MAX_EXTRAS = 20
"""The most further fields that become columns, as each needs a pattern of its own."""
_LONGEST_ENTRY = 4000
"""The characters of an entry in which further fields are looked for."""


class AccessLog(ManyPatterns):
    """An access log as a table, given its first `entries`.

    A field after the standard ones is named by its key, as in `rt=0.12`, or else "extra 1" and so
    on.
    """

    def __init__(self, source: Source, entries: list[str]) -> None:
        patterns, after = dict(_FIELDS), re.compile(_AFTER)
        found = (after.match(entry[:_LONGEST_ENTRY]) for entry in entries[:LOOKED_AT])
        rests = (re.findall(_TOKEN, own.string[own.end() :]) for own in found if own)
        for number, token in enumerate(max(rests, key=len, default=[])[:_MAX_EXTRAS]):
            key = re.match(_KEY, token, re.ASCII)
            before = rf".* {re.escape(key[0])}" if key else rf"(?: {_TOKEN}){{{number}}} "
            name = key[0][:-1] if key else f"extra {number + 1}"
            patterns.setdefault(name, _AFTER + before + _VALUE)
        super().__init__(source, _FIELDS["time"], patterns)

    def _batch(self, block: Block, indices: list[int]) -> tuple[Batch, int]:
        if indices == [0] and (stamps := _stamps(block, len(self.sample[0][0]))) is not None:
            return Batch([stamps], block.lines), 0
        return super()._batch(block, indices)


def _stamps(block: Block, width: int) -> pa.Array | None:
    """What stands in each line's first brackets, if that has the same width in all."""
    codes = np.frombuffer(block.content, np.uint8)
    ends, brackets = np.flatnonzero(codes == ord("\n")), np.flatnonzero(codes == ord("["))
    if not width or len(brackets) < len(ends):
        return None
    firsts = brackets
    if len(brackets) > len(ends):
        firsts = brackets.take(np.searchsorted(brackets, np.append(0, ends[:-1])), mode="clip")
    closing = firsts + width + 1
    if (
        (firsts[1:] < ends[:-1]).any()
        or (closing >= ends).any()
        or (codes[closing] != ord("]")).any()
    ):
        return None
    cells = np.lib.stride_tricks.sliding_window_view(codes, width)[firsts + 1]
    offsets = np.arange(0, cells.size + 1, width, dtype=np.int32)
    return pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(cells))
