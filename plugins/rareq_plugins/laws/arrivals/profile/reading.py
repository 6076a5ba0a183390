"""Reads a profile from its file: a log of instants, or a report with a count for each interval."""

import contextlib
import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, InputError, Notice
from rareq_plugins.laws.arrivals.log import LEAST_INSTANTS
from rareq_plugins.laws.arrivals.profile import counting, doubts
from rareq_plugins.laws.arrivals.profile.counting import DAY, Counted
from rareq_plugins.laws.arrivals.profile.fitting import Fit
from rareq_plugins.laws.lengths import MAX_PERIODS, has_unit, length_of, lengths_of
from rareq_plugins.readers import wall_clock
from rareq_plugins.readers.blaming import blaming
from rareq_plugins.readers.intervals import Report, read_report
from rareq_plugins.readers.keys import ASK_UNIT, listed
from rareq_plugins.readers.reports import IsReport
from rareq_plugins.readers.trace import Trace
from rareq_plugins.readers.traces import read_trace

_USUAL_LENGTH = 1800.0
"""The seconds of a period, if a log's profile does not say."""
_FINER = (2, 3, 6)
"""Such a period is cut into so many, in turn, if its arrivals are not even."""
_REGULAR = 0.6
"""In a report, over this share of the stamps follow the last at one step."""
_FEWEST_ROUNDS = 3
"""Fewer say next to nothing of how much rounds differ."""


@attrs.frozen(eq=False)
class Measured:
    """What was read. A log's `trace` has only the rows that count, and a `report` has them all."""

    counted: Counted
    fit: Fit
    trace: Trace
    report: Report | None
    notices: tuple[Notice, ...]
    shifts: Array

    def __deepcopy__(self, _: object) -> Self:
        return self

    @property
    def shows_spread(self) -> bool:
        """Whether it has enough rounds to show how much they differ."""
        return len(self.counted.counts) >= _FEWEST_ROUNDS


def measure(keys: Any) -> Measured:
    """For the keys of a `Profile`."""
    trace, report = _read(keys)
    found = _measured(keys, trace, report, 1)
    for parts in _FINER if keys.lasting is None and _is_bursty(found) else ():
        if parts * len(found.shifts) > MAX_PERIODS:
            break
        finer = _measured(keys, trace, report, parts)
        if not _is_bursty(finer):
            return found if doubts.has_long_spells(finer.counted) else finer
    return found


def _is_bursty(measured: Measured) -> bool:
    return any(own.code == "bursty-periods" for own in measured.notices)


def _measured(keys: Any, trace: Trace, report: Report | None, parts: int) -> Measured:
    """With each period cut into so many `parts`."""
    with blaming(*listed(keys.file)):
        if report is None:
            assert trace.stamps is not None
            clock, weights, step = wall_clock.of_stamps(trace.stamps, keys), None, 0.0
        else:
            clock, weights, step = report.clock, report.counts, report.step
        if keys.days is not None and not clock.is_dated:
            raise InputError("days needs dates, and the instants have none")
        edges = _edges(keys, trace.in_seconds, step)
        if step:
            _check_steps(clock.times, edges, step)
        _check_hours(keys.hours, edges)
        shifts = np.diff(edges)
        edges = edges if parts == 1 else np.linspace(0, edges[-1], parts * len(shifts) + 1)
        is_kept = counting.is_open(clock.times, keys.days, keys.hours)
        counted = counting.count(clock, weights, step, edges, is_kept)
        if not counted.counts.any():
            raise InputError("it counts no arrival")
    kinds = doubts.of_kinds(counted, keys.days is not None)
    counted, gaps = counting.without_gaps(counted)
    fit = Fit.of(counted)

    def name_of(period: int) -> str:
        start = edges[period]
        return (
            counting.time_of_day(start, edges[-1]) if trace.in_seconds else f"period {period + 1}"
        )

    found = [
        *kinds,
        *doubts.of_freaks(counted, fit, name_of),
        *(doubts.of_bursts(counted, fit, clock.times[is_kept]) if report is None else ()),
        *(Notice("trace", text) for text in _remarks(keys, counted, clock, gaps)),
    ]
    if parts > 1:
        minutes = edges[1] / 60
        text = f"Its rate changes within half an hour, so it is read for each {minutes:g} minutes."
        found.append(Notice("trace", text))
    notices = (attrs.evolve(own, message=f"{trace.name}: {own.message}") for own in found)
    kept = _with_rows(trace, is_kept)
    return Measured(counted, fit, kept, report, (*trace.notices, *notices), shifts)


