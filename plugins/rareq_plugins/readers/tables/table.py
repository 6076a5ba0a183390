"""What every format is read into: named columns, which come a batch of rows at a time."""

import abc
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from rareq import Array, InputError, suggestion


class Batch(NamedTuple):
    """A pyarrow array for each column that was asked for, and the line of each row."""

    columns: list[pa.Array]
    lines: range | Array


def plain_name(name: str) -> str:
    """A column's name without what does not matter: case, spaces, hyphens, underscores."""
    return re.sub(r"[-\s_#\ufeff\u200b]", "", unicodedata.normalize("NFKC", name)).casefold()


def matches(names: Sequence[str], name: str) -> list[int]:
    """Where the name stands, exactly or else plainly."""
    exact = [index for index, own in enumerate(names) if own == name]
    return exact or [i for i, own in enumerate(names) if plain_name(own) == plain_name(name)]


class Table(abc.ABC):
    """A file's columns, whatever its format.

    Attributes:
        names: The columns' names, with "" where there is none.
        sample: Each column's first cells, as text.
        only: The column to take where there is no other.
        units: The units that stand under the names.
        remarks: What was assumed in finding a column.
        other_lines: The lines that the last reading passed over, as they are no rows.
    """

    kind = ""
    """The format in words, if it is worth telling."""
    place = "line"
    """What a message calls a row."""
    delimiter = ""
    only: int | None = None
    other_lines = 0

    def __init__(self, names: list[str], sample: list[list[str]]) -> None:
        self.names, self.sample = names, sample
        self.units: dict[int, str | None] = {}
        self.remarks: list[str] = []

    @abc.abstractmethod
    def batches(self, indices: list[int]) -> Iterator[Batch]:
        """All rows of these columns. Text is trimmed, and a blank cell is null or empty."""

    def label(self, index: int) -> str | int:
        """What the key `column` would be for this column."""
        name = self.names[index]
        return name if name and matches(self.names, name) == [index] else index + 1

    def has(self, *names: str) -> bool:
        """Whether there are columns of all these names."""
        return all(matches(self.names, name) for name in names)

    def index_of(self, name: str | int) -> int:
        """The position of the column with this name, or this number from 1."""
        if isinstance(name, int):
            if not 1 <= name <= len(self.names):
                raise InputError(f"column is {name}, and must be from 1 to {len(self.names)}")
            return name - 1
        if len(found := matches(self.names, name)) > 1:
            raise InputError(f"it has two columns named '{name}'; give its number")
        if found:
            return found[0]
        if any(self.names):
            known = filter(None, self.names)
            raise InputError(f"there is no column '{name}'; {suggestion(name, known)}")
        if self.only is None:
            raise InputError(
                f"it has several columns and no header, so '{name}' cannot be found; set column to "
                f"a number from 1 to {len(self.names)}"
            )
        self.remarks.append(f"it has no header, so its only column was taken for '{name}'")
        return self.only
