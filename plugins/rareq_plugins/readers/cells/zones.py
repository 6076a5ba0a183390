"""Local times to UTC. In autumn an hour comes twice, and the order of the rows tells which."""

import datetime
import zoneinfo

import numpy as np

from rareq import Array, InputError, suggestion
from rareq_plugins.readers.column import Column

_HOUR = 3600
_QUARTER = 900
"""Every zone changes its clocks at a multiple of so many seconds."""
_OUT_OF_ORDER = 300
"""A row may stand so many seconds before the one above it, as a slow request's does."""
_NEIGHBOURS = 5
"""A clock has been put back if so many rows after a step stay behind those before it."""
_SURELY_TWICE = 20
"""So many rows in a repeated hour would show a step back, if they stood as they were written."""
_EPOCH = datetime.datetime(1970, 1, 1)


def zone_named(name: str) -> zoneinfo.ZoneInfo:
    """The zone of the IANA's database, in any letter case."""
    known = {own.lower(): own for own in zoneinfo.available_timezones()}
    if name.lower() not in known:
        nearest = suggestion(name, known)
        hint = nearest if nearest.startswith("did") else 'give one such as "America/New_York"'
        raise InputError(f"timezone '{name}' is not known; {hint}")
    return zoneinfo.ZoneInfo(known[name.lower()])


def check_names(names: set[str], timezone: str) -> None:
    """Refuse rows whose zones, such as PDT and EDT, are not the seasons of this one."""
    zone = zone_named(timezone)
    seasons = {zone.tzname(datetime.datetime(2020, month, 1)) for month in (1, 7)}
    if len(names) > 1 and not names <= seasons:
        raise InputError(
            f"its rows are in {' and '.join(sorted(names))}, which {zone.key} does not both have; "
            "give every row an offset, as in +01:00"
        )


def in_utc(local: Array, zone: zoneinfo.ZoneInfo) -> tuple[Array, Array]:
    """The first and the last moment at which the zone's clocks showed each of these seconds.

    The last lies before the first where the clocks skipped that time.
    """
    quarters, places = np.unique(local // _QUARTER, return_inverse=True)
    clocks = [_EPOCH + datetime.timedelta(seconds=_QUARTER * own) for own in quarters.tolist()]
    offsets = np.array(
        [[zone.utcoffset(clock.replace(fold=fold)) for clock in clocks] for fold in (0, 1)],
        "timedelta64[s]",
    ).astype(np.int64)
    return local - offsets[0, places], local - offsets[1, places]


def in_order(first: Array, last: Array, column: Column) -> Array:
    """Of the two moments of each row, the one that follows on from the row above."""
    seconds = first.copy()
    for rows in column.places.files().values():
        way = 1 if first[rows][0] <= first[rows][-1] else -1
        own, later = seconds[rows][::way], last[rows][::way]
        twice = np.flatnonzero(own < later)
        for row in twice[twice > 0].tolist():
            own[row] = later[row] if own[row] < own[row - 1] - _OUT_OF_ORDER else own[row]
        is_passed = len(twice) >= _SURELY_TWICE and twice[0] > 0 and twice[-1] < len(own) - 1
        if is_passed and (own[twice] < later[twice]).all():
            raise column.fault(
                rows.start + int(np.argmax(first[rows] < last[rows])),
                "lies in an hour that came twice, but the rows were sorted, so the two cannot be "
                'told apart. Use the file as it was written, or set timezone = "none" to let '
                "them merge",
            )
    return seconds


def check_unchanged(local: Array, column: Column) -> None:
    """Refuse stamps with no zone that go through one hour twice."""
    for rows in column.places.files().values():
        way = 1 if local[rows][0] <= local[rows][-1] + _HOUR else -1
        own = local[rows][::way]
        steps = np.flatnonzero(np.diff(own) <= -_HOUR // 2) + 1
        for row in steps.tolist() if len(steps) <= 1 + len(own) // 100 else ():
            before, after = own[max(row - _NEIGHBOURS, 0) : row], own[row : row + _NEIGHBOURS]
            is_same_hour = own[row] // _HOUR == own[row - 1] // _HOUR
            if is_same_hour and np.median(after) < np.median(before) - _QUARTER:
                raise column.fault(
                    rows.start + (row if way == 1 else len(own) - row),
                    "steps back an hour, as clocks do in autumn. Set timezone, as in timezone = "
                    '"America/New_York", or timezone = "none" if the rows are only out of order',
                )
