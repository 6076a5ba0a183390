"""Arrivals with a memory: a log in its own order, and bursts by formula."""

from pathlib import Path

import rareq
from rareq_plugins.arrivals.log import LONG_LOG, Log
from rareq_plugins.arrivals.modulated import Modulated, Phased
from rareq_plugins.arrivals.paired import NEEDS_LOG, Paired, pair_up
from rareq_plugins.arrivals.process import ArrivalProcess
from rareq_plugins.arrivals.race import Reading, Scouting, likeliest
from rareq_plugins.arrivals.ring import Ring
from rareq_plugins.arrivals.tiltable import Tiltable, Twist, Weighting, accumulate, locate, log_mean

__all__ = [
    "EXAMPLES", "LONG_LOG", "NEEDS_LOG", "ArrivalProcess", "Log", "Modulated", "Paired", "Phased",
    "Reading", "Ring", "Scouting", "Tiltable", "Twist", "Weighting", "accumulate", "likeliest",
    "locate", "log_mean", "pair_up",
]  # fmt: skip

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
    ]
