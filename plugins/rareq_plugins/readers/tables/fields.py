"""Rows of fields with a mark between. pyarrow reads each regular block, and `csv` any other."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rareq import InputError
from rareq_plugins.readers.column import is_filled
from rareq_plugins.readers.tables import header
from rareq_plugins.readers.tables.table import Batch, Table
from rareq_plugins.readers.tables.unpacking import Block
from rareq_plugins.readers.threads import in_parallel

_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average):?", re.IGNORECASE)


class Fields(Table):
    """A table in text, whose fields have its `delimiter` between them."""

    def _rows(self, lines: Iterable[str], before: int) -> Iterator[header.Row]:
        """Each row that holds anything, without its empty last fields."""
        is_spaced = self.delimiter == " "
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=is_spaced)
        start = before + 1
        try:
            for fields in reader:
                if before + reader.line_num > start and self._swallows_rows(fields):
                    raise csv.Error("a cell runs on over further rows")
                start = before + reader.line_num + 1
                row = [field.strip().strip('"') for field in fields]
                while row and not row[-1]:
                    row.pop()
                if row:
                    yield before + reader.line_num, row
        except csv.Error as error:
            raise InputError(f"line {start}: {error}; is a quote left open?") from None

    def _swallows_rows(self, fields: list[str]) -> bool:
        """Whether the further lines of a row's cells look like rows themselves."""
        lines = [line for field in fields for line in field.split("\n")[1:6] if line]
        rows = [line.split(self.delimiter) for line in lines]
        return 2 * sum(len(r) >= len(fields) and header.holds_values(r) for r in rows) > len(rows)

    def _batches(self, blocks: Iterable[Block], indices: list[int], width: int) -> Iterator[Batch]:
        """These fields of the blocks' rows, which may have up to `width` fields."""
        pairs = in_parallel(lambda own: (own, self._regular(own, indices, width)), blocks)
        last = None
        for block, batch in pairs:
            if batch is None:
                rows = self._irregular(block, (later for later, _ in pairs))
                batch, last = (
                    _batch_of(rows, indices, width, self.place),
                    rows[-1] if rows else last,
                )
            elif len(batch.lines):
                text = _line_of(block, batch.lines[-1])
                last = next(self._rows([text], batch.lines[-1] - 1), last)
            yield batch
        if last and indices[0] and _SUMMARY.fullmatch(word := last[1][0]):
            raise InputError(
                f"{self.place} {last[0]} ('{word}') is a summary and no measurement; delete it"
            )

    def _irregular(self, block: Block, later: Iterator[Block]) -> list[header.Row]:
        """Read a block with `csv`, and also any later blocks into which a quoted cell runs on."""
        rows: list[header.Row] = []

        def lines() -> Iterator[str]:
            for content, numbers in itertools.chain([block], later):
                text = content.decode()
                yield from io.StringIO(text)
                after = (rows[-1][0] if rows else 0) - numbers.start + 1
                if '"' not in text.split("\n", max(after, 0))[-1] and after >= 0:
                    return

        rows.extend(self._rows(lines(), block.lines.start - 1))
        return rows

    def _regular(self, block: Block, indices: list[int], width: int) -> Batch | None:
        """Read a block with pyarrow; None unless each line is a row and all have as many fields."""
        content, mark = block.content, self.delimiter.encode()
        first, last = content[: content.find(b"\n")], content[content.rfind(b"\n", 0, -1) :]
        count = re.sub(rb'"[^"]*"', b"", first).count(mark) + 1
        is_padded = mark == b" " and (b"  " in content or b"\n " in content or first[:1] == b" ")
        if count <= max(indices) or last.count(b'"') % 2 or is_padded:
            return None
        columns = self._parsed(content, count, sorted({*indices, *range(width, count)}))
        if columns is None or len(columns[indices[0]]) != len(block.lines):
            return None
        if any(is_filled(columns[j]).any() for j in range(width, count)):
            return None
        wanted = [columns[j] for j in indices]
        if pc.min(pc.binary_length(wanted[0])).as_py():
            return Batch(wanted, block.lines)
        every = self._parsed(content, count, list(range(count))) or {}
        kept = functools.reduce(np.logical_or, map(is_filled, every.values()))
        return Batch([c.filter(kept) for c in wanted], block.lines.start + np.flatnonzero(kept))

    def _parsed(self, content: bytes, count: int, kept: list[int]) -> dict[int, pa.Array] | None:
        names = list(map(str, range(count)))
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(content),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(content)
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter,
                    newlines_in_values=b'"' in content,
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[j] for j in kept],
                ),
            )
        except pa.ArrowInvalid:
            return None
        return {j: trimmed(table[names[j]].chunk(0)) for j in kept}


def trimmed(cells: pa.Array) -> pa.Array:
    """Text without spaces and quotes round it. Most has none, which its ends show quickly."""
    if len(cells) and cells.buffers()[2] is not None and cells.buffers()[2].size:
        codes = np.frombuffer(cells.buffers()[2], np.int8)
        ends = np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)
        if min(codes.take(at, mode="clip").min() for at in (ends[:-1], ends[1:] - 1)) <= ord('"'):
            return pc.ascii_trim(pc.utf8_trim_whitespace(cells), '"')
    return cells


def _line_of(block: Block, number: int) -> str:
    start = end = len(block.content) - 1
    for _ in range(block.lines.stop - number):
        start, end = block.content.rfind(b"\n", 0, start), start
    return block.content[start + 1 : end].decode()


def _batch_of(rows: list[header.Row], indices: list[int], width: int, place: str) -> Batch:
    for line, row in rows:
        if len(row) > width:
            raise InputError(f"{place} {line} has {len(row)} fields, where {width} are expected")
    columns = [[row[j] if j < len(row) else "" for _, row in rows] for j in indices]
    lines = np.array([line for line, _ in rows], np.int64)
    return Batch([pa.array(cells, pa.string()) for cells in columns], lines)
