"""What theory knows of queues whose arrivals have a memory. None of it depends on the level."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from rareq import Law
from rareq_plugins.laws import Exponential
from rareq_plugins.laws.arrivals import ArrivalProcess, Log
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.laws.arrivals.tiltable import Tiltable
from rareq_plugins.queues.series_replay import present
from rareq_plugins.queues.theory.chernoff import Bound
from rareq_plugins.queues.theory.decay import Theory, is_heavy, loads_of

_SLACK = 2.0
"""The nats added to Chernoff's bound, so that it is a ceiling for every measure of the event."""


def light(services: Sequence[Law]) -> list[Law]:
    """The services, with an exponential law of the same mean in place of each heavy tail."""
    return [Exponential(mean=law.expectation()) if is_heavy(law) else law for law in services]


class Memory:
    """The `arrivals` and `services` of a tandem, with the bounds that have been asked for."""

    def __init__(self, arrivals: ArrivalProcess, services: Sequence[Law]) -> None:
        self.arrivals, self.services = arrivals, tuple(services)
        self.process = arrivals.prepared()
        tiltable = self.process if isinstance(self.process, Tiltable) else None
        self.renewing = tiltable.renewing() if tiltable else self.process
        self._bounds: dict[tuple[int, int, int], Bound] = {}

    @functools.cached_property
    def readings(self) -> list["Memory"]:
        """One for each mean block length, if a log leaves that open; else this one alone."""
        if isinstance(self.arrivals, Log) and self.arrivals.stretch is None:
            return [Memory(log, self.services) for log in self.arrivals.at_each_stretch()]
        return [self]

    @functools.cached_property
    def theory(self) -> Theory:
        """Loads, the θ^(j) and decay rates; the last two are 0 where they are not known."""
        loads = loads_of(self.process.expectation(), self.services)
        limits = [(0.0, 0.0)] * len(loads)
        if isinstance(self.process, Tiltable):
            own = Bound(self.process, self.services) if self._heavy else self.bound()
            limits = own.limits
        thetas, gammas = zip(*limits, strict=True)
        return Theory(loads, thetas, gammas)

    @functools.cached_property
    def _heavy(self) -> bool:
        return any(map(is_heavy, self.services))

    @functools.cached_property
    def is_bounded(self) -> bool:
        """Whether there is a bound, if only one that takes heavy tails for light ones."""
        loads = loads_of(self.process.expectation(), self.services)
        return isinstance(self.process, Tiltable) and 0 < max(loads) < 1

    @functools.cached_property
    def most_present(self) -> float:
        """The most customers that the arrivals can pile up, where a fixed order bounds that."""
        ring, longest = self.process, [law.support()[1] for law in self.services]
        if max(longest) <= ring.support()[0]:
            return len(longest)
        if not isinstance(ring, Ring) or ring.jump or not max(longest) < ring.expectation():
            return math.inf
        gaps = np.tile(ring.gaps, len(longest) + 1)
        times = [np.full(len(gaps) + 1, time) for time in longest]
        return float(present(gaps, times, [1.0] * len(longest)).max())

    def bound(self, first: int = 0, end: int | None = None, route: int = 0) -> Bound:
        """The bound for these queues, counted from 0. It needs `is_bounded`."""
        key = first, end or len(self.services), route
        if key not in self._bounds:
            assert isinstance(self.process, Tiltable)
            self._bounds[key] = Bound(self.process, light(self.services[first:end]), route)
        return self._bounds[key]

    def log_ceiling(self, queues: int, distance: float) -> float:
        """An upper bound on the log chance of `distance` more customers in the first `queues`.

        It is meant to hold for every measure, and is 0 where theory has no bound.
        """
        if self._heavy or not self.is_bounded:
            return 0.0
        log_chance = self.bound(end=queues).log_chance(distance - 1)  # one is in a fresh service
        return min(log_chance + _SLACK + (queues - 1) * math.log1p(-log_chance), 0.0)

    def likeliest(self, queues: int, distance: float) -> "Memory":
        """The reading under which the bound is highest."""
        if len(self.readings) == 1 or not self.is_bounded:
            return self.readings[-1]
        return max(self.readings, key=lambda each: each.bound(end=queues).log_chance(distance))
