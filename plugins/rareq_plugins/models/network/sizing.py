"""What `size` may vary in a network, and the milder questions of the cross-check."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs
import numpy as np

from rareq import InputError, Law, Notice, Outlook, Variable
from rareq_plugins.laws.arrivals import Log
from rareq_plugins.models.network import approximations, galloping, next_period, playable, replaying
from rareq_plugins.models.network.building import Buildable
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.queues import headroom
from rareq_plugins.queues.parts import metric_of
from rareq_plugins.queues.station import MAX_SERVERS
from rareq_plugins.queues.theory import stalls
from rareq_plugins.queues.theory.decay import is_heavy

_MOST_LEVEL = 1_000_000
"""The highest level, and the most steps of a deadline."""
_DIGITS = 3
"""A deadline is found to so many significant digits."""
_MINIATURES = 12
"""The deadlines that the cross-check may take, from a fiftieth of the model's own up."""
_EVENTS_BESIDE_ANSWER = 6e7
"""What an estimate of a played log may cost, where it only has to lie on one side of the target."""
_NEAR_SERVERS = 0.06
"""Servers, or traffic, within this share of each other take the same reading of a log."""
_SETTERS = {
    "level": "at_level",
    "deadline": "_at_deadline",
    "servers": "_with_servers",
    "traffic": "at_traffic",
}
"""The method that gives the model at a value of each variable."""


