"""What a network does when its log is played as it was written."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from rareq import Array, InputError, Notice, constant
from rareq_plugins.laws.arrivals import Paired
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.models.network import playable
from rareq_plugins.models.network.building import Buildable
from rareq_plugins.queues import parts
from rareq_plugins.queues.playback import Outcomes, Playback, Replay, replay, steady_replay
from rareq_plugins.queues.station import Station

M = TypeVar("M", bound=Buildable)
_ROWS_AT_ONCE = 1_000_000
"""Replays with random draws are repeated until they have about so many rows in all."""
_MOST_PLAYS = 101
"""But a short log gets no more than this, which is enough for a median."""
_QUICK_DIVISOR = 20
"""A quick look, which only guides a search, takes so many times fewer replays."""
_SENTENCES: dict[type[parts.Metric], str] = {
    parts.Cycle: "Of its busy cycles, {part} reach level {level}.",
    parts.Stationary: "For {part} of its time, it is at level {level} or above.",
    parts.Arrival: "Of its arrivals, {part} reach level {level}.",
    parts.Loss: "Of its arrivals, {part} are lost.",
    parts.Failure: "Of its requests, {part} fail.",
    parts.Wait: "The longest wait is {longest}, and {part} {late}.",
    parts.Response: "The longest stay is {longest}, and {part} {late}.",
}


def shows_event(model: Buildable) -> bool:
    """Whether a replay can count the model's own event, and not only the room in use.

    It notes one outcome for each event, and a timer may decide many at once.
    """
    return type(model.metric) in _SENTENCES and not any(queue.timers for queue in model.queues)


def as_logged(model: M) -> M:
    """The model in which each row has its measured duration, and none stands for a tail."""
    return model.derived(_without_tails) if model.paired else model


def _without_tails(model: M) -> M:
    with contextlib.suppress(InputError):  # a resample may be unstable
        return model.with_tails("none")
    return model


def plays_of(model: Buildable, rows: int, is_quick: bool = False) -> int:
    """An odd number of replays, so that one of them is the median."""
    plays = min(_ROWS_AT_ONCE // rows, _MOST_PLAYS) // (_QUICK_DIVISOR if is_quick else 1)
    return plays | 1 if playable.is_random(as_logged(model)) else 1


def in_order(model: Buildable, gaps: Array, outcomes: Outcomes | None) -> Callable[[int], Playback]:
    """Builds the playback of these interarrival times, with no jumps, for `replay`.

    The first instant is a request too, unless the rows are paired: its duration is not kept.
    """
    ring = Ring(gaps if model.paired else constant(np.append(0.0, gaps)), 0.0)
    return lambda spare: playable.of_ring(as_logged(model), ring, spare, outcomes)


def of_question(model: Buildable) -> Replay:
    """Replays of the model's own event."""
    return replay(in_order(model, model.logged_gaps, None), plays_of(model, len(model.logged_gaps)))


def round_and_round(model: Buildable) -> Replay | None:
    """The steady state, if the log decides everything and never jumps."""
    if playable.refusal(model) or model.metric.is_cycle or playable.is_random(model):
        return None
    return steady_replay(functools.partial(playable.playback, model))


def meets(model: Buildable, log_target: float, is_quick: bool = True) -> bool:
    """Whether the event's share in the median replay is within the target.

    If it `is_quick`, that is the median of a few replays; else, of all that the figures show.
    """
    plays = plays_of(model, len(model.logged_gaps), is_quick)
    share = np.median(replay(in_order(model, model.logged_gaps, None), plays).shares)
    if getattr(model.arrivals, "stretch", 1) is None and (
        steady := round_and_round(as_logged(model))
    ):
        share = max(share, steady.shares[0])
    return bool(share == 0 or math.log(share) <= log_target + 1e-12)


def peak(model: Buildable, gaps: Array) -> float:
    """The highest outcome in a typical replay of these gaps."""
    is_timed = model.metric.has_deadline and shows_event(model)
    outcomes = None if is_timed else _all_counts(model, len(gaps))
    plays = plays_of(model, len(gaps), is_quick=True)
    model = model if is_timed else _with_endless_room(model)
    return float(np.median(replay(in_order(model, gaps, outcomes), plays).peaks))


