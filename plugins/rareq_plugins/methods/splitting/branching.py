"""Splitting at fixed thresholds: ordinary, RESTART, and RESTART with prolonged retrials.

A path that rises above a threshold becomes R paths, each with 1/R of its weight. In RESTART, the
R - 1 retrials end when they fall back `prolong` thresholds below the one that they were born at,
and the original then takes its weight back (Villén-Altamirano 1991, 2018). An infinite `prolong` is
ordinary splitting (Buijsrogge 2019, §1.3).

Retrials run one at a time, before their parent goes on, so one state at most waits at a threshold.
"""

import math
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rareq import GOAL, RUNNING, Array, Estimator, Path, constant
from rareq_plugins.methods.splitting.census import Census
from rareq_plugins.methods.splitting.room import room_for

NEVER = 2**40
"""Stands for infinity in a count of thresholds or events, and is far from overflowing an int64."""
_WAITING = 0
"""The column of `frames` with the number of paths that have yet to start from a threshold."""
_PARENT_BIRTH = 1
"""The column of `frames` with the threshold at which the path that split there was born."""
_AGE = 2
"""The column of `frames` with the steps that the path had made, from the run's start on."""


@attrs.define
class Branching(Estimator):
    """The estimator for fixed thresholds. One run follows a path and all its copies, depth first.

    Attributes:
        thresholds: Threshold k, from 1, is `thresholds[k]`. An infinite one stands at each end.
        factor: R, the number of paths that one becomes.
        prolong: How many thresholds below its own a retrial lives on; `NEVER` for no end.
        max_events: A run that needs more is abandoned.
        states: The saved state that waits at each threshold.
        log_ratios: The log likelihood ratio of each saved state.
        scores: The score of each saved state.
        frames: For each threshold, the columns `_WAITING`, `_PARENT_BIRTH` and `_AGE`.
        arrivals: The number of splits at each threshold, which the tally collects.
        census: Counts the particles that are alive at once.
    """

    profiled = "arrivals"
    thresholds: Array
    factor: int
    prolong: int
    max_events: int
    states: Array
    log_ratios: Array
    scores: Array
    frames: Array
    arrivals: Array
    census: Census

    @classmethod
    def of(
        cls, thresholds: ArrayLike, factor: int, prolong: int, max_events: int, width: int
    ) -> Self:
        """The estimator, with room for a state of this `width` at each threshold."""
        padded = constant(np.concatenate([[-math.inf], thresholds, [math.inf]]))
        count = len(padded)
        room = (
            room_for(count, width),
            np.zeros(count),
            np.zeros(count),
            np.zeros((count, 3), np.int64),
        )
        return cls(padded, factor, prolong, max_events, *room, np.zeros(count - 2), Census())

    def replicate(self, path: Path) -> float:
        total, level, birth = -math.inf, 0, 0
        last_event, status = path.events + self.max_events, path.state.status()
        score = path.score()
        born, origin = 0, path.events  # this path's age is the events less `origin`
        self.set_out(path, 0, 0)
        while True:
            while status == RUNNING:
                while score > self.thresholds[level + 1]:
                    level += 1
                    self._split(path, level, birth)
                    self.scores[level], self.frames[level, _AGE] = score, path.events - origin
                    birth = level
                while level > self.prolong and score <= self.thresholds[level - self.prolong]:
                    level -= 1
                if level < birth:
                    break
                if path.events >= last_event:
                    path.abandon()
                    self.census.close()
                    return total
                status, score = self._step_within_level(path, level, last_event)
            if birth or self.census.last:  # else it never split, and was alone
                self.census.note(born, path.events - origin)
            if status == GOAL:
                total = np.logaddexp(total, path.log_weight() - level * math.log(self.factor))
            if birth == 0:
                self.census.close()
                return total
            level, status = birth, RUNNING
            path.state.restore(self.states[level])
            path.measure.reset(self.log_ratios[level])
            score, born = self.scores[level], self.frames[level, _AGE]
            origin = path.events - born
            self.set_out(path, level, self.factor - self.frames[level, _WAITING])
            self.frames[level, _WAITING] -= 1
            if self.frames[level, _WAITING] == 0:
                birth = self.frames[level, _PARENT_BIRTH]

    def peak_particles(self) -> int:
        return int(self.census.peak[0])

    def _step_within_level(self, path: Path, level: int, last_event: int) -> tuple[int, float]:
        """Step until the path ends or leaves its level's band. Returns the status and the score."""
        low, high = self.thresholds[max(level - self.prolong, 0)], self.thresholds[level + 1]
        while True:
            status = path.step()
            if status != RUNNING:
                return status, 0.0
            score = path.score()
            if not low < score <= high or path.events >= last_event:
                return status, score

    def _split(self, path: Path, level: int, parent_birth: int) -> None:
        """Save the state at this threshold for the other copies, and begin the first."""
        path.state.save(self.states[level])
        self.log_ratios[level] = path.measure.log_likelihood_ratio()
        self.frames[level, _WAITING] = self.factor - 1
        self.frames[level, _PARENT_BIRTH] = parent_birth
        self.arrivals[level - 1] += 1.0
        self.set_out(path, level, 0)

    def set_out(self, path: Path, level: int, member: int) -> None:
        """Called as each of the paths that are born at a threshold begins, numbered from 0."""
