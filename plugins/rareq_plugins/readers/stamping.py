"""Stamps that mark the end of a request. Its arrival is the stamp less the time that it took."""

import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from rareq import Array, InputError, Notice
from rareq_plugins.readers.choice import Choice
from rareq_plugins.readers.guessing import words_of
from rareq_plugins.readers.keys import TraceKeys, listed
from rareq_plugins.readers.rows import RowValues, read_rows
from rareq_plugins.readers.trace import Stamps, Trace, spread

_AT_THE_END = re.compile(r"\b(end|ended|finish|finished|completed|completion)\b")
Keys = dict[str, Any]


def known_elapsed(choice: Choice) -> Keys | None:
    """The keys of the time taken, if the format or a column's name says that stamps are ends."""
    format, table = choice.format, choice.table
    if not format.title and _AT_THE_END.search(words_of(table.names[choice.fields[0][-1]])):
        return _only_duration(choice)
    if format.stamped != "end" or format.duration is None:
        return None
    if format.instant and choice.fields[0][0] != table.index_of(listed(format.instant)[0]):
        return None
    return {"column": format.duration, "unit": format.units.get(format.duration)}


def _only_duration(choice: Choice) -> Keys | None:
    """The keys of a table's one column of durations, if it has one with a unit."""
    readings = choice.guesses.durations(choice.fields[0])
    if len(readings) != 1 or len(readings[0]) != 1:
        return None
    unit = choice.guesses.named_unit(j := readings[0][0][0])
    return {"column": choice.table.label(j), "unit": unit} if unit else None


def candidates(choice: Choice) -> tuple[Keys, ...]:
    """The keys of each column, or pair of columns, that seems to hold durations."""
    readings = choice.guesses.durations(choice.fields[0])
    plain = Choice(choice.table, choice.format, choice.guesses)
    return tuple(attrs.evolve(plain, fields=fields).keys() for fields in readings)


def at_starts(
    keys: TraceKeys, trace: Trace, paired: Sequence[RowValues] = (), unit: str | None = None
) -> Trace:
    """The trace with each stamp moved to its request's start.

    `paired` are the rows' services, and `unit` is that of the column `elapsed`, if it is known.
    """
    assert trace.stamps is not None
    stamps = trace.stamps
    if keys.elapsed is None:
        taken = _elapsed(keys, trace, paired, unit)
    else:
        taken = [_read(keys, stamps, {"column": keys.elapsed, "unit": unit})]
    what = " and ".join(own.account.removeprefix(f"{stamps.origin.title}, ") for own in taken)
    if not paired and stamps.in_seconds and not taken[0].in_seconds:
        remedy = "End its name with its unit, as in took_ms"
        if stamps.origin.title:
            remedy = 'Name the log\'s format, as in format = "nginx" or format = "morgan"'
        raise InputError(
            f"{trace.name}: its stamps mark ends, but what to take off them has no unit ({what}). "
            f'{remedy}, or give it as a paired service with a unit. Or set stamped = "start"'
        )
    lengths = sum(_filled(own) for own in taken)
    starts = spread(stamps.instants - stamps.instants[0], stamps.resolution) - lengths
    sorting = np.argsort(starts, kind="stable")
    order = sorting if stamps.order is None else stamps.order[sorting]
    moved = attrs.evolve(
        stamps,
        instants=starts[sorting],
        order=order,
        ends=stamps.instants,
        taken_off=(stamps.instants - stamps.instants[0] - starts)[sorting],
    )
    gaps = keys.scale * np.diff(moved.instants)
    gaps.flags.writeable = False
    remark = Notice(
        "trace", f"{trace.name}: a stamp marks an end, so the duration was taken off it ({what})."
    )
    return attrs.evolve(trace, values=gaps, notices=(*trace.notices, remark), stamps=moved)


def _read(keys: TraceKeys, stamps: Stamps, own: Keys) -> RowValues:
    """Durations that only move the stamps, so that rough or missing ones will do."""
    return read_rows(keys, stamps, own | {"missing": "drop", "as_is": True})


def _filled(taken: RowValues) -> Array:
    """A row with no duration is taken to have had the usual one."""
    return np.nan_to_num(taken.values, nan=float(np.nanmedian(taken.values)))


def _elapsed(
    keys: TraceKeys, trace: Trace, paired: Sequence[RowValues], unit: str | None
) -> Sequence[RowValues]:
    assert trace.stamps is not None
    stamps, origin = trace.stamps, trace.stamps.origin
    if origin.elapsed is not None:
        return [_read(keys, stamps, origin.elapsed | {"unit": unit or origin.elapsed["unit"]})]
    if not paired and len(origin.durations) == 1:
        return [_read(keys, stamps, origin.durations[0])]
    if not paired:
        raise InputError(
            f"{trace.name}: its stamps mark ends, but it has no one column of durations to take "
            "off them; set elapsed to the column with each request's whole time"
        )
    used = {label for own in paired for label in own.labels}
    service = sum(_filled(own) for own in paired)
    for other in origin.durations:
        if "column" in other and not used & set(listed(other["column"])):
            longer = _filled(_read(keys, stamps, other)) - service
            if longer.min() > -1e-6 * np.mean(service) and longer.max() > 1e-6 * np.mean(service):
                raise InputError(
                    f"{trace.name}: its stamps mark ends, and a request's whole time may be its "
                    f"service or the longer {other['column']!r}; set elapsed to one column"
                )
    return paired
