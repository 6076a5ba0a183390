"""The interface of a probability law that can be exponentially tilted."""

import abc
import math

import attrs
import numpy as np

from rareq.errors import Notice
from rareq.interfaces.component import Array, Component
from rareq.interfaces.random import Random


class Law(Component, abc.ABC):
    """A law on the real line. `draw` and `log_mgf` are compiled; the rest is used from Python."""

    __slots__ = ()

    @abc.abstractmethod
    def draw(self, tilt: float, random: Random) -> float:
        """An exact draw from the density times exp(tilt·x - log_mgf(tilt))."""

    @abc.abstractmethod
    def log_mgf(self, tilt: float) -> float:
        """log E exp(tilt·X), and `math.inf` where that is infinite."""

    @abc.abstractmethod
    def expectation(self) -> float:
        """E X."""

    def support(self) -> tuple[float, float]:
        """Bounds on the values that a draw can take."""
        return 0.0, math.inf

    def log_survival(self, values: Array) -> Array | None:
        """log P(X > x) at each value. It is optional, and lets methods draw far into the tail."""
        return None

    def tilted(self, tilt: float) -> "Law":
        """The tilted law, ready for a kernel. Override it to do work once and not at each draw."""
        return _Tilted(self, tilt, self.log_mgf(tilt))

    def describe(self) -> str:
        """The law in a few words."""
        return repr(self)

    def notices(self) -> list[Notice]:
        """Warnings about the data behind the law."""
        return []

    def resample(self, generator: np.random.Generator) -> "Law | None":
        """The law of one bootstrap resample of its measurements; None if it has none."""
        return None


@attrs.define
class _Tilted(Law):
    law: Law
    tilt: float
    normaliser: float

    def draw(self, tilt: float, random: Random) -> float:
        return self.law.draw(self.tilt + tilt, random)

    def log_mgf(self, tilt: float) -> float:
        return self.law.log_mgf(self.tilt + tilt) - self.normaliser

    def expectation(self) -> float:
        step = 1e-6 / (abs(self.law.expectation()) or 1.0)
        return -self.log_mgf(-step) / step

    def support(self) -> tuple[float, float]:
        return self.law.support()
