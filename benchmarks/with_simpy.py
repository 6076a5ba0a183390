"""A system's long-run measures by SimPy, from the keys of its model file.

It shares no code with rareq, and is as plain as can be: each change goes through a whole replica.
"""

import dataclasses
import math
import random
from collections.abc import Iterator
from typing import Any

import numpy as np
import simpy

_BATCHES = 20
Keys = dict[str, Any]


def draw(law: Keys | None, chance: random.Random) -> float:
    """From one of the laws that the random systems have; inf for none."""
    if law is None:
        return math.inf
    if law["law"] == "deterministic":
        return law["value"]
    if law["law"] == "uniform":
        return chance.uniform(law["low"], law["high"])
    if law["law"] == "lognormal":
        variance = math.log1p((law["sd"] / law["mean"]) ** 2)
        return chance.lognormvariate(math.log(law["mean"]) - variance / 2, math.sqrt(variance))
    shape = law.get("shape", 1)
    return chance.gammavariate(shape, law["mean"] / shape)


@dataclasses.dataclass(eq=False)
class Task:
    """One customer's stay at one replica."""

    rank: int
    work: float
    is_in_call: bool
    started: simpy.Event
    done: simpy.Event


class Replica:
    """`holders` are those of the `present` who have a server, in the order in which they got it."""

    def __init__(self, env: simpy.Environment, keys: Keys) -> None:
        self.env, self.servers = env, keys.get("servers", 1)
        self.discipline = keys.get("discipline", "fifo")
        self.present: list[Task] = []
        self.holders: list[Task] = []
        self.resumed: simpy.Event | None = None
        self._speed, self._since, self._alarm = 0.0, 0.0, None

    def _working(self) -> list[Task]:
        return [task for task in self.holders if not task.done.triggered]

    def settle(self) -> None:
        """Book the work done so far. Call this before any change, and `plan` after it."""
        for task in self._working():
            task.work -= self._speed * (self.env.now - self._since)
        self._since = self.env.now

    def plan(self) -> None:
        """Hand out the servers, and set an alarm for the next end of a service."""
        self._speed = 1.0
        if self.discipline == "sharing":
            self.holders = list(self.present)
            self._speed = min(1.0, self.servers / max(len(self.present), 1))
        elif self.resumed is None:
            self._hand_out()
        for task in self.holders:
            if not task.started.triggered:
                task.started.succeed()
        self._speed, self._alarm = self._speed * (self.resumed is None), None
        if self._speed and (working := self._working()):
            first = min(working, key=lambda task: task.work)
            self._alarm = self.env.timeout(max(first.work, 0) / self._speed, first)
            self._alarm.callbacks.append(self._ring)

    def _hand_out(self) -> None:
        while waiting := [task for task in self.present if task not in self.holders]:
            is_ranked = self.discipline != "fifo"
            best = min(waiting, key=lambda task: task.rank * is_ranked)
            if len(self.holders) >= self.servers:
                lower = [task for task in self._working() if task.rank > best.rank]
                if self.discipline != "preemptive" or not lower:
                    return
                self.holders.remove(loser := max(reversed(lower), key=lambda task: task.rank))
                self.present.remove(loser)
                self.present.insert(0, loser)
            self.holders.append(best)

    def _ring(self, alarm: simpy.Event) -> None:
        if alarm is self._alarm:
            self.settle()
            alarm.value.done.succeed()
            self.plan()

    def remove(self, task: Task) -> None:
        """The task leaves."""
        self.settle()
        self.present.remove(task)
        self.holders = [own for own in self.holders if own is not task]
        self.plan()

    def pause(self, laws: Keys, chance: random.Random) -> Iterator[simpy.Event]:
        """The process of its pauses."""
        while True:
            yield self.env.timeout(draw(laws["every"], chance))
            self.settle()
            self.resumed = resumed = self.env.timeout(draw(laws["lasting"], chance))
            self.plan()
            yield resumed
            self.settle()
            self.resumed = None
            self.plan()


