"""The report's table of servers against traffic."""

import contextlib
from typing import Any

import attrs
import numpy as np

from rareq import Array, Designs, InputError
from rareq_plugins.models.network import playable, replaying
from rareq_plugins.models.network.building import Buildable
from rareq_plugins.queues.playback import replay

_TRAFFIC = (1.0, 1.25, 1.5, 2.0)
"""The columns, as multiples of the model's own traffic."""
_TRAFFIC_IF_BUSY = (1.0, 1.1, 1.25, 1.5)
"""Those for a queue that twice its traffic would overload."""
_SERVER_STEPS = (-2, -1, 0, 1, 2)
"""The rows, as steps from the model's own servers."""
_STEPS_IN_SERVERS = 8
"""A step is about an eighth of those."""
_ROWS = 2_000_000
"""Every design plays the same resample of a log, which has so many requests."""
_PARTS = 40
"""The resample is cut into so many parts, to see whether a share rests on a single episode."""
_FEWEST_PARTS = 12
"""A share is shown if so many of them carry it, in effect. Its error is then under a quarter."""


def around(model: Buildable, seed: int) -> Designs:
    """The model with more traffic, and with other servers or replicas at its busiest queue."""
    queue = int(np.argmax(model.loads)) if model.watched is None else model.watched
    key = "replicas" if model.queues[queue].replicas > 1 else "servers"
    own = getattr(model.queues[queue], key)
    step = max(round(own / _STEPS_IN_SERVERS), 1)
    first = max(_SERVER_STEPS[0], -((own - 1) // step))
    counts = [own + step * k for k in range(first, first + len(_SERVER_STEPS))]
    factors = _TRAFFIC if _TRAFFIC[-1] * model.loads[queue] < 1 else _TRAFFIC_IF_BUSY
    traffics = [factor * model.traffic for factor in factors]
    rows = [
        (f"{count:,}", [_design(model, queue, {key: count}, traffic) for traffic in traffics])
        for count in counts
        if key == "replicas" or count <= model.room(queue)
    ]
    where = f" at queue {model.names[queue]}" * (len(model.queues) > 1)
    head = [f"{key.capitalize()}{where}", *(f"Traffic ×{traffic:.3g}" for traffic in traffics)]
    caption, chance = f"{model.question()}. ", None
    if _can_share_a_resample(model):
        chance = _Resample(model, seed).share
        caption += (
            f"Every design plays the same {_ROWS:,} requests, drawn in stretches from the log. "
            "The smallest figures are rough, and a dash stands where the event was rarer still."
        )
    else:
        caption += "All are estimated with one seed. A dash stands where that took too long."
    return Designs(f"{key.capitalize()} against traffic", head, rows, chance, caption)


def _design(
    model: Buildable, queue: int, count: dict[str, Any], traffic: float
) -> Buildable | None:
    queues = list(model.queues)
    with contextlib.suppress(InputError):
        queues[queue] = attrs.evolve(queues[queue], **count)
        return model.changed(queues=tuple(queues), traffic=traffic)
    return None


def _can_share_a_resample(model: Buildable) -> bool:
    """A plain replay would miss the rare draws of a tail."""
    is_played = model.is_led_by_replay and playable.refusal(model) is None
    return is_played and replaying.shows_event(model) and not model.tails()


class _Resample:
    """One long stationary bootstrap of the log's rows: the common random numbers."""

    def __init__(self, model: Buildable, seed: int) -> None:
        assert model.ring is not None
        generator, count = np.random.default_rng(seed), len(model.ring.gaps)
        begins = generator.random(_ROWS) < model.ring.jump
        block = np.cumsum(begins)
        shifts = generator.integers(count, size=block[-1] + 1)
        self._rows: Array = (np.arange(_ROWS) + shifts[block]) % count
        self._seed = seed

    def share(self, model: Buildable) -> float | None:
        """The share of the event in this design; None if too few episodes carry it."""
        assert model.ring is not None
        ring, queues = replaying.on_rows(model.queues, self._rows, model.ring)
        try:
            played = model.changed(queues=tuple(queues))
        except InputError:  # the resample's own mean overloads it
            return None
        cuts = range(_ROWS // _PARTS, _ROWS, _ROWS // _PARTS)
        found = replay(replaying.in_order(played, ring.gaps, None), 1, self._seed, cuts=cuts)
        parts = found.part_shares[0]
        is_shown = parts.sum() ** 2 > _FEWEST_PARTS * (parts**2).sum()
        return float(found.shares[0]) if is_shown else None
