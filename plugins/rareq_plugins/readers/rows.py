"""A second reading of a log's files, for what each of its rows says beside its instant.

The rows are matched by their file and line. So whatever picked or sorted the instants has picked
and sorted these values too.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from rareq import Array, InputError, Notice
from rareq_plugins.readers.blaming import blaming, name_of
from rareq_plugins.readers.cells.durations import parse_amounts
from rareq_plugins.readers.choice import Choice
from rareq_plugins.readers.choosing import choose
from rareq_plugins.readers.column import Column
from rareq_plugins.readers.gathering import Gathering
from rareq_plugins.readers.keys import ASK_UNIT, SECONDS_IN, TraceKeys, Values, listed
from rareq_plugins.readers.opening import open_table
from rareq_plugins.readers.reading import Reading
from rareq_plugins.readers.trace import MAX_TIME, Stamps

_SHARED_KEYS = (
    *("file", "sheet", "format", "decimal", "day_first", "year_first", "year", "timezone"),
    *("request_id", "as_is"),
)
"""The keys of a log that also hold for the durations in its rows."""


class StampsNeedUnit(InputError):
    """A row's duration is in seconds, and its stamp stands in another unit that it shows."""


@attrs.frozen
class Sum:
    """A duration in seconds: `constant`, plus each column of `terms` times its number."""

    terms: Mapping[str, float]
    constant: float

    def __str__(self) -> str:
        parts = [f"{self.constant:g}"] if self.constant else []
        return " + ".join(parts + [f"{factor:g}·{name!r}" for name, factor in self.terms.items()])


@attrs.frozen(eq=False)
class RowValues:
    """A duration for each of a log's instants, in their order. It is NaN where a row has none.

    `labels` are the columns that were read, and `in_seconds` tells whether they were converted.
    `shown` is the unit that the file shows for bare numbers.
    """

    values: Array
    account: str
    labels: frozenset[str | int]
    in_seconds: bool
    shown: str | None
    notices: tuple[Notice, ...]


def read_rows(
    log: TraceKeys, stamps: Stamps, own: Mapping[str, Any], total: Sum | None = None
) -> RowValues:
    """The durations that the keys `own` name in the files of `log`, or else their `total`."""
    keys = _keys_for(log, stamps, own, total)
    wanted, files = stamps.row_keys(), listed(log.file)
    gathering = Gathering(keys, only=np.sort(wanted))
    for file in files:
        with blaming(file):
            choice = _choice(file, log, keys, stamps, total)
            gathering.add(choice, file.name if len(files) > 1 else "")
    with blaming(*files):
        reading = Reading(keys, gathering)
        choice, columns = reading.choice, reading.columns
        found = reading.durations_by_row() if total is None else _summed(total, columns, keys)
    values, present = np.full(len(wanted), np.nan), columns[0].places.keys()
    at = np.minimum(np.searchsorted(present, wanted), len(present) - 1)
    is_there = present[at] == wanted
    values[is_there] = found[at[is_there]]
    name, account = name_of(files), choice.account() if total is None else str(total)
    notices = [Notice("odd-trace", f"{name}: {doubt}.", True) for doubt in reading.doubts]
    if choice.is_guessed and total is None:
        notices.append(Notice("recognised", f"{name}'s durations were read as: {account}."))
    for remark in gathering.missing.remarks("given a duration from the other rows"):
        notices.append(Notice("trace", f"{name}: {remark}."))
    labels = frozenset(choice.table.label(j) for field in choice.fields for j in field)
    return RowValues(values, account, labels, choice.in_seconds, choice.seeming, (*notices,))


def rows_with(log: TraceKeys, stamps: Stamps, where: Mapping[str, Any]) -> Array:
    """For each of a log's instants, whether its row has these values."""
    own = {"column": log.column, "instants": True, "unit": log.unit, "missing": log.missing}
    keys, files = _keys_for(log, stamps, own | {"where": dict(where)}, None), listed(log.file)
    gathering = Gathering(keys, only=np.sort(stamps.row_keys()))
    for file in files:
        with blaming(file):
            opened = open_table(file, keys, [*listed(log.column)])
            gathering.add(choose(opened, keys), file.name if len(files) > 1 else "")
    with blaming(*files):
        return np.isin(stamps.row_keys(), gathering.columns()[0].places.keys())


