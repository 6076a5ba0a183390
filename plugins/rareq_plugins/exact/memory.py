"""The memory that a solve will need, judged before it is taken.

Most goes to the entries that elimination fills in. They are counted along the elimination tree
(Liu 1990), in the order that the solver will use.
"""

from typing import Any

import attrs
import numpy as np

from rareq import Array, Component, MarkovForm, Pilot, constant

_ENTRY_BYTES = 12
_STATE_BYTES, _MOVE_BYTES, _FIELD_BYTES = 300, 130, 24
"""Measured on tandems. They cover the list of states, the matrix and the solver's work space."""


def bytes_per_state(form: MarkovForm) -> int:
    """What each state takes, before any entry is filled in."""
    moves = len(form.transition.rates(form.state))
    return _STATE_BYTES + _MOVE_BYTES * moves + _FIELD_BYTES * form.state.width()


@attrs.define
class _Fill(Component):
    starts: Array
    columns: Array
    parents: Array
    marks: Array
    most: int
    count: Array

    def run(self) -> None:
        count = 0
        for row in range(len(self.parents)):
            self.marks[row] = row
            for entry in range(self.starts[row], self.starts[row + 1]):
                node = self.columns[entry]
                while node < row and self.marks[node] != row:
                    self.marks[node] = row
                    count += 1
                    if self.parents[node] < 0:
                        self.parents[node] = row
                    node = self.parents[node]
            if count > self.most:
                break
        self.count[0] = count


def factors_fit(steps: Any, room: float, pilot: Pilot) -> bool:
    """Whether the LU factors of 1 - `steps`, a sparse matrix, fit in `room` bytes."""
    states = steps.shape[0]
    if _ENTRY_BYTES * states**2 <= room:
        return True
    pattern = pilot.wait_for(lambda: _in_solvers_order(steps))
    most = int(min(room / _ENTRY_BYTES / 2, 2**62))
    indices = constant(pattern.indptr, np.int64), constant(pattern.indices, np.int64)
    empty = np.full(states, -1), np.full(states, -1)
    return bool(pilot.execute(_Fill(*indices, *empty, most, np.zeros(1, int))).count[0] <= most)


def _in_solvers_order(steps: Any) -> Any:
    """scipy gives the order only with a factorisation, so make one that drops every entry."""
    from scipy import sparse
    from scipy.sparse import linalg

    system = sparse.csc_array(2 * sparse.eye_array(steps.shape[0]) - steps)
    settings = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    places = linalg.spilu(system, 1e9, 1, permc_spec="MMD_AT_PLUS_A", **settings).perm_c
    order = np.argsort(places)
    return sparse.csr_array(steps + steps.T)[order][:, order]
