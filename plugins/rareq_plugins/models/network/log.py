"""A network that a log feeds: its readings, and its replay by the engine."""

import math
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, Law, Method, Notice, Pilot
from rareq_plugins.laws.arrivals import ArrivalProcess, Log
from rareq_plugins.models.network import approximations, lost, playable, replaying, system_readings
from rareq_plugins.models.network.building import Buildable
from rareq_plugins.queues import parts
from rareq_plugins.queues.evidence.record import Record
from rareq_plugins.queues.measurements import RECORD, Measurements
from rareq_plugins.queues.playback import warm_up_of
from rareq_plugins.queues.readings import LOW_EFFORT, Reading
from rareq_plugins.queues.station import Station

_BLOCK_PER_BURST = 64
"""Blocks of so many times the customers that the event takes keep its bursts whole."""
_ALIKE_NATS = 0.05
"""Two bounds within so many nats count as the same."""
_LOG_RARE = -3.0
"""A bound above this says too little to pass over a reading."""
_REPLAYED_RESAMPLES = 40
"""Each resample takes several replays, so there are few."""
_WARM_UPS_PER_BLOCK = 2
"""A block of so many warm-ups keeps whole all that the system remembers."""
_BLOCK_RATIO = 8
"""Each mean block length that is tried is so many times the last."""
_LONGEST_FIRST_BLOCK = 512
"""The block length that is tried first is at most this."""
_COARSE_FACTOR = 1.1
"""A clock is too coarse if spreading its stamps moves the replay's peak by this factor."""
_QUESTION = (
    "measure",
    "level",
    "deadline",
    "count_lost",
    "start",
    "residuals",
    "watch_class",
    "horizon",
)
"""The keys that say what is asked. The readings of a log are kept, and take these anew."""


def _adds_nothing(shorter: Buildable, longer: Buildable) -> bool:
    """Whether the shorter mean block length already keeps whole the bursts that the event takes."""
    if not shorter.is_standard:
        return False
    assert isinstance(shorter.arrivals, Log)
    if shorter.arrivals.length < _BLOCK_PER_BURST * approximations.distance(
        shorter
    ) or not approximations.memory_of(shorter):
        return False
    bounds = [max(model.derived(approximations.log_chances)) for model in (shorter, longer)]
    return bounds[0] < _LOG_RARE and bounds[1] < bounds[0] + _ALIKE_NATS


def _readings_to_play(readings: list[Any]) -> list[Reading]:
    """The readings up to a mean block length that keeps whole all that the system remembers.

    A longer one has fewer jumps to join bursts, and hardly more whole bursts. The log in order
    stays if it takes no sampling. A middling length comes first, as it is often the worst, and then
    rules out others early.
    """
    *finite, in_order = readings
    if not playable.refusal(in_order.model) and not in_order.model.metric.is_cycle:
        enough = max(_WARM_UPS_PER_BLOCK * in_order.model.derived(warm_up_of).rows, _BLOCK_RATIO)
        kept = [own for own in finite if own.model.arrivals.length < _BLOCK_RATIO * enough]
        is_covered = kept[-1].model.arrivals.length >= enough
        readings = kept + [in_order] * (not is_covered or not playable.is_random(in_order.model))
    middle = min(3 * math.sqrt(len(in_order.model.logged_gaps)), _LONGEST_FIRST_BLOCK)
    return sorted(readings, key=lambda own: abs(math.log(own.model.arrivals.length / middle)))


