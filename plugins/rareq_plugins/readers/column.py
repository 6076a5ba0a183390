"""A column of cells, with the place that each came from."""

import bisect
import contextlib
from collections.abc import Callable, Sequence
from typing import TypeAlias

import attrs
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareq import Array, InputError

Cells: TypeAlias = pa.Array | pa.ChunkedArray
"""A column's cells, in one piece or in several."""
Lines: TypeAlias = Sequence[int] | Array
"""The line in its file of each row of a batch."""
MISSING_WORDS = frozenset(
    (
        *("NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None"),
        *("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!"),
    )
)
"""These may also come from a broken export, so they count only once the user has set `missing`."""
_LINE_BITS = 40
"""The low bits of a row's key, which hold its line. That is far more than the limit on rows."""


def as_numbers(cells: Cells) -> Array:
    """Numeric cells with no nulls as a numpy array. pyarrow's own way imports pandas, which is
    slow."""
    chunks = [np.from_dlpack(chunk) for chunk in getattr(cells, "chunks", [cells])]
    return chunks[0] if len(chunks) == 1 else np.concatenate(chunks)


def lengths_of(cells: Cells) -> Array:
    """The bytes of each text; 0 for a null."""
    lengths = pc.binary_length(cells)
    return as_numbers(lengths.fill_null(0) if lengths.null_count else lengths)


def is_filled(cells: Cells) -> Array:
    """Whether each cell holds anything."""
    if cells.type == pa.string():
        return lengths_of(cells) > 0
    return cells.is_valid().to_numpy(zero_copy_only=False)


def as_text(cells: Cells) -> Cells:
    """Cells of any type as text that reads back as the same values."""
    if pa.types.is_duration(cells.type):
        counts = cells.cast(pa.int64()).cast(pa.string())
        return pc.binary_join_element_wise(counts, cells.type.unit, "")
    if pa.types.is_timestamp(cells.type) and cells.type.tz:
        cells = cells.cast(pa.timestamp(cells.type.unit, "UTC"))
    with contextlib.suppress(pa.ArrowException):
        return cells.cast(pa.string())
    return pa.array(["(not text)"] * len(cells))


def row_keys(lines: Lines, table: int) -> Array:
    """One number for each of these lines of a file, which no line of another file has."""
    numbers = np.arange(lines.start, lines.stop) if isinstance(lines, range) else lines
    return np.asarray(numbers, np.int64) + (table << _LINE_BITS)


@attrs.define
class Places:
    """For each batch of rows: its first index, its lines, its file, and the word for a line."""

    firsts: list[int] = attrs.field(factory=list)
    batches: list[tuple[Lines, str, str]] = attrs.field(factory=list)
    count: int = 0
    tables: list[int] = attrs.field(factory=list)
    """For each batch, the number of its file."""

    def add(self, lines: Lines, file: str, word: str, table: int = 0) -> None:
        """A further batch. `file` is empty if there is only one."""
        self.tables.append(table)
        self.firsts.append(self.count)
        self.batches.append((lines, file, word))
        self.count += len(lines)

    def of(self, index: int) -> tuple[int, str]:
        """A row's line, and its place in words."""
        number = bisect.bisect_right(self.firsts, index) - 1
        lines, file, word = self.batches[number]
        line = int(lines[index - self.firsts[number]])
        return line, f"{word} {line}" + f" of {file}" * bool(file)

    def keys(self) -> Array:
        """The `row_keys` of all rows, which rise."""
        pairs = zip(self.batches, self.tables, strict=True)
        return np.concatenate([row_keys(lines, table) for (lines, _, _), table in pairs])

    def files(self) -> dict[str, slice]:
        """The rows of each file."""
        found: dict[str, slice] = {}
        for first, (lines, file, _) in zip(self.firsts, self.batches, strict=True):
            found[file] = slice(found[file].start if file in found else first, first + len(lines))
        return found


@attrs.frozen
class Texts:
    """Distinct `cells` as Python's strings, and the error for a fault in one of them."""

    cells: list[str]
    fault: Callable[[int, str], InputError]


@attrs.frozen
class Column:
    """The cells of one field, with no blanks, the place of each, and their file's delimiter."""

    cells: pa.ChunkedArray
    places: Places
    delimiter: str = ""

    @property
    def is_text(self) -> bool:
        """Whether the cells have no type of their own."""
        return self.cells.type == pa.string()

    def text(self, index: int) -> str:
        """One cell."""
        return as_text(self.cells[index : index + 1])[0].as_py()

    def fault(self, index: int, problem: str) -> InputError:
        """An error about one cell."""
        cell = self.text(index)
        hint = '; if it marks a missing value, set missing = "drop"' * (cell in MISSING_WORDS)
        return InputError(f"{self.places.of(index)[1]}: {cell[:60]!r} {problem}{hint}")

    def distinct(self, cells: pa.ChunkedArray | None = None) -> tuple[Texts, Array]:
        """The distinct cells, or those of a dictionary in their place, and each row's."""
        chunks = (
            self.cells.dictionary_encode() if cells is None else cells.unify_dictionaries()
        ).chunks
        codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])

        def fault(code: int, problem: str) -> InputError:
            return self.fault(int(np.argmax(codes == code)), problem)

        return Texts(chunks[-1].dictionary.to_pylist(), fault), codes