class Sizing(Buildable):
    """The level, the servers of the watched queue, the deadline, or the traffic."""

    @classmethod
    def opened(cls, keys: dict[str, Any], vary: str | None) -> dict[str, Any]:
        has_deadline, queues = (
            metric_of(keys.get("measure", "cycle")).has_deadline,
            keys.get("queues"),
        )
        if vary == "traffic":
            return keys | headroom.OPENED
        if vary != "servers":
            return keys | ({"deadline": 1.0} if has_deadline else {"level": _MOST_LEVEL})
        if not (isinstance(queues, list | tuple) and all(isinstance(q, dict) for q in queues)):
            return keys
        watch, opened = keys.get("watch"), [dict(queue) for queue in queues]
        named = [queue for queue in opened if watch is not None and queue.get("name") == watch]
        numbered = [q for j, q in enumerate(opened, 1) if len(opened) == 1 or str(watch) == str(j)]
        if watch is None and not numbered:
            raise InputError("to vary the servers, set watch to say whose")
        for queue in (named or numbered)[:1]:
            room = queue.get("capacity")
            queue["servers"] = min(room, MAX_SERVERS) if isinstance(room, int) else MAX_SERVERS
        return keys | {"queues": opened}

    def variables(self) -> list[str]:
        servers = ["servers"] * (self.watched is not None)
        return ["deadline" if self.metric.has_deadline else "level", *servers, "traffic"]

    def variable(self, name: str, log_probability: float) -> Variable:
        if name in ("servers", "traffic"):
            self._check_own_service(name, log_probability)
        guessed = self._from_replay if self.is_led_by_replay else self._from_theory
        found = guessed(name, log_probability)
        if name in ("servers", "traffic") or self.is_led_by_replay:
            found = self._beyond_stalls(found, log_probability)
        if name == "servers":
            return attrs.evolve(found, noun="number of servers", near=_NEAR_SERVERS)
        return attrs.evolve(found, near=_NEAR_SERVERS) if name == "traffic" else found

    def _check_own_service(self, name: str, log_probability: float) -> None:
        """Refuse a target that too many requests miss by their own service alone."""
        is_counted = self.count_lost or not self.is_lossy(0)
        is_alone = len(self.queues) == 1 and self.is_standard
        if not (self.metric.times_whole_stay and is_alone and is_counted):
            return
        deadline = np.array([(self.deadline or 0.0) + self.tie()])
        logs = self.queues[0].service.log_survival(deadline)
        if logs is not None and logs[0] > log_probability:
            tails = "".join(f", with {tail}," for tail in self.tails())
            raise InputError(
                f"the target cannot be met by varying {name}: the service{tails} by itself takes "
                f"longer than the deadline with a chance of {math.exp(logs[0]):.2g}. Take a longer "
                "deadline, or make the service faster"
            )

    def _beyond_stalls(self, variable: Variable, log_probability: float) -> Variable:
        """The variable, with a guess that allows for the very long services of a heavy tail."""
        if not any(is_heavy(self.queues[j].service) for j in self.relevant):
            return variable
        need = galloping.first_value(variable, lambda own: own._outlasts_stalls(log_probability))
        return attrs.evolve(variable, guess=variable.safer(need, variable.guess or need))

    def _outlasts_stalls(self, log_probability: float) -> bool:
        """Whether the stalls that come with this chance are too short to bring the event about."""
        for j, time in self._stall_times(log_probability).items():
            if self.metric.has_deadline:
                borne = self.deadline or 0.0
            else:
                borne = self.filling(j) * self.queues[j].servers / max(self.inflows[j], 1e-300)
            if time > borne:
                return False
        return True

    def _headroom(self, log_probability: float) -> Variable:
        can_lose = [self.is_lossy(j) or self.is_approximate(j) for j in range(len(self.queues))]
        return headroom.variable(self, log_probability, can_lose)

    def _from_theory(self, name: str, log_probability: float) -> Variable:
        if name == "level":
            return Variable(self.at_level, self.rough_level(log_probability))
        if name == "traffic":
            plain = self._headroom(log_probability)
            expected = functools.partial(_is_expected, log_probability=log_probability)
            return attrs.evolve(plain, guess=galloping.first_value(plain, expected))
        if name == "servers":
            least, most, work = self._server_range()
            enough = min(most, math.ceil(2 * work - 3 * log_probability) + 2)
            guess = _least(self._with_servers, log_probability, least, enough)
            return Variable(self._with_servers, min(guess, enough), least, most)
        unit = self.usual_time * 1e-4
        served = self.changed(count_lost=False)  # no deadline helps those who are lost
        guess = unit * _least(lambda k: served._at_deadline(k * unit), log_probability, 1, 2**45)
        guess += max(self._stall_times(log_probability).values())
        if self.metric.times_whole_stay:
            guess = max(guess, stalls.own_time(self.queues[0].service, log_probability))
        step = _step_for(min(guess, 1e15 * unit))
        return Variable(self._at_deadline, guess, 0.0, step * _MOST_LEVEL, step, unit=self.unit)

    def _server_range(self) -> tuple[int, int, float]:
        """The fewest and the most servers at the watched queue, and the work that it is offered."""
        assert self.watched is not None
        queue, j = self.queues[self.watched], self.watched
        work = self.loads[j] * queue.servers
        least = 1 if self.is_lossy(j) else math.floor(work * (1 + 1e-11)) + 1
        if not self.has_standard_parts and self.is_approximate(j):
            while least > 1 and self._keeps_up_with(least - 1):
                least -= 1
        return least, int(min(self.room(j), MAX_SERVERS)), work

    def _keeps_up_with(self, servers: int) -> bool:
        try:
            self._with_servers(servers)
        except InputError:
            return False
        return True

    def _for_replays(self, name: str, log_probability: float) -> Variable:
        """The variable, with a guess at which replays may begin."""
        if name == "traffic":
            return self._headroom(log_probability)
        if name == "servers":
            least, most, _ = self._server_range()
            start = self.queues[self.watched or 0].servers
            return Variable(self._with_servers, start if start < most else least, least, most)
        if name == "level":
            return Variable(self.at_level, replaying.peak(self, self.logged_gaps) + 1)
        longest = replaying.peak(self, self.logged_gaps)
        step = _step_for(max(longest, self.usual_time / 10))
        return Variable(self._at_deadline, longest, 0.0, step * _MOST_LEVEL, step, unit=self.unit)

    def next_period(self, name: str, log_probability: float) -> Outlook | None:
        if not isinstance(self.arrivals, Log):
            return None
        model = replaying.as_logged(self)
        return next_period.outlook(
            model, name, model._for_replays(name, log_probability), log_probability
        )

    def _from_replay(self, name: str, log_probability: float) -> Variable:
        """The search begins at what the replay needs. With paired durations it stays above that."""
        logged = replaying.as_logged(self)
        replayed = logged._for_replays(name, log_probability)
        meets = functools.partial(replaying.meets, log_target=log_probability)
        need = galloping.first_value(replayed, meets)
        if self.paired and isinstance(self.arrivals, Log) and playable.is_random(logged):
            # A few replays do for a guess, but their luck must not rule out a value.
            closely = functools.partial(meets, is_quick=False)
            need = galloping.first_value(attrs.evolve(replayed, guess=need), closely)
        plain = attrs.evolve(replayed, at=getattr(self, _SETTERS[name]))
        floor = need if self.paired else None
        guess = need or 100 * plain.step
        return attrs.evolve(
            plain,
            guess=guess,
            floor=floor,
            effort=_EVENTS_BESIDE_ANSWER,
            ruled_out=functools.partial(_ruled_out, name),
        )

    def rough_level(self, log_probability: float) -> float | None:
        if self.metric.has_deadline or self.paired:
            return None
        level = _least(self.at_level, log_probability, 1, _MOST_LEVEL)
        times = self._stall_times(log_probability)
        level += max(self.inflows[j] / self.queues[j].servers * times[j] for j in times)
        level = max(level, self._rare_batch(log_probability))
        return None if level == math.inf and max(self.loads) < 1 else level

    def _rare_batch(self, log_probability: float) -> float:
        """The place in a batch that so small a share of all arrivals has. Theory may not see it."""
        places = [0.0]
        for gaps in (self.arrivals, *(self.queues[j].arrivals for j in self.relevant)):
            if isinstance(gaps, Law) and approximations.has_batches(gaps):
                log_more = gaps.log_mgf(-(approximations.BATCH**2) / gaps.expectation())
                log_share = -math.log(gaps.expectation() * self.outside.sum())
                places.append((log_probability - log_share) / min(log_more, -1e-9))
        return max(places)

    def _stall_times(self, log_probability: float) -> dict[int, float]:
        """What a heavy tail adds at each queue, unless its room or its patience cuts that short."""
        times, is_cycle = dict.fromkeys(self.relevant, 0.0), self.metric.is_cycle
        for j, queue in ((j, self.queues[j]) for j in self.relevant):
            if not (queue.capacity or queue.patience) and self.loads[j] < 1:
                law, inflow = queue.service, float(self.inflows[j])
                times[j] = stalls.stall_time(law, inflow, queue.servers, log_probability, is_cycle)
                if self.metric.times_whole_stay and is_heavy(law):  # its own service will do
                    times[j] = max(times[j], stalls.own_time(law, log_probability))
        return times

    def _at_deadline(self, deadline: float) -> Self:
        return self.changed(deadline=deadline)

    def _with_servers(self, servers: int) -> Self:
        queues, j = list(self.queues), self.watched or 0
        queues[j] = attrs.evolve(queues[j], servers=servers)
        return self.changed(queues=tuple(queues))

    def miniature(self, level: int) -> Self:
        start = np.array(self.start or self.customers) * level // self.level
        start = tuple(start.tolist()) if start.any() else None
        return self.changed(level=level, start=start, residuals=None)

    def miniatures(self) -> Iterator[Self]:
        """Levels, or deadlines, up to the model's own. Only those near 1e-3 are worth a pilot."""
        smaller: Iterator[Self]
        if self.metric.has_deadline:
            shares = np.geomspace(0.02, 1, _MINIATURES)
            smaller = (self._at_deadline(float(share * (self.deadline or 0))) for share in shares)
        else:
            smaller = super().miniatures()
        last: Self | None = None
        small: Self | None
        for small in smaller:
            if max(small.derived(approximations.log_chances)) < math.log(0.02):
                yield from [last] if last else []
                yield small
                small = None
            last = small
        yield from [last] if last else []


def _ruled_out(name: str, value: float) -> Notice:
    message = (
        f"With {name} = {value}, the log itself misses the target when it is played in its own "
        "order. So no value beyond that was tried."
    )
    return Notice("replay-decides", message)


def _is_expected(model: Keys, log_probability: float) -> bool:
    """Whether theory expects the model to meet the target."""
    return bool(max(model.derived(approximations.log_chances)) <= log_probability)


def _least(at: Callable[[int], Keys], log_probability: float, low: int, high: int) -> float:
    """The least whole number from `low` to `high` at which theory expects the target to be met."""

    def meets(number: int) -> bool:
        with contextlib.suppress(InputError):
            return _is_expected(at(number), log_probability)
        return False

    step = 1
    while not meets(top := min(low + step, high)):
        if top == high:
            return math.inf
        low, step = top + 1, 4 * step
    while low < top and top - low > top / 1000:
        middle = (low + top) // 2
        low, top = (low, middle) if meets(middle) else (middle + 1, top)
    return top


def _step_for(deadline: float) -> float:
    return 10.0 ** (math.floor(math.log10(deadline)) + 1 - _DIGITS)
