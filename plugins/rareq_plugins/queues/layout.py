"""The lines of a system.

Queues count from 1, and each has the line of its own number. One with replicas leaves that line
empty, and keeps the sum of their counts there. Its replicas have further lines, after all queues.
"""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component, constant
from rareq_plugins.queues.station import Station


@attrs.define
class Layout(Component):
    """Where each queue's lines are, and what a visit there does. Arrays have an entry for a queue.

    Attributes:
        queue_of: For each line, its queue.
        firsts: The queue's first line.
        replicas: Its number of lines.
        fan_outs: The lines that one visit takes.
        callees: The queue that it calls, or 0.
        is_shared: Whether all who are at a line share its servers.
        may_interrupt: Whether a newcomer may take a server from another.
        is_ordered: Whether its lines are kept in the order of their counts.
    """

    queue_of: Array
    firsts: Array
    replicas: Array
    fan_outs: Array
    callees: Array
    is_shared: Array
    may_interrupt: Array
    is_ordered: Array

    @classmethod
    def of(cls, stations: Sequence[Station], callees: Sequence[int]) -> Self:
        """For these queues. `callees` count from 1."""
        queue_of, firsts = list(range(len(stations) + 1)), []
        for queue, station in enumerate(stations, 1):
            firsts.append(queue if station.replicas == 1 else len(queue_of))
            queue_of += [queue] * station.replicas * (station.replicas > 1)

        def column(values: Sequence[int], dtype: type = np.int64) -> Array:
            return constant([0, *values], dtype)

        return cls(
            constant(queue_of, np.int64),
            column(firsts),
            column([own.replicas for own in stations]),
            column([own.fan_out for own in stations]),
            column(callees),
            column([own.discipline.shares_servers for own in stations], np.bool_),
            column([own.discipline.interrupts for own in stations], np.bool_),
            column([own.balance.needs_order and own.replicas > 1 for own in stations], np.bool_),
        )

    def is_real(self, line: int) -> bool:
        """Whether customers can stand in this line. Else it only sums up replicas, or is none."""
        if not 0 < line < len(self.queue_of):
            return False
        return line >= len(self.replicas) or self.replicas[line] == 1
