"""The slow-down network as a model: its dynamics and its abilities."""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np

import rareq
from rareq import InputError, constant
from rareq_plugins.models.slowdown.dynamics import SlowdownDynamics, SlowdownScore, SlowdownState
from rareq_plugins.models.slowdown.network import Network
from rareq_plugins.models.slowdown.picture import draw_paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REGIMES = {
    "first": "the first queue is always the bottleneck",
    "second": "the second queue is always the bottleneck",
    "shifting": "the bottleneck shifts from the second queue to the first at the threshold",
}
"""Each value of `Theory.regime`, in words."""
_LEAST_HEADROOM = 32
"""The first truncated chain lets queue 1 grow by the level, or by this much at a low level. Each
further one doubles that."""


@attrs.frozen
class Slowdown(Network):
    """Two M/M/1 queues, the first slowed while the second is long; overflow is at the second."""

    def initial_state(self) -> SlowdownState:
        return SlowdownState(np.array([0, *self.start], np.int64), int(self.level))

    def transition(self) -> SlowdownDynamics:
        zones = [attrs.astuple(zone) for zone in (self.theory.below, self.theory.above)]
        return SlowdownDynamics(constant(zones), self.slowing_from)

    def sources(self) -> list[rareq.Source]:
        names = "arrivals", "service at 1", "service at 2"
        return [rareq.Source(move, name) for move, name in enumerate(names)]

    def markov_forms(self) -> Iterator[rareq.MarkovForm]:
        for doubling in itertools.count():
            cap = self.start[0] + (max(self.level, _LEAST_HEADROOM) << doubling)
            state = attrs.evolve(self.initial_state(), cap=cap)
            yield rareq.MarkovForm(state, self.transition(), cap * self.level)

    def importance_functions(self) -> dict[str, rareq.ImportanceFunction]:
        second = {"second-queue": SlowdownScore(constant([[0, 1, 0]] * 2), self.slowing_from)}
        if self.instability():
            return dict(second)
        route, bend = self.route(), self.slowing_from
        (_, b), (a, b_above) = route.below, route.above
        planes = constant([[*route.below, 0], [a, b_above, (b - b_above) * bend]])
        top = b * bend + b_above * (self.level - bend)
        return {"subsolution": SlowdownScore(planes, bend, top), **second}

    def miniature(self, level: int) -> "Slowdown":
        start = tuple(count * level // self.level for count in self.start)
        return attrs.evolve(self, level=level, start=start if any(start) else (1, 0))

    def known(self) -> rareq.Solution | None:
        return rareq.Solution(0.0) if self.start[1] >= self.level else None

    def hazards(self) -> rareq.Hazards:
        remedy = "Overflow is then not rare, and no buffer is large enough: add capacity."
        reason = self.instability()
        return rareq.Hazards(unstable=reason and f"{reason}. {remedy}")

    def decay_rate(self) -> float:
        return 0.0 if self.instability() else self.theory.route(0.0, 0.0).cost

    def question(self) -> str:
        return f"Chance of {self.level} customers at queue 2 before both queues are empty"

    def describe(self) -> list[str]:
        rate = self.arrival_rate
        return [
            f"Arrivals: rate {rate:g}",
            f"Queue 1: rate {self.first_rate:g}, load {rate / self.first_rate:.3g}; slowed to "
            f"{self.slowed_rate:g} while queue 2 holds {self.slowing_from} or more",
            f"Queue 2: rate {self.second_rate:g}, load {rate / self.second_rate:.3g}",
            f"Start: {list(self.start)}",
        ]

    def analyze(self) -> rareq.Analysis:
        theory = self.theory
        stable = self.instability() is None
        capacity = theory.capacity(self.slowing_from)
        figures: dict[str, object] = {
            "loads": [self.arrival_rate / rate for rate in (self.first_rate, self.second_rate)],
            "thetas": [
                max(rate - self.arrival_rate, 0.0) for rate in (self.first_rate, self.second_rate)
            ],
            "bottlenecks": {"first": [1], "second": [2], "shifting": [1, 2]}[theory.regime],
            "stable": stable,
            "capacity": capacity,
            "regime": theory.regime,
            "decay_rate": 0.0,
        }
        lines = [
            f"{'Stable' if stable else 'UNSTABLE'}: arrival_rate must be under {capacity:.5g}.",
            f"Regime: {_REGIMES[theory.regime]}.",
        ]
        if stable:
            route = self.route()
            z = math.exp(theory.above.roots(theory.above.climbing_tilt())[1])
            figures |= {
                "decay_rate": route.cost,
                "decay_rate_from_empty": self.decay_rate(),
                "z": z,
                "region": route.region,
                "path": route.corners,
            }
            corners = " to ".join(f"({x:.3g}, {y:.3g})" for x, y in route.corners)
            lines += [
                f"Decay rate from the empty system: {self.decay_rate():.6g} (z = {z:.6g})",
                f"Decay rate from this start, in region {route.region}: {route.cost:.6g}",
                f"Most likely path, as shares of the level: {corners}",
            ]
        return rareq.Analysis(figures, lines)

    def draw(self, axes: "Axes", seed: int) -> None:
        if reason := self.instability():
            raise InputError(f"there is no most likely path to draw, as {reason}")
        draw_paths(self, axes, seed)
