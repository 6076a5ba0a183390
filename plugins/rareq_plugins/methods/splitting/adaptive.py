"""Adaptive multilevel splitting (Cérou and Guyader 2007), in its form for tied scores.

Each particle waits where it first rose above the present level. All those with the lowest score go
on until they rise above it or fail, and each failure is replaced by a copy of a survivor. Taking
tied particles together is what keeps the estimate unbiased (Bréhier et al. 2016).
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import GOAL, RUNNING, Array, Estimator, Path
from rareq_plugins.methods.splitting.room import room_for


@attrs.define
class Adaptive(Estimator):
    """The estimator of adaptive multilevel splitting. One run moves a whole set of particles.

    Attributes:
        states: Each particle's saved state.
        scores: Each particle's score. One at the goal has an infinite score.
        log_weights: Each particle's log likelihood ratio, with the payoff once at the goal.
        heap: The waiting particles, as a binary heap with the lowest score first.
        failed: The particles that are about to move, and afterwards those that failed.
        max_events: A run that needs more is abandoned.
        marks: Entry k becomes the level at which the estimate first fell under exp(-(k +
            1)·`spacing`). A pilot takes these as thresholds for fixed splitting.
        spacing: The fall of the log estimate from one mark to the next.
        profiled: The name of the field that the tally collects, if any.
        size: The number of particles in `heap`.
    """

    states: Array
    scores: Array
    log_weights: Array
    heap: Array
    failed: Array
    max_events: int
    marks: Array
    spacing: float
    profiled: str | None = None
    size: int = 0

    @classmethod
    def of(
        cls, particles: int, max_events: int, width: int, marks: int = 0, spacing: float = 1.0
    ) -> Self:
        """The estimator, with room for its particles."""
        numbers = room_for(particles, width), np.zeros(particles), np.zeros(particles)
        indices = np.zeros(particles, np.int64), np.zeros(particles, np.int64)
        return cls(
            *numbers,
            *indices,
            max_events,
            np.full(marks, math.inf),
            spacing,
            "marks" if marks else None,
        )

    def replicate(self, path: Path) -> float:
        particles, last_event = len(self.scores), path.events + self.max_events
        log_estimate, level, marked, moving = 0.0, -math.inf, 0, particles
        if path.state.status() != RUNNING:
            return path.log_weight() if path.state.status() == GOAL else -math.inf
        self.size = 0
        for particle in range(particles):
            path.state.save(self.states[particle])
            self.failed[particle] = particle
        while True:
            failures = 0
            for k in range(moving):
                particle = self.failed[k]
                if self._advance(path, particle, level, last_event):
                    self._push(particle)
                else:
                    self.failed[failures] = particle
                    failures += 1
            if path.events >= last_event:
                path.abandon()
                return -math.inf
            if failures == particles:
                return -math.inf
            if failures:
                log_estimate += math.log1p(-failures / particles)
                self._replace(path, failures)
            while marked < len(self.marks) and -log_estimate >= (marked + 1) * self.spacing:
                self.marks[marked] = level
                marked += 1
            level, moving = self.scores[self.heap[0]], 0
            if level == math.inf:
                return log_estimate + self._log_mean_weight()
            while self.size > 0 and self.scores[self.heap[0]] == level:
                self.failed[moving] = self._pop()
                moving += 1

    def peak_particles(self) -> int:
        return len(self.scores)

    def _advance(self, path: Path, particle: int, level: float, last_event: int) -> bool:
        """Move a particle until it is over `level` or at the goal. Returns False if it fails."""
        path.state.restore(self.states[particle])
        path.measure.reset(self.log_weights[particle] if level > -math.inf else 0.0)
        while path.events < last_event:
            status = path.step()
            if status == GOAL:
                self.scores[particle], self.log_weights[particle] = math.inf, path.log_weight()
                return True
            if status != RUNNING:
                return False
            score = path.score()
            if score > level:
                path.state.save(self.states[particle])
                self.scores[particle] = min(score, 1e300)
                self.log_weights[particle] = path.measure.log_likelihood_ratio()
                return True
        return False

    def _replace(self, path: Path, failures: int) -> None:
        """Make each failed particle a copy of a survivor, which is chosen uniformly."""
        survivors = self.size
        for k in range(failures):
            particle = self.failed[k]
            parent = self.heap[min(int(path.random.uniform() * survivors), survivors - 1)]
            for column in range(self.states.shape[1]):
                self.states[particle, column] = self.states[parent, column]
            self.scores[particle] = self.scores[parent]
            self.log_weights[particle] = self.log_weights[parent]
        for k in range(failures):
            self._push(self.failed[k])

    def _log_mean_weight(self) -> float:
        total = -math.inf
        for log_weight in self.log_weights:
            total = np.logaddexp(total, log_weight)
        return total - math.log(len(self.log_weights))

    def _push(self, particle: int) -> None:
        heap, at = self.heap, self.size
        self.size += 1
        while at > 0 and self.scores[heap[(at - 1) >> 1]] > self.scores[particle]:
            heap[at] = heap[(at - 1) >> 1]
            at = (at - 1) >> 1
        heap[at] = particle

    def _pop(self) -> int:
        """Take the particle with the lowest score off the heap."""
        self.size -= 1
        heap, at = self.heap, 0
        lowest, last = heap[0], heap[self.size]
        while 2 * at + 1 < self.size:
            child = 2 * at + 1
            if child + 1 < self.size and self.scores[heap[child + 1]] < self.scores[heap[child]]:
                child += 1
            if self.scores[heap[child]] >= self.scores[last]:
                break
            heap[at] = heap[child]
            at = child
        heap[at] = last
        return lowest
