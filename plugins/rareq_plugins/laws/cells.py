"""Cells, the pieces of which the built-in laws are made.

A cell is an interval on which the log density is linear: an atom, a uniform piece, or a whole or
truncated exponential. Exponential tilting adds to a cell's slope and rescales its mass.
"""

import math

import numpy as np

from rareq import Array, Random

LOW = 0
"""The column of a table of cells that holds each cell's lower end."""
WIDTH = 1
"""The column of widths: 0 for an atom, and inf for an exponential tail."""
SLOPE = 2
"""The column of the slopes of the log density."""
LOG_MASS = 3
"""The column of the logs of the cells' probabilities."""
NEARLY_FLAT = 1e-3
"""A cell across which the log density changes by less than this is drawn by rejection from a
uniform. That almost always accepts, whereas wrapping an exponential would lose digits."""


def log_sum(logs: Array) -> float:
    """The log of the sum of exp(logs), without overflow; -inf for no terms."""
    top = float(np.max(logs, initial=-math.inf))
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


def log_integrals(width: Array, slope: Array) -> Array:
    """log ∫ exp(slope·x) over each cell from 0, up to a term that the slope does not affect."""
    with np.errstate(all="ignore"):
        rise = width * slope
        bounded = np.maximum(rise, 0) + np.log(-np.expm1(-abs(rise)) / abs(rise))
        unbounded = np.where(slope < 0, -np.log(-slope), np.inf)
        return np.where(np.isinf(width), unbounded, np.where(rise == 0, 0.0, bounded))


def log_above(cell: Array, values: Array) -> Array:
    """The log of a cell's mass above each value."""
    low, width, slope, log_mass = cell
    passed = np.clip(values - low, 0, width)
    with np.errstate(all="ignore"):
        rest = np.where(np.isinf(width), 0.0, np.log((width - passed) / width))
        rest += slope * passed + log_integrals(width - passed, slope) - log_integrals(width, slope)
    return log_mass + np.where(values < low, 0.0, np.where(values < low + width, rest, -math.inf))


def log_integral(width: float, slope: float) -> float:
    """log ∫ exp(slope·x) over one cell: the scalar form of `log_integrals`, for kernels."""
    if width == math.inf:
        return -math.log(-slope) if slope < 0.0 else math.inf
    rise = abs(width * slope)
    return max(width * slope, 0.0) + math.log(-math.expm1(-rise) / rise) if rise else 0.0


def in_cell(width: float, slope: float, random: Random) -> float:
    """Draw from the density proportional to exp(slope·x) on [0, width]."""
    if width == 0.0:
        return 0.0
    rise = abs(width * slope)
    if rise < NEARLY_FLAT:
        share = random.uniform()
        while rise > 0.0 and random.exponential() < rise * share:
            share = random.uniform()
    else:
        share = random.exponential()
        if width == math.inf:
            return share / -slope
        share /= rise
        share -= np.floor(share)  # memorylessness: the remainder is a truncated exponential
    return width * (share if slope < 0.0 else 1.0 - share)
