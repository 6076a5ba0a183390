"""Reads a report that has a row for each interval, with a count and perhaps an average duration."""

import re
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
import pyarrow as pa

from rareq import Array, InputError
from rareq_plugins.readers import interval_columns as columns
from rareq_plugins.readers import wall_clock
from rareq_plugins.readers.blaming import blaming, name_of
from rareq_plugins.readers.cells import times
from rareq_plugins.readers.cells.days import DAY
from rareq_plugins.readers.cells.durations import in_seconds, parse_amounts
from rareq_plugins.readers.choice import Choice, in_words
from rareq_plugins.readers.column import MISSING_WORDS, Column, Places, as_text
from rareq_plugins.readers.guessing import words_of
from rareq_plugins.readers.keys import ASK_UNIT, Name, TraceKeys, listed
from rareq_plugins.readers.opening import open_table
from rareq_plugins.readers.picking import Picking
from rareq_plugins.readers.reports import AVERAGE, SUM

_ONLY_SOME = re.compile(r"answered|handled|abandon|fail|error")
_TOTAL = re.compile(
    r"(?i)(grand |sub ?|day |daily )?totals?\b|sum(mary)?\b|average\b|all( queues)?$"
)
_BLANK = {"", "-", "–", *MISSING_WORDS}
_MOST_COLUMNS = 100
"""So many are searched for a mark that a row is a total."""


@attrs.frozen(eq=False)
class Report:
    """For each row: the start of its interval on the `clock`, and its count.

    Attributes:
        step: The length of an interval.
        regularity: The share of the intervals that follow the last at that step.
        keys: The `row_keys` of the rows.
        account: What was read, in words.
    """

    name: str
    clock: wall_clock.WallClock
    in_seconds: bool
    step: float
    regularity: float
    counts: Array
    keys: Array
    account: str
    remarks: tuple[str, ...]

    def __deepcopy__(self, _: object) -> "Report":
        return self


class _Cells(NamedTuple):
    """The intervals and one more column, and the lines of the rows that lack either."""

    choice: Choice
    label: Name
    stamps: Column
    values: Column
    lacking: list[int]


def read_report(keys: TraceKeys, count: Name | None) -> Report:
    """`count` is the column of the counts, unless that is to be recognised."""
    keys.check()
    with blaming(*(files := listed(keys.file))):
        choice, label, stamps, cells, lacking = _cells(
            keys, lambda own: columns.counter(own, count)
        )
        clock, counts = wall_clock.of_column(stamps, keys, choice.unit), _amounts(cells, keys)
        kept = times.within(*times.times_of(stamps, keys, choice.unit), keys)
        if len(starts := np.unique(clock.times[kept])) < 2:
            raise InputError("a report needs at least two intervals, and a column that tells them")
        steps, often = np.unique(np.diff(starts), return_counts=True)
        step, remarks = float(steps[often.argmax()]), []
        if len(starts) < kept.sum():
            _check_repeats(choice, clock, step)
            remarks.append("the rows of one interval were added up; pick some of them with where")
        counts = counts[kept] * columns.counts_per_value(str(label), step)
    is_named_end = columns.marks_ends(choice.table.names[choice.fields[0][-1]])
    if marks_ends := keys.stamped == "end" or (keys.stamped is None and is_named_end):
        remarks.append("a stamp is taken to mark the end of its interval")
    if _ONLY_SOME.search(words_of(str(label))):
        remarks.append(f"{label!r} may leave out those who gave up, and the rates with it")
    if lacking:
        first = f"{choice.table.place} {lacking[0]}"
        remarks.append(f"{len(lacking):,} rows with no time or no count are left out, from {first}")
    return Report(
        name_of(files),
        attrs.evolve(clock, times=clock.times[kept] - step * marks_ends),
        choice.in_seconds,
        step,
        float(often.max() / often.sum()),
        counts,
        stamps.places.keys()[kept],
        f"{in_words(choice.table, choice.fields)}, counted by {label!r}",
        tuple(remarks),
    )


def _amounts(cells: Column, keys: TraceKeys) -> Array:
    counts, _ = parse_amounts(cells, keys.decimal, None)
    if not (counts >= 0).all():
        raise cells.fault(int(np.argmin(counts >= 0)), "is negative, but a count cannot be")
    return counts


