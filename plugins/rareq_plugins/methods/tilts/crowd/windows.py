"""The crowd tilt's estimator: tilted windows of time, which branch off a nominal path."""

import math
from typing import Any

import attrs
import numpy as np

from rareq import Array, Estimator, Identity, Path
from rareq_plugins.methods.tilts.crowd.marks import BOOST, COUNT, SPREAD, WHEN

_COPIES = 0
"""The column of `Windows.frames` that holds the copies still to run from a mark."""
_PATHS = 1
"""The column that holds the expected number of paths that share the reward."""
_BEFORE = 2
"""The column that holds the time of the split."""
_EARNED = 3
"""The column that holds the reward up to the split."""
_LOG_RATIO = 4
"""The column that holds the measure's `log_ratio` at the split."""
FRAME_COLUMNS = 5
"""The number of those columns."""
_LEAST_BOOST_SHARE = 0.02
"""A path far off course keeps this share of a mark's boost, which bounds its weight."""


@attrs.define
class Windows(Estimator):
    """A run is an untilted nominal path, with tilted windows that branch off it at even times.

    Each counts its reward within `width` of T. In a steady state that has the same mean as any
    other time of this length. The first time is random, which keeps it so if the arrivals are
    regular.

    Attributes:
        warm_up: The least time before the first window.
        count: The windows in a run.
        spacing: The time between their starts.
        length: The time from a window's start to T.
        width: Half the time in which rewards count.
        early: By how many widths the middle of that time lies before T.
        is_timed: Whether the reward is time at the level.
        log_exposure: The log of the arrivals expected in all the counted time, the run's divisor.
        marks: Where paths are split; see `marks_of`.
        nominal: The nominal path's state, saved while a window runs.
        states: The state of the path that waits at each mark.
        frames: That path's other numbers, in the columns _COPIES to _LOG_RATIO.
        densities: Its log density under each row of the timetable.
        plain: The measure of the nominal path.
    """

    warm_up: float
    count: int
    spacing: float
    length: float
    width: float
    early: float
    is_timed: bool
    log_exposure: float
    marks: Array
    nominal: Array
    states: Array
    frames: Array
    densities: Array
    plain: Identity = attrs.field(factory=Identity)

    def replicate(self, path: Path) -> float:
        measure: Any = path.measure
        state, total = path.state, -math.inf
        origin = self.warm_up * (1.0 + path.random.uniform())
        before = 0.0
        for _ in range(self.count):
            while state.epoch + state.time < origin:
                path.count_event()
                state.earned, before = 0.0, state.epoch + state.time
                path.transition.step(state, self.plain, path.random)
            state.save(self.nominal)
            measure.reset(0.0)
            measure.origin = origin
            total = np.logaddexp(total, self._window(path, origin, before))
            state.restore(self.nominal)
            origin += self.spacing
        return total - self.log_exposure

    def _window(self, path: Path, origin: float, before: float) -> float:
        """The log weighted reward of one window and all its copies.

        Time at the level is earned all through a step, and anything else at its end.
        """
        measure: Any = path.measure
        opening = origin + self.length - self.width * (1 + self.early)
        state, closing = path.state, opening + 2 * self.width
        total, earned, paths, mark = -math.inf, 0.0, 1.0, 0
        while True:
            now = state.epoch + state.time
            if state.earned > 0.0 and now >= opening:
                if self.is_timed:
                    overlap = max(min(now, closing) - max(before, opening), 0.0)
                    earned += state.earned * overlap / max(now - before, 1e-300)
                elif now < closing:
                    earned += state.earned
            state.earned, before = 0.0, now
            if now >= closing or now >= origin + self.marks[mark, WHEN]:
                if now < closing:
                    self._split(path, mark, paths, earned)
                    mark += 1
                elif earned > 0.0:
                    log_reward = measure.log_likelihood_ratio() + math.log(earned / paths)
                    total = np.logaddexp(total, log_reward)
                while mark > 0 and self.frames[mark - 1, _COPIES] == 0.0:
                    mark -= 1
                if mark == 0:
                    return total
                frame = self.frames[mark - 1]
                frame[_COPIES] -= 1.0
                state.restore(self.states[mark - 1])
                measure.log_ratio, paths, earned = frame[_LOG_RATIO], frame[_PATHS], frame[_EARNED]
                before = frame[_BEFORE]
                for row in range(len(measure.log_densities)):
                    measure.log_densities[row] = self.densities[mark - 1, row]
            path.step()

    def _split(self, path: Path, mark: int, paths: float, earned: float) -> None:
        """Choose how many copies go on from a mark, by how near the count is to its course."""
        measure: Any = path.measure
        own, frame = self.marks[mark], self.frames[mark]
        miss = (path.state.backlog(1) - own[COUNT]) / own[SPREAD]
        frame[_PATHS] = own[BOOST] * max(math.exp(-miss * miss / 2), _LEAST_BOOST_SHARE)
        frame[_COPIES] = math.floor(frame[_PATHS] / paths + path.random.uniform())
        if frame[_COPIES] > 0.0:
            path.state.save(self.states[mark])
            frame[_BEFORE], frame[_EARNED] = path.state.epoch + path.state.time, earned
            frame[_LOG_RATIO] = measure.log_ratio
            for row in range(len(measure.log_densities)):
                self.densities[mark, row] = measure.log_densities[row]
