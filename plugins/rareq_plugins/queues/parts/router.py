"""Routers: where a customer goes after a service."""

import abc
from typing import ClassVar

import attrs

from rareq import Array, ChangeOfMeasure, Component, Random
from rareq_plugins.queues.parts.part import Part
from rareq_plugins.queues.state import NetworkState

OUT = 0
"""The target of a customer who leaves the network."""


@attrs.define
class Routes(Component):
    """The routes out of each queue, as its key `next` gives them.

    Attributes:
        counts: How many routes each queue has. The way out of the network is one of them.
        targets: Route k of queue j leads to the queue `targets[j, k]`, or to `OUT`.
        chances: It has the chance `chances[j, k]`.
        first_sources: A change of measure knows it as the source `first_sources[j]` + k.
    """

    counts: Array
    targets: Array
    chances: Array
    first_sources: Array

    def draw(
        self, state: NetworkState, queue: int, measure: ChangeOfMeasure, random: Random
    ) -> int:
        """The target of one of this queue's routes, drawn by their chances."""
        count = self.counts[queue]
        if count == 1:
            return self.targets[queue, 0]
        state.routing = queue
        chances = self.chances[queue, :count]
        route = measure.choose_among(state, self.first_sources[queue], chances, random)
        return self.targets[queue, route]

    def leads_to(self, queue: int, target: int) -> bool:
        """Whether one of this queue's routes has this target."""
        found = False
        for route in range(self.counts[queue]):
            found = found or self.targets[queue, route] == target
        return found


@attrs.define
class Router(Part):
    """Picks among a queue's routes. A queue names one with its key `router`.

    The chances in `next` should be about the shares that result, as they guide the search.
    """

    @abc.abstractmethod
    def next_queue(
        self,
        state: NetworkState,
        queue: int,
        customer: int,
        routes: Routes,
        measure: ChangeOfMeasure,
        random: Random,
    ) -> int:
        """One of the `routes.targets` of this queue, for a customer who has just left it."""


@attrs.define
class RandomRouter(Router):
    """Draws each route by its chance, whatever the queues hold."""

    needs_records: ClassVar[bool] = False

    def next_queue(
        self,
        state: NetworkState,
        queue: int,
        customer: int,
        routes: Routes,
        measure: ChangeOfMeasure,
        random: Random,
    ) -> int:
        return routes.draw(state, queue, measure, random)
