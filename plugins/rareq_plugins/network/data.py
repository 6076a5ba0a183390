"""What a network makes of the measurements behind it: readings, the replay, and resamples."""

import math
from typing import Any, Self

import attrs
import numpy as np

import rareq
from rareq import Array, Notice, Pilot
from rareq_plugins.arrivals import Log, Reading, likeliest
from rareq_plugins.network import lost, playable, replaying, rough
from rareq_plugins.network.forms import Forms
from rareq_plugins.playback import warm_up_of
from rareq_plugins.tandem import Record
from rareq_plugins.tandem.data import resamples_for
from rareq_plugins.tandem.reporting import parts_of

_WHOLE, _ALIKE, _LOG_RARE = 64, 0.05, -3.0
_REPLAYED_RESAMPLES = 40
_REMEMBERED, _LONGER, _MIDDLING = 2, 8, 512
_COARSE = 1.1
_QUESTION = ("measure", "level", "deadline", "count_lost", "start", "residuals")


def _adds_nothing(shorter: Any, longer: Any) -> bool:
    """Whether the shorter stretch already keeps whole the bursts that the event takes."""
    if not shorter.has_own_dynamics:
        return False
    if shorter.arrivals.length < _WHOLE * rough.distance(shorter) or not rough.memory_of(shorter):
        return False
    bounds = [max(model.derived(rough.log_chances)) for model in (shorter, longer)]
    return bounds[0] < _LOG_RARE and bounds[1] < bounds[0] + _ALIKE


def _worth_playing(readings: list[Any]) -> list[Reading]:
    """The stretches up to one that keeps whole all that the system remembers.

    A longer one has fewer jumps to join bursts, and hardly more whole bursts. The log in order
    stays if it takes no sampling. A middling stretch comes first, as it is often the worst, and
    then rules out others early.
    """
    *finite, in_order = readings
    if not playable.refusal(in_order.model) and in_order.model.measure != "cycle":
        enough = max(_REMEMBERED * in_order.model.derived(warm_up_of).rows, _LONGER)
        kept = [own for own in finite if own.model.arrivals.length < _LONGER * enough]
        is_covered = kept[-1].model.arrivals.length >= enough
        readings = kept + [in_order] * (not is_covered or not playable.is_random(in_order.model))
    middle = min(3 * math.sqrt(len(in_order.model.logged_gaps)), _MIDDLING)
    return sorted(readings, key=lambda own: abs(math.log(own.model.arrivals.length / middle)))


class Data(Forms):
    """Readings, resamples, the replay, and warnings about the data."""

    @property
    def _record(self) -> Record | None:
        if "record" not in self.shared:
            self.shared["record"] = None
            if hasattr(self.arrivals, "trace"):
                services, player = (
                    rough.as_single_servers(self),
                    replaying.Player(attrs.evolve(self)),
                )
                self.shared["record"] = Record.of(self.arrivals, services, player)
        return self.shared["record"]

    def likeliest_reading(self, pilot: Pilot, installed: list[rareq.Method]) -> Any:
        if not isinstance(self.arrivals, Log) or self.arrivals.stretch is not None:
            return self
        if "stretches" not in self.shared:
            logs = self.arrivals.at_each_stretch()
            self.shared["stretches"] = [self.changed(arrivals=log) for log in logs]
        readings: list[Reading] = []
        for model in self.shared["stretches"]:
            model = model.changed(**{key: getattr(self, key) for key in _QUESTION})
            vars(model)["_spare"] = self.spare
            model.shared["record"] = self._record
            if self.is_led_by_replay or not (readings and _adds_nothing(readings[-1].model, model)):
                readings.append(Reading(f"stretch {model.arrivals.length:g}", model))
        if self.is_led_by_replay:
            readings = _worth_playing(readings)
        index, notices = likeliest(readings, pilot, installed)
        readings[index].model.shared["undecided"] = notices  # type: ignore[attr-defined]
        return readings[index].model

    def as_read(self, figures: dict[str, Any]) -> Self:
        log = self.arrivals
        if not (self.is_led_by_replay and isinstance(log, Log) and "stretch" in figures):
            return self
        return self.changed(arrivals=log.at_stretch(figures["stretch"] or math.inf))

    def resamples(self) -> int:
        return (
            _REPLAYED_RESAMPLES
            if self.is_led_by_replay
            else resamples_for(self.laws_at(range(len(self.queues))))
        )

    def resample(self, generator: np.random.Generator) -> Self | None:
        changed = False

        def redrawn(law: Any) -> Any:
            nonlocal changed
            new = law and law.resample(generator)
            changed |= new is not None
            return new or law

        keys = "service", "patience", "arrivals"
        queues = [attrs.evolve(q, **{k: redrawn(getattr(q, k)) for k in keys}) for q in self.queues]
        if (self.is_led_by_replay or self.paired) and (ring := self.ring) is not None:
            rows, changed = ring.resampled_rows(generator), True
            arrivals, queues = replaying.on_rows(queues, rows, ring)
        else:
            arrivals = redrawn(rough.worst_reading(self))
        if not changed:
            return None
        # A resample may be unstable, which is an answer here, so the checks are left out.
        model = object.__new__(type(self))
        for field in attrs.fields(type(self)):
            object.__setattr__(model, field.name, getattr(self, field.name))
        object.__setattr__(model, "arrivals", arrivals)
        object.__setattr__(model, "queues", tuple(queues))
        return model

    @property
    def _stretch(self) -> float | None:
        """That at which a log is played. One that is left open has none, unless theory tells it."""
        log = self.arrivals if self.is_led_by_replay else rough.worst_reading(self)
        return log.length if isinstance(log, Log) else None

    def data_figures(self) -> dict[str, Any]:
        return lost.figures(self) | self.replay_figures()

    def replay_figures(self) -> dict[str, Any]:
        """What the log does in its own order."""
        if self._record is None:
            return {}
        if self.measure == "arrival" and not self.paired:
            replay = self._record.counts(self.level)
        else:
            replay = replaying.figure(self, self._record.counts(None))
        is_open = self.is_led_by_replay and getattr(self.arrivals, "stretch", 1) is None
        return self._record.figures(replay, None if is_open else self._stretch)

    def report_parts(self) -> rareq.ReportParts:
        busiest = int(np.argmax(self.loads)) if self.watched is None else self.watched
        return parts_of(self, self._record, self.names, busiest)

    def notices(self) -> list[Notice]:
        laws: list[Any] = [law for q in self.queues for law in (q.service, q.patience, q.arrivals)]
        found = [notice for law in (self.arrivals, *laws) if law for notice in law.notices()]
        if self._record is not None and self.is_beyond_theory:
            found += self._record.coarse_by(self._is_changed_by)
            found += replaying.in_progress(self) if self.paired else []
        elif self._record is not None:
            jump = 1 / (self._stretch or 1.0)
            found += self._record.notices(
                self.level, jump, len(self.relevant), lambda: rough.distance(self)
            )
        return [*dict.fromkeys(found), *super().notices(), *self.shared.get("undecided", ())]

    def _is_changed_by(self, one: Array, other: Array) -> bool:
        """Whether replays of these two series of gaps peak far apart."""
        if "coarse" not in (kept := vars(self)):
            low, high = sorted(replaying.peak(self, gaps) for gaps in (one, other))
            slack = (self.deadline or 0.0) * (_COARSE - 1) if self.level is None else 1.0
            kept["coarse"] = high > _COARSE * low + slack and high > 0.5 * (
                self.level or self.deadline or 0.0
            )
        return kept["coarse"]
