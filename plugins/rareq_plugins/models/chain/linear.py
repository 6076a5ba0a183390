"""The linear Gaussian chain, whose quasipotential is W(x) = x'·Σ⁻¹·x / 2 with AΣ + ΣA' + Q = 0."""

import math

import attrs
import numpy as np

import rareq
from rareq import Array, InputError, constant, option
from rareq_plugins.models.chain.dynamics import ChainDynamics, ChainState, ExitProblem

MAX_DIMENSION = 200
"""The most coordinates. The cost of a step grows with the square of their number."""
_DIVERGED = 1e100
"""A variance beyond this means an unstable drift and a rate of 0. More doublings could overflow."""


@attrs.define
class _LinearDynamics(ChainDynamics):
    """v(x) = `drift`·x + `root`·draws, within the ball of this `radius`."""

    drift: Array
    root: Array
    radius: float

    def velocity(self, x: Array, draws: Array, i: int) -> float:
        total = 0.0
        for k in range(len(x)):
            total += self.drift[i, k] * x[k] + self.root[i, k] * draws[k]
        return total

    def is_outside(self, x: Array) -> bool:
        square = 0.0
        for value in x:
            square += value * value
        return square >= self.radius**2


@attrs.define
class _Quadratic(rareq.ImportanceFunction):
    """The importance function x'·`matrix`·x. `top` is the score of the goal, if it is known."""

    matrix: Array
    top: float | None = None

    def score(self, state: ChainState) -> float:
        total = 0.0
        for i in range(len(state.x)):
            for k in range(len(state.x)):
                total += state.x[i] * self.matrix[i, k] * state.x[k]
        return total

    def summit(self) -> float | None:
        return self.top


