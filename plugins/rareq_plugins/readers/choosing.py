"""From the keys and a table's first rows to the columns, the rows and the unit to read."""

import re

import numpy as np

from rareq import InputError
from rareq_plugins.readers import checks, guessing, reports
from rareq_plugins.readers.choice import Choice, in_words
from rareq_plugins.readers.conditions import is_wanted
from rareq_plugins.readers.formats.format import Format
from rareq_plugins.readers.guessing import Field, Guesses
from rareq_plugins.readers.keys import SECONDS_IN, Names, TraceKeys, listed
from rareq_plugins.readers.opening import Opened
from rareq_plugins.readers.tables.table import Table


def choose(opened: Opened, keys: TraceKeys, converts: bool = False, taken: Field = ()) -> Choice:
    """Decide which columns and rows of a table to read, and in which unit.

    Bare numbers in a text column that the user names are left for the model to convert, unless
    `converts` is set. The columns `taken` are known to hold instants.
    """
    choice = with_rows(*opened, keys)
    if keys.instants and not keys.as_is:
        reports.refuse_ranges(choice)
        _refuse_other_objects(choice, keys)
    _set_fields(choice, keys, taken)
    _set_watches(choice, keys)
    are_instants = keys.instants or len(choice.fields) == 2
    converts = converts or choice.is_guessed or bool(choice.table.kind or choice.table.units)
    picks_metric = any(j in choice.where for j in choice.guesses.kinds_of_rows())
    converts = converts or len(choice.fields) == 2 or bool(choice.format.title and picks_metric)
    _set_unit(choice, keys, are_instants, converts)
    if keys.since is not None or keys.until is not None:
        own = choice.fields[0] if are_instants else _field(choice.table, choice.format.instant)
        _set_clock(choice, own)
    return choice


def with_rows(table: Table, format: Format, keys: TraceKeys) -> Choice:
    """A choice of the rows alone."""
    wanted = [*format.where.items(), *(keys.where or {}).items()]
    where = {_column_for(table, key): listed(values) for key, values in wanted}
    others = {table.index_of(name): pattern for name, pattern in format.others.items()}
    others = {j: pattern for j, pattern in others.items() if j not in where}
    decimal = keys.decimal or ("," if table.delimiter == ";" else ".")
    kept = [
        all(is_wanted(table.sample[j][row], values, decimal) for j, values in where.items())
        and not any(re.search(pattern, table.sample[j][row]) for j, pattern in others.items())
        for row in range(len(table.sample[0]))
    ]
    units = {table.index_of(name): unit for name, unit in format.units.items() if table.has(name)}
    return Choice(
        table, format, Guesses(table, kept, units), where=where, decimal=decimal, others=others
    )


def _column_for(table: Table, key: str) -> int:
    """A key of `where` is text, even if it is a column's number."""
    return table.index_of(int(key) if key.isdecimal() and not table.has(key) else key)


def _field(table: Table, names: Names) -> Field:
    return tuple(map(table.index_of, listed(names)))


def _set_fields(choice: Choice, keys: TraceKeys, taken: Field) -> None:
    table, format, guesses = choice.table, choice.format, choice.guesses
    named = [names for names in (keys.column, keys.start, keys.end) if names is not None]
    known = [format.instant, format.end] if format.end else [format.duration]
    known = [format.instant] if keys.instants else known
    choice.is_guessed = not named and table.only is None
    if named or all(known):
        choice.fields = [_field(table, names) for names in named or known]
    elif table.only is not None:
        choice.fields = [(table.only,)]
    elif keys.instants:
        choice.fields = _the_one(table, [[field] for field in guesses.instants()])
    else:
        choice.fields = _the_one(table, guesses.durations(taken))
    if keys.instants or len(choice.fields) == 2:
        choice.fields = [guesses.with_offset(field) for field in choice.fields]


