"""Multilevel splitting, for any model with an importance function.

A path that gets nearer to the goal is copied, and the copies share its weight. `methods` holds the
options and places the thresholds. The estimators are in `branching` (fixed thresholds and RESTART),
`antithetic` (RESTART with paired copies) and `adaptive` (levels found during the run).
"""

import rareq
from rareq_plugins.methods.splitting.methods import (
    MAX_PARTICLES,
    AdaptiveSplitting,
    Restart,
    Splitting,
)
from rareq_plugins.methods.splitting.room import room_for
from rareq_plugins.queues.examples import TANDEMS

__all__ = ["MAX_PARTICLES", "AdaptiveSplitting", "Restart", "Splitting", "room_for"]


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [
        rareq.Entry("splitting", Splitting, "Buijsrogge (2019), chapter 7", TANDEMS),
        rareq.Entry(
            "restart", Restart, "Villén-Altamirano (1991); Buijsrogge (2019), chapter 8", TANDEMS
        ),
        rareq.Entry("adaptive-splitting", AdaptiveSplitting, "Bréhier et al. (2016)", TANDEMS),
    ]
