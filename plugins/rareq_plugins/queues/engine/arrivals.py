"""The engine under main arrivals that have a memory, and under a log with its own durations."""

import math

import attrs

from rareq import Array, ChangeOfMeasure, Random
from rareq_plugins.laws.arrivals import ArrivalProcess
from rareq_plugins.laws.arrivals.tiltable import locate
from rareq_plugins.queues.engine.loop import Engine
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.state import NetworkState, PairedState


@attrs.define(kw_only=True)
class PhasedEngine(Engine):
    """The main arrivals come from `process`. `openings` accumulates the law of its first phase."""

    process: ArrivalProcess
    openings: Array

    def _open(self, state: NetworkState, random: Random) -> None:
        state.phase = locate(self.openings, random.uniform())

    def _interarrival(self, state: NetworkState, measure: ChangeOfMeasure, random: Random) -> float:
        length, phase = measure.arrive(state, 0, self.process, state.phase, random)
        state.phase = phase
        return length


@attrs.define(kw_only=True)
class PairedEngine(PhasedEngine):
    """Source j takes its time from `durations[columns[j]]`, if that is no `NOBODY` or NaN.

    A request that comes back to a queue takes as long as it did before.
    """

    durations: Array
    columns: Array
    tails_from: Array
    """For each row of `durations`: a draw that is longer takes the place of a duration."""

    def _open(self, state: PairedState, random: Random) -> None:  # type: ignore[override]
        PhasedEngine._open(self, state, random)
        state.row = self._row_before(state.phase)

    def _interarrival(self, state: PairedState, measure: ChangeOfMeasure, random: Random) -> float:  # type: ignore[override]
        length = PhasedEngine._interarrival(self, state, measure, random)
        state.row = self._row_before(state.phase)
        return length

    def _row_before(self, phase: int) -> int:
        """A ring is in phase i + 2 after row i, and in phase 1 after the last."""
        return phase - 2 if phase > 1 else self.durations.shape[1] - 1

    def _call_for(self, state: PairedState, source: int, customer: int) -> None:  # type: ignore[override]
        """Who enters has just called for the next of its own stream."""
        if source == 0:
            state.entering_row = state.row
        PhasedEngine._call_for(self, state, source, customer)

    def _is_full(self, state: PairedState, queue: int) -> bool:  # type: ignore[override]
        is_full = PhasedEngine._is_full(self, state, queue)
        state.entering_row = NOBODY if is_full else state.entering_row
        return is_full

    def _admit(self, state: PairedState) -> int:  # type: ignore[override]
        customer = PhasedEngine._admit(self, state)
        if len(state.rows):
            state.rows[customer] = state.entering_row
        state.entering_row = NOBODY
        return customer

    def _length(
        self,
        state: PairedState,  # type: ignore[override]
        source: int,
        measure: ChangeOfMeasure,
        random: Random,
    ) -> float:
        column = self.columns[source]
        if column != NOBODY and state.rows[state.drawing] != NOBODY:
            duration = self.durations[column, state.rows[state.drawing]]
            if duration >= 0.0:
                if self.tails_from[column] == math.inf:
                    return duration
                drawn = measure.draw(state, source, self.laws[source], random)
                return drawn if drawn > self.tails_from[column] else duration
        return measure.draw(state, source, self.laws[source], random)
