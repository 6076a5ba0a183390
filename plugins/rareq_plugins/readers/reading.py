"""From the gathered cells to durations or gaps, with what was assumed and what is in doubt."""

import itertools
from collections.abc import Iterable

import attrs
import numpy as np

from rareq import Array, InputError
from rareq_plugins.readers import checks, numbers, times
from rareq_plugins.readers.choosing import Choice
from rareq_plugins.readers.column import Column
from rareq_plugins.readers.durations import in_seconds, parse_amounts
from rareq_plugins.readers.instants import Moments
from rareq_plugins.readers.keys import TraceKeys
from rareq_plugins.readers.trace import Origin, Stamps, gaps_between

_MANY_TIES = 0.1
"""If over this share of interarrival times are 0, the clock may be too coarse, and rareq
says so."""
_MANY_ZEROS = 0.3
"""If over this share of durations between two stamps are 0, the result is not trusted."""
_SHARED_ROWS = 20
"""Two files overlap if this many rows in a run are the same, which chance would hardly give."""
_MIN_RISING = 10
"""So many durations in rising order are probably instants, as chance seldom sorts them."""


@attrs.define
class Reading:
    """Parses and checks the gathered columns.

    `remarks` tell what was assumed. Each of the `doubts` is a code, and a reason to distrust.
    """

    keys: TraceKeys
    choice: Choice
    columns: list[Column]
    remarks: list[str] = attrs.field(factory=list)
    doubts: list[tuple[str, str]] = attrs.field(factory=list)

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
        keys, column, unit = self.keys, self.columns[0], self.choice.unit
        if is_pair := len(self.choice.fields) == 2:
            values = times.lengths_of(column, column := self.columns[1], keys, unit)
        else:
            values, has_units = parse_amounts(column, keys.decimal, unit)
            values = values if has_units else in_seconds(values, unit)
        self._check_repeats(values)
        rows = self._rows()
        values = values if rows is None else values[rows]
        if values.min() < 0:
            row = int(np.argmax(values < 0))
            problem = "is before its start" if is_pair else "is negative, but a time cannot be"
            raise column.fault(row if rows is None else int(rows[row]), problem)
        if len(values) >= _MIN_RISING and np.ptp(values) and (np.diff(values) >= 0).all():
            self.remarks.append("its values only rise; for times of arrival, set instants = true")
        if is_pair and (zeros := np.mean(values == 0)) > _MANY_ZEROS:
            doubt = (
                f"{zeros:.0%} of its durations are 0, so the stamps are too coarse to measure "
                "them, or those rows were never served. Get finer stamps, or pick rows with where"
            )
            self.doubts.append(("coarse-clock", doubt))
        self._doubt(checks.of_durations(values, _placer(column, rows)))
        return values

    def gaps(self, origin: Origin) -> tuple[Array, Stamps]:
        keys, column = self.keys, self.columns[0]
        own, unit = known = times.times_of(column, keys, self.choice.unit)
        instants = times.instants_of(column, own, unit)
        self._check_repeats(instants)
        self._check_order(instants)
        if not isinstance(own, Moments):
            self._doubt(checks.of_order(own))
        order = self._rows(known)
        instants = instants if order is None else instants[order]
        if len(instants) < 2:
            raise InputError("one instant gives no gap; at least two are needed")
        unsorted, gaps = instants, np.diff(instants)
        if gaps.min() < 0:
            sorting = np.argsort(instants, kind="stable")
            instants, order = instants[sorting], sorting if order is None else order[sorting]
            gaps = np.diff(instants)
        units = bool(unit), self._unconverted()
        stamps = Stamps(instants, column, order, keys.resolution, keys.scale, *units, origin)
        self._check_rounding(stamps, gaps)
        self._doubt(checks.of_gaps(gaps, _placer(column, order), self.choice.counter))
        return gaps_between(unsorted, keys.resolution) if keys.resolution else gaps, stamps

    def _doubt(self, doubts: Iterable[str]) -> None:
        self.doubts += [("odd-trace", doubt) for doubt in doubts]

    def _check_repeats(self, values: Array) -> None:
        """Rotated files may come in any order, but no rows may come twice."""
        files = [(values[rows], file) for file, rows in self.columns[0].places.files().items()]
        files.sort(key=lambda pair: pair[0][0])
        for (one, name), (other, later) in itertools.pairwise(files):
            shared = one[np.argmax(one == other[0]) :][: len(other)]
            is_enough = len(shared) >= _SHARED_ROWS or len(shared) == len(one) == len(other) > 1
            if is_enough and np.ptp(shared) and (shared == other[: len(shared)]).all():
                raise InputError(f"{name} and {later} hold the same rows; give each row once")

    def _check_order(self, instants: Array) -> None:
        places = self.columns[0].places
        for rows in places.files().values():
            if (late := instants[rows][1:] < instants[rows][:-1]).any():
                place = places.of(rows.start + int(np.argmax(late)) + 1)[1]
                self.remarks.append(f"the instants are out of order from {place}, and were sorted")
                return

    def _check_rounding(self, stamps: Stamps, gaps: Array) -> None:
        if stamps.resolution or (ties := np.count_nonzero(gaps == 0)) <= _MANY_TIES * len(gaps):
            return
        text, _, place = stamps.where(int(np.argmin(gaps)))
        if (step := numbers.rounding_of(text)) and stamps.column.is_text:
            raise InputError(
                f"{place}: its stamps were rounded, as a spreadsheet does on saving. {text!r} is "
                f"exact only to {step:.0e}, and {ties / len(gaps):.0%} of the gaps are 0. Use the "
                "file as it was first written"
            )
        if ties == len(gaps) > 1:
            raise InputError(
                "all its instants are the same; were they rounded, or is this the wrong column?"
            )
        if ties < len(gaps):
            self.remarks.append(
                f"{ties / len(gaps):.0%} of the gaps are 0, which reads as batches and inflates "
                "the buffer. If the clock is only coarse, set resolution = "
                f"{gaps[gaps > 0].min():g}"
            )


def _placer(column: Column, rows: Array | None) -> checks.Place:
    def place(index: int) -> str:
        row = index if rows is None else int(rows[index])
        return f"{column.text(row)!r} on {column.places.of(row)[1]}"

    return place
