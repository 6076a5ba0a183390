"""The exponential twist under which the queue grows as it does on its way to overflow.

h = exp(γ·customers + Σ s_k·on_k) is harmonic if the largest eigenvalues of the groups' twisted
generators sum to 0. Each move is then tilted by the change that it makes to log h.
"""

import attrs
import numpy as np
from scipy.optimize import brentq

import rareq
from rareq_breakdowns.model import Breakdowns, Queue


@attrs.define
class Twist(rareq.ChangeOfMeasure):
    tilts: rareq.Array

    def tilt(self, state: Queue, source: int) -> float:
        return self.tilts[source]


def _eigenvalues(groups: rareq.Array, gamma: float) -> rareq.Array:
    _, rate, on_rate, off_rate = groups.T
    growth = rate * np.expm1([gamma] * (len(groups) - 1) + [-gamma])
    trace = growth - on_rate - off_rate
    return (trace + np.sqrt(trace**2 + 4 * on_rate * growth)) / 2


def _balance(gamma: float, groups: rareq.Array) -> float:
    return groups[:, 0] @ _eigenvalues(groups, gamma)


@attrs.frozen
class Twisted(rareq.Method):
    """Importance sampling for the queue with breakdowns."""

    def refusal(self, model: rareq.Model) -> str | None:
        if not isinstance(model, Breakdowns):
            return "it is for the queue with breakdowns only"
        return None if _balance(1e-6, model.transition().groups) < 0 else "the queue is unstable"

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [(50, self)]

    def simulation(self, model: Breakdowns) -> rareq.Simulation:
        groups = model.transition().groups
        gamma = brentq(_balance, 1e-6, 50, (groups,))
        steps = [gamma, *np.log1p(_eigenvalues(groups, gamma) / groups[:, 2])]
        return model.simulation(measure=Twist(rareq.constant(np.outer(steps, [1, -1]).ravel())))
