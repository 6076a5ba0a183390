"""Finds out whether a system has a collapsed state beside its good one, or is overloaded.

Retries can sustain an overload long after its cause has gone. Paths from an empty system may then
never leave the good state, and their long-run share is wrong. So the system is
overloaded on purpose for a few timeouts, and then watched under its usual traffic.
"""

import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, ChangeOfMeasure, Component, Identity, Law, Notice, Random, constant
from rareq_plugins.queues.drivers import time_in_words
from rareq_plugins.queues.system_state import SystemState
from rareq_plugins.queues.theory import stalls

_HARMLESS_LOAD = 0.8
"""A queue cannot be kept overloaded if it has at most this load when every try is made."""
_OVERLOAD = 3.0
"""The rush gives this load to each queue that retries could overload."""
_MOST_OVERLOAD = 12.0
"""But no queue gets more than this."""
_RUSHES = 3
"""The overloads that are tried, each with random numbers of its own."""
_ROUND_EVENTS = 150_000
"""A path is watched in rounds of so many events, and as many as the rush had."""
_MOST_ROUNDS = 40
"""A system that has not drained after so many has collapsed."""
_CALM_ROUNDS = 8
"""The rounds for which a path with no rush is watched."""
_DRAINING = 0.99
"""A system still drains if a round has under this share of the customers of the last."""
_MOST_RECORDS = 400_000
"""For a rush. It ends once an eighth of them are in use."""
_SURVEYED_RECORDS = 20_000
"""A plain path that outgrows so many, and many times its first supply, has no steady state."""

_HAS_COLLAPSED = 0
"""The entry of `_Watch.found` that says so."""
_TIME = 1
"""The time at which the path was last in the recurrency set."""
_UNANSWERED = 2
"""The share of the last round's requests that got no answer."""
_LONGEST_AWAY = 3
"""The most events between two visits to that set."""
_FULLEST = 4
"""The queue that holds the most at the end."""
_WAS_CUT = 5
"""Whether the records ran out before the rush was over, so that it shows nothing."""


@attrs.frozen
class Verdict:
    """The `notice` of a collapse with its `figures`; or else the events of the longest storm."""

    notice: Notice | None = None
    figures: dict[str, Any] = attrs.field(factory=dict)
    storm_events: float = 0.0

    def solution(self) -> rareq.Solution | None:
        """What stands in place of an estimate."""
        notices = (self.notice,) if self.notice else ()
        return rareq.Solution(math.nan, notices, self.figures) if notices else None


@attrs.define
class _Hastened(Identity):
    """Multiplies every gap between arrivals by `factor`. It keeps no likelihood ratio."""

    is_gap: Array
    factor: float = 1.0

    def draw(self, state: Any, source: int, law: Law, random: Random) -> float:
        return law.draw(0.0, random) * (self.factor if self.is_gap[source] else 1.0)

    def arrive(self, state: Any, source: int, process: Any, phase: int, random: Random) -> Any:
        gap, phase = process.step(phase, random)
        return gap * self.factor, phase


@attrs.define
class _Watch(Component):
    """Runs under `measure` for the time `rush`, and then plainly until its fate is clear."""

    state: SystemState
    dynamics: rareq.Transition
    measure: ChangeOfMeasure
    random: Random
    rush: float
    usual: float
    least_rounds: int
    found: Array
    away: int = 0

    def run(self) -> None:
        state, events = self.state, _ROUND_EVENTS
        measure: Any = self.measure
        while state.now() < self.rush and 8 * state.total < len(state.since):
            self.dynamics.step(state, measure, self.random)
            events += 1
        self.found[_WAS_CUT] = state.now() < self.rush
        measure.factor, before = 1.0, math.inf
        for done in range(1, _MOST_ROUNDS):
            mean = self._round(events)
            is_back = 2 * self.away < events and mean < math.inf
            self.found[_HAS_COLLAPSED] = not is_back
            if done >= self.least_rounds if is_back else mean >= _DRAINING * before:
                break
            before = math.inf if is_back else mean
        for queue in range(1, len(state.scales)):
            if state.customers[queue] > state.customers[int(self.found[_FULLEST])]:
                self.found[_FULLEST] = queue

    def _round(self, events: int) -> float:
        """The mean count of all who are present; inf if it outgrows the records."""
        state, total = self.state, 0.0
        state.requests_made, state.requests_answered = 0, 0
        for _ in range(events):
            self.dynamics.step(state, self.measure, self.random)
            self.away = 0 if state.height() <= self.usual else self.away + 1
            self.found[_TIME] = self.found[_TIME] if self.away else state.now()
            self.found[_LONGEST_AWAY] = max(self.found[_LONGEST_AWAY], self.away)
            total += state.total
            if 2 * state.total > len(state.since):
                total = math.inf
                break
        self.found[_UNANSWERED] = 1.0 - state.requests_answered / max(state.requests_made, 1)
        return total / events


