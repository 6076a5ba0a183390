"""Rows that lack their value. Those are often the slowest, so many must not just vanish."""

import collections
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rareq import Array, InputError
from rareq_plugins.readers.cells.durations import in_seconds, is_duration, seconds_in
from rareq_plugins.readers.choice import Choice
from rareq_plugins.readers.column import Cells, Column, Lines, as_text, row_keys
from rareq_plugins.readers.keys import SECONDS_IN, TraceKeys
from rareq_plugins.readers.picking import Picking, quoted

_FEWEST = 3
"""Fewer missing values show no pattern."""
_MANY = 0.02
"""More than this share of the rows, and more than `_FEWEST`, are too many to skip unasked."""
_NEARLY_ALL = 0.8
"""The rows share a status if so many of them have one that mostly goes with a missing value."""
_MOST_VALUES = 1000
"""A column with more distinct values is no status."""
_SENTINEL = re.compile(r"(9{4,}|32767|65535)([.,][09]+)?")
_FAR_ABOVE = 10
"""Such a number may mark a missing value if it is so many times the largest of all others."""
_ENOUGH = 20
"""With fewer values, any one may be far above the others."""
_UNSERVED = re.compile(
    r"hang|hung|abandon|no ?answer|unanswered|missed|busy|cancel|reject|fail|time.?out|timed out"
    r"|pending|lost",
    re.IGNORECASE,
)
"""A status under which a duration of 0 means that the request was never served."""


class _Status(NamedTuple):
    """The values of a column that some rows share."""

    column: str
    values: list[str]

    @property
    def words(self) -> str:
        return " or ".join(value or "blank" for value in self.values)

    def __str__(self) -> str:
        return f"{self.column!r} is {self.words}"


