"""Estimates a profile from counts: each period's rate, and how much rounds and periods differ.

A count is taken to be Poisson, with the mean rate × the round's factor × the period's own factor
(Avramidis, Deslauriers and L'Ecuyer 2004 compare such models). The factors' variances come by the
method of moments: periods of one round share only the first.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array
from rareq_plugins.laws.arrivals.profile.counting import Counted

_FREAK_FACTOR = 2.0
"""A freak period has over so many times its usual count, …"""
_FREAK_ERRORS = 5.0
"""… and lies so many standard deviations above it."""
_FEWEST_ROUNDS = 4
"""With fewer, none can be told from the usual."""
_ERRORS = 2.0
"""A variance beyond Poisson's counts only if it is so many standard errors above 0."""
_MAD = 1.4826
"""A normal's standard deviation, over its median absolute deviation."""


@attrs.frozen(eq=False)
class Fit:
    """What the counts show.

    Attributes:
        rates: Each period's, with its freaks in it.
        busyness, period_busyness: The coefficients of variation of the two factors, without freaks.
        usual: For each cell of the counts, what its round and its period lead one to expect.
        is_freak: Whether it had far more.
        errors: The relative standard error of each rate.
    """

    rates: Array
    busyness: float
    period_busyness: float
    usual: Array
    is_freak: Array
    errors: Array

    @classmethod
    def of(cls, counted: Counted) -> Self:
        """The fit to these counts."""
        counts, covered = counted.counts, counted.covered
        usual = _usual(counts, covered)
        is_freak = _freaks(counts, usual)
        shared, own = _variances(np.where(is_freak, usual, counts), covered)
        rates = _rates(counts, covered)
        rounds, totals = (covered > 0).sum(axis=0), counts.sum(axis=0).clip(1)
        seen = ((counts - rates * covered) ** 2).sum(axis=0) * rounds / (rounds - 1).clip(1)
        modelled = 1 / totals + (shared + own) / rounds.clip(1)
        errors = np.sqrt(np.maximum(seen / totals**2, modelled))
        return cls(rates, math.sqrt(shared), math.sqrt(own), usual, is_freak, errors)


def _rates(counts: Array, covered: Array) -> Array:
    return counts.sum(axis=0) / covered.sum(axis=0).clip(1e-300)


def _usual(counts: Array, covered: Array) -> Array:
    """By medians, which a freak does not move. A round's factor is that of its busier periods."""
    rates = np.where(covered > 0, counts / covered.clip(1e-300), np.nan)
    typical = medians(rates)
    is_busy = (typical > 0) & (typical >= typical.mean())
    if is_busy.sum() < _FEWEST_ROUNDS:
        return typical * covered
    return medians((rates[:, is_busy] / typical[is_busy]).T, 1.0)[:, None] * typical * covered


def medians(table: Array, default: float = 0.0) -> Array:
    """That of each column, without its NaNs."""
    return np.nanmedian(np.where(np.isnan(table).all(axis=0), default, table), axis=0)


def _freaks(counts: Array, usual: Array) -> Array:
    if len(counts) < _FEWEST_ROUNDS or not usual.any():
        return np.zeros(counts.shape, bool)
    is_busy = usual >= usual.mean()
    spread = _MAD * float(np.median(abs(counts[is_busy] / usual[is_busy] - 1)))
    level = np.maximum(usual, np.quantile(counts, 0.75, axis=0, method="lower")) + 1
    deviations = np.sqrt(level + (spread * level) ** 2)
    return (counts > _FREAK_FACTOR * level) & (counts - level > _FREAK_ERRORS * deviations)


def _variances(counts: Array, covered: Array) -> tuple[float, float]:
    """Those of the round's factor and of the period's."""
    rounds = (covered > 0).sum(axis=0)
    means = _rates(counts, covered) * covered * (rounds > 1)
    if not means.any():
        return 0.0, 0.0
    residuals = (counts - means) * (rounds > 1) * np.sqrt(rounds / (rounds - 1).clip(1))
    squares = float((means**2).sum())
    whole = float((residuals**2).sum() - means.sum()) / squares
    pairs = float((means.sum(axis=1) ** 2).sum()) - squares
    shared = whole
    if pairs > 1e-9 * squares:
        shared = float((residuals.sum(axis=1) ** 2).sum() - (residuals**2).sum()) / pairs
    shared = max(shared, 0.0)
    own, noise = (whole - shared) / (1 + shared), math.sqrt(2 / squares)
    return shared, own if own > _ERRORS * noise else 0.0
