"""What to read from one table."""

from typing import Any

import attrs

from rareq_plugins.readers.formats.format import Format
from rareq_plugins.readers.guessing import Field, Guesses
from rareq_plugins.readers.tables.table import Table


@attrs.define
class Choice:
    """What to read from one table.

    Attributes:
        table: The table.
        format: What its columns mean.
        guesses: What they seem to hold.
        fields: One field, or a start and an end.
        where: For each column that picks rows, the values that are wanted.
        decimal: The decimal mark of the cells that `where` compares.
        others: For each column, a pattern that marks a row as no request.
        constant: The columns that must hold one value throughout: True for a date, and False for a
            kind of row.
        clock: The field to which `since` and `until` apply.
        clock_unit: The unit of that field's numbers.
        unit: The unit from which bare numbers are converted to seconds.
        seeming: The unit that bare numbers seem to have, whether it is used or not.
        request_id: The column in which the rows of one request agree, so that they count once.
        watched_id: Or a column that should differ from request to request.
        is_bare: Whether the cells are numbers with no unit of their own.
        is_guessed: Whether a column or the unit was guessed.
    """

    table: Table
    format: Format
    guesses: Guesses
    fields: list[Field] = attrs.field(factory=list)
    where: dict[int, tuple[object, ...]] = attrs.field(factory=dict)
    decimal: str = "."
    others: dict[int, str] = attrs.field(factory=dict)
    constant: dict[int, bool] = attrs.field(factory=dict)
    clock: Field = ()
    clock_unit: str | None = None
    unit: str | None = None
    seeming: str | None = None
    request_id: int | None = None
    watched_id: int | None = None
    is_bare: bool = False
    is_guessed: bool = False

    @property
    def in_seconds(self) -> bool:
        """Whether the values are converted to seconds."""
        return not self.is_bare or bool(self.unit)

    def form(self) -> tuple[str | None, int]:
        """The unit and the number of fields, in which all the files of a trace must agree."""
        return self.unit or self.seeming, len(self.fields)

    def keys(self) -> dict[str, Any]:
        """The keys that would make this choice."""
        names = ["column"] if len(self.fields) == 1 else ["start", "end"]
        found = {name: _label(self.table, f) for name, f in zip(names, self.fields, strict=True)}
        found = {} if self.table.only is not None and not any(self.table.names) else found
        where = {
            str(self.table.label(j)): v[0] if len(v) == 1 else list(v)
            for j, v in self.where.items()
        }
        return found | {k: v for k, v in (("where", where), ("unit", self.unit)) if v}

    def account(self) -> str:
        """The choice in words."""
        parts = [kind] if (kind := self.format.title or self.table.kind) else []
        if any(self.table.names) or self.table.only is None:
            parts.append(in_words(self.table, self.fields))
        for j, values in self.where.items():
            parts.append(f"where {self.table.label(j)} is {' or '.join(map(str, values))}")
        if self.request_id is not None:
            parts.append(f"once for each {self.table.label(self.request_id)}")
        if self.is_bare:
            unit = self.unit or self.seeming
            parts.append(f"in {unit}" if unit else "in no stated unit")
        return ", ".join(parts)


def _label(table: Table, field: Field) -> str | int | list[str | int]:
    return table.label(field[0]) if len(field) == 1 else [table.label(j) for j in field]


def in_words(table: Table, fields: list[Field]) -> str:
    """One field, or a start and an end."""
    named = [" with ".join(repr(table.label(j)) for j in field) for field in fields]
    return f"column {named[0]}" if len(named) == 1 else f"from {named[0]} to {named[1]}"
