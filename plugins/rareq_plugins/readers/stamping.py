"""Stamps that mark the end of a request. Its arrival is the stamp less the time that it took."""

import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from rareq import Array, InputError, Notice
from rareq_plugins.readers.choosing import Choice
from rareq_plugins.readers.guessing import Guesses
from rareq_plugins.readers.keys import TraceKeys, listed
from rareq_plugins.readers.rows import RowValues, read_rows
from rareq_plugins.readers.trace import Trace, spread

_NGINX_TIME = re.compile(r"\d+\.\d{3}")
_NGINX_NAMES = ("request_time", "rt")
Keys = dict[str, Any]


def known_elapsed(choice: Choice) -> Keys | None:
    """The keys of the time taken, in a format that writes a request's row when it has ended.

    JMeter's stamp and Apache's %t mark the start.
    """
    table = choice.table
    if choice.kind == "k6 results":
        metrics = [name for values in choice.where.values() for name in values]
        is_timed = any(str(name).endswith("_duration") for name in metrics)
        column = "data.value" if table.has("data.value") else "metric_value"
        return {"column": column, "unit": "ms"} if is_timed else None
    if table.has("date", "time", "time-taken"):
        return {"column": "time-taken"}
    if choice.kind == "an access log":
        timed = [
            name
            for name, cells in zip(table.names, table.sample, strict=True)
            if any(cells) and all(map(_NGINX_TIME.fullmatch, filter(None, cells)))
            if name in _NGINX_NAMES or (name.startswith("extra") and max(map(len, cells)) < 11)
        ]
        timed.sort(key=lambda name: name not in _NGINX_NAMES)
        return {"column": timed[0], "unit": "s"} if timed else None
    return None


def candidates(choice: Choice) -> tuple[Keys, ...]:
    """The keys of each column, or pair of columns, that seems to hold durations."""
    readings = Guesses(choice.table, []).durations(choice.fields[0])
    return tuple(Choice(choice.table, "", fields).keys() for fields in readings)


def at_starts(
    keys: TraceKeys, trace: Trace, paired: Sequence[RowValues] = (), unit: str | None = None
) -> Trace:
    """The trace with each stamp moved to its request's start.

    `paired` are the rows' services, and `unit` is that of the column `elapsed`, if it is known.
    """
    assert trace.stamps is not None
    stamps = trace.stamps
    if keys.elapsed is None:
        taken = _elapsed(keys, trace, paired)
    else:
        taken = [read_rows(keys, stamps, {"column": keys.elapsed, "unit": unit})]
    if not paired and stamps.in_seconds and not taken[0].in_seconds:
        raise InputError(
            f"{trace.name}: {taken[0].account} is to be taken off the stamps; end its name with "
            "its unit, as in took_ms, or give it as a paired service with a unit"
        )
    lengths = sum(_filled(own) for own in taken)
    starts = spread(stamps.instants - stamps.instants[0], keys.resolution) - lengths
    sorting = np.argsort(starts, kind="stable")
    order = sorting if stamps.order is None else stamps.order[sorting]
    moved = attrs.evolve(stamps, instants=starts[sorting], order=order, ends=stamps.instants)
    gaps = keys.scale * np.diff(moved.instants)
    gaps.flags.writeable = False
    what = " and ".join(own.account for own in taken)
    remark = Notice("trace", f"{trace.name}: a stamp marks an end, so {what} was taken off it.")
    return attrs.evolve(trace, values=gaps, notices=(*trace.notices, remark), stamps=moved)


def _filled(taken: RowValues) -> Array:
    """A row with no duration is taken to have had the usual one."""
    return np.nan_to_num(taken.values, nan=float(np.nanmedian(taken.values)))


def _elapsed(keys: TraceKeys, trace: Trace, paired: Sequence[RowValues]) -> Sequence[RowValues]:
    assert trace.stamps is not None
    stamps, origin = trace.stamps, trace.stamps.origin
    if origin.elapsed is not None:
        return [read_rows(keys, stamps, origin.elapsed)]
    if not paired and len(origin.durations) == 1:
        return [read_rows(keys, stamps, origin.durations[0])]
    if not paired:
        raise InputError(
            f"{trace.name}: its stamps mark ends, but it has no one column of durations to take "
            "off them; set elapsed to the column with each request's whole time"
        )
    used = {label for own in paired for label in own.labels}
    service = sum(_filled(own) for own in paired)
    for other in origin.durations:
        if "column" in other and not used & set(listed(other["column"])):
            longer = _filled(read_rows(keys, stamps, other)) - service
            if longer.min() > -1e-6 * np.mean(service) and longer.max() > 1e-6 * np.mean(service):
                raise InputError(
                    f"{trace.name}: its stamps mark ends, and a request's whole time may be its "
                    f"service or the longer {other['column']!r}; set elapsed to one column"
                )
    return paired
