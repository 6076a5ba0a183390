"""A path that can watch itself. Kernels with a user's code use it, so the preflight needs no other.

Outside the preflight its `mode` is `OFF`, and it is an ordinary path.
"""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq.errors import Inapplicable
from rareq.interfaces import RUNNING, Array, Path
from rareq.interfaces.path import Stopped

# The modes.
OFF = 0
WATCH = 1
"""Sums each step's likelihood ratio, and keeps some states."""
SCRUB = 2
"""As `WATCH`, and also resets the transition and the score before each use."""
TRACE = 3
"""Starts from a kept state, and records every step."""


# The positions in `AuditedPath.controls`.
MODE = 0
LIMIT = 1
SLOT = 2


# The columns of `AuditedPath.ratios`.
STEPS = 0
SUM = 1
SQUARES = 2
LARGEST = 3

SLOTS = 8
"""The states that are kept: the longest run's, the lowest ratio's, and six at even times."""
DEPTHS = 16
"""The bins for the size of the path's log ratio. They widen geometrically, so few are needed."""
_MOST_TRACED = 400
"""The most steps in a trace. They are few, as the interpreter has to repeat them."""
_TRACE_NUMBERS = 100_000
"""About the most numbers in a trace, so that a large state gets fewer steps and no more memory."""


@attrs.define(kw_only=True, repr=False)
class AuditedPath(Path):
    """`controls` holds the mode, the steps to take, and the slot of `states` to start from or -1.

    `ratios[depth]` sums the steps' likelihood ratios less 1, by how far the path's ratio is from 1.
    A row of `states` or `trace` holds a saved state, then the log ratio, then 1 once it is filled.
    """

    fresh_transition: Any
    fresh_importance: Any
    controls: Array
    ratios: Array
    states: Array
    trace: Array
    width: int
    _mode: int = OFF
    _count: int = 0
    _kept: int = 0
    _age: int = 0
    _oldest: int = 0
    _deepest: float = 0.0
    _before: float = 0.0

    @classmethod
    def of(cls, path: Path) -> Self:
        """The same path, able to watch itself."""
        try:
            width = path.state.width()
        except Inapplicable:
            width = 0
        return cls(
            **{str(field.alias): getattr(path, field.name) for field in attrs.fields(Path)},
            fresh_transition=path.transition,
            fresh_importance=path.importance,
            controls=np.zeros(3, np.int64),
            ratios=np.zeros((DEPTHS, 4)),
            states=np.zeros((SLOTS, width + 2)),
            trace=np.zeros((min(_MOST_TRACED, 2 + _TRACE_NUMBERS // (width + 2)), width + 2)),
            width=width,
        )

    def restart(self) -> None:
        self.state._assign(self._start)
        self._mode, self._age = self.controls[MODE], 0
        if self._mode == TRACE and self.controls[SLOT] >= 0:
            self.state.restore(self.states[self.controls[SLOT]])
        self.measure.reset(0.0)
        self.measure.begin(self.state)

    def step(self) -> int:
        if self._mode != OFF:
            self._before = self.measure.log_likelihood_ratio()
            if self._mode == SCRUB:
                self.transition._scrub(self.fresh_transition)
        status = Path.step(self)
        if self._mode != OFF:
            self._note(status)
        return status

    def score(self) -> float:
        if self._mode == SCRUB:
            self.importance._scrub(self.fresh_importance)
        return self.importance.score(self.state)

    def _note(self, status: int) -> None:
        after, limit = self.measure.log_likelihood_ratio(), self.controls[LIMIT]
        rows, slot = self.trace, self._count
        if self._mode != TRACE:
            rows, slot = self.states, self._slot(after, limit) if status == RUNNING else -1
        if after != self._before and abs(self._before) < math.inf:
            sums = self.ratios[int(min(2 * math.log2(1 + abs(self._before)), DEPTHS - 1.0))]
            excess = math.exp(min(after - self._before, 200.0)) - 1
            sums[STEPS] += 1.0
            sums[SUM] += excess
            sums[SQUARES] += excess * excess
            sums[LARGEST] = max(sums[LARGEST], excess * excess)
        if slot >= 0:
            row = rows[slot]
            if self.width:
                self.state.save(row)
            row[-2], row[-1] = after, 1.0
        self._count += 1
        if self._count >= limit:
            raise Stopped

    def _slot(self, log_ratio: float, limit: int) -> int:
        """Keep the state of the longest run and of the lowest ratio, and others at even times."""
        self._age += 1
        if self._count * (SLOTS - 2) >= (self._kept + 0.5) * limit and self._kept < SLOTS - 2:
            self._kept += 1
            return self._kept + 1
        if log_ratio < self._deepest:
            self._deepest = log_ratio
            return 1
        if self._age > self._oldest:
            self._oldest = self._age
            return 0
        return -1
