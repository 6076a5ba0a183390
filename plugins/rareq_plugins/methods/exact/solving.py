"""The chance of the goal from each state, by a sparse LU, however small it is.

Diagonal pivots keep every term of the elimination of one sign, so each answer has full relative
accuracy until it underflows. States whose answers are safely above that are then fixed, and the
rest are solved again on a larger scale.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from rareq import Array, InputError
from rareq_plugins.methods.exact.exploring import TO_GOAL, Graph

_SAFE_FROM_UNDERFLOW = 1e-250
"""An answer over this is kept. Terms that underflowed, near 1e-308, are too small to affect it."""


def equations(graph: Graph) -> tuple[sparse.csr_array, Array]:
    """The chance of each step between running states, and of a step from each to the goal."""
    count, moves = graph.rates.shape
    if not (np.isfinite(graph.rates).all() and (graph.rates >= 0).all()):
        raise InputError("the model gives a rate that is negative, infinite or not a number")
    sources = np.repeat(np.arange(count), moves).reshape(count, moves)
    rates = np.where(graph.targets == sources, 0.0, graph.rates)
    chances = rates / np.maximum(rates.sum(axis=1, keepdims=True), 1e-300)
    inner = (graph.targets >= 0) & (chances > 0)
    entries = chances[inner], (sources[inner], graph.targets[inner])
    steps = sparse.csr_array(entries, shape=(count, count))
    return steps, (chances * (graph.targets == TO_GOAL)).sum(axis=1)


def log_share(
    graph: Graph, steps: sparse.csr_array, log_earnings: Array, exposures: Array
) -> float:
    """The log of a long-run ratio of reward to exposure, by the regenerative formula.

    Each is summed over a cycle from state 0 back to it. `log_earnings` and `exposures` give their
    rates in each state.
    """
    sources = np.arange(len(graph.rates))[:, None]
    exit_rates = np.where(graph.targets == sources, 0.0, graph.rates).sum(axis=1).clip(1e-300)
    away = sparse.csr_array(steps @ sparse.diags_array((sources[:, 0] > 0).astype(float)))
    away.eliminate_zeros()
    if (top := float(log_earnings.max())) == -math.inf:
        return top
    earned = _log_sum(away, np.exp(log_earnings - top) / exit_rates)
    return top + earned - _log_sum(away, exposures / exit_rates)


def log_probability(steps: sparse.csr_array, inflow: Array) -> float:
    """The log of the chance that the chain reaches its goal from state 0."""
    return min(_log_sum(steps, inflow), 0.0)


def _log_sum(steps: sparse.csr_array, inflow: Array) -> float:
    """The log of the mean sum of `inflow` over a path from state 0."""
    if not inflow.any():
        return -math.inf
    distances = csgraph.dijkstra(steps.T, indices=np.flatnonzero(inflow), min_only=True)
    unsolved, log_scale = np.isfinite(distances), 0.0
    while True:
        steps, inflow = steps[unsolved][:, unsolved], inflow[unsolved]
        log_scale += math.log(inflow.max())
        system = sparse.csc_array(sparse.eye_array(len(inflow)) - steps)
        # Without relax=1, SuperLU pads its blocks with zeros, to as much as four times the memory.
        factors = linalg.splu(
            system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True}
        )
        answers = factors.solve(inflow / inflow.max())
        del factors  # before the next round makes its own
        unsolved = answers < _SAFE_FROM_UNDERFLOW
        if not unsolved[0]:
            return log_scale + math.log(answers[0])
        inflow = steps @ np.where(unsolved, 0.0, answers)
