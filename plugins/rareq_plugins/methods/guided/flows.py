"""Estimates each bin's value function from the weight that flows between bins in a pilot.

The flows are read as the transitions of a Markov chain on the bins, whose expected reward is then
solved for.
"""

from typing import TYPE_CHECKING, Self

import attrs
import numpy as np

from rareq import Array, Component
from rareq_plugins.methods.guided.grid import MOST_BINS, UNKNOWN

if TYPE_CHECKING:
    from scipy.sparse import csr_array

OUT = 0
"""The column of `sums` with all the flow that has left a bin, or has come back to it."""
REWARD = 1
"""The column with that flow times the reward that it earned on the way."""
INTERVALS = 2
"""The column that counts the resampling intervals that began in the bin."""
_MOST_EDGES = 2**19
"""The most slots in the hash table: 64 for each of `MOST_BINS`, in 8 MB."""
_TRIES = 20
"""A flow is dropped after so many taken slots, so that a full table does not slow the pilot."""
_MOST_FOR_LU = 700
"""The most bins that are solved by LU, which is cheap at this size even if it fills in wholly."""
_SWEEPS = 40
"""The iterations between two tests of convergence, so that slow change is not taken for none."""
_TOLERANCE = 0.01
"""The iteration ends when no value changes by this share, which is far inside a weight window."""
_MOST_WORK = 150_000_000
"""About the most arithmetic operations for one solve. The next stage goes on from its result."""


@attrs.define(eq=False)
class Flows(Component):
    """Sums the flow between bins during one stage of the pilot.

    Attributes:
        edges: A hash table, whose rows are (source·MOST_BINS + target, flow).
        sums: A row for each bin, with the columns `OUT`, `REWARD` and `INTERVALS`.
    """

    edges: Array
    sums: Array

    @classmethod
    def of(cls, bins: int) -> Self:
        """Empty tables."""
        return cls(
            np.zeros((min(_MOST_EDGES, 64 * 2 ** bins.bit_length()), 2)), np.zeros((bins, 3))
        )

    def add(self, source: int, target: int, flow: float, earned: float) -> None:
        """Count one resampling interval. Its `target` bin is -1 if the path ended."""
        if target == UNKNOWN or (target >= 0 and not self._link(source, target, flow)):
            return
        self.sums[source, OUT] += flow
        self.sums[source, REWARD] += flow * earned
        self.sums[source, INTERVALS] += 1.0

    def _link(self, source: int, target: int, flow: float) -> bool:
        """Add to the flow on an edge. Returns False if the table has no room for it."""
        key = source * MOST_BINS + target
        for tried in range(_TRIES):
            edge = self.edges[((key * 2_654_435_761 >> 11) + tried) & (len(self.edges) - 1)]
            if edge[0] == key or edge[0] == 0.0:
                edge[0], edge[1] = key, edge[1] + flow
                return True
        return False

    def matrix(self) -> "csr_array":
        """The flow from each bin to each other."""
        from scipy import sparse

        keys, flows = self.edges[self.edges[:, 0] > 0].T
        places = np.divmod(keys.astype(np.int64), MOST_BINS)
        return sparse.csr_array((flows, places), shape=(MOST_BINS, MOST_BINS))


def values(flows: "csr_array", sums: Array, guess: Array) -> Array:
    """The value function h: each bin's reward still to come, if the bins were a Markov chain.

    No step subtracts, so even the smallest value has full relative accuracy. An LU of many bins
    fills up, so those are solved by iteration, from the `guess`.
    """
    from scipy import sparse
    from scipy.sparse import linalg

    count, out = len(sums), sums[:, OUT].clip(1e-300)
    steps = sparse.diags_array(1 / out) @ flows[:count, :count]
    # A bin that no path has left yet keeps them no longer than it has been seen to.
    leaving = np.maximum(1 - steps.diagonal(), 1 / (sums[:, INTERVALS] + 1)) + 1e-9
    steps = sparse.diags_array(1 / leaving) @ (steps - sparse.diags_array(steps.diagonal()))
    rewards = sums[:, REWARD] / out / leaving
    if count <= _MOST_FOR_LU:
        system, options = (sparse.eye_array(count) - steps).tocsc(), {"SymmetricMode": True}
        return linalg.splu(system, "MMD_AT_PLUS_A", 0, options=options).solve(rewards).clip(0)
    found = guess.copy()
    for _ in range(1 + _MOST_WORK // (_SWEEPS * (steps.nnz + 5 * count))):
        before = found
        for _ in range(_SWEEPS):
            found = rewards + steps @ found
        if np.allclose(found, before, _TOLERANCE, 0.0):
            break
    return found
