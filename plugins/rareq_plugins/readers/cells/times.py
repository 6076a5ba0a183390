"""From columns to seconds: instants, durations, and which rows lie between `since` and `until`."""

import zoneinfo

import attrs
import numpy as np
import pyarrow as pa

from rareq import Array, InputError
from rareq_plugins.readers.cells import dates, numbers, zones
from rareq_plugins.readers.cells.days import DAY
from rareq_plugins.readers.cells.durations import in_seconds, parse_amounts
from rareq_plugins.readers.cells.instants import Moments, parse_instants
from rareq_plugins.readers.column import Column, Places, as_text
from rareq_plugins.readers.keys import TraceKeys

Times = Moments | Array
"""Date-times, or bare numbers."""


def times_of(column: Column, keys: TraceKeys, unit: str | None) -> tuple[Times, str | None]:
    """A column of instants, and the unit of any numbers. With a zone, date-times are in UTC."""
    times, unit = _as_written(column, keys, unit)
    if not isinstance(times, Moments):
        return times, unit
    if (both := _in_utc(times, column, keys)) is not None:
        return attrs.evolve(times, seconds=zones.in_order(*both, column)), unit
    if times.is_local is True and keys.timezone is None:
        zones.check_unchanged(times.seconds, column)
    return times, unit


def _zone(times: Moments, keys: TraceKeys) -> zoneinfo.ZoneInfo | None:
    name = keys.timezone or times.zone
    return zones.zone_named(name) if name not in ("", "none") else None


def _in_utc(times: Moments, column: Column, keys: TraceKeys) -> tuple[Array, Array] | None:
    """The first and the last moment that each local time may be; None if it has no zone."""
    if (zone := _zone(times, keys)) is None or times.is_local is False:
        return None
    if not times.is_dated:
        raise InputError("timezone needs dates, and the instants have none")
    if times.doubt:
        raise InputError(f"timezone needs the dates to be sure; set {times.doubt}")
    both = zones.in_utc(times.seconds, zone)
    first, last = (np.where(times.is_local, own, times.seconds) for own in both)
    if (is_skipped := last < first).any():
        problem = f"never came in {zone.key}, whose clocks skipped it; is timezone right?"
        raise column.fault(int(np.argmax(is_skipped)), problem)
    return first, last


def _as_written(column: Column, keys: TraceKeys, unit: str | None) -> tuple[Times, str | None]:
    first = column.text(0)
    is_dated = pa.types.is_timestamp(column.cells.type)
    if dates.COMPACT.fullmatch(first) and unit is None and dates.is_instant(first):
        column, is_dated = attrs.evolve(column, cells=as_text(column.cells)), True
    if is_dated or (not numbers.is_number(first) and dates.is_instant(first)):
        if unit not in (None, "s"):
            raise InputError(f"unit is '{unit}', but it is for numbers, and {first!r} is none")
        return parse_instants(column, keys), "s"
    if (
        ":" in first
        and first.count(":") != 1
        and not first.replace(":", "").replace(".", "").isdigit()
    ):
        raise column.fault(0, "is not a date-time")
    values, has_units = parse_amounts(column, keys.decimal, unit)
    return values, "s" if has_units else unit


def instants_of(column: Column, times: Times, unit: str | None) -> Array:
    """Seconds from about the earliest. Numbers with no unit stay as they stand."""
    if not isinstance(times, Moments):
        return in_seconds(times - times.min() if unit not in (None, "s") else times, unit)
    if not times.is_dated and len(wraps := np.flatnonzero(abs(np.diff(times.seconds)) > DAY / 2)):
        raise column.fault(int(wraps[0]) + 1, "may be on another day; add the dates")
    return times.since(times.seconds.min())


def lengths_of(starts: Column, ends: Column, keys: TraceKeys, unit: str | None) -> Array:
    """The durations from start to end. The two are read as one column, and so are read alike."""
    count, places = len(starts.cells), Places()
    for batch in starts.places.batches * 2:
        places.add(*batch)
    pair = [
        own.cells if starts.cells.type == ends.cells.type else as_text(own.cells)
        for own in (starts, ends)
    ]
    both = Column(pa.chunked_array(pair[0].chunks + pair[1].chunks), places, starts.delimiter)
    times, unit = _as_written(both, keys, unit)
    if isinstance(times, Moments):
        if (moments := _in_utc(times, both, keys)) is not None:
            first, last = moments
            begun = zones.in_order(first[:count], last[:count], starts)
            ended = np.where(first[count:] >= begun, first[count:], last[count:])
            times = attrs.evolve(times, seconds=np.append(begun, ended))
        whole, parts = (own[count:] - own[:count] for own in (times.seconds, times.fractions))
        lengths = whole + parts
        if not times.is_dated:  # one that is of a usual length may run over midnight
            lengths += DAY * ((lengths < 0) & (lengths + DAY <= min(2 * lengths.max(), DAY / 2)))
        return lengths
    return in_seconds(times[count:] - times[:count], unit)


def within(times: Times, unit: str | None, keys: TraceKeys) -> Array:
    """Whether each instant lies from `since` up to, but not at, `until`."""
    kept = np.ones(len(times.seconds if isinstance(times, Moments) else times), bool)
    for key, bound in (("since", keys.since), ("until", keys.until)):
        if bound is not None:
            try:
                kept &= _is_before(times, unit, bound, keys) == (key == "until")
            except InputError as error:
                raise InputError(f"{key} is {bound!r}, but {error}") from None
    return kept


def _is_before(times: Times, unit: str | None, bound: object, keys: TraceKeys) -> Array:
    """A bound with no offset is in the zone, or else has the offset of the first row."""
    if not isinstance(bound, str) or numbers.is_number(bound):
        if isinstance(times, Moments):
            raise InputError("the instants are date-times; write one, as in 2024-05-01 09:00")
        return times < float(str(bound).replace(",", "."))
    if not dates.is_instant(bound):
        raise InputError("that is no date-time")
    places = Places()
    places.add([1], "", "line")
    moment = parse_instants(Column(pa.chunked_array([[bound]]), places), keys)
    if doubt := moment.doubt or (isinstance(times, Moments) and times.doubt):
        raise InputError(f"a date can be read in two ways; set {doubt}")
    zone = _zone(times if isinstance(times, Moments) else moment, keys)
    if zone is not None and moment.is_local and moment.is_dated:
        moment = attrs.evolve(moment, seconds=zones.in_utc(moment.seconds, zone)[0], offset=0)
    if not isinstance(times, Moments):
        if not (unit and moment.is_dated):
            raise InputError("the instants are plain numbers; give a number")
        return in_seconds(times, unit) < moment.since(0)[0]
    if moment.is_dated != times.is_dated:
        raise InputError(f"the instants have {'dates' if times.is_dated else 'no dates'}")
    if moment.offset is not None and times.offset is None and zone is None:
        raise InputError("the instants have no offset from UTC; leave it out, or set timezone")
    origin = moment.seconds[0] - (times.offset or 0) * (moment.offset is None)
    return times.since(origin) < moment.fractions[0]
