"""Keeps each path's weight times V within a window, by splitting and by roulette.

Where the tilt is right, that product hardly moves, and the window does nothing. Where it is not, as
at an idle server, the window makes up for it at a cost in paths, and not in variance.

In a steady state a path goes on under the tilt after it has earned, until roulette ends it.

With a deadline, a path earns by itself only for those who are turned away. It sends off copies in
which the customer who has just come is tagged. Each goes on under tilts of its own, until that
customer is on time or late.
"""

import math
from typing import Any

import attrs
import numpy as np

from rareq import FAILED, GOAL, RUNNING, Array, Estimator, Path
from rareq_plugins.methods.roulette import Roulette
from rareq_plugins.queues import NOBODY

_ROULETTE_BELOW = -1.2
"""The window's lower edge, in nats from its target: a path at under a third of it plays roulette.
"""
_SPLIT_ABOVE = 1.1
"""The upper edge: a path at three times the target is split, so a split makes at least three."""
_MOST_COPIES = 32
"""The most paths from one split, so that a jump in V cannot flood the run."""
_MOST_EVENTS = 200_000_000
"""A run is abandoned after this many events, as its copies may never die out."""
_WEIGHT = -3
"""The column of a row of the stack, after the saved state, that holds the log weight."""
_TARGET = -2
"""The column that holds the log of the window's target."""
_COPIES = -1
"""The column that holds the number of copies still to run."""
_ALL_COPIES = -4
"""The column that holds the number of copies in all."""
_LUCK = -5
"""The column that holds the luck that they share out."""
EXTRA_COLUMNS = 5
"""The columns that a row of the stack has beyond the state."""


@attrs.define
class Windows(Estimator):
    """The weight-window estimator. It runs a path and all its copies, depth first.

    Attributes:
        interval: The resampling interval: the events between two checks of the window.
        thinning: One entrant in so many is considered for a tag; 0 means none.
        log_fewer_tags: How far the target of a tagged copy lies above that of its path.
        log_pay: The log reward for a tagged customer who is late.
        log_recurrent: log V in the recurrency set, which is the first target.
        cycles: The mean number of A-cycles in a row that one start serves for.
        is_loose: Whether V is too loose a bound to do more than steer. The window then acts on an
            untagged path only at its start.
        stack: The copies that wait for their turn, one to a row.
        roulette: Plays the window's games.
        height: The rows of the stack that are in use.
        total: The log of the run's weighted rewards so far.
        target: The log of the value at which the window holds weight times V.
    """

    interval: int
    thinning: float
    log_fewer_tags: float
    log_pay: float
    log_recurrent: float
    cycles: float
    is_loose: bool
    stack: Array
    roulette: Roulette
    height: int = 0
    total: float = 0.0
    target: float = 0.0

    def replicate(self, path: Path) -> float:
        state, last_event = path.state, path.events + _MOST_EVENTS
        measure: Any = path.measure
        state.tagged = NOBODY if self.thinning else state.tagged
        self.total = -math.inf
        self.height = 0
        self.target = self.log_recurrent
        self.roulette.begin(path.random)
        fresh, entered, status, log_last = True, False, RUNNING, 0.0
        while path.events < last_event:
            # The same lines weigh an entrant's tag and the path itself, to keep the kernel small.
            log_weight = measure.log_likelihood_ratio()
            state.tagged = state.entrant if entered else state.tagged
            log_value = measure.weigh(state)
            if entered:
                target = log_weight + log_last if self.is_loose else self.target
                log_weight += math.log(self.thinning)
                target += self.log_fewer_tags
                is_tagged = self._tag(path, log_weight, log_value, target, status == RUNNING)
                entered = False
                if is_tagged or status == RUNNING:
                    continue
            else:
                if fresh and state.is_cycle:
                    self.target = max(self.target, log_value)
                acts = fresh or state.tagged >= 0 or not self.is_loose
                fresh, log_last = False, log_value
                if not acts or self._survives(path, log_weight + log_value - self.target):
                    status, entered = self._walk(path)
                    if status == RUNNING or entered:
                        continue
            if not self._pop(path):
                return self.total - math.log(self.cycles)
        path.abandon()
        return self.total

    def _survives(self, path: Path, excess: float) -> bool:
        """Apply the window to a path `excess` nats over its target. False if roulette ends it."""
        if excess < _ROULETTE_BELOW:
            path.measure.log_ratio -= excess
            return self.roulette.survives(math.exp(excess), path.random)
        has_room = self.roulette.is_stratified or self.height < len(self.stack) // 2
        if excess > _SPLIT_ABOVE and has_room:
            copies = int(math.exp(min(excess, math.log(_MOST_COPIES))))
            path.measure.log_ratio -= math.log(copies)
            self._push(path, path.measure.log_ratio, self.target, copies)
            self._take_copy(path)
        return True

    def _tag(
        self, path: Path, log_weight: float, log_value: float, target: float, goes_on: bool
    ) -> bool:
        """Go on with the entrant tagged, if that copy survives roulette against `target`.

        The untagged path then waits on the stack. If the copies waited, a long path would fill it.
        """
        state, log_chance = path.state, min(log_weight + log_value - target, 0.0)
        tagged, state.tagged = state.tagged, NOBODY
        if path.random.exponential() <= -log_chance:
            return False
        if goes_on:
            self._push(path, path.measure.log_likelihood_ratio(), self.target, 1)
        path.measure.reset(log_weight - log_chance)
        state.tagged, self.target = tagged, target
        self.roulette.begin(path.random)
        return True

    def _walk(self, path: Path) -> tuple[int, bool]:
        """Run one interval. Return the status, and whether it stopped at an entrant to consider."""
        state, is_tagged = path.state, path.state.tagged >= 0
        earns_as_it_goes = not is_tagged and (self.thinning > 0.0 or not self.is_loose)
        for _ in range(self.interval):
            status = path.step()
            if state.earned > 0.0 and earns_as_it_goes:
                log_reward = path.measure.log_likelihood_ratio() + math.log(state.earned)
                self.total, state.earned = np.logaddexp(self.total, log_reward), 0.0
                status = state.status()
            if status == FAILED and self.cycles > 1.0 and not is_tagged:
                status = FAILED if path.random.uniform() * self.cycles < 1.0 else RUNNING
            if is_tagged:
                late = state.earned > 0.0
                if state.tagged >= 0:
                    due = state.since[state.tagged] + path.measure.guide.deadline  # type: ignore[attr-defined]
                    late = max(state.time, state.tagged_end) > due
                if late:
                    log_reward = path.measure.log_likelihood_ratio() + self.log_pay
                    self.total = np.logaddexp(self.total, log_reward)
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
        if self.height == len(self.stack):
            path.abandon()
            return
        row = self.stack[self.height]
        path.state.save(row)
        row[_WEIGHT], row[_TARGET], row[_COPIES] = log_weight, target, copies
        row[_ALL_COPIES], row[_LUCK] = copies, self.roulette.luck
        self.height += 1

    def _pop(self, path: Path) -> bool:
        """Resume the copy on top of the stack. False if none is left."""
        if self.height == 0:
            return False
        row = self.stack[self.height - 1]
        path.state.restore(row)
        path.measure.reset(row[_WEIGHT])
        self.target = row[_TARGET]
        self._take_copy(path)
        return True

    def _take_copy(self, path: Path) -> None:
        """The present path is the next of the copies on top of the stack."""
        row = self.stack[self.height - 1]
        row[_COPIES] -= 1.0
        self.roulette.inherit(row[_LUCK], int(row[_COPIES]), int(row[_ALL_COPIES]), path.random)
        self.height -= row[_COPIES] == 0.0
