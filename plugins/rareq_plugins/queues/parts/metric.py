"""Metrics: what is counted. A model names one with its key `measure`."""

import inspect
from typing import ClassVar

import attrs

from rareq_plugins.queues.parts.part import Part
from rareq_plugins.queues.state import NetworkState


@attrs.frozen(kw_only=True)
class Wording:
    """The pieces from which a metric words its question.

    Attributes:
        level: The model's level.
        counted: What that counts, such as "customers".
        where: Such as "at queue db".
        until_empty: The end of a cycle, such as "before it is empty".
        deadline: The deadline with its unit.
        horizon: The horizon with its unit.
        has_one_queue: Whether it goes without saying which queue is meant.
        counts_lost: Whether customers can be lost, and have then missed the deadline.
    """

    level: int | None
    counted: str
    where: str
    until_empty: str
    deadline: str
    has_one_queue: bool
    counts_lost: bool
    horizon: str = ""


@attrs.define
class Metric(Part):
    """Adds to `state.earned` when the event happens, and never takes from it.

    The answer is what is earned in the long run, for each arrival from outside. The class variables
    tell theory and the samplers what kind of question this is.

    Attributes:
        has_deadline: Whether the model gives a `deadline`. Otherwise it gives a `level`.
        has_level: Clear it if the model gives neither.
        times_one_queue: Whether that deadline runs at the watched queue alone. The answer is then
            a share of the customers who come there. Earn `pay` for each.
        is_time_average: Whether the answer is a share of time. Earn `pay` for each unit of it.
        is_cycle: Whether the answer is a chance in one busy cycle, for which nothing is earned.
        has_horizon: Whether it is the chance that anything is earned within the model's `horizon`.
            Add the time to `state.exposure` then.
        level_is_room: Whether those who would pass the level are turned away.
        watch: The watched queue, or else 1. The engine fills in this and the following.
        deadline: The model's.
        count_lost: The model's.
        pay: What one customer, or one unit of time, earns.
    """

    has_deadline: ClassVar[bool] = False
    has_level: ClassVar[bool] = True
    times_one_queue: ClassVar[bool] = False
    is_time_average: ClassVar[bool] = False
    is_cycle: ClassVar[bool] = False
    has_horizon: ClassVar[bool] = False
    level_is_room: ClassVar[bool] = False
    watch: int = attrs.field(default=1, init=False, repr=False)
    deadline: float = attrs.field(default=0.0, init=False, repr=False)
    count_lost: bool = attrs.field(default=True, init=False, repr=False)
    pay: float = attrs.field(default=1.0, init=False, repr=False)

    @property
    def takes_level(self) -> bool:
        """Whether the model gives a `level`."""
        return self.has_level and not self.has_deadline

    @property
    def has_start(self) -> bool:
        """Whether the answer depends on the start, and is no long-run share."""
        return self.is_cycle or self.has_horizon

    @property
    def times_whole_stay(self) -> bool:
        """Whether a deadline runs from a customer's entry into the network to its departure."""
        return self.has_deadline and not self.times_one_queue

    def question(self, words: Wording) -> str:
        """What is estimated: by default, the first line of the docstring. For use from Python."""
        what = (inspect.getdoc(self) or "").partition("\n")[0].rstrip(".")
        size = f"deadline {words.deadline}" if self.has_deadline else f"level {words.level}"
        return f"{what}, at {size}" if self.has_deadline or self.has_level else what

    def on_time(self, state: NetworkState, length: float) -> None:
        """Called before each event, with the time for which the state has been as it is."""

    def on_enter(self, state: NetworkState, customer: int) -> None:
        """Called when a customer is let into the network, before it joins a queue."""

    def on_join(self, state: NetworkState, queue: int, customer: int, waits: bool) -> None:
        """Called when a customer has joined a queue, and is counted in `state.customers`."""

    def on_service(self, state: NetworkState, queue: int, customer: int) -> None:
        """Called when a customer's service begins."""

    def on_service_drawn(self, state: NetworkState, customer: int, end: float) -> None:
        """Called with the `state.time` at which a service will end, unless a timer delays it."""

    def on_turned_away(self, state: NetworkState, queue: int, is_entering: bool) -> None:
        """Called when a customer finds a queue full. One who `is_entering` comes from outside."""

    def on_abandon(self, state: NetworkState, queue: int, customer: int) -> None:
        """Called when a waiting customer gives up."""

    def on_depart(self, state: NetworkState, customer: int, is_lost: bool) -> None:
        """Called when a customer who was let in leaves the network, in whichever way."""

    def on_arrival(self, state: NetworkState) -> None:
        """Called after an arrival from outside has joined a queue, or was turned away."""
