"""An engine in which the exponential servers of a queue share one clock.

With k of them busy, the next service ends after an exponential time at k times the rate. One clock
that runs k times as fast says the same. A lull at all servers is then one long draw, where it would
be a long draw at each, and splitting has one clock to watch.

The clock does not say whose service ends, so this is for questions in which that is all the same.
"""

import attrs

from rareq import Array, ChangeOfMeasure, Random
from rareq_plugins.queues.clocks import SOURCES
from rareq_plugins.queues.engine.loop import Engine
from rareq_plugins.queues.state import NetworkState


@attrs.define(kw_only=True)
class PoolingEngine(Engine):
    """One customer of a pool holds its clock. The others in service stand in a line of their own.

    Attributes:
        is_pooled: For each source, whether it is the service of such a pool.
    """

    is_pooled: Array

    def _call_for(self, state: NetworkState, source: int, customer: int) -> None:
        if not (self.is_pooled[source] and self._has_clock(state, source)):
            Engine._call_for(self, state, source, customer)
            return
        self._speed_up(state, source)
        if len(state.since):
            state.lines.join(self._line_in_service(source), customer)

    def _length(
        self, state: NetworkState, source: int, measure: ChangeOfMeasure, random: Random
    ) -> float:
        length = Engine._length(self, state, source, measure, random)
        return length / state.busy[source] if self.is_pooled[source] else length

    def _end_service(self, state: NetworkState, queue: int, customer: int, random: Random) -> None:
        Engine._end_service(self, state, queue, customer, random)
        if self.is_pooled[queue] and state.busy[queue] > 0 and not self._has_clock(state, queue):
            holder = 0
            if len(state.since):
                holder = state.lines.first(self._line_in_service(queue))
                state.lines.leave(holder)
            Engine._call_for(self, state, queue, holder)

    def _line_in_service(self, queue: int) -> int:
        return len(self.queues) - 1 + queue

    def _has_clock(self, state: NetworkState, queue: int) -> bool:
        """Whether the pool's clock runs, or is about to be drawn."""
        has_clock = state.timed[queue] > 0
        for at in range(state.pending):
            has_clock = has_clock or state.undrawn[at] & SOURCES == queue
        return has_clock

    def _speed_up(self, state: NetworkState, queue: int) -> None:
        """One more server is busy, so what is left on a running clock takes less time."""
        clocks = state.clocks
        for at in range(clocks.size):
            if clocks.items[at] & SOURCES == queue:
                saved = (state.ends[queue] - state.time) / state.busy[queue]
                clocks.keys[at] -= saved
                state.ends[queue] -= saved
        clocks.reorder()
