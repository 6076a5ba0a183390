"""From the keys and a table's first rows to the columns, the rows and the unit to read."""

import contextlib
import re
from typing import Any

import attrs

from rareq import InputError
from rareq_plugins.readers import guessing
from rareq_plugins.readers.guessing import Field, Guesses
from rareq_plugins.readers.keys import SECONDS_IN, Names, TraceKeys, listed
from rareq_plugins.readers.table import Table

_K6_COLUMNS = ("metric_name", "timestamp", "metric_value"), ("metric", "data.time", "data.value")
_K6_TIMES = re.compile(r".*_(duration|blocked|connecting|handshaking|sending|waiting|receiving)")


@attrs.define
class Choice:
    """What to read from one table.

    Attributes:
        table: The table.
        kind: Its format in words, such as "k6 results".
        fields: One field, or a start and an end.
        where: For each column that picks rows, the values that are wanted.
        unless: For each column, a value that marks a row as no measurement.
        constant: The columns that must hold one value throughout: True for a date, and False for a
            kind of row.
        clock: The field to which `since` and `until` apply.
        clock_unit: The unit of that field's numbers.
        unit: The unit from which bare numbers are converted to seconds.
        seeming: The unit that bare numbers seem to have, whether it is used or not.
        counter: The name of a column that seems to hold counts.
        is_bare: Whether the cells are numbers with no unit of their own.
        is_guessed: Whether a column or the unit was guessed.
    """

    table: Table
    kind: str
    fields: list[Field] = attrs.field(factory=list)
    where: dict[int, tuple[object, ...]] = attrs.field(factory=dict)
    unless: dict[int, str] = attrs.field(factory=dict)
    constant: dict[int, bool] = attrs.field(factory=dict)
    clock: Field = ()
    clock_unit: str | None = None
    unit: str | None = None
    seeming: str | None = None
    counter: str | None = None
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
        parts = [self.kind] if self.kind else []
        if any(self.table.names) or self.table.only is None:
            parts.append(_in_words(self.table, self.fields))
        for j, values in self.where.items():
            parts.append(f"where {self.table.label(j)} is {' or '.join(map(str, values))}")
        if self.is_bare:
            unit = self.unit or self.seeming
            parts.append(f"in {unit}" if unit else "in no stated unit")
        return ", ".join(parts)


def _label(table: Table, field: Field) -> str | int | list[str | int]:
    return table.label(field[0]) if len(field) == 1 else [table.label(j) for j in field]


def _in_words(table: Table, fields: list[Field]) -> str:
    named = [" with ".join(repr(table.label(j)) for j in field) for field in fields]
    return f"column {named[0]}" if len(named) == 1 else f"from {named[0]} to {named[1]}"


def is_wanted(cell: str, values: tuple[object, ...]) -> bool:
    """Whether a cell is one of the values of `where`."""
    for value in values:
        if cell == value or (isinstance(value, bool) and cell.lower() == str(value).lower()):
            return True
        with contextlib.suppress(ValueError, OverflowError):
            number = int(cell) if cell.isdigit() else float(cell.replace(",", "."))
            if type(value) in (int, float) and number == value:
                return True
    return False


def choose(table: Table, keys: TraceKeys, converts: bool = False, taken: Field = ()) -> Choice:
    """Decide which columns and rows of a table to read, and in which unit.

    Bare numbers in a text column that the user names are left for the model to convert, unless
    `converts` is set. The columns `taken` are known to hold instants.
    """
    choice = Choice(table, table.kind)
    choice.where = {_column_for(table, key): listed(own) for key, own in (keys.where or {}).items()}
    named = [
        _field(table, names) for names in (keys.column, keys.start, keys.end) if names is not None
    ]
    clock, length, unit, converts = _known_format(choice, bool(named), converts)
    rows = zip(*(table.sample[j] for j in choice.where), strict=True)
    guesses = Guesses(table, [all(map(is_wanted, row, choice.where.values())) for row in rows])
    choice.is_guessed |= not named and table.only is None
    if named or table.only is not None:
        choice.fields = named or [(table.only or 0,)]
    elif keys.instants:
        choice.fields = [clock] if clock else _the_one(table, [[f] for f in guesses.instants()])
    else:
        choice.fields = [length] if length else _the_one(table, guesses.durations(taken))
    are_instants, first = keys.instants or len(choice.fields) == 2, choice.fields[0][0]
    if are_instants:
        choice.fields = [guesses.with_offset(field) for field in choice.fields]
    if keys.instants and (date := guesses.date_beside(first)) is not None:
        choice.constant[date] = True
    choice.constant |= {
        j: False for j in guesses.kinds_of_rows() if j not in choice.where | choice.unless
    }
    choice.counter = guesses.counter() if keys.instants else None
    choice.is_bare = len(choice.fields[0]) == 1 and (
        guesses.kind(first) == guessing.NUMBER or guesses.may_be_days(first)
    )
    if choice.is_bare and keys.unit != "none":
        known = guesses.epoch_unit(first) if are_instants else unit if (first,) == length else None
        choice.seeming = known or guesses.named_unit(first)
    converts = converts or choice.is_guessed or bool(table.kind or table.units)
    converts = converts or len(choice.fields) == 2
    if keys.unit != "none":
        choice.unit = keys.unit or (_inferred(choice, guesses, keys) if converts else None)
        choice.is_guessed |= choice.unit != keys.unit
    if keys.since is not None or keys.until is not None:
        _set_clock(choice, guesses, choice.fields[0] if are_instants else clock)
    return choice


