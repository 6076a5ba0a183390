"""Reads a report that has a row for each interval, with a count and perhaps an average duration."""

import re
from collections.abc import Callable

import attrs
import numpy as np
import pyarrow as pa

from rareq import Array, InputError
from rareq_plugins.readers import guessing, wall_clock
from rareq_plugins.readers.blaming import blaming, name_of
from rareq_plugins.readers.cells import times
from rareq_plugins.readers.cells.durations import in_seconds, parse_amounts
from rareq_plugins.readers.choice import Choice, in_words
from rareq_plugins.readers.choosing import choose, with_rows
from rareq_plugins.readers.column import MISSING_WORDS, Column, Places, as_text
from rareq_plugins.readers.guessing import words_of
from rareq_plugins.readers.keys import ASK_UNIT, Name, TraceKeys, listed
from rareq_plugins.readers.opening import open_table
from rareq_plugins.readers.picking import Picking
from rareq_plugins.readers.reports import AVERAGE, RATE, SUM

_ALL_WHO_CAME = re.compile(r"offered|received|presented|incoming|arrivals")
_ONLY_SOME = re.compile(r"answered|handled|abandon|fail|error")
_HANDLING = re.compile(r"\b(aht|handl\w*)\b")
_WAITING = re.compile(r"\b(asa|speed|answer|wait\w*|queue|delay|abandon\w*|hold|ring)\b")
_TOTAL = re.compile(r"(?i)(grand |sub ?)?totals?\b|sum(mary)?\b|average\b")
_END_OF_RANGE = re.compile(r" ?(-|–|to) ?\d\d?:\d\d(:\d\d)?$")
_BLANK = {"", "-", "–", *MISSING_WORDS}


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


def read_report(keys: TraceKeys, count: Name | None) -> Report:
    """`count` is the column of the counts, unless that is to be recognised."""
    keys.check()
    files = listed(keys.file)
    with blaming(*files):
        choice, (stamps, cells), blanks = _cells(keys, lambda own: [_counter(own, count)])
        clock = wall_clock.of_column(stamps, keys, choice.unit)
        counts, _ = parse_amounts(cells, keys.decimal, None)
        if not (counts >= 0).all():
            raise cells.fault(int(np.argmin(counts >= 0)), "is negative, but a count cannot be")
        kept = times.within(*times.times_of(stamps, keys, choice.unit), keys)
        if len(starts := np.unique(clock.times[kept])) < 2:
            raise InputError("a report needs at least two intervals between since and until")
    steps, often = np.unique(np.diff(starts), return_counts=True)
    step, label = float(steps[often.argmax()]), choice.table.label(_counter(choice, count))
    words, remarks = words_of(str(label)), []
    if _ONLY_SOME.search(words):
        remarks.append(f"{label!r} may leave out those who gave up, and the rates with it")
    if blanks:
        first = f"{choice.table.place} {blanks[0]}"
        remarks.append(f"{len(blanks):,} rows have no count, from {first}, and are taken for none")
    if len(starts) < kept.sum():
        remarks.append("the rows of one interval were added up; pick some of them with where")
    return Report(
        name_of(files),
        attrs.evolve(clock, times=clock.times[kept]),
        choice.in_seconds,
        step,
        float(often.max() / often.sum()),
        counts[kept] * (step if RATE.search(words) else 1),
        stamps.places.keys()[kept],
        f"{in_words(choice.table, choice.fields)}, counted by {label!r}",
        tuple(remarks),
    )


def read_means(
    keys: TraceKeys, report: Report, column: Name | None, unit: str | None
) -> tuple[Array, Name]:
    """For each row of the report, its mean duration in seconds or NaN; and that column's name."""
    with blaming(*listed(keys.file)):
        choice, (_, cells), _ = _cells(keys, lambda own: [_averager(own, column)])
        j = _averager(choice, column)
        label, unit = choice.table.label(j), unit or choice.guesses.named_unit(j)
        values, has_units = parse_amounts(cells, keys.decimal, None if unit == "none" else unit)
        if not (has_units or unit) and report.in_seconds:
            raise InputError(f"the stamps have a unit, but {label!r} has none. {ASK_UNIT}")
        if not has_units and unit != "none":
            values = in_seconds(values, unit)
        if not (values >= 0).all():
            raise cells.fault(int(np.argmin(values >= 0)), "is negative, but a time cannot be")
    means, present = np.full(len(report.keys), np.nan), cells.places.keys()
    means[np.isin(report.keys, present)] = values[np.isin(present, report.keys)]
    words = words_of(str(label))
    if SUM.search(words) and not AVERAGE.search(words):
        means = means / np.where(report.counts > 0, report.counts, np.nan)
    return means, label


