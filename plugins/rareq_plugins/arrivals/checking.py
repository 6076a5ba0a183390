"""Checks that an arrival process draws what it says that it draws."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, Random

Check = tuple[str, Callable[[], None]]
_STEPS, _BATCHES, _ERRORS = 2_000_000, 40, 5.0


def of_process(process: Any) -> list[Check]:
    """The named checks of an arrival process."""
    return [
        ("it runs as part of a model", lambda: rareq.testing.check_model(_Rush(20, process))),
        ("gaps match the mean and the support", lambda: _gaps_match(process)),
        ("the renewal phase recurs", lambda: _renewal_recurs(process)),
    ]


@attrs.define
class _Count(rareq.State):
    arrivals_left: int
    time_left: float
    phase: int = 0

    def status(self) -> int:
        if self.time_left < 0.0:
            return rareq.FAILED
        return rareq.RUNNING if self.arrivals_left > 0 else rareq.GOAL


@attrs.define
class _Counting(rareq.Transition):
    process: Any

    def step(self, state: _Count, measure: rareq.ChangeOfMeasure, random: Random) -> None:
        gap, state.phase = measure.arrive(state, 0, self.process, state.phase, random)
        state.arrivals_left -= 1
        state.time_left -= gap


@attrs.frozen
class _Rush(rareq.Model):
    """The chance that `level` arrivals come within their mean time."""

    process: Any

    def initial_state(self) -> _Count:
        return _Count(self.level, self.level * self.process.expectation())

    def transition(self) -> _Counting:
        return _Counting(self.process.prepared())


@attrs.define
class _Stepping(rareq.Component):
    process: Any
    random: Random
    gaps: Array
    phases: Array

    def run(self) -> None:
        phase = 0
        for k in range(len(self.gaps)):
            gap, phase = self.process.step(phase, self.random)
            self.gaps[k], self.phases[k] = gap, phase


def _steps(process: Any) -> _Stepping:
    empty = np.zeros(_STEPS), np.zeros(_STEPS, np.int64)
    return rareq.Pilot().execute(_Stepping(process.prepared(), Random(1), *empty))


def _gaps_match(process: Any) -> None:
    """The gaps are dependent, so the error comes from the means of long batches."""
    gaps, (low, high) = _steps(process).gaps, process.support()
    if not max(low, 0) <= gaps.min() <= gaps.max() <= high:
        raise AssertionError(f"gaps range from {gaps.min():.5g} to {gaps.max():.5g}")
    means, expected = gaps.reshape(_BATCHES, -1).mean(axis=1), process.expectation()
    error = means.std(ddof=1) / math.sqrt(_BATCHES) + 1e-3 * expected
    if not abs(means.mean() - expected) <= _ERRORS * error:
        raise AssertionError(
            f"the mean gap is {means.mean():.5g} ± {error:.2g}, and should be {expected:.5g}"
        )


def _renewal_recurs(process: Any) -> None:
    phase = process.renewal(process.expectation() / 2)
    if phase not in _steps(process).phases[_STEPS // 2 :]:
        raise AssertionError(f"phase {phase} did not come back in {_STEPS // 2:,} steps")
