"""The access logs of Apache and nginx: the common and combined formats, and fields after those."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq_plugins.readers.column import is_filled
from rareq_plugins.readers.limits import LOOKED_AT
from rareq_plugins.readers.table import Batch, Table
from rareq_plugins.readers.threads import in_parallel
from rareq_plugins.readers.unpacking import Block, Source

_QUOTED = r'"(?:[^"\\]|\\.)*"'
"""A field in quotes, with backslash escapes."""
_STAMP = r"\d[^\]]{9,15}\d:\d\d:\d\d[^\]]{0,20}"
"""The date-time between an entry's brackets."""
_ENTRY = re.compile(rf'[^\s"\[]+ [^\["]*\[{_STAMP}\] (?:\S+ )?"')
_REQUEST = rf"^[^\[]*\[{_STAMP}\] (?:\S+ )?"
_TOKEN = rf"(?:[\w.-]+=)?(?:{_QUOTED}|(?:\S+, )*\S+(?: [mµu]?s\b)?)"
_AFTER = rf"{_REQUEST}{_QUOTED} \d+ [\d-]+(?: {_QUOTED} {_QUOTED})?"
_FIELDS = {
    "time": rf"^[^\[]*\[(?P<cell>{_STAMP})\]",
    "client": r"^(?P<cell>\S+)",
    "method": rf'{_REQUEST}"(?P<cell>[^\s"]*)',
    "path": rf'{_REQUEST}"[^\s"]* (?P<cell>[^\s"?]*)',
    "status": rf"{_REQUEST}{_QUOTED} (?P<cell>\d+)",
    "bytes": rf"{_REQUEST}{_QUOTED} \S+ (?P<cell>\d+)",
}
_VALUE = r'"?(?:-|(?P<cell>[^\s",]*(?: [mµu]?s\b)?))"?(?:\s|$)'
"""The value of a further field, perhaps with a unit. A dash is a blank."""
_MAX_EXTRAS = 20
"""The most further fields that become columns, as each needs a pattern of its own."""


def is_access_log(lines: list[str]) -> bool:
    """Whether most of a file's first lines are entries."""
    return 2 * sum(bool(_ENTRY.match(line[:2000])) for line in lines) > len(lines)


class AccessLog(Table):
    """An access log as a table.

    A field after the standard ones is named by its key, as in `rt=0.12`, or else "extra 1" and so
    on.
    """

    kind = "an access log"

    def __init__(self, source: Source) -> None:
        self._source, self._patterns = source, dict(_FIELDS)
        top = _lines(next(source.blocks()))[:LOOKED_AT]
        rests = _found(top, rf"{_AFTER}(?P<cell>.*)").drop_null().to_pylist()
        tokens = re.findall(_TOKEN, max(rests, key=len, default="")[:2000])
        for number, token in enumerate(tokens[:_MAX_EXTRAS]):
            key = re.match(r"[\w.-]+=", token, re.ASCII)
            before = rf".* {re.escape(key[0])}" if key else rf"(?: {_TOKEN}){{{number}}} "
            name = key[0][:-1] if key else f"extra {number + 1}"
            self._patterns.setdefault(name, _AFTER + before + _VALUE)
        cells = (_found(top, pattern).fill_null("") for pattern in self._patterns.values())
        super().__init__(list(self._patterns), [column.to_pylist() for column in cells])

    def batches(self, indices: list[int]) -> Iterator[Batch]:
        return in_parallel(lambda block: self._batch(block, indices), self._source.blocks())

    def _batch(self, block: Block, indices: list[int]) -> Batch:
        if indices == [0] and (stamps := _stamps(block, len(self.sample[0][0]))) is not None:
            return Batch([stamps], block.lines)
        lines = _lines(block)
        kept = is_filled(pc.utf8_trim_whitespace(lines))
        columns = [_found(lines.filter(kept), self._patterns[self.names[j]]) for j in indices]
        return Batch(columns, block.lines.start + np.flatnonzero(kept))


def _lines(block: Block) -> pa.Array:
    return pc.split_pattern(pa.array([block.content[:-1]], pa.string()), "\n").flatten()


def _found(lines: pa.Array, pattern: str) -> pa.Array:
    return pc.struct_field(pc.extract_regex(lines, pattern), [0])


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
