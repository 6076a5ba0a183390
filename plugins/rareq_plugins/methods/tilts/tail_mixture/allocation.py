"""How many paths each stage of a run gets, and how strong its control is, by a pilot."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from rareq import Array, Pilot, Simulation
from rareq_plugins.methods.tilts.tail_mixture.stages import (
    COLUMN_COUNT,
    EVENTS,
    GAIN,
    MOST_PATHS,
    PATHS,
    RISES,
    STAGES,
    Stages,
)

TRIAL_CONTROLS = (1e-9,) * len(RISES)
"""Controls too weak to matter, which make the pilot measure what stronger ones would do."""
_PILOT_EVENTS = 2e5
"""The events of the first pilot, which are enough where runs are short."""
_PILOT_HITS = 60
"""The runs that should reach the goal, for a usable estimate of each stage's variance."""
_MOST_EVENTS = 8e6
"""The limit on a second pilot, so that tuning stays short where runs are long."""
_LEAST_VARIANCE = 0.01
"""A floor on a stage's relative variance, as a short pilot may miss the paths that make it."""
_LEAST_EXPLAINED = 0.15
"""A control is used only if it explains this share of the variance; less may be noise."""
_MOST_STANDARD_ERRORS = 3.0
"""A control is dropped if the pilot's mean of W lies further than this from 1."""
_WORTHWHILE_VARIANCE = 0.08
"""A run's relative variance is not worth cutting below this: an answer needs 1,000 runs anyway."""
_CROWDED_VARIANCE = 0.35
"""The relative variance that a crowded run aims at. Well under 1, the variances of its many stages
about add up, and do not multiply."""
_CROWDED_EVENTS = 1e5
"""The events that a crowded run may spend on that aim, so that many runs still fit."""
_CROWDED_GROWTH = 5
"""A later stage gets at most this many times the median paths, since a stage that few paths need
looks cheap and noisy."""
_MOST_CROWDED_PATHS = 256
"""The limit on the paths in a stage of a crowded run, lower than usual as it has many stages."""


class Allocation(NamedTuple):
    """The number of `paths` in each stage, and β of the `controls` in the early stages."""

    paths: tuple[int, ...]
    controls: tuple[float, ...]


def trial_paths(stages: int) -> tuple[int, ...]:
    """The paths in each stage of the pilot's runs: most at the start, where many die."""
    middle = [3 if stages == STAGES else 8] * (stages - 3)
    return 24, 8, *middle, 8


def allocate(simulation: Simulation, pilot: Pilot, crowded: bool) -> Allocation:
    """The best allocation for the variances and costs that a pilot measures on `simulation`.

    A `crowded` run, for a way to overflow with phases, has several paths in every stage and no
    control.
    """
    sums = _measured(simulation, pilot)
    stages = len(sums)
    controls = np.zeros(stages)
    if not (used := (sums[:, EVENTS] > 0) & (sums[:, GAIN] > 1e-100)).any():
        return Allocation((1,) * stages, (0.0,) * len(RISES))
    paths = sums[used, PATHS]
    cost, gain, squared_gain, excess, squared_excess, product = sums[used, EVENTS:].T / paths
    variance = squared_gain / gain**2 - 1
    chosen = np.ones(stages)
    if crowded:
        chosen[used] = _crowded_paths(np.maximum(variance, 2 * _LEAST_VARIANCE), cost)
        # A stage that few paths need is no reason to make many.
        chosen[3:] = np.minimum(chosen[3:], _CROWDED_GROWTH * np.median(chosen[used]))
    else:
        covariance = excess - product / gain
        slope = covariance / np.maximum(squared_excess - excess**2, 1e-12)
        # A mean that is not 1 shows that rare paths carry W, which would then add a heavy tail.
        is_sound = excess**2 * paths <= _MOST_STANDARD_ERRORS**2 * squared_excess
        slope *= is_sound & (slope > 0) & (slope * covariance > _LEAST_EXPLAINED * variance)
        controls[used] = slope
        explained = slope * covariance
        left = np.maximum(variance - explained, _LEAST_VARIANCE)
        chosen[used] = _cheapest_paths(
            left, explained, cost, _WORTHWHILE_VARIANCE / pilot.effort**2
        )
    for stage in np.flatnonzero(~used)[::-1]:  # an empty stage must not thin out the one before
        chosen[stage] = chosen[stage + 1] if stage + 1 < stages else 1
    counts = np.clip(np.round(chosen), 1, _MOST_CROWDED_PATHS if crowded else MOST_PATHS)
    return Allocation(tuple(counts.astype(int).tolist()), tuple(controls[: len(RISES)].tolist()))


def _measured(simulation: Simulation, pilot: Pilot) -> Array:
    """`Stages.sums` over a pilot, which is extended once if too few runs reach the goal."""
    estimator = simulation.estimator
    assert isinstance(estimator, Stages)
    simulation = attrs.evolve(simulation, estimator=attrs.evolve(estimator, profiled="sums"))
    tally = pilot.run(simulation, _PILOT_EVENTS)
    if tally.hits < _PILOT_HITS * pilot.effort:
        more = _PILOT_EVENTS * (_PILOT_HITS * pilot.effort / max(tally.hits, 2) - 1)
        tally += pilot.run(simulation, min(max(more, _PILOT_EVENTS), _MOST_EVENTS))
    return np.resize(tally.profile, (len(estimator.paths), COLUMN_COUNT))


def _crowded_paths(variance: Array, cost: Array) -> Array:
    """Paths in proportion to √(variance / cost), and enough for a run's variance to be small."""
    ideal = np.sqrt(variance / cost)
    scale = min((variance / ideal).sum() / _CROWDED_VARIANCE, _CROWDED_EVENTS / (ideal @ cost))
    return np.maximum(ideal * scale, variance)


def _cheapest_paths(variance: Array, explained: Array, cost: Array, worthwhile: float) -> Array:
    """The paths that make cost times variance least, found for one stage at a time.

    The stages' second moments multiply. A control leaves about the square of what it explains.
    """
    counts = np.unique(np.round(np.geomspace(1, MOST_PATHS, 60)))[:, None]
    share = explained / counts
    moments = 1 + variance / counts + share * np.minimum(share, 1)
    costs = counts * cost
    best, least = counts[:0], math.inf
    for price in np.geomspace(0.1, 1e4, 60) * cost.sum():
        picks = np.argmin(np.log(moments) * price + costs, axis=0), np.arange(len(cost))
        relative_variance = max(moments[picks].prod() - 1, worthwhile) + worthwhile / 4
        if (work := relative_variance * costs[picks].sum()) < least:
            best, least = counts[picks[0], 0], work
    return best
