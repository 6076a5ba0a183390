"""The loops over a batch's runs: one after another, or side by side in lanes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from rareq.interfaces import Array, Component, Estimator, Path
from rareq.interfaces.component import Lanes
from rareq.interfaces.lanes import LaneEstimator, advance_together
from rareq.interfaces.random import Random

MOST_HITS = 2**15

# The positions in `Kernel.limits`.
_MOST_RUNS = 0
_MOST_HITS = 1
_EVENTS = 2
_CUTOFF = 3
_LEAST_RUNS = 4

_LONGEST_BATCH = 2**25
"""The most events that a batch in lanes may spend on reaching its least number of runs."""
_RUN = 0
"""The position in `_Lane.marks` of the number of the lane's run."""
_FIRST_EVENT = 1
"""The position in `_Lane.marks` of the path's count of events when that run began."""
_IDLE = -1
"""The run number of a lane that has no run."""


class Outcome(NamedTuple):
    """The finished runs, and the events so far of the first that is not."""

    log_values: Array
    runs: int
    events: int
    abandoned: int
    unfinished: int
    profile: Array


@attrs.define(kw_only=True)
class Kernel(Component):
    """What goes in is `stream` and `limits`. The logs of the runs come out in `values`."""

    stream: Array = attrs.field(factory=lambda: np.zeros(4, np.uint64))
    limits: Array = attrs.field(factory=lambda: np.zeros(5, np.int64))
    values: Array = attrs.field(factory=lambda: np.zeros(MOST_HITS))


@attrs.define
class OneByOne(Kernel):
    """Makes a batch's runs in turn, and ends with the first run that meets a limit."""

    path: Path
    estimator: Estimator
    report: Array = attrs.field(factory=lambda: np.zeros(4, np.int64))

    def run(self) -> None:
        path, limits = self.path, self.limits
        path.random._load(self.stream)
        most_runs, most_hits, events = limits[_MOST_RUNS], limits[_MOST_HITS], limits[_EVENTS]
        path._event_limit = limits[_CUTOFF]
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

    def outcome(self) -> Outcome:
        """What `run` has left, also if it was stopped."""
        runs, hits, events, abandoned = self.report.tolist()
        unfinished = int(self.path._spent[0]) - events
        name = self.estimator.profiled
        profile = np.array(getattr(self.estimator, name) if name else (), float).ravel()
        return Outcome(self.values[:hits], runs, events, abandoned, unfinished, profile)


@attrs.define
class _Lane(Component):
    path: Path
    estimator: LaneEstimator
    marks: Array = attrs.field(factory=lambda: np.array([_IDLE, 0]))
    is_moving: bool = False

    def advance(self) -> None:
        if self.is_moving:
            self.is_moving = self.estimator.advance(self.path)


@attrs.define
class SideBySide(Kernel):
    """A free lane starts the next run, until a limit is met. Every run that starts is finished.

    Runs count in the order of their starts. In that of their ends, short ones would be favoured.
    Lanes stand idle at the end, so a batch may ask for a least number of runs to make that small.
    """

    lanes: Lanes
    random: Random = attrs.field(factory=Random)
    tallies: Array = attrs.field(factory=lambda: np.zeros((MOST_HITS // 8, 2), np.int64))
    """For each run that has ended, one more than its events, and how often it was abandoned."""
    runs: int = 0
    hits: int = 0
    work: int = 0

    @classmethod
    def of(cls, path: Path, estimator: LaneEstimator) -> Self:
        """The kernel with this path and estimator in each lane."""
        return cls(Lanes([_Lane(path, estimator)]), values=np.zeros(MOST_HITS // 8))

    def run(self) -> None:
        self.random._load(self.stream)
        for lane in self.lanes:
            lane.path.random.seed_from(self.random)
            lane.path._event_limit = self.limits[_CUTOFF]
        moving = 1
        while moving:
            moving = 0
            for lane in self.lanes:
                if not lane.is_moving:
                    lane.is_moving = self._attend(lane)
                moving += lane.is_moving
            advance_together(self.lanes)

    def _attend(self, lane: Any) -> bool:
        path, marks = lane.path, lane.marks
        while marks[_RUN] == _IDLE or not lane.estimator.attend(path):
            if marks[_RUN] != _IDLE:
                self._record(lane, marks[_RUN], 1 + path.events - marks[_FIRST_EVENT])
            if not self._wants_more():
                marks[_RUN] = _IDLE
                return False
            marks[_RUN], marks[_FIRST_EVENT] = self.runs, path.events
            self.runs += 1
            path.restart()
            lane.estimator.begin(path)
        return True

    def _record(self, lane: Any, run: int, work: int) -> None:
        value = lane.estimator.log_value() if lane.path.measure.log_ratio < math.inf else math.nan
        self.values[run] = value
        self.tallies[run, 0], self.tallies[run, 1] = work, lane.path._abandoned
        lane.path._abandoned = 0
        self.hits += value != -math.inf
        self.work += work

    def _wants_more(self) -> bool:
        limits = self.limits
        events = _LONGEST_BATCH if self.runs < limits[_LEAST_RUNS] else limits[_EVENTS]
        has_room = self.runs < min(limits[_MOST_RUNS], len(self.values))
        return has_room and self.hits < limits[_MOST_HITS] and self.work < events

    def outcome(self) -> Outcome:
        """The runs before the first that has not ended."""
        runs = int(np.argmin(np.append(self.tallies[:, 0], 0) > 0))
        work, abandoned = self.tallies[:runs].sum(axis=0).tolist()
        marks = self._across(lambda lane: lane.marks)
        spent = self._across(lambda lane: lane.path._spent)[0] - marks[_FIRST_EVENT]
        profile, values = np.zeros(0), self.values[:runs]
        if name := self.lanes[0].estimator.profiled:
            profile = self._across(lambda lane: getattr(lane.estimator, name)).sum(axis=-1).ravel()
        unfinished = int(spent[marks[_RUN] == runs].sum())
        hits = values[values != -math.inf]
        return Outcome(hits, runs, work - runs, abandoned, unfinished, profile)

    def _across(self, array_of: Callable[[Any], Array]) -> Array:
        """One array from every lane, stacked on a last axis. Interleaved lanes have it already."""
        arrays = list(map(array_of, self.lanes))
        return arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=-1)
