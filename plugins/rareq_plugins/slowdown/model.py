"""The slow-down network as a model file gives it."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import InputError, Notice, constant, option
from rareq_plugins.slowdown.dynamics import SlowdownDynamics, SlowdownScore, SlowdownState
from rareq_plugins.slowdown.theory import Route, Theory, Zone

MAX_START = 10**7
_REGIMES = {
    "first": "the first queue is always the bottleneck",
    "second": "the second queue is always the bottleneck",
    "shifting": "the bottleneck shifts from the second queue to the first at the threshold",
}


@attrs.frozen
class Slowdown(rareq.Model):
    """Two M/M/1 queues, the first slowed while the second is long; overflow is at the second."""

    arrival_rate: float
    first_rate: float
    slowed_rate: float = option(help="server 1's rate while queue 2 holds threshold·level or more")
    second_rate: float = option()
    threshold: float = option(help="a share of the level")
    start: tuple[int, ...] = option((1, 0), "customers at each queue")

    def __attrs_post_init__(self) -> None:
        for name in ("arrival_rate", "first_rate", "slowed_rate", "second_rate"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"{name} is {getattr(self, name):g}, and must be above 0")
        if self.slowed_rate > self.first_rate:
            raise InputError(
                f"slowed_rate is {self.slowed_rate:g}, and must not be above first_rate, "
                f"{self.first_rate:g}"
            )
        if not 0 <= self.threshold <= 1:
            raise InputError(f"threshold is {self.threshold:g}, and must be from 0 to 1")
        if len(self.start) != 2 or min(self.start) < 0 or not 0 < sum(self.start) <= MAX_START:
            raise InputError(f"start must be two counts that sum to from 1 to {MAX_START:,}")

    @property
    def slowing_from(self) -> int:
        """threshold·level rounded up, where 0.07·100 is 7 whatever floating point makes of it."""
        return math.ceil(self.threshold * self.level * (1 - 1e-12))

    @property
    def theory(self) -> Theory:
        """Stability and large deviations. With a threshold of 0, server 1 is always slowed."""
        above = Zone(self.arrival_rate, self.slowed_rate, self.second_rate)
        below = attrs.evolve(above, first=self.first_rate) if self.threshold else above
        return Theory(below, above, self.threshold)

    def route(self) -> Route:
        """The most likely path from the start, on the scale of the level."""
        first, second = (0, 0) if sum(self.start) == 1 else self.start
        return self.theory.route(first / self.level, min(second / self.level, 1.0))

    def instability(self) -> str | None:
        """Why the network is unstable, if it is."""
        if self.arrival_rate < (capacity := self.theory.capacity(self.slowing_from)) * (1 - 1e-12):
            return None
        return (
            f"the network is unstable: arrival_rate is {self.arrival_rate:g}, and must be under "
            f"{capacity:.4g}"
        )

    def initial_state(self) -> SlowdownState:
        return SlowdownState(np.array([0, *self.start], np.int64), int(self.level))

    def transition(self) -> SlowdownDynamics:
        zones = [attrs.astuple(zone) for zone in (self.theory.below, self.theory.above)]
        return SlowdownDynamics(constant(zones), self.slowing_from)

    def markov_forms(self) -> Iterator[rareq.MarkovForm]:
        for doubling in itertools.count():
            cap = self.start[0] + (max(self.level, 32) << doubling)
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

    def notices(self) -> list[Notice]:
        remedy = "Overflow is then not rare, and no buffer is large enough: add capacity."
        return [Notice("unstable", f"{reason}. {remedy}")] if (reason := self.instability()) else []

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
        theory, stable = self.theory, self.instability() is None
        capacity = theory.capacity(self.slowing_from)
        figures: dict[str, Any] = {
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
            route, z = self.route(), math.exp(theory.above.roots(theory.above.climbing_tilt())[1])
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

    def draw(self, axes: Any, seed: int) -> None:
        from rareq_plugins.slowdown.picture import draw_paths

        if reason := self.instability():
            raise InputError(f"there is no most likely path to draw, as {reason}")
        draw_paths(self, axes, seed)
