"""The disciplines that rank customers by their class. The earlier in `classes` goes first."""

from typing import Any, ClassVar

import attrs

from rareq import Random
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.parts.discipline import Discipline


@attrs.define
class Priority(Discipline):
    """A free server takes the first of the highest class. No service is interrupted."""

    needs_classes: ClassVar[bool] = True

    def next_customer(self, state: Any, queue: int, random: Random) -> int:
        rank = 0
        while state.first_of(queue, rank) == NOBODY:
            rank += 1
        return state.first_of(queue, rank)


@attrs.define
class Preemptive(Priority):
    """A higher class takes the server of a lower, whose service later resumes."""

    interrupts: ClassVar[bool] = True

    def displaced(self, state: Any, queue: int, customer: int) -> int:
        """Of the lowest class, the one who got its server last."""
        for rank in range(state.class_count - 1, state.class_of(customer), -1):
            other = state.last_of(state.serving(queue), rank)
            if other != NOBODY:
                return other
        return NOBODY
