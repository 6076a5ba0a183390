"""Networks of queues."""

from rareq_plugins.models.network import Network
from rareq_plugins.queues.state import NetworkState
from rareq_plugins.queues.station import Station

__all__ = ["Network", "NetworkState", "Station"]
