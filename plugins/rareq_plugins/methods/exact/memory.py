"""The memory that a solve will need, judged before it is taken.

Most goes to the entries that elimination fills in. They are counted along the elimination tree
(Liu 1990), in the order that the solver will use.
"""

from typing import TYPE_CHECKING

import attrs
import numpy as np

from rareq import Array, Component, MarkovForm, Pilot, constant

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ENTRY_BYTES = 12
"""An entry of a sparse factor: a float of 8 bytes, and an index of 4."""
_STATE_BYTES = 300
"""The fixed cost of a state. It and the next two were measured on tandems, and together cover the
list of states, the matrix and the solver's work space."""
_MOVE_BYTES = 130
"""What each move of a state adds."""
_FIELD_BYTES = 24
"""What each number of a saved state adds."""


def bytes_per_state(form: MarkovForm) -> int:
    """What each state takes, before any entry is filled in."""
    moves = len(form.transition.rates(form.state))
    return _STATE_BYTES + _MOVE_BYTES * moves + _FIELD_BYTES * form.state.width()


@attrs.define
class _FillCounter(Component):
    """Counts the entries under the diagonal of the factor of a matrix with a symmetric pattern.

    Attributes:
        starts: Where each row begins in `columns`, as in the CSR format.
        columns: The column of each entry.
        parents: Each row's parent in the elimination tree; -1 until it is known.
        marks: For each node of the tree, the last row that visited it.
        most: The count stops once it is over this.
        count: Its one entry receives the result.
    """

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


def factors_fit(steps: "csr_array", room: float, pilot: Pilot) -> bool:
    """Whether the LU factors of 1 - `steps`, a sparse matrix, fit in `room` bytes."""
    states = steps.shape[0]
    if _ENTRY_BYTES * states**2 <= room:
        return True
    pattern = pilot.wait_for(lambda: _in_solvers_order(steps))
    most = int(min(room / _ENTRY_BYTES / 2, 2**62))
    indices = constant(pattern.indptr, np.int64), constant(pattern.indices, np.int64)
    empty = np.full(states, -1), np.full(states, -1)
    return bool(
        pilot.execute(_FillCounter(*indices, *empty, most, np.zeros(1, int))).count[0] <= most
    )


def _in_solvers_order(steps: "csr_array") -> "csr_array":
    """The symmetric pattern of `steps`, permuted into the solver's order of elimination.

    scipy gives that order only with a factorisation, so this makes one that drops every entry.
    """
    from scipy import sparse
    from scipy.sparse import linalg

    system = sparse.csc_array(2 * sparse.eye_array(steps.shape[0]) - steps)
    settings = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    places = linalg.spilu(system, 1e9, 1, permc_spec="MMD_AT_PLUS_A", **settings).perm_c
    order = np.argsort(places)
    return sparse.csr_array(steps + steps.T)[order][:, order]
