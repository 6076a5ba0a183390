"""The most likely path to overflow, drawn over sampled paths that overflow."""

import math
from typing import Any

import numpy as np

from rareq import GOAL, RUNNING, Array
from rareq_plugins.slowdown.kernels import guided_kernel
from rareq_plugins.slowdown.network import Network

_SHOWN, _MOST_EVENTS, _HIGHEST_LEVEL = 10, 250_000, 150


def draw_paths(model: Network, axes: Any, seed: int) -> None:
    """Paths come from importance sampling, and are picked in proportion to their weights."""
    small = model.miniature(min(model.level, _HIGHEST_LEVEL))
    measure = guided_kernel(small, 1 / small.level, 2 / small.level, 3.0)
    path, log_weights = small.simulation(measure=measure).path(seed), []
    tracks: list[Array] = []
    while path.events < _MOST_EVENTS and len(tracks) < 20 * _SHOWN:
        path.restart()
        track = [path.state.customers[1:].tolist()]
        while path.state.status() == RUNNING and path.events < _MOST_EVENTS:
            path.step()
            track.append(path.state.customers[1:].tolist())
        if path.state.status() == GOAL:
            tracks.append(np.array(track) * model.level / small.level)
            log_weights.append(path.log_weight())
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
