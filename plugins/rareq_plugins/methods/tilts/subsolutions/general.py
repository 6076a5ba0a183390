"""The subsolution of a GI/GI/1 tandem (Buijsrogge, de Boer and Scheinhardt 2019, (26) to (29))."""

import math

import attrs
import numpy as np

import rareq
from rareq import Array, InputError, Notice, option
from rareq_plugins.laws.tilting import last_non_positive
from rareq_plugins.methods.tilts.subsolutions.subsolution import Subsolution
from rareq_plugins.models.tandem import Tandem, refusal_to_tilt
from rareq_plugins.queues.mollified import least_variable

_SCALED_DELTAS = (3.0, 0.75, 1.5, 2.2, 4.0, 5.5, 7.5)
"""The values of δ·N for which the pilot tries a c; the first is the fallback. The chance of taking
off falls as exp(-δN), so none is large."""
_LARGEST_DELTA = 0.3
"""The limit on δ at low levels. δ = -ε·log ε has a solution only up to 1/e."""
_TRIAL_EVENTS = 4e5
"""The events of each candidate's first trial, which should see some tens of overflows."""


@attrs.frozen
class GeneralSubsolution(rareq.Method):
    """The published state-dependent sampler for tandems with bounded service times."""

    c: float | None = option(None, "ε = c/√N; by default a pilot chooses it")
    delta: float | None = option(
        None, "by default -ε·log ε, or Remark 19's value if that is too small"
    )
    alphas: tuple[float, ...] | None = option(None, "ᾱ11, ᾱ21, ᾱ12 and ᾱ22 of the family (26)")

    def __attrs_post_init__(self) -> None:
        if not all(value is None or value > 0 for value in (self.c, self.delta)):
            raise InputError("c and delta must be above 0")

    def refusal(self, model: rareq.Model) -> str | None:
        if reason := refusal_to_tilt(model):
            return reason
        assert isinstance(model, Tandem)
        if (
            len(model.queues) > 1
            and self.c is not None
            and self.delta is None
            and self.c >= math.sqrt(model.level)
        ):
            return f"c is {self.c:g}, which makes ε at least 1 and δ negative"
        return None if self.alphas is None else _outside_family(model, self.alphas)

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        assert isinstance(model, Tandem)
        if self.c is not None or len(model.queues) == 1:
            return self
        level = model.level
        epsilons = [_epsilon_for(min(width / level, _LARGEST_DELTA)) for width in _SCALED_DELTAS]
        candidates = [attrs.evolve(self, c=epsilon * math.sqrt(level)) for epsilon in epsilons]
        return least_variable(candidates, model, pilot, _TRIAL_EVENTS)

    def subsolution(self, model: Tandem) -> Subsolution:
        """The mollified W, once c is set."""
        level, theory = model.level, model.theory
        if len(model.queues) == 1:  # section 3.1: one affine piece, and so the static tilt
            return Subsolution(_gradients(1, theory.gamma, theory.theta)[:1], [theory.gamma], 1.0)
        epsilon = (self.c or 0.0) / math.sqrt(level)
        delta = -epsilon * math.log(epsilon)
        longest = max(law.support()[1] for law in model.laws[1:]) * theory.theta
        if delta <= longest / level < math.inf:
            delta = longest / level**0.95
        gradients = _gradients(len(model.queues), theory.gamma, theory.theta)
        if self.alphas is not None:
            gradients[:2, 3:] = np.reshape(self.alphas, (2, 2))
        return Subsolution(gradients, [theory.gamma] * len(gradients), epsilon, self.delta or delta)

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        assert isinstance(model, Tandem)
        return self.subsolution(model).simulation(model)

    def notices(self, model: rareq.Model) -> list[Notice]:
        assert isinstance(model, Tandem)
        if len(model.queues) == 1:
            message = "For one queue the paper has a single piece, so c and delta have no effect."
            return [Notice("no-effect", message)] if self.c or self.delta else []
        unbounded = [j for j, law in enumerate(model.laws) if j and math.isinf(law.support()[1])]
        if not unbounded:
            return []
        message = (
            f"Service times at queue {unbounded[0]} are unbounded, so no δ meets Remark 19, and "
            "the paper got poor results with exponential ones. Use tail-mixture, or "
            "markov-subsolution for M/M."
        )
        return [Notice("unbounded-service", message)]


def _epsilon_for(delta: float) -> float:
    """The small ε with -ε·log ε = δ, by fixed-point iteration."""
    epsilon = delta / 3
    for _ in range(20):
        epsilon = delta / -math.log(epsilon)
    return epsilon


def _gradients(queues: int, gamma: float, theta: float) -> Array:
    """The gradients of (27): piece k pushes on queue d - k + 1, and the last piece on none."""
    gradients = np.zeros((queues + 1, 2 * queues + 1))
    for row, j in zip(gradients, range(queues, 0, -1), strict=False):
        row[:j], row[queues], row[queues + j] = -gamma, theta, -theta
    return gradients


def _outside_family(model: Tandem, alphas: tuple[float, ...]) -> str | None:
    """Why `alphas` are not in the paper's family (26), or None if they are."""
    if len(model.queues) != 2 or len(alphas) != 4:
        return "the family (26) is for two queues, and alphas takes four numbers"
    theta, gamma = model.theory.theta, model.theory.gamma
    slack = 1e-3 * theta
    for j, own, other in ((2, alphas[1], alphas[0]), (1, alphas[2], alphas[3])):
        law = model.laws[j]
        most = last_non_positive(lambda t, law=law: law.log_mgf(t) - gamma, -gamma, theta)  # type: ignore[misc]
        if not theta - slack <= -own <= most + slack or math.isinf(law.log_mgf(-own)):
            return f"in queue {j}'s piece, its own alpha must be from {-most:.4g} to {-theta:.4g}"
        if not 0 <= other <= -own - theta + slack:
            return (
                f"in the piece for queue {j}, the other alpha must be from 0 to {-own - theta:.4g}"
            )
    return None
