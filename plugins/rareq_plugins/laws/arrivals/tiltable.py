"""What an arrival process must tell for its paths to be tilted.

Let each arrival bring the factor f = exp(bonus - tilt·A), where A is the interarrival time that
follows it. The value function is the mean sum of the products of those factors, over every number
of arrivals:

    W(phase) = 1 + E[f · W(next phase)]

With bonus = Λ_B(tilt), the service time's log generating function, W(phase)·exp(-bonus·m) bounds
the chance that a busy server's queue grows by m. The twisted process weights each step by f·W(next
phase). Where the sum is about to diverge, W becomes the eigenfunction of the Markov additive
process.

A route is a set of paths. Route 0 holds them all. The others avoid what lets bursts go on, such as
the jumps of a log, and so can bear a stronger tilt.
"""

import abc
import math
from collections.abc import Sequence

import attrs
import numpy as np

from rareq import Array, Component, Random
from rareq_plugins.laws.arrivals.process import ArrivalProcess


@attrs.frozen
class Weighting:
    """The factor exp(bonus - tilt·A) that each arrival brings, for the interarrival time A.

    Attributes:
        tilt: How strongly short interarrival times are favoured.
        bonus: The log of the factor's constant part.
        route: The set of paths that count; 0 for all.
    """

    tilt: float
    bonus: float
    route: int = 0


class Twist(Component, abc.ABC):
    """The twisted process for each column of `log_values`, whose rows are the phases."""

    __slots__ = ()
    log_values: Array

    @abc.abstractmethod
    def step(self, column: int, phase: int, random: Random) -> tuple[float, int]:
        """Draw an interarrival time and the next phase under this column's twist."""

    @abc.abstractmethod
    def log_density(self, column: int) -> float:
        """The log likelihood ratio of the last step: this column's density over the true one."""

    @abc.abstractmethod
    def has_left(self, route: int) -> bool:
        """Whether the last step lies outside the route."""


class Tiltable(ArrivalProcess, abc.ABC):
    """An arrival process with finitely many phases, whose value function can be computed."""

    __slots__ = ()

    precision = 1e-13
    """The relative precision to which a root of `excess` should be found."""

    def renewing(self) -> ArrivalProcess:
        """The same arrivals, with phases that may regenerate more often in plain simulation."""
        return self

    @abc.abstractmethod
    def back(self, phase: int, random: Random) -> tuple[float, int]:
        """A step of the time-reversed stationary process.

        It draws the interarrival time before an arrival in `phase`, and the phase before that.
        """

    @abc.abstractmethod
    def shares(self) -> Array:
        """The share of arrivals in each phase, in the long run."""

    @abc.abstractmethod
    def openings(self) -> Array:
        """A law of the first phase that gives the same arrivals as a start in phase 0."""

    @abc.abstractmethod
    def routes(self) -> int:
        """The number of routes. Each lies within the one before."""

    @abc.abstractmethod
    def excess(self, weighting: Weighting) -> float:
        """A convex function of tilt and bonus that is negative where W is finite."""

    @abc.abstractmethod
    def log_values(self, weighting: Weighting) -> Array:
        """log W for each phase, scaled so that W is at least 1 at every arrival of the route."""

    @abc.abstractmethod
    def log_discounted(self, log_rewards: Array, discount: float) -> Array:
        """The log of X, where X(phase) = reward(phase) + discount·E X(next phase)."""

    @abc.abstractmethod
    def twist(self, weightings: Sequence[Weighting], log_values: Array) -> Twist:
        """The twisted processes, given the `log_values` of each weighting as a column."""


def log_mean(logs: Array, shares: Array | None = None) -> float:
    """The log of the mean of exp(logs), or of their sum weighted by `shares`."""
    if shares is not None:
        logs = np.where(shares > 0, logs, -math.inf)
    if not math.isfinite(top := float(logs.max())):
        return top
    terms = np.exp(logs - top, dtype=float)
    return top + math.log(terms.mean() if shares is None else (terms * shares).sum() / shares.sum())


def accumulate(log_weights: Array) -> Array:
    """Cumulative chances from 0 to 1 along the last axis, in proportion to these weights."""
    sums = np.zeros((*log_weights.shape[:-1], log_weights.shape[-1] + 1))
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True), dtype=float)
    np.cumsum(weights, axis=-1, out=sums[..., 1:])
    return sums / sums[..., -1:]


def locate(cumulative: Array, point: float) -> int:
    """The index i with cumulative[i] ≤ point < cumulative[i + 1]."""
    low, high = 0, len(cumulative) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if cumulative[middle] <= point else (low, middle)
    return low
