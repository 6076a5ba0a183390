"""Gives each part its place in the state and among the sources, and groups them for dispatch."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rareq import Array, InputError, constant
from rareq_plugins.laws import Deterministic
from rareq_plugins.queues.clocks import SOURCES, Heap
from rareq_plugins.queues.engine.dispatch import (
    ELSEWHERE,
    Balancers,
    Disciplines,
    NoBalancer,
    NoTimers,
    Routers,
    Timers,
)
from rareq_plugins.queues.engine.sources import Sources
from rareq_plugins.queues.layout import Layout
from rareq_plugins.queues.parts import (
    Abandonment,
    Balancer,
    Fifo,
    LeastBusy,
    Pauses,
    Preemptive,
    Priority,
    RandomBalancer,
    RandomRouter,
    RoundRobin,
    Sharing,
    Timer,
    TwoChoices,
)
from rareq_plugins.queues.parts.part import P, Part, placed
from rareq_plugins.queues.state import TimerClocks
from rareq_plugins.queues.station import Station

_USUAL_DISCIPLINES = Priority(), Preemptive()
_USUAL_BALANCERS = RandomBalancer(), RoundRobin(), LeastBusy(), TwoChoices()
_ONE = Deterministic(1.0)
_USUAL_TIMERS = Abandonment(_ONE), Pauses(_ONE, _ONE)
"""Every system has a group for each of these, used or not, so that all share their kernels."""


def _most_timers(stations: Sequence[Station]) -> int:
    """The most timers at one queue that give each customer a clock."""
    return max(sum(own.times_customers for own in station.all_timers) for station in stations)


def timer_clocks(stations: Sequence[Station], records: int, joining: int = 1) -> TimerClocks:
    """Room for the clocks of these queues' timers, with so many customers.

    At most `joining` of them come to a line in one event.
    """
    most_timers = _most_timers(stations)
    timers = sum(len(station.all_timers) * station.replicas for station in stations)
    handles = most_timers * records + timers
    # A patience sets only the clocks of those who join. Other timers may set all at once.
    at_once = joining + max(station.replicas * bool(station.pauses) for station in stations)
    at_once = handles if any(station.timers for station in stations) else at_once
    return TimerClocks(Heap.of(handles, handles), np.zeros(at_once, np.int64), records, most_timers)


class Assembly:
    """Makes the `disciplines`, `routers`, `timers` and `balancers` of an engine for these queues.

    With the `layout` of a system, each replica gets a discipline and timers of its own. The clocks
    of those timers have further sources, and `aliases` has the source that each stands for.
    """

    def __init__(
        self,
        stations: Sequence[Station],
        sources: Sources,
        records: int,
        layout: Layout | None = None,
    ) -> None:
        self._stations, self._sources, self._records = stations, sources, records
        self.memory_size, self._is_system = 0, layout is not None
        self.aliases: list[int] = []
        queues = dict(enumerate(stations, 1))
        self._lines = dict(zip(queues, queues, strict=True))
        if layout is not None:
            lines = enumerate(layout.queue_of.tolist())
            self._lines = {line: queue for line, queue in lines if layout.is_real(line)}
        disciplines = {line: queues[queue].discipline for line, queue in self._lines.items()}
        chosen = {line: own for line, own in disciplines.items() if type(own) is not Sharing}
        self.disciplines = self._one_each(chosen, Fifo(), Disciplines, _USUAL_DISCIPLINES)
        routers = {queue: station.router for queue, station in queues.items()}
        self.routers = self._one_each(routers, RandomRouter(), Routers, ())
        self.timers = self._chain_of_timers()
        if layout is not None:
            balancers = {j: self._balancer(j, layout) for j in queues if layout.replicas[j] > 1}
            self.balancers = self._one_each(balancers, NoBalancer(), Balancers, _USUAL_BALANCERS)

    def place(self, part: P, **fields: object) -> P:
        """A copy of the part, with these fields and with the next free numbers of the memory."""
        twin = placed(part, self.memory_size, **fields)
        self.memory_size += part.memory_size
        return twin

    def _balancer(self, queue: int, layout: Layout) -> Balancer:
        return placed(
            self._stations[queue - 1].balance,
            0,
            first=int(layout.firsts[queue]),
            replicas=int(layout.replicas[queue]),
            _first_source=self._sources.of_balancers[queue - 1],
        )

    def _one_each(
        self,
        parts: Mapping[int, Any],
        default: Any,
        group: Callable[[tuple[Any, ...], Array, Any], Any],
        usual: Sequence[Part],
    ) -> Any:
        """The chain for these parts, each under the number of its line or its queue."""
        chain, usual = default, usual if self._is_system else ()
        others = (part for part in parts.values() if type(part) is not type(default))
        for cls in _classes_of([*usual, *others]):
            numbers = [number for number, part in parts.items() if type(part) is cls]
            indices = np.full(max(self._lines) + 1, ELSEWHERE)
            indices[numbers] = range(len(numbers))
            members = [self.place(parts[number]) for number in numbers]
            members = members or [placed(part, 0) for part in usual if type(part) is cls]
            chain = group(tuple(members), constant(indices, np.int64), chain)
        return chain

    def _chain_of_timers(self) -> NoTimers:
        timers, usual = self._placed_timers(), _USUAL_TIMERS if self._is_system else ()
        chain, count = NoTimers(), len(self._sources.laws) + len(self.aliases)
        for cls in _classes_of([*usual, *(timer for timer, _ in timers)]):
            members = [(timer, sources) for timer, sources in timers if type(timer) is cls]
            indices, clocks = np.full(count, ELSEWHERE), np.zeros(count)
            for index, (_, sources) in enumerate(members):
                indices[sources], clocks[sources] = index, range(len(sources))
            lines = [timer.queue for timer, _ in members]
            idle = [placed(timer, 0) for timer in usual if type(timer) is cls]
            chain = Timers(
                tuple([timer for timer, _ in members] or idle),
                constant(np.searchsorted(lines, range(max(self._lines) + 2)), np.int64),
                constant(indices, np.int64),
                constant(clocks, np.int64),
                chain,
            )
        return chain

    def _placed_timers(self) -> list[tuple[Timer, list[int]]]:
        """Each timer with its sources, in the order of the lines."""
        found: list[tuple[Timer, list[int]]] = []
        most_timers = _most_timers(self._stations)
        for line, queue in self._lines.items():
            timers, position = self._stations[queue - 1].all_timers, 0
            for timer, first in zip(timers, self._sources.of_timers[queue - 1], strict=True):
                clocks = len(timer.laws())
                own_first = first if line == queue else self._alias(first, clocks)
                twin = self.place(
                    timer,
                    queue=line,
                    _first_source=own_first,
                    _clocks=clocks,
                    _first_handle=position * self._records,
                    _own_handle=most_timers * self._records + len(found),
                )
                found.append((twin, list(range(own_first, own_first + clocks))))
                position += timer.times_customers
        return found

    def _alias(self, first: int, clocks: int) -> int:
        """The first of so many new sources, which stand for those from `first` on."""
        own = len(self._sources.laws) + len(self.aliases)
        if own + clocks > SOURCES:
            raise InputError(f"the replicas' timers have too many laws; the limit is {SOURCES:,}")
        self.aliases += range(first, first + clocks)
        return own


def _classes_of(parts: Iterable[object]) -> list[type]:
    """Each once, the last first, as a chain is built from its end."""
    return list(dict.fromkeys(map(type, parts)))[::-1]
