"""A chain whose drift, noise and domain are the user's own plain functions."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, InputError, Law, constant
from rareq_plugins.models.chain.dynamics import (
    ChainDynamics,
    ChainState,
    ExitProblem,
    StandardNormal,
)


@functools.cache
def _component_of(role: str, function: Callable[[Any], Any]) -> Any:
    """A component whose method `at` is the function. Its class counts as the user's, so it gets
    the guards and the preflight, and goes to a cluster's workers by value."""
    members = {"at": staticmethod(function), "__module__": function.__module__, "__slots__": ()}
    return type(role.capitalize(), (rareq.Component,), members)()


@attrs.define
class _Constant(rareq.Component):
    value: Any

    def at(self, x: Any) -> Any:
        return self.value


@attrs.define
class _InSpace(ChainDynamics):
    """The functions take the array of coordinates."""

    drift: Any
    spread: Any
    outside: Any

    def velocity(self, x: Array, draws: Array, i: int) -> float:
        return self.drift.at(x)[i] + self.spread.at(x)[i] * draws[i]

    def is_outside(self, x: Array) -> bool:
        return bool(self.outside.at(x))


@attrs.define
class _OnALine(_InSpace):
    """The functions take the one coordinate."""

    def velocity(self, x: Array, draws: Array, i: int) -> float:
        return self.drift.at(x[0]) + self.spread.at(x[0]) * draws[0]

    def is_outside(self, x: Array) -> bool:
        return bool(self.outside.at(x[0]))


@attrs.define
class _Potential(rareq.ImportanceFunction):
    potential: Any
    level: int
    barrier: float | None

    def score(self, state: ChainState) -> float:
        return self.level * self.potential.at(state.x)

    def summit(self) -> float | None:
        return None if self.barrier is None else self.level * self.barrier


@attrs.define
class _PotentialOnALine(_Potential):
    def score(self, state: ChainState) -> float:
        return self.level * self.potential.at(state.x[0])


@attrs.frozen(kw_only=True)
class GeneralChain(ExitProblem):
    """X += (drift(X) + spread(X)·noise) / level, until `outside(X)` or the horizon.

    If `start` is a number, each function takes a number. Otherwise each takes an array, and `drift`
    and `spread` return a tuple with an entry for each coordinate.

    Attributes:
        start: Where the chain begins.
        drift: The mean velocity at a point.
        outside: Whether a point has left the domain.
        noise: The law of each coordinate's own draw; by default standard normal.
        spread: What multiplies the draws: a number, or a function of the point.
        potential: Optional: the quasipotential, or any function that rises towards the exit.
        barrier: The quasipotential at the exit, if `potential` is that.
    """

    start: Any
    drift: Callable[[Any], Any]
    outside: Callable[[Any], Any]
    noise: Law = attrs.field(factory=StandardNormal)
    spread: Any = 1.0
    potential: Callable[[Any], float] | None = None
    barrier: float | None = None

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        start = np.asarray(self.start)
        if start.dtype.kind not in "if" or start.ndim > 1 or not start.size:
            raise InputError(f"start is {self.start!r}, and must be a number or a list of numbers")
        if not isinstance(self.noise, Law):
            raise InputError(
                f"noise is {self.noise!r}, and must be a rareq.Law; scale it by spread"
            )
        self._check("drift", self.drift, start.shape)
        self._check("outside", self.outside, ())
        if not isinstance(self.spread, int | float):
            self._check("spread", self.spread, start.shape)
        if self.potential is not None:
            self._check("potential", self.potential, ())

    def _check(self, name: str, function: Any, shape: tuple[int, ...]) -> None:
        if not inspect.isfunction(function):
            raise InputError(f"{name} must be a function, written with def or lambda")
        value = function(np.array(self.start, float)[()])
        if value is None or np.shape(value) != shape:
            wanted = f"{shape[0]} numbers, one for each coordinate" if shape else "one value"
            raise InputError(f"{name} gives {value!r} at the start, and must give {wanted}")

    def origin(self) -> Array:
        return np.array(self.start, float, ndmin=1)

    def transition(self) -> ChainDynamics:
        count, is_line = len(self.origin()), np.ndim(self.start) == 0
        if callable(self.spread):
            spread = _component_of("spread", self.spread)
        else:
            spread = _Constant(float(self.spread) if is_line else constant([self.spread] * count))
        drift, outside = _component_of("drift", self.drift), _component_of("outside", self.outside)
        dynamics = _OnALine if is_line else _InSpace
        return dynamics(int(self.level), count, drift, spread, outside, noise=self.noise)

    def importance_functions(self) -> dict[str, rareq.ImportanceFunction]:
        if self.potential is None:
            return {}
        score = _PotentialOnALine if np.ndim(self.start) == 0 else _Potential
        potential = _component_of("potential", self.potential)
        return {"potential": score(potential, int(self.level), self.barrier)}

    def describe(self) -> list[str]:
        return [f"A chain with a drift of its own, from {self.start}"]
