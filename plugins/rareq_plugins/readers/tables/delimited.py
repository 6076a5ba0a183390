"""CSV and its kin: a table in text, perhaps with a title, a header and a row of units."""

import io
import itertools
from collections.abc import Iterator

from rareq import InputError
from rareq_plugins.readers.cells.durations import unit_named
from rareq_plugins.readers.limits import LOOKED_AT
from rareq_plugins.readers.tables import header
from rareq_plugins.readers.tables.fields import Fields
from rareq_plugins.readers.tables.table import Batch
from rareq_plugins.readers.tables.unpacking import Block, Source

_HEAD_BLOCKS = 3
"""The blocks in which the header is looked for: more than one, in case the lines are long."""


class Delimited(Fields):
    """A table in text. The wanted column's `name` helps to find its header."""

    def __init__(
        self, source: Source, name: str | int | None, decimal: str | None, delimiter: str = ""
    ) -> None:
        self._source = source
        head = b"".join(block.content for block in itertools.islice(source.blocks(), _HEAD_BLOCKS))
        text = head.decode()
        self.delimiter = delimiter or header.delimiter_of(text, name, decimal)
        if not (top := list(itertools.islice(self._rows(io.StringIO(text), 0), LOOKED_AT))):
            raise InputError("the file is empty")
        first, names, units = header.with_units(top, header.first_of_data(top, name))
        self._skipped = top[first - 1][0] if first else 0
        rows = [row for _, row in top[first:]]
        self._headed, count = len(names), max(len(names), len(rows[0]))
        sample = [[row[j] if j < len(row) else "" for row in rows] for j in range(count)]
        super().__init__(names + [""] * (count - len(names)), sample)
        self.units = dict(enumerate(map(unit_named, units)))
        filled = [j for j, cells in enumerate(sample) if cells[0]]
        if len(filled) == 1 and not any(header.holds_values(c) for c in sample if not c[0]):
            self.only = filled[0]

    def batches(self, indices: list[int]) -> Iterator[Batch]:
        width = self._headed if max(indices) < self._headed else len(self.names)
        return self._batches(self._data(), indices, width)

    def _data(self) -> Iterator[Block]:
        for content, lines in self._source.blocks():
            if (skipped := self._skipped - lines.start + 1) <= 0:
                yield Block(content, lines)
            elif skipped < len(lines):
                yield Block(content.split(b"\n", skipped)[-1], lines[skipped:])
