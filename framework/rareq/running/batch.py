"""One batch of runs: the unit that is seeded, scheduled, merged and saved.

A batch ends with the first run that brings its events up to a quota. That needs no knowledge of
how long a run is, and batches laid end to end are still one sequence of independent runs.
Runs in lanes also finish those that are under way, and a batch of them has a least number.
"""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from rareq.compiler import Program, called_lane_by_lane
from rareq.compiler.digest import foreign_classes, is_foreign
from rareq.compiler.traps import Unfaithful
from rareq.errors import Inapplicable, InputError, Notice
from rareq.interfaces import Simulation
from rareq.interfaces.lanes import LANES, LaneEstimator, SinglePathInLanes
from rareq.interfaces.path import Stopped
from rareq.interfaces.random import Random, stream_words
from rareq.interfaces.simulation import SinglePath
from rareq.running.audit import AuditedPath
from rareq.running.clock import StopFlag
from rareq.running.kernels import MOST_HITS, OneByOne, SideBySide
from rareq.statistics.tally import Tally

UNLIMITED = 2**62
_LEAST_RUNS_IN_LANES = 12 * LANES
_FIRST_BATCH_IN_LANES = 80
"""A user's tilt goes into lanes from this batch on, after some 70 million events. A shorter job
would spend more on compiling the second kernel than it gains."""
_WIDEST_IN_LANES = 14
"""The most numbers in its state. Paths in a larger one agree too seldom on what comes next."""
_SHORTEST_IN_LANES = 30
"""The fewest events in its mean run. Runs start and end lane by lane, so shorter ones lose."""
_TRIAL_EVENTS = 2**16
"""The events from which that mean is taken."""
_audited: set[tuple[type, ...]] = set()


def quota(number: int) -> int:
    """The events in a batch: few at first, so that small jobs stay small, then about a million."""
    return 1 << min(12 + number // 2, 20)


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
        self,
        simulation: Simulation,
        flag: StopFlag,
        interpreted: bool = False,
        lean: bool = False,
        lanes: bool = True,
    ) -> None:
        """Compile the simulation. A user's code gets an `AuditedPath`, for the preflight.

        A `lean` worker serves no preflight, so it gets one only if that kernel exists already.
        Without `lanes`, even the runs of a `LaneEstimator` go one by one.
        """
        path = attrs.evolve(simulation._unstarted(Random()), stop=flag.view)
        foreign, estimator = foreign_classes(simulation.parts()), simulation.estimator
        self._simulation, self._flag = simulation, flag
        self._gains_by_lanes: bool | None = None
        self._in_lanes: Worker | None = None
        if lanes and isinstance(estimator, LaneEstimator):
            together = SideBySide.of(path, estimator)
            if not foreign or called_lane_by_lane(together) is not None:
                self.program: Program[Any] = Program(together, interpreted, foreign)
                return
        kinds = tuple(map(type, simulation.parts()))
        if foreign and (not lean or kinds in _audited):
            path = AuditedPath.of(path)
            _audited.update([] if interpreted else [kinds])
        self.program = Program(OneByOne(path, estimator), interpreted, foreign)

    def for_long_jobs(self) -> "Worker":
        """A worker with a user's tilt in lanes, if its code gains by them; otherwise this one."""
        if self._gains_by_lanes is None:
            fits = self.program.compiled and _fits_lanes(self._simulation)
            self._gains_by_lanes = fits and self._has_long_runs()
        if self._gains_by_lanes and self._in_lanes is None:
            own = attrs.evolve(self._simulation, estimator=SinglePathInLanes())
            self._in_lanes = Worker(own, self._flag)
        return self._in_lanes or self

    def _has_long_runs(self) -> bool:
        """Its stream is always the same, so every worker of a job comes to the same verdict."""
        trial = self.run((0,), _TRIAL_EVENTS, UNLIMITED).tally
        return trial.events >= _SHORTEST_IN_LANES * trial.runs

    def run(self, stream: tuple[int, ...], events: int, runs: int) -> Batch:
        """A batch as Python would give it: where the kernel cannot, the interpreter does."""
        try:
            return self.run_as_is(stream, events, runs, least_runs=_LEAST_RUNS_IN_LANES)
        except Unfaithful as trap:
            batch = Worker(self._simulation, self._flag, True).run(stream, events, runs)
            return attrs.evolve(batch, notice=trap.notice)

    def run_as_is(
        self,
        stream: tuple[int, ...],
        events: int,
        runs: int = UNLIMITED,
        hits: int = MOST_HITS,
        cutoff: int = UNLIMITED,
        prepare: Callable[[Any], None] | None = None,
        least_runs: int = 0,
    ) -> Batch:
        """Run until one of the limits is met. Only `cutoff` and the flag act inside a run."""
        self.program.reset()
        kernel = self.program.component
        if prepare is not None:
            prepare(kernel.path)
        kernel.stream[:] = stream_words(*stream)
        kernel.limits[:] = runs, min(hits, MOST_HITS), events, cutoff, least_runs
        is_cut = False
        try:
            self.program.run()
        except Stopped:
            is_cut = True
        values, runs, events, abandoned, unfinished, profile = kernel.outcome()
        if not np.isfinite(values).all():
            raise InputError(
                "a run's weight was infinite or not a number: a tilt is outside the domain of a "
                "moment generating function, a rate is negative, or a likelihood ratio is wrong"
            )
        tally = Tally.of(values, runs=runs, events=events, abandoned=abandoned, profile=profile)
        if isinstance(kernel, OneByOne):
            tally = attrs.evolve(tally, peak_particles=kernel.estimator.peak_particles())
        return Batch(tally, max(unfinished, 0) if is_cut else None)


def _fits_lanes(simulation: Simulation) -> bool:
    """Whether it is a user's tilt on a small state, and its code and the step go in vectors."""
    if type(simulation.estimator) is not SinglePath or not foreign_classes([simulation.measure]):
        return False
    try:
        if simulation.state.width() > _WIDEST_IN_LANES:
            return False
    except Inapplicable:
        return False
    apart = called_lane_by_lane(SideBySide.of(simulation._unstarted(Random()), SinglePathInLanes()))
    return apart is not None and not any(is_foreign(f) or f.__name__ == "step" for f in apart)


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
        worker = worker.for_long_jobs() if number >= _FIRST_BATCH_IN_LANES else worker
        return worker.run((*self.stream, number), quota(number), runs or self.most_runs)
