"""Splitting with antithetic variates: copies draw opposite numbers, so that their luck evens out.

They go in pairs, and each pair has a fresh seed. The second of a pair gets every bit of the first's
numbers flipped, which turns a uniform u into 1 - u. Either path alone still has the true law.

Each source has numbers of its own. So a pair's k-th service times are opposite, even once their
events come in another order.
"""

from typing import Any, ClassVar

import attrs
import numpy as np

from rareq import Array, Identity, Law, Path, Random, Simulation, State
from rareq_plugins.methods.splitting.branching import Branching

_WORD = 2**64 - 1
"""The mask that keeps the low 64 bits."""
_SOURCES = 4
"""The separate streams, which further sources share. A mask picks one, so it is a power of two."""
_INCREMENT = 0x9E3779B97F4A7C15
"""SplitMix64's step from one state to the next: 2^64 over the golden ratio."""
_FIRST_MULTIPLIER = 0xBF58476D1CE4E5B9
"""The multiplier in the first round of SplitMix64's mixing function."""
_SECOND_MULTIPLIER = 0x94D049BB133111EB
"""The multiplier in its second round."""
_NEGATED_STRIDE = -_SOURCES * _INCREMENT & _WORD
"""Minus the step between two numbers of one source. It is negated and then subtracted, since
compiled code takes a constant under 2^63 for a signed number."""


@attrs.define(init=False)
class _Flipped(Random):
    """SplitMix64 (Steele, Lea and Flood 2014), which can jump to any place in its stream.

    The sources take its numbers in rotation, and `places` has where each stands. Its next number
    is `ready` beforehand, so that no event waits for the mixing.
    """

    _unsigned: ClassVar[tuple[str, ...]] = (*Random._unsigned, "_mask")
    places: Array = attrs.field(init=False)
    ready: Array = attrs.field(init=False)
    source: int = attrs.field(init=False)
    _mask: int = attrs.field(init=False)

    def __init__(self) -> None:
        Random.__init__(self)
        self.places, self.ready = np.zeros((2, _SOURCES), np.uint64)
        self.source = self._mask = 0

    def _bits(self) -> int:
        bits = self.ready[self.source].item()
        self._prepare(self.source, (self.places[self.source].item() - _NEGATED_STRIDE) & _WORD)
        return bits

    def _prepare(self, source: int, bits: int) -> None:
        """Move a source to the place `bits`, and mix that into its next number."""
        self.places[source] = bits
        bits = ((bits ^ (bits >> 30)) * _FIRST_MULTIPLIER) & _WORD
        bits = ((bits ^ (bits >> 27)) * _SECOND_MULTIPLIER) & _WORD
        self.ready[source] = bits ^ (bits >> 31) ^ self._mask

    def start(self, seed: int, is_flipped: bool) -> None:
        """Go to the start of the seed's numbers. If `is_flipped`, all their bits are inverted."""
        self._mask, self.source = _WORD * is_flipped, 0
        for source in range(_SOURCES):
            self._prepare(source, seed)
            seed = (seed + _INCREMENT) & _WORD


@attrs.define
class _Opposed(Identity):
    """The true law, with each source of randomness drawing from its own part of `stream`."""

    stream: _Flipped = attrs.field(factory=_Flipped)

    def stream_for_step(self, random: Random) -> _Flipped:
        return self.stream

    def draw(self, state: State, source: int, law: Law, random: Random) -> float:
        self.stream.source = int(source) & (_SOURCES - 1)
        return law.draw(0.0, random)


@attrs.define
class _Antithetic(Branching):
    """Branching whose copies go in antithetic pairs. `seeds` has the current pair's, by level."""

    seeds: Array = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.seeds = np.zeros(len(self.thresholds), np.uint64)

    def set_out(self, path: Path, level: int, member: int) -> None:
        measure: Any = path.measure
        if not member & 1:
            self.seeds[level] = path.random._bits()
        measure.stream.start(self.seeds[level].item(), bool(member & 1))


def opposed(simulation: Simulation) -> Simulation:
    """The simulation with antithetic copies; unchanged if it has its own measure or estimator."""
    branching = simulation.estimator
    if type(simulation.measure) is not Identity or type(branching) is not Branching:
        return simulation
    estimator = _Antithetic(*attrs.astuple(branching, recurse=False))
    return attrs.evolve(simulation, measure=_Opposed(), estimator=estimator)
