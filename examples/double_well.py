"""The chance that a particle in one well of V(x) = (x² - 1)²/4 gets over the hill in time."""

import rareq
from rareq_plugins.chain import GeneralChain


def drift(x):
    return x - x**3


def is_over_the_hill(x):
    return x >= 0.0


def quasipotential(x):
    """2V, on the side of the well that faces the hill."""
    x = min(max(x, -1.0), 0.0)
    return (x * x - 1) ** 2 / 2


def double_well(level, horizon):
    return GeneralChain(
        level,
        horizon,
        start=-1.0,
        drift=drift,
        outside=is_over_the_hill,
        potential=quasipotential,
        barrier=0.5,
    )


if __name__ == "__main__":
    print(rareq.estimate(double_well(level=50, horizon=20), relative_error=0.05))
