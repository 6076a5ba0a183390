"""How many paths each stage of a run gets, and how strong its control is, by a pilot."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from rareq import Array, Pilot, Simulation
from rareq_plugins.tail_mixture.stages import COLUMNS, MOST_PATHS, RISES, STAGES

TRIAL_CONTROLS = (1e-9,) * len(RISES)
"""Too weak to matter, but they have the pilot measure what stronger ones would do."""
_PILOT_EVENTS, _PILOT_RUNS, _MOST_EVENTS = 2e5, 60, 8e6
_LEAST_VARIANCE, _LEAST_EXPLAINED, _MOST_ERRORS = 0.01, 0.15, 3.0
_WORTHWHILE = 0.08
"""A run's relative variance is not worth cutting below this: an answer needs 1,000 runs anyway."""
_CROWDED_VARIANCE, _CROWDED_EVENTS, _CROWDED_GROWTH, _MOST_CROWDED = 0.35, 1e5, 5, 256


class Allocation(NamedTuple):
    """The method's options of these names."""

    paths: tuple[int, ...]
    controls: tuple[float, ...]


def trial_paths(stages: int) -> tuple[int, ...]:
    """The paths of the simulation that `allocate` takes."""
    return 24, 8, *[3 if stages == STAGES else 8] * (stages - 3), 8


def allocate(simulation: Simulation, pilot: Pilot, crowded: bool) -> Allocation:
    """The best for the variances and costs that a pilot measures. `crowded` runs get no control."""
    sums = _measured(simulation, pilot)
    stages, controls = len(sums), np.zeros(len(sums))
    if not (used := (sums[:, 1] > 0) & (sums[:, 2] > 1e-100)).any():
        return Allocation((1,) * stages, (0.0,) * len(RISES))
    paths = sums[used, 0]
    cost, gain, squared_gain, excess, squared_excess, product = sums[used, 1:].T / paths
    variance = squared_gain / gain**2 - 1
    chosen = np.ones(stages)
    if crowded:
        chosen[used] = _many(np.maximum(variance, 2 * _LEAST_VARIANCE), cost)
        # A stage that few paths need is no reason to make many.
        chosen[3:] = np.minimum(chosen[3:], _CROWDED_GROWTH * np.median(chosen[used]))
    else:
        covariance = excess - product / gain
        slope = covariance / np.maximum(squared_excess - excess**2, 1e-12)
        # A mean that is not 1 shows that rare paths carry W, which would then add a heavy tail.
        is_sound = excess**2 * paths <= _MOST_ERRORS**2 * squared_excess
        slope *= is_sound & (slope > 0) & (slope * covariance > _LEAST_EXPLAINED * variance)
        controls[used], explained = slope, slope * covariance
        left = np.maximum(variance - explained, _LEAST_VARIANCE)
        chosen[used] = _cheapest(left, explained, cost, _WORTHWHILE / pilot.effort**2)
    for stage in np.flatnonzero(~used)[::-1]:  # an empty stage must not thin out the one before
        chosen[stage] = chosen[stage + 1] if stage + 1 < stages else 1
    counts = np.clip(np.round(chosen), 1, _MOST_CROWDED if crowded else MOST_PATHS)
    return Allocation(tuple(counts.astype(int).tolist()), tuple(controls[: len(RISES)].tolist()))


def _measured(simulation: Simulation, pilot: Pilot) -> Array:
    estimator: Any = simulation.estimator
    simulation = attrs.evolve(simulation, estimator=attrs.evolve(estimator, profiled="sums"))
    tally = pilot.run(simulation, _PILOT_EVENTS)
    if tally.hits < _PILOT_RUNS * pilot.effort:
        more = _PILOT_EVENTS * (_PILOT_RUNS * pilot.effort / max(tally.hits, 2) - 1)
        tally += pilot.run(simulation, min(max(more, _PILOT_EVENTS), _MOST_EVENTS))
    return np.resize(tally.profile, (len(estimator.paths), len(COLUMNS)))


def _many(variance: Array, cost: Array) -> Array:
    """In proportion to √(variance / cost), and enough for a run's variance to be small."""
    ideal = np.sqrt(variance / cost)
    scale = min((variance / ideal).sum() / _CROWDED_VARIANCE, _CROWDED_EVENTS / (ideal @ cost))
    return np.maximum(ideal * scale, variance)


def _cheapest(variance: Array, explained: Array, cost: Array, worthwhile: float) -> Array:
    """The paths that make cost times variance least, found for one stage at a time.

    The stages' second moments multiply. A control leaves about the square of what it explains.
    """
    counts = np.unique(np.round(np.geomspace(1, MOST_PATHS, 60)))[:, None]
    share = explained / counts
    moments, costs = 1 + variance / counts + share * np.minimum(share, 1), counts * cost
    best, least = counts[:0], math.inf
    for price in np.geomspace(0.1, 1e4, 60) * cost.sum():
        picks = np.argmin(np.log(moments) * price + costs, axis=0), np.arange(len(cost))
        relative_variance = max(moments[picks].prod() - 1, worthwhile) + worthwhile / 4
        if (work := relative_variance * costs[picks].sum()) < least:
            best, least = counts[picks[0], 0], work
    return best
