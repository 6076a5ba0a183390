"""Any continuous law of scipy.stats, as a mixture of log-linear cells.

Draws, tilts and the moment generating function are all exactly those of that mixture, so they agree
with each other, and likelihood ratios are exact. The table is made for the law at scale 1, so that
no unit of time changes it.
"""

import math
import warnings
from typing import Literal

import attrs
import numpy as np

from rareq import Array, InputError, option, suggestion
from rareq_plugins.laws.named import BuiltIn
from rareq_plugins.laws.tabulating import ContinuousLaw, WrongTable, mass_between, tabulate

_TOO_SLOW = ("levy_stable", "studentized_range")
"""Families whose density scipy integrates numerically, which is too slow to tabulate."""
Number = float | Literal["inf", "-inf"]
"""A parameter's value. Infinity may be text, as JSON has no such number."""


@attrs.define(init=False)
class Scipy(BuiltIn):
    """A continuous distribution of scipy.stats, by its name and its own keywords.

    Attributes:
        name: The family's name in scipy.stats, such as "lognorm".
        keywords: Its shapes, and `loc` and `scale` if they are given.
        truncate: Bounds [low, high] on which the law is conditioned.
    """

    name: str
    keywords: dict[str, Number]
    truncate: tuple[Number, ...] | None = option(
        help="[low, high]: the law given that it lies there"
    )
    _mean: float = attrs.field(init=False, repr=False, eq=False)

    def __init__(
        self, name: str, *, truncate: tuple[Number, ...] | None = None, **keywords: Number
    ) -> None:
        self.name, self.stands_for, self.pace = name, None, 1.0
        self.keywords = {key: _as_data(own) for key, own in keywords.items()}
        self.truncate = None if truncate is None else tuple(map(_as_data, truncate))
        numbers = {key: float(value) for key, value in keywords.items()}
        with warnings.catch_warnings(action="ignore"):  # scipy is evaluated far into the tails
            law = _standard(name, numbers)
            loc, scale = numbers.get("loc", 0.0), numbers.get("scale", 1.0)
            low = loc + scale * law.support()[0]
            if truncate is not None:
                law = _Truncated(law, list(map(float, truncate)), loc, scale)
                low = max(low, float(truncate[0]))
            if low < 0:
                raise InputError(
                    f"{name} can go negative (down to {low:g}), but a time cannot; add "
                    "truncate = [0, inf]"
                )
            try:
                self._sampler, self._mean = tabulate(law, low, scale)
            except WrongTable as fault:
                raise InputError(
                    f"{self.describe()} cannot be tabulated faithfully: {fault}. Try milder "
                    "shapes, a truncate, or another law"
                ) from None

    def expectation(self) -> float:
        return self._mean

    def describe(self) -> str:
        keywords = ", ".join(f"{key}={float(value):g}" for key, value in self.keywords.items())
        cut = " from {:g} to {:g}".format(*map(float, self.truncate)) if self.truncate else ""
        return f"{self.name}({keywords}){cut}"


def _as_data(value: Number) -> Number:
    """The value as a result stores it: infinity becomes text, as JSON has no such number."""
    if math.isinf(float(value)):
        return "inf" if float(value) > 0 else "-inf"
    return value


class _Truncated:
    """A standard law, conditioned to lie within `bounds` once `loc` and `scale` are applied.

    Probabilities are taken from the nearer tail, so that bounds far out lose no digits.
    """

    def __init__(self, law: ContinuousLaw, bounds: list[float], loc: float, scale: float) -> None:
        if len(bounds) != 2 or not bounds[0] < bounds[1]:
            raise InputError("truncate must be [low, high], with low under high")
        self._law = law
        low, high = law.support()
        self._low = max((bounds[0] - loc) / scale, low)
        self._high = min((bounds[1] - loc) / scale, high)
        self._is_whole = (self._low, self._high) == (low, high)
        self._mass = float(mass_between(self._law, self._low, self._high))
        if not self._mass > 0:
            raise InputError(f"the law has no mass from {bounds[0]:g} to {bounds[1]:g}")

    def support(self) -> tuple[float, float]:
        return self._low, self._high

    def logpdf(self, values: Array) -> Array:
        return self._law.logpdf(values) - math.log(self._mass)

    def cdf(self, values: Array | float) -> Array:
        return mass_between(self._law, self._low, values) / self._mass

    def sf(self, values: Array | float) -> Array:
        return mass_between(self._law, values, self._high) / self._mass

    def _quantile(self, below: Array | float, above: Array | float) -> Array:
        """The point with these shares of the mass below and above it, which sum to 1."""
        law = self._law
        below, above = (
            law.cdf(self._low) + below * self._mass,
            law.sf(self._high) + above * self._mass,
        )
        return np.where(below < above, law.ppf(below), law.isf(above)).clip(*self.support())

    def ppf(self, shares: Array | float) -> Array:
        return self._quantile(shares, 1 - shares)

    def isf(self, shares: Array | float) -> Array:
        return self._quantile(1 - shares, shares)

    def mean(self) -> float:
        """NaN where scipy has only a numerical integral, which can lose the tail."""
        return float(self._law.mean()) if self._is_whole else math.nan


def _standard(name: str, keywords: dict[str, float]) -> ContinuousLaw:
    """The frozen scipy law with these shapes, at loc 0 and scale 1. Checks all the keywords."""
    from scipy import stats

    families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)}
    if name not in families:
        raise InputError(
            f"name '{name}' is no continuous distribution of scipy.stats; "
            f"{suggestion(name, families)}"
        )
    if name in _TOO_SLOW:
        raise InputError(
            f"scipy integrates the density of {name} numerically, so its table would take many "
            "minutes; draw a sample from it, and give that as an empirical law"
        )
    shapes = (families[name].shapes or "").replace(",", " ").split()
    for key in keywords:
        if key not in (known := [*shapes, "loc", "scale"]):
            raise InputError(f"unknown key '{key}' for {name}; {suggestion(key, known)}")
    for key in shapes:
        if key not in keywords:
            raise InputError(f"the key '{key}' of {name} is missing")
    law = families[name](**{key: keywords[key] for key in shapes})
    is_placed = 0 < keywords.get("scale", 1) < math.inf and math.isfinite(keywords.get("loc", 0))
    if not is_placed or math.isnan(law.support()[0]):
        raise InputError(f"scipy.stats.{name} does not accept {keywords}")
    return law