def verdict(model: Any) -> Verdict:
    """For a system with a long-run measure. A model's `shared` store may keep it."""
    has_retries = model.client is not None and model.client.most_retries > 0
    suspects = _suspects(model) if has_retries else []
    if not suspects and not model.calls.any():
        return Verdict()
    settling = _surveyed(model)
    if not suspects:
        return Verdict() if settling and settling.is_sure else _overloaded(model)
    roomy = model.with_records(int(min(_records_for_rush(model), _MOST_RECORDS)))
    usual = settling.usual if settling and settling.is_sure else _low_height(roomy)
    calm = _watched(roomy, usual, 0, 1.0)
    if calm[_HAS_COLLAPSED]:
        return _collapsed(model, calm, float(calm[_TIME]))
    loads = np.array(model.loads)
    haste = min(_OVERLOAD / loads[suspects].min(), _MOST_OVERLOAD / loads.max())
    for seed in range(1, _RUSHES + 1):
        if (found := _watched(roomy, usual, seed, max(haste, _OVERLOAD)))[_HAS_COLLAPSED]:
            return _collapsed(model, found, None)
        if found[_WAS_CUT] and (queue := _swamped(model)) is not None:
            found[_FULLEST], found[_UNANSWERED] = queue + 1, math.nan
            return _collapsed(model, found, None)
    return Verdict(storm_events=float(calm[_LONGEST_AWAY]))


def _surveyed(model: Any) -> Any:
    """What short plain paths show of the steady state; None if they keep on growing."""
    most = max(_SURVEYED_RECORDS, 16 * model.records)
    while model is not None and model.records <= most:
        try:
            return model.surveyed()
        except rareq.Outgrown:
            model = model.enlarged()
    return None


def _suspects(model: Any) -> list[int]:
    """The queues that retries might overload."""
    tries = 1 + model.client.most_retries
    return [j for j, load in enumerate(model.loads) if load and load * tries > _HARMLESS_LOAD]


def _swamped(model: Any) -> int | None:
    """By theory, a queue that its retries overload once its line outlasts the timeout."""
    tries, timeout = 1 + model.client.most_retries, model.client.timeout
    for j, (queue, load) in enumerate(zip(model.queues, model.loads, strict=True)):
        longest = min(model.room(j), model.most_callers(j)) * model.held[j] / queue.mean_servers
        longest = min(longest, queue.patience.expectation()) if queue.patience else longest
        if timeout is not None and load * tries > 1 and longest > timeout.expectation():
            return j
    return None


def _low_height(model: Any) -> float:
    """Stands for the edge of the recurrency set where plain paths do not settle."""
    return model.initial_state().height() + 4.0


def _rush_time(model: Any) -> float:
    """It lasts until nearly every try times out, and the first retries have come."""
    timeout = model.client.timeout
    longest = max(stalls.own_time(timeout, -3.0), timeout.expectation()) if timeout else 0.0
    filling = 0.0
    for j, queue in enumerate(model.queues):
        if model.room(j) < math.inf:
            filling += min(model.room(j), 1e3 * queue.all_servers) / max(model.inflows[j], 1e-300)
        filling += queue.patience.expectation() if queue.patience else 0.0
    return 2 * (longest + model.time_to_fail) + filling + 10 * model.usual_time


def _records_for_rush(model: Any) -> float:
    """Ample for all who come in a rush, or for those who find room and those who back off."""
    rate, client = _OVERLOAD * model.outside.sum() / max(model.loads), model.client
    present = rate * _rush_time(model) * (2 + min(client.most_retries, 3))
    rooms = sum(min(model.room(j), model.most_callers(j)) for j in range(len(model.queues)))
    backing_off = rate * model.time_to_fail if client.retries != "inf" else math.inf
    return 8 * min(present, 2 * rooms + backing_off) + 4 * model.records


def _watched(model: Any, usual: float, seed: int, haste: float) -> Array:
    """What `_Watch` finds. With a `haste` of 1 there is no rush."""
    count = len(model.queues)
    is_gap = np.isin(range(len(model.source_laws())), [0, *range(2 * count + 1, 3 * count + 1)])
    watch = _Watch(
        model.initial_state(),
        model.transition(),
        _Hastened(constant(is_gap, np.bool_), 1 / haste),
        Random(seed),
        _rush_time(model) * (haste > 1),
        usual,
        2 if haste > 1 else _CALM_ROUNDS,
        np.zeros(_WAS_CUT + 1),
    )
    try:
        return rareq.Pilot().execute(watch).found
    except rareq.Outgrown:
        return np.array([1.0, math.nan, math.nan, math.nan, 1 + np.argmax(model.loads), 0.0])


def _overloaded(model: Any) -> Verdict:
    name = model.names[int(np.argmax(model.loads))]
    message = (
        f"The system does not settle, so it has no long-run share. With the servers that calls "
        f"keep waiting, queue {name} is overloaded or nearly so. Add servers there, or where it "
        "calls."
    )
    return Verdict(Notice("overloaded", message, distrust=True))


def _collapsed(model: Any, found: Array, time: float | None) -> Verdict:
    """`time` is how long a plain path lasted, if it collapsed by itself."""
    name, share = model.names[max(int(found[_FULLEST]), 1) - 1], max(float(found[_UNANSWERED]), 0)
    how = "After one short overload"
    if time is not None and not math.isnan(time):
        how = f"A plain simulation lasted {time_in_words(time, model)}. From then on"
    effect = "" if math.isnan(share) else f", and {share:.0%} of requests get no answer"
    message = (
        f"This system can collapse. {how}, its retries keep queue {name} overloaded{effect}. It "
        "does not recover, so no long-run share from its good state holds. Allow fewer retries, or "
        "give that queue a capacity that it works off well within the timeout."
    )
    figures = {
        "queue": name,
        "unanswered": None if math.isnan(share) else share,
        "plain_path_lasted": time,
    }
    return Verdict(Notice("collapse", message, distrust=True), {"collapse": figures})
