"""The interface of arrivals with a memory, whose interarrival times are not independent."""

from __future__ import annotations

import abc
import math

import numpy as np

from rareq import Component, Notice, Random
from rareq_plugins.laws.arrivals import checking


class ArrivalProcess(Component, abc.ABC):
    """Arrivals that depend on a phase: a whole number that holds all that the process remembers.

    The model's state carries the phase, and a busy cycle starts in phase 0. `step` is compiled; the
    rest is used from Python. Register a subclass as a law, and it can follow `arrivals =`.
    """

    __slots__ = ()

    @abc.abstractmethod
    def step(self, phase: int, random: Random) -> tuple[float, int]:
        """Draw the interarrival time after an arrival in `phase`, and the next arrival's phase."""

    @abc.abstractmethod
    def expectation(self) -> float:
        """The mean interarrival time in the long run."""

    def support(self) -> tuple[float, float]:
        """Bounds on an interarrival time."""
        return 0.0, math.inf

    def renewal(self, work: float) -> int:
        """A phase in which arrivals often find a server idle, if each brings it this much work.

        Such arrivals are the regeneration points of a plain simulation of the steady state.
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