@attrs.frozen
class Chain(ExitProblem):
    """X += (drift·X + Normal(0, noise)) / level from X = 0; the event is |X| ≥ radius in time."""

    drift: tuple[tuple[float, ...], ...] = option(help="a square matrix")
    noise: tuple[tuple[float, ...], ...] = option(help="a covariance matrix")
    radius: float = option()

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        size = len(self.drift)
        if not 1 <= size <= MAX_DIMENSION or any(len(row) != size for row in self.drift):
            raise InputError(f"drift must be a square matrix of 1 to {MAX_DIMENSION} rows")
        if len(self.noise) != size or any(len(row) != size for row in self.noise):
            raise InputError(f"noise must be a {size} by {size} matrix, as drift is")
        noise = np.array(self.noise, float)
        slack = 1e-12 * abs(noise).max()
        if not slack or abs(noise - noise.T).max() > slack or np.linalg.eigvalsh(noise)[0] < -slack:
            raise InputError(
                "noise must be a covariance: symmetric, positive semidefinite and not 0"
            )
        if not self.radius > 0:
            raise InputError(f"radius is {self.radius:g}, and must be above 0")

    @property
    def root(self) -> Array:
        """A matrix R with R·R' = noise."""
        values, vectors = np.linalg.eigh(np.array(self.noise, float))
        return vectors * np.sqrt(values.clip(0)) @ vectors.T

    def covariance(self) -> Array | None:
        """The stationary covariance Σ; None if the drift does not pull every direction to 0."""
        from scipy.linalg import solve_continuous_lyapunov

        drift = np.array(self.drift, float)
        if np.linalg.eigvals(drift).real.max() >= 0:
            return None
        return solve_continuous_lyapunov(drift, -np.array(self.noise, float))

    def transition(self) -> ChainDynamics:
        matrices = constant(self.drift), constant(self.root)
        return _LinearDynamics(int(self.level), len(self.drift), *matrices, self.radius)

    def importance_functions(self) -> dict[str, rareq.ImportanceFunction]:
        distance = _Quadratic(constant(np.eye(len(self.drift))))
        if (covariance := self.covariance()) is None:
            return {"distance": distance}
        matrix = constant(self.level / 2 * np.linalg.pinv(covariance))
        return {
            "quasipotential": _Quadratic(matrix, self.level * self._lasting_rate()),
            "distance": distance,
        }

    def decay_rate(self) -> float:
        return self._lasting_rate() if self.horizon_power else self._rate_within(self.horizon)

    def _rate_within(self, time: float) -> float:
        """The decay rate of an exit within this time.

        It is radius² over twice the largest variance of X at that time, which is its largest so
        far. The covariance over a short time (Van Loan 1978) is doubled up, as one step would
        overflow.
        """
        from scipy.linalg import expm

        drift, noise = np.array(self.drift, float), np.array(self.noise, float)
        doublings = math.ceil(math.log2(1 + time * np.linalg.norm(drift, 1)))
        block = expm(np.block([[-drift, noise], [0 * drift, drift.T]]) * time / 2**doublings)
        flow = block[len(drift) :, len(drift) :].T
        covariance = flow @ block[: len(drift), len(drift) :]
        for _ in range(doublings):
            if abs(covariance).max() > _DIVERGED:
                return 0.0
            covariance, flow = covariance + flow @ covariance @ flow.T, flow @ flow
        return float(self.radius**2 / (2 * np.linalg.eigvalsh(covariance)[-1]))

    def _lasting_rate(self) -> float:
        """The least W on the sphere: the rate for a long or growing horizon."""
        covariance = self.covariance()
        return (
            0.0 if covariance is None else self.radius**2 / (2 * np.linalg.eigvalsh(covariance)[-1])
        )

    def describe(self) -> list[str]:
        return [
            f"A linear Gaussian chain in {len(self.drift)} dimensions, with radius {self.radius:g}"
        ]

    def analyze(self) -> rareq.Analysis:
        time = self.horizon * self.level**self.horizon_power
        lasting = self._lasting_rate()
        figures: dict[str, object] = {
            "decay_rate": self.decay_rate(),
            "decay_rate_lasting": lasting,
        }
        lines = [f"Decay rate for a horizon of {time:.6g}: {self._rate_within(time):.6g}"]
        if (covariance := self.covariance()) is None:
            lines.append(
                "The drift is not stable, so that rate may fall to 0 as the horizon grows."
            )
            return rareq.Analysis(figures, lines)
        matrix = np.linalg.pinv(covariance) / 2
        lines.append(f"Decay rate for a long horizon: {lasting:.6g}")
        lines.append(f"Quasipotential: W(x) = x'Mx, with M = {np.round(matrix, 6).tolist()}")
        return rareq.Analysis(figures | {"quasipotential": matrix}, lines)


@attrs.define
class _UphillTilt(rareq.ChangeOfMeasure):
    """Tilts the draws by `matrix`·x, which pushes the chain up the quasipotential."""

    matrix: Array

    def tilt(self, state: ChainState, source: int) -> float:
        total = 0.0
        for k in range(len(state.x)):
            total += self.matrix[source, k] * state.x[k]
        return total


@attrs.frozen
class TimeIndependent(rareq.Method):
    """Tilts a chain's noise by the gradient of W. It degrades as the horizon grows."""

    def refusal(self, model: rareq.Model) -> str | None:
        if not (isinstance(model, Chain) and model.behaves_as(Chain)):
            return "it is for the linear Gaussian chain only"
        return "the drift is not stable" if model.covariance() is None else None

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        assert isinstance(model, Chain)
        covariance = model.covariance()
        assert covariance is not None
        matrix = constant(model.root.T @ np.linalg.pinv(covariance))
        return model.simulation(measure=_UphillTilt(matrix))

    def notices(self, model: rareq.Model) -> list[rareq.Notice]:
        assert isinstance(model, Chain)
        relaxation = 1 / -np.linalg.eigvals(np.array(model.drift, float)).real.max()
        if model.steps / model.level <= 2 * relaxation + np.log(model.level) * relaxation / 2:
            return []
        message = (
            "The horizon is longer than the tilted chain needs to exit, so late exits are seldom "
            "sampled. The variance grows with the horizon (Buijsrogge 2019, §8.3), and the "
            "estimate is likely to be too low. Use restart."
        )
        return [rareq.Notice("long-horizon", message, distrust=True)]
