"""The weight that flows between bins in a pilot, and the guide that follows from it."""

from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, Component
from rareq_plugins.guided.grid import MOST_BINS, UNKNOWN

OUT, REWARD, LEGS = range(3)
_EDGES, _TRIES = 2**19, 20
_MOST_FOR_LU, _SWEEPS, _MOST_WORK = 700, 40, 150_000_000


@attrs.define(eq=False)
class Flows(Component):
    """`edges` is a hash table of (source·MOST_BINS + target, flow), and `sums` has a row a bin."""

    edges: Array
    sums: Array

    @classmethod
    def of(cls, bins: int) -> Self:
        """Empty tables."""
        return cls(np.zeros((min(_EDGES, 64 * 2 ** bins.bit_length()), 2)), np.zeros((bins, 3)))

    def add(self, source: int, target: int, flow: float, earned: float) -> None:
        """Count a leg. Its target is -1 if the path ended."""
        if target == UNKNOWN or (target >= 0 and not self._link(source, target, flow)):
            return
        self.sums[source, OUT] += flow
        self.sums[source, REWARD] += flow * earned
        self.sums[source, LEGS] += 1.0

    def _link(self, source: int, target: int, flow: float) -> bool:
        key = source * MOST_BINS + target
        for tried in range(_TRIES):
            edge = self.edges[((key * 2_654_435_761 >> 11) + tried) & (len(self.edges) - 1)]
            if edge[0] == key or edge[0] == 0.0:
                edge[0], edge[1] = key, edge[1] + flow
                return True
        return False

    def matrix(self) -> Any:
        """The flow from each bin to each other."""
        from scipy import sparse

        keys, flows = self.edges[self.edges[:, 0] > 0].T
        places = np.divmod(keys.astype(np.int64), MOST_BINS)
        return sparse.csr_array((flows, places), shape=(MOST_BINS, MOST_BINS))


def values(flows: Any, sums: Array, guess: Array) -> Array:
    """h, each bin's reward still to come, if the bins were a Markov chain.

    No step subtracts, so even the smallest value has full relative accuracy. An LU of many bins
    fills up, so those are solved by iteration, from the `guess`.
    """
    from scipy import sparse
    from scipy.sparse import linalg

    count, out = len(sums), sums[:, OUT].clip(1e-300)
    steps = sparse.diags_array(1 / out) @ flows[:count, :count]
    # A bin that no path has left yet keeps them no longer than it has been seen to.
    leaving = np.maximum(1 - steps.diagonal(), 1 / (sums[:, LEGS] + 1)) + 1e-9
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
        if np.allclose(found, before, 0.01, 0.0):
            break
    return found
