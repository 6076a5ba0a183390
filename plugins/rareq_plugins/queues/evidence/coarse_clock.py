"""Whether a log's clock is so coarse that its rounding decides the answer.

Arrivals within one tick share a stamp. They may have come as a batch or spread over the tick, and
the log cannot tell. If the two readings give much the same bound, that does not matter.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from rareq import Array, Law, Notice, constant
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.queues.theory.memory import Memory
from rareq_plugins.readers.trace import FEW_TIES, Stamps

_HARMLESS_FACTOR = 1.5
"""The bounds of the two readings count as the same if they lie within this factor."""
_HARMLESS_SHARE_OF_LOG = 0.02
"""They also do if their logs differ by at most this share, as the gap grows with the rarity."""
_OVERDISPERSED = 2.0
"""The counts per tick are bursty if they vary this many times as much as Poisson counts do."""


class Clock:
    """Checks the tick of a log's timestamps, `stamps`, for queues with these `services`."""

    def __init__(self, name: str, stamps: Stamps, services: Sequence[Law]) -> None:
        self._name, self._stamps, self._services = name, stamps, services
        self._readings: dict[float, list[Memory]] = {}

    @functools.cached_property
    def _tick(self) -> float | None:
        """The clock's tick; None if there are few ties, or if spreading them evenly is safe."""
        stamps, gaps = self._stamps, np.diff(self._stamps.as_written)
        if np.mean(gaps == 0) < FEW_TIES or not gaps.any():
            return None
        if not stamps.resolution:
            return float(f"{gaps[gaps > 0].min():.3g}")
        return stamps.resolution if self._is_bursty_by_ticks() else None

    def _is_bursty_by_ticks(self) -> bool:
        """Whether the counts of neighbouring ticks differ more than chance allows.

        Bursts within one tick are then likely too, and spreading the instants evenly is no safe
        guess.
        """
        stamps = self._stamps
        ticks = np.round((stamps.as_written - stamps.as_written[0]) / stamps.resolution)
        used, counts = np.unique(ticks, return_counts=True)
        if used[-1] < 10:
            return True
        products = (counts[1:] * counts[:-1])[np.diff(used) == 1].sum()
        steps = counts @ counts - products - (counts[0] ** 2 + counts[-1] ** 2) / 2
        return bool(steps > _OVERDISPERSED * counts.sum())

    def notices(self, jump: float, queues: int, distance: Callable[[], float]) -> list[Notice]:
        """A warning if the rounding decides Chernoff's bound on the event.

        Args:
            jump: The chance that the stationary bootstrap jumps to a random row at an arrival.
            queues: How many queues count, from the first.
            distance: Gives the number of further customers that the event takes.
        """
        if (tick := self._tick) is None:
            return []
        if jump not in self._readings:
            rings = [Ring(constant(self._stamps.gaps(spread)), jump) for spread in (0.0, tick)]
            self._readings[jump] = [Memory(ring, self._services) for ring in rings]
        batches, spread = (
            each.bound(end=queues).log_chance(distance()) if each.is_bounded else 0.0
            for each in self._readings[jump]
        )
        if abs(batches - spread) <= max(
            math.log(_HARMLESS_FACTOR), -_HARMLESS_SHARE_OF_LOG * spread
        ):
            return []
        return self._too_coarse(tick)

    def notices_by(self, differ: Callable[[Array, Array], bool]) -> list[Notice]:
        """The same warning, if the gaps of the two readings `differ` in their effect."""
        if (tick := self._tick) is None:
            return []
        is_open = differ(*(constant(self._stamps.gaps(spread)) for spread in (0.0, tick)))
        return self._too_coarse(tick) if is_open else []

    def _too_coarse(self, tick: float) -> list[Notice]:
        remedy = (
            f"If arrivals are spread evenly within a tick, set resolution = {tick:g}, or add "
            f"--resolution {tick:g} to --arrivals; if they truly come in batches, give the "
            "clock's real, finer tick."
        )
        if self._stamps.resolution:
            remedy = (
                "The counts jump from tick to tick, so they may come in batches. If equal stamps "
                f"are true batches, set resolution = {tick / 1e6:g}."
            )
        message = (
            f"The stamps of {self._name} are too coarse: with a tick of {tick:g}, the answer "
            f"depends on when the arrivals came within each tick. Get finer stamps. {remedy}"
        )
        return [Notice("coarse-clock", message, distrust=True)]
