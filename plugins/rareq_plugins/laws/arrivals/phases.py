"""A Markov renewal process of arrivals, in the form that kernels run and methods tilt.

A hidden Markov chain moves at each arrival, and each of its phases has a law of the interarrival
time. The phase of an arrival is that of the interarrival time which it ends.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from rareq import Array, Law, Random, constant
from rareq_plugins.laws import of_one_type
from rareq_plugins.laws.arrivals.tiltable import Tiltable, Twist, Weighting, accumulate, locate

_MAX_ROUTES = 8
"""The most nested sets of calm phases, as a method solves for tilts on each one."""
_RADIUS_MARGIN = 1e-13
"""The log spectral radius is kept this far under 0, so that the system for W is not singular."""


def _log(chances: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(chances)


def _steady_state(switching: Array) -> Array:
    """The stationary law, by elimination without subtraction (Grassmann, Taksar and
    Heyman 1985)."""
    left = switching.copy()
    for last in range(len(left) - 1, 0, -1):
        left[:last, last] /= left[last, :last].sum()
        left[:last, :last] += np.outer(left[:last, last], left[last, :last])
    shares = np.ones(len(left))
    for phase in range(1, len(left)):
        shares[phase] = shares[:phase] @ left[:phase, phase]
    return shares / shares.sum()


@attrs.define(eq=False)
class Phases(Tiltable):
    """A chain of phases with their laws. Make one with `of`.

    Attributes:
        laws: The law of the interarrival time in each phase, ready for a kernel.
        switching: The transition matrix.
        steady: The stationary law.
        backward: The cumulative transition probabilities of the time-reversed chain.
        allowed: Row r marks the phases of route r, which are those with the longest means.
    """

    laws: tuple[Law, ...]
    switching: Array
    steady: Array
    backward: Array
    allowed: Array
    _given: "_GivenLaws"

    @classmethod
    def of(cls, laws: Sequence[Law], switching: Array) -> "Phases":
        """The process with these laws and this transition matrix, which must be irreducible."""
        steady, count = _steady_state(switching), len(laws)
        calmness = np.argsort(np.argsort([-law.expectation() for law in laws], kind="stable"))
        sizes = np.linspace(count, 1, min(count, _MAX_ROUTES)).round()
        return cls(
            of_one_type(law.tilted(0.0) for law in laws),
            constant(switching),
            constant(steady),
            constant(accumulate(_log(switching.T * steady))),
            constant(calmness < sizes[:, None], np.bool_),
            _GivenLaws(tuple(laws)),
        )

    def step(self, phase: int, random: Random) -> tuple[float, int]:
        phase = random.choose(self.switching[phase])
        return self.laws[phase].draw(0.0, random), phase

    def back(self, phase: int, random: Random) -> tuple[float, int]:
        return self.laws[phase].draw(0.0, random), locate(self.backward[phase], random.uniform())

    def _means(self) -> Array:
        return np.array([law.expectation() for law in self._given.laws])

    def expectation(self) -> float:
        return float(self.steady @ self._means())

    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(law.support() for law in self._given.laws), strict=True)
        return min(lows), max(highs)

    def renewal(self, work: float) -> int:
        means = self._means()
        idle = 1 - work / np.maximum(means, 1e-9 * means.max())
        return int(np.argmax(self.steady * np.maximum(idle, 1e-3 * means / means.max())))

    def shares(self) -> Array:
        return self.steady

    def openings(self) -> Array:
        return np.eye(len(self.laws))[0]

    def routes(self) -> int:
        return len(self.allowed)

    def _log_mgfs(self, weighting: Weighting) -> Array:
        return np.array([law.log_mgf(-weighting.tilt) for law in self._given.laws])

    def _kernel(self, weighting: Weighting) -> tuple[Array, float]:
        """The tilted transition matrix over its largest mean factor, and the log of that factor."""
        logs = np.where(self.allowed[weighting.route], self._log_mgfs(weighting), -math.inf)
        return self.switching * np.exp(logs - logs.max()), weighting.bonus + float(logs.max())

    def excess(self, weighting: Weighting) -> float:
        kernel, log_scale = self._kernel(weighting)
        radius = float(abs(np.linalg.eigvals(kernel)).max())
        return log_scale + math.log(max(radius, 1e-300))

    def log_values(self, weighting: Weighting) -> Array:
        kernel, log_scale = self._kernel(weighting)
        kernel = kernel * math.exp(log_scale - max(self.excess(weighting) + _RADIUS_MARGIN, 0.0))
        values = abs(np.linalg.solve(np.eye(len(kernel)) - kernel, np.ones(len(kernel))))
        return np.log(values / values[self.allowed[weighting.route]].min())

    def log_discounted(self, log_rewards: Array, discount: float) -> Array:
        system, top = np.eye(len(self.laws)) - discount * self.switching, log_rewards.max()
        return np.maximum(
            top + _log(abs(np.linalg.solve(system, np.exp(log_rewards - top)))), log_rewards
        )

    def twist(self, weightings: Sequence[Weighting], log_values: Array) -> Twist:
        log_mgfs = np.array([self._log_mgfs(weighting) for weighting in weightings])
        allowed = self.allowed[[weighting.route for weighting in weightings]]
        weights = (
            _log(self.switching) + np.where(allowed, log_mgfs + log_values.T, -np.inf)[:, None]
        )
        stuck = np.isinf(weights.max(axis=-1, keepdims=True))  # no move stays on the route
        return _PhasesTwist(
            of_one_type(law.tilted(-w.tilt) for w in weightings for law in self._given.laws),
            self.switching,
            self.allowed,
            log_values,
            constant([weighting.tilt for weighting in weightings]),
            constant(log_mgfs),
            constant(accumulate(np.where(stuck, _log(self.switching), weights))),
        )


@attrs.frozen(eq=False)
class _GivenLaws:
    """The laws as they were given, for use from Python alone."""

    laws: tuple[Law, ...]

    def __deepcopy__(self, _: object) -> "_GivenLaws":
        return self


@attrs.define(eq=False)
class _PhasesTwist(Twist):
    """The exponentially twisted chain, for each column of `log_values`.

    Attributes:
        laws: The tilted laws: those of all phases for the first column, then for the next.
        switching: The true transition matrix.
        allowed: The phases of each route.
        log_values: The log of the value function, by phase and column.
        tilts: The tilt of each column.
        log_mgfs: The log normaliser of each tilted law, by column and phase.
        onward: The cumulative twisted transition probabilities, by column and phase.
        before: The phase before the last step.
        after: The phase after the last step.
        interarrival: The time that the last step drew.
    """

    laws: tuple[Law, ...]
    switching: Array
    allowed: Array
    log_values: Array
    tilts: Array
    log_mgfs: Array
    onward: Array
    before: int = 0
    after: int = 0
    interarrival: float = 0.0

    def step(self, column: int, phase: int, random: Random) -> tuple[float, int]:
        self.before, self.after = phase, locate(self.onward[column, phase], random.uniform())
        self.interarrival = self.laws[column * len(self.switching) + self.after].draw(0.0, random)
        return self.interarrival, self.after

    def log_density(self, column: int) -> float:
        row = self.onward[column, self.before]
        ratio = (row[self.after + 1] - row[self.after]) / self.switching[self.before, self.after]
        if ratio == 0.0:
            return -math.inf
        return (
            math.log(ratio)
            - self.tilts[column] * self.interarrival
            - self.log_mgfs[column, self.after]
        )

    def has_left(self, route: int) -> bool:
        return not self.allowed[route, self.after]
