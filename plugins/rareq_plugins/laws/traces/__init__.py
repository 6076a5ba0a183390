"""Reads times from files as people save them. No row is dropped in silence.

A file is opened as a table, a choice is made of its columns, their cells are gathered, and those
are parsed and checked.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rareq import InputError, Notice
from rareq_plugins.laws.keys import TraceKeys, listed
from rareq_plugins.laws.trace import Trace
from rareq_plugins.laws.traces.choosing import choose
from rareq_plugins.laws.traces.gathering import Gathering
from rareq_plugins.laws.traces.opening import open_table
from rareq_plugins.laws.traces.reading import Reading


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
        reading = Reading(keys, choices[0], gathering.columns(choices[0]))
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
    notices += [Notice(code, f"{name}: {doubt}.", True) for code, doubt in reading.doubts]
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