def _check_repeats(choice: Choice, clock: wall_clock.WallClock, step: float) -> None:
    """Rows of one interval may be those of several queues. They must not be other days or hours."""
    if clock.is_dated and step >= DAY:
        raise InputError(
            "it has several rows for each day, and their time of day was not recognised; set "
            'column to the date and the time, as in ["Date", "Interval"], or pick rows with where'
        )
    if choice.in_seconds and not clock.is_dated:
        raise InputError(
            "its intervals repeat, and have no dates, so they may be those of several days or of "
            "several queues; add a column of dates, or pick rows with where"
        )


def read_means(
    keys: TraceKeys, report: Report, column: Name | None, unit: str | None
) -> tuple[Array, Name]:
    """For each row of the report, its mean duration in seconds or NaN; and that column's name."""
    with blaming(*listed(keys.file)):
        choice, label, _, cells, _ = _cells(keys, lambda own: columns.averager(own, column))
        unit = unit or choice.guesses.named_unit(choice.table.index_of(label))
        if unit is None and _is_in_minutes_and_seconds(report, cells):
            unit = "s"
        values, has_units = parse_amounts(cells, keys.decimal, None if unit == "none" else unit)
        if not (has_units or unit) and report.in_seconds:
            raise InputError(f"the stamps have a unit, but {label!r} has none. {ASK_UNIT}")
        if not has_units and unit != "none":
            values = in_seconds(values, unit)
        if not (values >= 0).all():
            raise cells.fault(int(np.argmin(values >= 0)), "is negative, but a time cannot be")
        means, words = _by_row(report, cells, values), words_of(str(label))
        if not SUM.search(words) or AVERAGE.search(words):
            return means, label
        served = report.counts
        if (j := columns.served_counter(choice)) is not None:
            cells = _cells(keys, lambda _: j).values
            served = _by_row(report, cells, _amounts(cells, keys))
    return means / np.where(served > 0, served, np.nan), label


def _is_in_minutes_and_seconds(report: Report, cells: Column) -> bool:
    """Whether they are as 03:25. No report on intervals of an hour has such means in hours."""
    is_clock = (re.fullmatch(r"\d+:\d\d", cell.strip()) for cell in cells.cells.to_pylist())
    return report.in_seconds and report.step <= 3600 and all(is_clock)


def _by_row(report: Report, cells: Column, values: Array) -> Array:
    found, present = np.full(len(report.keys), np.nan), cells.places.keys()
    found[np.isin(report.keys, present)] = values[np.isin(present, report.keys)]
    return found


def _cells(keys: TraceKeys, wanted: Callable[[Choice], int]) -> _Cells:
    """Rows of totals are passed over, unless `where` has picked them."""
    places, stamps, values, lacking = Places(), [], [], []
    for number, file in enumerate(files := listed(keys.file), 1):
        choice = columns.starts_of(open_table(file, keys), keys)
        table, (field,), own = choice.table, choice.fields, wanted(choice)
        marks = [j for j in range(min(len(table.names), _MOST_COLUMNS)) if j not in choice.where]
        for rows in Picking().rows(choice, [0, *marks, *field, own]):
            texts = {
                j: as_text(cells).fill_null("").to_pylist() for j, cells in rows.columns.items()
            }
            lines = []
            for at, line in enumerate(rows.lines):
                when = [texts[j][at] for j in field]
                if not any(when) or any(_TOTAL.match(texts[j][at]) for j in marks):
                    continue
                if texts[own][at] in _BLANK or when[-1] in _BLANK:
                    lacking.append(line)
                    continue
                lines.append(line)
                stamps.append(_start(when, words_of(table.names[field[-1]]), choice.is_bare))
                values.append(texts[own][at])
            if lines:
                name = file.name if len(files) > 1 else ""
                places.add(np.array(lines), name, table.place, number)
    if not values:
        raise InputError("none of its rows has both a time and a value")
    both = [
        Column(pa.chunked_array([cells]), places, table.delimiter) for cells in (stamps, values)
    ]
    return _Cells(choice, table.label(own), both[0], both[1], lacking)


def _start(cells: list[str], words: str, is_bare: bool) -> str:
    """A date, without a spreadsheet's midnight, and then a time or the start of a range."""
    *dates, last = cells
    dates = [re.sub(r"[ T]0?0:00(:00(\.0+)?)?$", "", cell) for cell in dates]
    has_seconds = re.fullmatch(r"\d\d?:\d\d:\d\d", last)
    clock = None if is_bare or has_seconds else columns.clock_in(last, words)
    return " ".join([*dates, f"{clock}:00" if clock else last])
