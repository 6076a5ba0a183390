"""The options ε and δ, which every mollified sampler of a Markov network has."""

import itertools
import math
from collections.abc import Sequence
from typing import Self

import attrs

from rareq import InputError, Method, option

_LARGEST_TRIED = 0.9
"""The limit on a trial's ε and δ, which keeps them under 1 at the lowest levels."""


@attrs.frozen
class Mollified(Method):
    """A sampler whose pieces are smoothed over ε, and set δ apart."""

    epsilon: float | None = option(None, "by default a pilot chooses it")
    delta: float | None = option(None, "by default as in the paper if ε is set, else by the pilot")
    for_level: int | None = option(None, "at another level than this, ε and δ are rescaled")

    def __attrs_post_init__(self) -> None:
        if not all(value is None or 0 < value < 1 for value in (self.epsilon, self.delta)):
            raise InputError("epsilon and delta must be between 0 and 1")
        if self.for_level is not None and (self.for_level < 1 or not (self.epsilon or self.delta)):
            raise InputError("for_level must be the level for which epsilon or delta is given")

    def _settings(
        self,
        level: int,
        scaled_epsilons: Sequence[float],
        scaled_deltas: Sequence[float],
        delta_share: float = 1,
    ) -> list[Self]:
        """What a pilot should try: these values of ε·level and δ·level, where each is left open.

        With ε set, δ is `delta_share` times -ε·log ε.
        """
        level = self.for_level or level
        epsilons, deltas = (
            [min(x / level, _LARGEST_TRIED) for x in grid]
            for grid in (scaled_epsilons, scaled_deltas)
        )
        if (epsilon := self.epsilon) is not None:
            epsilons, deltas = [epsilon], [-delta_share * epsilon * math.log(epsilon)]
        pairs = itertools.product(epsilons, [self.delta] if self.delta else deltas)
        return [attrs.evolve(self, epsilon=e, delta=d, for_level=level) for e, d in pairs]

    def _scaled(self, level: int) -> tuple[float, float]:
        """ε and δ at this level."""
        scale = (self.for_level or level) / level
        return scale * (self.epsilon or 0.0), scale * (self.delta or 0.0)