def _keys_for(
    log: TraceKeys, stamps: Stamps, own: Mapping[str, Any], total: Sum | None
) -> TraceKeys:
    """The keys of the second reading: the file and its format from `log`, the cells from `own`."""
    where = stamps.origin.where | (own.get("where") or {})
    if total is not None:
        if own.get("missing") not in (None, "drop"):
            raise InputError('with terms, missing can only be "drop"')
        own = {"column": next(iter(total.terms)), "unit": "s", "missing": own.get("missing")}
    shared = {key: getattr(log, key) for key in _SHARED_KEYS}
    keys = TraceKeys(**{**shared, **own, "where": where or None})
    keys.check()
    return keys


def _choice(
    file: Path | Values, log: TraceKeys, keys: TraceKeys, stamps: Stamps, total: Sum | None
) -> Choice:
    opened = open_table(file, keys, [*listed(log.column), *(total.terms if total else ())])
    if (table := opened.table).only is not None:
        raise InputError("it has only the instants, and no column for a request's own duration")
    choice = choose(opened, keys, taken=tuple(map(table.index_of, stamps.origin.labels)))
    if total is not None:
        choice.fields = [(table.index_of(name),) for name in total.terms]
    elif [table.label(j) for j in choice.fields[-1]] == list(stamps.origin.labels):
        if len(choice.fields) == 1:
            raise InputError(f"{choice.account()} holds the instants, and no durations")
    elif choice.is_bare and not choice.unit and keys.unit != "none":
        is_open = not (choice.seeming or keys.as_is or isinstance(file, Values)) and keys.scale == 1
        if is_open and (stamps.in_seconds or stamps.origin.seeming):
            raise InputError(f"the stamps have a unit, but {choice.account()} has none. {ASK_UNIT}")
        choice.unit = _unit_beside(choice, stamps, keys.scale)
    if stamps.unconverted and choice.in_seconds:
        raise StampsNeedUnit(
            f"the durations are in seconds, but the instants seem to be in {stamps.unconverted}; "
            f'set unit = "{stamps.unconverted}" for the log, or unit = "s" if they are seconds'
        )
    return choice


def _unit_beside(choice: Choice, stamps: Stamps, scale: float) -> str | None:
    """The unit from which to convert bare durations, so that they match the stamps; or None."""
    if choice.seeming is None or choice.seeming == stamps.unconverted:
        return None
    if scale != 1 and choice.seeming != "s":
        if math.isclose(scale, SECONDS_IN[choice.seeming]):
            return None
        raise InputError(
            f"the durations seem to be in {choice.seeming}, and scale may be there to convert; "
            f'set unit = "{choice.seeming}" to scale them in seconds, or unit = "none" to keep them'
        )
    if choice.seeming == "s" or stamps.in_seconds or stamps.origin.seeming:
        return choice.seeming
    raise InputError(
        f"the durations seem to be in {choice.seeming}, and the instants have no unit; set unit "
        'for the log, such as unit = "s", or unit = "none" for the durations'
    )


def _summed(total: Sum, columns: list[Column], keys: TraceKeys) -> Array:
    values = np.full(len(columns[0].cells), total.constant)
    for column, factor in zip(columns, total.terms.values(), strict=True):
        values += factor * parse_amounts(column, keys.decimal, "s")[0]
    if not (is_time := (values >= 0) & (values < MAX_TIME)).all():
        row = int(np.argmin(is_time))
        problem = "is negative" if values[row] < 0 else "is too large to compute with"
        raise InputError(
            f"{columns[0].places.of(row)[1]}: its terms add up to {values[row]:g}, which {problem}"
        )
    return values
