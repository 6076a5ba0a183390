"""A deadline can be missed by being late or by being lost. A tilt aims at one of the two."""

import math

import numpy as np

from rareq import Notice
from rareq_plugins.network import rough
from rareq_plugins.network.layout import DEADLINES, Layout

_BOTH_MATTER = 7.0
"""Theory is rough, so both ways matter unless it puts them this many nats apart."""
_SAME_WAY = 4.0
"""Counts whose chances are within so many nats lie on one way, where a sampler meets both."""


def doubts(model: Layout) -> list[Notice]:
    """A warning if both matter, and a path towards one does not come near the other."""
    if model.measure not in DEADLINES or abs(rough.loss_lead(model)) > _BOTH_MATTER:
        return []
    if model.measure == "wait":
        j = int(np.argmax(model.derived(rough.log_losses)))
        counts = rough.count_at_loss(model, j), rough.count_without_loss(model, j)
        lost, late = map(model.derived(rough.guide, j).log_tail, counts)
        if math.isclose(lost, late, abs_tol=_SAME_WAY):
            return []
    message = (
        "The deadline is missed both by customers who are lost and by those who are late, and the "
        "method may find only one of these ways. Use guided-splitting."
    )
    return [Notice("rare-stalls", message, distrust=True)]
