"""Takes the chosen cells from each file's rows. A row with a blank is skipped, and counted."""

import functools
import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq import Array, InputError
from rareq_plugins.readers import limits
from rareq_plugins.readers.choosing import Choice, is_wanted
from rareq_plugins.readers.column import (
    Column,
    Lines,
    Places,
    as_text,
    is_filled,
    lengths_of,
    row_keys,
)

_LISTED = 30
"""The most distinct values of a column that an error message lists, to stay readable."""


class Gathering:
    """Collects the cells of each chosen field, and of a separate clock, over all files of a trace.

    With `only`, which has sorted `row_keys`, all other rows are passed over.
    """

    def __init__(self, only: Array | None = None) -> None:
        self._only, self._tables = only, 0
        self._chunks: list[list[pa.Array]] = []
        self._places, self._rows, self._delimiter = Places(), 0, ""
        self._seen: dict[tuple[str, bool], dict[str, None]] = {}
        self._offered: dict[str, dict[str, None]] = {}
        self.blanks, self.first_blank = 0, ""

    def add(self, choice: Choice, file: str) -> None:
        """The rows of one table. `file` is its name, if there are several."""
        table = choice.table
        fields = [*choice.fields, *[choice.clock] * (choice.clock not in [(), *choice.fields])]
        wanted = [j for field in fields for j in field]
        indices = list(dict.fromkeys([*wanted, *choice.where, *choice.unless, *choice.constant]))
        self._chunks = self._chunks or [[] for _ in fields]
        self._delimiter = table.delimiter
        self._tables += 1
        for arrays, lines in table.batches(indices):
            limits.check_rows(self._rows + len(lines))
            self._rows += len(lines)
            columns = dict(zip(indices, arrays, strict=True))
            if self._only is not None:
                keys = row_keys(lines, self._tables)
                kept = self._only.take(np.searchsorted(self._only, keys), mode="clip") == keys
                columns, lines = _filtered(columns, lines, kept)
            for j, values in choice.where.items():
                kept = self._matching(str(table.label(j)), columns[j], values)
                columns, lines = _filtered(columns, lines, kept)
            for j, value in choice.unless.items():
                kept = pc.not_equal(as_text(columns[j]), value).fill_null(True)
                columns, lines = _filtered(columns, lines, kept.to_numpy(zero_copy_only=False))
            name, cells = table.names[wanted[0]], columns[wanted[0]]
            if name and cells.type == pa.string() and pc.any(pc.starts_with(cells, name)).as_py():
                kept = pc.not_equal(cells, name).fill_null(
                    True
                )  # a header, where files were joined
                columns, lines = _filtered(columns, lines, kept.to_numpy(zero_copy_only=False))
            filled = functools.reduce(np.logical_and, (is_filled(columns[j]) for j in wanted))
            if not filled.all():
                place = f"{table.place} {lines[np.argmin(filled)]}" + f" of {file}" * bool(file)
                self.blanks += int(np.count_nonzero(~filled))
                self.first_blank = self.first_blank or place
                columns, lines = _filtered(columns, lines, filled)
            for j, is_date in choice.constant.items():
                _note(self._seen.setdefault((str(table.label(j)), is_date), {}), columns[j])
            if len(lines):
                self._places.add(lines, file, table.place, self._tables)
                for chunks, field in zip(self._chunks, fields, strict=True):
                    chunks.append(_joined([columns[j] for j in field]))
                    _check_length(chunks[-1], lines, table.place)

    def _matching(self, name: str, cells: pa.Array, values: tuple[object, ...]) -> np.ndarray:
        texts = as_text(cells).fill_null("")
        _note(self._offered.setdefault(name, {}), texts)
        found = [text for text in texts.unique().to_pylist() if is_wanted(text, values)]
        return pc.is_in(texts, pa.array(found, pa.string())).to_numpy(zero_copy_only=False)

    def columns(self, choice: Choice) -> list[Column]:
        """One whole column for each field. Rows that should not have been mixed are
        refused here."""
        for (name, is_date), values in self._seen.items():
            if len(values) > 1 and is_date:
                pair = f'["{name}", "{choice.table.label(choice.fields[0][0])}"]'
                raise InputError(
                    f"its times of day lie on several days, which '{name}' gives; "
                    f"set column = {pair}"
                )
            if len(values) > 1:
                raise InputError(
                    f"it mixes kinds of rows: '{name}' is {_listed(values)}. Pick one, as in "
                    f"where = {{ {_quoted(name)} = {_quoted(next(iter(values)))} }}"
                )
        if not self._places.count and self._offered and not self.blanks:
            offers = (f"'{name}' is {_listed(own)}" for name, own in self._offered.items())
            raise InputError(f"no row has the values of where; {'; '.join(offers)}")
        if not self._places.count:
            raise InputError("every cell of the column is blank")
        return [Column(_of_one_type(own), self._places, self._delimiter) for own in self._chunks]


def _note(seen: dict[str, None], cells: pa.Array) -> None:
    if len(seen) <= _LISTED:
        texts = as_text(cells.unique()[: 2 * _LISTED]).to_pylist()
        seen.update(dict.fromkeys(text[:60] for text in texts if text))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _listed(values: dict[str, None]) -> str:
    return ", ".join(sorted(values)[:_LISTED] or ["blank"]) + " and more" * (len(values) > _LISTED)


def _filtered(
    columns: dict[int, pa.Array], lines: Lines, kept: np.ndarray
) -> tuple[dict[int, pa.Array], Array]:
    at = np.flatnonzero(kept)
    left = lines.start + at if isinstance(lines, range) else np.asarray(lines)[at]
    return {j: cells.take(at) for j, cells in columns.items()}, left


def _joined(parts: list[pa.Array]) -> pa.Array:
    """Join a field's date, time and offset into one text, without a spreadsheet's midnight."""
    if len(parts) == 1:
        return parts[0]
    first, *rest = map(as_text, parts)
    if rest[0][0].as_py()[0].isdigit():
        first = pc.replace_substring_regex(first, r"[ T]0?0:00(:00(\.0+)?)?$", "")
    return pc.binary_join_element_wise(first, *rest, " ")


def _check_length(cells: pa.Array, lines: Lines, place: str) -> None:
    if cells.type == pa.string():
        lengths = lengths_of(cells)
        if lengths[at := int(np.argmax(lengths))] > limits.MAX_CELL_BYTES:
            raise InputError(
                f"{place} {lines[at]}: {cells[at].as_py()[:60]!r}… is too long for a time"
            )


def _of_one_type(chunks: list[pa.Array]) -> pa.ChunkedArray:
    is_mixed = len({chunk.type for chunk in chunks}) > 1
    return pa.chunked_array(list(map(as_text, chunks)) if is_mixed else chunks)
