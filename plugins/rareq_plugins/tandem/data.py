"""What a tandem makes of the measurements behind it."""

import functools
from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np

import rareq
from rareq import Notice
from rareq_plugins.arrivals import LONG_LOG, Log, Ring, likeliest
from rareq_plugins.laws import Empirical
from rareq_plugins.laws.mixture import unmixed
from rareq_plugins.tandem.layout import Layout, Queue, as_network
from rareq_plugins.tandem.replay import Player
from rareq_plugins.tandem.reporting import parts_of

_FEWEST_RESAMPLES, _MOST_RESAMPLES = 40, 400
_RESAMPLED_VALUES = 2_000_000
"""All resamples together hold about so many values, which takes a few seconds."""
_LOGGED_VALUE, _FIT = 4, 15_000
"""A row of a log, and the fit of a tail, take as long as so many plain values."""


def resamples_for(laws: Iterable[Any]) -> int:
    """A large sample gets fewer, as each takes long and the range is narrow."""
    return int(
        np.clip(_RESAMPLED_VALUES / max(_values(laws), 1), _FEWEST_RESAMPLES, _MOST_RESAMPLES)
    )


def _values(laws: Iterable[Any]) -> int:
    count = 0
    for law in unmixed(laws):
        if isinstance(law, Log):
            count += _LOGGED_VALUE * len(law.trace.values)
        elif isinstance(law, Empirical):
            count += len(law.trace.values) + _FIT * (law.tail is not None)
    return count


class Data(Layout):
    """Readings, resamples, the replay, and warnings about the data."""

    @functools.cached_property
    def _played(self) -> Any:
        """The same queues as a network, if that would play a log too long for theory; else None."""
        log, is_own = self.arrivals, type(self).__module__.startswith("rareq_plugins.")
        if not (is_own and isinstance(log, Log) and len(log.trace.values) > LONG_LOG):
            return None
        network: Any = as_network(attrs.asdict(self, recurse=False))
        return network if network.is_led_by_replay else None

    def equivalents(self) -> list[rareq.Model]:
        return [self._played, self] if self._played else [self]

    def variable(self, name: str, log_probability: float) -> rareq.Variable:
        if not self._played:
            return super().variable(name, log_probability)
        return attrs.evolve(self._played.variable(name, log_probability), at=self.at_level)

    def as_read(self, figures: dict[str, Any]) -> Any:
        return self._played.as_read(figures) if self._played else self

    def likeliest_reading(self, pilot: rareq.Pilot, installed: list[rareq.Method]) -> Any:
        if not (readings := self.readings()):
            return self
        index, notices = likeliest(readings, pilot, installed)
        vars(readings[index].model)["_undecided"] = notices
        return readings[index].model

    def resample(self, generator: np.random.Generator) -> Self | None:
        first = self.reading.arrivals if self.reading else self.arrivals
        sources: list[Any] = [first, *self.services]
        redrawn: list[Any] = [source.resample(generator) for source in sources]
        if not any(redrawn):
            return None
        arrivals, *services = (new or old for new, old in zip(redrawn, sources, strict=True))
        if not arrivals.expectation() > 0:
            arrivals = self.arrivals
        queues = tuple(map(Queue, services, (queue.size for queue in self.queues)))
        model = attrs.evolve(self, arrivals=arrivals, queues=queues, measure="cycle")
        # Only with a heavy tail does the measure change how the probability falls.
        is_kept = model.heavy_tail() and not model.instability() and model.can_empty
        return attrs.evolve(model, measure=self.measure) if is_kept else model

    def resamples(self) -> int:
        return resamples_for((self.arrivals, *self.services))

    def data_figures(self) -> dict[str, Any]:
        if self._record is None:
            return {}
        replay = self._record.counts(int(self.level) if self.measure == "arrival" else None)
        if self.measure != "arrival":
            log: Any = self.arrivals
            player, is_cycle = Player(self.services, self.sizes), self.measure == "cycle"
            share = player.share(log.trace.values, self.level, is_cycle)
            whole = "busy cycles" if is_cycle else "time"
            sentence = f"It reaches level {self.level} in {100 * share:.3g}% of its {whole}."
            replay |= {"share": share, "text": f"{replay['text']} {sentence}"}
        return self._record.figures(replay, self.stretch)

    def report_parts(self) -> rareq.ReportParts:
        names = [str(j + 1) for j in range(len(self.queues))]
        busiest = self.watch - 1 if self.watch else int(np.argmax(self._loads()))
        return parts_of(self, self._record, names, busiest)

    def notices(self) -> list[Notice]:
        found = [notice for law in (self.arrivals, *self.services) for notice in law.notices()]
        if self._record is not None and not self.instability():
            process = self.reading and self.reading.process
            jump = process.jump if isinstance(process, Ring) else 1.0
            queues, level = self.counted_queues, int(self.level)
            found += self._record.notices(level, jump, queues, lambda: self.distance)
        return [*found, *super().notices(), *self._undecided]
