"""Networks of queues."""

from rareq_plugins.models.network import Network
from rareq_plugins.queues.classes import CustomerClass
from rareq_plugins.queues.client import Client
from rareq_plugins.queues.parts import Pauses
from rareq_plugins.queues.state import NetworkState
from rareq_plugins.queues.station import Station

__all__ = ["Client", "CustomerClass", "Network", "NetworkState", "Pauses", "Station"]