def _read(keys: Any) -> tuple[Trace, Report | None]:
    if keys.count is not None:
        return _with_trace(read_report(keys, keys.count))
    try:
        trace = read_trace(keys)
        if trace.stamps and not trace.in_seconds and (unit := trace.stamps.origin.seeming):
            trace = read_trace(keys.but(unit=unit))
    except IsReport:
        return _with_trace(read_report(keys, None))
    except InputError:  # a report's row of totals, say, is no instant
        if (report := _if_report(keys)) is None:
            raise
        return _with_trace(report)
    assert trace.stamps is not None
    is_sparse = len(np.unique(trace.stamps.as_written)) < LEAST_INSTANTS
    if is_sparse and (report := _if_report(keys)) is not None:
        return _with_trace(report)
    if is_sparse and not keys.as_is:
        raise InputError(
            f"{trace.name}: it has under {LEAST_INSTANTS} different instants, too few for "
            "a profile. If it is a report, set count to its column of counts"
        )
    return trace, None


def _if_report(keys: Any) -> Report | None:
    """The file as a report, if it has counts at even intervals."""
    with contextlib.suppress(InputError):
        if not keys.as_is and (report := read_report(keys, None)).regularity > _REGULAR:
            return report
    return None


def _with_trace(report: Report) -> tuple[Trace, Report]:
    notices = [Notice("recognised", f"{report.name} was read as a report: {report.account}.")]
    notices += [Notice("trace", f"{report.name}: {remark}.") for remark in report.remarks]
    values = np.full(1, report.step)
    trace = Trace(report.name, report.account, values, (*notices,), None, None, report.in_seconds)
    return trace, report


def _edges(keys: Any, in_seconds: bool, step: float) -> Array:
    """Where the periods begin, and then the length of the round."""
    if not in_seconds:
        if has_unit(keys.period) or has_unit(keys.lasting) or keys.hours is not None:
            raise InputError(f"its instants have no unit, and the profile's times do. {ASK_UNIT}")
        if keys.period is None or not (keys.lasting or step):
            raise InputError("its instants have no unit, so give period and lasting in their own")
    if isinstance(keys.lasting, tuple):
        edges = np.append(0.0, np.cumsum(lengths_of(keys.lasting, len(keys.lasting), "lasting")))
        if keys.period is not None and not math.isclose(
            edges[-1], length_of("period", keys.period)
        ):
            raise InputError(f"the lengths in lasting sum to {edges[-1]:g}, and not to the period")
        return edges
    round = DAY if keys.period is None else length_of("period", keys.period)
    length = (step or _USUAL_LENGTH) if keys.lasting is None else length_of("lasting", keys.lasting)
    if not _is_multiple(round, length) or length > round:
        raise InputError(f"period is {round:g} and lasting {length:g}, which must divide it")
    if (count := int(round / length + 0.5)) > MAX_PERIODS:
        raise InputError(f"a round has {count:,} periods, and the limit is {MAX_PERIODS:,}")
    return np.linspace(0, round, count + 1)


def _is_multiple(times: Any, step: float) -> bool:
    return bool(np.allclose(np.round(times / step), times / step, rtol=0, atol=1e-6))


def _check_hours(hours: Any, edges: Array) -> None:
    """The arrivals in a part of a period would be spread over all of it."""
    for moment in counting.hours_named(hours) if hours is not None else ():
        if not np.isclose(edges % DAY, moment % DAY).any():
            name = counting.time_of_day(moment, DAY)
            raise InputError(
                f"hours has {name}, which lies within a period; take a shorter lasting"
            )


def _check_steps(starts: Array, edges: Array, step: float) -> None:
    """An interval that lay across two periods would be counted in the first alone."""
    offsets = starts % edges[-1] if edges[-1] <= DAY else starts % DAY
    room = edges[np.searchsorted(edges, offsets + 1e-6 * step)] - offsets
    is_fine = step <= np.diff(edges).min() / 20
    if not is_fine and (not _is_multiple(edges, step) or (room < step * (1 - 1e-6)).any()):
        raise InputError(
            f"its intervals last {step:g}, and each period must hold whole ones; leave lasting "
            "out, or make it a multiple"
        )


def _remarks(keys: Any, counted: Counted, clock: wall_clock.WallClock, gaps: int) -> list[str]:
    found = []
    if gaps:
        found.append(
            f"It has times with no arrival ({gaps:,}), where other rounds have many. Those are "
            "taken to be missing, and do not lower the rates."
        )
    if clock.is_utc:
        found.append(
            'Its hours and days are those of UTC. For local ones, set timezone = "Area/City".'
        )
    if unseen := int((counted.covered.sum(axis=0) == 0).sum()):
        found.append(f"It does not reach {unseen:,} periods of the round, which get no arrivals.")
    if len(counted.counts) < _FEWEST_ROUNDS and keys.busyness is None:
        found.append("It has too few rounds to show how much they differ. Set busyness for that.")
    return found


def _with_rows(trace: Trace, is_kept: Array) -> Trace:
    """A log's trace with these of its instants, after a stand-in for a log's first row."""
    if (stamps := trace.stamps) is None:
        return trace
    rows = np.flatnonzero(is_kept)
    rows = np.append(rows[0], rows)
    order = rows if stamps.order is None else stamps.order[rows]
    kept = attrs.evolve(
        stamps, instants=stamps.instants[rows], order=order, ends=None, taken_off=None
    )
    return attrs.evolve(trace, stamps=kept, values=np.diff(kept.instants))
