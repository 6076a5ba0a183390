"""Picks the rows of a table that are requests, and that `where` wants."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq import Array
from rareq_plugins.readers import limits
from rareq_plugins.readers.choice import Choice
from rareq_plugins.readers.column import Lines, as_text
from rareq_plugins.readers.conditions import is_wanted

_LISTED = 30
"""The most distinct values of a column that an error message lists, to stay readable."""


class Rows(NamedTuple):
    """Some columns of a batch by their positions, and the line of each row."""

    columns: dict[int, pa.Array]
    lines: Lines

    def filtered(self, kept: Array) -> "Rows":
        """Those for which `kept` is true."""
        if kept.all():
            return self
        at, lines = np.flatnonzero(kept), self.lines
        left = lines.start + at if isinstance(lines, range) else np.asarray(lines)[at]
        return Rows({j: cells.take(at) for j, cells in self.columns.items()}, left)


class Seen:
    """The first distinct values of a column, for a message."""

    def __init__(self) -> None:
        self.values: dict[str, None] = {}

    def add(self, cells: pa.Array) -> None:
        """Take in a further batch."""
        if len(self.values) <= _LISTED:
            texts = as_text(cells.unique()[: 2 * _LISTED]).to_pylist()
            self.values.update(dict.fromkeys(text[:60] for text in texts if text))

    def __str__(self) -> str:
        shown = ", ".join(sorted(self.values)[:_LISTED] or ["blank"])
        return shown + " and more" * (len(self.values) > _LISTED)


def quoted(text: object) -> str:
    """A name or a value as a model file would give it."""
    return json.dumps(str(text), ensure_ascii=False)


class Picking:
    """Reads the tables of one trace.

    Attributes:
        offered: The values that each column of `where` has.
        others: The rows and the lines that were no requests.
    """

    def __init__(self) -> None:
        self.offered: dict[str, Seen] = {}
        self.others = self._count = 0

    def rows(self, choice: Choice, wanted: list[int]) -> Iterator[Rows]:
        """The wanted columns, and those that pick the rows, a batch at a time."""
        table = choice.table
        indices = list(dict.fromkeys([*wanted, *choice.where, *choice.others]))
        for arrays, lines in table.batches(indices):
            self._count += len(lines)
            limits.check_rows(self._count)
            rows = Rows(dict(zip(indices, arrays, strict=True)), lines)
            for j in choice.where:
                rows = rows.filtered(self._matching(choice, j, rows.columns[j]))
            for j, pattern in choice.others.items():
                is_other = pc.match_substring_regex(as_text(rows.columns[j]).fill_null(""), pattern)
                self.others += is_other.true_count
                rows = rows.filtered(~is_other.to_numpy(zero_copy_only=False))
            yield _without_headers(rows, wanted[0], table.names[wanted[0]])
        self.others += table.other_lines

    def _matching(self, choice: Choice, j: int, cells: pa.Array) -> Array:
        texts = as_text(cells).fill_null("")
        self.offered.setdefault(str(choice.table.label(j)), Seen()).add(texts)
        distinct = texts.unique().to_pylist()
        found = [text for text in distinct if is_wanted(text, choice.where[j], choice.decimal)]
        return pc.is_in(texts, pa.array(found, pa.string())).to_numpy(zero_copy_only=False)


def _without_headers(rows: Rows, j: int, name: str) -> Rows:
    """Where files were joined, the header stands among the rows."""
    cells = rows.columns[j]
    if not (name and cells.type == pa.string() and pc.any(pc.starts_with(cells, name)).as_py()):
        return rows
    return rows.filtered(pc.not_equal(cells, name).fill_null(True).to_numpy(zero_copy_only=False))