def _counter(choice: Choice, count: Name | None) -> int:
    if (name := count or choice.format.count) is not None:
        return choice.table.index_of(name)
    words = [words_of(own) for own in choice.table.names]
    found = [j for j in choice.guesses.counters() if not AVERAGE.search(words[j])]
    found = [j for j in found if _ALL_WHO_CAME.search(words[j])] or found
    return _the_one(choice, found, "count the arrivals", "count")


def _averager(choice: Choice, column: Name | None) -> int:
    if column is not None:
        return choice.table.index_of(column)
    words = [words_of(own) for own in choice.table.names]
    found = [j for j, own in enumerate(words) if AVERAGE.search(own) and not _WAITING.search(own)]
    found = [j for j in found if _HANDLING.search(words[j])] or found
    return _the_one(choice, found, "hold the mean service", "the service's column")


def _the_one(choice: Choice, found: list[int], role: str, key: str) -> int:
    if len(found) == 1:
        return found[0]
    names = ", ".join(repr(choice.table.label(j)) for j in found or range(len(choice.table.names)))
    raise InputError(
        f"it is not clear which column is to {role}; set {key} to one of {names[:999]}"
    )


def _choice(file: object, keys: TraceKeys) -> Choice:
    """With the field of the intervals' starts. That may be a range, such as 08:00-08:15."""
    opened = open_table(file, keys)  # type: ignore[arg-type]
    choice = with_rows(*opened, keys)
    if not (ranges := choice.guesses.of_kind(guessing.INTERVAL)):
        return choose(opened, keys.but(as_is=True, instants=True), converts=True)
    named = [choice.table.index_of(name) for name in listed(keys.column)]
    days = [j for j in named if j not in ranges] or choice.guesses.of_kind(guessing.DATE)
    choice.fields = [(*days[:1], ranges[0])]
    return choice


def _cells(
    keys: TraceKeys, wanted: Callable[[Choice], list[int]]
) -> tuple[Choice, list[Column], list[int]]:
    """The starts and one more column, in the rows that have both and are no totals.

    The lines of those that lack only the second are returned too.
    """
    places, stamps, values, blanks = Places(), [], [], []
    files = listed(keys.file)
    for number, file in enumerate(files, 1):
        choice = _choice(file, keys)
        columns = [*choice.fields[0], *wanted(choice)]
        for rows in Picking().rows(choice, [0, *columns]):
            texts = (as_text(rows.columns[j]).fill_null("").to_pylist() for j in (0, *columns))
            lines = []
            for line, first, *when, value in zip(rows.lines, *texts, strict=True):
                is_total = any(_TOTAL.match(cell) for cell in (first, *when))
                if is_total or not any(when):
                    continue
                if value in _BLANK:
                    blanks.append(line)
                else:
                    lines.append(line)
                    stamps.append(_start(when))
                    values.append(value)
            if lines:
                name = file.name if len(files) > 1 else ""
                places.add(np.array(lines), name, choice.table.place, number)
    if not values:
        raise InputError("none of its rows has both a time and a value")
    delimiter = choice.table.delimiter
    both = [Column(pa.chunked_array([own]), places, delimiter) for own in (stamps, values)]
    return choice, both, blanks


def _start(cells: list[str]) -> str:
    """A date, without a spreadsheet's midnight, and then a time or the start of a range."""
    if len(cells) > 1:
        cells[0] = re.sub(r"[ T]0?0:00(:00(\.0+)?)?$", "", cells[0])
    if re.match(r"\d\d?:\d\d(:00)? ?(-|–|to)", cells[-1]):
        cells[-1] = _END_OF_RANGE.sub("", cells[-1])
    return " ".join(cells)
