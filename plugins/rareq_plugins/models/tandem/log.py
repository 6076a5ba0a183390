"""A tandem that a log feeds: its readings, and its replay by Lindley's recursion."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Law, Notice
from rareq_plugins.laws.arrivals import ArrivalProcess, Log
from rareq_plugins.laws.arrivals.log import LONG_LOG
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.models.tandem.kernels import Kernels
from rareq_plugins.models.tandem.keys import Queue, as_network
from rareq_plugins.queues import headroom, parts
from rareq_plugins.queues.evidence.record import Record
from rareq_plugins.queues.measurements import RECORD, Measurements
from rareq_plugins.queues.readings import Reading
from rareq_plugins.queues.series_replay import Player
from rareq_plugins.queues.theory.decay import Theory
from rareq_plugins.queues.theory.memory import Memory


class Logged(Measurements, Kernels):
    """The readings, resamples and replays of a tandem."""

    @functools.cached_property
    def _as_played_network(self) -> Any:
        """The same queues as a network, if that would play a log too long for theory; else None."""
        is_long = isinstance(self.arrivals, Log) and len(self.arrivals.trace.values) > LONG_LOG
        if not (is_long and self.behaves_as(Kernels)):
            return None
        return self._network if self._network.is_led_by_replay else None

    @functools.cached_property
    def _network(self) -> Any:
        return as_network({key.name: getattr(self, key.name) for key in attrs.fields(Kernels)})

    def equivalents(self) -> list[rareq.Model]:
        return [self._as_played_network, self] if self._as_played_network else [self]

    @classmethod
    def opened(cls, keys: dict[str, Any], vary: str | None) -> dict[str, Any]:
        return keys | headroom.OPENED if vary == "traffic" else super().opened(keys, vary)

    def variables(self) -> list[str]:
        return ["level", "traffic"]

    def next_period(self, name: str, log_probability: float) -> rareq.Outlook | None:
        if not isinstance(self.arrivals, Log):
            return None
        outlook: rareq.Outlook = self._network.next_period(name, log_probability)
        return outlook

    def designs(self, seed: int) -> rareq.Designs | None:
        with contextlib.suppress(rareq.InputError):  # a network must be stable
            designs: rareq.Designs = self._network.designs(seed)
            return designs
        return None

    def _headroom(self, log_probability: float) -> rareq.Variable:
        """The network has the theory for a first guess."""
        try:
            return attrs.evolve(
                self._network.variable("traffic", log_probability), at=self.at_traffic
            )
        except rareq.InputError:  # it is overloaded, or has too many customers at the start
            return headroom.variable(self, log_probability, [False] * len(self.queues))

    def variable(self, name: str, log_probability: float) -> rareq.Variable:
        if name == "traffic":
            return self._headroom(log_probability)
        if not self._as_played_network:
            return super().variable(name, log_probability)
        return attrs.evolve(
            self._as_played_network.variable(name, log_probability), at=self.at_level
        )

    def as_read(self, figures: dict[str, Any]) -> Any:
        return self._as_played_network.as_read(figures) if self._as_played_network else self

    def _new_record(self) -> Record | None:
        return Record.of(self.arrivals, self.services, Player(self.services, self.sizes))

    def readings(self) -> list[Reading]:
        if self.memory is None or self.memory.readings == [self.memory]:
            return []
        readings = []
        for memory in self.memory.readings:
            model = self.changed(arrivals=memory.arrivals)
            model.shared.update({Memory: memory, RECORD: self._record})
            ceiling = 0.0  # a subclass may move otherwise than theory expects
            if self.behaves_as(Kernels):
                ceiling = memory.log_ceiling(self.counted_queues, self.distance)
            readings.append(Reading(f"stretch {model.stretch:g}", model, ceiling))
        return readings

    def _resampled_arrivals(
        self, generator: np.random.Generator, queues: list[Queue]
    ) -> tuple[Law | ArrivalProcess | None, list[Queue]]:
        arrivals = self.reading.arrivals if self.reading else self.arrivals
        return arrivals.resample(generator), queues

    def _rarity(self, services: Sequence[Law]) -> float:
        if self.reading is None:
            room = self.level - float(np.dot(self.sizes, self.customers))
            return Theory.of(self.laws[0], services).with_sizes(self.sizes)[1] * room
        same = tuple(services) == self.services
        memory = self.reading if same else Memory(self.reading.process, services)
        if not memory.is_bounded:
            return 0.0
        return -memory.bound(end=self.counted_queues).log_chance(self.distance)

    def data_figures(self) -> dict[str, Any]:
        if self._record is None:
            return {}
        if isinstance(self.metric, parts.Arrival):
            return self._record.figures(self._record.counts(int(self.level)), self.stretch)
        log: Any = self.arrivals
        is_cycle = self.metric.is_cycle
        share = Player(self.services, self.sizes).share(log.trace.values, self.level, is_cycle)
        whole = "busy cycles" if is_cycle else "time"
        sentence = f"It reaches level {self.level} in {100 * share:.3g}% of its {whole}."
        replay = self._record.counts(None)
        replay |= {"share": share, "text": f"{replay['text']} {sentence}"}
        return self._record.figures(replay, self.stretch)

    def _log_notices(self, record: Record) -> list[Notice]:
        if self.instability():
            return []
        process = self.reading and self.reading.process
        jump = process.jump if isinstance(process, Ring) else 1.0
        return record.notices(int(self.level), jump, self.counted_queues, lambda: self.distance)
