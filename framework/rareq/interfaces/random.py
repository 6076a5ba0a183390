"""The stream of random numbers that components draw from.

The generator is SFC64, the one in `numpy.random.SFC64`, written out so that it is inlined in a
kernel and gives the same numbers compiled and interpreted. Exponential and normal variates come
from ziggurats (Marsaglia and Tsang 2000), which need no logarithm in 98 draws of 100.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from rareq.interfaces.component import Array, Component, constant

_WORD = 2**64 - 1
_UNIT = 2.0**-53
_LAYERS = 256


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], base: float, tail: float
) -> tuple[Array, Array]:
    """The right edges and the heights of layers of equal area under a decreasing density."""
    area = base * density(base) + tail
    edges = [area / density(base), base]
    while len(edges) < _LAYERS:
        edges.append(inverse(density(edges[-1]) + area / edges[-1]))
    edges.append(0.0)
    return constant(edges), constant([density(edge) for edge in edges])


# The bases are those at which 256 layers close at the mode.
_EXP_BASE = 7.69711747013104972
_EXP_EDGES, _EXP_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), _EXP_BASE, math.exp(-_EXP_BASE)
)
_NORMAL_BASE = 3.6541528853610088
_NORMAL_EDGES, _NORMAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_BASE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_BASE / math.sqrt(2)),
)


def stream_words(seed: int, *key: int) -> Array:
    """The generator's state for the stream that `seed` and `key` name."""
    generator = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key))
    return np.array(generator.state["state"]["state"], dtype=np.uint64)


@attrs.define(init=False)
class Random(Component):
    """A seeded stream of random numbers. Components take all their randomness from one."""

    _unsigned: ClassVar[tuple[str, ...]] = ("_a", "_b", "_c", "_count")
    _a: int
    _b: int
    _c: int
    _count: int

    def __init__(self, seed: int = 0) -> None:
        self._load(stream_words(seed))

    def _load(self, words: Array) -> None:
        self._a = words[0].item()
        self._b = words[1].item()
        self._c = words[2].item()
        self._count = words[3].item()

    def seed_from(self, other: "Random") -> None:
        """Become a stream of its own, whose seed is drawn from `other`."""
        self._a, self._b, self._c = other._bits(), other._bits(), other._bits()

    def _bits(self) -> int:
        result = (self._a + self._b + self._count) & _WORD
        self._count = (self._count - _WORD) & _WORD  # adds one, and stays unsigned
        self._a = self._b ^ (self._b >> 11)
        self._b = (self._c + (self._c << 3)) & _WORD
        self._c = (((self._c << 24) | (self._c >> 40)) + result) & _WORD
        return result

    def uniform(self) -> float:
        """Uniform, strictly between 0 and 1."""
        return ((self._bits() >> 11) | 1) * _UNIT

    def choose(self, rates: Any) -> int:
        """An index, drawn in proportion to `rates`."""
        total = 0.0
        for move in range(len(rates)):
            total += rates[move]
        point = self.uniform() * total
        chosen, passed = 0, 0.0
        for move in range(len(rates) - 1):
            passed += rates[move]
            chosen += passed < point
        return chosen

    def exponential(self) -> float:
        """Exponential with mean 1."""
        bits = self._bits()
        x = (bits >> 11) * _UNIT * float(_EXP_EDGES[bits & 255])
        return x if x < _EXP_EDGES[(bits & 255) + 1] else self._exponential_seldom(bits & 255, x)

    def _exponential_seldom(self, layer: int, x: float) -> float:
        offset = 0.0
        while x >= _EXP_EDGES[layer + 1]:
            if layer == 0:
                offset += _EXP_BASE  # the tail is the whole law again, shifted
            elif self._height(_EXP_HEIGHTS, layer) < math.exp(-x):
                break
            bits = self._bits()
            layer = bits & 255
            x = (bits >> 11) * _UNIT * float(_EXP_EDGES[layer])
        return offset + x

    def normal(self) -> float:
        """Normal with mean 0 and variance 1."""
        while True:
            bits = self._bits()
            layer = bits & 255
            sign = 1.0 - 2.0 * ((bits >> 8) & 1)
            x = (bits >> 11) * _UNIT * float(_NORMAL_EDGES[layer])
            if x < _NORMAL_EDGES[layer + 1]:
                return sign * x
            if layer == 0:
                while True:
                    excess = -math.log(self.uniform()) / _NORMAL_BASE
                    if excess * excess < -2.0 * math.log(self.uniform()):
                        return sign * (_NORMAL_BASE + excess)
            if self._height(_NORMAL_HEIGHTS, layer) < math.exp(-x * x / 2):
                return sign * x

    def _height(self, heights: Array, layer: int) -> float:
        return heights[layer] + self.uniform() * (heights[layer + 1] - heights[layer])
