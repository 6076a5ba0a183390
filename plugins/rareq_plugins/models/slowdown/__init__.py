"""The two-queue network whose first server slows while the second queue is long."""

import rareq
from rareq_plugins.models.slowdown.dynamics import SlowdownState
from rareq_plugins.models.slowdown.kernels import guided_kernel
from rareq_plugins.models.slowdown.model import Slowdown

__all__ = ["EXAMPLES", "Slowdown", "SlowdownState", "guided_kernel"]

EXAMPLES: list[dict[str, object]] = [
    {
        "model": "slowdown",
        "level": 8,
        "arrival_rate": 1,
        "first_rate": 6,
        "slowed_rate": 1.6,
        "second_rate": 2,
        "threshold": 0.7,
    }
]
"""Small networks on which `check-plugin` can try a method."""


@rareq.hookimpl
def register_models() -> list[rareq.Entry]:
    return [rareq.Entry("slowdown", Slowdown, "Dupuis, Leder and Wang (2007)", EXAMPLES)]
