"""About how each queue's count goes through the round. It guides the samplers."""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array
from rareq_plugins.models.network.birth_death import BirthDeath
from rareq_plugins.models.network.time.forgetting import RELAXATIONS, relaxations_of, time_to_forget
from rareq_plugins.models.network.time.periods import (
    chain_in,
    settings_of,
)

_FLUID_STEPS = 6
"""The steps in which the fluid goes through one slot."""
_MOST_ROUNDS = 4
"""The fluid starts empty, and is read in so many rounds' last."""
_SLOTS = 32
"""Few periods are cut into about so many slots, by which a method tells the times of day apart."""
_MOST_PIECES = 8
"""But no period into more than these."""


@attrs.frozen(eq=False)
class Outline:
    """The slots of the round.

    Attributes:
        lengths, periods: Each slot's length, and the period that it is a part of.
        means, deviations: By slot and queue, about those of the count.
    """

    lengths: Array
    periods: Array
    means: Array
    deviations: Array

    @classmethod
    def of(cls, model: Any) -> Self:
        """For a network with a calendar."""
        calendar, memory = model.calendar, model.derived(time_to_forget) / RELAXATIONS
        count = int(np.clip(_SLOTS // len(calendar.lengths), 1, _MOST_PIECES))
        pieces = [_pieces(length, count, memory) for length in calendar.lengths.tolist()]
        lengths = np.concatenate(pieces)
        periods = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
        counts = [_counts(model, j, lengths, periods) for j in range(len(model.queues))]
        return cls(lengths, periods, *np.array(counts).transpose(1, 2, 0))


def _pieces(length: float, count: int, memory: float) -> Array:
    """A long period has short pieces at its ends, where the queues feel a change."""
    if count < 3 or length <= 2 * count * memory:
        return np.full(count, length / count)
    ends = memory * 2.0 ** np.arange((count - 1) // 2) / 2
    return np.concatenate([ends, [length - 2 * ends.sum()], ends[::-1]])


def _counts(model: Any, j: int, lengths: Array, periods: Array) -> tuple[Array, Array]:
    """The fluid's count in each slot, with what chance adds to it, and its standard deviation."""
    calendar, queue = model.calendar, model.queues[j]
    settings = settings_of(model, j)
    chains = {own: chain_in(model, j, *own) for own in set(settings)}
    is_slow = model.derived(relaxations_of, j, 1.0) > calendar.lengths
    slow_time = float(calendar.lengths[is_slow].sum())
    noises = {
        own: _noise(chains[own], slow_time if is_own_slow else calendar.round)
        for own, is_own_slow in zip(settings, is_slow, strict=True)
    }
    fluid, count = np.zeros(len(lengths)), 0.0
    for _ in range(_MOST_ROUNDS if len(lengths) < 1000 else 2):
        for slot, period in enumerate(periods.tolist()):
            for step in range(_FLUID_STEPS):
                count = _flowed(chains[settings[period]], count, lengths[slot] / _FLUID_STEPS)
                fluid[slot] = count if 2 * step < _FLUID_STEPS else max(fluid[slot], count)
    extras, deviations = np.array([noises[settings[period]] for period in periods]).T
    copies = queue.replicas / queue.pooled_replicas
    deviations = np.maximum(deviations, np.sqrt(fluid))
    return copies * (fluid + extras), math.sqrt(copies * queue.fan_out) * deviations


def _flowed(chain: BirthDeath, count: float, time: float) -> float:
    """The fluid's count after this time, by one implicit step."""
    supply = count + time * chain.arrivals
    if (served := supply / (1 + time * chain.service)) <= chain.servers:
        return served
    beyond = supply - chain.servers * (1 + time * chain.service)
    return min(chain.servers + beyond / (1 + time * chain.impatience), chain.room)


def _noise(chain: BirthDeath, time: float) -> tuple[float, float]:
    """What chance adds to the fluid's mean count in this time, and the count's deviation."""
    most = math.sqrt(2 * chain.arrivals * time)
    if not chain.arrivals < 0.98 * chain.servers * chain.service:
        return 0.0, min(most, math.sqrt(chain.arrivals / (chain.impatience or 1e-300)), chain.room)
    mean, deviation = chain.moments()
    return min(max(mean - chain.arrivals / chain.service, 0.0), most), min(deviation, most)
