"""One queue with Poisson arrivals and exponential times, in logs.

It is exact for the formulas of Erlang and Jackson, and a first guide to any other queue.
"""

import functools
import math

import attrs
import numpy as np

from rareq import Array
from rareq_plugins.laws.cells import log_sum

_NEGLIGIBLE_NATS = 45.0
"""The chain ends once its log chance has fallen by this much, beyond a double's precision."""
_MOST_COUNTS = 4_000_000
"""About the most counts that a chain may have. An array of them takes 32 MB."""


def log_poisson(mean: float, count: int) -> Array:
    """The log chances of 0 to `count` - 1 under the Poisson law with this mean."""
    with np.errstate(divide="ignore"):
        return np.append(0.0, np.cumsum(np.log(mean / np.arange(1, count)))) - mean


@attrs.frozen(slots=False)
class BirthDeath:
    """The birth-death chain of the number of customers in an M/M/c queue with abandonment.

    Attributes:
        arrivals: The arrival rate.
        service: The service rate of each server.
        servers: The number of servers.
        impatience: The rate at which each waiting customer abandons.
        room: The most customers that the system holds.
        reach: The chain is accurate at least up to this count.
        decay: If given, it replaces the rate at which the chances fall once all servers are busy.
    """

    arrivals: float
    service: float
    servers: int
    impatience: float = 0.0
    room: float = math.inf
    reach: int = 0
    decay: float | None = None

    def departures(self, counts: Array) -> Array:
        """The rate at which customers leave, at each of these counts."""
        waiting = np.maximum(counts - self.servers, 0)
        return (counts - waiting) * self.service + waiting * self.impatience

    @functools.cached_property
    def logs(self) -> Array:
        """The log chance of each count, out to where the rest is negligible."""
        top = min(max(self.reach, self.servers), self.room, _MOST_COUNTS)
        extra = 64
        while True:
            counts = np.arange(1, int(min(top + extra, self.room)) + 1)
            steps = np.log(max(self.arrivals, 1e-300) / self.departures(counts))
            if self.decay is not None:
                steps[self.servers :] = -self.decay
            logs = np.append(0.0, np.cumsum(steps))
            done = logs[-1] < logs[int(top) :].max() - _NEGLIGIBLE_NATS
            if done or len(counts) >= self.room or extra > _MOST_COUNTS:
                return logs - log_sum(logs)
            extra *= 4

    @property
    def is_whole(self) -> bool:
        """Whether `logs` leaves out nothing that matters."""
        return len(self.logs) <= _MOST_COUNTS

    @functools.cached_property
    def log_tails(self) -> Array:
        """The log chance of each count or more, and then -inf."""
        return np.append(np.logaddexp.accumulate(self.logs[::-1])[::-1], -math.inf)

    def log_tail(self, count: float) -> float:
        """The log chance of this count or more."""
        return min(float(self.log_tails[int(min(max(count, 0), len(self.logs)))]), 0.0)

    def moments(self) -> tuple[float, float]:
        """The mean count, and its standard deviation."""
        counts, chances = np.arange(len(self.logs)), np.exp(self.logs)
        mean = float(counts @ chances)
        return mean, math.sqrt((counts - mean) ** 2 @ chances)

    def time_to_fill(self) -> float:
        """The mean time in which the count first rises from 0 to its median."""
        below = np.logaddexp.accumulate(self.logs)
        median = int(np.searchsorted(below, math.log(0.5)))
        return (
            float(np.exp(below[:median] - self.logs[:median]).sum()) / self.arrivals
            if median
            else 0.0
        )

    def log_losses(self) -> Array:
        """What each count adds to the share of arrivals that are turned away or give up."""
        counts = np.arange(len(self.logs))
        rates = np.maximum(counts - self.servers, 0) * self.impatience / self.arrivals
        with np.errstate(divide="ignore"):
            return self.logs + np.log(rates + (counts >= self.room))

    def log_late(self, deadline: float, counts: int) -> Array:
        """The log chance of a wait over `deadline`, for one who finds 0 to `counts` - 1 present.

        With k ahead in the line, fewer than k + 1 must have left it. That number is Poisson, or
        with impatience negative binomial.
        """
        busy, ahead = self.servers * self.service, max(counts - self.servers, 1)
        logs = log_poisson(busy * deadline, ahead)
        if self.impatience and deadline:
            k, gone = np.arange(1, ahead), -math.expm1(-self.impatience * deadline)
            steps = np.log((busy / self.impatience + k - 1) * gone / k)
            logs = np.append(0.0, np.cumsum(steps)) - (busy + self.impatience) * deadline
        return np.append(np.full(self.servers, -math.inf), np.logaddexp.accumulate(logs))[:counts]

    def admitted(self) -> Array:
        """The log chance of each count, as those who are let in find it."""
        logs = self.logs[: int(min(self.room, len(self.logs)))]
        return logs - log_sum(logs)

    def reaching(self, deadline: float) -> "BirthDeath":
        """The chain out to the counts that those find who wait over `deadline`."""
        far = self.servers + int(min(1.5 * self.arrivals * deadline, _MOST_COUNTS))
        return attrs.evolve(self, reach=max(far, self.reach))

    def log_wait(self, deadline: float) -> float:
        """The log share of those let in who wait over `deadline`."""
        found = self.reaching(deadline).admitted()
        return log_sum(found + self.log_late(deadline, len(found)))

    def log_miss(self, deadline: float, counts: int) -> Array:
        """`log_late`, for one who also misses the deadline by giving up.

        In place k of the line, one gives up with the chance k/(s + k), where s is the rate of all
        servers over the impatience θ. Of those who are served, exp(-θ·wait) is Beta(s + 1, k).
        """
        if not self.impatience or counts <= self.servers:
            return self.log_late(deadline, counts)
        places = np.arange(1, counts - self.servers + 1)
        shape = self.servers * self.service / self.impatience
        # That law is the one of the wait with no giving up of one's own, at a rate higher by θ.
        faster = attrs.evolve(self, service=self.service + self.impatience / self.servers)
        late = faster.log_late(deadline, counts)[self.servers :] + self.impatience * deadline
        logs = np.logaddexp(np.log(places), math.log(shape) + late) - np.log(shape + places)
        return np.append(np.full(self.servers, -math.inf), logs)

    def log_missed(self, deadline: float) -> float:
        """The log share of all arrivals who are turned away, give up, or wait over `deadline`."""
        chain = self.reaching(deadline)
        misses = chain.log_miss(deadline, len(chain.logs))
        return log_sum(chain.logs + np.where(np.arange(len(misses)) >= self.room, 0.0, misses))
