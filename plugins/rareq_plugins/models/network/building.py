"""Builds a network's state and its engine."""

import functools
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

import rareq
from rareq import Array, Law, constant
from rareq_plugins.laws import Exponential, of_one_type, ties
from rareq_plugins.laws.arrivals import ArrivalProcess
from rareq_plugins.laws.arrivals.log import LONG_LOG
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.laws.arrivals.tiltable import Tiltable, accumulate
from rareq_plugins.laws.sampler import exponential_rate
from rareq_plugins.models.network import (
    approximations,
    long_draws,
    record_supply,
    system_building,
    system_crowds,
    time_scales,
)
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.models.network.long_run import LongRun
from rareq_plugins.models.network.routing import exits_of
from rareq_plugins.models.network.time import building as timing
from rareq_plugins.models.network.time_scales import TimeScales
from rareq_plugins.queues import parts
from rareq_plugins.queues.clocks import Heap
from rareq_plugins.queues.engine.arrivals import PairedEngine, PhasedEngine
from rareq_plugins.queues.engine.assembly import Assembly, timer_clocks
from rareq_plugins.queues.engine.loop import Engine
from rareq_plugins.queues.engine.pooling import PoolingEngine
from rareq_plugins.queues.engine.skipping import SkippingEngine, SkippingState
from rareq_plugins.queues.engine.sources import Sources
from rareq_plugins.queues.lines import NOBODY, Lines
from rareq_plugins.queues.parts.deadlines import Lateness, Response
from rareq_plugins.queues.parts.part import Part
from rareq_plugins.queues.parts.router import Routes
from rareq_plugins.queues.state import WHOLE_NETWORK, NetworkState, PairedState, Records
from rareq_plugins.queues.system_state import SystemState
from rareq_plugins.queues.systems.loop import SystemEngine
from rareq_plugins.queues.systems.retrying import RetryingEngine
from rareq_plugins.queues.timetables.loop import TimedEngine, TimedRetryingEngine
from rareq_plugins.queues.timetables.state import TimedState

ENDLESS = 2**60
"""Stands for a capacity or a level that nothing reaches, and that can still be added to."""
_HORIZON = 2048
"""Clocks are set back after so many arrivals, and one more for each record and server to shift."""
_WIDEST_HORIZON = 2.0**20
"""But no later than after this many of the shortest mean time, so that such times keep digits."""
_CLOCK_ROUNDING = 2.0**-41
"""The share of the horizon that a long chain of sums may lose."""
_MOST_STAMP_ROUNDING = 1e-3
"""Of the shortest mean time. Stamps that are rounded more coarsely decide their own ties."""
_ENLARGEMENT = 4
"""A path that runs out of records begins again with so many times as many."""


