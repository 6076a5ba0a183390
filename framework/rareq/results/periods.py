"""Draws `figures.periods` on one axis of time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from rareq.results import words

_NO_PANEL = {"name", "start", "lasting", "log10_probability", "relative_error"}
"""Every other figure of a period that is a number gets a panel."""
_INK, _ADVICE, _GUIDE = "#1f5fa8", "#b8650a", "#777777"
_MOST_TICKS = 6
_FEW_DECADES = 2


def draw(
    figure: Figure,
    periods: Sequence[dict[str, Any]],
    log10_target: float | None = None,
    advised: Sequence[float] | None = None,
) -> None:
    """The chance comes last. `advised` are further values for the panel above it."""
    first = periods[0]
    names = [key for key in first if key not in _NO_PANEL and isinstance(first[key], int | float)]
    edges = np.append(0.0, np.cumsum([own["lasting"] for own in periods]))
    *panels, lowest = figure.subplots(len(names) + 1, sharex=True, squeeze=False).ravel()
    for axes, name in zip(panels, names, strict=True):
        axes.stairs([own[name] for own in periods], edges, fill=True, color=_INK, linewidth=0)
        axes.set(ylabel=name)
    if advised is not None:
        panels[-1].stairs(advised, edges, color=_ADVICE, linewidth=1.5)
    chances = np.array([own["log10_probability"] for own in periods], float)
    lowest.hlines(chances, edges[:-1], edges[1:], color=_INK, linewidth=2)
    if log10_target is not None:
        lowest.axhline(log10_target, color=_GUIDE, linestyle="--", linewidth=1)
    _set_round_ticks(lowest)
    lowest.yaxis.set_major_formatter(FuncFormatter(lambda log10, _: words.scientific(log10, 2)))
    ticks = range(0, len(periods), -(-len(periods) // _MOST_TICKS))
    lowest.set_xticks(edges[list(ticks)], [periods[k]["name"] for k in ticks])
    lowest.set(ylabel="chance", xlim=(0, edges[-1]))


def _set_round_ticks(axes: Axes) -> None:
    """On an axis of log10: at whole decades, or at round chances if it spans few of those."""
    low, high = axes.get_ylim()
    if high - low > _FEW_DECADES:
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
        return
    decades = np.arange(np.floor(low), np.ceil(high))[:, None]
    ticks = (decades + np.log10([1, 2, 5] if high - low > 0.7 else [1, 1.5, 2, 3, 5, 7])).ravel()
    axes.set_yticks(ticks[(low <= ticks) & (ticks <= high)])
