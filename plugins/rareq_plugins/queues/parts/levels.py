"""The built-in metrics that have a level."""

from typing import ClassVar

import attrs

from rareq_plugins.queues.parts.metric import Metric, Wording
from rareq_plugins.queues.state import NetworkState


@attrs.define
class Cycle(Metric):
    """The chance of reaching the level before the network is empty."""

    needs_records: ClassVar[bool] = False
    is_cycle: ClassVar[bool] = True

    def question(self, words: Wording) -> str:
        return f"Chance of {words.level} {words.counted} {words.where} {words.until_empty}"


@attrs.define
class Within(Metric):
    """The chance of reaching the level within the horizon."""

    has_horizon: ClassVar[bool] = True

    def question(self, words: Wording) -> str:
        return f"Chance of {words.level} {words.counted} {words.where} within {words.horizon}"

    def on_time(self, state: NetworkState, length: float) -> None:
        state.exposure += length

    def on_join(self, state: NetworkState, queue: int, customer: int, waits: bool) -> None:
        if state.is_at_level() and state.earned == 0.0:
            state.earned = 1.0


@attrs.define
class Stationary(Metric):
    """The share of time at or above the level."""

    needs_records: ClassVar[bool] = False
    is_time_average: ClassVar[bool] = True

    def question(self, words: Wording) -> str:
        return f"Share of time with {words.level} or more {words.counted} {words.where}"

    def on_time(self, state: NetworkState, length: float) -> None:
        if state.is_at_level():
            state.earned += self.pay * length


@attrs.define
class Arrival(Metric):
    """The share of arrivals from outside just after which the level is reached."""

    needs_records: ClassVar[bool] = False

    def question(self, words: Wording) -> str:
        return f"Share of arrivals that leave {words.level} or more {words.counted} {words.where}"

    def on_arrival(self, state: NetworkState) -> None:
        if state.is_at_level():
            state.earned += 1.0


@attrs.define
class Loss(Metric):
    """The share of arrivals that are turned away or give up, with the level as the room."""

    needs_records: ClassVar[bool] = False
    level_is_room: ClassVar[bool] = True

    def question(self, words: Wording) -> str:
        return f"Share of arrivals that are lost, with room for {words.level} {words.where}"

    def on_turned_away(self, state: NetworkState, queue: int, is_entering: bool) -> None:
        state.earned += 1.0

    def on_abandon(self, state: NetworkState, queue: int, customer: int) -> None:
        state.earned += 1.0