class Buildable(LongRun):
    """The network as it is simulated."""

    @property
    def parts(self) -> list[Part]:
        """Its metric, and the parts of each queue."""
        return [self.metric, *(part for queue in self.queues for part in queue.parts)]

    @property
    def keeps_records(self) -> bool:
        """Whether customers must be told apart."""
        is_needed = any(part.needs_records for part in self.parts)
        return is_needed or bool(self.paired) or not self.has_standard_parts

    @functools.cached_property
    def has_own_parts(self) -> bool:
        """Whether any of its parts is a user's."""
        return not {type(part) for part in self.parts} <= parts.BUILT_IN

    @property
    def is_unchanged(self) -> bool:
        """Whether no subclass has changed its dynamics."""
        return self.behaves_as(Buildable)

    @property
    def is_standard(self) -> bool:
        """Whether it moves as theory expects: by standard parts, and with no subclass's change."""
        return self.has_standard_parts and self.is_unchanged

    @functools.cached_property
    def is_led_by_replay(self) -> bool:
        """Whether the log is played to size it and to sample it, and theory is left out.

        Theory knows no paired durations. With drawn ones it is slow on many rows and rough with
        many servers, but it alone sees a rare, long service, other than one from a sample's tail.
        """
        if self.ring is None or not self.is_standard or not self.starts_with_one:
            return False
        if self.paired:
            return True
        return all(
            long_draws.is_within_reach(self, j)
            or (not self.metric.times_whole_stay and long_draws.is_mild(queue.service))
            for j, queue in enumerate(self.queues)
        )

    @functools.cached_property
    def time_scales(self) -> TimeScales | None:
        """What is slow and what is fast, if the time between slow events can be skipped."""
        return time_scales.apart(self) if self.is_standard else None

    @property
    def skipping(self) -> TimeScales | None:
        """The same, if this is the form of the network that does skip it."""
        return vars(self).get("_skipping")

    @property
    def pools(self) -> tuple[int, ...]:
        """The queues whose servers share one clock, if this is the form in which they do."""
        return vars(self).get("_pools", ())

    @property
    def stride(self) -> int:
        """The events in a step, which are several in the condensed form of a large system."""
        return vars(self).get("_stride", 1)

    def condensed(self) -> Self:
        return self if self.skipping or self.pools or self.stride > 1 else self._condensed

    @functools.cached_property
    def _condensed(self) -> Self:
        pools = self._poolable() if self.time_scales is None else ()
        stride = system_building.dilution(self) if self.is_system else 1
        if self.time_scales is None and not pools and stride == 1:
            return self
        twin = self.changed()
        vars(twin).update(_skipping=self.time_scales, _pools=pools, _stride=stride)
        return twin

    def _poolable(self) -> tuple[int, ...]:
        """The queues with several exponential servers, if it is all the same which of them ends."""
        if self.is_system:
            return system_crowds.chosen(self)
        is_plain = self.is_standard and isinstance(self.arrivals, Law) and not self.residuals
        if not is_plain or self.metric.times_whole_stay:
            return ()
        queues = enumerate(self.queues)
        return tuple(j for j, own in queues if own.servers > 1 and exponential_rate(own.service))

    @property
    def starts_with_one(self) -> bool:
        """Whether the start is an empty system, or a first arrival at one."""
        return sum(self.customers) <= 1 and not any(self.customers[1:])

    @property
    def is_beyond_theory(self) -> bool:
        """Whether theory is not even asked in passing: each question takes many passes of a log."""
        return bool(self.paired) or (self.is_led_by_replay and len(self.logged_gaps) > LONG_LOG)

    def epoch_length(self, records: int) -> float:
        """The time at which the clocks of a state with so many records are set back."""
        arrivals = _HORIZON + records + sum(queue.all_servers for queue in self.queues)
        shortest = ties.shortest_mean(self.laws_at(self.relevant))
        return min(arrivals / float(self.outside.sum()), _WIDEST_HORIZON * shortest)

    def tie(self, records: int = 0) -> float:
        """Times this close are one moment. That covers the rounding of clocks and of stamps."""
        laws = self.laws_at(self.relevant)
        tie = max(ties.tie_of(laws), _CLOCK_ROUNDING * self.epoch_length(records))
        stamps = getattr(getattr(self.arrivals, "trace", None), "stamps", None)
        if stamps is None or not ties.longest_tying(laws):
            return tie
        rounding = 4 * stamps.scale * float(np.spacing(abs(stamps.as_written[[0, -1]]).max()))
        return tie + min(rounding, _MOST_STAMP_ROUNDING * ties.shortest_mean(laws))

    @property
    def spare(self) -> int:
        """How many times theory's supply of customers' records it has."""
        return vars(self).get("_spare", 1)

    def changed(self, **changes: Any) -> Self:
        twin = super().changed(**changes).with_spare(self.spare)
        vars(twin)["_count_alike"] = self.periods_count_alike
        return twin

    @property
    def periods_count_alike(self) -> bool:
        """Whether this is the form whose answer is the mean of its periods' shares.

        A method then spends as much on a quiet period as on a busy one, as a schedule needs.
        """
        return vars(self).get("_count_alike", False)

    def with_periods_alike(self) -> Self:
        """That form."""
        twin = self.changed()
        vars(twin)["_count_alike"] = True
        return twin

    def with_spare(self, spare: int) -> Self:
        """Sets `spare` on a model that was just made."""
        vars(self)["_spare"] = spare
        return self

    def enlarged(self) -> Self | None:
        larger = self.changed().with_spare(_ENLARGEMENT * self.spare)
        return larger if larger.records > self.records else None

    @functools.cached_property
    def records(self) -> int:
        """The number of customers' records in its state."""
        return record_supply.count(self)

    def with_records(self, records: int) -> Self:
        """The model with at least so many."""
        twin = self.changed()
        vars(twin)["records"] = max(records, self.records)
        return twin

    def initial_state(self) -> NetworkState:
        records = self.records
        fields = self.state_fields(records)
        fields["phase_heights"] = approximations.phase_heights(self)
        if self.has_timetable:
            return TimedState(**fields | timing.state_fields(self, records, fields))
        if self.is_system:
            return SystemState(**fields)
        if self.paired:
            return PairedState(**fields, rows=np.zeros(records, np.int64))
        if self.skipping:
            return SkippingState(**fields, slow=Heap.of(len(fields["clocks"].keys)))
        return NetworkState(**fields)

    def state_fields(self, records: int) -> dict[str, Any]:
        """The arguments of `NetworkState` at the start, with so many records."""
        count, metric = len(self.queues), self.metric
        room, limit = self.whole_room()
        servers = [1 if j in self.pools else own.servers for j, own in enumerate(self.queues)]
        clocks = sum(servers) + sum(bool(queue.arrivals) for queue in self.queues) + 1
        lines = 1 + count * (2 if self.pools else 1)
        fields = {
            "customers": np.array([0, *self.customers], np.int64),
            "busy": np.zeros(count + 1, np.int64),
            "servers": np.array([0, *(queue.servers for queue in self.queues)], np.int64),
            "clocks": Heap.of(clocks),
            "timers": timer_clocks(self.queues, records),
            "timed": np.zeros(3 * count + 1, np.int64),
            "ends": np.zeros(3 * count + 1),
            "undrawn": np.zeros(4, np.int64),
            "since": np.zeros(records),
            "lines": Lines.of(records, lines, is_first_full=True),
            "by_age": Lines.of(records if isinstance(metric, Response) else 0, 1),
            "records": Records.of(0 if self.has_standard_parts else records),
            "memory": np.zeros(sum(part.memory_size for part in self.parts)),
            "scales": self.derived(_scales, self.pools),
            "limit": limit or ENDLESS,
            "is_cycle": metric.is_cycle,
            "timed_line": 1 + (self.watched or 0) if metric.times_one_queue else WHOLE_NETWORK,
            "ageing": self._ageing(),
            "total": sum(self.customers),
            "occupancy": int(np.dot(room, self.customers)),
        }
        if not self.is_system:
            return fields
        memory = self._assembly(records).memory_size + metric.memory_size
        return fields | system_building.state_fields(self, records, memory)

    def _assembly(self, records: int) -> Assembly:
        layout = self.derived(system_building.layout_of) if self.is_system else None
        return Assembly(self.queues, self.source_table, records, layout)

    def _ageing(self) -> float:
        """Under other parts a customer can wait long in a short line, which is no usual state."""
        if self.has_standard_parts or not isinstance(self.metric, Lateness):
            return 0.0
        slack = [1 - load for j, load in enumerate(self.loads) if not self.is_lossy(j)]
        return max(min(slack, default=1.0), approximations.LEAST_SLACK) / self.usual_time

    @functools.cached_property
    def _routes(self) -> tuple[Array, Array, Array]:
        """For each queue: how many routes it has, and their targets and chances, padded."""
        chances = np.column_stack([exits_of(self.routing), self.routing])
        counts = (chances > 0).sum(axis=1)
        targets = np.argsort(chances == 0, axis=1, kind="stable")[:, : counts.max()]
        return counts, targets, np.take_along_axis(chances, targets, 1)

    @functools.cached_property
    def source_table(self) -> Sources:
        """The numbers of its sources of randomness."""
        counts, targets, _ = self._routes
        used = [row[:count] for row, count in zip(targets, counts, strict=True)]
        gaps = Exponential(1.0) if self.profile else self.arrivals
        further = timing.further_laws(self)
        if self.pools and self.is_system:
            further[system_crowds.SOURCE] = Exponential(1.0)
        others = self.ranking.names, self.client, further
        return Sources(gaps, self.queues, self.names, used, *others)

    def sources(self) -> list[rareq.Source]:
        return list(self.source_table.used)

    def source_laws(self) -> list[Law]:
        """The law of each source that is a time. A service stands in for an unused one."""
        return list(self.source_table.laws)

    def transition(self) -> Engine:
        fields = self.engine_fields(self.records)
        if self.skipping:
            return SkippingEngine(**fields, **self.skipping.fields)
        if self.pools and not self.is_system:
            is_pooled = np.isin(np.arange(len(self.source_table.laws)) - 1, self.pools)
            return PoolingEngine(**fields, is_pooled=constant(is_pooled, np.bool_))
        if self.is_system:
            kind: Any = RetryingEngine if self.client else SystemEngine
            if self.has_timetable:
                kind = TimedRetryingEngine if self.client else TimedEngine
                fields |= timing.engine_fields(self, self.source_table)
            return kind(**fields, **self._process_fields(), **self.paired_fields())
        if not isinstance(self.arrivals, ArrivalProcess):
            return Engine(**fields)
        if not self.paired:
            return PhasedEngine(**fields, **self._process_fields())
        return PairedEngine(**fields, **self._process_fields(), **self.paired_fields())

    def _process_fields(self) -> dict[str, Any]:
        """The arguments that `PhasedEngine` adds. A log of one gap stands in for no process."""
        if not isinstance(self.arrivals, ArrivalProcess) or self.profile:
            return {"process": Ring(constant([1.0]), 0.0), "openings": constant([])}
        process, shares = self.arrivals.prepared(), np.ones(1)
        if isinstance(process, Tiltable):
            shares = process.openings() if self.metric.is_cycle else process.shares()
        with np.errstate(divide="ignore"):
            return {"process": process, "openings": constant(accumulate(np.log(shares)))}

    def paired_fields(self) -> dict[str, Any]:
        """The arguments that `PairedEngine` adds."""
        laws: list[Any] = [self.queues[j].service for j in self.paired]
        durations = constant([law.durations for law in laws] if laws else np.zeros((0, 0)))
        columns = np.full(len(self.source_table.laws), NOBODY)
        for source, queue in self.source_table.queue_of.items():
            columns[source] = self.paired.index(queue - 1) if queue - 1 in self.paired else NOBODY
        return {
            "durations": durations,
            "columns": constant(columns, np.int64),
            "tails_from": constant([law.tail_from for law in laws]),
        }

    def engine_fields(self, records: int) -> dict[str, Any]:
        """The arguments of `Engine`, for a state with so many records."""
        count, tie = len(self.queues), self.tie(records)
        sizes, limit = self.whole_room()
        table = [
            (queue.servers, queue.capacity or ENDLESS, size, bool(queue.arrivals))
            for queue, size in zip(self.queues, sizes, strict=True)
        ]
        assembly = self._assembly(records)
        ranks = np.ones(len(self.source_table.laws) + len(assembly.aliases))  # that of every timer
        ranks[self.source_table.backoff] = 0
        ranks[: count + 1] = [0, *range(2, count + 2)]
        ranks[2 * count + 1 : 3 * count + 1] = 0
        counts, targets, chances = self._routes
        fields = {
            "laws": of_one_type(law.tilted(0.0) for law in self.source_laws()),
            "queues": _from_one(table, np.int64),
            "exposures": constant([0.0, *self._exposures()]),
            "routes": Routes(
                constant([0, *counts], np.int64),
                _from_one(targets, np.int64),
                _from_one(chances, float),
                constant([0, *self.source_table.of_routes], np.int64),
            ),
            "disciplines": assembly.disciplines,
            "routers": assembly.routers,
            "timers": assembly.timers,
            "metric": assembly.place(
                self.metric,
                watch=1 + (self.watched or 0),
                deadline=(self.deadline or 0.0) * (1 + _CLOCK_ROUNDING) + (count + 2) * tie,
                count_lost=self.count_lost,
                pay=self._pay(),
            ),
            "ranks": constant(tie * ranks),
            "rings_eldest_first": isinstance(self.metric, Response),
            "start": constant(np.cumsum([0, *self.customers]), np.int64),
            "residuals": constant(self.residuals or ()),
            "room": limit if self.metric.level_is_room else ENDLESS,
            "longest_services": constant([0.0, *record_supply.longest_services(self)]),
            "horizon": 2.0 ** math.floor(math.log2(self.epoch_length(records))),
        }
        if not self.is_system:
            return fields
        return fields | system_building.engine_fields(self, records, assembly)


def _from_one(rows: ArrayLike, dtype: DTypeLike) -> Array:
    """A table with a row of zeros before it, as the engine counts queues from 1."""
    return constant(np.pad(np.array(rows, dtype), ((1, 0), (0, 0))), dtype)


def _scales(model: Keys, pools: tuple[int, ...]) -> Array:
    """A queue that does not matter never makes a state unusual."""
    rows = []
    for j, queue in enumerate(model.queues):
        mean, deviation = model.usual_count(j) if j in model.relevant else (1e18, 0.0)
        inflow = min(model.inflows[j] / queue.servers, 1 / max(queue.service.expectation(), 1e-300))
        speed = queue.servers if j in pools else 1  # that of each clock
        residual = approximations.residual(queue.service)
        rows.append((mean, 1 / (deviation + 0.5), inflow * speed, residual / speed))
    return _from_one(rows, float)
