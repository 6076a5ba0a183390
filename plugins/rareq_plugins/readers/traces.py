"""Reads times from files as people save them. No row is dropped in silence.

A file is opened as a table, a choice is made of its columns, their cells are gathered, and those
are parsed and checked.
"""

from pathlib import Path
from typing import Any

import numpy as np

from rareq import Array, InputError, Notice
from rareq_plugins.readers import stamping
from rareq_plugins.readers.blaming import blaming, name_of
from rareq_plugins.readers.choice import Choice
from rareq_plugins.readers.choosing import choose
from rareq_plugins.readers.gathering import Gathering
from rareq_plugins.readers.guessing import Guesses
from rareq_plugins.readers.keys import TraceKeys, listed
from rareq_plugins.readers.opening import open_table
from rareq_plugins.readers.reading import Reading
from rareq_plugins.readers.stamping import at_starts
from rareq_plugins.readers.trace import MAX_TIME, Origin, Trace


def recognised(keys: TraceKeys) -> dict[str, Any]:
    """The keys that rareq would fill in by itself, from the first rows of the first file.

    A further entry, `is_bare`, tells whether the cells are bare numbers.
    """
    keys.check()
    with blaming(file := listed(keys.file)[0]):
        if isinstance(file, Path) and file.exists() and not (file.is_file() or file.is_dir()):
            raise InputError("this is a pipe or a device; save its content as a file")
        choice = choose(open_table(file, keys), keys, converts=True)
    return choice.keys() | {"is_bare": choice.is_bare}


def count_of_instants(keys: TraceKeys) -> int:
    """How many columns of the first file could hold the times of arrival."""
    keys.check()
    return len(Guesses(open_table(listed(keys.file)[0], keys).table, [], {}).instants())


def has_column(keys: TraceKeys, name: str) -> bool:
    """Whether the first file has a column of this name or number."""
    keys.check()
    with blaming(file := listed(keys.file)[0]):
        return name.isdecimal() or open_table(file, keys).table.has(name)


def read_trace(keys: TraceKeys) -> Trace:
    """The durations, or the gaps between the instants, times `scale`."""
    trace = read_as_stamped(keys)
    return at_starts(keys, trace) if marks_ends(keys, trace) else trace


def read_marked(keys: TraceKeys, marks: Any) -> tuple[Trace, Array]:
    """The durations, and for each whether its row passes `marks`, which is like `where`."""
    trace, reading = _read(keys)
    marking = keys.but(where=marks, as_is=True)
    marking.check()
    marking.where = (keys.where or {}) | (marking.where or {})
    return trace, np.isin(reading.row_keys, _read(marking)[1].row_keys)


def read_as_stamped(keys: TraceKeys) -> Trace:
    """Read a trace with each stamp as it stands, even if it marks a request's end."""
    return _read(keys)[0]


def _read(keys: TraceKeys) -> tuple[Trace, Reading]:
    keys.check()
    files, gathering = listed(keys.file), Gathering(keys)
    choices = gathering.choices
    for file in files:
        with blaming(file):
            choice = choose(open_table(file, keys), keys)
            if choices and choice.form() != choices[0].form():
                raise InputError(f"it has {choice.account()}, unlike {files[0].name}")
            gathering.add(choice, file.name if len(files) > 1 else "")
    name = name_of(files)
    with blaming(*files):
        reading = Reading(keys, gathering)
        if keys.instants:
            values, stamps = reading.gaps(_origin(choices[0], keys))
        else:
            values, stamps = reading.durations(), None
        values = values * keys.scale if keys.scale != 1 else np.require(values, requirements="O")
        if not values.max() < MAX_TIME:
            raise InputError("a value times scale is too large to compute with")
    remarks = [*reading.remarks, *gathering.missing.remarks("skipped")]
    notices = [Notice("trace", f"{name}: {remark}.") for remark in remarks]
    notices += [Notice("odd-trace", f"{name}: {doubt}.", True) for doubt in reading.doubts]
    if choices[0].is_guessed:
        notices.insert(0, Notice("recognised", f"{name} was read as: {choices[0].account()}."))
    values.flags.writeable = False
    first = choices[0]
    trace = Trace(
        name, first.account(), values, (*notices,), stamps, first.seeming, first.in_seconds
    )
    return trace, reading


def _origin(choice: Choice, keys: TraceKeys) -> Origin:
    labels = tuple(choice.table.label(j) for j in choice.fields[0])
    durations = stamping.candidates(choice) if keys.stamped == "end" else ()
    where, elapsed = choice.keys().get("where", {}), stamping.known_elapsed(choice)
    return Origin(choice.format.title, labels, where, choice.seeming, elapsed, durations)


def marks_ends(keys: TraceKeys, trace: Trace) -> bool:
    """Whether the stamps mark the requests' ends, as the keys say or else the format."""
    if trace.stamps is None or keys.stamped == "start":
        return False
    return keys.stamped == "end" or trace.stamps.origin.elapsed is not None
