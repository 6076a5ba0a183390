"""Fixed-effort splitting (Garvels 2000).

Each stage starts the same number of paths, from the states in which the last stage crossed its
threshold. The estimate is the product of the shares that cross. A run's work is thus fixed in
advance, where ordinary splitting can die out or explode.
"""

import math

import attrs
import numpy as np

import rareq
from rareq import GOAL, RUNNING, Array, InputError, Path, option
from rareq_plugins.methods.splitting import MAX_PARTICLES, Splitting, room_for
from rareq_plugins.queues.examples import TANDEMS

_FACTOR = 7
"""One path in e² should cross each threshold, for the least variance at a given work."""
_EFFORT_PER_STAGE = 20
"""The default paths in a stage, for each stage. At best, a run's relative variance is then 0.3."""


@attrs.define
class _Stages(rareq.Estimator):
    """One run goes through all the stages.

    Attributes:
        thresholds: The score to cross in each stage. The last is infinite, which leaves the goal.
        states: Two halves, which hold a stage's starts and its crossings in turn.
        log_payoffs: The same for the payoff of a path at the goal; NaN for one that runs on.
    """

    thresholds: Array
    states: Array
    log_payoffs: Array
    effort: int
    max_events: int

    def replicate(self, path: Path) -> float:
        last_event, log_estimate, starts, count = path.events + self.max_events, 0.0, 0, 1
        self._keep(path, 0)
        for threshold in self.thresholds:
            ends, crossed, shift = self.effort - starts, 0, path.random.uniform()
            for trial in range(self.effort):
                # Fixed assignment: every start gets the same number of paths, give or take one.
                start = starts + min(int((trial + shift) * count / self.effort), count - 1)
                crossed += self._cross(path, start, ends + crossed, threshold, last_event)
            if path.events >= last_event:
                path.abandon()
            if path.events >= last_event or not crossed:
                return -math.inf
            log_estimate += math.log(crossed / self.effort)
            starts, count = ends, crossed
        log_total = -math.inf
        for at in range(starts, starts + count):
            log_total = np.logaddexp(log_total, self.log_payoffs[at])
        return log_estimate + log_total - math.log(count)

    def _cross(self, path: Path, start: int, end: int, threshold: float, last_event: int) -> bool:
        """Follow a path from one saved state. If it crosses, save it as another."""
        if self.log_payoffs[start] == self.log_payoffs[start]:
            self.log_payoffs[end] = self.log_payoffs[start]
            return True
        path.state.restore(self.states[start])
        status = path.state.status()
        while status == RUNNING and path.events < last_event:
            if threshold < math.inf and path.score() > threshold:
                break
            status = path.step()
        self._keep(path, end)
        return status in (RUNNING, GOAL)

    def _keep(self, path: Path, at: int) -> None:
        path.state.save(self.states[at])
        self.log_payoffs[at] = path.log_weight() if path.state.status() == GOAL else math.nan

    def peak_particles(self) -> int:
        return self.effort


@attrs.frozen
class FixedEffort(Splitting):
    """Splitting with the same number of paths in every stage."""

    needs_confirming = True
    factor: int = option(_FACTOR, "about one path in so many should cross each threshold")
    effort: int | None = option(None, "the paths in each stage; by default 20 for each stage")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.effort is not None and not 2 <= self.effort <= MAX_PARTICLES:
            raise InputError(f"effort is {self.effort}, and must be from 2 to {MAX_PARTICLES:,}")

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        thresholds = rareq.constant([*self.thresholds_for(model), math.inf])
        effort = self.effort or min(_EFFORT_PER_STAGE * len(thresholds), MAX_PARTICLES)
        states = room_for(2 * effort, model.initial_state().width())
        stages = _Stages(thresholds, states, np.zeros(2 * effort), effort, self.max_events)
        return model.for_splitting(self.score(model), stages)


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [rareq.Entry("fixed-effort", FixedEffort, "Garvels (2000)", TANDEMS)]
