"""Keeps each path's weight times V within a window, by splitting and by roulette.

Where the tilt is right, that product hardly moves, and the window does nothing. Where it is not, as
at an idle server, the window makes up for it at a cost in paths, and not in variance.

With a deadline, a path earns by itself only for those who are turned away. It sends off copies in
which the customer who has just come is tagged. Each goes on under tilts of its own, until that
customer is on time or late.
"""

import math
from typing import Any

import attrs
import numpy as np

from rareq import GOAL, RUNNING, Array, Estimator, Path
from rareq_plugins.network import NOBODY

_LOW, _HIGH, _MOST_COPIES = -1.2, 1.1, 32
_MOST_EVENTS = 200_000_000
_WEIGHT, _TARGET, _COPIES = -3, -2, -1


@attrs.define
class Windows(Estimator):
    """A leg has `leg` events. One entrant in `thinning` is considered for a tag; 0 means none.

    Where V `is_loose`, it only steers. The window then acts once, at the start of a path.
    """

    leg: int
    thinning: float
    log_fewer_tags: float
    log_pay: float
    log_usual: float
    is_loose: bool
    stack: Array
    depth: int = 0
    total: float = 0.0
    target: float = 0.0

    def replicate(self, path: Path) -> float:
        state, last_event = path.state, path.events + _MOST_EVENTS
        measure: Any = path.measure
        state.tagged = NOBODY if self.thinning else state.tagged
        self.total, self.depth, self.target = -math.inf, 0, self.log_usual
        fresh, entered, log_last = True, False, 0.0
        while path.events < last_event:
            # The same lines weigh an entrant's tag and the path itself, to keep the kernel small.
            log_weight = measure.log_likelihood_ratio()
            state.tagged = state.entrant if entered else state.tagged
            log_value = measure.weigh(state)
            if entered:
                target = log_weight + log_last if self.is_loose else self.target
                log_weight += math.log(self.thinning)
                self._tag(path, log_weight, log_value, target + self.log_fewer_tags)
                state.tagged, entered = NOBODY, False
                if state.status() == RUNNING:
                    continue
            else:
                if fresh and state.is_cycle:
                    self.target = max(self.target, log_value)
                acts = fresh or state.tagged >= 0 or not self.is_loose
                fresh, log_last = False, log_value
                if not acts or self._stays(path, log_weight + log_value - self.target):
                    status, entered = self._walk(path)
                    if status == RUNNING or entered:
                        continue
            if not self._take(path):
                return self.total
        path.abandon()
        return self.total

    def _stays(self, path: Path, excess: float) -> bool:
        if excess < _LOW:
            path.measure.log_ratio -= excess
            return path.random.exponential() > -excess
        if excess > _HIGH and self.depth < len(self.stack) // 2:
            copies = int(math.exp(min(excess, math.log(_MOST_COPIES))))
            path.measure.log_ratio -= math.log(copies)
            self._push(path, path.measure.log_ratio, self.target, copies - 1)
        return True

    def _tag(self, path: Path, log_weight: float, log_value: float, target: float) -> None:
        log_chance = min(log_weight + log_value - target, 0.0)
        if path.random.exponential() > -log_chance:
            self._push(path, log_weight - log_chance, target, 1)

    def _walk(self, path: Path) -> tuple[int, bool]:
        """One leg. Returns the status, and whether it stopped at an entrant to be considered."""
        state, is_tagged = path.state, path.state.tagged >= 0
        for _ in range(self.leg):
            status = path.step()
            if self.thinning > 0.0 and not is_tagged and state.earned > 0.0:  # one was turned away
                worth = path.measure.log_likelihood_ratio() + math.log(state.earned)
                self.total, state.earned = np.logaddexp(self.total, worth), 0.0
                status = state.status()
            if is_tagged:
                late = state.earned > 0.0
                if state.tagged >= 0:
                    due = state.since[state.tagged] + path.measure.guide.deadline  # type: ignore[attr-defined]
                    late = max(state.time, state.tagged_end) > due
                if late:
                    worth = path.measure.log_likelihood_ratio() + self.log_pay
                    self.total = np.logaddexp(self.total, worth)
                if late or state.tagged < 0:
                    return GOAL, False
            elif state.entrant != NOBODY and path.random.uniform() * self.thinning < 1.0:
                return status, True
            elif status != RUNNING:
                if status == GOAL:
                    self.total = np.logaddexp(self.total, path.log_weight())
                return status, False
        return RUNNING, False

    def _push(self, path: Path, log_weight: float, target: float, copies: int) -> None:
        if self.depth == len(self.stack):
            path.abandon()
            return
        row = self.stack[self.depth]
        path.state.save(row)
        row[_WEIGHT], row[_TARGET], row[_COPIES] = log_weight, target, copies
        self.depth += 1

    def _take(self, path: Path) -> bool:
        if self.depth == 0:
            return False
        row = self.stack[self.depth - 1]
        path.state.restore(row)
        path.measure.reset(row[_WEIGHT])
        self.target = row[_TARGET]
        row[_COPIES] -= 1.0
        self.depth -= row[_COPIES] == 0.0
        return True
