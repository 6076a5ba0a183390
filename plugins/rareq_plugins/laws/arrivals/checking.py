"""Checks that an arrival process draws what it says that it draws."""

import math
from collections.abc import Callable
from typing import Protocol

import attrs
import numpy as np

import rareq
from rareq import Array, Random

Check = tuple[str, Callable[[], None]]
"""A check's name, and a function that raises an AssertionError if it fails."""
_STEPS = 2_000_000
"""The arrivals that a check simulates, so that each batch is far longer than a usual burst."""
_BATCHES = 40
"""The number of batch means, which is enough to estimate their standard error."""
_STANDARD_ERRORS = 5.0
"""How far the mean may be off, so that a correct process almost never fails."""
_MEAN_SLACK = 1e-3
"""The share of the mean that is added to its standard error, which may be 0 for a fixed cycle."""
_TEST_LEVEL = 20
"""The arrivals in a run of the test model: few, so that the check is quick."""


class Process(Protocol):
    """What the checks use of an `ArrivalProcess`, whose own module imports this one."""

    def step(self, phase: int, random: Random) -> tuple[float, int]: ...

    def expectation(self) -> float: ...

    def support(self) -> tuple[float, float]: ...

    def renewal(self, work: float) -> int: ...

    def prepared(self) -> "Process": ...


def of_process(process: Process) -> list[Check]:
    """The named checks of an arrival process."""
    return [
        (
            "it runs as part of a model",
            lambda: rareq.testing.check_model(_Rush(_TEST_LEVEL, process)),
        ),
        ("gaps match the mean and the support", lambda: _interarrivals_match(process)),
        ("the renewal phase recurs", lambda: _renewal_recurs(process)),
    ]


@attrs.define
class _Count(rareq.State):
    """The state of the test model: the arrivals still to come, and the time left for them."""

    arrivals_left: int
    time_left: float
    phase: int = 0

    def status(self) -> int:
        if self.time_left < 0.0:
            return rareq.FAILED
        return rareq.RUNNING if self.arrivals_left > 0 else rareq.GOAL


@attrs.define
class _Counting(rareq.Transition):
    """The transition of the test model, which takes one arrival in each step."""

    process: Process

    def step(self, state: _Count, measure: rareq.ChangeOfMeasure, random: Random) -> None:
        interarrival, state.phase = measure.arrive(state, 0, self.process, state.phase, random)
        state.arrivals_left -= 1
        state.time_left -= interarrival


@attrs.frozen
class _Rush(rareq.Model):
    """The chance that `level` arrivals come within their mean time."""

    process: Process

    def initial_state(self) -> _Count:
        return _Count(self.level, self.level * self.process.expectation())

    def transition(self) -> _Counting:
        return _Counting(self.process.prepared())


@attrs.define
class _Stepping(rareq.Component):
    """A kernel that records the interarrival time and the phase of each step of a process."""

    process: Process
    random: Random
    interarrivals: Array
    phases: Array

    def run(self) -> None:
        phase = 0
        for k in range(len(self.interarrivals)):
            interarrival, phase = self.process.step(phase, self.random)
            self.interarrivals[k], self.phases[k] = interarrival, phase


def _steps(process: Process) -> _Stepping:
    empty = np.zeros(_STEPS), np.zeros(_STEPS, np.int64)
    return rareq.Pilot().execute(_Stepping(process.prepared(), Random(1), *empty))


def _interarrivals_match(process: Process) -> None:
    """Check the support and the mean. The draws are dependent, so the error is by batch means."""
    times = _steps(process).interarrivals
    low, high = process.support()
    if not max(low, 0) <= times.min() <= times.max() <= high:
        raise AssertionError(f"gaps range from {times.min():.5g} to {times.max():.5g}")
    means, expected = times.reshape(_BATCHES, -1).mean(axis=1), process.expectation()
    error = means.std(ddof=1) / math.sqrt(_BATCHES) + _MEAN_SLACK * expected
    if not abs(means.mean() - expected) <= _STANDARD_ERRORS * error:
        raise AssertionError(
            f"the mean gap is {means.mean():.5g} ± {error:.2g}, and should be {expected:.5g}"
        )


def _renewal_recurs(process: Process) -> None:
    """Check that the renewal phase still occurs in the second half of a long run."""
    phase = process.renewal(process.expectation() / 2)
    if phase not in _steps(process).phases[_STEPS // 2 :]:
        raise AssertionError(f"phase {phase} did not come back in {_STEPS // 2:,} steps")