def of_everyone(model: Buildable) -> Buildable:
    """The network with a question in which every queue matters, and every loss counts."""
    question = {"level": None, "start": None, "residuals": None, "deadline": 0.0}
    question |= {"watch_class": None}
    return model.changed(measure="response", count_lost=True, **question)


def share_lost(model: Buildable) -> float:
    """The share of the log's requests that are turned away or give up, in the replays shown."""
    never_late, gaps = Outcomes(math.inf, 1.0, np.zeros((2, 2))), model.logged_gaps
    playback = in_order(of_everyone(model), gaps, never_late)
    return float(replay(playback, plays_of(model, len(gaps))).shares.mean())


def _all_counts(model: Buildable, rows: int) -> Outcomes:
    """One wide bin, up to more than can ever be present."""
    return Outcomes(math.inf, (rows + 2) * float(max(model.sizes)), np.zeros((2, 2)))


def _with_endless_room(model: Buildable) -> Buildable:
    """The network for the count that arrivals find. A loss keeps its room only if it needs it."""
    with contextlib.suppress(InputError):
        question = {"level": 1, "deadline": None, "start": None, "residuals": None}
        return model.changed(measure="arrival", count_lost=True, watch_class=None, **question)
    return model.changed(measure="loss")


class Player:
    """Plays gaps through the network, for the room in use after each arrival."""

    def __init__(self, model: Buildable) -> None:
        self._model = model = as_logged(model)
        self._unused_replays: list[Array] = []
        self.is_random = playable.is_random(model)

    def play(self, gaps: Array, generator: np.random.Generator) -> Array:
        """One replay. Those in the log's own order are made many at a time."""
        is_own_order = gaps is self._model.logged_gaps
        if not (is_own_order and self._unused_replays):
            model, seed = _with_endless_room(self._model), int(generator.integers(2**62))
            plays = plays_of(model, len(gaps)) if is_own_order else 1
            found = replay(in_order(model, gaps, _all_counts(model, len(gaps))), plays, seed)
            rooms = np.pad(found.occupancy, ((0, 0), (bool(model.paired), 0)))
            self._unused_replays += list(rooms)
        return self._unused_replays.pop()


def figure(model: Buildable, counts: dict[str, Any]) -> dict[str, Any]:
    """`figures.replay`: the `counts` of a replay, with the share of the model's own event."""
    if not shows_event(model):
        return counts
    found = model.derived(of_question)
    share, longest = float(found.shares.mean()), float(np.median(found.peaks))
    part = f"{float(f'{100 * share:.3g}'):g}%" if share else "none"
    late = "are lost or over the deadline" if model.losing else "are over the deadline"
    sentence = _SENTENCES[type(model.metric)].format(
        part=part, level=model.level, longest=f"{longest:.3g} {model.unit}", late=late
    )
    more = {"longest": longest} if model.metric.has_deadline else {}
    return counts | more | {"share": share, "text": f"{counts['text']} {sentence}"}


def in_progress(model: Buildable) -> list[Notice]:
    """A remark if the first queue's durations overlap more than its servers would allow."""
    service, servers = model.queues[0].service, model.queues[0].all_servers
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
        message = f"Up to {most:,} requests overlap, so some must wait for the {servers:,} servers."
        return [Notice("in-progress", message)]
    message = (
        f"By its durations, the log has up to {most:,} requests in progress at once, which is more "
        "than the servers here. If it was taken on so few, its durations are response times, with "
        "the wait inside them, and this answer is too cautious. "
        "Use the time of the service alone, if the log has it."
    )
    return [Notice("in-progress", message)]


def on_rows(queues: Sequence[Station], rows: Array, ring: Ring) -> tuple[Ring, list[Station]]:
    """The arrivals and the queues of a log that is made of these rows."""
    queues = [
        attrs.evolve(queue, service=queue.service.at_rows(rows))
        if isinstance(queue.service, Paired)
        else queue
        for queue in queues
    ]
    return Ring(constant(ring.gaps[rows]), ring.jump), queues
