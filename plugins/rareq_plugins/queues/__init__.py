"""What all models of queues share. The names here are all that a new part needs.

`engine` has the event loop, which moves a `state` on and calls the `parts`. `description` is what
a tandem and a network both are, and `features` lets a shortcut say which of them it handles.
"""

from rareq_plugins.queues.lines import EVERYONE, NOBODY, Lines
from rareq_plugins.queues.parts.balancers import Balancer
from rareq_plugins.queues.parts.discipline import Discipline
from rareq_plugins.queues.parts.metric import Metric, Wording
from rareq_plugins.queues.parts.part import Part
from rareq_plugins.queues.parts.router import OUT, Router, Routes
from rareq_plugins.queues.parts.timer import Actions, Timer
from rareq_plugins.queues.schedule import Schedule
from rareq_plugins.queues.state import NetworkState, Records
from rareq_plugins.queues.system_state import SystemState

__all__ = [
    "EVERYONE", "NOBODY", "OUT", "Actions", "Balancer", "Discipline", "Lines", "Metric",
    "NetworkState", "Part", "Records", "Router", "Routes", "Schedule", "SystemState", "Timer",
    "Wording",
]  # fmt: skip
