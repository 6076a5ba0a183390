"""One batch of runs: the unit that is seeded, scheduled, merged and saved.

A batch ends with the first run that brings its events up to a quota. That needs no knowledge of
how long a run is, and batches laid end to end are still one sequence of independent runs.
"""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from rareq.compiler import Program
from rareq.compiler.digest import foreign_classes
from rareq.compiler.traps import Unfaithful
from rareq.errors import InputError, Notice
from rareq.interfaces import Array, Component, Estimator, Path, Simulation
from rareq.interfaces.path import Stopped
from rareq.interfaces.random import Random, stream_words
from rareq.running.audit import AuditedPath
from rareq.running.clock import StopFlag
from rareq.statistics.tally import Tally

UNLIMITED = 2**62
_MOST_HITS = 2**15
_audited: set[tuple[type, ...]] = set()


def quota(number: int) -> int:
    """The events in a batch: few at first, so that small jobs stay small, then about a million."""
    return 1 << min(12 + number // 2, 20)


@attrs.define
class _Kernel(Component):
    path: Path
    estimator: Estimator
    stream: Array = attrs.field(factory=lambda: np.zeros(4, np.uint64))
    limits: Array = attrs.field(factory=lambda: np.zeros(4, np.int64))
    report: Array = attrs.field(factory=lambda: np.zeros(4, np.int64))
    values: Array = attrs.field(factory=lambda: np.zeros(_MOST_HITS))

    def run(self) -> None:
        path = self.path
        path.random._load(self.stream)
        most_runs, most_hits, events = self.limits[0], self.limits[1], self.limits[2]
        path._event_limit = self.limits[3]
        runs = hits = 0
        while runs < most_runs and hits < most_hits and path.events + runs < events:
            path.restart()
            value = self.estimator.replicate(path)
            if not path.measure.log_ratio < math.inf:
                value = math.nan
            runs += 1
            if value != -math.inf:
                self.values[hits] = value
                hits += 1
            self.report[0], self.report[1] = runs, hits
            self.report[2], self.report[3] = path.events, path._abandoned


@attrs.frozen
class Batch:
    """A batch's finished runs. If it was cut short, `cut` counts the unfinished run's events."""

    tally: Tally
    cut: int | None = None
    notice: Notice | None = None
    """Why it was interpreted, though there is a kernel."""


class Worker:
    """A private, compiled copy of a simulation, for one thread."""

    def __init__(
        self, simulation: Simulation, flag: StopFlag, interpreted: bool = False, lean: bool = False
    ) -> None:
        """A `lean` one serves no preflight, so it is audited only if that kernel is at hand."""
        path = attrs.evolve(simulation._unstarted(Random()), stop=flag.view)
        kinds = tuple(map(type, simulation.parts()))
        foreign = foreign_classes(simulation.parts())
        if foreign and (not lean or kinds in _audited):
            path = AuditedPath.of(path)
            _audited.update([] if interpreted else [kinds])
        self._simulation, self._flag = simulation, flag
        self.program = Program(_Kernel(path, simulation.estimator), interpreted, foreign)

    def run(self, stream: tuple[int, ...], events: int, runs: int) -> Batch:
        """A batch as Python would give it: where the kernel cannot, the interpreter does."""
        try:
            return self.run_as_is(stream, events, runs)
        except Unfaithful as trap:
            batch = Worker(self._simulation, self._flag, True).run_as_is(stream, events, runs)
            return attrs.evolve(batch, notice=trap.notice)

    def run_as_is(
        self,
        stream: tuple[int, ...],
        events: int,
        runs: int = UNLIMITED,
        hits: int = _MOST_HITS,
        cutoff: int = UNLIMITED,
        prepare: Callable[[Any], None] = lambda path: None,
    ) -> Batch:
        """Run until one of the limits is met. Only `cutoff` and the flag act inside a run."""
        self.program.reset()
        kernel = self.program.component
        prepare(kernel.path)
        kernel.stream[:] = stream_words(*stream)
        kernel.limits[:] = runs, min(hits, _MOST_HITS), events, cutoff
        cut = None
        try:
            self.program.run()
        except Stopped:
            cut = max(int(kernel.path._spent[0] - kernel.report[2]), 0)
        runs, hits, events, abandoned = kernel.report.tolist()
        values = kernel.values[:hits]
        if not np.isfinite(values).all():
            raise InputError(
                "a run's weight was infinite or not a number: a tilt is outside the domain of a "
                "moment generating function, a rate is negative, or a likelihood ratio is wrong"
            )
        name = kernel.estimator.profiled
        profile = np.array(getattr(kernel.estimator, name) if name else (), float).ravel()
        tally = Tally.of(values, runs=runs, events=events, abandoned=abandoned, profile=profile)
        return Batch(tally, cut)


@attrs.frozen
class Job:
    """A numbered sequence of batches: all that a worker anywhere needs in order to run one."""

    simulation: Simulation
    stream: tuple[int, ...]
    most_runs: int = UNLIMITED
    interpreted: bool = False

    def worker(self, flag: StopFlag) -> Worker:
        """A worker for this job."""
        return Worker(self.simulation, flag, self.interpreted)

    def batch(self, worker: Worker, number: int, runs: int | None = None) -> Batch:
        """The batch with this number, or its first `runs` runs."""
        return worker.run((*self.stream, number), quota(number), runs or self.most_runs)
