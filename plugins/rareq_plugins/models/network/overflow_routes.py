"""The tilts under which some queues of a network fill while the others keep up.

Let a customer at a slow queue multiply the value function by z. One elsewhere, with the chance q of
getting to a slow queue, multiplies it by 1 + q·(z - 1). The logs of these factors are the gradient
of a subsolution, up to its sign. Each clock gets the tilt at which Λ makes up for the value that
its event removes. The decay rate is the largest log z at which the tilts sum to 0, counting one
for each busy server. With one queue of c servers that is Λ_A(-θ) + Λ_B(θ/c) = 0. For exponential
times these are the pieces of Dupuis and Wang (2009).
"""

import math

import attrs
import numpy as np

from rareq import Array, Law
from rareq_plugins.laws.arrivals import ArrivalProcess
from rareq_plugins.laws.arrivals.tiltable import Tiltable, Weighting
from rareq_plugins.laws.tilting import last_non_positive, tilt_for
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.queues import features
from rareq_plugins.queues.features import Supports, Trait

STEEPEST = 30.0
"""The largest decay rate that is looked for. A queue that reaches it is taken never to fill."""
_LEAST_RATE = 1e-7
"""The smallest that is looked for. A queue that cannot bear it is taken to have no decay rate."""
RATE_SUPPORTS = Supports(
    features.FIFO_QUEUES,
    features.SIX_METRICS,
    [Trait.SERVERS, Trait.NEXT, Trait.ARRIVALS, Trait.MEMORY],
)
"""The networks in which these decay rates tell which queue is likeliest to grow long."""


@attrs.frozen(eq=False)
class Tilting:
    """The tilts of all clocks on one route, at one decay rate."""

    gradient: Array
    """What a customer at each queue adds to the log of the value function."""
    services: Array
    """The tilt of each queue's service time."""
    streams: Array
    """The tilt of each queue's own interarrival times."""
    main: float
    """The tilt of the main interarrival times. With a memory, all that the other clocks leave."""
    theta: float
    """The sum of the tilts over all slow servers: the decay rate of a wait."""


def reach(routing: Array, slow: tuple[int, ...]) -> Array:
    """The chance of ever being at one of these queues, from each queue."""
    free = np.ones(len(routing))
    free[list(slow)] = 0.0
    return np.linalg.solve(np.eye(len(routing)) - routing * free[:, None], 1 - free).clip(0, 1)


class Route:
    """The way to overflow on which these queues, counted from 0, are slow.

    Arrivals with a memory keep to their own route `among`, where 0 holds all their paths.
    """

    def __init__(self, model: Keys, slow: tuple[int, ...], among: int) -> None:
        self.slow, self.among, self.reach = slow, among, reach(model.routing, slow)
        self._returns, self._queues = model.routing @ self.reach, model.queues
        arrivals = model.arrivals
        self._main = arrivals.prepared() if isinstance(arrivals, ArrivalProcess) else arrivals
        self.rate = self._solve()

    @classmethod
    def of(cls, model: Keys, *slow: int, among: int = 0) -> "Route":
        """The route, which is shared by all levels."""
        if (key := (cls, slow, among)) not in model.shared:
            model.shared[key] = cls(model, slow, among)
        return model.shared[key]

    def tilting(self, rate: float) -> Tilting:
        """The tilts at which a customer at a slow queue has the factor exp(`rate`)."""
        gradient = np.log1p(self.reach * math.expm1(rate))
        services, streams = np.zeros(len(gradient)), np.zeros(len(gradient))
        for j, queue in enumerate(self._queues):
            if j in self.slow and queue.service.expectation() > 0:
                drop = rate - math.log1p(self._returns[j] * math.expm1(rate))
                services[j] = tilt_for(queue.service, drop)
            if queue.arrivals is not None:
                streams[j] = tilt_for(queue.arrivals, -gradient[j])
        theta = float(services @ [queue.servers for queue in self._queues])
        main = -theta - streams.sum()
        if isinstance(self._main, Law):
            main = tilt_for(self._main, -gradient[0])
        return Tilting(gradient, services, streams, float(main), theta)

    def _excess(self, rate: float) -> float:
        if rate > STEEPEST:
            return math.inf
        own = self.tilting(rate)
        if isinstance(self._main, Law) or not own.gradient[0]:
            time = own.theta + own.streams.sum() + (own.main if isinstance(self._main, Law) else 0)
            return float(-time / rate)
        if own.main >= 0 or not isinstance(self._main, Tiltable):
            return math.inf
        return self._main.excess(Weighting(-own.main, own.gradient[0], self.among)) / rate

    def _solve(self) -> float:
        if not any(self._queues[j].service.expectation() for j in self.slow):
            return STEEPEST
        if self._excess(_LEAST_RATE) > 0:
            return 0.0  # overloaded, or a heavy tail
        return max(last_non_positive(self._excess, -math.inf, 0.3, 1e-7), _LEAST_RATE)
