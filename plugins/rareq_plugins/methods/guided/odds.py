"""Chooses where the deep draw of a defensive sample goes.

Most go to the cumulative hazards at which the pilot's paths earned a reward. The rest are spread
evenly, to find what the pilot has missed.
"""

import math

import numpy as np

from rareq import Array
from rareq_plugins.methods.guided.stream import (
    CELL_WIDTH,
    EXPONENTIAL,
    LEAST_DEEP_HAZARD,
    PICK,
)
from rareq_plugins.methods.guided.trail import CELLS, LOW_CELLS

_HAZARDS = LEAST_DEEP_HAZARD + CELL_WIDTH * np.append(
    np.arange(LOW_CELLS), np.arange(CELLS - LOW_CELLS)
)
"""The cumulative hazard at which each cell begins."""
_CHANCES = np.exp(-_HAZARDS) * -math.expm1(-CELL_WIDTH)
"""The true chance that a draw falls in each cell."""
_EVEN_SHARE = 0.3
"""At least this share of the deep draws is spread evenly, in case the pilot missed a route."""
_LOW_END_WEIGHT = 0.2
"""The weight of a law's low end in the even spread. A very short time matters less often."""
_DEEP_DRAWS = 1.5
"""The deep draws to aim at in a defensive sample: over 1, since a sample with none is wasted."""
_MOST_ODDS = 2.0
"""Caps a column's total odds. They are thinned to a third or less, so a chance stays under 1."""
_LEAP_ODDS = 1.0
"""The least odds of a column in which a leap is sought."""
_BLUR = 0.6
"""A cell keeps at least this share of the learned odds of the next shallower one."""
_MET_OFTEN = 0.3
"""A cell that a path meets so many times unaided gets no part of the even spread."""
_BY_CHANCE = 4.0
"""A cell is needed only as far as earning paths meet it over this multiple of what chance gives."""


def odds_of(
    kinds: Array,
    uses: Array,
    earned: Array,
    draws: Array,
    paths: float,
    largest_hazard: float,
    for_leaps: Array,
) -> tuple[Array, float]:
    """A row of `Stream.odds` for each column, and the deep draws that an earning path needs.

    A defensive sample adds noise, so it avoids the cells that a path meets often enough unaided.

    Args:
        kinds: The kind of draw in each column.
        uses: Each column's draws in one event.
        earned: An earning path's draws in each column and cell.
        draws: An earning path's draws in each column.
        paths: The effective sample size of the earning paths.
        largest_hazard: The cumulative hazard at which the even spread ends.
        for_leaps: The odds with which to look for leaps, by column and cell.
    """
    is_known = (kinds >= 0) & (kinds < PICK) & (uses > 0)
    natural = draws.clip(1)[:, None] * _CHANCES
    ends = np.where(
        (np.arange(CELLS) < LOW_CELLS) & (kinds[:, None] == EXPONENTIAL), _LOW_END_WEIGHT, 1.0
    )
    even = ends * (largest_hazard > _HAZARDS) * (natural < _MET_OFTEN)
    even /= even.sum(axis=1, keepdims=True).clip(1e-300)
    needed = (earned - _BY_CHANCE * natural).clip(0)
    deep_draws = float(needed.sum())
    needed[0] = 0.0  # rare moves are counted there, and need no odds
    learned_share = (1 - _EVEN_SHARE) * needed.sum() / (needed.sum() + 0.05 + 8 / max(paths, 1e-9))
    learned = _blurred(needed)
    shares = (1 - learned_share) * even / max(is_known.sum(), 1)
    shares += learned_share * learned / (learned.sum() or 1)
    odds = _DEEP_DRAWS * shares / uses.clip(1e-3)[:, None]
    odds = np.where(is_known[:, None], odds, even)
    # Where a leap is sought, it gets as much again as the rest of its column, or more.
    odds += for_leaps * odds.sum(axis=1, keepdims=True).clip(_LEAP_ODDS)
    odds /= (odds.sum(axis=1, keepdims=True) / _MOST_ODDS).clip(1)
    return odds, deep_draws


def _blurred(needed: Array) -> Array:
    """The pilot has seen least of the draws that it made least. So their odds err on the high side.

    A variant of a way that needs a somewhat deeper draw would else come with far too large weights.
    """
    odds = np.sqrt(needed)
    for cell in range(1, CELLS):
        if cell != LOW_CELLS:
            odds[:, cell] = np.maximum(odds[:, cell], _BLUR * odds[:, cell - 1])
    return odds
