"""Columns that have types of their own: Parquet files, and arrays that a program holds."""

import contextlib
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from rareq import InputError
from rareq_plugins.readers import limits
from rareq_plugins.readers.column import Cells, as_text
from rareq_plugins.readers.tables.fields import trimmed
from rareq_plugins.readers.tables.table import Batch, Table
from rareq_plugins.readers.tables.unpacking import Source

_BATCH_ROWS = 500_000
"""The rows of Parquet that are read at once, which is about 10 MB of short cells."""
_SHORT_CELL = 20
"""The characters of a short cell. A column of longer ones gets fewer rows to a batch."""


class InMemory(Table):
    """One column of values, or a data frame."""

    place = "row"

    def __init__(self, cells: Cells, name: str) -> None:
        limits.check_rows(len(cells))
        if pa.types.is_struct(cells.type):
            self.kind, columns = "a data frame", _flat(pa.RecordBatch.from_struct_array(cells))
        else:
            self.kind, columns = "an array", {name: _simple(cells)}
        self._columns, self._rows = list(columns.values()), range(1, len(cells) + 1)
        self.only = 0 if len(columns) == 1 else None
        super().__init__(list(columns), list(map(_sample, self._columns)))

    def batches(self, indices: list[int]) -> Iterator[Batch]:
        yield Batch([self._columns[j] for j in indices], self._rows)


class Parquet(Table):
    """A Parquet file as a table. A field of a struct is named by its path, as in JSON."""

    kind, place = "Parquet", "row"

    def __init__(self, source: Source) -> None:
        import pyarrow.parquet

        with _damage():
            is_kept = isinstance(source.file, bytes)
            self._file = pyarrow.parquet.ParquetFile(
                pa.BufferReader(source.file) if is_kept else source.file,
                page_checksum_verification=True,
            )
            facts = self._file.metadata
            limits.check_rows(facts.num_rows)
            size = sum(facts.row_group(k).total_byte_size for k in range(facts.num_row_groups))
            limits.check_size(size, source.size)
            if (top := next(self._file.iter_batches(limits.LOOKED_AT), None)) is None:
                raise InputError("the file is empty")
            columns = _flat(top)
        super().__init__(list(columns), [_sample(cells) for cells in columns.values()])
        self.only = 0 if len(columns) == 1 else None
        longest = [max(map(len, cells)) for cells in self.sample]
        self._batch_rows = [
            _BATCH_ROWS * _SHORT_CELL // max(length, _SHORT_CELL) + 1 for length in longest
        ]

    def batches(self, indices: list[int]) -> Iterator[Batch]:
        names, first = [self.names[j] for j in indices], 1
        rows = min(self._batch_rows[j] for j in indices)
        with _damage():
            for batch in self._file.iter_batches(rows, columns=list(dict.fromkeys(names))):
                columns = _flat(batch)
                limits.check_rows(first + len(batch) - 1)
                yield Batch([columns[name] for name in names], range(first, first + len(batch)))
                first += len(batch)


def _flat(batch: pa.RecordBatch) -> dict[str, pa.Array]:
    table = pa.Table.from_batches([batch])
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    pairs = zip(table.column_names, table.columns, strict=True)
    return {name: _simple(cells) for name, cells in pairs if not pa.types.is_nested(cells.type)}


def _simple(cells: Cells) -> pa.Array:
    """Numbers, timestamps and durations stay as they are, and the rest become text."""
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    if pa.types.is_floating(cells.type):
        cells = cells.cast(pa.float64())
        return pc.if_else(pc.is_nan(cells), None, cells)
    kinds = pa.types.is_integer, pa.types.is_timestamp, pa.types.is_duration
    return cells if any(is_kind(cells.type) for is_kind in kinds) else trimmed(as_text(cells))


def _sample(cells: pa.Array) -> list[str]:
    return as_text(cells[: limits.LOOKED_AT]).fill_null("").to_pylist()


@contextlib.contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged or cut short ({error})") from None