class Logged(Measurements, Buildable):
    """The readings, resamples and replays of a network."""

    def _new_record(self) -> Record | None:
        if not hasattr(self.arrivals, "trace") or not self.time_frame().is_steady:
            return None
        player = replaying.Player(attrs.evolve(self))
        return Record.of(self.arrivals, approximations.as_single_servers(self), player)

    @property
    def _relevant_laws(self) -> list[Law | ArrivalProcess]:
        return self.laws_at(self.relevant)

    def readings(self) -> list[Reading]:
        if not isinstance(log := self.arrivals, Log) or log.stretch is not None:
            return []
        if self.verdict.notice is not None:
            return []
        each = self.kept(
            "blocks", lambda: [self.changed(arrivals=x) for x in log.at_each_stretch()]
        )
        question = {key: getattr(self, key) for key in _QUESTION}
        readings: list[Reading] = []
        last = None
        for model in each:
            model = model.changed(**question).with_spare(self.spare)
            model.shared[RECORD] = self._record
            if self.is_led_by_replay or last is None or not _adds_nothing(last, model):
                assert isinstance(model.arrivals, Log)
                readings.append(Reading(f"stretch {model.arrivals.length:g}", model))
                last = model
        return _readings_to_play(readings) if self.is_led_by_replay else readings

    def likeliest_reading(self, pilot: Pilot, installed: list[Method]) -> Any:
        if not self.is_system or self.metric.is_cycle or not (readings := self.readings()):
            return super().likeliest_reading(pilot, installed)
        readings = pilot.wait_for(lambda: system_readings.ranked(readings))
        is_rough = pilot.effort < LOW_EFFORT
        return self._likeliest_of(readings[:1] if is_rough else readings, pilot, installed)

    def as_read(self, figures: dict[str, Any]) -> Self:
        log = self.arrivals
        if not (self.is_led_by_replay and isinstance(log, Log) and "stretch" in figures):
            return self
        return self.changed(arrivals=log.at_stretch(figures["stretch"] or math.inf))

    def resamples(self) -> int:
        return _REPLAYED_RESAMPLES if self.is_led_by_replay else super().resamples()

    def _resampled_arrivals(
        self, generator: np.random.Generator, queues: list[Station]
    ) -> tuple[Law | ArrivalProcess | None, list[Station]]:
        if (self.is_led_by_replay or self.paired) and (ring := self.ring) is not None:
            return replaying.on_rows(queues, ring.resampled_rows(generator), ring)
        return approximations.worst_reading(self).resample(generator), queues

    def _rarity(self, services: Sequence[Law]) -> float:
        model = self
        if tuple(services) != self.services:
            pairs = zip(self.queues, services, strict=True)
            model = self.changed(queues=tuple(attrs.evolve(q, service=law) for q, law in pairs))
        return -max(model.derived(approximations.log_chances))

    @property
    def _block_length(self) -> float | None:
        """The mean block length at which the log is played, or None if the arrivals are no log.

        Where theory chooses the reading, it is the length that theory finds the worst.
        """
        log = self.arrivals if self.is_led_by_replay else approximations.worst_reading(self)
        return log.length if isinstance(log, Log) else None

    def data_figures(self) -> dict[str, Any]:
        is_steady = self.verdict.notice is None and not self.periods_count_alike
        return (lost.figures(self) if is_steady else {}) | self.replay_figures()

    def replay_figures(self) -> dict[str, Any]:
        """What the log does in its own order."""
        if self._record is None:
            return {}
        if type(self.metric) is parts.Arrival and not (self.paired or self.is_system):
            replay = self._record.counts(self.level)
        else:
            replay = replaying.figure(self, self._record.counts(None))
        is_open = self.is_led_by_replay and getattr(self.arrivals, "stretch", 1) is None
        return self._record.figures(replay, None if is_open else self._block_length)

    def _log_notices(self, record: Record) -> list[Notice]:
        if self.is_beyond_theory or self.is_system:
            overlapping = replaying.in_progress(self) if self.paired else []
            return record.coarse_by(self._is_changed_by) + overlapping
        jump, queues = 1 / (self._block_length or 1.0), len(self.relevant)
        return record.notices(self.level, jump, queues, lambda: approximations.distance(self))

    def _is_changed_by(self, one: Array, other: Array) -> bool:
        """Whether replays of these two series of interarrival times peak far apart."""
        if "coarse" not in (kept := vars(self)):
            low, high = sorted(replaying.peak(self, gaps) for gaps in (one, other))
            is_timed = self.metric.has_deadline and replaying.shows_event(self)
            asked = (self.deadline if is_timed else self.level) or 0.0
            slack = asked * (_COARSE_FACTOR - 1) if is_timed else 1.0
            kept["coarse"] = high > _COARSE_FACTOR * low + slack and high > asked / 2
        return kept["coarse"]
