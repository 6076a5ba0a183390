"""Balancers: which of a queue's replicas a customer goes to."""

import abc
from typing import ClassVar

import attrs

from rareq import Array, ChangeOfMeasure, Random
from rareq_plugins.queues.parts.part import Part
from rareq_plugins.queues.system_state import SystemState


@attrs.define
class Balancer(Part):
    """Picks a replica. A queue names one with its key `balance`.

    Each replica has a line with a number of its own, and `state.customers[line]` is its count.

    Attributes:
        needs_order: Whether the lines must be offered from the shortest to the longest. It must
            then pick one of the shortest.
        pooled: About how many replicas act as one queue under it. This only guides the search.
        first: The line of the queue's first replica. The engine fills in this and the next.
        replicas: Their number. Their lines follow one another.
    """

    needs_order: ClassVar[bool] = False
    pooled: ClassVar[float] = 1
    first: int = attrs.field(default=0, init=False, repr=False)
    replicas: int = attrs.field(default=0, init=False, repr=False)
    _first_source: int = attrs.field(default=0, init=False, repr=False)

    @abc.abstractmethod
    def next_replica(
        self, state: SystemState, queue: int, lines: Array, measure: ChangeOfMeasure, random: Random
    ) -> int:
        """One of these `lines`. A visit that fans out asks again, without those that it has."""


@attrs.define
class RandomBalancer(Balancer):
    """Any replica, each as likely, whatever it holds."""

    def next_replica(
        self, state: SystemState, queue: int, lines: Array, measure: ChangeOfMeasure, random: Random
    ) -> int:
        """Whether it is the fullest is a choice of its own, which a method can make likelier."""
        fullest, others = state.fullest[queue], len(lines) - 1
        if state.positions[fullest] < state.positions[lines[0]]:
            return lines[int(random.uniform() * len(lines))]
        if measure.choose_among(state, self._first_source, (1.0, float(others)), random) == 0:
            return fullest
        line = lines[int(random.uniform() * others)]
        return lines[others] if line == fullest else line


@attrs.define
class RoundRobin(Balancer):
    """Each replica in turn."""

    memory_size: ClassVar[int] = 1

    def next_replica(
        self, state: SystemState, queue: int, lines: Array, measure: ChangeOfMeasure, random: Random
    ) -> int:
        turn = int(self.recall(state, 0))
        self.remember(state, 0, turn + 1 if turn + 1 < self.replicas else 0)
        return self.first + turn


@attrs.define
class LeastBusy(Balancer):
    """The replica with the fewest customers. A tie is broken at random."""

    needs_order: ClassVar[bool] = True
    pooled: ClassVar[float] = float("inf")

    def next_replica(
        self, state: SystemState, queue: int, lines: Array, measure: ChangeOfMeasure, random: Random
    ) -> int:
        low = state.positions[lines[0]]
        tied = state.first_with(state.customers[lines[0]] + 1, low, low + len(lines)) - low
        return lines[int(random.uniform() * tied)] if tied > 1 else lines[0]


@attrs.define
class TwoChoices(Balancer):
    """The less busy of two distinct replicas, which are picked at random."""

    pooled: ClassVar[float] = 3

    def next_replica(
        self, state: SystemState, queue: int, lines: Array, measure: ChangeOfMeasure, random: Random
    ) -> int:
        last = len(lines) - 1
        one, other = lines[int(random.uniform() * len(lines))], lines[int(random.uniform() * last)]
        other = lines[last] if other == one else other
        return other if state.customers[other] < state.customers[one] else one
