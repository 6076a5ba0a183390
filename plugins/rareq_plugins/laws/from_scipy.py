"""Any continuous law of scipy.stats, as a mixture of log-linear cells.

Cells are halved until the log density is within 1e-4 of a straight line in each, wherever the law
has mass that matters. Draws, tilts and the moment generating function are all exactly those of that
mixture, so they agree with each other, and likelihood ratios are exact.
"""

import math
import warnings
from typing import Any

import attrs
import numpy as np

from rareq import Array, InputError, suggestion
from rareq_plugins.laws.cells import log_integrals
from rareq_plugins.laws.named import BuiltIn
from rareq_plugins.laws.sampler import Sampler

_TOLERANCE, _HALVINGS, _MOST_CELLS = 1e-4, 40, 20_000
_DEPTH = 25.0
"""The tolerance is relaxed where the log of a cell's mass is below minus this."""
_REACH = 1e12
"""Cells go out to this many times the 90% quantile; one exponential cell covers the rest."""
_FLATTENING = 0.99


@attrs.define(init=False)
class Scipy(BuiltIn):
    """A continuous distribution of scipy.stats, by its name and its own keywords."""

    name: str
    keywords: dict[str, float]
    _mean: float = attrs.field(repr=False, eq=False)

    def __init__(self, name: str, **keywords: float) -> None:
        self.name, self.keywords = name, keywords
        with warnings.catch_warnings(action="ignore"):  # scipy is probed far into the tails
            law = _frozen(name, keywords)
            self._sampler = _cells(law)
            mean = float(law.mean()) if self._sampler.heavy else self._sampler.expectation()
        self._mean = mean if mean >= 0 else math.inf

    def expectation(self) -> float:
        return self._mean

    def describe(self) -> str:
        return f"{self.name}({', '.join(f'{k}={v:g}' for k, v in self.keywords.items())})"


def _frozen(name: str, keywords: dict[str, float]) -> Any:
    from scipy import stats

    families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)}
    if name not in families:
        raise InputError(
            f"name '{name}' is no continuous distribution of scipy.stats; "
            f"{suggestion(name, families)}"
        )
    shapes = (families[name].shapes or "").replace(",", " ").split()
    for key in keywords:
        if key not in (known := [*shapes, "loc", "scale"]):
            raise InputError(f"unknown key '{key}' for {name}; {suggestion(key, known)}")
    for key in shapes:
        if key not in keywords:
            raise InputError(f"the key '{key}' of {name} is missing")
    law = families[name](**keywords)
    low = law.support()[0]
    if math.isnan(low):
        raise InputError(f"scipy.stats.{name} does not accept {keywords}")
    if low < 0:
        raise InputError(
            f"{name} can go negative (down to {low:g}), but a time cannot; use a truncated law"
        )
    return law


def _first_edges(law: Any) -> Array:
    low, high = law.support()
    shares = np.concatenate([np.logspace(-13, -2, 23), np.linspace(0.02, 0.5, 25)])
    edges = np.concatenate([[low, high], law.ppf(shares), law.isf(shares)])
    if math.isinf(high):
        far = low + (law.isf(0.1) - low) * np.geomspace(1, _REACH, 300)
        edges = np.concatenate([edges, far])
        edges = edges[(edges < law.isf(0.1)) | (law.logpdf(edges) > -math.inf)]
    return np.unique(edges[np.isfinite(edges)])


def _cells(law: Any) -> Sampler:
    edges = _first_edges(law)
    for remaining in range(_HALVINGS, -1, -1):
        width, heights = np.diff(edges), law.logpdf(edges)
        middles = edges[:-1] + width / 2
        bulge = law.logpdf(middles) - (heights[:-1] + heights[1:]) / 2
        slope = np.diff(heights) / width
        log_mass = heights[:-1] + np.log(width) + log_integrals(width, slope)
        coarse = abs(bulge) > _TOLERANCE * np.maximum(-log_mass / _DEPTH, 1) ** 4
        coarse &= np.isfinite(bulge) & (width > 1e-12 * middles)
        if not (coarse.any() and remaining and len(edges) < _MOST_CELLS):
            break
        edges = np.union1d(edges, middles[coarse])
    log_mass += np.clip(2 / 3 * bulge, -1, 1)  # Simpson's rule
    singular = ~np.isfinite(bulge)  # the density is 0 or infinite at an end
    mass = law.cdf(edges[1:][singular]) - law.cdf(edges[:-1][singular])
    slope[singular], log_mass[singular] = 0.0, np.log(np.maximum(mass, 0))
    if math.isfinite(law.support()[1]):
        return Sampler.of_cells(edges[:-1], width, slope, log_mass)
    # A log density that flattens without end falls more slowly than any exponential's.
    marks = edges[0] + (edges[-1] - edges[0]) * np.array([0.125, 0.25, 0.5, 1])
    near, _, far = np.diff(law.logpdf(marks)) / np.diff(marks)
    sampler = Sampler.of_cells(
        edges,
        np.append(width, math.inf),
        np.append(slope, far),
        np.append(log_mass, heights[-1] - np.log(-far)),
    )
    return attrs.evolve(sampler, heavy=bool(far / near < _FLATTENING))
