"""What a model says about the instants that feed it. It is shared by all levels."""

import math
from collections.abc import Sequence
from typing import Any, Self

from rareq import Law, Notice
from rareq_plugins.arrivals import Log
from rareq_plugins.laws import Empirical
from rareq_plugins.tandem.coarse import Clock
from rareq_plugins.tandem.evidence import Evidence, Timeline


class Record:
    """The replay of the instants, and the checks of the model against them."""

    def __init__(self, arrivals: Log | Empirical, services: Sequence[Law], player: Any) -> None:
        assert arrivals.trace.stamps is not None
        self._evidence = Evidence(arrivals, services, player)
        self._clock = Clock(arrivals.trace.name, arrivals.trace.stamps, services)
        self._checked = isinstance(arrivals, Log) or not arrivals.independent

    @classmethod
    def of(cls, arrivals: object, services: Sequence[Law], player: Any) -> Self | None:
        """The record, if the arrivals were read as instants. `player` is like a `Player`."""
        if isinstance(arrivals, Log | Empirical) and arrivals.trace.stamps is not None:
            return cls(arrivals, services, player)
        return None

    def figures(self, level: int | None, stretch: float | None) -> dict[str, Any]:
        """`replay`, and for a log `stretch`."""
        replay = self._evidence.figure(level)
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

    def notices(self, level: int, jump: float, queues: int, distance: float) -> list[Notice]:
        """Reasons in the instants to doubt the model at this level."""
        found = self._evidence.wrong_unit()
        if self._checked:
            found += self._evidence.contradiction(level)
            found += self._clock.notices(jump, queues, distance)
        return found

    def timeline(self) -> Timeline:
        """The log and its replay over time."""
        return self._evidence.timeline()
