"""Replays interarrival times through single servers in series, by Lindley's recursion.

Each replay starts from an empty system, and draws its own service times.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from rareq import Array, Component, Law, Pilot, Random
from rareq_plugins.laws.ties import TIE

_LEAST_DRAWS = 2**16
"""Replays pick their service times from a pool of at least this many draws.

So the replays of a short log do not all share the same few times.
"""
_ARRIVALS_FOR_A_SHARE = 300_000
"""The replays for a share of cycles or time hold about this many arrivals, to bound the cost."""
_MOST_EXTRA_REPLAYS = 100
"""A short log gets at most this many replays, besides the one that every log gets."""


@attrs.define
class _Drawing(Component):
    """Fills `values` with draws from `law`."""

    law: Law
    random: Random
    values: Array

    def run(self) -> None:
        for k in range(len(self.values)):
            self.values[k] = self.law.draw(0.0, self.random)


def present(gaps: Array, services: Sequence[Array], sizes: Sequence[float]) -> Array:
    """The room in use just after each arrival. `services[j]` has a time for each customer."""
    arrivals, *departures = _passages(gaps, services)
    moments = arrivals + _tie(gaps, services)  # on a tie, the departure goes first
    entered, room = np.arange(1, len(arrivals) + 1), np.zeros(len(arrivals))
    earlier = entered - 1
    for reached, size in zip(departures, sizes, strict=True):
        left = np.minimum(np.searchsorted(reached, moments, side="right"), earlier)
        room += size * (entered - left)
        entered = left
    return np.round(room, 6)


def _tie(gaps: Array, services: Sequence[Array]) -> float:
    """The tolerance within which two times are one moment.

    It is a share of the shortest mean time, but no less than the rounding of the last instant.
    """
    shortest = min(times.mean() or np.inf for times in (gaps, *services))
    return float(max(TIE * min(shortest, gaps.sum()), 4 * np.spacing(gaps.sum())))


def _passages(gaps: Array, services: Sequence[Array]) -> list[Array]:
    """When each customer arrives, and then leaves each queue."""
    passages = [np.append(0.0, np.cumsum(gaps))]
    for times in services:
        work = np.cumsum(times)
        passages.append(work + np.maximum.accumulate(passages[-1] - (work - times)))
    return passages


def cycles_at(level: int, gaps: Array, services: Sequence[Array], sizes: Sequence[float]) -> float:
    """The share of the log's busy cycles in which so much room is in use, or more."""
    passages, tie = _passages(gaps, services), _tie(gaps, services)
    moments, rooms = _rooms(passages, sizes)
    is_first = np.append(True, passages[0][1:] + tie >= passages[-1][:-1])
    lasts = np.diff(moments, append=np.inf) > tie
    reached = moments[lasts & (rooms > level - 1e-6)] + tie
    cycles = np.searchsorted(passages[0][is_first], reached, side="right")
    return len(np.unique(cycles)) / int(is_first.sum())


def time_at(level: int, gaps: Array, services: Sequence[Array], sizes: Sequence[float]) -> float:
    """The share of the log's time in which so much room is in use, or more."""
    moments, rooms = _rooms(_passages(gaps, services), sizes)
    lengths = np.diff(np.minimum(moments, gaps.sum()))
    return float(lengths @ (rooms[:-1] > level - 1e-6) / gaps.sum())


def _rooms(passages: list[Array], sizes: Sequence[float]) -> tuple[Array, Array]:
    """Each moment at which a customer moves, and the room in use after it."""
    changes = np.repeat(np.diff([0.0, *sizes, 0.0]), len(passages[0]))
    order = np.argsort(moments := np.concatenate(passages), kind="stable")
    return moments[order], np.cumsum(changes[order])


class Player:
    """Replays for queues with these `services` and `sizes`. The same calls give the same plays."""

    is_random = True

    def __init__(self, services: Sequence[Law], sizes: Sequence[float]) -> None:
        self._services, self._sizes = services, sizes
        self._pools: list[Array] = []

    def play(self, gaps: Array, generator: np.random.Generator) -> Array:
        """The room in use just after each arrival of one replay."""
        return present(gaps, self._drawn(gaps, generator), self._sizes)

    def share(self, gaps: Array, level: int, is_cycle: bool) -> float:
        """The mean over some replays of the share of cycles, or else of time, at the level."""
        share = cycles_at if is_cycle else time_at
        generator, plays = (
            np.random.default_rng(1),
            min(_ARRIVALS_FOR_A_SHARE // len(gaps), _MOST_EXTRA_REPLAYS) + 1,
        )
        draws = (self._drawn(gaps, generator) for _ in range(plays))
        return float(np.mean([share(level, gaps, times, self._sizes) for times in draws]))

    def _drawn(self, gaps: Array, generator: np.random.Generator) -> list[Array]:
        room = np.zeros(max(len(gaps) + 1, _LEAST_DRAWS))
        self._pools = self._pools or [
            Pilot().execute(_Drawing(law.tilted(0.0), Random(seed), room)).values
            for seed, law in enumerate(self._services)
        ]
        return [generator.choice(pool, len(gaps) + 1) for pool in self._pools]


def shares_reached(room: Array, levels: int) -> Array:
    """The share of arrivals at or above each level from 0 to `levels` - 1."""
    counts = np.bincount(np.minimum(room, levels - 1).astype(int), minlength=levels)
    return np.cumsum(counts[::-1])[::-1] / len(room)
