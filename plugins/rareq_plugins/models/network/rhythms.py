"""How long streams that keep a rhythm take to meet at every offset.

A run starts all streams at once. If two have about the same period, they stay in step until their
periods' difference, or the jitter that adds up from gap to gap, has carried them past each other.

A stream's arrival rate rings at each harmonic of its period. The characteristic function of a gap
gives the frequency of that ringing, and how fast it dies down. Two streams stay in step while a
harmonic of one keeps pace with a harmonic of the other.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from rareq import Array, Law
from rareq_plugins.laws.depths import Depths
from rareq_plugins.laws.sampler import exponential_rate

_BEATS = 2
"""Two harmonics must have drifted past each other so many times."""
_DECAYS = 5
"""Or else their ringing must have died down by so many factors of e."""
_HARMONICS = (10, 300)
"""The fewest and the most harmonics of the longer period that count: the offsets to tell apart."""
_MOST_TICKS = 1e5
"""Between those, as many as are reached in so many of the shorter period."""
_ROUNDING = 1e-13
"""Two frequencies are the same if they differ by no more than this share. Such streams are meant
to stay in step."""


@attrs.frozen(eq=False)
class _Rhythm:
    """A stream's gaps, as `lengths` with their `chances`. Its `period` is the usual gap."""

    lengths: Array
    chances: Array
    period: float

    @classmethod
    def of(cls, law: Law) -> Self | None:
        """None for a Poisson stream, and for a law that does not give its `log_survival`."""
        if exponential_rate(law) or (table := Depths.of(law)) is None:
            return None
        chances = -np.diff(np.exp(-table.edges))
        widths = np.append(np.diff(table.edges[:-1]), 0.0)
        lengths = table.values + table.slopes * widths / 2
        times = np.cumsum(chances * lengths)
        return cls(lengths, chances, float(lengths[np.searchsorted(times, times[-1] / 2)]))

    def poles(self, harmonics: Array) -> Array:
        """For each, minus its rate of decay, plus i times its angular frequency."""
        turns = np.outer(harmonics, self.lengths / self.period) % 1
        characteristic = np.exp(2j * math.pi * turns) @ self.chances
        logs = np.log(characteristic.conj() + 1e-300)
        return 2j * math.pi * harmonics / self.period + logs / (self.chances @ self.lengths)


def time_to_drift(streams: Sequence[Law]) -> float:
    """The time after which any two of these streams have forgotten that they began together."""
    rhythms = [own for own in map(_Rhythm.of, streams) if own] if len(streams) > 1 else []
    pairs = itertools.combinations(sorted(rhythms, key=lambda own: own.period), 2)
    return max((_time_to_drift(*pair) for pair in pairs), default=0.0)


def _time_to_drift(short: _Rhythm, long: _Rhythm) -> float:
    ratio = short.period / long.period
    harmonics = np.arange(1, int(np.clip(_MOST_TICKS * ratio, *_HARMONICS)) + 1)
    ours, nearest = long.poles(harmonics), short.poles(np.round(harmonics * ratio).clip(1))
    drifts, decays = abs(ours.imag - nearest.imag), abs(ours.real + nearest.real)
    rates = np.hypot(drifts / (2 * math.pi * _BEATS), decays / _DECAYS)
    return float((1 / rates[rates > _ROUNDING * abs(ours.imag)]).max(initial=0.0))
