"""Tilted windows of time, which branch off a plain path."""

import math
from typing import Any

import attrs
import numpy as np

from rareq import Array, Estimator, Identity, Path
from rareq_plugins.crowd_tilt.marks import BOOST, COUNT, SPREAD, WHEN

_COPIES, _PATHS, _BEFORE, _EARNED, _LOG_RATIO = range(5)
_FEWEST = 0.02


@attrs.define
class Windows(Estimator):
    """A run is a plain path, with `count` tilted windows that branch off it at even times.

    Each counts what it earns within `width` of T. In a steady state that has the same mean as any
    other time of this length. The first time is random, which keeps it so if the gaps are regular.
    """

    warm_up: float
    count: int
    spacing: float
    length: float
    width: float
    early: float
    """By how many widths the window's middle lies before T."""
    is_timed: bool
    log_exposure: float
    marks: Array
    trunk: Array
    states: Array
    """The path that waits at each mark; `frames` and `densities` hold the rest of it."""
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
            state.save(self.trunk)
            measure.reset(0.0)
            measure.origin = origin
            total = np.logaddexp(total, self._window(path, origin, before))
            state.restore(self.trunk)
            origin += self.spacing
        return total - self.log_exposure

    def _window(self, path: Path, origin: float, before: float) -> float:
        """Time at the level is earned all through a step, and anything else at its end."""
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
                    worth = measure.log_likelihood_ratio() + math.log(earned / paths)
                    total = np.logaddexp(total, worth)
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
        measure: Any = path.measure
        own, frame = self.marks[mark], self.frames[mark]
        miss = (path.state.backlog(1) - own[COUNT]) / own[SPREAD]
        frame[_PATHS] = own[BOOST] * max(math.exp(-miss * miss / 2), _FEWEST)
        frame[_COPIES] = math.floor(frame[_PATHS] / paths + path.random.uniform())
        if frame[_COPIES] > 0.0:
            path.state.save(self.states[mark])
            frame[_BEFORE], frame[_EARNED] = path.state.epoch + path.state.time, earned
            frame[_LOG_RATIO] = measure.log_ratio
            for row in range(len(measure.log_densities)):
                self.densities[mark, row] = measure.log_densities[row]
