"""Small model files, on which `check-plugin` tries the built-in plugins."""

from typing import Any

TANDEMS: list[dict[str, Any]] = [
    {
        "model": "tandem",
        "level": 7,
        "arrivals": {"law": "exponential", "rate": 1},
        "queues": [{"service": {"law": "exponential", "rate": rate}} for rate in (4, 2.2)],
    },
    {
        "model": "tandem",
        "level": 6,
        "arrivals": {"law": "exponential", "rate": 0.5},
        "queues": [{"service": {"law": "uniform", "low": 0, "high": high}} for high in (3, 1)],
    },
]
"""The first has exponential times, and the second bounded ones."""


def with_feedback(**keys: object) -> dict[str, Any]:
    """Two queues with routes to each other, and no question. The first has these further keys."""
    first = {"service": {"law": "exponential", "rate": 1}, "servers": 3, "next": {"2": 0.8}}
    second = {"service": {"law": "exponential", "rate": 2.5}, "next": {"1": 0.2}}
    arrivals = {"law": "exponential", "rate": 1}
    return {"model": "network", "arrivals": arrivals, "queues": [first | keys, second]}


NETWORKS = [with_feedback() | {"level": 7, "measure": measure} for measure in ("cycle", "loss")]
