"""Servers that break down while they work, and are repaired."""

import attrs

import rareq
from rareq_plugins.queues import Actions, NetworkState, Timer

RAREQ_API = 1
UPTIME = 0
"""The clock that runs until the server breaks down. Clocks are numbered as the laws below."""
REPAIR = 1
"""The clock that runs until it works again."""


@attrs.define
class Breakdowns(Timer):
    """A busy server breaks down after `uptime`. After `repair`, its service goes on."""

    uptime: rareq.Law
    repair: rareq.Law

    def on_service(self, state: NetworkState, customer: int) -> None:
        self.set_clock(state, UPTIME, customer)

    def on_ring(self, engine: Actions, state: NetworkState, clock: int, customer: int) -> None:
        self.set_clock(state, REPAIR if clock == UPTIME else UPTIME, customer)

    def on_draw(
        self, engine: Actions, state: NetworkState, clock: int, customer: int, length: float
    ) -> None:
        if clock == REPAIR:
            engine.delay_service(state, self.queue, customer, length)


@rareq.hookimpl
def register_timers() -> list[rareq.Entry]:
    example = {
        "uptime": {"law": "exponential", "rate": 0.1},
        "repair": {"law": "exponential", "rate": 1},
    }
    return [rareq.Entry("breakdowns", Breakdowns, "Gaver (1962)", [example])]
