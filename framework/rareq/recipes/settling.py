"""How long a model takes to reach its steady state, and the simulation that follows from that."""

import math
from typing import Any

import attrs
import numpy as np

from rareq.compiler import Program
from rareq.compiler.digest import class_fingerprint, data_fingerprint
from rareq.errors import InputError, Notice
from rareq.interfaces import Array, Random, Simulation, Transition, clone
from rareq.interfaces.steady import Batch, Excursion, PlainBatch, Settling, SteadyState, Survey
from rareq.running.pilot import Pilot

_RECORDS, _PATHS, _LONGEST_STRIDE = 8192, 3, 1024
_MEMORIES, _LEAST_RECORDS = 12, 8
"""The warm-up is this many times the path's memory, and at least so many records."""
_SEEN = 20
_ROUNDING = 1e-9
"""Heights within this share of their spread are equal, so that no rounding makes one usual."""
_SPAN, _PLAIN_SPAN = 5, 20
_NUMBERS_AN_EVENT = 60
_KEPT = 64
_known: dict[Any, Settling] = {}


def settling_of(state: SteadyState, dynamics: Transition) -> Settling:
    """Plain paths, ever longer until each holds many warm-ups. No seed changes the outcome."""
    code = [class_fingerprint(type(part)) for part in (state, dynamics)]
    key = *code, data_fingerprint([state, dynamics])
    if key not in _known:
        if len(_known) >= _KEPT:
            _known.clear()
        compiled = Program(_surveyor(state, dynamics, 0, 1)).compiled
        stride, longest = 2, _LONGEST_STRIDE if compiled else 2
        while not (found := _survey(state, dynamics, stride)).is_sure and stride < longest:
            stride *= 8
        _known[key] = found
    return _known[key]


def _surveyor(state: SteadyState, dynamics: Transition, seed: int, stride: int) -> Survey:
    return Survey(state, dynamics, Random(seed), stride, np.zeros((_RECORDS, 2)))


def _survey(state: SteadyState, dynamics: Transition, stride: int) -> Settling:
    paths = [Pilot().execute(_surveyor(state, dynamics, seed, stride)) for seed in range(_PATHS)]
    heights = np.array([path.records[:, 0] for path in paths])
    pace = max(path.records[-1, 1] - state.exposure for path in paths) / _RECORDS
    if not 0 < pace < math.inf or not np.isfinite(heights).all():
        raise InputError(
            f"in {stride * _RECORDS:,} events, {type(state).__name__} gained no exposure or had "
            "no finite height; its transition must add the time or the arrivals to `exposure`"
        )
    late = heights[:, _RECORDS // 4 :]
    usual = float(np.quantile(late, 0.5, method="higher"))
    # The start is forgotten no sooner than each path has been on both sides of the median.
    slack = _ROUNDING * float(late.std())
    crossing = max(
        max(np.argmax(row >= usual - slack), np.argmax(row <= usual + slack)) for row in heights
    )
    records = max(_MEMORIES * max(map(_memory, late)) + 2 * crossing, _LEAST_RECORDS)
    return Settling(usual + slack, float(records * pace), bool(records * _SEEN <= _RECORDS))


def _memory(series: Array) -> float:
    """The sum of the autocorrelations, up to where they first turn negative (Geyer 1992)."""
    spectrum = np.fft.rfft(series - series.mean(), 2 * len(series))
    covariances = np.fft.irfft(abs(spectrum) ** 2)[: len(series)]
    if not covariances[0] > 0:
        return 0.0
    pairs = covariances[: len(series) // 2 * 2].reshape(-1, 2).sum(axis=1) / covariances[0]
    return round(float(pairs[: np.argmax(pairs <= 0) or None].sum()) - 0.5, 3)


def in_batches(simulation: Simulation, settling: Settling) -> Simulation:
    """The simulation's estimator and measure, put to work on excursions."""
    state: Any = clone(simulation.state)
    state._usual, warm_up = settling.usual, settling.warm_up
    estimator: Any = PlainBatch(warm_up, _PLAIN_SPAN * warm_up)
    if not simulation.is_plain:
        cost = 1 + state.width() / _NUMBERS_AN_EVENT
        estimator = Batch(warm_up, _SPAN * warm_up, simulation.estimator, state, cost)
    transition = Excursion(simulation.transition)
    return attrs.evolve(simulation, state=state, transition=transition, estimator=estimator)


def doubts(settling: Settling | None) -> list[Notice]:
    """A warning if the paths may not have reached the steady state."""
    if settling is None or settling.is_sure:
        return []
    message = (
        f"The model had not clearly settled after {_LONGEST_STRIDE * _RECORDS:,} events, so the "
        "runs may start too soon. A queue may be overloaded, or very nearly so: check the loads."
    )
    return [Notice("not-settled", message, distrust=True)]
