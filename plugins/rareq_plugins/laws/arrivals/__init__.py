"""Arrival processes with a memory: a log in its own order, modulated bursts, and a rhythm."""

from pathlib import Path

import rareq
from rareq_plugins.laws.arrivals.log import Log
from rareq_plugins.laws.arrivals.modulated import Modulated, Phased
from rareq_plugins.laws.arrivals.paired import Paired
from rareq_plugins.laws.arrivals.process import ArrivalProcess
from rareq_plugins.laws.arrivals.profile import Profile

__all__ = ["ArrivalProcess", "Log", "Modulated", "Paired", "Phased", "Profile"]

EXAMPLES = {
    "log": {"file": str(Path(__file__).with_name("example.csv")), "stretch": 20},
    "modulated": {"rates": [0.5, 1.5], "switching": [[0.95, 0.05], [0.2, 0.8]]},
}
"""The keys of a small process of each kind, with about one arrival in a unit of time or fewer."""


@rareq.hookimpl
def register_laws() -> list[rareq.Entry]:
    return [
        rareq.Entry("log", Log, "Politis and Romano (1994)", [EXAMPLES["log"]]),
        rareq.Entry("paired", Paired),
        rareq.Entry("modulated", Modulated, examples=[EXAMPLES["modulated"]]),
        rareq.Entry("profile", Profile, examples=[{"rates": [0.5, 1.5], "lasting": 8}]),
    ]
