"""Markovian arrival processes: a hidden phase sets the law of each interarrival time."""

import abc
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rareq import Array, InputError, Law, Random, option
from rareq_plugins.laws import Exponential
from rareq_plugins.laws.arrivals.phases import Phases
from rareq_plugins.laws.arrivals.process import ArrivalProcess
from rareq_plugins.laws.named import SUM_TOLERANCE, positive, refuse_override

MAX_PHASES = 100
"""The most phases of a process. Each tilt solves dense systems of this size."""


@attrs.define
class Phased(ArrivalProcess, abc.ABC):
    """The base of arrivals with a law of the gap for each hidden phase. They can be tilted.

    This is a Markov renewal process: the phase moves by a Markov chain at each arrival, and picks
    the law of the interarrival time. A subclass defines only `phases`.
    """

    _phases: Phases = attrs.field(init=False, repr=False, eq=False)

    def __init_subclass__(cls) -> None:
        refuse_override(cls, Phased, "step", "ArrivalProcess")

    @abc.abstractmethod
    def phases(self) -> tuple[Sequence[Law], ArrayLike]:
        """The law in each phase, and the matrix by which the phase changes after each arrival."""

    def __attrs_post_init__(self) -> None:
        laws, switching = self.phases()
        if not 1 <= len(laws) <= MAX_PHASES:
            raise InputError(f"there are {len(laws)} phases, and must be from 1 to {MAX_PHASES}")
        self._phases = Phases.of(laws, _checked(switching, len(laws)))

    def step(self, phase: int, random: Random) -> tuple[float, int]:
        return self._phases.step(phase, random)

    def expectation(self) -> float:
        return self._phases.expectation()

    def support(self) -> tuple[float, float]:
        return self._phases.support()

    def renewal(self, work: float) -> int:
        return self._phases.renewal(work)

    def prepared(self) -> Phases:
        return self._phases

    def describe(self) -> str:
        return f"{type(self).__name__.lower()}, with {len(self._phases.laws)} phases"


def _checked(switching: ArrayLike, count: int) -> Array:
    """The transition matrix with its rows normalised. It must be stochastic and irreducible."""
    from scipy.sparse.csgraph import connected_components

    rows = np.array(switching, object)
    if rows.shape != (count, count):
        raise InputError(f"switching must have {count} rows of {count} chances, one for each phase")
    matrix = rows.astype(float)
    for number, row in enumerate(matrix, 1):
        if not row.min() >= 0:
            raise InputError(f"row {number} of switching has {row.min():g}, which is no chance")
        if abs(math.fsum(row) - 1) > SUM_TOLERANCE:
            raise InputError(
                f"row {number} of switching sums to {math.fsum(row):.7g}, and must sum to 1"
            )
    _, parts = connected_components(matrix > 0, connection="strong")
    if (apart := np.flatnonzero(parts != parts[0])).size:
        raise InputError(
            f"switching must lead from each phase to every other, but phases 1 and {apart[0] + 1} "
            "do not lead to each other"
        )
    return matrix / matrix.sum(axis=1, keepdims=True)


@attrs.define
class Modulated(Phased):
    """Bursts by formula, for arrivals: exponential gaps at the rate of a hidden phase.

    This is a Markovian arrival process (MAP) whose phase changes only at arrivals. `switching` is
    the transition matrix of the phase.
    """

    rates: tuple[float, ...] = option(help="one for each phase")
    switching: tuple[tuple[float, ...], ...] = option(
        help="row i: the chance of each phase after an arrival in phase i"
    )
    stands_for: Any = attrs.field(init=False, default=None, repr=False, eq=False)
    """The law as it was written, if `traffic` has sped it up to this `pace`."""
    pace: float = attrs.field(init=False, default=1.0, repr=False)

    def phases(self) -> tuple[Sequence[Law], ArrayLike]:
        laws = [Exponential(positive("an entry of rates", rate)) for rate in self.rates]
        return laws, self.switching
