"""Logs with a request to a line, whose columns are picked out by regular expressions.

pyarrow runs those with RE2, so no line can make one slow.
"""

import abc
import re
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq import Array, InputError
from rareq_plugins.readers.limits import LOOKED_AT
from rareq_plugins.readers.tables.fields import trimmed
from rareq_plugins.readers.tables.table import Batch, Table
from rareq_plugins.readers.tables.unpacking import Block, Source
from rareq_plugins.readers.threads import in_parallel

_GROUP = re.compile(r"\(\?P<(\w+)>")
_WRAPPED = r'^"((?:[^"]|"")*)"[,;\t]*\n'
"""A whole line in quotes, as a spreadsheet saves it."""
_FEWEST_MATCHES = 3
"""So many lines of a format show it, however many others lie between them."""


def lines_of(content: bytes) -> pa.Array:
    """The lines of a block, each with its line break."""
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n")) + 1
    offsets = pa.py_buffer(np.append(0, ends).astype(np.int32))
    lines = pa.StringArray.from_buffers(len(ends), offsets, pa.py_buffer(content))
    if not pc.any(pc.starts_with(lines, '"')).as_py():
        return lines
    inner = pc.replace_substring(pc.replace_substring_regex(lines, _WRAPPED, "\\1\n"), '""', '"')
    return pc.if_else(pc.match_substring_regex(lines, _WRAPPED), inner, lines)


def matching(head: list[str], pattern: str) -> list[str]:
    """Those of a file's first lines that hold the pattern; none, if they are too few to tell."""
    lines = lines_of("".join(f"{line}\n" for line in head).encode())
    found = lines.filter(pc.match_substring_regex(lines, f"(?m){pattern}")).to_pylist()
    return found if len(found) >= min(_FEWEST_MATCHES, len(head) / 2) else []


class Lines(Table):
    """A table whose rows are the lines that hold a pattern. All other lines are passed over."""

    def __init__(self, source: Source, names: list[str]) -> None:
        self._source, self.names, every = source, names, list(range(len(names)))
        for block in source.blocks():
            lines = lines_of(block.content)
            for top in (lines[: 10 * LOOKED_AT], lines):
                columns, is_row = self._columns(top, every)
                if is_row.any():
                    super().__init__(names, [_sample(cells) for cells in columns])
                    return
        raise InputError("none of its lines is a request in that format")

    @abc.abstractmethod
    def _columns(self, lines: pa.Array, indices: list[int]) -> tuple[list[pa.Array], Array]:
        """These columns of the rows, and whether each line is a row."""

    def batches(self, indices: list[int]) -> Iterator[Batch]:
        self.other_lines, blocks = 0, self._source.blocks()
        for batch, others in in_parallel(lambda block: self._batch(block, indices), blocks):
            self.other_lines += others
            yield batch

    def _batch(self, block: Block, indices: list[int]) -> tuple[Batch, int]:
        """The rows of a block, and how many other lines it has that are not blank."""
        lines = lines_of(block.content)
        columns, is_row = self._columns(lines, indices)
        if is_row.all():
            return Batch(columns, block.lines), 0
        others = pc.sum(pc.match_substring_regex(lines.filter(~is_row), r"[^\s,;]")).as_py()
        return Batch(columns, block.lines.start + np.flatnonzero(is_row)), others


def _sample(cells: pa.Array) -> list[str]:
    return cells[:LOOKED_AT].fill_null("").to_pylist()


class OnePattern(Lines):
    """The named groups of one pattern are the columns."""

    def __init__(self, source: Source, pattern: str) -> None:
        self._pattern = f"(?m){pattern}"
        super().__init__(source, _GROUP.findall(pattern))

    def _columns(self, lines: pa.Array, indices: list[int]) -> tuple[list[pa.Array], Array]:
        wanted = [self.names[j] for j in indices]
        # RE2 is several times as fast with few groups.
        pattern = _GROUP.sub(lambda group: group[0] if group[1] in wanted else "(?:", self._pattern)
        found = pc.extract_regex(lines, pattern)
        rows = found.drop_null() if found.null_count else found
        columns = [trimmed(pc.struct_field(rows, name)) for name in wanted]
        return columns, found.is_valid().to_numpy(zero_copy_only=False)


class ManyPatterns(Lines):
    """Each column has a pattern with one group, as it need not stand at one place in each line.

    The lines that hold `row` are the rows.
    """

    def __init__(self, source: Source, row: str, patterns: Mapping[str, str]) -> None:
        self._row, self._patterns = row, list(patterns.values())
        super().__init__(source, list(patterns))

    def _columns(self, lines: pa.Array, indices: list[int]) -> tuple[list[pa.Array], Array]:
        is_row = pc.match_substring_regex(lines, self._row).to_numpy(zero_copy_only=False)
        rows = lines if is_row.all() else lines.filter(is_row)
        found = (pc.extract_regex(rows, self._patterns[j]) for j in indices)
        return [trimmed(pc.struct_field(own, [0])) for own in found], is_row
