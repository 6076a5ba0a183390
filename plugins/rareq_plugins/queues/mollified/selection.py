"""Picks among settings of a sampler by short trials, giving more runs to the better ones."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from rareq import Method, Model, Pilot, Tally

M = TypeVar("M", bound=Method)
_THINNING = 3
"""Each round keeps one candidate in this many, and gives it this many times the events. So all
rounds cost about the same."""
_ROUNDS = 3
"""The rounds of trials, which bring 27 candidates down to one."""
_LEAST_HITS = 20
"""With fewer overflows than this, a trial says too little about its mean or its variance."""


def least_variable(candidates: Sequence[M], model: Model, pilot: Pilot, events: float) -> M:
    """The candidate whose runs vary least; the first, if the trials show nothing.

    A setting that misses mass seems to vary little. So the error of each is taken around the median
    of all the estimates, and not around its own.
    """
    trials = [(candidate, Tally()) for candidate in candidates]
    centre = None
    for _ in range(_ROUNDS):
        if len(trials) == 1 or not pilot.seconds_left():
            break
        trials = [(c, tally + pilot.run(c.simulation(model), events)) for c, tally in trials]
        events *= _THINNING
        means = [tally.log_mean for _, tally in trials if tally.hits >= _LEAST_HITS]
        if not means:
            continue
        centre = float(np.median(means if centre is None else [*means, centre]))
        trials.sort(key=lambda trial, centre=centre: _variance_around(trial[1], centre))  # type: ignore[misc]
        trials = trials[: math.ceil(len(trials) / _THINNING)]
    return trials[0][0]


def _variance_around(tally: Tally, centre: float) -> float:
    """A trial's relative variance, with a penalty if its log mean is clearly under `centre`."""
    if tally.hits < _LEAST_HITS:
        return math.inf
    shortfall = max(centre - tally.log_mean - 2 * tally.relative_error, 0.0)
    return tally.relative_variance + tally.runs * min(shortfall, 1.0) ** 2
