"""The slow-down network as its model file gives it, with its most likely path."""

import math

import attrs

import rareq
from rareq import InputError, option
from rareq_plugins.models.slowdown.theory import Route, Theory, Zone

MAX_START = 10**7
"""The most customers at the start, as in a tandem. A run takes an event for each that leaves."""


def _after_first_arrival(start: tuple[int, ...]) -> tuple[int, ...]:
    """The start, with (0, 0) replaced by (1, 0).

    From the empty system, Miretskiy et al. count the cycle that the next arrival begins.
    """
    return (1, 0) if tuple(start) == (0, 0) else start


@attrs.frozen
class Network(rareq.Model):
    """The keys of a slow-down network, and what theory makes of them."""

    arrival_rate: float
    first_rate: float
    slowed_rate: float = option(help="server 1's rate while queue 2 holds threshold·level or more")
    second_rate: float = option()
    threshold: float = option(help="a share of the level")
    start: tuple[int, ...] = attrs.field(
        default=(1, 0), converter=_after_first_arrival, metadata={"help": "customers at each queue"}
    )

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
        """The length of queue 2 from which server 1 is slowed: threshold·level, rounded up.

        0.07·100 gives 7, whatever floating point makes of it.
        """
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

    def detour(self) -> Route | None:
        """The path in two parts, where the start's own path is direct but tilts queue 1 harder.

        That tilt is too steep on the floor x2 = 0, so paths that get there have huge weights.
        """
        direct, other = self.route(), self.theory.route(0.0, 0.0)
        return (
            other if other.turn and not direct.turn and direct.below[0] > other.below[0] else None
        )

    def instability(self) -> str | None:
        """Why the network is unstable, if it is."""
        if self.arrival_rate < (capacity := self.theory.capacity(self.slowing_from)) * (1 - 1e-12):
            return None
        return (
            f"the network is unstable: arrival_rate is {self.arrival_rate:g}, and must be under "
            f"{capacity:.4g}"
        )
