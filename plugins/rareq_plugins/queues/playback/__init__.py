"""Models that are played row by row from a log: the interface, and the form for one queue."""

from rareq_plugins.queues.playback.averaging import Averaging
from rareq_plugins.queues.playback.deepening import Deepening
from rareq_plugins.queues.playback.interface import (
    COUNTED,
    PLAIN,
    Outcomes,
    Playable,
    Playback,
    Playing,
)
from rareq_plugins.queues.playback.memory import WarmUp, warm_up_of
from rareq_plugins.queues.playback.one_queue import ABOVE, OneQueue, QueueLoad, QueueState
from rareq_plugins.queues.playback.replay import Replay, replay, steady_replay

__all__ = [
    "ABOVE", "COUNTED", "PLAIN", "Averaging", "Deepening", "OneQueue", "Outcomes", "Playable",
    "Playback", "Playing", "QueueLoad", "QueueState", "Replay", "WarmUp", "replay", "steady_replay",
    "warm_up_of",
]  # fmt: skip
