"""The checks of a model against the timestamps that feed it. All levels share one `Record`."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

from rareq import Array, Law, Notice
from rareq_plugins.laws import Empirical
from rareq_plugins.laws.arrivals import Log
from rareq_plugins.queues.evidence.coarse_clock import Clock
from rareq_plugins.queues.evidence.replays import Evidence, Replayer, Timeline


class Record:
    """The replay of the instants, and the checks of the model against them."""

    def __init__(
        self, arrivals: Log | Empirical, services: Sequence[Law], player: Replayer
    ) -> None:
        assert arrivals.trace.stamps is not None
        self._evidence = Evidence(arrivals, services, player)
        self._clock = Clock(arrivals.trace.name, arrivals.trace.stamps, services)
        self._is_sample = not isinstance(arrivals, Log)
        self._checked = isinstance(arrivals, Log) or not arrivals.independent

    @classmethod
    def of(cls, arrivals: object, services: Sequence[Law], player: Replayer) -> Self | None:
        """The record of these arrivals; None unless they were read as timestamps."""
        if isinstance(arrivals, Log | Empirical) and arrivals.trace.stamps is not None:
            return cls(arrivals, services, player)
        return None

    def counts(self, level: int | None) -> dict[str, Any]:
        """How far the replay fills the system, and the share of its arrivals that reach a level."""
        return self._evidence.figure(level)

    def figures(self, replay: dict[str, Any], stretch: float | None) -> dict[str, Any]:
        """A result's figures: the `replay`, and for a log its mean block length, `stretch`.

        A sentence on how the model uses the log is added to the replay's text.
        """
        if stretch is None:
            return {"replay": replay}
        if stretch == math.inf:
            how = "repeats the log round and round"
        elif stretch == 1:
            how = "is at stretch 1, which draws the log's gaps independently"
        else:
            how = (
                f"strings together random stretches of the log, of {stretch:,g} arrivals on average"
            )
        replay["text"] += f" The model {how}."
        return {"stretch": stretch, "replay": replay}

    def notices(
        self, level: int | None, jump: float, queues: int, distance: Callable[[], float]
    ) -> list[Notice]:
        """Reasons in the instants to doubt the model. `distance` is asked only if it is needed."""
        found = []
        if self._is_sample and self._checked:
            found += self._evidence.contradiction(level or math.ceil(distance()))
        if self._checked:
            found += self._clock.notices(jump, queues, distance)
        return found

    def coarse_by(self, differ: Callable[[Array, Array], bool]) -> list[Notice]:
        """A warning if the rounding of the log's clock changes the answer.

        `differ` is given the interarrival times as written, and with the arrivals spread over their
        tick. It says whether the two have different effects.
        """
        return self._clock.notices_by(differ)

    def timeline(self) -> Timeline:
        """The log and its replay over time."""
        return self._evidence.timeline()
