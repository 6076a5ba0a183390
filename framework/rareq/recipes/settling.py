"""How long a model takes to reach its steady state, and the simulation that follows from that."""

import collections
import math
from collections.abc import Callable
from typing import Any, TypeVar

import attrs
import numpy as np

from rareq.abilities.timed import TimeFrame
from rareq.compiler import Program
from rareq.compiler.digest import (
    class_fingerprint,
    data_fingerprint,
    foreign_classes,
    shared_fingerprint,
)
from rareq.errors import Inapplicable, InputError, Notice
from rareq.interfaces import Array, Estimator, Random, Simulation, Transition, clone
from rareq.interfaces.state import labels
from rareq.interfaces.steady import (
    Batch,
    Excursion,
    PlainBatch,
    Renewing,
    Settling,
    SteadyState,
    Survey,
    WideSurvey,
)
from rareq.running.pilot import Pilot

_RECORDS = 8192
"""The records of each survey path. A longer survey spaces them out, so its memory is fixed."""
_PATHS = 3
"""The independent survey paths. The slowest decides, so one lucky path cannot shorten the warm-up.
"""
_STRIDES = (2, 16, 128, 1024)
"""The events between two records, in each survey. The last ends that of a model that never settles.
"""
_MOST_ENTRIES = 24
"""The most numbers of a state that are surveyed, which keeps a survey's analysis under 0.1 s."""
_LARGEST = 1e100
"""A number beyond this stands for "never", as the clock of an idle server may."""
_RESOLVED_RECORDS = 64
"""A warm-up of fewer records may be no more than the noise in a coarse survey."""
_WARM_UP_CORRELATION_TIMES = 12
"""The warm-up, in integrated autocorrelation times: enough for the start to be forgotten."""
_LEAST_RECORDS = 8
"""The shortest warm-up, in records, for paths that show next to no autocorrelation."""
_WARM_UPS_PER_SURVEY = 20
"""A survey is believed only if its paths are this many times as long as the warm-up it found."""
_ROUNDING = 1e-9
"""Heights within this share of their spread are equal, so rounding cannot decide the set A."""
_SPANS = (1.5, 5.0)
"""The length of a batch, in warm-ups. It can be short, as most of its events go to the A-cycles."""
_PLAIN_SPANS = (3.0, 20.0)
"""The same for plain Monte Carlo. It is longer, so that little of the work is warm-up."""
_BATCH_EVENTS = 2000.0
"""Where a warm-up takes more, batches are made shorter, as an error bar needs a hundred of them."""
_NUMBERS_PER_EVENT = 60
"""Copying this many numbers of a state is taken to cost as much as one event."""
_CACHE_SIZE = 64
"""The most surveys that are cached. It bounds the memory of a process that sees many models."""
_LATE_MOMENTS = (0.13, 0.29, 0.47, 0.61, 0.83, 1.0)
"""The shares of a horizon at which the dynamics are held against those of its start."""
_known: dict[tuple[object, ...], Any] = {}
T = TypeVar("T")


def settling_of(state: SteadyState, dynamics: Transition, frame: TimeFrame) -> Settling:
    """Find the recurrency set and the warm-up from plain paths.

    The paths are made longer until each is many warm-ups long. Their seeds are fixed, so the
    outcome depends on the model alone.
    """
    parts = state, dynamics, getattr(dynamics, "dynamics", dynamics)
    code = [class_fingerprint(type(part)) for part in parts]
    shared = shared_fingerprint(foreign_classes([state, dynamics]))
    key = *code, shared, data_fingerprint([state, dynamics])
    if not frame.has_horizon:
        return _remembered(key, lambda: _surveyed(state, dynamics))[0]
    renewing = Renewing(dynamics, clone(state))
    found, drifting = _remembered((*key, "renewing"), lambda: _surveyed(state, renewing))
    if drifting:
        reason = (
            f"the state's field '{drifting}' never comes back, and may change the event's rate. If "
            "it does not, list only the other fields in the state's `surveyed`"
        )
        return attrs.evolve(found, ageing=reason)
    if _remembered(
        (*key, frame.horizon, frame.round), lambda: _reads_the_time(state, renewing, frame)
    ):
        return attrs.evolve(found, ageing="the dynamics depend on the exposure, and have no round")
    return found