def _the_one(table: Table, readings: list[list[Field]]) -> list[Field]:
    if len(readings) == 1:
        return readings[0]
    if readings:
        named = ", or ".join(in_words(table, fields) for fields in readings[:8])
        keys = "column, or start and end" if any(len(r) == 2 for r in readings) else "column"
        raise InputError(f"it has several columns that could be meant: {named}. Set {keys}")
    samples = (f"{j} ({next(filter(None, own), '')[:30]})" for j, own in enumerate(table.sample, 1))
    choices = ", ".join(filter(None, table.names)) or ", ".join(samples)
    raise InputError(f"it has several columns, so set column to one of them: {choices[:1000]}")


def _set_watches(choice: Choice, keys: TraceKeys) -> None:
    """Set the columns that show, over the whole file, whether each row is one request."""
    guesses = choice.guesses
    if keys.instants and (date := guesses.date_beside(choice.fields[0][0])) is not None:
        choice.constant[date] = True
    choice.constant |= {j: False for j in guesses.kinds_of_rows() if j not in choice.where}
    name = keys.request_id or (None if keys.as_is else choice.format.request_id)
    if name is not None:
        choice.request_id = choice.table.index_of(name)
    elif not keys.as_is:
        choice.watched_id = guesses.request_id()


def _refuse_other_objects(choice: Choice, keys: TraceKeys) -> None:
    """A service's JSON may tell of other things between its requests, each with a stamp."""
    table, readings = choice.table, choice.guesses.durations()
    if choice.format.title or keys.where or not table.kind.startswith("JSON") or not readings:
        return
    name, lacks = table.label(j := readings[0][0][0]), [not cell for cell in table.sample[j]]
    if any(lacks) and sum([not cell for cell in own] == lacks for own in table.sample) > 1:
        raise InputError(
            f"{table.place} {lacks.index(True) + 1} has other keys than those with {name!r}, and "
            f'may be no request. Set where = {{ "{name}" = "!=" }} to leave such ones out, or '
            "as_is = true to count them"
        )


def _set_unit(choice: Choice, keys: TraceKeys, are_instants: bool, converts: bool) -> None:
    guesses, first = choice.guesses, choice.fields[0][0]
    choice.is_bare = len(choice.fields[0]) == 1 and (
        guesses.kind(first) == guessing.NUMBER or guesses.may_be_days(first)
    )
    if keys.unit == "none":
        return
    if choice.is_bare:
        by_size = guesses.epoch_unit(first) if are_instants else None
        choice.seeming = by_size or guesses.named_unit(first)
    choice.unit = keys.unit or (_inferred(choice, keys, are_instants) if converts else None)
    choice.is_guessed |= choice.unit != keys.unit


def _inferred(choice: Choice, keys: TraceKeys, are_instants: bool) -> str | None:
    guesses, first = choice.guesses, choice.fields[0][0]
    if choice.is_bare and not choice.seeming:
        if are_instants and guesses.may_be_days(first):
            raise InputError(
                f"{guesses.cells(first)[0]!r} may be a date-time in days, as a spreadsheet counts "
                'them, or in seconds; set unit = "d" or "s"'
            )
        if choice.table.kind and choice.table.kind == choice.format.title and not keys.as_is:
            checks.refuse_coarse(np.array(guesses.values(first)))  # no unit would mend that
            raise InputError(
                f"{choice.table.label(first)!r} may be in microseconds, as Apache's %D is, or in "
                "milliseconds, as morgan's is, or in seconds, as nginx's is; set unit = "
                '"us", unit = "ms" or unit = "s"'
            )
    if keys.scale == SECONDS_IN[choice.seeming or "s"] != 1:
        raise InputError(
            f"its numbers are in {choice.seeming} and become seconds, so scale = {keys.scale:g} "
            f'would convert them twice; leave scale out, or set unit = "{choice.seeming}" as well'
        )
    return choice.seeming


def _set_clock(choice: Choice, known: Field) -> None:
    guesses = choice.guesses
    if not known and len(found := guesses.instants()) != 1:
        raise InputError("since and until need one column of instants, and it has none or several")
    choice.clock = guesses.with_offset(known or found[0])
    is_own = choice.clock == choice.fields[0]
    choice.clock_unit = (choice.unit if is_own else None) or guesses.epoch_unit(choice.clock[0])
