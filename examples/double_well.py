"""The chance that a particle in one well of V(x) = (x² - 1)²/4 gets over the hill in time."""

import attrs
import numpy as np

import rareq
from rareq_plugins.chain import ChainDynamics, ChainState, ExitProblem


@attrs.define
class Dynamics(ChainDynamics):
    def velocity(self, x: rareq.Array, draws: rareq.Array, i: int) -> float:
        return x[0] - x[0] ** 3 + draws[0]

    def is_outside(self, x: rareq.Array) -> bool:
        return x[0] >= 0.0


@attrs.define
class Height(rareq.ImportanceFunction):
    """level·2V, the quasipotential, on the side of the well that faces the hill."""

    level: int

    def score(self, state: ChainState) -> float:
        x = min(max(state.x[0], -1.0), 0.0)
        return self.level * (x * x - 1) ** 2 / 2

    def summit(self) -> float:
        return self.level / 2


@attrs.frozen
class DoubleWell(ExitProblem):
    def transition(self) -> Dynamics:
        return Dynamics(self.level, dimension=1)

    def origin(self) -> rareq.Array:
        return np.array([-1.0])

    def importance_functions(self) -> dict[str, rareq.ImportanceFunction]:
        return {"height": Height(self.level)}


if __name__ == "__main__":
    print(rareq.estimate(DoubleWell(level=50, horizon=20), relative_error=0.05))
