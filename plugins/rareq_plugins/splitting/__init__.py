"""Splitting, for any model with an importance function."""

import rareq
from rareq_plugins.splitting.methods import AdaptiveSplitting, Restart, Splitting
from rareq_plugins.tandem import EXAMPLES

__all__ = ["AdaptiveSplitting", "Restart", "Splitting"]


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [
        rareq.Entry("splitting", Splitting, "Buijsrogge (2019), chapter 7", EXAMPLES),
        rareq.Entry(
            "restart", Restart, "Villén-Altamirano (1991); Buijsrogge (2019), chapter 8", EXAMPLES
        ),
        rareq.Entry("adaptive-splitting", AdaptiveSplitting, "Bréhier et al. (2016)", EXAMPLES),
    ]
