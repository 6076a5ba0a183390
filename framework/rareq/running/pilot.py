"""Short trial runs, for tuning and for checks. Their streams are apart from the estimate's."""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar, copy_context
from typing import Any

from rareq.compiler import Program, digest, switched_off
from rareq.compiler.traps import Unfaithful
from rareq.errors import Notice
from rareq.interfaces import Simulation
from rareq.interfaces.component import C
from rareq.interfaces.spans import Spans
from rareq.interfaces.steady import Batch
from rareq.running.batch import UNLIMITED, Worker
from rareq.running.clock import Deadline, StopFlag, T, compiled, in_background, wait_for
from rareq.statistics.tally import Tally

_INTERPRETED_SHARE = 1 / 300
"""Interpreted code gets this share of a budget of events, as it is that much slower, or so."""
_OVERRUN = 3
"""A run is dropped at this many times the budget, so that one endless run cannot hang a pilot."""
_FIRST_SHARE = 0.1
"""The share of its events that the second simulation of a pair gets at first. Often that will do.
"""
_FAR_MORE_PRECISE = 0.4
"""The second stops at this share of the first's error. It then adds 8% to their difference's."""
_FEW_HITS = 100
"""With fewer hits than this, the second's error is too uncertain to stop early on."""
_known: ContextVar[dict[tuple[object, ...], Tally] | None] = ContextVar("known", default=None)


@contextlib.contextmanager
def remembering() -> Iterator[None]:
    """Cache pilot runs within this context. Neighbouring levels share many; no digit changes."""
    token = _known.set({})
    try:
        yield
    finally:
        _known.reset(token)


class Pilot:
    """What rareq lends to a method or model for bounded work of its own.

    Budgets are counted in events, not seconds, so that a seed gives the same choices anywhere.
    `effort` is 1 at ordinary precision, less for a coarse answer and more for a fine one.
    `replicated` tells that the user asked for runs as such: a count, a checkpoint or a cluster.
    """

    has_lanes = True
    """Whether it runs a `LaneEstimator` side by side."""
    _lean = False

    def __init__(
        self,
        stream: tuple[int, ...] = (1,),
        deadline: Deadline | None = None,
        effort: float = 1.0,
        replicated: bool = False,
    ) -> None:
        self.seed, self.effort, self.replicated = stream[0], effort, replicated
        self._stream, self._deadline, self._calls = stream, deadline or Deadline(), 0
        self._remarks: dict[Notice, None] = {}

    def with_stream(self, *stream: int) -> "Pilot":
        """A pilot with this one's time limit, whose runs depend on these numbers alone."""
        return Pilot(stream, self._deadline)

    def seconds_left(self) -> float:
        """The time after which `run` returns at once."""
        return self._deadline.left()

    def run(
        self, simulation: Simulation, events: float, runs: int = UNLIMITED, hits: int = UNLIMITED
    ) -> Tally:
        """Fresh runs until `events`·effort events, `runs` runs or `hits` hits.

        A run that would triple the budget is dropped, so there may be no run at all.
        """
        self._calls += 1
        if not self.seconds_left():
            return Tally()
        if (known := _known.get()) is None or digest.foreign_classes(simulation.parts()):
            return self._run(simulation, events, runs, hits)[0]
        parts = list(digest.walk(simulation.parts()))
        key: tuple[object, ...] = (
            digest.data_fingerprint(simulation.parts()),
            *map(type, parts),
            events * self.effort,
        )
        key += (runs, hits, *self._stream, self._calls)
        tally = known.get(key) or self._run(simulation, events, runs, hits)[0]
        if self.seconds_left():
            known[key] = tally
        return tally

    def study(self, simulation: Simulation, events: float) -> tuple[Any, Any]:
        """Run for `events`·effort events, and return copies of the measure and the estimator.

        Their arrays hold what the runs wrote, even in a run that was cut short. If the time
        ran out, `seconds_left` is 0 afterwards.
        """
        self._calls += 1
        _, worker = self._run(simulation, events, UNLIMITED, UNLIMITED, lanes=False)
        kernel = worker.program.component
        estimator = kernel.estimator
        estimator = estimator.batch if isinstance(estimator, Spans) else estimator
        return kernel.path.measure, estimator.each if isinstance(estimator, Batch) else estimator

    def _run(
        self, simulation: Simulation, events: float, *most: int, lanes: bool = True
    ) -> tuple[Tally, Worker]:
        lanes = lanes and self.has_lanes
        try:
            return self._run_on(simulation, False, lanes, events, *most)
        except Unfaithful:
            return self._run_on(simulation, True, lanes, events, *most)

    def _run_on(
        self, simulation: Simulation, slow: bool, lanes: bool, events: float, *most: int
    ) -> tuple[Tally, Worker]:
        flag = StopFlag()
        worker = compiled(lambda: Worker(simulation, flag, slow, self._lean, lanes))
        budget = int(events * self.effort * (1 if worker.program.compiled else _INTERPRETED_SHARE))
        limits: Any = (*self._stream, self._calls), budget + 1, *most, _OVERRUN * budget
        return wait_for(lambda: worker.run_as_is(*limits).tally, self._deadline, flag), worker

    def wait_for(self, work: Callable[[], T]) -> T:
        """The result of `work`, which is given up at the time limit or on Ctrl-C."""
        return wait_for(work, self._deadline)

    def execute(self, component: C) -> C:
        """Compile and call `component.run()` on a copy, whose arrays then hold the results."""
        program = compiled(lambda: Program(component))
        if program.compiled and program.notice is not None:
            self._remarks[program.notice] = None
        try:
            self.wait_for(program.run)
        except Unfaithful:
            self.wait_for((program := Program(component, interpreted=True)).run)
        return program.component


class WitnessPilot(Pilot):
    """The pilot of a second opinion. Its runs are too short to repay the compiling of lanes."""

    has_lanes = False
    _lean = True


class LatePilot(Pilot):
    """The cross-check's pilot. No preflight follows it, so its kernels need no auditing."""

    _lean = True
    workers = 1

    def run_pair(self, one: Simulation, other: Simulation, events: float, hits: int) -> list[Tally]:
        """`run` for both, but the second may stop early once it is far more precise than the first.

        They run side by side if there are threads, with the same digits.
        """
        first = functools.partial(copy.copy(self).run, one, events, hits=hits)
        self._calls += 1
        start_second = functools.partial(self.run, other, _FIRST_SHARE * events, hits=hits // 10)
        if self.workers == 1 or switched_off() or digest.foreign_classes(other.parts()):
            reference, second = first(), start_second()
        else:
            beside = in_background(functools.partial(copy_context().run, first))
            second, reference = start_second(), beside.result()
        rest, wanted = (1 - _FIRST_SHARE) * events, _FAR_MORE_PRECISE * reference.relative_error
        if second.hits >= _FEW_HITS and wanted > 0:
            shortfall = (second.relative_error / wanted) ** 2 - 1
            rest = min(rest, shortfall * (second.events + second.runs))
        if rest > second.events / 4:
            second += self.run(other, rest, hits=hits)
        return [reference, second]
