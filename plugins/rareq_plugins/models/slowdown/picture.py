"""The most likely path to overflow, drawn over sampled paths that overflow."""

import math
from typing import TYPE_CHECKING

import numpy as np

from rareq import GOAL, RUNNING, Array
from rareq_plugins.models.slowdown.kernels import guided_kernel
from rareq_plugins.models.slowdown.network import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 10
"""The sampled paths in the picture: enough to show their spread, and few enough to tell apart."""
_MOST_SAMPLED = 20 * _SHOWN
"""The overflowing paths to pick from. With many more than are shown, the picks are near to typical
ones."""
_MOST_EVENTS = 250_000
"""The limit on events, which are stepped from Python and so are slow."""
_HIGHEST_LEVEL = 150
"""Paths are sampled at no higher a level and scaled up, so that enough fit in those events."""


def draw_paths(model: Network, axes: "Axes", seed: int) -> None:
    """Draw the most likely path, and sampled paths that overflow, on `axes`.

    The paths come from importance sampling, and are picked in proportion to their weights.
    """
    small = model.miniature(min(model.level, _HIGHEST_LEVEL))
    measure = guided_kernel(small, epsilon=1 / small.level, delta=2 / small.level, wedge=3.0)
    path = small.simulation(measure=measure).path(seed)
    log_weights = []
    tracks: list[Array] = []
    while path.events < _MOST_EVENTS and len(tracks) < _MOST_SAMPLED:
        path.restart()
        track = [path.state.customers[1:].tolist()]
        while path.state.status() == RUNNING and path.events < _MOST_EVENTS:
            path.step()
            track.append(path.state.customers[1:].tolist())
        if path.state.status() == GOAL:
            tracks.append(np.array(track) * model.level / small.level)
            log_weights.append(path.log_weight())
    # The largest of these keys are a weighted sample without replacement.
    keys = np.array(log_weights) + np.random.default_rng(seed).gumbel(size=len(tracks))
    for number, chosen in enumerate(np.argsort(-keys)[:_SHOWN]):
        label = None if number else "sampled paths that overflow"
        axes.plot(*tracks[chosen].T, color="#1f5fa8", alpha=0.3, linewidth=0.8, label=label)
    corners = np.array(model.route().corners) * model.level
    axes.plot(*corners.T, color="#c0392b", linewidth=2.5, label="most likely path")
    axes.axhline(model.slowing_from, color="#777777", linestyle="--", label="slow-down threshold")
    axes.axhline(model.level, color="black", label="overflow")
    axes.set(xlabel="customers at queue 1", ylabel="customers at queue 2")
    axes.set_xlim(right=max(axes.get_xlim()[1], math.ceil(model.level / 2)))
    axes.legend()
