"""Speeds up a law or an arrival process, for the key `traffic`.

A law that was sped up knows its `pace`. So a model can be built again from its own laws, and they
are not sped up twice. It `stands_for` the law as it was written, which is the one that is saved.
"""

from typing import Any

import attrs
import numpy as np

from rareq import Array, Law, Notice, Random
from rareq_plugins import is_built_in
from rareq_plugins.laws.arrivals import ArrivalProcess, Log, Profile
from rareq_plugins.laws.empirical import Empirical
from rareq_plugins.laws.from_scipy import Scipy
from rareq_plugins.laws.mixture import Mixture

_TIME_KEYS = ("mean", "sd", "value", "values", "low", "high")
"""The keys of the named laws that hold times, which shrink as arrivals speed up."""
_RATE_KEYS = ("rate", "rates")
"""The keys that hold rates, which grow."""


def at_pace(law: Any, pace: float) -> Any:
    """The law with the times that it was written with divided by `pace`; itself, if they are."""
    if isinstance(law, Mixture):
        return law.with_each(lambda part: at_pace(part, pace))
    if isinstance(law, Log | Profile):
        return law.at_pace(pace)
    written = getattr(law, "stands_for", None)
    if pace == (1 if written is None else law.pace):
        return law
    written = written or law
    if pace == 1:
        return written
    if (hastened := _by_keys(written, pace)) is None:
        wrapper = Scaled if isinstance(written, Law) else _ScaledProcess
        return wrapper(written, pace)
    hastened.stands_for, hastened.pace = written, pace
    return hastened


def _by_keys(law: Any, pace: float) -> Any:
    """A built-in law stays of its kind, so that formulas and tilts still know it. Else None."""
    if not is_built_in(type(law)) or not hasattr(law, "stands_for"):
        return None
    if isinstance(law, Empirical):
        return law.scaled(1 / pace)
    if isinstance(law, Scipy):
        keywords = {"loc": 0.0, "scale": 1.0} | law.keywords
        keywords |= {key: float(keywords[key]) / pace for key in ("loc", "scale")}
        return Scipy(law.name, truncate=_multiplied(law.truncate, 1 / pace), **keywords)
    factors = dict.fromkeys(_TIME_KEYS, 1 / pace) | dict.fromkeys(_RATE_KEYS, pace)
    keys = factors.keys() & attrs.fields_dict(type(law)).keys()
    changes = {key: _multiplied(getattr(law, key), factors[key]) for key in keys}
    return attrs.evolve(law, **changes) if changes else None


def _multiplied(value: Any, factor: float) -> Any:
    """A key's value times `factor`: a number, each of several, or None if it is not set."""
    if isinstance(value, tuple | list):
        return tuple(float(item) * factor for item in value)
    return value and value * factor


@attrs.define
class Scaled(Law):
    """Any law, with its times divided by `pace`."""

    stands_for: Law
    pace: float

    def draw(self, tilt: float, random: Random) -> float:
        return self.stands_for.draw(tilt / self.pace, random) / self.pace

    def log_mgf(self, tilt: float) -> float:
        return self.stands_for.log_mgf(tilt / self.pace)

    def expectation(self) -> float:
        return self.stands_for.expectation() / self.pace

    def support(self) -> tuple[float, float]:
        low, high = self.stands_for.support()
        return low / self.pace, high / self.pace

    def log_survival(self, values: Array) -> Array | None:
        return self.stands_for.log_survival(values * self.pace)

    def tilted(self, tilt: float) -> Law:
        return Scaled(self.stands_for.tilted(tilt / self.pace), self.pace)

    def describe(self) -> str:
        return self.stands_for.describe()

    def notices(self) -> list[Notice]:
        return self.stands_for.notices()

    def resample(self, generator: np.random.Generator) -> Law | None:
        law = self.stands_for.resample(generator)
        return law and Scaled(law, self.pace)


@attrs.define
class _ScaledProcess(ArrivalProcess):
    """Any arrival process, with its times divided by `pace`."""

    stands_for: ArrivalProcess
    pace: float

    def step(self, phase: int, random: Random) -> tuple[float, int]:
        gap, following = self.stands_for.step(phase, random)
        return gap / self.pace, following

    def expectation(self) -> float:
        return self.stands_for.expectation() / self.pace

    def support(self) -> tuple[float, float]:
        low, high = self.stands_for.support()
        return low / self.pace, high / self.pace

    def renewal(self, work: float) -> int:
        return self.stands_for.renewal(work * self.pace)

    def prepared(self) -> ArrivalProcess:
        return _ScaledProcess(self.stands_for.prepared(), self.pace)

    def describe(self) -> str:
        return self.stands_for.describe()

    def notices(self) -> list[Notice]:
        return self.stands_for.notices()

    def resample(self, generator: np.random.Generator) -> ArrivalProcess | None:
        process = self.stands_for.resample(generator)
        return process and _ScaledProcess(process, self.pace)
