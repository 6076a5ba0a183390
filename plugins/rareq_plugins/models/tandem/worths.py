"""The gradients of a subsolution for a tandem whose queues count unequally, by a convex program.

Let α_j be the gradient in queue j's length, and let Δ_j = α_j - α_(j+1), with 0 for the outside.
Give clock j the tilt t_j at which Λ_j(t_j) = Δ_j. Then exp(α·n + t·r - R·N), for customers n and
residuals r, does not rise on average if Σ t_j ≥ 0, unless a slowed server (t_j > 0) stands idle.

So a way to overflow has phases, each with its own set of queues that may be slowed. The last phase
has α ≥ R·sizes, which covers the goal. Where queue j of a phase is empty, an earlier phase must be
at least as large: the one that slows queue j - 1 in its place. These conditions are convex, and
make a subsolution in the sense of Dupuis, Sezer and Wang (2007). Its R bounds the decay rate.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from rareq import Array, Law
from rareq_plugins.laws.tilting import tilt_for

T = TypeVar("T")
Phase = frozenset[int]
"""The queues, counted from 1, whose servers may be slowed."""
MOST_WORTHS = 100
"""The most unknowns α_j, which is phases times queues. The solver's time grows with their cube."""
_LARGEST_GRADIENT = 40.0
"""The limit on each α_j, in nats. It keeps the program bounded, and a factor of exp(40) for one
customer is beyond any that matters."""
_ATOM_NATS = 8.0
"""A law whose Λ stays above minus this, however steep the tilt, is taken to have an atom at 0."""
_KNOTS = 30
"""The knots on each side of 0 in the curve of Δ → t. Each costs a root; `rate` checks the result
against the true tilts."""
_TIEBREAK = 2e-4
"""The weight of the costs that choose among equally good answers: too small to move R much."""
_SPEED_UP_COST = 4
"""Among those costs, speeding a server up counts this many times as much as a larger α."""
_DECIMALS = 5
"""The solution is rounded to this, to keep the last bits of the solver's linear algebra out of a
seed's digits."""


def phases(sizes: Sequence[float]) -> list[Phase] | None:
    """The phases of the way to overflow, each before those that may follow it.

    `sizes` is the room that a customer takes at each queue. It gives None if there are too many.
    """
    last = frozenset(j for j, size in enumerate(sizes, 1) if size > (*sizes, 0)[j])
    found, fresh = {last}, {last}
    while fresh := {_before(phase, j) for phase in fresh for j in phase} - found:
        found |= fresh
        if len(found) * len(sizes) > MOST_WORTHS:
            return None
    return sorted(found, key=lambda phase: (sum(phase), sorted(phase)))


def _before(phase: Phase, empty: int) -> Phase:
    """The phase that must take over from `phase` where its queue `empty` is empty."""
    return (phase | {empty - 1}) - {empty, 0}


class _InverseLogMgf:
    """The inverse Δ → t of one law's Λ, as a smooth curve that goes on straight at both ends."""

    def __init__(self, law: Law, scale: float) -> None:
        from scipy.interpolate import PchipInterpolator

        side = scale * np.sinh(np.linspace(0, math.asinh(_LARGEST_GRADIENT / scale), _KNOTS))
        below = -side[:0:-1]
        if (
            floor := law.log_mgf(-1e9 / law.expectation())
        ) > -_ATOM_NATS:  # the law has an atom at 0
            below = floor * (1 - np.geomspace(1e-3, 0.97, _KNOTS))
        drops = np.concatenate([below, side])
        tilts = np.array([tilt_for(law, drop) for drop in drops])
        drops, tilts = drops[np.isfinite(tilts)], tilts[np.isfinite(tilts)]
        self._curve = PchipInterpolator(drops, tilts)
        self._ends = drops[0], drops[-1]
        self.lowest = 0.999 * drops[0]

    def tilts(self, drops: Array) -> Array:
        inside = drops.clip(*self._ends)
        return self._curve(inside) + (drops - inside) * self._curve(inside, 1)

    def slopes(self, drops: Array) -> Array:
        return self._curve(drops.clip(*self._ends), 1)


