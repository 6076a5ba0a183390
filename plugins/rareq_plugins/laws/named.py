"""The laws that a model file gives by their parameters."""

import math
from typing import Any

import attrs
import numpy as np

from rareq import Array, InputError, Law, Random
from rareq_plugins.laws.sampler import Sampler

SUM_TOLERANCE = 1e-6
"""How far from 1 probabilities may sum, which allows for thirds typed to seven digits."""


def refuse_override(cls: type, parent: type, method: str, base: str) -> None:
    """Raise an InputError if `cls` overrides this method of `parent`, and suggest `base` instead.

    A built-in law hands a table to the kernel, so a subclass's own method would never run.
    """
    if getattr(cls, method) is not getattr(parent, method):
        raise InputError(
            f"{cls.__name__} overrides {method}, but its draws, its mean and its tilts would still "
            f"be those of the class that it inherits from. Subclass {base} instead"
        )


@attrs.define
class BuiltIn(Law):
    """A law that leaves all its work to a `Sampler`."""

    _sampler: Sampler = attrs.field(init=False, repr=False, eq=False)
    stands_for: Any = attrs.field(init=False, default=None, repr=False, eq=False)
    """The law as it was written, if `traffic` has sped it up to this `pace`."""
    pace: float = attrs.field(init=False, default=1.0, repr=False)

    def __init_subclass__(cls) -> None:
        refuse_override(cls, BuiltIn, "draw", "rareq.Law")

    def draw(self, tilt: float, random: Random) -> float:
        return self._sampler.draw(tilt, random)

    def log_mgf(self, tilt: float) -> float:
        return self._sampler.log_mgf(tilt)

    def expectation(self) -> float:
        return self._sampler.expectation()

    def support(self) -> tuple[float, float]:
        return self._sampler.support()

    def log_survival(self, values: Array) -> Array:
        return self._sampler.log_survival(values)

    def tilted(self, tilt: float) -> Law:
        return self._sampler.tilted(tilt)

    def describe(self) -> str:
        return type(self).__name__.lower()


def positive(name: str, value: float) -> float:
    """Return `value`, or raise an InputError about the key `name` unless it is finite and
    above 0."""
    if not 0 < value < math.inf:
        raise InputError(f"{name} is {value:g}, and must be above 0")
    return value


def _time(name: str, value: float) -> float:
    if not 0 <= value < math.inf:
        raise InputError(f"{name} is {value:g}, but a time cannot be negative")
    return value


def _rate(rate: float | None, mean: float | None, shape: float = 1.0) -> float:
    """The rate of a gamma law of this shape, from whichever of `rate` and `mean` is given."""
    if rate is not None and mean is not None:
        raise InputError("both 'rate' and 'mean' are given; keep one of them")
    if mean is not None:
        return shape / positive("mean", mean)
    if rate is None:
        raise InputError("give either 'rate' or 'mean'")
    return positive("rate", rate)


def log_probabilities(probabilities: tuple[float, ...], name: str, count: int) -> list[float]:
    """The logs of chances that must sum to 1, one for each entry of the key `name`."""
    if len(probabilities) != count:
        raise InputError(f"probabilities has {len(probabilities)} entries, but {name} has {count}")
    if any(p < 0 for p in probabilities):
        raise InputError(f"probabilities has {min(probabilities):g}, but none can be negative")
    if abs(math.fsum(probabilities) - 1) > SUM_TOLERANCE:
        raise InputError(f"probabilities sum to {math.fsum(probabilities):.7g}, and must sum to 1")
    return [math.log(p) if p else -math.inf for p in probabilities]


@attrs.define
class Deterministic(BuiltIn):
    """Always the same value."""

    value: float

    def __attrs_post_init__(self) -> None:
        self._sampler = Sampler.of_cells(_time("value", self.value), 0.0, 0.0, 0.0)


@attrs.define
class Exponential(BuiltIn):
    """Exponential, by its rate or its mean."""

    rate: float | None = None
    mean: float | None = None

    def __attrs_post_init__(self) -> None:
        self._sampler = Sampler.of_gamma(1.0, _rate(self.rate, self.mean))


@attrs.define
class Uniform(BuiltIn):
    """Uniform between two bounds."""

    low: float
    high: float

    def __attrs_post_init__(self) -> None:
        if _time("low", self.low) > self.high:
            raise InputError(f"high is {self.high:g}, and must not be under low, {self.low:g}")
        self._sampler = Sampler.of_cells(self.low, self.high - self.low, 0.0, 0.0)

    def describe(self) -> str:
        return f"uniform from {self.low:g} to {self.high:g}"


@attrs.define
class Gamma(BuiltIn):
    """Gamma, by its shape and its rate or mean."""

    shape: float
    rate: float | None = None
    mean: float | None = None

    def __attrs_post_init__(self) -> None:
        rate = _rate(self.rate, self.mean, positive("shape", self.shape))
        self._sampler = Sampler.of_gamma(float(self.shape), rate)

    def describe(self) -> str:
        return f"{super().describe()} of shape {self.shape:g}"


@attrs.define
class Erlang(Gamma):
    """A sum of `shape` equal exponential phases, by their rate or the sum's mean."""

    def __attrs_post_init__(self) -> None:
        if self.shape != int(self.shape):
            raise InputError(f"shape is {self.shape:g}, and must be whole; or use the law 'gamma'")
        super().__attrs_post_init__()


@attrs.define
class Hyperexponential(BuiltIn):
    """Exponential, with a rate picked at random."""

    probabilities: tuple[float, ...]
    rates: tuple[float, ...]

    def __attrs_post_init__(self) -> None:
        masses = log_probabilities(self.probabilities, "rates", len(self.rates))
        rates = np.array([positive("an entry of rates", rate) for rate in self.rates])
        self._sampler = Sampler.of_cells(0.0, math.inf, -rates, masses)


@attrs.define
class Discrete(BuiltIn):
    """One of a list of values."""

    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    def __attrs_post_init__(self) -> None:
        masses = log_probabilities(self.probabilities, "values", len(self.values))
        values = [_time("an entry of values", value) for value in self.values]
        self._sampler = Sampler.of_cells(values, 0.0, 0.0, masses)
