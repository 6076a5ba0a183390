"""What a network makes of the measurements behind it: readings, the replay, and resamples."""

import contextlib
import functools
import math
from typing import Any, Self

import attrs
import numpy as np

import rareq
from rareq import Array, Component, Identity, InputError, Notice, Pilot, Random, constant
from rareq_plugins.arrivals import Log, Reading, Ring, likeliest
from rareq_plugins.network import rough
from rareq_plugins.network.forms import Forms
from rareq_plugins.tandem import Record
from rareq_plugins.tandem.reporting import parts_of

_AT_ONCE, _MOST_PLAYS = 1_000_000, 101
_WHOLE, _ALIKE, _LOG_RARE = 64, 0.05, -3.0


@attrs.define
class _Replay(Component):
    state: Any
    dynamics: Any
    random: Random
    present: Array
    """A row for each play."""
    start: Array
    plain: Identity = attrs.field(factory=Identity)

    def run(self) -> None:
        self.state.save(self.start)
        for play in range(self.present.shape[0]):
            self.state.restore(self.start)
            count = 0
            while count < self.present.shape[1]:
                self.dynamics.step(self.state, self.plain, self.random)
                if self.state.pending > 0 and self.state.undrawn[0] == 0:  # a main arrival came
                    self.present[play, count] = self.state.occupancy
                    count += 1


class _Player:
    """Plays gaps through the network. A loss is replayed with endless room, if that is stable."""

    def __init__(self, model: Forms, gaps: Array) -> None:
        self._model, self._gaps = model, gaps
        self._spare: list[Array] = []

    @functools.cached_property
    def _parts(self) -> tuple[Any, Any, float]:
        model = self._model.changed(arrivals=Ring(self._gaps, 0.0), residuals=None)
        with contextlib.suppress(InputError):
            model = model.changed(measure="arrival", level=1, deadline=None, start=None)
        dynamics: Any = model.transition()
        dynamics = attrs.evolve(dynamics, openings=constant([0, 0, 1]))
        return model.initial_state(), dynamics, model.whole_room()[1] / model.level

    def play(self, gaps: Array, generator: np.random.Generator) -> Array:
        in_order = gaps is self._gaps
        if in_order and self._spare:
            return self._spare.pop()
        state, dynamics, unit = self._parts
        dynamics = attrs.evolve(dynamics, process=Ring(constant(np.roll(gaps, 1)), 0.0))
        random = Random(int(generator.integers(2**62)))
        plays = int(np.clip(_AT_ONCE // len(gaps), 1, _MOST_PLAYS)) if in_order else 1
        replay = _Replay(
            state, dynamics, random, np.zeros((plays, len(gaps) + 1)), np.zeros(state.width())
        )
        first, *rest = Pilot().execute(replay).present / unit
        self._spare += rest
        return first


def _adds_nothing(shorter: Any, longer: Any) -> bool:
    """Whether the shorter stretch already keeps whole the bursts that the event takes."""
    if shorter.arrivals.length < _WHOLE * rough.distance(shorter) or not rough.memory_of(shorter):
        return False
    bounds = [max(model.derived(rough.log_chances)) for model in (shorter, longer)]
    return bounds[0] < _LOG_RARE and bounds[1] < bounds[0] + _ALIKE


class Data(Forms):
    """Readings, resamples, the replay, and warnings about the data."""

    @property
    def _record(self) -> Record | None:
        if "record" not in self.shared:
            self.shared["record"] = None
            if trace := getattr(self.arrivals, "trace", None):
                services, player = rough.as_single_servers(self), _Player(self, trace.values)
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
            model = model.changed(level=self.level, deadline=self.deadline, measure=self.measure)
            model.shared["record"] = self._record
            if not (readings and _adds_nothing(readings[-1].model, model)):
                readings.append(Reading(f"stretch {model.arrivals.length:g}", model))
        index, notices = likeliest(readings, pilot, installed)
        readings[index].model.shared["undecided"] = notices  # type: ignore[attr-defined]
        return readings[index].model

    def resample(self, generator: np.random.Generator) -> Self | None:
        changed = False

        def redrawn(law: Any) -> Any:
            nonlocal changed
            new = law and law.resample(generator)
            changed |= new is not None
            return new or law

        keys = "service", "patience", "arrivals"
        queues = [attrs.evolve(q, **{k: redrawn(getattr(q, k)) for k in keys}) for q in self.queues]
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

    def data_figures(self) -> dict[str, Any]:
        log = rough.worst_reading(self)
        stretch = log.length if isinstance(log, Log) else None
        return self._record.figures(self.level, stretch) if self._record else {}

    def report_parts(self) -> rareq.ReportParts:
        busiest = int(np.argmax(self.loads)) if self.watched is None else self.watched
        return parts_of(self, self._record, self.names, busiest)

    def notices(self) -> list[Notice]:
        laws: list[Any] = [law for q in self.queues for law in (q.service, q.patience, q.arrivals)]
        found = [notice for law in (self.arrivals, *laws) if law for notice in law.notices()]
        if self._record is not None:
            log = rough.worst_reading(self)
            jump, distance = 1 / log.length if isinstance(log, Log) else 1.0, rough.distance(self)
            level = self.level or math.ceil(distance)
            found += self._record.notices(level, jump, len(self.relevant), distance)
        return [*dict.fromkeys(found), *super().notices(), *self.shared.get("undecided", ())]
