"""Gives each part its place in the state and among the sources, and groups them for dispatch."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from rareq import Array, constant
from rareq_plugins.queues.clocks import Heap
from rareq_plugins.queues.engine.dispatch import ELSEWHERE, Disciplines, NoTimers, Routers, Timers
from rareq_plugins.queues.engine.sources import Sources
from rareq_plugins.queues.parts import Discipline, Fifo, RandomRouter, Router, Timer
from rareq_plugins.queues.parts.part import P, placed
from rareq_plugins.queues.state import TimerClocks
from rareq_plugins.queues.station import Station


def timer_clocks(stations: Sequence[Station], records: int) -> TimerClocks:
    """Room for the clocks of these queues' timers, with so many customers."""
    most_timers = max(len(station.all_timers) for station in stations)
    timers = sum(len(station.all_timers) for station in stations)
    handles = most_timers * records + timers
    # A patience sets only the clock of the customer who joins. Other timers may set all at once.
    at_once = handles if any(station.timers for station in stations) else 1
    return TimerClocks(Heap.of(handles, handles), np.zeros(at_once, np.int64), records, most_timers)


class Assembly:
    """Makes the `disciplines`, `routers` and `timers` of an engine for these queues."""

    def __init__(self, stations: Sequence[Station], sources: Sources, records: int) -> None:
        self._stations, self._sources, self._records = stations, sources, records
        self._memory = 0
        disciplines = [station.discipline for station in stations]
        self.disciplines: Discipline = self._one_each(disciplines, Fifo(), Disciplines)
        routers = [station.router for station in stations]
        self.routers: Router = self._one_each(routers, RandomRouter(), Routers)
        self.timers = self._chain_of_timers()

    def place(self, part: P, **fields: object) -> P:
        """A copy of the part, with these fields and with the next free numbers of the memory."""
        twin = placed(part, self._memory, **fields)
        self._memory += part.memory_size
        return twin

    def _one_each(
        self, parts: list[P], default: P, group: Callable[[tuple[P, ...], Array, P], P]
    ) -> P:
        chain = default
        for cls in _classes_of(part for part in parts if type(part) is not type(default)):
            queues = [j for j, part in enumerate(parts, 1) if type(part) is cls]
            indices = np.full(len(parts) + 1, ELSEWHERE)
            indices[queues] = range(len(queues))
            members = tuple(self.place(parts[j - 1]) for j in queues)
            chain = group(members, constant(indices, np.int64), chain)
        return chain

    def _chain_of_timers(self) -> NoTimers:
        timers = self._placed_timers()
        chain = NoTimers()
        for cls in _classes_of(timer for timer, _ in timers):
            members = [(timer, sources) for timer, sources in timers if type(timer) is cls]
            indices = np.full(len(self._sources.laws), ELSEWHERE)
            clocks = np.zeros(len(self._sources.laws))
            for index, (_, sources) in enumerate(members):
                indices[sources], clocks[sources] = index, range(len(sources))
            queues = [timer.queue for timer, _ in members]
            starts = np.searchsorted(queues, range(len(self._stations) + 2))
            chain = Timers(
                tuple(timer for timer, _ in members),
                constant(starts, np.int64),
                constant(indices, np.int64),
                constant(clocks, np.int64),
                chain,
            )
        return chain

    def _placed_timers(self) -> list[tuple[Timer, list[int]]]:
        """Each timer with its sources, in the order of the queues."""
        found: list[tuple[Timer, list[int]]] = []
        most_timers = max(len(station.all_timers) for station in self._stations)
        for queue, station in enumerate(self._stations, 1):
            firsts = self._sources.of_timers[queue - 1]
            for position, (timer, first) in enumerate(zip(station.all_timers, firsts, strict=True)):
                clocks = len(timer.laws())
                twin = self.place(
                    timer,
                    queue=queue,
                    _first_source=first,
                    _clocks=clocks,
                    _first_handle=position * self._records,
                    _own_handle=most_timers * self._records + len(found),
                )
                found.append((twin, list(range(first, first + clocks))))
        return found


def _classes_of(parts: Iterable[object]) -> list[type]:
    """Each once, the last first, as a chain is built from its end."""
    return list(dict.fromkeys(map(type, parts)))[::-1]
