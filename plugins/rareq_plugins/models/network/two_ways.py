"""A deadline can be missed by being late or by being lost. A tilt aims at one of the two."""

import math

import numpy as np

from rareq import Notice
from rareq_plugins.models.network import approximations
from rareq_plugins.models.network.keys import Keys

_BOTH_MATTER = 7.0
"""Theory is rough, so both ways matter unless it puts them this many nats apart."""
_SAME_WAY = 4.0
"""Counts whose chances are within so many nats lie on one way, where a sampler meets both."""


def doubts(model: Keys) -> list[Notice]:
    """A warning if both matter, and a path towards one does not come near the other."""
    if not model.metric.has_deadline or abs(approximations.loss_lead(model)) > _BOTH_MATTER:
        return []
    if model.metric.times_one_queue:
        j = int(np.argmax(model.derived(approximations.log_losses)))
        counts = approximations.count_at_loss(model, j), approximations.count_without_loss(model, j)
        lost, late = map(model.derived(approximations.guide, j).log_tail, counts)
        if math.isclose(lost, late, abs_tol=_SAME_WAY):
            return []
    message = (
        "The deadline is missed both by customers who are lost and by those who are late, and the "
        "method may find only one of these ways. Use guided-splitting."
    )
    return [Notice("rare-stalls", message, distrust=True)]
