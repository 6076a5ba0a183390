"""Stability and large deviations of the slow-down network.

A tilt (a, b) makes the rates λ·e^a, μ1·e^(b-a) and μ2·e^(-b). Along a most likely path their sum is
unchanged, which gives b as a function of a: b(a) below the threshold θ, and b⁺(a) above it. These
are the systems (9) and (10) of Miretskiy, Scheinhardt and Mandjes. From x, the cost of overflow is

    max over 0 ≤ a ≤ P of   -a·x1 + (θ - x2)·b(a) + (1 - θ)·b⁺(min(a, P⁺)),

where P and P⁺ are the tilts that climb along x1 = 0. Their regions B3, B2 and B1 are a = 0, a
maximum inside (which is their condition (11)), and a = P. At the origin it is (8.5) of
Dupuis, Leder and Wang (2007), with z = exp b⁺(P⁺).

Where the first queue is the bottleneck, it can be cheaper to fill that queue along x2 = 0 first, at
a cost of γ1 = log(μ1/λ) for each customer. That caps a at γ1, and gives a path in two parts.
"""

import math
from collections.abc import Callable

import attrs

from rareq_plugins.laws.tilting import last_non_positive

Point = tuple[float, float]


@attrs.frozen
class Zone:
    """The rates of the arrivals and of the two servers, on one side of the threshold."""

    arrival: float
    first: float
    second: float

    def roots(self, a: float) -> Point:
        """The lower and upper b that leave the total rate unchanged."""
        quadratic = self.first * math.exp(-a)
        linear = self.first + self.second - self.arrival * math.expm1(a)
        upper = linear + math.sqrt(max(linear**2 - 4 * quadratic * self.second, 0.0))
        return math.log(2 * self.second / upper), math.log(upper / (2 * quadratic))

    def drift(self, a: float, b: float) -> Point:
        """The velocity of the two queues under a tilt."""
        moved = self.first * math.exp(b - a)
        return self.arrival * math.exp(a) - moved, moved - self.second * math.exp(-b)

    def run(self, a: float) -> float:
        """How far queue 1 falls while queue 2 rises by 1, which is b'(a)."""
        across, up = self.drift(a, self.roots(a)[1])
        return -across / max(up, 1e-300)

    def climbing_tilt(self) -> float:
        """P: the a that takes queue 2 up while queue 1 stays short."""
        highest = math.log(self.second / self.arrival)
        return highest if self.first >= self.second else _root(self.run, highest)


def _root(falling: Callable[[float], float], most: float) -> float:
    """Where a falling function crosses 0, kept within 0 and `most`."""
    if falling(0.0) <= 0 or falling(most) >= 0:
        return 0.0 if falling(0.0) <= 0 else most
    return last_non_positive(lambda a: -falling(min(a, most)), -min(falling(0.0), 1e6), most)


@attrs.frozen
class Route:
    """The most likely way to overflow from one start.

    - `cost`: its decay rate.
    - `region`: the start's region in Miretskiy et al.: B1, B2, B3 or C1.
    - `below`, `above`: the tilt (a, b) on each side of the threshold.
    - `corners`: the points that the path joins by straight lines, as shares of the level.
    - `turn`: in region C1, the x1 at which the path leaves the floor; otherwise 0.
    """

    cost: float
    region: str
    below: Point
    above: Point
    corners: list[Point]
    turn: float = 0.0


@attrs.frozen
class Theory:
    """The network on the scale of its level, with its rates `below` and `above` the `threshold`."""

    below: Zone
    above: Zone
    threshold: float

    @property
    def regime(self) -> str:
        """Which queue is the bottleneck: "first", "second" or "shifting"."""
        if self.below.first <= self.below.second:
            return "first"
        return "second" if self.above.first > self.above.second else "shifting"

    def capacity(self, slowing_from: int) -> float:
        """The arrival rate up to which the network is stable (Miretskiy et al., Theorem 2.2).

        If μ1⁺ > μ2 the limit is μ2. The printed formula is too high there.
        """
        second = self.below.second
        ratio, slowed = self.below.first / second, self.above.first / second
        if slowed >= 1:
            return second
        # It is server 2's output when queue 1 never empties, and queue 2 is a birth-death chain.
        power = math.exp(min(slowing_from * math.log(ratio), 600))
        mass = slowing_from if ratio == 1 else (power - 1) / (ratio - 1)
        return second * (1 - 1 / (mass + power / (1 - slowed)))

    def route(self, x1: float, x2: float) -> Route:
        """The cheapest path to overflow from the scaled state x, in a stable network."""
        direct = self._direct(x1, x2)
        filling = math.log(self.below.first / self.below.arrival)
        if self.regime != "first" or filling >= self.below.climbing_tilt():
            return direct
        upper = min(filling, self.above.climbing_tilt())
        turn = self.threshold * self.below.run(filling) + self._top(0.0) * self.above.run(upper)
        onward = self._direct(turn, 0.0)
        corners = [(x1, x2)]
        cost = onward.cost + filling * (turn - x1)
        if x2 > self.threshold:
            if upper < filling:
                return direct
            lower = self.above.roots(filling)[0]
            cost -= lower * (x2 - self.threshold)
            corners.append(_down(corners[-1], self.above.drift(filling, lower), self.threshold))
        corners.append(_down(corners[-1], self.below.drift(filling, 0.0), 0.0))
        if cost >= direct.cost or corners[-1][0] >= turn:
            return direct
        return Route(cost, "C1", onward.below, onward.above, corners + onward.corners, turn)

    def _top(self, x2: float) -> float:
        """The height that a path from x2 must climb above the threshold."""
        return 1 - max(self.threshold, x2)

    def _direct(self, x1: float, x2: float) -> Route:
        """The cheapest path from x that climbs at once, without filling queue 1 first."""
        bottom, top = max(self.threshold - x2, 0.0), self._top(x2)
        limit, upper_limit = self.below.climbing_tilt(), self.above.climbing_tilt()

        def shortage(a: float) -> float:
            """The work that the path would take from queue 1, less what is there."""
            above = top * self.above.run(a) if a < upper_limit and top else 0.0
            return (bottom * self.below.run(a) if bottom else 0.0) + above - x1

        a = _root(shortage, limit if bottom else upper_limit) if x1 else limit
        below = a, self.below.roots(a)[1]
        above = min(a, upper_limit), self.above.roots(min(a, upper_limit))[1]
        corners = [(x1, x2)]
        for zone, tilt, rise in ((self.below, below[0], bottom), (self.above, above[0], top)):
            left, height = corners[-1]
            run = zone.run(tilt)
            if 0 < left < run * rise * (1 - 1e-9):
                corners.append((0.0, height + left / run))
            corners.append((max(left - run * rise, 0.0), height + rise))
        region = "B3" if a == 0 else "B1" if a >= limit * (1 - 1e-9) else "B2"
        cost = -(a if bottom else above[0]) * x1 + bottom * below[1] + top * above[1]
        return Route(max(cost, 0.0), region, below, above, list(dict.fromkeys(corners)))


def _down(point: Point, drift: Point, height: float) -> Point:
    """Where a path from `point` with this `drift` comes down to x2 = `height`."""
    return point[0] + drift[0] * (height - point[1]) / drift[1], height
