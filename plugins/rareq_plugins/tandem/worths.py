"""What a customer at each queue is worth on the way to overflow, when queues count unequally.

Let a customer at queue j be worth α_j nats, and let Δ_j = α_j - α_(j+1), with 0 for the outside.
Give clock j the tilt t_j at which Λ_j(t_j) = Δ_j. Then exp(α·n + t·r - R·N), for customers n and
residuals r, does not rise on average if Σ t_j ≥ 0, unless a slowed server (t_j > 0) stands idle.

So a way to overflow has phases, each with its own set of queues that may be slowed. The last phase
has α ≥ R·sizes, which covers the goal. Where queue j of a phase is empty, an earlier phase must be
at least as large: the one that slows queue j - 1 in its place. These conditions are convex, and
make a subsolution in the sense of Dupuis, Sezer and Wang (2007). Its R bounds the decay rate.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from rareq import Array, Law
from rareq_plugins.laws import tilt_for

T = TypeVar("T")
Phase = frozenset[int]
MOST_WORTHS = 100
"""Phases times queues. The solver's time grows with the cube of this."""
_LARGEST_WORTH, _DEEP, _STEPS, _TIEBREAK = 40.0, 8.0, 30, 2e-4


def phases(sizes: Sequence[float]) -> list[Phase] | None:
    """Each phase before those that may follow it; None if there are too many."""
    last = frozenset(j for j, size in enumerate(sizes, 1) if size > (*sizes, 0)[j])
    found, fresh = {last}, {last}
    while fresh := {_before(phase, j) for phase in fresh for j in phase} - found:
        found |= fresh
        if len(found) * len(sizes) > MOST_WORTHS:
            return None
    return sorted(found, key=lambda phase: (sum(phase), sorted(phase)))


def _before(phase: Phase, empty: int) -> Phase:
    return (phase | {empty - 1}) - {empty, 0}


class _Inverse:
    """Δ → t for one law, as a smooth curve that goes on straight at both ends."""

    def __init__(self, law: Law, scale: float) -> None:
        from scipy.interpolate import PchipInterpolator

        side = scale * np.sinh(np.linspace(0, math.asinh(_LARGEST_WORTH / scale), _STEPS))
        below = -side[:0:-1]
        if (floor := law.log_mgf(-1e9 / law.expectation())) > -_DEEP:  # the law has an atom at 0
            below = floor * (1 - np.geomspace(1e-3, 0.97, _STEPS))
        drops = np.concatenate([below, side])
        tilts = np.array([tilt_for(law, drop) for drop in drops])
        drops, tilts = drops[np.isfinite(tilts)], tilts[np.isfinite(tilts)]
        self._curve, self._ends = PchipInterpolator(drops, tilts), (drops[0], drops[-1])
        self.lowest = 0.999 * drops[0]

    def tilts(self, drops: Array) -> Array:
        inside = drops.clip(*self._ends)
        return self._curve(inside) + (drops - inside) * self._curve(inside, 1)

    def slopes(self, drops: Array) -> Array:
        return self._curve(drops.clip(*self._ends), 1)


