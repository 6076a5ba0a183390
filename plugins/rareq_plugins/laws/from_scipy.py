"""Any continuous law of scipy.stats, as a mixture of log-linear cells.

Cells are halved until the log density is within 1e-4 of a straight line in each, wherever the law
has mass that matters. Draws, tilts and the moment generating function are all exactly those of that
mixture, so they agree with each other, and likelihood ratios are exact.
"""

import math
import warnings
from typing import Any, Literal

import attrs
import numpy as np

from rareq import Array, InputError, option, suggestion
from rareq_plugins.laws.cells import log_integrals
from rareq_plugins.laws.named import BuiltIn
from rareq_plugins.laws.sampler import Sampler

_TOLERANCE, _HALVINGS, _MOST_CELLS = 1e-4, 40, 20_000
_DEPTH = 25.0
"""The tolerance is relaxed where the log of a cell's mass is below minus this."""
_REACH = 1e12
"""Cells go out to this many times the 90% quantile; one exponential cell covers the rest."""
_FLATTENING = 0.99
Number = float | Literal["inf", "-inf"]


@attrs.define(init=False)
class Scipy(BuiltIn):
    """A continuous distribution of scipy.stats, by its name and its own keywords."""

    name: str
    keywords: dict[str, Number]
    truncate: tuple[Number, ...] | None = option(
        help="[low, high]: the law given that it lies there"
    )
    _mean: float = attrs.field(init=False, repr=False, eq=False)

    def __init__(
        self, name: str, *, truncate: tuple[Number, ...] | None = None, **keywords: Number
    ) -> None:
        self.name, self.keywords = name, {key: _as_data(own) for key, own in keywords.items()}
        self.truncate = None if truncate is None else tuple(map(_as_data, truncate))
        with warnings.catch_warnings(action="ignore"):  # scipy is probed far into the tails
            law = _frozen(name, {key: float(value) for key, value in keywords.items()})
            law = law if truncate is None else _Truncated(law, list(map(float, truncate)))
            if (low := law.support()[0]) < 0:
                raise InputError(
                    f"{name} can go negative (down to {low:g}), but a time cannot; add "
                    "truncate = [0, inf]"
                )
            self._sampler = _cells(law)
            mean = float(law.mean()) if self._sampler.heavy else self._sampler.expectation()
        self._mean = mean if mean >= 0 else math.inf

    def expectation(self) -> float:
        return self._mean

    def describe(self) -> str:
        keywords = ", ".join(f"{key}={float(value):g}" for key, value in self.keywords.items())
        cut = " from {:g} to {:g}".format(*map(float, self.truncate)) if self.truncate else ""
        return f"{self.name}({keywords}){cut}"


def _as_data(value: Number) -> Any:
    """JSON has no infinite number, so a result repeats one as text."""
    return str(float(value)) if math.isinf(float(value)) else value


class _Truncated:
    """What `_cells` asks of a law, given that it lies between two bounds.

    Chances are taken from the nearer tail, so that bounds far out lose no digits.
    """

    def __init__(self, law: Any, bounds: list[float]) -> None:
        if len(bounds) != 2 or not bounds[0] < bounds[1]:
            raise InputError("truncate must be [low, high], with low under high")
        self._law, (low, high) = law, law.support()
        self._low, self._high = max(bounds[0], low), min(bounds[1], high)
        self._mass = float(self._between(self._low, self._high))
        if not self._mass > 0:
            raise InputError(f"the law has no mass from {bounds[0]:g} to {bounds[1]:g}")

    def _between(self, low: float, high: Any) -> Any:
        law = self._law
        return law.sf(low) - law.sf(high) if law.cdf(low) > 0.5 else law.cdf(high) - law.cdf(low)

    def support(self) -> tuple[float, float]:
        return self._low, self._high

    def logpdf(self, values: Array) -> Array:
        return self._law.logpdf(values) - math.log(self._mass)

    def cdf(self, values: Array) -> Array:
        return self._between(self._low, values) / self._mass

    def _point(self, below: Any, above: Any) -> Any:
        law = self._law
        below, above = (
            law.cdf(self._low) + below * self._mass,
            law.sf(self._high) + above * self._mass,
        )
        return np.where(below < above, law.ppf(below), law.isf(above)).clip(*self.support())

    def ppf(self, shares: Any) -> Any:
        return self._point(shares, 1 - shares)

    def isf(self, shares: Any) -> Any:
        return self._point(1 - shares, shares)

    def mean(self) -> float:
        """Asked only of a heavy tail. By its slope far out, the mean may be infinite."""
        far = self.isf(0.1) * np.array([1e8, 1e9])
        if np.diff(self._law.logpdf(far))[0] > -2.001 * math.log(10):
            return math.inf
        return float(self._law.expect(lb=self._low, conditional=True))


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
    if math.isnan(law.support()[0]) or not np.isfinite(law.median()):
        raise InputError(f"scipy.stats.{name} does not accept {keywords}")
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
