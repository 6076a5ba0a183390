"""Reads times from files as people save them. No row is dropped in silence.

A file is opened as a table, a choice is made of its columns, their cells are gathered, and those
are parsed. The checks on the values that result are here.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from rareq import Array, InputError, Notice
from rareq_plugins.laws.keys import TraceKeys, listed
from rareq_plugins.laws.trace import Stamps, Trace, gaps_between
from rareq_plugins.laws.traces import numbers, times
from rareq_plugins.laws.traces.choosing import Choice, choose
from rareq_plugins.laws.traces.column import Column
from rareq_plugins.laws.traces.durations import in_seconds, parse_amounts
from rareq_plugins.laws.traces.gathering import Gathering
from rareq_plugins.laws.traces.opening import open_table

_MANY_TIES, _MANY_ZEROS = 0.1, 0.3


def recognised(keys: TraceKeys) -> dict[str, Any]:
    """The keys that rareq would fill in by itself, from the first rows of the first file.

    A further entry, `is_bare`, tells whether the cells are bare numbers.
    """
    keys.check()
    with _blaming(file := listed(keys.file)[0]):
        if isinstance(file, Path) and file.exists() and not (file.is_file() or file.is_dir()):
            raise InputError("this is a pipe or a device; save its content as a file")
        choice = choose(open_table(file, keys), keys, converts=True)
    return choice.keys() | {"is_bare": choice.is_bare}


def read_trace(keys: TraceKeys) -> Trace:
    """The durations, or the gaps between the instants, times `scale`."""
    keys.check()
    files, gathering, choices = listed(keys.file), Gathering(), []
    for file in files:
        with _blaming(file):
            choices.append(choice := choose(open_table(file, keys), keys))
            if (choice.unit, len(choice.fields)) != (choices[0].unit, len(choices[0].fields)):
                raise InputError(f"it has {choice.account()}, unlike {files[0].name}")
            gathering.add(choice, file.name if len(files) > 1 else "")
    more = f" and {len(files) - 1} more" * (len(files) > 1)
    name = files[0].name + more if isinstance(files[0], Path) else "the array"
    with _blaming(f"{files[0]}{more}" if isinstance(files[0], Path) else files[0]):
        reading = _Reading(keys, choices[0], gathering.columns(choices[0]))
        values, stamps = reading.gaps() if keys.instants else (reading.durations(), None)
        values = values * keys.scale if keys.scale != 1 else np.require(values, requirements="O")
        if not values.max() < 1e300:
            raise InputError("a value times scale is too large to compute with")
    remarks = [*choices[0].table.remarks, *reading.remarks]
    if count := gathering.blanks:
        rows = (
            "1 row with a blank cell was"
            if count == 1
            else f"{count:,} rows with a blank cell were"
        )
        remarks.append(f"{rows} skipped ({'first ' * (count > 1)}on {gathering.first_blank})")
    notices = [Notice("trace", f"{name}: {remark}.") for remark in remarks]
    notices += [Notice("coarse-clock", f"{name}: {doubt}.", True) for doubt in reading.doubts]
    if choices[0].is_guessed:
        notices.insert(0, Notice("recognised", f"{name} was read as: {choices[0].account()}."))
    values.flags.writeable = False
    return Trace(name, choices[0].account(), values, tuple(notices), stamps)


@contextlib.contextmanager
def _blaming(file: Any) -> Iterator[None]:
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            yield
    except InputError as error:
        raise InputError(
            f"{file if isinstance(file, Path | str) else 'the array'}: {error}"
        ) from None


@attrs.define
class _Reading:
    """`remarks` tell the user what was assumed, and `doubts` why the values will not do."""

    keys: TraceKeys
    choice: Choice
    columns: list[Column]
    remarks: list[str] = attrs.field(factory=list)
    doubts: list[str] = attrs.field(factory=list)

    def _rows(self, known: tuple[times.Times, str | None] | None = None) -> Array | None:
        """Those between `since` and `until`, if either is set."""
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
        if self.choice.unit or seeming in (None, "s") or self.keys.scale != 1:
            return None
        self.remarks.append(
            f"its numbers seem to be in {seeming}, and were taken as they stand. If your other "
            f'times are in seconds, set unit = "{seeming}"'
        )
        return seeming

    def durations(self) -> Array:
        keys, column, unit = self.keys, self.columns[0], self.choice.unit
        if is_pair := len(self.choice.fields) == 2:
            values = times.lengths_of(column, column := self.columns[1], keys, unit)
        else:
            values, has_units = parse_amounts(column, keys.decimal, unit)
            values = values if has_units else in_seconds(values, unit)
        rows = self._rows()
        values = values if rows is None else values[rows]
        if values.min() < 0:
            row = int(np.argmax(values < 0))
            problem = "is before its start" if is_pair else "is negative, but a time cannot be"
            raise column.fault(row if rows is None else int(rows[row]), problem)
        if len(values) >= 10 and np.ptp(values) and (np.diff(values) >= 0).all():
            self.remarks.append("its values only rise; for times of arrival, set instants = true")
        if is_pair and (zeros := np.mean(values == 0)) > _MANY_ZEROS:
            self.doubts.append(
                f"{zeros:.0%} of its durations are 0, so the stamps are too coarse to measure "
                "them, or those rows were never served. Get finer stamps, or pick rows with where"
            )
        self._unconverted()
        return values

    def gaps(self) -> tuple[Array, Stamps]:
        keys, column = self.keys, self.columns[0]
        own, unit = known = times.times_of(column, keys, self.choice.unit)
        instants = times.instants_of(column, own, unit)
        self._check_files(instants)
        order = self._rows(known)
        instants = instants if order is None else instants[order]
        if len(instants) < 2:
            raise InputError("one instant gives no gap; at least two are needed")
        unsorted, gaps = instants, np.diff(instants)
        if gaps.min() < 0:
            sorting = np.argsort(instants, kind="stable")
            instants, order = instants[sorting], sorting if order is None else order[sorting]
            gaps = np.diff(instants)
        stamps = Stamps(
            instants, column, order, keys.resolution, keys.scale, bool(unit), self._unconverted()
        )
        self._check_rounding(stamps, gaps)
        return gaps_between(unsorted, keys.resolution) if keys.resolution else gaps, stamps

    def _check_files(self, instants: Array) -> None:
        """Rotated files may come in any order, but not twice."""
        places, is_late = self.columns[0].places, False
        spans: dict[tuple[int, float, float], str] = {}
        for file, rows in places.files().items():
            own = instants[rows]
            if (span := (len(own), own[0], own[-1])) in spans:
                raise InputError(f"{spans[span]} and {file} hold the same rows; name only one")
            spans[span] = file
            if not is_late and (is_late := bool((late := own[1:] < own[:-1]).any())):
                place = places.of(rows.start + int(np.argmax(late)) + 1)[1]
                self.remarks.append(f"the instants are out of order from {place}, and were sorted")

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
