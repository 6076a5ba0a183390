"""Chernoff's bound on the growth of a queue under arrivals with a memory.

For any tilt θ at which the arrivals' values W are finite, the chance of m more customers is at most
mean(W)·exp(-Λ_B(θ)·m). Far out, the best θ is the largest. Nearer in, a single burst can reach the
level, and a smaller θ is better. So the bound is kept on a ladder of tilts, whose rung k has
Λ_B(θ) = 1.15^k.
"""

import functools
import math
from collections.abc import Callable, Sequence

from rareq import Array, Law
from rareq_plugins.arrivals import Tiltable, Weighting, log_mean
from rareq_plugins.laws import last_non_positive
from rareq_plugins.tandem.theory import steepest

_STEP = 1.15
_HIGHEST_BONUS, _LOWEST_RUNG = 30.0, -140


class Bound:
    """The bound on one route, for whichever of the `services` is the worst at each tilt."""

    def __init__(self, process: Tiltable, services: Sequence[Law], route: int = 0) -> None:
        self.process, self.services, self.route = process, services, route
        self._rungs: dict[int, Weighting] = {}
        self._log_means: dict[int, float] = {}

    @functools.cached_property
    def limits(self) -> list[tuple[float, float]]:
        """For each service, the largest tilt and the decay rate that it gives."""
        return [steepest(self.process, service, self.route) for service in self.services]

    @functools.cached_property
    def top(self) -> int:
        """The highest rung. It stands for the largest tilt, where that is finite."""
        rate = min(_HIGHEST_BONUS, *(rate for _, rate in self.limits))
        return math.ceil(math.log(max(rate, _STEP**_LOWEST_RUNG), _STEP) - 0.2)

    def _bonus(self, tilt: float) -> float:
        return max(service.log_mgf(tilt) for service in self.services)

    def weighting(self, rung: int) -> Weighting:
        """The tilt and the bonus on a rung."""
        if rung not in self._rungs:
            tilt, bonus = min(self.limits)
            if rung < self.top or bonus > _HIGHEST_BONUS:
                bonus = min(_STEP**rung, bonus)
                guess = bonus / (max(law.expectation() for law in self.services) or 1.0)
                tilt = min(last_non_positive(lambda t: self._bonus(t) - bonus, -bonus, guess), tilt)
            self._rungs[rung] = Weighting(tilt, bonus, self.route)
        return self._rungs[rung]

    def log_values(self, rung: int) -> Array:
        """log W for each phase."""
        return self.process.log_values(self.weighting(rung))

    def _log_mean(self, rung: int) -> float:
        if rung not in self._log_means:
            self._log_means[rung] = log_mean(self.log_values(rung), self.process.shares())
        return self._log_means[rung]

    def _log_chance(self, rung: int, distance: float) -> float:
        return self._log_mean(rung) - self.weighting(rung).bonus * distance

    def best_rung(self, distance: float) -> int:
        """The rung with the tightest bound at this distance."""
        lowest = math.floor(math.log(0.2 / max(distance, 1.0), _STEP))
        return self._least(lambda rung: self._log_chance(rung, distance), lowest)

    def log_chance(self, distance: float) -> float:
        """The log of the bound on `distance` more customers."""
        return min(self._log_chance(self.best_rung(distance), distance), 0.0)

    def distance(self, log_chance: float) -> float:
        """The distance at which the bound falls to this chance."""

        def reach(rung: int) -> float:
            return (self._log_mean(rung) - log_chance) / self.weighting(rung).bonus

        return reach(self._least(reach, _LOWEST_RUNG))

    def _least(self, value: Callable[[int], float], lowest: int) -> int:
        """Walks down from the top in ever smaller steps, since each rung costs a pass."""
        rung = self.top
        for step in (8, 4, 2, 1):
            for direction in (-step, step):
                while lowest <= rung + direction <= self.top and value(rung + direction) < value(
                    rung
                ):
                    rung += direction
        return rung
