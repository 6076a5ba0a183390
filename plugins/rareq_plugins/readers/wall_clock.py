"""Instants as the clock on the wall showed them, which is what a day's rhythm follows."""

import datetime

import attrs
import numpy as np

from rareq import Array, InputError
from rareq_plugins.readers.cells import dates, times, zones
from rareq_plugins.readers.cells.durations import in_seconds
from rareq_plugins.readers.cells.instants import Moments
from rareq_plugins.readers.column import Column
from rareq_plugins.readers.keys import TraceKeys
from rareq_plugins.readers.trace import Stamps

_EPOCH_SECONDS = (6e8, 4e9)
"""Seconds in this range are taken to count from 1970: they lie from 1989 to 2096."""
_QUARTER = 900
"""Every zone changes its clocks at a multiple of so many seconds."""


@attrs.frozen(eq=False)
class WallClock:
    """Local `times`: seconds since 1970 if it `is_dated`, and else the numbers as they stand."""

    times: Array
    is_dated: bool
    is_utc: bool = False


def of_column(column: Column, keys: TraceKeys, unit: str | None) -> WallClock:
    """For each cell."""
    found, unit = times.times_of(column, keys, unit)
    name = keys.timezone or (found.zone if isinstance(found, Moments) else "")
    zone = None if name in ("", "none") else zones.zone_named(name)
    if not isinstance(found, Moments):
        seconds = in_seconds(found, unit)
        if not (unit and _EPOCH_SECONDS[0] < seconds.min() < _EPOCH_SECONDS[1]):
            return WallClock(seconds, False)
        return WallClock(_in_zone(seconds, zone) if zone else seconds, True, zone is None)
    if found.doubt:
        raise InputError(f"a profile needs the dates to be sure; set {found.doubt}")
    if zone is not None:
        return WallClock(_in_zone(found.since(0), zone), True)
    _check_one_offset(column, found)
    return WallClock(found.since(-(found.offset or 0)), found.is_dated, found.offset == 0)


def _in_zone(seconds: Array, zone: datetime.tzinfo) -> Array:
    quarters, places = np.unique(seconds // _QUARTER, return_inverse=True)
    clocks = (datetime.datetime.fromtimestamp(_QUARTER * own, zone) for own in quarters.tolist())
    offsets = np.array([clock.utcoffset() for clock in clocks], "timedelta64[s]").astype(np.int64)
    return seconds + offsets[places]


def _check_one_offset(column: Column, found: Moments) -> None:
    if found.offset is None or not column.is_text:
        return
    for row in np.linspace(0, len(column.cells) - 1, 50).astype(int).tolist():
        parts = dates.split(column.text(row))
        if parts is not None and parts.offset != found.offset:
            raise column.fault(
                row, 'has another offset than the first row; set timezone = "Area/City"'
            )


def of_stamps(stamps: Stamps, keys: TraceKeys) -> WallClock:
    """For each of a log's instants, in their order."""
    unit = (keys.unit or stamps.origin.seeming) if stamps.in_seconds else None
    clock = of_column(stamps.column, keys, unit)
    own = clock.times if stamps.order is None else clock.times[stamps.order]
    return attrs.evolve(clock, times=own if stamps.taken_off is None else own - stamps.taken_off)