def _reads_the_time(state: SteadyState, dynamics: Transition, frame: TimeFrame) -> bool:
    """Whether the same random numbers give another path, late in the horizon."""

    def heights(moment: float) -> Array:
        own = clone(state)
        own.exposure += moment - (math.fmod(moment, frame.round) if frame.round else 0.0)
        return Pilot().execute(_surveyor(own, dynamics, 0, 1)).records[:, 1]

    first = heights(0.0)
    return any(not np.allclose(first, heights(share * frame.horizon)) for share in _LATE_MOMENTS)


def _remembered(key: tuple[object, ...], find: Callable[[], T]) -> T:
    if key not in _known:
        if len(_known) >= _CACHE_SIZE:
            _known.clear()
        _known[key] = find()
    found: T = _known[key]
    return found


def _surveyed(state: SteadyState, dynamics: Transition) -> tuple[Settling, str | None]:
    """The first survey that is long enough for the height decides the recurrency set.

    A field that moved only one way may yet turn, as a counter does that wraps round. Longer
    surveys then follow, which can only lengthen the warm-up. The name of one that never turned is
    returned too.
    """
    found = None
    is_compiled = Program(_surveyor(state, dynamics, 0, 1)).compiled
    for stride in _STRIDES if is_compiled else _STRIDES[:1]:
        pace, heights, fields = _survey(state, dynamics, stride)
        returning = [field for field in fields if not _drifts(field)]
        records = max(_records_to_settle(series) for series in (heights, *returning))
        is_sure = records * _WARM_UPS_PER_SURVEY <= _RECORDS
        if found is None or not found.is_sure or records > _RESOLVED_RECORDS:
            usual = found.usual if found and found.is_sure else sum(_median_of(heights))
            found = Settling(usual, records * pace, is_sure, records * stride)
        if found.is_sure and len(returning) == len(fields):
            break
    assert found is not None
    entries = zip(_surveyed_entries(state), fields, strict=True)
    drifting = (labels(state)[at].partition(".")[2] for at, field in entries if _drifts(field))
    return found, next(drifting, None)


def _surveyor(state: SteadyState, dynamics: Transition, seed: int, stride: int) -> Survey:
    entries = _surveyed_entries(state)
    parts = state, dynamics, Random(seed), stride, np.zeros((_RECORDS, 2 + len(entries)))
    if not entries:
        return Survey(*parts)
    return WideSurvey(*parts, entries=np.array(entries), row=np.zeros(state.width()))


def _surveyed_entries(state: SteadyState) -> list[int]:
    """Where the surveyed fields stand in the saved state. Those of the shortest fields go first."""
    try:
        names = [label.partition(".")[2] for label in labels(state)]
    except Inapplicable:  # it cannot be saved
        return []
    wanted = set(state.surveyed if state.surveyed is not None else names)
    wanted -= set(SteadyState.__annotations__)
    sizes = collections.Counter(names)
    entries = [at for at, name in enumerate(names) if name in wanted]
    return sorted(entries, key=lambda at: sizes[names[at]])[:_MOST_ENTRIES]


def _survey(
    state: SteadyState, dynamics: Transition, stride: int
) -> tuple[float, Array, list[Array]]:
    """The exposure between two records, the heights, and the fields. Each has a row for a path."""
    paths = [Pilot().execute(_surveyor(state, dynamics, seed, stride)) for seed in range(_PATHS)]
    exposures, heights, *fields = np.array([path.records for path in paths]).transpose(2, 0, 1)
    pace = float(exposures[:, -1].max() - state.exposure) / _RECORDS
    if not 0 < pace < math.inf or not np.isfinite(heights).all():
        raise InputError(
            f"in {stride * _RECORDS:,} events, {type(state).__name__} gained no exposure or had "
            "no finite height; its transition must add the time or the arrivals to `exposure`"
        )
    return pace, heights, [np.where(abs(field) < _LARGEST, field, 0.0) for field in fields]


