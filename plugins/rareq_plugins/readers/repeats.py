"""Requests that have several rows, such as a call that rings at each phone."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq import Array, InputError
from rareq_plugins.readers.choice import Choice
from rareq_plugins.readers.column import as_text
from rareq_plugins.readers.picking import Rows, quoted

_NO_ID = "", "-", "0", "NULL", "null"
_MANY = 0.02
"""Ids repeat if over this share of the rows have one that came before, and over two rows do."""
_MOST_ROWS_EACH = 200
"""A column whose values stand in more rows, on average, names something else than a request."""
_LOOKED_AT = 3000
"""The rows that are checked in each batch after the first. The rows of a request lie close."""


class Ids:
    """Watches a column that should differ from request to request, or keeps one that need not."""

    def __init__(self) -> None:
        self._kept: list[pa.Array] = []
        self._rows = self._repeats = 0
        self._name = self._example = ""

    def add(self, choice: Choice, rows: Rows, file: str) -> None:
        """Take in a batch."""
        if choice.request_id is not None:
            # Ids may begin anew in each file.
            self._kept.append(
                pc.binary_join_element_wise(_named(rows.columns[choice.request_id]), file, " ")
            )
        elif choice.watched_id is not None:
            cells = rows.columns[choice.watched_id][: _LOOKED_AT if self._rows else None]
            ids = _named(cells).drop_null()
            counts = ids.value_counts()
            self._rows += len(ids)
            if len(counts) < len(ids) < _MOST_ROWS_EACH * len(counts) and len(counts) > 1:
                self._repeats += len(ids) - len(counts)
                first = counts.filter(pc.greater(counts.field("counts"), 1))[0].as_py()
                self._name = str(choice.table.label(choice.watched_id))
                self._example = self._example or (
                    f"{first['values'][:60]!r} stands in {first['counts']} rows"
                    + f" of {file}" * bool(file)
                )

    def check(self) -> None:
        """Refuse rows whose ids repeat."""
        if self._repeats > max(_MANY * self._rows, 2):
            raise InputError(
                f"its {self._name!r} repeats: {self._example}. If such rows are one request, set "
                f"request_id = {quoted(self._name)}. If each is a request, set as_is = true"
            )

    def groups(self) -> Array | None:
        """A number for each row's request; None if each row is one. A row with no id is one."""
        if not self._kept:
            return None
        codes = pa.concat_arrays(self._kept).dictionary_encode().indices.fill_null(-1).to_numpy()
        return np.where(codes < 0, codes.max() + 1 + np.arange(len(codes)), codes)


def _named(cells: pa.Array) -> pa.Array:
    texts = as_text(cells)
    return pc.if_else(pc.is_in(texts, pa.array(_NO_ID)), None, texts)


def earliest(groups: Array, instants: Array) -> Array:
    """The row with the first instant in each group, in the order of the file."""
    order = np.lexsort((instants, groups))
    return np.sort(order[np.append(True, np.diff(groups[order]) != 0)])
