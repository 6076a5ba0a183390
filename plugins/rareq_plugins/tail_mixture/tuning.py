"""Chooses C and each κ_j by the cross-entropy method (de Boer, Kroese, Mannor and Rubinstein 2005).

The constants sought make overflowing paths, weighted by their likelihood ratios, as likely as can
be. That objective punishes missed mass hard, and rewards no cheap hits. The gradient of a path's
log density in log κ_j is the sum, over its blocks, of term j's share after the draws less its share
before. The outer products of those changes give the curvature, for a Newton step.

Among many queues, the paths say little about each κ_j alone. A normal prior on its log keeps noise
from making one so small that its paths are missed.
"""

import math
from typing import Any

import attrs
import numpy as np

from rareq import GOAL, RUNNING, Array, Estimator, Path, Pilot
from rareq_plugins.tail_mixture.blocks import Block
from rareq_plugins.tail_mixture.measure import TailMixture
from rareq_plugins.tandem import Tandem, TandemState

_EVENTS, _HITS, _MOST_EVENTS = 5e4, 150, 3e6
_ROUNDS, _SETTLED, _MEMORY = 8, 0.03, 0.4
_LARGEST_STEP, _RIDGE = 1.2, 0.02


@attrs.define
class _Scoring(TailMixture):
    """The tail mixture, which also sums a path's curvature, with its gradient as the last row."""

    scores: Array = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.scores = np.zeros((len(self.after) + 1, len(self.after)))

    def begin(self, state: TandemState) -> None:
        for j in range(self.scores.shape[0]):
            for k in range(self.scores.shape[1]):
                self.scores[j, k] = 0.0

    def settle(self) -> None:
        before, changes, count = self.total, self.after, len(self.after)
        TailMixture.settle(self)
        if before <= 1.0:  # no block, or one with a single term
            return
        after = 0.0
        for j in range(count):
            after += changes[j]
        for j in range(count):
            changes[j] = changes[j] / after - self.terms.shares[j] / before
            self.scores[count, j] += changes[j]
        for j in range(count):
            if abs(changes[j]) > 1e-4:
                for k in range(count):
                    self.scores[j, k] += changes[j] * changes[k]


@attrs.define
class _Scorer(Estimator):
    """Adds up the sums of overflowing paths, each weighted by its likelihood ratio."""

    profiled = "sums"
    sums: Array
    top: float = -math.inf

    def replicate(self, path: Path) -> float:
        measure: Any = path.measure
        status = path.state.status()
        while status == RUNNING:
            status = path.step()
        if status != GOAL:
            return -math.inf
        weight = measure.log_likelihood_ratio()
        top = max(self.top, weight)
        old, new, self.top = math.exp(self.top - top), math.exp(weight - top), top
        for j in range(self.sums.shape[0]):
            for k in range(self.sums.shape[1]):
                self.sums[j, k] = old * self.sums[j, k] + new * measure.scores[j, k]
        return weight


def tune(
    model: Tandem, table: Any, block: Block, log_factors: Array, free: Array, pilot: Pilot
) -> Array:
    """Improved `log_factors`; only those marked `free` move."""
    count, first = len(log_factors), log_factors
    links = np.diff(np.eye(count)[1:], axis=0)
    prior = links.T @ links / table.link_spread() ** 2
    shape, events, earlier = (count + 1, count), _EVENTS, 0.0
    for _ in range(_ROUNDS):
        scoring = _Scoring.of(table.terms(log_factors), block, [False] * len(model.laws))
        simulation = model.simulation(measure=scoring, estimator=_Scorer(np.zeros(shape)))
        tally = pilot.run(simulation, events)
        # An overflowing run must be seen often enough, however long it is.
        events = min(max(events, events * _HITS * pilot.effort / max(tally.hits, 10)), _MOST_EVENTS)
        if tally.hits < 5:
            continue
        sums = tally.profile.reshape(shape) / math.exp(tally.log_sum - tally.largest[-1])
        # Earlier rounds still count for something, which steadies the last steps.
        evidence = tally.effective_runs / (tally.effective_runs + _MEMORY * earlier)
        earlier = _MEMORY * earlier + tally.effective_runs
        curvature = (sums[:count] + prior / earlier + _RIDGE * np.eye(count))[np.ix_(free, free)]
        slope = sums[count] - prior @ (log_factors - first) / earlier
        step = np.linalg.solve(curvature, slope[free])
        log_factors = log_factors.copy()
        log_factors[free] += np.clip(evidence * step, -_LARGEST_STEP, _LARGEST_STEP)
        loss = step @ curvature @ step / 2  # what the old constants cost, in relative entropy
        if (
            loss < _SETTLED + len(step) / tally.effective_runs
            and earlier > _HITS * pilot.effort / 2
        ):
            break
    return log_factors
