"""Disciplines: who is served next."""

import abc
from typing import ClassVar

import attrs

from rareq import Random
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.parts.part import Part
from rareq_plugins.queues.state import NetworkState


@attrs.define
class Discipline(Part):
    """Picks the customer that a free server takes. A queue names one with its key `discipline`.

    Where a queue has replicas, `queue` is the number of one replica's line.

    Attributes:
        needs_classes: Whether it ranks by class. `state.first_of` then finds the first of each.
        interrupts: Set it if you define `displaced`.
        shares_servers: Whether all who are present are served at once, so that none waits.
    """

    needs_classes: ClassVar[bool] = False
    interrupts: ClassVar[bool] = False
    shares_servers: ClassVar[bool] = False

    @abc.abstractmethod
    def next_customer(self, state: NetworkState, queue: int, random: Random) -> int:
        """One of those in `state.lines` at this queue. There is always at least one."""

    def displaced(self, state: NetworkState, queue: int, customer: int) -> int:
        """Whose server this customer takes when all are busy, or `NOBODY`.

        It is one of those in `state.lines` at `state.serving(queue)`. That one goes back to the
        head of the line, and its service later resumes.
        """
        return NOBODY


@attrs.define
class Fifo(Discipline):
    """First come, first served."""

    needs_records: ClassVar[bool] = False

    def next_customer(self, state: NetworkState, queue: int, random: Random) -> int:
        return state.lines.first(queue)