def _column_for(table: Table, key: str) -> int:
    """A key of `where` is text, even if it is a column's number."""
    return table.index_of(int(key) if key.isdecimal() and not table.has(key) else key)


def _field(table: Table, names: Names) -> Field:
    return tuple(map(table.index_of, listed(names)))


def _known_format(
    choice: Choice, is_named: bool, converts: bool
) -> tuple[Field, Field, str | None, bool]:
    """A load tester's column of instants, that of durations with its unit, and `converts`."""
    table = choice.table
    for names in filter(lambda names: table.has(*names), _K6_COLUMNS):
        metric, clock, length = map(table.index_of, names)
        choice.kind, converts = "k6 results", converts or bool(choice.where)
        if not is_named:
            choice.where.setdefault(metric, ("http_req_duration",))
        if table.has("type", "data.value"):
            choice.unless[table.index_of("type")] = "Metric"  # such a line only declares one
        metrics = choice.where.get(metric) or set(table.sample[metric])
        is_timed = all(_K6_TIMES.fullmatch(str(name)) for name in metrics)
        return (clock,), (length,), "ms" if is_timed else None, converts
    is_bare_jtl = not any(table.names) and len(table.names) > 7
    is_bare_jtl = is_bare_jtl and {*table.sample[7]} <= {"true", "false"}
    if is_bare_jtl or table.has("timeStamp", "elapsed", "label"):
        choice.kind = "JMeter results"
        clock, length = (0, 1) if is_bare_jtl else map(table.index_of, ("timeStamp", "elapsed"))
        label = 2 if is_bare_jtl else table.index_of("label")
        cells = (cell for column in table.sample for cell in column)
        labels = set(table.sample[label])
        has_parts = any(f"{name}-0" in labels for name in labels)
        has_parts = has_parts or any("samples in transaction" in cell for cell in cells)
        if has_parts and label not in choice.where:
            choice.constant[label] = False  # one row is the sum of those of its parts
        return (clock,), (length,), "ms", converts
    return (), (), None, converts


def _the_one(table: Table, readings: list[list[Field]]) -> list[Field]:
    if len(readings) == 1:
        return readings[0]
    if readings:
        named = ", or ".join(_in_words(table, fields) for fields in readings[:8])
        keys = "column, or start and end" if any(len(r) == 2 for r in readings) else "column"
        raise InputError(f"it has several columns that could be meant: {named}. Set {keys}")
    samples = (f"{j} ({next(filter(None, own), '')[:30]})" for j, own in enumerate(table.sample, 1))
    choices = ", ".join(filter(None, table.names)) or ", ".join(samples)
    raise InputError(f"it has several columns, so set column to one of them: {choices[:1000]}")


def _inferred(choice: Choice, guesses: Guesses, keys: TraceKeys) -> str | None:
    first = choice.fields[0][0]
    if choice.kind == "an access log" and choice.is_bare and not choice.seeming:
        if all(re.fullmatch(r"\d+\.\d{3}", cell) for cell in guesses.cells(first)):
            return "s"  # as nginx writes it
        raise InputError(
            f"{choice.table.label(first)!r} may be in microseconds, as Apache's %D is, or in "
            'seconds, or in milliseconds; set unit = "us", "s" or "ms"'
        )
    are_instants = keys.instants or len(choice.fields) == 2
    if are_instants and choice.is_bare and not choice.seeming and guesses.may_be_days(first):
        raise InputError(
            f"{guesses.cells(first)[0]!r} may be a date-time in days, as a spreadsheet counts "
            'them, or in seconds; set unit = "d" or "s"'
        )
    if keys.scale == SECONDS_IN[choice.seeming or "s"] != 1:
        raise InputError(
            f"its numbers are in {choice.seeming} and become seconds, so scale = {keys.scale:g} "
            f'would convert them twice; leave scale out, or set unit = "{choice.seeming}" as well'
        )
    return choice.seeming


def _set_clock(choice: Choice, guesses: Guesses, known: Field) -> None:
    if not known and len(found := guesses.instants()) != 1:
        raise InputError("since and until need one column of instants, and it has none or several")
    choice.clock = guesses.with_offset(known or found[0])
    is_own = choice.clock == choice.fields[0]
    choice.clock_unit = (choice.unit if is_own else None) or guesses.epoch_unit(choice.clock[0])
