"""Chernoff's bound on the growth of a queue under arrivals with a memory.

For any tilt θ at which the arrivals' values W are finite, the chance of m more customers is at most
mean(W)·exp(-Λ_B(θ)·m). Far out, the best θ is the largest. Nearer in, a single burst can reach the
level, and a smaller θ is better. So the bound is kept on a grid of tilts, whose index k has
Λ_B(θ) = 1.15^k.
"""

import functools
import math
from collections.abc import Callable, Sequence

from rareq import Array, Law
from rareq_plugins.laws.arrivals.tiltable import Tiltable, Weighting, log_mean
from rareq_plugins.laws.tilting import last_non_positive
from rareq_plugins.queues.theory.decay import steepest

_GRID_RATIO = 1.15
"""The ratio of Λ_B(θ) at neighbouring points of the grid. A finer grid costs more passes."""
_HIGHEST_BONUS = 30.0
"""The cap on Λ_B(θ), for where the largest tilt is infinite. Each customer then costs e^-30."""
_LOWEST_INDEX = -140
"""The grid's lowest index. There Λ_B(θ) is about 3e-9, which is as good as no tilt."""


class Bound:
    """The bound on one route, for whichever of the `services` is the worst at each tilt."""

    def __init__(self, process: Tiltable, services: Sequence[Law], route: int = 0) -> None:
        self.process, self.services, self.route = process, services, route
        self._weightings: dict[int, Weighting] = {}
        self._log_means: dict[int, float] = {}

    @functools.cached_property
    def limits(self) -> list[tuple[float, float]]:
        """For each service, the largest tilt and the decay rate that it gives."""
        return [steepest(self.process, service, self.route) for service in self.services]

    @functools.cached_property
    def top(self) -> int:
        """The grid's highest index. It stands for the largest tilt, where that is finite."""
        rate = min(_HIGHEST_BONUS, *(rate for _, rate in self.limits))
        return math.ceil(math.log(max(rate, _GRID_RATIO**_LOWEST_INDEX), _GRID_RATIO) - 0.2)

    def _bonus(self, tilt: float) -> float:
        return max(service.log_mgf(tilt) for service in self.services)

    def weighting(self, index: int) -> Weighting:
        """The tilt θ and the bonus Λ_B(θ) at an index of the grid."""
        if index not in self._weightings:
            tilt, bonus = min(self.limits)
            if index < self.top or bonus > _HIGHEST_BONUS:
                bonus = min(_GRID_RATIO**index, bonus)
                guess = bonus / (max(law.expectation() for law in self.services) or 1.0)
                tilt = min(last_non_positive(lambda t: self._bonus(t) - bonus, -bonus, guess), tilt)
            self._weightings[index] = Weighting(tilt, bonus, self.route)
        return self._weightings[index]

    def log_values(self, index: int) -> Array:
        """log W for each phase."""
        return self.process.log_values(self.weighting(index))

    def _log_mean(self, index: int) -> float:
        if index not in self._log_means:
            self._log_means[index] = log_mean(self.log_values(index), self.process.shares())
        return self._log_means[index]

    def _log_chance(self, index: int, distance: float) -> float:
        return self._log_mean(index) - self.weighting(index).bonus * distance

    def best_index(self, distance: float) -> int:
        """The index of the tilt with the tightest bound at this distance."""
        lowest = math.floor(math.log(0.2 / max(distance, 1.0), _GRID_RATIO))
        return self._least(lambda index: self._log_chance(index, distance), lowest)

    def log_chance(self, distance: float) -> float:
        """The log of the bound on `distance` more customers."""
        return min(self._log_chance(self.best_index(distance), distance), 0.0)

    def distance(self, log_chance: float) -> float:
        """The distance at which the bound falls to this chance."""

        def reach(index: int) -> float:
            return (self._log_mean(index) - log_chance) / self.weighting(index).bonus

        return reach(self._least(reach, _LOWEST_INDEX))

    def _least(self, value: Callable[[int], float], lowest: int) -> int:
        """The index, from `lowest` up, at which `value` is least.

        The search walks down from the top in ever smaller steps, since each new index costs a pass
        over the arrivals' phases.
        """
        index = self.top
        for step in (8, 4, 2, 1):
            for direction in (-step, step):
                while lowest <= index + direction <= self.top and value(index + direction) < value(
                    index
                ):
                    index += direction
        return index