class Missing:
    """The rows of a trace that lack their value, as its `choices` are read one by one."""

    def __init__(self, keys: TraceKeys, choices: list[Choice]) -> None:
        self._keys, self._choices = keys, choices
        self._row_keys: list[Array] = [np.zeros(0, np.int64)]
        self._rows = self.count = 0
        self.first = ""
        self.is_filled = keys.missing not in (None, "drop")

    def add(self, lines: Lines, is_missing: Array, file: str) -> None:
        """Take in a batch of the latest file."""
        self._rows += len(lines)
        if is_missing.any():
            place = f"{self._choices[-1].table.place} {lines[int(np.argmax(is_missing))]}"
            self.first = self.first or place + f" of {file}" * bool(file)
            self._row_keys.append(row_keys(lines, len(self._choices))[is_missing])
            self.count += len(self._row_keys[-1])

    def check(self) -> None:
        """Ask what to do, unless the user has said so, or the rows are few and scattered."""
        if self._keys.missing is not None or self.count < _FEWEST:
            return
        status = next(self._statuses_of(np.concatenate(self._row_keys)), None)
        if status or self.count > max(_MANY * self._rows, _FEWEST):
            noun = "instant" if self._keys.instants else "duration"
            shared = f", and {status} in those" if status else ""
            fill = ". If they timed out, set missing to that time, as in missing = 30; or"
            raise InputError(
                f"{self.count:,} of its {self._rows:,} rows have no {noun} (first on {self.first})"
                f'{shared}{". To go on," if self._keys.instants else fill} set missing = "drop" '
                "to use only the others"
            )

    def filled(self, values: Array, column: Column) -> Array:
        """The durations with the missing ones filled in, if that was asked for."""
        if not (self.is_filled and self.count):
            return values
        is_missing = np.isin(column.places.keys(), np.concatenate(self._row_keys))
        return np.where(is_missing, self._filling(), values)

    def served(self, values: Array, column: Column) -> Array:
        """The durations, in which a number that is only a mark is filled in too, or else is NaN."""
        is_missing = self._are_unserved(values, column) | self._are_sentinels(values, column)
        if not is_missing.any():
            return values
        return np.where(is_missing, self._filling() if self.is_filled else np.nan, values)

    def _are_unserved(self, values: Array, column: Column) -> Array:
        """For each row, whether its duration is a 0 that only marks a request as never served."""
        is_zero, none = values == 0, np.zeros(1, bool)
        count = int(np.count_nonzero(is_zero))
        if self._keys.as_is or count <= max(_MANY * len(values), _FEWEST):
            return none
        statuses = self._statuses_of(column.places.keys()[is_zero])
        if (status := next((own for own in statuses if _UNSERVED.search(own.words)), None)) is None:
            return none
        first = column.places.of(int(np.argmax(is_zero)))[1]
        if self._keys.missing is None:
            tests = ", ".join(quoted(f"!={value}") for value in status.values)
            raise InputError(
                f"{count:,} of its {len(values):,} durations are 0 (first on {first}), and "
                f"{status} in those. To serve them too, with the others' "
                'durations, set missing = "drop". To leave those rows out, set where = '
                f"{{ {quoted(status.column)} = [{tests}] }}. If they took no time, set missing = 0"
            )
        self.count, self.first = self.count + count, self.first or first
        return is_zero

    def _are_sentinels(self, values: Array, column: Column) -> Array:
        """For each row, whether it holds a number such as 9999, which no other comes near."""
        row, none = int(np.argmax(values)), np.zeros(1, bool)
        if self._keys.as_is or len(values) < _ENOUGH or not _SENTINEL.fullmatch(column.text(row)):
            return none
        is_top = values == values[row]
        if not 0 < _FAR_ABOVE * values[~is_top].max(initial=0.0) < values[row]:
            return none
        if self._keys.missing is None:
            raise column.fault(
                row,
                "may mark a missing value, as no other comes near it. Set missing to the time "
                'that it stands for, or missing = "drop". If it is true, set as_is = true',
            )
        self.count += int(np.count_nonzero(is_top))
        self.first = self.first or column.places.of(row)[1]
        return is_top

    def _filling(self) -> float:
        """The value of the key `missing`. A bare number is in the unit of the column's own."""
        given, choice = self._keys.missing, self._choices[0]
        if isinstance(given, str):
            if not is_duration(given):
                raise InputError(f'missing is {given!r}; give "drop", a number, or a time as "30s"')
            if not (choice.in_seconds or choice.seeming):
                raise InputError("missing has a unit, and the column has none; set unit")
            unit = "s" if choice.in_seconds else choice.seeming or "s"
            return (seconds_in(given) or 0.0) / SECONDS_IN[unit]
        return float(in_seconds(np.array(given), choice.unit if choice.is_bare else None))

    def _statuses_of(self, odd: Array) -> Iterator[_Status]:
        """Each column with its values that mark nearly all these rows and few others."""
        totals: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
        among: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
        for number, choice in enumerate(self._choices, 1):
            own = [j for field in choice.fields for j in field]
            statuses = [j for j in choice.guesses.statuses() if j not in own]
            for rows in Picking().rows(choice, statuses) if statuses else ():
                is_odd = np.isin(row_keys(rows.lines, number), odd)
                for j in statuses:
                    label, cells = str(choice.table.label(j)), as_text(rows.columns[j])
                    if len(totals[label]) <= _MOST_VALUES:
                        totals[label].update(_counted(cells))
                        among[label].update(_counted(cells.filter(is_odd)))
        for label, counts in among.items():
            telling = {v: n for v, n in counts.most_common(4) if 2 * n >= max(totals[label][v], 4)}
            if sum(telling.values()) >= _NEARLY_ALL * len(odd):
                yield _Status(label, list(telling))

    def remarks(self, then: str) -> list[str]:
        """How many there were. `then` is what was done with those that were not filled in."""
        if not self.count:
            return []
        fate = f"given {self._keys.missing}" if self.is_filled else then
        if self.count == 1:
            return [f"1 row with no value was {fate} (on {self.first})"]
        return [f"{self.count:,} rows with no value were {fate} (first on {self.first})"]


def _counted(cells: Cells) -> dict[str, int]:
    return {own["values"] or "": own["counts"] for own in cells.value_counts().to_pylist()}
