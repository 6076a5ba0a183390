"""A queue with breakdowns, and its importance sampler."""

import rareq
from rareq_breakdowns.model import Breakdowns
from rareq_breakdowns.twist import Twisted

RAREQ_API = 1
PAPER = "Kroese and Nicola (1999)"
EXAMPLE = {
    "model": "breakdowns",
    "level": 12,
    "sources": [{"count": 2, "rate": 3, "on_rate": 1, "off_rate": 2, "start_on": 1}],
    "service_rate": 9,
    "repair_rate": 2,
    "failure_rate": 1,
}


@rareq.hookimpl
def register_models() -> list[rareq.Entry]:
    return [rareq.Entry("breakdowns", Breakdowns, PAPER, [EXAMPLE])]


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [rareq.Entry("twisted", Twisted, PAPER, [EXAMPLE])]