class Worths:
    """The convex program that gives the subsolution's gradients α and its rate R.

    - `laws`: the interarrival time, then each service time.
    - `sizes`: the room that a customer takes at each queue.
    - `scale`: a typical α_j, such as the least γ_j. It is the solver's unit.
    """

    def __init__(self, laws: Sequence[Law], sizes: Sequence[float], scale: float) -> None:
        self.sizes = np.array(sizes) / max(sizes)
        self.phases = phases(sizes) or []
        self.laws = laws
        self._scale = scale
        self._unit = max(sizes)
        self._drops = np.eye(len(laws), len(sizes), -1) - np.eye(len(laws), len(sizes))
        self._at_empty: dict[Phase, Array] = {}
        self._kept: dict[object, Any] = {}

    @functools.cached_property
    def _inverses(self) -> list[_InverseLogMgf]:
        return [_InverseLogMgf(law, self._scale / 3) for law in self.laws]

    def kept(self, build: Callable[..., T], *arguments: object) -> T:
        """`build(self, *arguments)`, which is computed once for all levels."""
        if build not in self._kept:
            self._kept[build] = build(self, *arguments)
        return self._kept[build]

    @functools.cached_property
    def rate(self) -> float:
        """R at the empty system, a lower bound on the decay rate; 0 if the solver failed."""
        rate, gradients = self.best(self.phases[0])
        values = self._at_empty[self.phases[0]]
        if (self._linear_constraints(list(gradients)) @ values).min() < -1e-6 * values.max():
            return 0.0
        # The solver saw only a curve through the tilts, so the true ones have the last word.
        for shrunk in np.geomspace(1e-5, 0.5, 20):
            if all(sum(self.tilts((1 - shrunk) * own)) >= 0 for own in gradients.values()):
                return (1 - shrunk) * rate
        return 0.0

    def tilts(self, gradients: Array) -> list[float]:
        """The tilt of each clock under these gradients."""
        return list(map(tilt_for, self.laws, (self._drops @ gradients).tolist()))

    def best(
        self, phase: Phase, customers: Array | float = 0.0
    ) -> tuple[float, dict[Phase, Array]]:
        """R, and α of this phase and of each later one, that make α·customers - R·N least.

        `customers` are counted in shares of the most that the level can take at the largest size.
        """
        if phase not in self._at_empty:
            self._at_empty[phase] = self._solve(phase, 0.0)
        values = self._solve(phase, customers) if np.any(customers) else self._at_empty[phase]
        later = self._phases_from(phase)
        values = values.round(_DECIMALS) * self._scale
        return values[0] / self._unit, dict(
            zip(later, values[1:].reshape(len(later), -1), strict=True)
        )

    def _solve(self, phase: Phase, customers: Array | float) -> Array:
        """R, then the α of each phase from this one on, in units of the scale."""
        from scipy.optimize import minimize

        later = self._phases_from(phase)
        # Among equally good answers, take low gradients, and speed up no queue without need.
        speed_ups = [
            -sum(row for j, row in enumerate(self._drops) if j and j not in p) for p in later
        ]
        costs = _TIEBREAK * np.array(
            [np.ones(len(self.sizes)) + _SPEED_UP_COST * each for each in speed_ups]
        )
        costs[0] += customers
        cost = np.append(-1, costs)
        rows = self._linear_constraints(later)
        drops = np.pad(np.kron(np.eye(len(later)), self._drops), ((0, 0), (1, 0)))
        lowest = np.tile([each.lowest for each in self._inverses], len(later)) / self._scale
        constraints = [
            {"type": "ineq", "fun": lambda x: drops @ x - lowest, "jac": lambda _: drops},
            {"type": "ineq", "fun": rows.__matmul__, "jac": lambda _: rows},
            {"type": "ineq", "fun": self._sums, "jac": self._sums_jacobian},
        ]
        found = minimize(
            cost.__matmul__,
            self._at_empty.get(phase, np.zeros(len(cost))),
            jac=lambda _: cost,
            method="SLSQP",
            bounds=[(0, _LARGEST_GRADIENT / self._scale)] * len(cost),
            constraints=constraints,
            options={"ftol": 1e-9, "maxiter": 200},
        )
        return found.x

    def _phases_from(self, first: Phase) -> list[Phase]:
        """This phase, and all that may follow it."""
        later = [first]
        for phase in self.phases[self.phases.index(first) + 1 :]:
            if any(_before(phase, j) in later for j in phase):
                later.append(phase)
        return later

    def _linear_constraints(self, later: list[Phase]) -> Array:
        """Rows that must not be negative, on R and then each phase's α."""
        queues = len(self.sizes)
        unit = np.eye(1 + len(later) * queues)
        gradients = dict(zip(later, unit[1:].reshape(len(later), queues, -1), strict=True))
        rows = list(gradients[later[-1]] - np.outer(self.sizes, unit[0]))
        for phase, own in gradients.items():
            rows += [-self._drops[j] @ own for j in range(1, queues + 1) if j not in phase]
            for j in sorted(phase):
                if (earlier := gradients.get(_before(phase, j))) is not None:
                    rows += list(np.delete(earlier - own, j - 1, axis=0))
        return np.array(rows)

    def _each_drop(self, values: Array) -> Iterator[tuple[_InverseLogMgf, Array]]:
        """For each clock, its curve and its Δ in every phase."""
        drops = self._scale * self._drops @ values[1:].reshape(-1, len(self.sizes)).T
        return zip(self._inverses, drops, strict=True)

    def _sums(self, values: Array) -> Array:
        """Σ t_j of each phase, in a unit that suits the solver."""
        sums = sum(inverse.tilts(drops) for inverse, drops in self._each_drop(values))
        return np.asarray(sums) * self.laws[0].expectation() / self._scale

    def _sums_jacobian(self, values: Array) -> Array:
        slopes = np.array([inverse.slopes(drops) for inverse, drops in self._each_drop(values)])
        own = slopes.T @ self._drops * self.laws[0].expectation()
        blocks = np.eye(len(own))[:, :, None] * own[:, None, :]
        return np.pad(blocks.reshape(len(own), -1), ((0, 0), (1, 0)))
