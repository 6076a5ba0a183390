"""Learns the tilts: the rates at which earning paths draw, in each of a few regions of bins.

Those rates are the tilt that is nearest the best one in cross-entropy (Rubinstein 1997). Regions
come from cutting the bins in two, again and again, while that gains clearly more than noise would.
"""

import heapq
import itertools

import numpy as np

from rareq import Array

MOST_REGIONS = 32
"""The rows of the table of tilts, of which the first is untilted. More would each have few
paths."""
_STEEPEST = 4.0
"""The largest size of a log rate, a factor of 55. It limits the harm of a wrong tilt."""
_LEAST_GAIN = 0.02
"""A cut must save this much cross-entropy for each path. Less would hardly change the variance."""
_NOISE = 2.0
"""The evidence that each fitted rate must show, in a cut or in a step from its parent's rate. It
lies above what noise alone gives on average."""


def regions_and_rates(coordinates: Array, pairs: Array, paths: float) -> tuple[Array, Array]:
    """The region of each bin, and a row of log rates for each. Region 0 has no tilt.

    `pairs` holds the count and the exposure of each bin's columns, for one earning path. They rest
    on about so many independent `paths`.
    """
    used = np.flatnonzero(pairs[..., 1].sum(axis=0) > 0)
    own, order = pairs[:, used], itertools.count()
    least = max(_LEAST_GAIN, (_NOISE * len(used) + 6) / paths)

    def leaf(bins: Array, parent: Array) -> tuple[float, int, Array, Array, Array]:
        gain, is_low = _best_cut(coordinates[bins], own[bins], 1 / paths)
        return -gain, next(order), bins, is_low, _shrunk(own[bins].sum(axis=0), parent, paths)

    leaves = [leaf(np.arange(len(coordinates)), np.zeros(len(used)))]
    while len(leaves) < MOST_REGIONS - 1 and -leaves[0][0] > least:
        _, _, bins, is_low, parent = heapq.heappop(leaves)
        for half in (bins[is_low], bins[~is_low]):
            heapq.heappush(leaves, leaf(half, parent))
    regions, logs = np.zeros(len(coordinates)), np.zeros((MOST_REGIONS, pairs.shape[1]))
    for region, (_, _, bins, _, rates) in enumerate(leaves, 1):
        regions[bins], logs[region, used] = region, rates
    return regions, logs


def _gain(pairs: Array, prior: float) -> Array:
    """The cross-entropy that the best rates save, over rates of 1."""
    count, exposure = pairs[..., 0] + prior, pairs[..., 1] + prior
    return (count * np.log(count / exposure) - count + exposure).sum(axis=-1)


def _best_cut(coordinates: Array, pairs: Array, prior: float) -> tuple[float, Array]:
    """The greatest gain from cutting these bins along one number, and the bins under that cut."""
    best, is_low, whole = 0.0, np.zeros(len(coordinates), bool), pairs.sum(axis=0)
    for own in coordinates.T:
        order = np.argsort(own, kind="stable")
        if len(ends := np.flatnonzero(np.diff(own[order]))):
            lows = np.cumsum(pairs[order], axis=0)[ends]
            gains = _gain(lows, prior) + _gain((whole - lows).clip(0), prior) - _gain(whole, prior)
            if gains.max() > best:
                best, is_low = float(gains.max()), own <= own[order[ends[gains.argmax()]]]
    return best, is_low


def _shrunk(pair: Array, parent: Array, paths: float) -> Array:
    """The log rates, drawn back towards the parent's where they are uncertain."""
    count, exposure = pair.T * paths
    step = np.log((count + 1) / (exposure * np.exp(parent) + 1))
    evidence = (count + 1) * step**2
    return (parent + step * (1 - _NOISE / evidence.clip(_NOISE))).clip(-_STEEPEST, _STEEPEST)
