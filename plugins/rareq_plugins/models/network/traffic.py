"""The traffic through a network, and its loads."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from rareq import Array, Law
from rareq_plugins.laws import ties
from rareq_plugins.laws.cells import log_sum
from rareq_plugins.models.network import holding
from rareq_plugins.models.network.birth_death import BirthDeath
from rareq_plugins.models.network.shape import Shape

_ROUNDS = 60
"""The most rounds of the fixed point for the traffic behind lossy queues."""
_HEAVIEST_LOAD = 0.98
"""The load at which a queue is approximated, if its uncertain traffic would overload it."""
_INSTANT = 1e-12
"""In an approximation, a time that is always 0 takes this share of the queue's shortest other."""


class Traffic(Shape):
    """The traffic equations (Jackson 1957), and each queue as a birth-death chain."""

    @functools.cached_property
    def inflows(self) -> Array:
        """The rate at which tasks come to each queue. Behind a lossy one, it is approximate."""
        count, fans = len(self.queues), np.array([queue.fan_out for queue in self.queues])
        lossy = [j for j in range(count) if self.is_lossy(j) and self.links[j].any()]
        links, passing = self.routing.T + self.calls.T * fans, np.ones(count)
        for _ in range(_ROUNDS):
            rates = fans * np.linalg.solve(np.eye(count) - links * passing, self.outside)
            before = passing.copy()
            for j in lossy:
                chain = self.chain_at(j, rates[j], self._least_held[j], self.room(j))
                passing[j] = -math.expm1(min(log_sum(chain.log_losses()), -1e-12))
            if np.allclose(passing, before, 1e-4):
                break
        return rates

    def _times_held(self, services: Sequence[Law], is_least: bool) -> Array:
        means = [law.expectation() for law in services]
        stay = None if is_least else self._stay
        return holding.times_held(self.queues, self.routing, self.calls, means, stay)

    @functools.cached_property
    def _least_held(self) -> Array:
        return self._times_held(self.services, is_least=True)

    @functools.cached_property
    def held(self) -> Array:
        """The mean time for which a task keeps a server at each queue. With calls, about that."""
        return self._times_held(self.services, is_least=False)

    def _stay(self, j: int, held: float) -> float:
        """About the time that a task spends at a called queue, if it keeps a server so long."""
        room = min(self.room(j), max(self.most_callers(j), self.queues[j].all_servers))
        chain = self.chain_at(j, float(self.inflows[j]), self._least_held[j], room)
        counts, chances = np.arange(len(chain.logs)), np.exp(chain.logs)
        waiting = chances @ (counts - chain.servers).clip(0)
        return held + waiting / max(chances @ chain.departures(counts), 1e-300)

    @property
    def usual_time(self) -> float:
        """The scale of a deadline: the watched queue's service, or that of a mean customer."""
        means = np.array([queue.service.expectation() for queue in self.queues])
        stay = self.inflows @ (means / [own.fan_out for own in self.queues]) / self.outside.sum()
        time = self.held[self.watched or 0] if self.metric.times_one_queue else stay
        return float(time or 1 / self.outside.sum())

    def _loads_of(self, services: Sequence[Law], is_least: bool) -> Array:
        """A shared server is not used up by a customer who is away on a call."""
        held = self._times_held(services, is_least)
        for j, (queue, law) in enumerate(zip(self.queues, services, strict=True)):
            held[j] = law.expectation() if queue.discipline.shares_servers else held[j]
        return self.inflows * held / [own.mean_servers for own in self.queues]

    @functools.cached_property
    def loads(self) -> tuple[float, ...]:
        return tuple(self._loads_of(self.services, is_least=False).tolist())

    @property
    def least_loads(self) -> Array:
        """The loads if no call had to wait."""
        return self._loads_of(self.services, is_least=True)

    def class_loads(self, is_least: bool = False) -> Array:
        """For each class, its part of each queue's load."""
        services = zip(*self.class_services, strict=True)
        loads = np.array([self._loads_of(laws, is_least) for laws in services])
        return self.ranking.shares[:, None] * loads

    def chain(self, j: int) -> BirthDeath:
        """The queue alone, with exponential times of the same means.

        Of replicas, it has as many as their balancer makes act as one queue.
        """
        is_shared = self.queues[j].discipline.shares_servers
        held = self.queues[j].service.expectation() if is_shared else self.held[j]
        return self.chain_at(j, float(self.inflows[j]), held, self.room(j))

    def chain_at(self, j: int, rate: float, held: float, room: float) -> BirthDeath:
        """The same with this arrival rate, time that a server is held, and room."""
        queue, reach = self.queues[j], self.filling(j)
        servers = queue.servers * queue.pooled_replicas
        share, held = queue.pooled_replicas / queue.replicas, held / queue.working_share
        rate, room = rate * share, room if room == math.inf else math.ceil(room * share - 1e-9)
        if room == math.inf and queue.patience is None and rate * held >= servers:
            rate = _HEAVIEST_LOAD * servers / held
        instant = _INSTANT * min(ties.shortest_mean(self.laws_at([j])), 1 / max(rate, 1e-300))
        return BirthDeath(
            rate,
            1 / (float(held) or instant),
            servers,
            1 / (queue.patience.expectation() or instant) if queue.patience else 0.0,
            room,
            int(reach) if reach < math.inf else queue.capacity or 0,
        )

    def usual_count(self, j: int) -> tuple[float, float]:
        """About the mean count at a queue, and its standard deviation."""
        queue, chain = self.queues[j], self.chain(j)
        copies = queue.replicas / queue.pooled_replicas
        if (most := self.most_callers(j) / copies) < chain.room:
            chain = attrs.evolve(chain, room=math.ceil(most))
        mean, deviation = chain.moments()
        return copies * mean, math.sqrt(copies * queue.fan_out) * deviation