class System:
    """Queues are named by their numbers. `outcomes` has 1 for each time that the event happened."""

    def __init__(self, model: Keys, seed: int) -> None:
        self.model, self.queues, self.measure = model, model["queues"], model["measure"]
        self.env, self.chance = simpy.Environment(), random.Random(seed)
        self.classes = model.get("classes", [{"name": "", "share": 1}])
        self.watched = model.get("watch", 1 if len(self.queues) == 1 else 0) - 1
        self.replicas = [
            [Replica(self.env, keys) for _ in range(keys.get("replicas", 1))]
            for keys in self.queues
        ]
        self.turns = [0] * len(self.queues)
        self.outcomes: list[bool] = []
        for keys, replicas in zip(self.queues, self.replicas, strict=True):
            for replica in replicas if "pauses" in keys else ():
                self.env.process(replica.pause(keys["pauses"], self.chance))
        self.env.process(self._arrivals())
        if self.measure == "stationary":
            self.env.process(self._looks())

    def _counts(self, rank: int) -> bool:
        return self.model.get("watch_class") in (None, self.classes[rank]["name"])

    def _note(self, measure: str, rank: int, has_happened: bool) -> None:
        if measure == self.measure and self._counts(rank):
            self.outcomes.append(has_happened)

    def _count(self, is_room: bool = False) -> int:
        queues = self.replicas if self.watched < 0 else [self.replicas[self.watched]]
        tasks = (task for replicas in queues for own in replicas for task in own.present)
        counted = (task for task in tasks if is_room or self._counts(task.rank))
        return sum(self.watched >= 0 or not task.is_in_call for task in counted)

    def _looks(self) -> Iterator[simpy.Event]:
        while True:
            yield self.env.timeout(self.chance.expovariate(1 / self.model["arrivals"]["mean"]))
            self.outcomes.append(self._count() >= self.model["level"])

    def _arrivals(self) -> Iterator[simpy.Event]:
        shares = [own["share"] for own in self.classes]
        while True:
            yield self.env.timeout(draw(self.model["arrivals"], self.chance))
            self.env.process(self._request(self.chance.choices(range(len(shares)), shares)[0]))

    def _request(self, rank: int) -> Iterator[simpy.Event]:
        client, began, is_answered = self.model.get("client", {}), self.env.now, False
        for number in range(1 + client.get("retries", 0)):
            if number and "backoff" in client:
                scale = client.get("growth", 1) ** (number - 1)
                yield self.env.timeout(scale * draw(client["backoff"], self.chance))
            own = self.env.process(self._try(rank))
            timeout = draw(client.get("timeout"), self.chance)
            yield own | self.env.timeout(timeout) if timeout < math.inf else own
            if is_answered := own.triggered and own.value:
                break
        self._note("failure", rank, not is_answered)
        is_late = self.env.now - began > self.model.get("deadline", 0)
        self._note("response", rank, is_late or not is_answered)

    def _try(self, rank: int) -> Any:
        trip = self.env.process(self._trip(0, rank, False))
        if self.measure == "arrival":
            yield self.env.timeout(0)
            self._note("arrival", rank, self._count() >= self.model["level"])
        is_served = yield trip
        self._note("loss", rank, not is_served)
        return is_served

    def _trip(self, queue: int | None, rank: int, is_in_call: bool) -> Any:
        """Says whether the customer got through."""
        while queue is not None:
            tasks = [self._join(queue, own, rank, is_in_call) for own in self._picks(queue)]
            if not all((yield self.env.all_of(tasks)).values()):
                return False
            routes = self.queues[queue]["next"]
            targets = [*(int(name) - 1 for name in routes), None]
            queue = self.chance.choices(targets, [*routes.values(), 1 - sum(routes.values())])[0]
        return True

    def _picks(self, queue: int) -> list[Replica]:
        left, picked = list(self.replicas[queue]), []
        rule = self.queues[queue].get("balance", "random")
        for _ in range(self.queues[queue].get("fan_out", 1)):
            self.chance.shuffle(left)
            looked_at = {"random": 1, "two-choices": 2}.get(rule, len(left))
            best = min(left[:looked_at], key=lambda own: len(own.present))
            if rule == "round-robin":
                self.turns[queue] += 1
                best = self.replicas[queue][self.turns[queue] % len(self.replicas[queue])]
            left.remove(best)
            picked.append(best)
        return picked

    def _join(self, queue: int, replica: Replica, rank: int, is_in_call: bool) -> simpy.Event:
        keys = self.queues[queue]
        is_full = len(replica.present) >= keys.get("capacity", math.inf)
        if self.measure == "loss" and (
            queue == self.watched or (self.watched < 0 and not is_in_call)
        ):
            is_full = is_full or self._count(is_room=True) >= self.model["level"]
        if is_full:
            self._note("wait" if queue == self.watched else "", rank, True)
            return self.env.timeout(0, False)
        law = keys["service"].get(self.classes[rank]["name"], keys["service"])
        task = Task(rank, draw(law, self.chance), is_in_call, self.env.event(), self.env.event())
        replica.settle()
        replica.present.append(task)
        replica.plan()
        return self.env.process(self._stay(queue, replica, task))

    def _stay(self, queue: int, replica: Replica, task: Task) -> Any:
        keys, came = self.queues[queue], self.env.now
        patience = draw(keys.get("patience"), self.chance)
        yield task.started | self.env.timeout(patience) if patience < math.inf else task.started
        is_served = task.started.triggered
        is_late = self.env.now - came > self.model.get("deadline", 0)
        self._note("wait" if queue == self.watched else "", task.rank, is_late or not is_served)
        if is_served:
            yield task.done
        if is_served and "calls" in keys:
            is_served = yield from self._trip(keys["calls"] - 1, task.rank, True)
            if replica.resumed is not None:
                yield replica.resumed
        replica.remove(task)
        return is_served


def share(model: Keys, arrivals: float, seed: int = 1) -> tuple[float, float]:
    """The model's measure over about so many arrivals, and its standard error by batch means."""
    system = System(model, seed)
    system.env.run(arrivals * model["arrivals"]["mean"])
    batches = np.array_split(np.array(system.outcomes, float), _BATCHES + 1)[1:]
    means = [batch.mean() for batch in batches]
    return float(np.mean(means)), float(np.std(means, ddof=1) / math.sqrt(_BATCHES))
