"""Tilted windows of time, which branch off a plain path."""

import math
from typing import Any

import attrs
import numpy as np

from rareq import Array, Estimator, Identity, Path


@attrs.define
class Windows(Estimator):
    """A run is a plain path, with `count` tilted windows that branch off it at even times.

    Each counts what it earns within `width` of T. In a steady state that has the same mean as any
    other time of this length. The first time is random, which keeps it so if the gaps are regular.
    """

    warm_up: float
    count: int
    spacing: float
    length: float
    width: float
    early: float
    """By how many widths the window's middle lies before T."""
    is_timed: bool
    log_exposure: float
    trunk: Array
    plain: Identity = attrs.field(factory=Identity)

    def replicate(self, path: Path) -> float:
        measure: Any = path.measure
        state, total = path.state, -math.inf
        origin = self.warm_up * (1.0 + path.random.uniform())
        before = 0.0
        for _ in range(self.count):
            while state.epoch + state.time < origin:
                path.count_event()
                state.earned, before = 0.0, state.epoch + state.time
                path.transition.step(state, self.plain, path.random)
            state.save(self.trunk)
            measure.reset(0.0)
            measure.origin = origin
            earned = self._earned(
                path, before, origin + self.length - self.width * (1 + self.early)
            )
            if earned > 0.0:
                total = np.logaddexp(total, measure.log_likelihood_ratio() + math.log(earned))
            state.restore(self.trunk)
            origin += self.spacing
        return total - self.log_exposure

    def _earned(self, path: Path, before: float, opening: float) -> float:
        """Time at the level is earned all through a step, and anything else at its end."""
        state, total, closing = path.state, 0.0, opening + 2 * self.width
        while True:
            now = state.epoch + state.time
            if state.earned > 0.0 and now >= opening:
                if self.is_timed:
                    overlap = max(min(now, closing) - max(before, opening), 0.0)
                    total += state.earned * overlap / max(now - before, 1e-300)
                elif now < closing:
                    total += state.earned
            if now >= closing:
                return total
            state.earned, before = 0.0, now
            path.step()
