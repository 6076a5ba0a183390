"""Tells which period has earned what. A customer belongs to the period in which it came."""

from typing import Any

import attrs

from rareq import Array
from rareq_plugins.queues.parts import Metric


@attrs.define(kw_only=True)
class ByPeriod(Metric):
    """Passes every call to the `inner` metric. What that earns counts with its period's weight."""

    inner: Metric
    weights: Array

    def _credit(self, state: Any, before: float, period: int) -> None:
        if state.earned > before:
            earned = (state.earned - before) * self.weights[period]
            state.earned = before + earned
            state.earned_in[period] += earned

    def height(self, state: Any) -> float:
        return self.inner.height(state)

    def on_time(self, state: Any, length: float) -> None:
        before = state.earned
        self.inner.on_time(state, length)
        self._credit(state, before, state.period())

    def on_enter(self, state: Any, customer: int) -> None:
        before = state.earned
        self.inner.on_enter(state, customer)
        self._credit(state, before, state.arrived_in[customer])

    def on_join(self, state: Any, queue: int, customer: int, waits: bool) -> None:
        before = state.earned
        self.inner.on_join(state, queue, customer, waits)
        self._credit(state, before, state.arrived_in[customer])

    def on_service(self, state: Any, queue: int, customer: int) -> None:
        before = state.earned
        self.inner.on_service(state, queue, customer)
        self._credit(state, before, state.arrived_in[customer])

    def on_service_drawn(self, state: Any, customer: int, end: float) -> None:
        before = state.earned
        self.inner.on_service_drawn(state, customer, end)
        self._credit(state, before, state.arrived_in[customer])

    def on_turned_away(self, state: Any, queue: int, is_entering: bool) -> None:
        before = state.earned
        self.inner.on_turned_away(state, queue, is_entering)
        self._credit(state, before, state.concerned)

    def on_abandon(self, state: Any, queue: int, customer: int) -> None:
        before = state.earned
        self.inner.on_abandon(state, queue, customer)
        self._credit(state, before, state.arrived_in[customer])

    def on_depart(self, state: Any, customer: int, is_lost: bool) -> None:
        before = state.earned
        self.inner.on_depart(state, customer, is_lost)
        self._credit(state, before, state.arrived_in[customer])

    def on_arrival(self, state: Any) -> None:
        before = state.earned
        self.inner.on_arrival(state)
        self._credit(state, before, state.period())
