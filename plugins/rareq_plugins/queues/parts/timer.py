"""Timers: what happens at a queue when a time has run out."""

import abc
from typing import ClassVar, Protocol

import attrs

from rareq import InputError, Law
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.parts.part import Part, law_fields
from rareq_plugins.queues.state import NetworkState


class Actions(Protocol):
    """What a timer may have the engine do."""

    def abandon(self, state: NetworkState, queue: int, customer: int) -> None:
        """Have a customer who waits at this queue leave the network, as one who is lost."""

    def delay_service(self, state: NetworkState, queue: int, customer: int, length: float) -> None:
        """Have this customer's service at this queue end so much later; or that of `EVERYONE`."""

    def set_servers(self, state: NetworkState, queue: int, count: int) -> None:
        """Put so many servers on duty, from 0 up to the queue's `servers`.

        A server who goes off duty finishes the customer in hand.
        """


@attrs.define
class Timer(Part):
    """Sets clocks at one queue, and acts when they ring. A queue lists its own in `timers`.

    A timer has a kind of clock for each of its `laws`, numbered from 0. At any time it runs at
    most one clock for each customer, and one for `NOBODY`. A customer's clock stops when that
    customer leaves the queue.

    Attributes:
        loses_customers: Set it if the timer calls `abandon`. The queue may then be overloaded, and
            an answer also gives the share lost.
        times_customers: Clear it if the timer sets clocks only for `NOBODY`, which saves room.
        queue: The number of its queue, which the engine fills in. Each replica has a timer of its
            own, and this is then the number of that replica's line.
    """

    loses_customers: ClassVar[bool] = False
    times_customers: ClassVar[bool] = True
    queue: int = attrs.field(default=0, init=False, repr=False)
    _first_source: int = attrs.field(default=0, init=False, repr=False)
    _clocks: int = attrs.field(default=0, init=False, repr=False)
    _first_handle: int = attrs.field(default=0, init=False, repr=False)
    _own_handle: int = attrs.field(default=0, init=False, repr=False)

    def laws(self) -> dict[str, Law]:
        """The law of each kind of clock, by name: by default, the fields that hold a law.

        It is for use from Python. Compiled methods do not see those fields.
        """
        return law_fields(self)

    def on_start(self, state: NetworkState) -> None:
        """Called once, at the start of a path."""

    def on_wait(self, state: NetworkState, customer: int) -> None:
        """Called when a customer begins to wait here."""

    def on_service(self, state: NetworkState, customer: int) -> None:
        """Called when a customer's service begins here."""

    def on_draw(
        self, engine: Actions, state: NetworkState, clock: int, customer: int, length: float
    ) -> None:
        """Called with the length of a clock that was just set, before any time passes."""

    @abc.abstractmethod
    def on_ring(self, engine: Actions, state: NetworkState, clock: int, customer: int) -> None:
        """Called when a clock rings."""

    def set_clock(self, state: NetworkState, clock: int, customer: int) -> None:
        """Start a clock for a customer here, or for `NOBODY`, in place of any that it has."""
        if not 0 <= clock < self._clocks:
            raise InputError("a timer sets a clock for which it has no law")
        state.timers.set(self._handle(state, customer), self._first_source + clock)

    def cancel_clock(self, state: NetworkState, customer: int) -> None:
        """Stop the clock of a customer here, or that of `NOBODY`, if one runs."""
        state.timers.cancel(self._handle(state, customer))

    def _handle(self, state: NetworkState, customer: int) -> int:
        if customer == NOBODY:
            return self._own_handle
        if not self.times_customers:
            raise InputError("a timer names a customer, so it must set times_customers")
        queues = state.records.queue
        if len(queues) > 0 and not (0 <= customer < len(queues) and queues[customer] == self.queue):
            raise InputError("a timer names a customer who is not at its queue")
        return self._first_handle + customer


@attrs.define
class Abandonment(Timer):
    """A customer who has waited for its patience leaves. A queue's key `patience` makes one."""

    loses_customers: ClassVar[bool] = True
    patience: Law

    def on_wait(self, state: NetworkState, customer: int) -> None:
        self.set_clock(state, 0, customer)

    def on_service(self, state: NetworkState, customer: int) -> None:
        self.cancel_clock(state, customer)

    def on_ring(self, engine: Actions, state: NetworkState, clock: int, customer: int) -> None:
        engine.abandon(state, self.queue, customer)
