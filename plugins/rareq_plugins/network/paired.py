"""A network in which a request brings its service times from its row of the log."""

import attrs

from rareq import Array, ChangeOfMeasure, Random
from rareq_plugins.network.containers import NOBODY
from rareq_plugins.network.dynamics import PhasedNetworkDynamics
from rareq_plugins.network.state import NetworkState


@attrs.define(kw_only=True)
class PairedState(NetworkState):
    """`rows` has the row of each slot's customer, or `NOBODY` for one of another stream."""

    rows: Array
    row: int = 0
    """That of the main arrival that is next."""
    entering_row: int = NOBODY


@attrs.define(kw_only=True)
class PairedDynamics(PhasedNetworkDynamics):
    """Source j takes its time from `durations[columns[j]]`, if that is no `NOBODY` or NaN.

    A request that comes back to a queue takes as long as it did before.
    """

    durations: Array
    columns: Array

    def _open(self, state: PairedState, random: Random) -> None:  # type: ignore[override]
        PhasedNetworkDynamics._open(self, state, random)
        state.row = self._row_before(state.phase)

    def _gap(self, state: PairedState, measure: ChangeOfMeasure, random: Random) -> float:  # type: ignore[override]
        gap = PhasedNetworkDynamics._gap(self, state, measure, random)
        state.row = self._row_before(state.phase)
        return gap

    def _row_before(self, phase: int) -> int:
        """A ring is in phase i + 2 after gap i, and in phase 1 after the last."""
        return phase - 2 if phase > 1 else self.durations.shape[1] - 1

    def _call_for(self, state: PairedState, source: int, slot: int) -> None:  # type: ignore[override]
        """Who enters has just called for the next of its own stream."""
        if source == 0:
            state.entering_row = state.row
        PhasedNetworkDynamics._call_for(self, state, source, slot)

    def _is_full(self, state: PairedState, queue: int) -> bool:  # type: ignore[override]
        is_full = PhasedNetworkDynamics._is_full(self, state, queue)
        state.entering_row = NOBODY if is_full else state.entering_row
        return is_full

    def _admit(self, state: PairedState) -> int:  # type: ignore[override]
        slot = PhasedNetworkDynamics._admit(self, state)
        if len(state.rows):
            state.rows[slot] = state.entering_row
        state.entering_row = NOBODY
        return slot

    def _length(
        self,
        state: PairedState,  # type: ignore[override]
        source: int,
        measure: ChangeOfMeasure,
        random: Random,
    ) -> float:
        if self.columns[source] != NOBODY and state.rows[state.drawing] != NOBODY:
            duration = self.durations[self.columns[source], state.rows[state.drawing]]
            if duration >= 0.0:
                return duration
        return measure.draw(state, source, self.laws[source], random)
