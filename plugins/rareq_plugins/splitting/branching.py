"""Splitting at fixed thresholds: ordinary, RESTART, and RESTART with prolonged retrials.

A path that rises above a threshold becomes R paths, each with 1/R of its weight. In RESTART, the
R - 1 retrials end when they fall back `depth` thresholds below the one that they were born at, and
the original then takes its weight back (Villén-Altamirano 1991, 2018). An infinite depth is
ordinary splitting (Buijsrogge 2019, §1.3).

Retrials run one at a time, before their parent goes on, so one state at most waits at a threshold.
"""

import math
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rareq import GOAL, RUNNING, Array, Estimator, Path, constant

NEVER = 2**40
_WAITING, _PARENT_BIRTH = range(2)


@attrs.define
class Branching(Estimator):
    """Threshold k, from 1, is `thresholds[k]`; an infinite one stands at each end."""

    profiled = "arrivals"
    thresholds: Array
    factor: int
    depth: int
    max_events: int
    states: Array
    log_ratios: Array
    scores: Array
    frames: Array
    arrivals: Array

    @classmethod
    def of(
        cls, thresholds: ArrayLike, factor: int, depth: int, max_events: int, width: int
    ) -> Self:
        """The estimator, with room for a state of this `width` at each threshold."""
        padded = constant(np.concatenate([[-math.inf], thresholds, [math.inf]]))
        count = len(padded)
        room = (
            np.zeros((count, width)),
            np.zeros(count),
            np.zeros(count),
            np.zeros((count, 2), np.int64),
        )
        return cls(padded, factor, depth, max_events, *room, np.zeros(count - 2))

    def replicate(self, path: Path) -> float:
        total, level, birth = -math.inf, 0, 0
        last_event, status = path.events + self.max_events, path.state.status()
        score = path.score()
        self.set_out(path, 0, 0)
        while True:
            while status == RUNNING:
                while score > self.thresholds[level + 1]:
                    level += 1
                    self._split(path, level, birth)
                    self.scores[level] = score
                    birth = level
                while level > self.depth and score <= self.thresholds[level - self.depth]:
                    level -= 1
                if level < birth:
                    break
                if path.events >= last_event:
                    path.abandon()
                    return total
                status, score = self._wander(path, level, last_event)
            if status == GOAL:
                total = np.logaddexp(total, path.log_weight() - level * math.log(self.factor))
            if birth == 0:
                return total
            level, status = birth, RUNNING
            path.state.restore(self.states[level])
            path.measure.reset(self.log_ratios[level])
            score = self.scores[level]
            self.set_out(path, level, self.factor - self.frames[level, _WAITING])
            self.frames[level, _WAITING] -= 1
            if self.frames[level, _WAITING] == 0:
                birth = self.frames[level, _PARENT_BIRTH]

    def _wander(self, path: Path, level: int, last_event: int) -> tuple[int, float]:
        """Step until something needs doing. Returns the status and the score."""
        low, high = self.thresholds[max(level - self.depth, 0)], self.thresholds[level + 1]
        while True:
            status = path.step()
            if status != RUNNING:
                return status, 0.0
            score = path.score()
            if not low < score <= high or path.events >= last_event:
                return status, score

    def _split(self, path: Path, level: int, parent_birth: int) -> None:
        path.state.save(self.states[level])
        self.log_ratios[level] = path.measure.log_likelihood_ratio()
        self.frames[level, _WAITING] = self.factor - 1
        self.frames[level, _PARENT_BIRTH] = parent_birth
        self.arrivals[level - 1] += 1.0
        self.set_out(path, level, 0)

    def set_out(self, path: Path, level: int, member: int) -> None:
        """Called as each of the paths that are born at a threshold begins, numbered from 0."""
