"""What a model of queues makes of the measured data behind it: readings, resamples and doubts."""

import abc
import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import attrs
import numpy as np

import rareq
from rareq import Law, Notice
from rareq_plugins.laws import Empirical, measured, ties
from rareq_plugins.laws.arrivals import ArrivalProcess, Log, Paired
from rareq_plugins.laws.mixture import unmixed
from rareq_plugins.queues import beyond_sample, report
from rareq_plugins.queues.description import Description
from rareq_plugins.queues.evidence.record import Record
from rareq_plugins.queues.readings import Reading, likeliest
from rareq_plugins.queues.station import laws_of, with_laws

_FEWEST_RESAMPLES = 40
"""With fewer, the ends of a 95% range would be the two most extreme resamples."""
_MOST_RESAMPLES = 400
"""This leaves ten beyond each end of that range."""
_RESAMPLED_VALUES = 2_000_000
"""All resamples together hold about so many values, which takes a few seconds."""
_VALUES_FOR_A_ROW = 4
"""A row of a log takes as long to resample as so many plain values."""
_VALUES_FOR_A_FIT = 15_000
"""The fit of a tail takes as long as resampling so many plain values."""
RECORD = "record"
"""The key of the `Record` in a model's shared store."""
_UNDECIDED = "undecided"
"""The key, in that store, of the warnings that a reading may not be the likeliest."""


class Measurements(Description):
    """The abilities that rest on data. A subclass says how its own queues replay a log."""

    @abc.abstractmethod
    def _new_record(self) -> Record | None:
        """The replay of the arrivals' instants; None if they were not read as instants."""

    @abc.abstractmethod
    def _log_notices(self, record: Record) -> list[Notice]:
        """The warnings that the log's timestamps raise against the model."""

    @abc.abstractmethod
    def readings(self) -> list[Reading]:
        """The model at each mean block length of a log that leaves it open; else none."""

    @abc.abstractmethod
    def _rarity(self, services: Sequence[Law]) -> float:
        """About minus the log of the probability, with these services."""

    @abc.abstractmethod
    def _resampled_arrivals(
        self, generator: np.random.Generator, queues: list[Any]
    ) -> tuple[Law | ArrivalProcess | None, list[Any]]:
        """A resample of the main arrivals, if they are measured, and the queues that go with it."""

    @property
    def _record(self) -> Record | None:
        return self.kept(RECORD, self._new_record)

    @property
    def _relevant_laws(self) -> list[Law | ArrivalProcess]:
        return self.laws_at()

    def all_readings(self) -> list[Any]:
        return [reading.model for reading in self.readings()]

    def likeliest_reading(self, pilot: rareq.Pilot, installed: list[rareq.Method]) -> Any:
        readings = self.readings()
        return self._likeliest_of(readings, pilot, installed) if readings else self

    def _likeliest_of(
        self, readings: list[Reading], pilot: rareq.Pilot, installed: list[rareq.Method]
    ) -> Any:
        index, notices = likeliest(readings, pilot, installed)
        model = readings[index].model
        assert isinstance(model, Description)
        model.shared[_UNDECIDED] = notices
        return model

    def resamples(self) -> int:
        """A large sample gets fewer, as each takes long and the range is narrow."""
        affordable = _RESAMPLED_VALUES / max(_count_of_values(self.laws_at()), 1)
        return int(np.clip(affordable, _FEWEST_RESAMPLES, _MOST_RESAMPLES))

    def resample(self, generator: np.random.Generator) -> Self | None:
        before = [law for queue in self.queues for law in laws_of(queue)]
        redrawn = [law.resample(generator) for law in before]
        laws = (new or old for new, old in zip(redrawn, before, strict=True))
        queues = [with_laws(queue, laws) for queue in self.queues]
        arrivals, queues = self._resampled_arrivals(generator, queues)
        if arrivals is None and not any(redrawn):
            return None
        if arrivals is None or not 0 < arrivals.expectation() < math.inf:
            arrivals = self.arrivals
        # A resample may be unstable, which is an answer here. So the checks are left out.
        # Its arrivals are already sped up.
        changes = {"arrivals": arrivals, "queues": tuple(queues), "traffic": 1.0}
        model = object.__new__(type(self))
        for name, value in (attrs.asdict(self, recurse=False) | changes).items():
            object.__setattr__(model, name, value)
        return model

    def _laws_with_tails(self) -> list[Empirical | Paired]:
        return [own for law in self.services for _, own in measured.with_tails(law)]

    def has_open_tails(self) -> bool:
        return any(law.tail is None and law.tail_kind is None for law in self._laws_with_tails())

    def with_tails(self, kind: rareq.TailKind | None) -> Self:
        services = [measured.playing(law, kind) for law in self.services]
        if all(new is old for new, old in zip(services, self.services, strict=True)):
            return self
        pairs = zip(self.queues, services, strict=True)
        return self.changed(queues=tuple(attrs.evolve(own, service=law) for own, law in pairs))

    def tails(self) -> tuple[str, ...]:
        played = map(measured.own_tail, self._laws_with_tails())
        return tuple(tail.describe() for tail in played if tail is not None)

    def tails_matter_under(self) -> float:
        return beyond_sample.log_floor(self)

    def report_parts(self) -> rareq.ReportParts:
        busiest = int(np.argmax(self.loads)) if self.watched is None else self.watched
        return report.parts_of(self, self._record, busiest)

    def notices(self) -> list[Notice]:
        found = [notice for law in self.laws_at() for notice in law.notices()]
        if self._record is not None:
            found += self._log_notices(self._record)
        found += super().notices()
        found += ties.unresolved(self._relevant_laws)
        return [*dict.fromkeys(found), *self.shared.get(_UNDECIDED, ())]


def _count_of_values(laws: Iterable[Law | ArrivalProcess]) -> int:
    """The cost of one resample of these laws, as a number of plain values."""
    count = 0
    for law in unmixed(laws):
        if isinstance(law, Log):
            count += _VALUES_FOR_A_ROW * len(law.trace.values)
        elif isinstance(law, Empirical):
            count += len(law.trace.values) + _VALUES_FOR_A_FIT * (law.sample.tails is not None)
    return count