def _drifts(series: Array) -> bool:
    """Whether a field only ever moves away from its start, as a count or a time of day does."""
    steps = np.diff(series)
    is_monotone = steps.any() and (steps.min() >= 0 or steps.max() <= 0)
    quarters = abs(series).reshape(_PATHS, 4, -1).max(axis=2)
    is_growing = (np.diff(quarters) > 0).all() and (quarters[:, -1] > 2 * quarters[:, 0]).all()
    return bool(is_monotone or is_growing)


def _median_of(series: Array) -> tuple[float, float]:
    """The median after the first quarter, and the slack within which values equal it."""
    late = series[:, _RECORDS // 4 :]
    return float(np.quantile(late, 0.5, method="higher")), _ROUNDING * float(late.std())


def _records_to_settle(series: Array) -> float:
    """The start is forgotten no sooner than each path has been on both sides of the median."""
    median, slack = _median_of(series)
    crossing = max(
        max(np.argmax(row >= median - slack), np.argmax(row <= median + slack)) for row in series
    )
    memory = max(map(_autocorrelation_time, series[:, _RECORDS // 4 :]))
    return float(max(_WARM_UP_CORRELATION_TIMES * memory + 2 * crossing, _LEAST_RECORDS))


def _autocorrelation_time(series: Array) -> float:
    """The sum of the autocorrelations, up to where they first turn negative (Geyer 1992)."""
    spectrum = np.fft.rfft(series - series.mean(), 2 * len(series))
    covariances = np.fft.irfft(abs(spectrum) ** 2)[: len(series)]
    if not covariances[0] > 0:
        return 0.0
    pairs = covariances[: len(series) // 2 * 2].reshape(-1, 2).sum(axis=1) / covariances[0]
    return round(float(pairs[: np.argmax(pairs <= 0) or None].sum()) - 0.5, 3)


def in_batches(simulation: Simulation, settling: Settling) -> Simulation:
    """The steady-state form of a simulation: its estimator and measure work on A-cycles."""
    state: Any = clone(simulation.state)
    state._usual, warm_up = settling.usual, settling.warm_up
    estimator: Estimator = PlainBatch(warm_up, _span(settling, *_PLAIN_SPANS), settling.is_sure)
    if not simulation.is_plain:
        estimator = batch_of(simulation.estimator, state, settling)
    transition = Excursion(simulation.transition)
    return attrs.evolve(simulation, state=state, transition=transition, estimator=estimator)


def batch_of(each: Estimator, state: SteadyState, settling: Settling) -> Batch:
    """The estimator that hands `each` its A-cycles."""
    cost, known_cost = 1 + state.width() / _NUMBERS_PER_EVENT, each.mean_events() or 0.0
    span = span_of(settling)
    return Batch(settling.warm_up, span, each, state, cost, settling.is_sure, known_cost)


def span_of(settling: Settling) -> float:
    """The exposure for which a nominal path supplies A-cycles."""
    return _span(settling, *_SPANS)


def _span(settling: Settling, shortest: float, longest: float) -> float:
    return settling.warm_up * max(longest * min(_BATCH_EVENTS / settling.events, 1.0), shortest)


def doubts(estimator: Estimator) -> list[Notice]:
    """A warning if the paths may not have reached the steady state."""
    if not isinstance(estimator, Batch | PlainBatch) or estimator.is_settled:
        return []
    message = (
        f"The model does not clearly settle in {_STRIDES[-1] * _RECORDS:,} events, so the runs may "
        "start too soon. Check for a load at or near 1, and for gaps with a very heavy tail."
    )
    return [Notice("not-settled", message, distrust=True)]
