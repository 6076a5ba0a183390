"""Pauses, such as those of a garbage collector."""

from typing import Any, ClassVar

import attrs

from rareq import InputError, Law, option
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.parts.timer import Timer
from rareq_plugins.queues.state import NetworkState

_EVERY = 0
"""The clock that runs until the next pause."""
_LASTING = 1
"""The one that runs until its end."""


@attrs.define
class Pauses(Timer):
    """Each replica stops all its servers now and then, busy or not. Its services then resume."""

    times_customers: ClassVar[bool] = False
    every: Law = option(help="the time from the end of one pause to the start of the next")
    lasting: Law = option(help="the length of a pause")

    def __attrs_post_init__(self) -> None:
        if not self.every.expectation() > 0:
            raise InputError("every is always 0, so the servers never work")

    @property
    def stands_for(self) -> dict[str, Law]:
        """The table of a model file, which names no timer."""
        return self.laws()

    @property
    def working_share(self) -> float:
        """The share of time that a replica is not paused. For use from Python."""
        return 1 / (1 + self.lasting.expectation() / self.every.expectation())

    def on_start(self, state: NetworkState) -> None:
        self.set_clock(state, _EVERY, NOBODY)

    def on_draw(
        self, engine: Any, state: NetworkState, clock: int, customer: int, length: float
    ) -> None:
        if clock == _LASTING:
            engine.pause(state, self.queue, length)
        else:
            engine.expect_pause(state, self.queue, length)

    def on_ring(self, engine: Any, state: NetworkState, clock: int, customer: int) -> None:
        if clock == _LASTING:
            engine.resume(state, self.queue)
        self.set_clock(state, _LASTING if clock == _EVERY else _EVERY, NOBODY)
