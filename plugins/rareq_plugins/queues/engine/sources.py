"""The numbers by which a change of measure knows each of a network's sources of randomness.

With d queues, source 0 is the main arrivals, j the service at queue j, d + j the patience there,
and 2d + j its own arrivals. The clocks of further timers follow, and then a system's further times.
Last come the choices: of a route, a class and a replica.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from rareq import Array, InputError, Law, Source
from rareq_plugins.laws import Deterministic
from rareq_plugins.queues.classes import ByClass
from rareq_plugins.queues.client import Client
from rareq_plugins.queues.clocks import SOURCES
from rareq_plugins.queues.parts import RandomBalancer
from rareq_plugins.queues.parts.router import OUT
from rareq_plugins.queues.station import Station

# A system's services have a source for each of these kinds, so that a method can steer the few
# that matter.
ORDINARY = 0
"""Any other service."""
AT_FULLEST = 1
"""One at the fullest replica."""
RETRIED = 2
"""One for a request that has failed before."""
NO_TIMEOUT = 0
"""Stands for the source of the timeout, where a client waits for ever."""


class Sources:
    """The table for one network.

    Attributes:
        used: The sources that the network has, in the order of their numbers.
        laws: The law of each source that is a time. A service holds the place of an unused one.
        queue_of: For each source that is a service, its queue from 1.
        away_from_fullest: Those of the ordinary services at replicas.
        of_timers: For each queue, the first source of each of its `all_timers`.
        of_routes: For each queue, the source of its first route.
        of_balancers: For each queue, the source of the choice of its fullest replica.
        of_classes: The source of the first class.
        timeout, backoff: The client's.
        further: Those of a profile, by their names.
    """

    def __init__(
        self,
        arrivals: object,
        stations: Sequence[Station],
        names: Sequence[str],
        targets: Sequence[Array],
        classes: Sequence[str] = (),
        client: Client | None = None,
        further: Mapping[str, Law] | None = None,
    ) -> None:
        """`targets` has, for each queue, where its routes lead. `further` has laws by name."""
        count = len(stations)
        self.used: list[Source] = []
        self.laws = [stations[0].service] * (3 * count + 1)
        self.queue_of = {j: j for j in range(1, count + 1)}
        self.away_from_fullest: list[int] = []
        self._put(0, "arrivals", arrivals if isinstance(arrivals, Law) else None)
        self.of_timers: list[list[int]] = []
        for j, (station, name) in enumerate(zip(stations, names, strict=True), 1):
            self.laws[j] = station.service
            if station.arrivals is not None:
                self._put(2 * count + j, f"arrivals at {name}", station.arrivals)
            self.of_timers.append(self._put_timers(station, name, count + j))
        self._services = np.zeros((count + 1, max(len(classes), 1), RETRIED + 1), np.int64)
        for j, (station, name) in enumerate(zip(stations, names, strict=True), 1):
            self._put_services(j, station, name, bool(client and client.most_retries))
        self.timeout = self.backoff = NO_TIMEOUT
        if client is not None:
            self.timeout = self._add("timeout", client.timeout) if client.timeout else NO_TIMEOUT
            self.backoff = self._add("backoff", client.backoff or Deterministic(0.0))
        self.further = {name: self._add(name, law) for name, law in (further or {}).items()}
        if len(self.laws) > SOURCES:
            raise InputError(f"the model has too many laws; the limit is {SOURCES:,} in all")
        self._put_choices(stations, names, targets, classes)
        self.used.sort(key=lambda source: source.number)

    def drawn_as(self, aliases: Sequence[int]) -> Array:
        """By a clock's source, class and kind of service: the source that the measure sees.

        The clocks of replicas' timers come after all laws, and are drawn as these `aliases`.
        """
        table = np.array([*range(len(self.laws)), *aliases])[:, None, None]
        table = np.tile(table, (1, *self._services.shape[1:]))
        table[: len(self._services)] = self._services
        return table

    def _put(self, number: int, name: str, law: Law | None) -> None:
        self.used.append(Source(number, name, law))
        if law is not None:
            self.laws[number : number + 1] = [law]

    def _add(self, name: str, law: Law) -> int:
        self._put(number := len(self.laws), name, law)
        return number

    def _put_timers(self, station: Station, name: str, of_patience: int) -> list[int]:
        firsts = []
        if station.patience is not None:
            firsts.append(of_patience)
            self._put(of_patience, f"patience at {name}", station.patience)
        for timer in station.own_timers:
            firsts.append(len(self.laws))
            for clock, law in timer.laws().items():
                self._add(f"{'pause, ' * (timer is station.pauses)}{clock} at {name}", law)
        return firsts

    def _put_services(self, queue: int, station: Station, name: str, has_retries: bool) -> None:
        """The first has the queue's own number."""
        laws = {"": station.service}
        if isinstance(station.service, ByClass):
            laws = {f" of {own}": law for own, law in station.service.stands_for.items()}
        kinds = {ORDINARY: f"at {name}"}
        kinds |= {AT_FULLEST: f"at the fullest {name}"} if station.replicas > 1 else {}
        kinds |= {RETRIED: f"at {name}, on a retry"} if has_retries else {}
        for rank, (whose, law) in enumerate(laws.items()):
            for kind, where in kinds.items():
                number = len(self.laws) if rank or kind else queue
                self._put(number, f"service{whose} {where}", law)
                self.queue_of[number] = queue
                self.away_from_fullest += [number] * (kind == ORDINARY and station.replicas > 1)
                own = slice(kind, kind + 1) if kind else slice(None)
                self._services[queue, rank:, own] = number

    def _put_choices(
        self,
        stations: Sequence[Station],
        names: Sequence[str],
        targets: Sequence[Array],
        classes: Sequence[str],
    ) -> None:
        choices: list[str] = []
        self.of_routes: list[int] = []
        for name, own in zip(names, targets, strict=True):
            self.of_routes.append(len(self.laws) + len(choices))
            goals = ["outside" if target == OUT else names[target - 1] for target in own]
            choices += [f"route from {name} to {goal}" for goal in goals] * (len(own) > 1)
        self.of_classes = len(self.laws) + len(choices)
        choices += [f"class {name}" for name in classes] * (len(classes) > 1)
        self.of_balancers: list[int] = []
        for name, station in zip(names, stations, strict=True):
            self.of_balancers.append(len(self.laws) + len(choices))
            if station.replicas > station.fan_out and type(station.balance) is RandomBalancer:
                choices += [f"the fullest {name}", f"another {name}"]
        self.used += [Source(number, name) for number, name in enumerate(choices, len(self.laws))]
