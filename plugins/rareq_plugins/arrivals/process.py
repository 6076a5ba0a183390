"""The interface of arrivals with a memory, whose gaps are not independent."""

from __future__ import annotations

import abc
import math

import numpy as np

from rareq import Component, Notice, Random
from rareq_plugins.arrivals import checking


class ArrivalProcess(Component, abc.ABC):
    """Gaps that depend on a phase: a whole number that holds all that the process remembers.

    The model's state carries the phase, and a busy cycle starts in phase 0. `step` is compiled;
    the rest is used from Python. Register a subclass as a law, and it can follow `arrivals =`.
    """

    __slots__ = ()

    @abc.abstractmethod
    def step(self, phase: int, random: Random) -> tuple[float, int]:
        """The gap after an arrival in `phase`, and the phase of the arrival that ends it."""

    @abc.abstractmethod
    def expectation(self) -> float:
        """The mean gap in the long run."""

    def support(self) -> tuple[float, float]:
        """Bounds on a gap."""
        return 0.0, math.inf

    def renewal(self, work: float) -> int:
        """A phase in which arrivals often find a server idle, if each brings it this much work.

        Plain simulation of a steady state runs from one such arrival to the next.
        """
        return 0

    def prepared(self) -> ArrivalProcess:
        """The process, ready for a kernel."""
        return self

    def describe(self) -> str:
        """The process in a few words."""
        return repr(self)

    def notices(self) -> list[Notice]:
        """Warnings about the data behind the process."""
        return []

    def resample(self, generator: np.random.Generator) -> ArrivalProcess | None:
        """The process of one bootstrap resample of its measurements; None if it has none."""
        return None

    def checks(self) -> list[checking.Check]:
        """The named checks that `rareq check-plugin` and `check_law` make."""
        return checking.of_process(self)
