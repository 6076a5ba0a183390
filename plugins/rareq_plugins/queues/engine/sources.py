"""The numbers by which a change of measure knows each of a network's sources of randomness.

With d queues, source 0 is the main arrivals, j the service at queue j, d + j the patience there,
and 2d + j its own arrivals. The clocks of further timers follow, and last the routes.
"""

from collections.abc import Sequence

from rareq import Array, InputError, Law, Source
from rareq_plugins.queues.clocks import SOURCES
from rareq_plugins.queues.parts.router import OUT
from rareq_plugins.queues.station import Station


class Sources:
    """The table for one network.

    Attributes:
        used: The sources that the network has, in the order of their numbers.
        laws: The law of each source that is a time. A service holds the place of an unused one.
        of_timers: For each queue, the first source of each of its `all_timers`.
        of_routes: For each queue, the source of its first route.
    """

    def __init__(
        self,
        arrivals: object,
        stations: Sequence[Station],
        names: Sequence[str],
        targets: Sequence[Array],
    ) -> None:
        """`targets` has, for each queue, where its routes lead."""
        count = len(stations)
        self.used: list[Source] = []
        self.laws = [stations[0].service] * (3 * count + 1)
        self._put(0, "arrivals", arrivals if isinstance(arrivals, Law) else None)
        self.of_timers: list[list[int]] = []
        for j, (station, name) in enumerate(zip(stations, names, strict=True), 1):
            self._put(j, f"service at {name}", station.service)
            if station.arrivals is not None:
                self._put(2 * count + j, f"arrivals at {name}", station.arrivals)
            self.of_timers.append(self._put_timers(station, name, count + j))
        if len(self.laws) > SOURCES:
            raise InputError(f"the timers have too many laws; the limit is {SOURCES:,} in all")
        self.of_routes: list[int] = []
        number = len(self.laws)
        for name, own in zip(names, targets, strict=True):
            self.of_routes.append(number)
            for target in own if len(own) > 1 else ():
                goal = "outside" if target == OUT else names[target - 1]
                self.used.append(Source(number, f"route from {name} to {goal}"))
                number += 1
        self.used.sort(key=lambda source: source.number)

    def _put(self, number: int, name: str, law: Law | None) -> None:
        self.used.append(Source(number, name, law))
        if law is not None:
            self.laws[number : number + 1] = [law]

    def _put_timers(self, station: Station, name: str, of_patience: int) -> list[int]:
        firsts = []
        if station.patience is not None:
            firsts.append(of_patience)
            self._put(of_patience, f"patience at {name}", station.patience)
        for timer in station.timers:
            firsts.append(len(self.laws))
            for clock, law in timer.laws().items():
                self._put(len(self.laws), f"{clock} at {name}", law)
        return firsts
