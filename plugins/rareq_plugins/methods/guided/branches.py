"""Finds a rare branch in the middle of a uniform, as in `if u < a: … elif u < a + 1e-9: …`.

A defensive sample goes only to the ends of a uniform, so it would miss that branch. Some plain
steps are made with a uniform that notes each value with which it is compared.
"""

import contextlib
import math

import attrs
import numpy as np

import rareq
from rareq import RUNNING
from rareq_plugins import is_built_in

_STEPS = 600
"""The plain steps that are watched. They run in Python, so they are few."""
_LONGEST_PATH = 150
"""A watched path starts again after so many steps, so that several are seen."""
_ROUNDING = 1e-14
"""Two edges this close are one edge, computed with different rounding errors."""
_END = 1e-4
"""An edge this near to 0 or 1 is at an end of the uniform, where defensive samples do go."""


class _Watched(float):
    """A float that knows itself as offset + slope·u, for a uniform u.

    When it is compared, it adds to `edges` the u at which the comparison would change.
    """

    offset: float
    slope: float
    edges: list[float]

    @classmethod
    def of(cls, value: float, offset: float, slope: float, edges: list[float]) -> "_Watched":
        new = cls(value)
        new.offset, new.slope, new.edges = offset, slope, edges
        return new

    def _mapped(self, value: float, other: float, factor: float, shift: float) -> float:
        if value is NotImplemented or isinstance(other, _Watched):
            return value
        return self.of(value, factor * self.offset + shift, factor * self.slope, self.edges)

    def _noted(self, other: object) -> float:
        if self.slope and isinstance(other, int | float) and not isinstance(other, _Watched):
            self.edges.append((other - self.offset) / self.slope)
        return float(self)

    def __add__(self, other: float) -> float:
        return self._mapped(float.__add__(self, other), other, 1, other)

    def __sub__(self, other: float) -> float:
        return self + -other

    def __rsub__(self, other: float) -> float:
        return self * -1 + other

    def __mul__(self, other: float) -> float:
        return self._mapped(float.__mul__(self, other), other, other, 0)

    def __lt__(self, other: float) -> bool:
        return self._noted(other) < other

    def __le__(self, other: float) -> bool:
        return self._noted(other) <= other

    def __gt__(self, other: float) -> bool:
        return self._noted(other) > other

    def __ge__(self, other: float) -> bool:
        return self._noted(other) >= other

    __radd__, __rmul__, __hash__ = __add__, __mul__, float.__hash__


@attrs.define
class _Watching:
    """A stand-in for `Random` whose uniforms are watched. `edges` has a list for each of them."""

    random: rareq.Random = attrs.field(factory=rareq.Random)
    edges: list[list[float]] = attrs.field(factory=list)

    def uniform(self) -> float:
        self.edges.append([])
        return _Watched.of(self.random.uniform(), 0.0, 1.0, self.edges[-1])

    def __getattr__(self, name: str) -> object:
        return getattr(self.random, name)


def narrowest_branch(model: rareq.Model) -> float:
    """The least chance of a branch that lies well inside a uniform; inf if none was seen."""
    if is_built_in(type(model)):
        return math.inf
    path, random = rareq.Simulation(model.initial_state(), model.transition()).path(), _Watching()
    with contextlib.suppress(Exception):  # the preflight names any fault of the model's own
        for step in range(1, _STEPS):
            path.transition.step(path.state, path.measure, random)
            is_over = path.state.status() != RUNNING or step % _LONGEST_PATH == 0
            if is_over and not isinstance(path.state, rareq.SteadyState):
                path.restart()
    widths = [math.inf]
    for edges in map(np.unique, random.edges):
        spacings = np.diff(edges[(edges > _END) & (edges < 1 - _END)])
        widths += spacings[spacings > _ROUNDING].tolist()
    return min(widths)
