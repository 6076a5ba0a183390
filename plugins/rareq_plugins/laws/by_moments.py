"""Laws that engineers give by their mean and their standard deviation."""

import abc
import math

import attrs

from rareq import InputError, option
from rareq_plugins.laws.from_scipy import Scipy
from rareq_plugins.laws.named import BuiltIn, positive

_SPREADS = 1e-3, 1e3
"""The least and the most standard deviation, as a multiple of the mean."""


@attrs.define
class ByMoments(BuiltIn):
    """A family of scipy's, with the shape and the scale that give two moments."""

    mean: float
    sd: float = option(help="the standard deviation")

    def __attrs_post_init__(self) -> None:
        spread = positive("sd", self.sd) / positive("mean", self.mean)
        if not _SPREADS[0] <= spread <= _SPREADS[1]:
            raise InputError("sd must be from a thousandth of the mean to a thousand times it")
        self._sampler = self._as_scipy(spread)._sampler

    @abc.abstractmethod
    def _as_scipy(self, spread: float) -> Scipy:
        """The law whose standard deviation is this multiple of its mean."""

    def expectation(self) -> float:
        return self.mean

    def describe(self) -> str:
        return f"{type(self).__name__} with a standard deviation of {self.sd:g}"


@attrs.define
class Lognormal(ByMoments):
    """Lognormal, by its own mean and standard deviation, and not those of its logarithm."""

    def _as_scipy(self, spread: float) -> Scipy:
        variance = math.log1p(spread**2)
        return Scipy("lognorm", s=math.sqrt(variance), scale=self.mean * math.exp(-variance / 2))


@attrs.define
class Weibull(ByMoments):
    """Weibull, by its mean and standard deviation."""

    def _as_scipy(self, spread: float) -> Scipy:
        from scipy import optimize

        def excess(power: float) -> float:
            log_ratio = math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power)
            return log_ratio - math.log1p(spread**2)

        power = optimize.brentq(excess, 1e-5, 30)
        return Scipy("weibull_min", c=1 / power, scale=self.mean / math.gamma(1 + power))


@attrs.define
class Pareto(ByMoments):
    """Pareto, by its mean and standard deviation. Its least value is over half its mean."""

    def _as_scipy(self, spread: float) -> Scipy:
        shape = 1 + math.sqrt(1 + spread**-2)
        return Scipy("pareto", b=shape, scale=self.mean * (shape - 1) / shape)
