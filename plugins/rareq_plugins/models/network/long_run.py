"""How a network's long-run share is counted: what it is a share of, and when it has settled."""

import math
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

import rareq
from rareq import Array
from rareq_plugins.models.network import (
    collapse,
    warm_up,
)
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.models.network.time import building as timing
from rareq_plugins.models.network.time import rounds
from rareq_plugins.queues.engine.loop import Engine
from rareq_plugins.queues.parts import Arrival
from rareq_plugins.queues.parts.deadlines import Lateness, Response, Wait
from rareq_plugins.queues.parts.part import placed

_STORMS = 2
"""The warm-up outlasts so many times the longest retry storm that a plain path showed."""


class LongRun(Keys):
    """The exposure, the denominator and the warm-up."""

    if TYPE_CHECKING:  # the subclass that builds the engine has these
        is_unchanged: Any
        is_standard: Any
        has_own_parts: Any
        skipping: Any
        pools: Any
        stride: Any
        periods_count_alike: Any

    def _exposures(self) -> Array:
        """The streams that matter stand for all, so that another's long lulls have no effect."""
        if self.metric.has_horizon:
            return np.zeros(len(self.queues))
        matters = np.isin(np.arange(len(self.queues)), self.relevant)
        return matters * (self.outside.sum() / self.outside[matters].sum()) * self.watched_share

    @property
    def watched_share(self) -> float:
        """The share of all arrivals that are of the class which counts."""
        rank = self.watched_class
        return 1.0 if rank is None else float(self.ranking.shares[rank])

    def _pay(self) -> float:
        """Exposure counts arrivals from outside, so this turns time or visits into a share."""
        total = float(self.outside.sum())
        if self.metric.times_one_queue:
            return total / float(self.inflows[self.watched])
        return total * self.watched_share if self.metric.is_time_average else 1.0

    @property
    def is_ratio(self) -> bool:
        """Whether those who count must be counted too, as theory does not know their rate."""
        if self.metric.has_horizon:
            return False
        if self._must_count_tries:
            return True
        if not self.is_unchanged and self.metric.is_time_average:
            return True  # a subclass may have changed the arrivals' rate
        if self.is_system and self.is_unchanged and not self.has_own_parts:
            is_thinned = any(map(self.is_lossy, self.relevant))
            if self.metric.times_one_queue:
                return is_thinned or self.client is not None
            return self.metric.times_whole_stay and is_thinned and not self.count_lost
        if not self.is_standard:
            return isinstance(self.metric, Lateness) or self.metric.times_one_queue
        queues = [(j, self.queues[j]) for j in self.relevant]
        feeds = self.routing[:, self.relevant].sum(axis=1) > 0
        if self.metric.times_whole_stay:
            turned_away = any(self.outside[j] and queue.capacity for j, queue in queues)
            return turned_away and not self.count_lost
        lost_before = any(self.is_lossy(j) and feeds[j] for j, _ in queues)
        turned_away = bool(self.queues[self.watched or 0].capacity) and not self.count_lost
        return self.metric.times_one_queue and (lost_before or turned_away)

    @property
    def counts_tries(self) -> bool:
        """Whether the answer is a share of a client's tries."""
        is_share = self.metric.takes_level and not self.metric.has_horizon
        return self.client is not None and is_share and not self.metric.is_time_average

    @property
    def _must_count_tries(self) -> bool:
        """Under a timetable the exposure follows the clock, so no retry can add to it."""
        return self.has_timetable and self.counts_tries

    def denominator(self) -> rareq.Simulation | None:
        if not self.is_ratio:
            return None
        plain: Any = self.simulation()
        if not isinstance(engine := plain.transition.dynamics, Engine):
            return None
        if self.metric.is_time_average or self._must_count_tries:
            plain.state.limit = 0
        own = getattr(engine.metric, "inner", engine.metric)
        everyone = own if own.is_time_average else Wait() if own.times_one_queue else Response()
        everyone = Arrival() if self._must_count_tries else everyone
        settings = {"watch": own.watch, "count_lost": own.count_lost, "pay": own.pay}
        if everyone is not own:
            everyone = placed(everyone, 0, deadline=-math.inf, **settings)
        counting = attrs.evolve(plain.transition, dynamics=attrs.evolve(engine, metric=everyone))
        return attrs.evolve(plain, transition=counting)

    def _key_of_path(self) -> tuple[object, ...]:
        """The level or the deadline does not move the path, unless it is the room."""
        room = self.level if self.metric.level_is_room else None
        is_own = self.has_own_parts or self.skipping is not None
        asked = (repr(self.metric), self.level, self.deadline) if is_own else None
        in_system = (type(self.metric), self.watched, self.watch_class) if self.is_system else None
        if self.metric.has_horizon:  # a survey's path ends at the level
            asked = asked, self.level, self.customers  # type: ignore[assignment]
        return tuple(self.relevant), room, asked, in_system, self.pools

    def surveyed(self) -> Any:
        """The steady state, as far as short plain paths show it."""
        return self.kept(("survey", self._key_of_path(), self.stride), super().settling)

    @property
    def verdict(self) -> collapse.Verdict:
        """Whether it collapses. Only a system can, and that is an answer if there is a start."""
        if not self.is_system or self.metric.has_start:
            return collapse.Verdict()
        if self.has_timetable:
            return self.derived(_verdict_over_rounds)
        room = (self.level, self.watched) if self.metric.level_is_room else None
        return self.kept(("verdict", room), lambda: collapse.verdict(self))

    def settling(self) -> Any:
        if self.metric.is_cycle:
            return None
        if self.has_timetable:
            return timing.settling_of(self)
        return self.kept(("settling", self._key_of_path(), self.stride), self._settling)

    def _settling(self) -> Any:
        storms, found = _STORMS * self.verdict.storm_events, self.surveyed()
        slowest = self.skipping.slowest if self.skipping else 0.0
        rate = timing.pace_of(self)
        longer = max(max(warm_up.least_time(self), slowest) * rate / found.warm_up, 1.0)
        longer = max(longer, storms / self.stride / found.events)
        return attrs.evolve(
            found,
            warm_up=longer * found.warm_up,
            events=longer * found.events,
            is_sure=found.is_sure and not warm_up.has_endless_lulls(self),
        )

    def time_frame(self) -> rareq.TimeFrame:
        if self.has_timetable:
            return self.derived(timing.frame_of)
        return rareq.TimeFrame(
            horizon=self.time_allowed, at_horizon=self.at_horizon, in_seconds=self.unit == "s"
        )

    def at_horizon(self, horizon: float) -> Self:
        """The model with another horizon."""
        return self.changed(horizon=horizon)


def _verdict_over_rounds(model: Any) -> collapse.Verdict:
    """That of the network at its mean rate and servers, unless its rhythm alone overloads it."""
    verdict = collapse.Verdict()
    if model.client is not None or model.calls.any():
        verdict = model.derived(timing.steady_twin).verdict
    if verdict.notice is not None or model.derived(rounds.relaxation_time) < math.inf:
        return verdict
    message = (
        "The backlog grows from round to round, so the system has no long-run share. A period with "
        "too few servers also holds up their callers, and brings retries. Add servers."
    )
    return collapse.Verdict(rareq.Notice("overloaded", message, distrust=True))
