"""Networks of queues with several servers, finite room, routing, impatience and deadlines."""

from typing import Any

import rareq
from rareq_plugins.network import rough
from rareq_plugins.network.containers import NOBODY
from rareq_plugins.network.layout import DEADLINES
from rareq_plugins.network.model import Network
from rareq_plugins.network.routes import STEEPEST, Route
from rareq_plugins.network.state import NetworkState
from rareq_plugins.network.station import Station

__all__ = [
    "DEADLINES", "EXAMPLES", "NOBODY", "STEEPEST", "Network", "NetworkState", "Route",
    "Station", "rough",
]  # fmt: skip


def _exponential(rate: float) -> dict[str, Any]:
    return {"law": "exponential", "rate": rate}


EXAMPLES: list[dict[str, Any]] = [
    {
        "model": "network",
        "level": 7,
        "measure": measure,
        "arrivals": _exponential(1),
        "queues": [
            {"service": _exponential(1), "servers": 3, "next": {"2": 0.8}},
            {"service": _exponential(2.5), "next": {"1": 0.2}},
        ],
    }
    for measure in ("cycle", "loss")
]
"""Small networks on which `check-plugin` can try a method."""


@rareq.hookimpl
def register_models() -> list[rareq.Entry]:
    return [rareq.Entry("network", Network, "rareq's manual, Networks", EXAMPLES)]
