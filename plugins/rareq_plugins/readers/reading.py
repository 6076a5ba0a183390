"""From the gathered cells to durations or gaps, with what was assumed and what is in doubt."""

import numpy as np

from rareq import Array, InputError
from rareq_plugins.readers import checks, overlaps, repeats, reports, ticks
from rareq_plugins.readers.cells import times
from rareq_plugins.readers.cells.durations import in_seconds, parse_amounts
from rareq_plugins.readers.cells.instants import Moments
from rareq_plugins.readers.column import Column
from rareq_plugins.readers.gathering import Gathering
from rareq_plugins.readers.keys import TraceKeys
from rareq_plugins.readers.trace import Origin, Stamps, gaps_between

_MIN_RISING = 10
"""So many durations in rising order are probably instants, as chance seldom sorts them."""


class Reading:
    """Parses and checks the gathered columns.

    `remarks` tell what was assumed. Each of the `doubts` is a reason to distrust.
    """

    def __init__(self, keys: TraceKeys, gathering: Gathering) -> None:
        self.keys, self._gathering, self.choice = keys, gathering, gathering.choices[0]
        self.columns, self._groups = gathering.columns(), gathering.ids.groups()
        self.remarks, self.doubts = gathering.remarks(), list[str]()
        self._taken: Array | None = None

    @property
    def row_keys(self) -> Array:
        """The file and the line of each of the `durations`."""
        keys = self.columns[0].places.keys()
        return keys if self._taken is None else keys[self._taken]

    def _rows(self, known: tuple[times.Times, str | None] | None = None) -> Array | None:
        """The rows between `since` and `until`; None if neither is set."""
        if not (clock := self.choice.clock):
            return None
        column, unit = (
            self.columns[0 if clock in self.choice.fields else -1],
            self.choice.clock_unit,
        )
        own, own_unit = known or times.times_of(column, self.keys, unit)
        if not len(rows := np.flatnonzero(times.within(own, own_unit or unit, self.keys))):
            ends = f"{column.text(0)} to {column.text(len(column.cells) - 1)}"
            raise InputError(f"no row lies between since and until; its rows run from {ends}")
        return rows

    def _unconverted(self) -> str | None:
        seeming = self.choice.seeming
        return None if self.choice.unit or seeming == "s" or self.keys.scale != 1 else seeming

    def durations(self) -> Array:
        """One for each request."""
        values, rows = self._of_rows(), self._rows()
        if self._groups is not None:
            firsts = np.sort(np.unique(self._groups, return_index=True)[1])
            rows = firsts if rows is None else np.intersect1d(rows, firsts)
        return self._checked(values, rows)

    def durations_by_row(self) -> Array:
        """For each row that of its request, or NaN."""
        self._checked(values := self._of_rows(), None)
        return values

    def _of_rows(self) -> Array:
        """A request with several rows has the longest of their durations."""
        keys, column, unit = self.keys, self.columns[0], self.choice.unit
        if len(self.choice.fields) == 2:
            values = times.lengths_of(column, self.columns[1], keys, unit)
        else:
            values, has_units = parse_amounts(column, keys.decimal, unit)
            values = values if has_units else in_seconds(values, unit)
        overlaps.check_values(values, column.places)
        if not keys.as_is:
            reports.refuse_averages(self._gathering.choices, values, column)
        values = self._gathering.missing.filled(values, column)
        if self._groups is not None:
            longest = np.full(self._groups.max() + 1, -np.inf)
            np.maximum.at(longest, self._groups, values)
            values = longest[self._groups]
        return self._gathering.missing.served(values, column)

    def _checked(self, values: Array, rows: Array | None) -> Array:
        """The values of these rows, without those that are NaN."""
        is_pair = len(self.choice.fields) == 2
        column = self.columns[is_pair]
        if np.isnan(values).any():
            known = np.flatnonzero(~np.isnan(values))
            rows = known if rows is None else np.intersect1d(rows, known)
        self._taken = rows
        if not len(values := values if rows is None else values[rows]):
            raise InputError("none of its rows has a duration")
        if values.min() < 0:
            row = int(np.argmax(values < 0))
            early = "is before its start; if the clocks changed, set timezone"
            problem = early if is_pair else "is negative, but a time cannot be"
            raise column.fault(row if rows is None else int(rows[row]), problem)
        if len(values) >= _MIN_RISING and np.ptp(values) and (np.diff(values) >= 0).all():
            self.remarks.append("its values only rise; for times of arrival, set instants = true")
        if not self.keys.as_is and self.keys.missing != 0:
            checks.refuse_coarse(values)
        self.doubts += checks.of_durations(values, _placer(column, rows))
        return values

    def gaps(self, origin: Origin) -> tuple[Array, Stamps]:
        """The interarrival times, and the instants between which they lie."""
        keys, column = self.keys, self.columns[0]
        own, unit = known = times.times_of(column, keys, self.choice.unit)
        instants = times.instants_of(column, own, unit)
        overlaps.check_values(instants, column.places)
        if not keys.as_is:
            is_epoch = self.choice.guesses.epoch_unit(self.choice.fields[0][0]) is not None
            are_dated = own.is_dated if isinstance(own, Moments) else is_epoch
            overlaps.check_instants(instants, column.places, are_dated)
            reports.refuse_intervals(
                self._gathering.choices, instants, column, " s" * self._is_in_seconds(unit)
            )
        if not isinstance(own, Moments):
            self.doubts += checks.of_order(own)
        order = self._rows(known)
        if self._groups is not None:
            earliest = repeats.earliest(self._groups, instants)
            order = earliest if order is None else np.intersect1d(order, earliest)
        if len(unsorted := instants if order is None else instants[order]) < 2:
            raise InputError("one instant gives no gap; at least two are needed")
        if (gaps := np.diff(ordered := unsorted)).min() < 0:
            self._check_order(instants)
            sorting = np.argsort(unsorted, kind="stable")
            ordered, order = unsorted[sorting], sorting if order is None else order[sorting]
            gaps = np.diff(ordered)
        tick = ticks.tick_of(gaps) if keys.resolution is None else keys.resolution
        units = bool(unit), self._unconverted()
        stamps = Stamps(ordered, column, order, tick, keys.scale, *units, origin)
        if not keys.resolution:
            self.remarks += ticks.remarks(stamps, gaps)
        self.doubts += checks.of_gaps(gaps, _placer(column, order))
        return gaps_between(ordered, tick) if tick else gaps, stamps

    def _is_in_seconds(self, unit: str | None) -> bool:
        return bool(unit) or self.choice.seeming == "s"

    def _check_order(self, instants: Array) -> None:
        places = self.columns[0].places
        for rows in places.files().values():
            if (late := instants[rows][1:] < instants[rows][:-1]).any():
                place = places.of(rows.start + int(np.argmax(late)) + 1)[1]
                self.remarks.append(f"the instants are out of order from {place}, and were sorted")
                return


def _placer(column: Column, rows: Array | None) -> checks.Place:
    def place(index: int) -> str:
        row = index if rows is None else int(rows[index])
        return f"{column.text(row)!r} on {column.places.of(row)[1]}"

    return place