class Worths:
    """For the gaps and services `laws`. `scale` is a typical worth, such as the least γ_j."""

    def __init__(self, laws: Sequence[Law], sizes: Sequence[float], scale: float) -> None:
        self.sizes, self.phases = np.array(sizes) / max(sizes), phases(sizes) or []
        self.laws, self._scale, self._unit = laws, scale, max(sizes)
        self._drops = np.eye(len(laws), len(sizes), -1) - np.eye(len(laws), len(sizes))
        self._at_empty: dict[Phase, Array] = {}
        self._kept: dict[Callable[..., Any], Any] = {}

    @functools.cached_property
    def _inverses(self) -> list[_Inverse]:
        return [_Inverse(law, self._scale / 3) for law in self.laws]

    def kept(self, build: Callable[..., T], *arguments: Any) -> T:
        """`build(self, *arguments)`, which is computed once for all levels."""
        if build not in self._kept:
            self._kept[build] = build(self, *arguments)
        return self._kept[build]

    @functools.cached_property
    def rate(self) -> float:
        """The decay rate is at least this."""
        rate, worths = self.best(self.phases[0])
        values = self._at_empty[self.phases[0]]
        if (self._linear(list(worths)) @ values).min() < -1e-6 * values.max():
            return 0.0
        # The solver saw only a curve through the tilts, so the true ones have the last word.
        for shrunk in np.geomspace(1e-5, 0.5, 20):
            if all(sum(self.tilts((1 - shrunk) * own)) >= 0 for own in worths.values()):
                return (1 - shrunk) * rate
        return 0.0

    def tilts(self, worths: Array) -> list[float]:
        """The tilt of each clock."""
        return list(map(tilt_for, self.laws, (self._drops @ worths).tolist()))

    def best(
        self, phase: Phase, customers: Array | float = 0.0
    ) -> tuple[float, dict[Phase, Array]]:
        """R, and α of this phase and of each later one, that make α·customers - R·N least.

        `customers` are counted in shares of the most that the level can take at the largest size.
        """
        if phase not in self._at_empty:
            self._at_empty[phase] = self._solve(phase, 0.0)
        values = self._solve(phase, customers) if np.any(customers) else self._at_empty[phase]
        later = self._from(phase)
        # Rounding keeps the last bits of the solver's linear algebra out of a seed's digits.
        values = values.round(5) * self._scale
        return values[0] / self._unit, dict(
            zip(later, values[1:].reshape(len(later), -1), strict=True)
        )

    def _solve(self, phase: Phase, customers: Array | float) -> Array:
        from scipy.optimize import minimize

        later = self._from(phase)
        # Among equally good answers, take low worths, and hurry no queue without need.
        hurry = [-sum(row for j, row in enumerate(self._drops) if j and j not in p) for p in later]
        costs = _TIEBREAK * np.array([np.ones(len(self.sizes)) + 4 * each for each in hurry])
        costs[0] += customers
        cost = np.append(-1, costs)
        rows = self._linear(later)
        drops = np.pad(np.kron(np.eye(len(later)), self._drops), ((0, 0), (1, 0)))
        lowest = np.tile([each.lowest for each in self._inverses], len(later)) / self._scale
        constraints = [
            {"type": "ineq", "fun": lambda x: drops @ x - lowest, "jac": lambda _: drops},
            {"type": "ineq", "fun": rows.__matmul__, "jac": lambda _: rows},
            {"type": "ineq", "fun": self._sums, "jac": self._gradients},
        ]
        found: Any = minimize(
            cost.__matmul__,
            self._at_empty.get(phase, np.zeros(len(cost))),
            jac=lambda _: cost,
            method="SLSQP",
            bounds=[(0, _LARGEST_WORTH / self._scale)] * len(cost),
            constraints=constraints,
            options={"ftol": 1e-9, "maxiter": 200},
        )
        return found.x

    def _from(self, first: Phase) -> list[Phase]:
        """This phase, and all that may follow it."""
        later = [first]
        for phase in self.phases[self.phases.index(first) + 1 :]:
            later += [phase] if any(_before(phase, j) in later for j in phase) else []
        return later

    def _linear(self, later: list[Phase]) -> Array:
        """Rows that must not be negative, on R and then each phase's α."""
        queues = len(self.sizes)
        unit = np.eye(1 + len(later) * queues)
        worths = dict(zip(later, unit[1:].reshape(len(later), queues, -1), strict=True))
        rows = list(worths[later[-1]] - np.outer(self.sizes, unit[0]))
        for phase, own in worths.items():
            rows += [-self._drops[j] @ own for j in range(1, queues + 1) if j not in phase]
            for j in sorted(phase):
                if (earlier := worths.get(_before(phase, j))) is not None:
                    rows += list(np.delete(earlier - own, j - 1, axis=0))
        return np.array(rows)

    def _each_drop(self, values: Array) -> Any:
        drops = self._scale * self._drops @ values[1:].reshape(-1, len(self.sizes)).T
        return zip(self._inverses, drops, strict=True)

    def _sums(self, values: Array) -> Array:
        """Σ t_j of each phase, in a unit that suits the solver."""
        sums = sum(inverse.tilts(drops) for inverse, drops in self._each_drop(values))
        return np.asarray(sums) * self.laws[0].expectation() / self._scale

    def _gradients(self, values: Array) -> Array:
        slopes = np.array([inverse.slopes(drops) for inverse, drops in self._each_drop(values)])
        own = slopes.T @ self._drops * self.laws[0].expectation()
        blocks = np.eye(len(own))[:, :, None] * own[:, None, :]
        return np.pad(blocks.reshape(len(own), -1), ((0, 0), (1, 0)))
