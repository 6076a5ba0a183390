"""Where a probe's deep draw goes: to the depths that earned, with a part spread evenly."""

import math

import numpy as np

from rareq import Array
from rareq_plugins.guided.stream import CELL_WIDTH, DEPTH, LOW_CELLS, PICK, SHALLOW
from rareq_plugins.guided.trail import CELLS

_DEPTHS = SHALLOW + CELL_WIDTH * np.append(np.arange(LOW_CELLS), np.arange(CELLS - LOW_CELLS))
_CHANCES = np.exp(-_DEPTHS) * -math.expm1(-CELL_WIDTH)
_EVEN_SHARE, _LOW_END, _DEEP_DRAWS, _MOST = 0.3, 0.2, 1.5, 2.0
_OFTEN, _BY_CHANCE = 0.3, 4.0


def odds_of(
    kinds: Array, uses: Array, earned: Array, draws: Array, paths: float, deepest: float
) -> tuple[Array, float]:
    """A row of `Stream.odds` for each column, and the deep draws that an earning path needs.

    `uses` are each column's draws in an event. An earning path makes `draws` of each, of which
    `earned` lie in each cell. A probe adds noise, so it keeps off the depths that such a path meets
    often enough by itself.
    """
    is_known = (kinds >= 0) & (kinds < PICK) & (uses > 0)
    natural = draws.clip(1)[:, None] * _CHANCES
    ends = np.where((np.arange(CELLS) < LOW_CELLS) & (kinds[:, None] == DEPTH), _LOW_END, 1.0)
    even = ends * (deepest > _DEPTHS) * (natural < _OFTEN)
    even /= even.sum(axis=1, keepdims=True)
    needed = (earned - _BY_CHANCE * natural).clip(0)
    jumps = float(needed.sum())
    needed[0] = 0.0  # rare moves are counted there, and need no odds
    sure = (1 - _EVEN_SHARE) * needed.sum() / (needed.sum() + 0.05 + 8 / max(paths, 1e-9))
    shares = (1 - sure) * even / max(is_known.sum(), 1) + sure * needed / (needed.sum() or 1)
    odds = _DEEP_DRAWS * shares / uses.clip(1e-3)[:, None]
    odds /= (odds.sum(axis=1, keepdims=True) / _MOST).clip(1)
    return np.where(is_known[:, None], odds, even), jumps
