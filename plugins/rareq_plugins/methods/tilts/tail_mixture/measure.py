"""The change of measure that weights each draw by V: a finite mixture of exponential tilts."""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, ChangeOfMeasure, ImportanceFunction, Law, Random, constant
from rareq_plugins.methods.tilts.tail_mixture.blocks import Block
from rareq_plugins.methods.tilts.tail_mixture.terms import NEGLIGIBLE, Terms
from rareq_plugins.models.tandem import TandemState

_LARGEST_LOG_DENSITY = 200.0
"""A log density beyond ± this is factored out, to keep the ratio within what `multiply` takes."""


@attrs.define
class TailMixture(ChangeOfMeasure):
    """Picks a term by its share, makes a block of draws under its tilt, and divides by the mixture.

    A block lasts while the shares cannot have moved much in ways that the draws do not explain, and
    longer if one term is far ahead. Its end depends on the path alone, never on the term picked.
    Within it a draw costs little more than a plain one.

    - `after`: the shares, each times the density that its term gives the block's draws.
    - `memoryless`: which clocks `forget` takes for exponential.
    - `total`: the sum of the shares at the block's start, or 0 if no block is open.
    - `draws_left`, `deadline`: the block ends when either its draws or its time run out.
    """

    terms: Terms
    block: Block
    after: Array
    memoryless: Array
    total: float = 0.0
    draws_left: int = 0
    deadline: float = 0.0

    @classmethod
    def of(cls, terms: Terms, block: Block, memoryless: list[bool]) -> Self:
        """The measure for these terms, with its scratch array."""
        return cls(terms, block, np.zeros(len(terms.shares)), constant(memoryless, bool))

    def draw(self, state: TandemState, source: int, law: Law, random: Random) -> float:
        if self.draws_left == 0 or state.time > self.deadline:
            self._renew_seldom(state, random)
        self.draws_left -= 1
        return self.block.noted(source, self.block.value(source, law, random))

    def _renew_seldom(self, state: TandemState, random: Random) -> None:
        self.settle()
        self.pick(state, random)

    def pick(self, state: TandemState, random: Random) -> None:
        """Begin a block, with a term picked by its share. The last block must be settled."""
        terms, block = self.terms, self.block
        self.total = terms.weigh(state)
        term, point, passed, mark = 0, terms.points[0], 0.0, random.uniform() * self.total
        for j in range(1, len(terms.shares)):
            passed += terms.shares[j - 1]
            following = terms.points[j]
            term, point = (j, following) if passed < mark else (term, point)
        self.draws_left = terms.longest_block()
        self.deadline = state.time + terms.table.block_time
        self.deadline += self.spare_nats() * terms.table.time_per_nat
        for source in range(len(block.sums)):
            block.aim(source, terms, term, point)

    def spare_nats(self) -> float:
        """How much more than usual the other terms may gain on the largest within a block."""
        return max(self.terms.lead() - NEGLIGIBLE, 0.0) if self.total == 1.0 else 0.0

    def settle(self) -> None:
        """End the block: multiply the likelihood ratio by V before its draws over V after them."""
        if self.total == 0.0:
            return
        terms, after, top = self.terms, self.after, -math.inf
        for j in range(len(after)):
            own = after[j] = terms.log_density(j, self.block.sums, self.block.counts)
            top = max(top, own if terms.shares[j] > 0.0 else -math.inf)
        top = top if (abs(top) > _LARGEST_LOG_DENSITY) | (self.total == 1.0) else 0.0
        density = 0.0
        for j in range(len(after)):
            differs = (terms.shares[j] > 0.0) & (after[j] != top)
            factor = math.exp(after[j] - top) if differs else 1.0
            after[j] = terms.shares[j] * factor
            density += after[j]
        self.log_ratio -= top
        self.multiply(self.total / density)
        self.total, self.draws_left = 0.0, 0

    def forget(self, state: TandemState) -> None:
        """Unset the exponential clocks, and take what is left on them out of the likelihood ratio.

        Whatever has happened so far, each such residual is truly like a fresh draw. So the ratio of
        any density of them to the true one has mean 1, and may multiply a weight. The mixture's
        cancels the overshoot of V, which is most of the variance at a low load. It is for the goal
        alone: how a stage ends depends on the residuals, so they are not fresh given that.
        """
        before, clocks, block = self.log_likelihood_ratio(), state.clocks, self.block
        for source in range(len(clocks)):
            is_forgotten = self.memoryless[source] and clocks[source] < math.inf
            block.sums[source], block.counts[source] = 0.0, is_forgotten
            if is_forgotten:
                block.sums[source], clocks[source] = clocks[source], math.inf
                self.total = 1.0
        if self.total > 0.0:
            self.total = self.terms.weigh(state)
            self.reset(2 * before - self.log_likelihood_ratio())

    def log_likelihood_ratio(self) -> float:
        self.settle()
        return ChangeOfMeasure.log_likelihood_ratio(self)

    def reset(self, log_ratio: float) -> None:
        ChangeOfMeasure.reset(self, log_ratio)
        self.total, self.draws_left = 0.0, 0


@attrs.define
class LogV(ImportanceFunction):
    """log V as an importance function, by which `Stages` resamples."""

    terms: Terms

    def score(self, state: TandemState) -> float:
        total = self.terms.weigh(state)
        return self.terms.log_top + math.log(total)
