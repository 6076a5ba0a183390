"""What `size` may vary in a network, and the milder questions of the cross-check."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs
import numpy as np

from rareq import Asking, InputError, Law, Notice, Outlook, Plan, Variable
from rareq_plugins.laws.arrivals import Log
from rareq_plugins.models.network import (
    approximations,
    galloping,
    next_period,
    playable,
    replaying,
    scouting,
)
from rareq_plugins.models.network.building import Buildable
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.models.network.time import advising
from rareq_plugins.queues import headroom
from rareq_plugins.queues.parts import metric_of
from rareq_plugins.queues.station import MAX_SERVERS
from rareq_plugins.queues.theory import stalls
from rareq_plugins.queues.theory.decay import is_heavy

_MOST_LEVEL = 1_000_000
"""The highest level, and the most steps of a deadline."""
_MOST_REPLICAS = 2000
"""The most that a search tries, which leaves room for those of other queues."""
_ENDLESS_WAIT = 1e3
"""So many mean services stand in for the timeout of a client that has none."""
_ERROR_OF_A_SYSTEM = 0.05
"""The relative error of a search on a system. It moves the answer by far less."""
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
    "replicas": "_with_replicas",
    "traffic": "at_traffic",
}
"""The method that gives the model at a value of each variable."""


class Sizing(Buildable):
    """The level, the servers or the replicas of the watched queue, the deadline, or the traffic."""

    @classmethod
    def opened(cls, keys: dict[str, Any], vary: str | None) -> dict[str, Any]:
        metric, queues = metric_of(keys.get("measure", "cycle")), keys.get("queues")
        if vary == "traffic" or (vary is None and not (metric.has_deadline or metric.has_level)):
            return keys | headroom.OPENED
        if vary not in ("servers", "replicas", "schedule"):
            level = {"level": _MOST_LEVEL} if metric.has_level else {}
            return keys | ({"deadline": 1.0} if metric.has_deadline else level)
        if not (isinstance(queues, list | tuple) and all(isinstance(q, dict) for q in queues)):
            return keys
        watch, opened = keys.get("watch"), [dict(queue) for queue in queues]
        named = [queue for queue in opened if watch is not None and queue.get("name") == watch]
        numbered = [q for j, q in enumerate(opened, 1) if len(opened) == 1 or str(watch) == str(j)]
        if watch is None and not numbered:
            raise InputError(f"to vary the {vary}, set watch to say whose")
        for queue in (named or numbered)[:1]:
            key = "servers" if vary == "schedule" else vary
            given, queue[key] = queue.get(key), _most_of(key, queue)
            if vary == "schedule" and isinstance(given, dict):
                queue[key] = given | {"counts": [queue[key]] * _periods_of(given)}
        return keys | {"queues": opened}

    def variables(self) -> list[str]:
        counts = ["servers", "replicas"] * (self.watched is not None)
        if self.watched is not None and not self.metric.has_horizon:
            counts += ["schedule"] * bool(self.profile or self.queues[self.watched].schedule)
        if not (self.metric.has_deadline or self.metric.has_level):
            return ["traffic", *counts]
        return ["deadline" if self.metric.has_deadline else "level", *counts, "traffic"]

    def variable(self, name: str, log_probability: float) -> Variable:
        if name in ("servers", "replicas", "traffic"):
            self._check_own_service(name, log_probability)
        is_replayed = self.is_led_by_replay and name != "replicas"
        found = (self._from_replay if is_replayed else self._from_theory)(name, log_probability)
        if name in ("servers", "replicas", "traffic") or is_replayed:
            found = self._beyond_stalls(found, log_probability)
        if self.is_system:
            start = functools.partial(scouting.start_of, found, log_probability)
            start_if_steady = None if self.metric.has_start else start
            found = attrs.evolve(found, start=start_if_steady, usual_error=_ERROR_OF_A_SYSTEM)
        if name in ("servers", "replicas"):
            return attrs.evolve(found, noun=f"number of {name}", near=_NEAR_SERVERS)
        return attrs.evolve(found, near=_NEAR_SERVERS) if name == "traffic" else found

    def commoner(self, log_probability: float) -> Self | None:
        """A shorter deadline or a lower level. A request that fails is late by any deadline."""
        metric = self.metric
        if self.has_own_parts or metric.level_is_room or self.ring is not None:
            return None
        model, own = self, self.deadline if metric.has_deadline else self.level
        if not (metric.has_deadline or metric.has_level):
            model, own = self.changed(measure="response", deadline=1.0, count_lost=True), math.inf
        variable = model.variable(model.variables()[0], log_probability)
        if (value := variable.guess) is None or own is None or not value < own:
            return None
        commoner: Self = variable.at(variable.value(math.ceil(variable.number(value))))
        return commoner

    def plan_for(self, name: str, asking: Asking) -> Plan | None:
        if name != "schedule":
            return None
        self._check_own_service("the schedule", asking.log_target)
        return advising.plan_for(self, asking)

    @property
    def most_servers(self) -> int:
        """The most that are tried at the watched queue."""
        return self._range_of("servers")[1]

    def servers_by_theory(self, log_probability: float) -> float:
        """About those that the watched queue needs."""
        return self._from_theory("servers", log_probability).guess or 1.0

    def _check_own_service(self, name: str, log_probability: float) -> None:
        """Refuse a target that too many requests miss by their own service alone."""
        is_counted = self.count_lost or not self.is_lossy(0)
        is_plain = self.is_unchanged and not (self.has_own_parts or self.client)
        is_alone = len(self.queues) == 1 and is_plain and self.watch_class is None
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
                borne = self.filling(j) * self.queues[j].all_servers / max(self.inflows[j], 1e-300)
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
        if name in ("servers", "replicas"):
            (least, most, work), at = self._range_of(name), getattr(self, _SETTERS[name])
            each = self.queues[self.watched or 0].all_servers / self._count_of(name)
            enough = min(most, max(least, math.ceil(2 * work - 3 * log_probability / each) + 2))
            return Variable(
                at, min(_least(at, log_probability, least, enough), enough), least, most
            )
        unit = self.usual_time * 1e-4
        served = self.changed(count_lost=False)  # no deadline helps those who are lost
        guess = unit * _least(lambda k: served._at_deadline(k * unit), log_probability, 1, 2**45)
        guess += max(self._stall_times(log_probability).values())
        if self.metric.times_whole_stay:
            guess = max(guess, stalls.own_time(self.queues[0].service, log_probability))
        step = _step_for(min(guess, 1e15 * unit))
        return Variable(self._at_deadline, guess, 0.0, step * _MOST_LEVEL, step, unit=self.unit)

    def _count_of(self, name: str) -> int:
        return getattr(self.queues[self.watched or 0], name)

    def _range_of(self, name: str) -> tuple[int, int, float]:
        """The fewest and the most servers, or replicas, and how many of them the work fills."""
        assert self.watched is not None
        queue, j = self.queues[self.watched], self.watched
        duty = queue.mean_servers / queue.working_share / queue.all_servers
        count = self._count_of(name) * (duty if name == "servers" else 1)
        work, fewest = self.loads[j] * count, 1
        most = _most_of(name, attrs.asdict(queue, recurse=False))
        if name == "replicas":
            fewest = queue.fan_out
        elif self.metric.level_is_room:
            most = int(min(most, max(self.room(j) // queue.replicas, 1)))
        least = math.floor(self.least_loads[j] * count * (1 + 1e-11)) + 1
        least = fewest if self.is_lossy(j) else max(least, fewest)
        if not self.has_standard_parts and self.is_approximate(j):
            while least > fewest and self._keeps_up_with(name, least - 1):
                least -= 1
        return least, most, work

    def _keeps_up_with(self, name: str, count: int) -> bool:
        try:
            getattr(self, _SETTERS[name])(count)
        except InputError:
            return False
        return True

    def _for_replays(self, name: str, log_probability: float) -> Variable:
        """The variable, with a guess at which replays may begin."""
        if name == "traffic":
            return self._headroom(log_probability)
        if name in ("servers", "replicas"):
            (least, most, _), start = self._range_of(name), self._count_of(name)
            at = getattr(self, _SETTERS[name])
            return Variable(at, start if start < most else least, least, most)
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
        if not self.metric.takes_level or self.paired:
            return None
        level = _least(self.at_level, log_probability, 1, _MOST_LEVEL)
        replicated = (j for j in self.relevant if self.sizes[j] and self.queues[j].replicas > 1)
        level += sum(self.usual_count(j)[0] for j in replicated)
        times = self._stall_times(log_probability)
        level += max(self.inflows[j] / self.queues[j].all_servers * times[j] for j in times)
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
                law, inflow = queue.service, float(self.inflows[j]) / queue.replicas
                times[j] = stalls.stall_time(law, inflow, queue.servers, log_probability, is_cycle)
                if self.metric.times_whole_stay and is_heavy(law):  # its own service will do
                    times[j] = max(times[j], stalls.own_time(law, log_probability))
        return times

    def _at_deadline(self, deadline: float) -> Self:
        return self.changed(deadline=deadline)

    def _with_servers(self, servers: int) -> Self:
        return self.at_watched(servers=servers)

    def _with_replicas(self, replicas: int) -> Self:
        return self.at_watched(replicas=replicas)

    def at_watched(self, **changes: Any) -> Self:
        """The model with other keys at its watched queue."""
        queues, j = list(self.queues), self.watched or 0
        queues[j] = attrs.evolve(queues[j], **changes)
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
        if self.is_system:  # theory is too rough to tell which those are
            yield from smaller
            return
        last: Self | None = None
        small: Self | None
        for small in smaller:
            if max(small.derived(approximations.log_chances)) < math.log(0.02):
                yield from [last] if last else []
                yield small
                small = None
            last = small
        yield from [last] if last else []


def _most_of(name: str, queue: dict[str, Any]) -> int:
    """The most servers, or replicas, that are tried at a queue with these other keys."""

    def number(key: str, default: int) -> int:
        return max(value, 1) if isinstance(value := queue.get(key), int) else default

    if name == "replicas":
        return max(min(_MOST_REPLICAS, MAX_SERVERS // number("servers", 1)), number("fan_out", 1))
    return min(number("capacity", MAX_SERVERS), MAX_SERVERS // number("replicas", 1))


def _periods_of(schedule: dict[str, Any]) -> int:
    """Those of a schedule whose counts are to be found, and so may be left out."""
    given = schedule.get("counts", schedule.get("lasting"))
    return len(given) if isinstance(given, list | tuple) else 1


def _ruled_out(name: str, value: float) -> Notice:
    message = (
        f"With {name} = {value}, the log itself misses the target when it is played in its own "
        "order. So no value beyond that was tried."
    )
    return Notice("replay-decides", message)


def _is_expected(model: Keys, log_probability: float) -> bool:
    """Whether theory expects the model to meet the target.

    A failure is taken to be as rare as a response that outlasts the timeout.
    """
    if not (model.metric.has_deadline or model.metric.has_level):
        timeout = model.client and model.client.timeout
        deadline = timeout.expectation() if timeout else _ENDLESS_WAIT * model.usual_time
        model = model.changed(measure="response", deadline=deadline)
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
