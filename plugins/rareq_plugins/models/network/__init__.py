"""Networks of queues with several servers, finite room, routing, impatience and deadlines."""

import rareq
from rareq_plugins.models.network import approximations
from rareq_plugins.models.network.lengths import Lengths
from rareq_plugins.models.network.model import Network
from rareq_plugins.models.network.overflow_routes import STEEPEST, Route
from rareq_plugins.models.network.shorthand import one_queue
from rareq_plugins.queues.examples import NETWORKS

__all__ = ["STEEPEST", "Lengths", "Network", "Route", "approximations"]


@rareq.hookimpl
def register_models() -> list[rareq.Entry]:
    return [rareq.Entry("network", Network, "rareq's manual, Networks", NETWORKS)]


@rareq.hookimpl
def register_shorthands() -> list[rareq.Entry]:
    return [rareq.Entry("one_queue", one_queue)]
