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
from rareq_plugins.methods.tilts.tail_mixture.blocks import Block
from rareq_plugins.methods.tilts.tail_mixture.fan import Fan
from rareq_plugins.methods.tilts.tail_mixture.measure import TailMixture
from rareq_plugins.methods.tilts.tail_mixture.table import Table
from rareq_plugins.models.tandem import Tandem, TandemState

_FIRST_EVENTS = 5e4
"""The events of the first round, which is kept cheap as its constants are only guesses."""
_WANTED_HITS = 150
"""The overflows that a round aims at, which put each log constant within some tenths."""
_FEWEST_HITS = 5
"""A round with fewer overflows says too little for a step."""
_MOST_EVENTS = 3e6
"""The limit on a round's events, so that tuning stays short where runs are long."""
_MOST_ROUNDS = 8
"""The most Newton steps. Together they can move a constant by a factor of over 10,000."""
_SETTLED_LOSS = 0.03
"""Tuning ends once a step gains less relative entropy than this, beyond its noise. That is a few
percent of a run's second moment."""
_CARRY_OVER = 0.4
"""The share of the effective sample size that still counts in the next round. It is well under 1,
as earlier rounds had other constants."""
_LARGEST_STEP = 1.2
"""The limit on a step in a log constant, a factor of 3.3. Further out, the curvature is stale."""
_RIDGE = 0.02
"""Added to the curvature's diagonal, so that a term that no path used keeps it invertible."""
_LEAST_CHANGE = 1e-4
"""A smaller change of share adds next to nothing to the curvature, so its row is skipped."""


@attrs.define
class _ScoringMixture(TailMixture):
    """The tail mixture, which also sums the derivatives of a path's log density in each log κ.

    The last row of `scores` is the gradient, and the rows before it are the curvature.
    """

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
            if abs(changes[j]) > _LEAST_CHANGE:
                for k in range(count):
                    self.scores[j, k] += changes[j] * changes[k]


@attrs.define
class _ScoreSums(Estimator):
    """Adds up the `scores` of overflowing paths, each weighted by its likelihood ratio.

    `sums` is in units of the largest ratio so far, whose log is `top`.
    """

    profiled = "sums"
    sums: Array
    top: float = -math.inf

    def replicate(self, path: Path) -> float:
        measure: Any = path.measure  # a _ScoringMixture; a cast would not compile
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
    model: Tandem, table: Table | Fan, block: Block, log_factors: Array, free: Array, pilot: Pilot
) -> Array:
    """Improve `log_factors` by Newton steps on pilot runs. Only those marked `free` move."""
    count = len(log_factors)
    first = log_factors
    links = np.diff(np.eye(count)[1:], axis=0)
    prior = links.T @ links / table.link_spread() ** 2
    shape = count + 1, count
    events = _FIRST_EVENTS
    sample_size = 0.0  # effective, over this round and the earlier ones
    for _ in range(_MOST_ROUNDS):
        scoring = _ScoringMixture.of(table.terms(log_factors), block, [False] * len(model.laws))
        simulation = model.simulation(measure=scoring, estimator=_ScoreSums(np.zeros(shape)))
        tally = pilot.run(simulation, events)
        # An overflowing run must be seen often enough, however long it is.
        events = min(
            max(events, events * _WANTED_HITS * pilot.effort / max(tally.hits, 10)), _MOST_EVENTS
        )
        if tally.hits < _FEWEST_HITS:
            continue
        sums = tally.profile.reshape(shape) / math.exp(tally.log_sum - tally.largest[-1])
        # Earlier rounds still count for something, which steadies the last steps.
        evidence = tally.effective_runs / (tally.effective_runs + _CARRY_OVER * sample_size)
        sample_size = _CARRY_OVER * sample_size + tally.effective_runs
        curvature = (sums[:count] + prior / sample_size + _RIDGE * np.eye(count))[
            np.ix_(free, free)
        ]
        slope = sums[count] - prior @ (log_factors - first) / sample_size
        step = np.linalg.solve(curvature, slope[free])
        log_factors = log_factors.copy()
        log_factors[free] += np.clip(evidence * step, -_LARGEST_STEP, _LARGEST_STEP)
        loss = step @ curvature @ step / 2  # what the old constants cost, in relative entropy
        if (
            loss < _SETTLED_LOSS + len(step) / tally.effective_runs
            and sample_size > _WANTED_HITS * pilot.effort / 2
        ):
            break
    return log_factors
