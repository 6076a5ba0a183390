"""The built-in metrics that have a deadline."""

import math
from typing import ClassVar

import attrs

from rareq_plugins.queues.lines import EVERYONE, NOBODY
from rareq_plugins.queues.parts.metric import Metric, Wording
from rareq_plugins.queues.state import NetworkState


@attrs.define
class Lateness(Metric):
    """The share of customers who miss the deadline, of those who are held to it.

    An importance sampler may tag one customer, whose lateness alone then earns. For its sake the
    state is told where the tagged customer stands.
    """

    has_deadline: ClassVar[bool] = True

    def on_service(self, state: NetworkState, queue: int, customer: int) -> None:
        state.ahead -= queue == state.tagged_at and state.ahead >= 0

    def on_service_drawn(self, state: NetworkState, customer: int, end: float) -> None:
        state.tagged_end = end if customer == state.tagged else state.tagged_end

    def _follow_tag(self, state: NetworkState, queue: int, customer: int, waits: bool) -> None:
        if customer == state.tagged or (customer == state.entrant and state.tagged < 0):
            state.tagged_at, state.tagged_end = queue, -1.0
            state.ahead = state.customers[queue] - state.busy[queue] - 1 if waits else NOBODY

    def _judge(self, state: NetworkState, customer: int, is_lost: bool) -> None:
        """The customer's deadline has stopped running."""
        has_missed = is_lost and self.count_lost
        state.judged = math.inf if has_missed else state.time - state.since[customer]
        state.judgements += 1
        state.longest_judged = max(state.longest_judged, state.time - state.since[customer])
        if state.tagged == EVERYONE or state.tagged == customer:
            state.earned += self.pay if state.judged > self.deadline else 0.0
            state.tagged = NOBODY if state.tagged == customer else EVERYONE

    def _judge_turned_away(self, state: NetworkState) -> None:
        """A customer is lost before its deadline has begun to run."""
        if self.count_lost:
            state.judged = math.inf
            state.judgements += 1
            state.earned += self.pay if state.tagged < 0 else 0.0


@attrs.define
class Wait(Lateness):
    """The share of the watched queue's customers who wait for a server beyond the deadline."""

    times_one_queue: ClassVar[bool] = True

    def question(self, words: Wording) -> str:
        who = "customers who" if words.has_one_queue else f"the customers {words.where} who"
        lost = "are lost or " if words.counts_lost else ""
        return f"Share of {who} {lost}wait over {words.deadline}"

    def on_join(self, state: NetworkState, queue: int, customer: int, waits: bool) -> None:
        if queue == self.watch:
            state.since[customer] = state.time
            state.entrant = customer if waits else NOBODY
        self._follow_tag(state, queue, customer, waits)

    def on_service(self, state: NetworkState, queue: int, customer: int) -> None:
        Lateness.on_service(self, state, queue, customer)
        if queue == self.watch:
            self._judge(state, customer, False)

    def on_abandon(self, state: NetworkState, queue: int, customer: int) -> None:
        if queue == self.watch:
            self._judge(state, customer, True)

    def on_turned_away(self, state: NetworkState, queue: int, is_entering: bool) -> None:
        if queue == self.watch:
            self._judge_turned_away(state)


@attrs.define
class Response(Lateness):
    """The share of customers who stay in the network beyond the deadline."""

    def question(self, words: Wording) -> str:
        lost = "are lost or " if words.counts_lost else ""
        return f"Share of customers who {lost}stay longer than {words.deadline}"

    def on_enter(self, state: NetworkState, customer: int) -> None:
        state.since[customer] = state.time
        state.entrant = customer
        state.by_age.join(0, customer)

    def on_join(self, state: NetworkState, queue: int, customer: int, waits: bool) -> None:
        self._follow_tag(state, queue, customer, waits)

    def on_turned_away(self, state: NetworkState, queue: int, is_entering: bool) -> None:
        if is_entering:  # any other is judged as it departs
            self._judge_turned_away(state)

    def on_depart(self, state: NetworkState, customer: int, is_lost: bool) -> None:
        state.by_age.leave(customer)
        self._judge(state, customer, is_lost)
