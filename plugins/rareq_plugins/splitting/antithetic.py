"""Splitting in which copies draw opposite numbers, so that their luck evens out.

They go in pairs, and each pair has a fresh seed. The second of a pair gets every bit of the first's
stream flipped, which turns a uniform u into 1 - u. Either path alone still has the true law.
"""

from typing import Any, ClassVar

import attrs
import numpy as np

from rareq import Array, Identity, Path, Random, Simulation
from rareq_plugins.splitting.branching import Branching

_WORD = 2**64 - 1


@attrs.define(init=False)
class _Flipped(Random):
    _unsigned: ClassVar[tuple[str, ...]] = (*Random._unsigned, "_mask")
    _mask: int = 0

    def _bits(self) -> int:
        return Random._bits(self) ^ self._mask

    def lead(self, master: Random, seed: Array) -> None:
        """Start a fresh stream, and keep its seed."""
        self.seed_from(master)
        seed[0], seed[1], seed[2], seed[3] = self._a, self._b, self._c, self._count
        self._mask = 0

    def oppose(self, seed: Array) -> None:
        """Start the stream of that seed again, with its bits flipped."""
        self._load(seed)
        self._mask = _WORD


@attrs.define
class _Opposed(Identity):
    stream: _Flipped = attrs.field(factory=_Flipped)

    def stream_for_step(self, random: Random) -> Any:
        return self.stream


@attrs.define
class _Antithetic(Branching):
    seeds: Array = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.seeds = np.zeros((len(self.thresholds), 4), np.uint64)

    def set_out(self, path: Path, level: int, member: int) -> None:
        measure: Any = path.measure
        if member & 1:
            measure.stream.oppose(self.seeds[level])
        else:
            measure.stream.lead(path.random, self.seeds[level])


def opposed(simulation: Simulation) -> Simulation:
    """The same branching, with antithetic copies, unless the model has put in parts of its own."""
    branching: Any = simulation.estimator
    if type(simulation.measure) is not Identity or type(branching) is not Branching:
        return simulation
    estimator = _Antithetic(*attrs.astuple(branching, recurse=False))
    return attrs.evolve(simulation, measure=_Opposed(), estimator=estimator)
