"""Ranks the stretches of a system's log by plain paths, as a guide for each takes minutes."""

import math
from collections.abc import Sequence
from typing import Any

import rareq
from rareq import InputError
from rareq_plugins.models.network import scouting
from rareq_plugins.queues.readings import Reading

_LOG_SEEN = math.log(3e-4)
"""From this share on, one plain path tells the readings apart."""
_MORE_TRAFFIC = 1.12
"""Where the event is rarer, the traffic grows by this factor until it shows."""
_MOST_STEPS = 12
_LOG_CLOSE = math.log(3)
"""A shorter stretch that is further behind there is passed over."""


def ranked(readings: Sequence[Reading]) -> list[Reading]:
    """Those that may be the likeliest, the best first. They come in order of their stretches.

    If the event had to be made commoner, the next shorter stretch stays in if it comes close. It
    joins more bursts, which counts for more the rarer the event is.
    """
    for step in range(_MOST_STEPS):
        try:
            models: list[Any] = [own.model for own in readings]
            models = [own.at_traffic(own.traffic * _MORE_TRAFFIC**step) for own in models]
            logs = [scouting.log_share_of(own) for own in models]
        except (InputError, rareq.Outgrown):
            break
        if max(logs) >= _LOG_SEEN:
            if not step:
                return [readings[logs.index(max(logs))]]
            best = logs.index(max(logs[:-1]))  # the log in its own order has no rarer bursts
            is_close = best > 0 and logs[best - 1] > logs[best] - _LOG_CLOSE
            return [readings[best], readings[best - 1]] if is_close else [readings[best]]
    return list(readings)
