"""Disciplines: who is served next."""

import abc
from typing import ClassVar

import attrs

from rareq import Random
from rareq_plugins.queues.parts.part import Part
from rareq_plugins.queues.state import NetworkState


@attrs.define
class Discipline(Part):
    """Picks the customer that a free server takes. A queue names one with its key `discipline`."""

    @abc.abstractmethod
    def next_customer(self, state: NetworkState, queue: int, random: Random) -> int:
        """One of those in `state.lines` at this queue. There is always at least one."""


@attrs.define
class Fifo(Discipline):
    """First come, first served."""

    needs_records: ClassVar[bool] = False

    def next_customer(self, state: NetworkState, queue: int, random: Random) -> int:
        return state.lines.first(queue)
