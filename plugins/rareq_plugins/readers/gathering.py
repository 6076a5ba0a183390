"""Takes the chosen cells from the rows of each file, and notes those that are missing."""

import functools

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq import Array, InputError
from rareq_plugins.readers import limits
from rareq_plugins.readers.cells import marks
from rareq_plugins.readers.choice import Choice
from rareq_plugins.readers.column import (
    MISSING_WORDS,
    Column,
    Lines,
    Places,
    as_text,
    lengths_of,
    row_keys,
)
from rareq_plugins.readers.keys import TraceKeys
from rareq_plugins.readers.missing import Missing
from rareq_plugins.readers.picking import Picking, Rows, Seen, quoted
from rareq_plugins.readers.repeats import Ids


class Gathering:
    """Collects the cells of each chosen field, and of a separate clock, over all files of a trace.

    With `only`, which has sorted `row_keys`, all other rows are passed over.

    Attributes:
        choices: What was read from each file.
        missing: The rows that lack a value. They are left out, unless one is to be filled in.
        ids: The ids of the rows, if they have any.
    """

    def __init__(self, keys: TraceKeys, only: Array | None = None) -> None:
        self._keys, self._only = keys, only
        self._picking, self._places = Picking(), Places()
        self._chunks: list[list[pa.Array]] = []
        self._seen: dict[tuple[str, bool], Seen] = {}
        self.choices: list[Choice] = []
        self.missing, self.ids = Missing(keys, self.choices), Ids()

    def add(self, choice: Choice, file: str) -> None:
        """The rows of one table. `file` is its name, if there are several."""
        table = choice.table
        fields = [*choice.fields, *[choice.clock] * (choice.clock not in [(), *choice.fields])]
        ids = [j for j in (choice.request_id, choice.watched_id) if j is not None]
        wanted = [j for field in fields for j in field]
        self._chunks = self._chunks or [[] for _ in fields]
        self.choices.append(choice)
        for rows in self._picking.rows(choice, [*wanted, *choice.constant, *ids]):
            if self._only is not None and choice.request_id is None:
                keys = row_keys(rows.lines, len(self.choices))
                rows = rows.filtered(np.isin(keys, self._near(keys), assume_unique=True))
            if not len((rows := self._without_missing(rows, choice, file)).lines):
                continue
            for j, is_date in choice.constant.items():
                self._seen.setdefault((str(table.label(j)), is_date), Seen()).add(rows.columns[j])
            self.ids.add(choice, rows, file)
            self._places.add(rows.lines, file, table.place, len(self.choices))
            for chunks, field in zip(self._chunks, fields, strict=True):
                chunks.append(_joined([rows.columns[j] for j in field]))
                _check_length(chunks[-1], rows.lines, table.place)

    def _near(self, keys: Array) -> Array:
        """Those of `only` that lie within the range of these keys."""
        assert self._only is not None
        low, high = np.searchsorted(self._only, [keys[0], keys[-1] + 1] if len(keys) else [0, 0])
        return self._only[low:high]

    def _without_missing(self, rows: Rows, choice: Choice, file: str) -> Rows:
        """The rows that have their values. Those to be filled in stay too, with nulls."""
        further = {*choice.format.missing, *(() if self._keys.missing is None else MISSING_WORDS)}
        values = [j for field in choice.fields for j in field]
        clocks = [j for j in choice.clock if j not in values]
        are_instants = self._keys.instants or len(choice.fields) == 2

        def lacking(columns: list[int], are_instants: bool) -> Array:
            found = (marks.is_missing(rows.columns[j], further, are_instants) for j in columns)
            return functools.reduce(np.logical_or, found, np.zeros(len(rows.lines), bool))

        no_value, no_clock = lacking(values, are_instants), lacking(clocks, True)
        self.missing.add(rows.lines, no_value | no_clock, file)
        if not self.missing.is_filled or not no_value.any():
            return rows.filtered(~(no_value | no_clock))
        blanked = {j: pc.if_else(lacking([j], are_instants), None, rows.columns[j]) for j in values}
        return Rows(rows.columns | blanked, rows.lines).filtered(~no_clock)

    def remarks(self) -> list[str]:
        """What was assumed, and what was passed over."""
        found = list(self.choices[0].table.remarks)
        if count := self._picking.others:
            lines = (
                "1 line is no request, and was"
                if count == 1
                else f"{count:,} lines are no requests, and were"
            )
            found.append(f"{lines} passed over")
        return found

    def columns(self) -> list[Column]:
        """One whole column for each field. Rows that are not what they must be are refused here."""
        self._check_constants()
        offered = self._picking.offered
        if not self._places.count and offered and not self.missing.count:
            offers = (f"'{name}' is {own}" for name, own in offered.items())
            raise InputError(f"no row has the values of where; {'; '.join(offers)}")
        cells = list(map(_of_one_type, self._chunks)) if self._places.count else []
        if not cells or any(own.null_count == len(own) for own in cells):
            raise InputError("every cell of the column is blank")
        self.missing.check()
        self.ids.check()
        delimiter = self.choices[-1].table.delimiter
        return [Column(_with_stand_ins(own), self._places, delimiter) for own in cells]

    def _check_constants(self) -> None:
        for (name, is_date), seen in self._seen.items():
            if len(seen.values) > 1 and is_date:
                choice = self.choices[0]
                pair = f'["{name}", "{choice.table.label(choice.fields[0][0])}"]'
                raise InputError(
                    f"its times of day lie on several days, which '{name}' gives; "
                    f"set column = {pair}"
                )
            if len(seen.values) > 1:
                raise InputError(
                    f"it mixes kinds of rows: '{name}' is {seen}. Pick one, as in "
                    f"where = {{ {quoted(name)} = {quoted(next(iter(seen.values)))} }}"
                )


def _with_stand_ins(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """The first value stands in for those that are to be filled in, so that all can be parsed."""
    return cells.fill_null(cells.drop_null()[0]) if cells.null_count else cells


def _joined(parts: list[pa.Array]) -> pa.Array:
    """Join a field's date, time and offset into one text, without a spreadsheet's midnight."""
    if len(parts) == 1:
        return parts[0]
    first, *rest = map(as_text, parts)
    if (rest[0][0].as_py() or "0")[0].isdigit():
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
