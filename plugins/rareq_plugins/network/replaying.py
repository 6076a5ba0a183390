"""What a network does when its log is played as it was written."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from rareq import Array, InputError, Notice, constant
from rareq_plugins.arrivals import Paired, Ring
from rareq_plugins.network import playable
from rareq_plugins.network.forms import Forms
from rareq_plugins.network.layout import DEADLINES
from rareq_plugins.playback import Outcomes, Playback, Replay, replay, steady_replay

_AT_ONCE, _MOST_PLAYS, _ROUGHER = 1_000_000, 101, 20


def plays_of(model: Forms, rows: int, is_rough: bool = False) -> int:
    """An odd number of replays, so that one of them is the median."""
    plays = min(_AT_ONCE // rows, _MOST_PLAYS) // (_ROUGHER if is_rough else 1)
    return plays | 1 if playable.is_random(model) else 1


def _in_order(model: Forms, gaps: Array, outcomes: Outcomes | None) -> Callable[[int], Playback]:
    """The first instant is a request too, unless the rows are paired: its duration is not kept."""
    ring = Ring(gaps if model.paired else constant(np.append(0.0, gaps)), 0.0)
    return lambda spare: playable.of_ring(model, ring, spare, outcomes)


def of_question(model: Forms) -> Replay:
    """Replays of the model's own event."""
    return replay(
        _in_order(model, model.logged_gaps, None), plays_of(model, len(model.logged_gaps))
    )


def round_and_round(model: Forms) -> Replay | None:
    """The steady state, if the log decides everything and never jumps."""
    if playable.refusal(model) or model.measure == "cycle" or playable.is_random(model):
        return None
    return steady_replay(functools.partial(playable.playback, model))


def meets(model: Forms, log_target: float, is_rough: bool = True) -> bool:
    """Whether the event is at most this common in a typical replay, of a few or of all shown."""
    plays = plays_of(model, len(model.logged_gaps), is_rough)
    share = np.median(replay(_in_order(model, model.logged_gaps, None), plays).shares)
    if getattr(model.arrivals, "stretch", 1) is None and (steady := round_and_round(model)):
        share = max(share, steady.shares[0])
    return bool(share == 0 or math.log(share) <= log_target + 1e-12)


def peak(model: Forms, gaps: Array) -> float:
    """The highest outcome in a typical replay of these gaps."""
    outcomes = None if model.measure in DEADLINES else _all_counts(model, len(gaps))
    plays = plays_of(model, len(gaps), is_rough=True)
    model = model if model.measure in DEADLINES else _with_endless_room(model)
    return float(np.median(replay(_in_order(model, gaps, outcomes), plays).peaks))


def of_everyone(model: Forms) -> Forms:
    """The network with a question in which every queue matters, and every loss counts."""
    question = {"level": None, "start": None, "residuals": None, "deadline": 0.0}
    return model.changed(measure="response", count_lost=True, **question)


def share_lost(model: Forms) -> float:
    """The share of the log's requests that are turned away or give up, in the replays shown."""
    never_late, gaps = Outcomes(math.inf, 1.0, np.zeros((2, 2))), model.logged_gaps
    playback = _in_order(of_everyone(model), gaps, never_late)
    return float(replay(playback, plays_of(model, len(gaps))).shares.mean())


def _all_counts(model: Forms, rows: int) -> Outcomes:
    """One wide bin, up to more than can ever be present."""
    return Outcomes(math.inf, (rows + 2) * float(model.sizes.max()), np.zeros((2, 2)))


def _with_endless_room(model: Forms) -> Forms:
    """The network for the count that arrivals find. A loss keeps its room only if it needs it."""
    with contextlib.suppress(InputError):
        question = {"level": 1, "deadline": None, "start": None, "residuals": None}
        return model.changed(measure="arrival", count_lost=True, **question)
    return model


class Player:
    """Plays gaps through the network, for the room in use after each arrival."""

    def __init__(self, model: Forms) -> None:
        self._model = model
        self._spare: list[Array] = []
        self.is_random = playable.is_random(model)

    def play(self, gaps: Array, generator: np.random.Generator) -> Array:
        """One replay. Those in the log's own order are made many at a time."""
        in_order = gaps is self._model.logged_gaps
        if not (in_order and self._spare):
            model, seed = _with_endless_room(self._model), int(generator.integers(2**62))
            plays = plays_of(model, len(gaps)) if in_order else 1
            found = replay(_in_order(model, gaps, _all_counts(model, len(gaps))), plays, seed)
            rooms = np.pad(found.occupancy, ((0, 0), (bool(model.paired), 0)))
            self._spare += list(rooms)
        return self._spare.pop()


def figure(model: Forms, counts: dict[str, Any]) -> dict[str, Any]:
    """`figures.replay`: the `counts` of a replay, with the share of the model's own event."""
    found = model.derived(of_question)
    share, longest = float(found.shares.mean()), float(np.median(found.peaks))
    part = f"{float(f'{100 * share:.3g}'):g}%" if share else "none"
    late = "are lost or over the deadline" if model.losing else "are over the deadline"
    sentence = {
        "cycle": f"Of its busy cycles, {part} reach level {model.level}.",
        "stationary": f"For {part} of its time, it is at level {model.level} or above.",
        "arrival": f"Of its arrivals, {part} reach level {model.level}.",
        "loss": f"Of its arrivals, {part} are lost.",
        "wait": f"The longest wait is {longest:.3g} {model.unit}, and {part} {late}.",
        "response": f"The longest stay is {longest:.3g} {model.unit}, and {part} {late}.",
    }[model.measure]
    more = {"longest": longest} if model.measure in DEADLINES else {}
    return counts | more | {"share": share, "text": f"{counts['text']} {sentence}"}


def in_progress(model: Forms) -> list[Notice]:
    """A remark if the first queue's durations overlap more than its servers would allow."""
    service, servers = model.queues[0].service, model.queues[0].servers
    if not isinstance(service, Paired):
        return []
    if "in progress" not in model.shared:
        starts = np.cumsum(model.logged_gaps)
        ends = np.sort(starts + np.nan_to_num(service.durations))
        gone = np.searchsorted(ends, starts + model.tie(), side="right")
        model.shared["in progress"] = int((np.arange(1, len(starts) + 1) - gone).max())
    if (most := model.shared["in progress"]) <= servers:
        return []
    if len(service.terms or ()) > 1:  # a sum of sizes holds no wait
        return [
            Notice("in-progress", f"{most:,} requests overlap, which is more than the servers.")
        ]
    message = (
        f"By its durations, the log has up to {most:,} requests in progress at once, which is more "
        "than the servers here. If it was taken on so few, its durations are response times, with "
        "the wait inside them, and this answer is too cautious. "
        "Use the time of the service alone, if the log has it."
    )
    return [Notice("in-progress", message)]


def on_rows(queues: Sequence[Any], rows: Array, ring: Ring) -> tuple[Ring, list[Any]]:
    """The arrivals and the queues of a log that is made of these rows."""
    queues = [
        attrs.evolve(queue, service=queue.service.at_rows(rows))
        if isinstance(queue.service, Paired)
        else queue
        for queue in queues
    ]
    return Ring(constant(ring.gaps[rows]), ring.jump), queues
