"""Checks that an arrival process draws what it says that it draws."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from rareq.arrivals import ArrivalProcess
from rareq.compiler import Program
from rareq.component import Array, Component
from rareq.random import Random

_STEPS, _INTERPRETED_STEPS, _BATCHES, _ERRORS = 2_000_000, 200, 40, 5.0


@attrs.define
class _Stepping(Component):
    process: ArrivalProcess
    random: Random
    gaps: Array
    phases: Array

    def run(self) -> None:
        phase = 0
        for k in range(len(self.gaps)):
            gap, phase = self.process.step(phase, self.random)
            self.gaps[k], self.phases[k] = gap, phase


def _steps(process: ArrivalProcess, count: int = _STEPS, interpreted: bool = False) -> _Stepping:
    empty = np.zeros(count), np.zeros(count, np.int64)
    program = Program(_Stepping(process.prepared(), Random(1), *empty), interpreted)
    if program.notice is not None:
        raise AssertionError(program.notice.message)
    program.run()
    return program.component


def arrival_checks(process: ArrivalProcess) -> list[tuple[str, Callable[[], None]]]:
    """The named checks of an arrival process."""
    return [
        ("gaps match the mean and the support", lambda: _gaps_match(process)),
        ("the renewal phase recurs", lambda: _renewal_recurs(process)),
        ("compiled equals interpreted", lambda: _same_when_interpreted(process)),
    ]


def _gaps_match(process: ArrivalProcess) -> None:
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


def _renewal_recurs(process: ArrivalProcess) -> None:
    phase = process.renewal(process.expectation() / 2)
    if phase not in _steps(process).phases[_STEPS // 2 :]:
        raise AssertionError(f"phase {phase} did not come back in {_STEPS // 2:,} steps")


def _same_when_interpreted(process: ArrivalProcess) -> None:
    fast, slow = (_steps(process, _INTERPRETED_STEPS, switch).gaps for switch in (False, True))
    if not np.allclose(fast, slow, rtol=1e-9, atol=0):
        raise AssertionError("the two differ; take all randomness from `random`")
