"""Keeps every way to the event alive while the pilot learns.

A pilot spends its paths where it has found reward. So a way that it underrates at first gets few
paths, and stays underrated. Ways are told apart by the number of the summary that is most unusual
where they earn. The pilot counts a minor way's rewards as larger, until that way has a fair share.
"""

import numpy as np

from rareq import Array
from rareq_plugins.methods.guided.grid import START

_FAIR_SHARE = 0.15
"""The share of the reward to which a minor way is raised."""
_LARGEST_BONUS = 300.0
"""The most by which it is raised, so that a way that truly adds nothing costs little."""
_MINOR_BONUS = 3.0
"""A way that needs more than this is minor."""
_NEGLIGIBLE = 1e-7
"""One with a smaller share of the reward is not waited for."""
_FIRST_NUMBER = 0.8
"""The first number rises on every way, so how unusual it is counts for only this much."""


def of_bins(coordinates: Array, masses: Array, way_number: int | None) -> Array:
    """A label for the way that each bin lies on. One of the numbers may name it."""
    rarities = np.column_stack([_rarities(own, masses) for own in coordinates.T])
    rarities[:, 0] *= _FIRST_NUMBER
    ways = rarities.argmax(axis=1)
    if way_number is None:
        return ways
    named = np.unique(coordinates[:, way_number], return_inverse=True)[1]
    return ways + rarities.shape[1] * named


def bonuses(ways: Array, earnings: Array, is_early: bool) -> Array:
    """The factor on the rewards in each bin, given its way and what it has earned.

    Later in the pilot the shares are better known, and the square root of that factor is enough.
    """
    shares = np.bincount(ways, earnings) / max(earnings.sum(), 1e-300)
    fair = min(_FAIR_SHARE, 1 / max(int(np.count_nonzero(shares)), 1))
    factors = (fair / shares.clip(1e-300)).clip(1.0, _LARGEST_BONUS)[ways]
    factors[START] = 1.0
    return factors if is_early else np.sqrt(factors)


def has_minor(factors: Array, earnings: Array) -> bool:
    """Whether a way has earned a little. A short pilot may have underrated it by far."""
    return bool(earnings[factors > _MINOR_BONUS].sum() > _NEGLIGIBLE * earnings.sum())


def _rarities(coordinates: Array, masses: Array) -> Array:
    """For each bin, -log of the share of the mass that lies at least as far out in one number."""
    places = np.unique(coordinates, return_inverse=True)[1]
    each = np.bincount(places, masses)
    beyond = np.minimum(each.cumsum(), each[::-1].cumsum()[::-1])
    return -np.log((beyond / max(each.sum(), 1e-300)).clip(1e-300))[places]
