"""Builds a network's state, its dynamics and its score."""

import functools
import math
from typing import Any, Self

import attrs
import numpy as np

import rareq
from rareq import Array, Inapplicable, Law, constant
from rareq_plugins.arrivals import LONG_LOG, ArrivalProcess, Tiltable, accumulate
from rareq_plugins.laws import of_one_type, ties
from rareq_plugins.network import dynamics, long_draws, rough
from rareq_plugins.network import records as supply
from rareq_plugins.network.containers import NOBODY, Heap, Lines
from rareq_plugins.network.layout import DEADLINES, Layout
from rareq_plugins.network.paired import PairedDynamics, PairedState
from rareq_plugins.network.score import Pressure
from rareq_plugins.network.state import NetworkState
from rareq_plugins.network.station import exits_of
from rareq_plugins.network.summary import NetworkSummary
from rareq_plugins.tandem.room import whole_room

ENDLESS = 2**60
_SERVICES_TO_SETTLE, _FILLS_TO_SETTLE, _RARELY = 10, 3, 1e-4
_HORIZON = 2048
"""Clocks are set back after so many arrivals, and one more for each record and server to shift."""
_WIDEST_HORIZON = 2.0**20
"""But no later than after this many of the shortest mean time, so that such times keep digits."""
_CLOCK_ROUNDING = 2.0**-41
"""The share of the horizon that a long chain of sums may lose."""
_MOST_STAMP_ROUNDING = 1e-3
"""Of the shortest mean time. Stamps that are rounded more coarsely decide their own ties."""
_ENLARGEMENT = 4


class Forms(Layout):
    """The network as it is simulated."""

    def whole_room(self) -> tuple[list[int], int]:
        """Each size and the level in whole units, so that no rounding decides an overflow."""
        room, limit = whole_room(self.sizes.tolist(), int(self.level or 0), self.measure == "loss")
        return room, limit or ENDLESS

    @property
    def keeps_records(self) -> bool:
        """Whether customers must be told apart."""
        is_timed = self.measure in DEADLINES or any(queue.patience for queue in self.queues)
        return is_timed or bool(self.paired)

    @property
    def has_own_dynamics(self) -> bool:
        """Whether the dynamics are the network's own, which no subclass has changed."""
        return self.behaves_as(Forms)

    @functools.cached_property
    def is_led_by_replay(self) -> bool:
        """Whether the log is played to size it and to sample it, and theory is left out.

        Theory knows no paired durations. With drawn ones it is slow on many rows and rough with
        many servers, but it alone sees a rare, long service.
        """
        if self.ring is None or not self.has_own_dynamics or not self.starts_with_one:
            return False
        are_mild = (long_draws.is_mild(queue.service) for queue in self.queues)
        return bool(self.paired) or (self.measure != "response" and all(are_mild))

    @property
    def starts_with_one(self) -> bool:
        """Whether the start is an empty system, or a first arrival at one."""
        return sum(self.customers) <= 1 and not any(self.customers[1:])

    @property
    def is_beyond_theory(self) -> bool:
        """Whether theory is not even asked in passing: each question takes many passes of a log."""
        return bool(self.paired) or (self.is_led_by_replay and len(self.logged_gaps) > LONG_LOG)

    def horizon(self, records: int) -> float:
        """The time at which the clocks of a state with so many records are set back."""
        arrivals = _HORIZON + records + sum(queue.servers for queue in self.queues)
        shortest = ties.shortest_mean(self.laws_at(self.relevant))
        return min(arrivals / float(self.outside.sum()), _WIDEST_HORIZON * shortest)

    def tie(self, records: int = 0) -> float:
        """Times this close are one moment. That covers the rounding of clocks and of stamps."""
        laws = self.laws_at(self.relevant)
        tie = max(ties.tie_of(laws), _CLOCK_ROUNDING * self.horizon(records))
        stamps = getattr(getattr(self.arrivals, "trace", None), "stamps", None)
        if stamps is None or not ties.longest_tying(laws):
            return tie
        rounding = 4 * stamps.scale * float(np.spacing(abs(stamps.as_written[[0, -1]]).max()))
        return tie + min(rounding, _MOST_STAMP_ROUNDING * ties.shortest_mean(laws))

    def enlarged(self) -> Self | None:
        larger = self.changed()
        vars(larger)["_spare"] = _ENLARGEMENT * self.spare
        return larger if larger.derived(supply.count) > self.derived(supply.count) else None

    def initial_state(self) -> NetworkState:
        records = self.derived(supply.count)
        fields: dict[str, Any] = self.state_fields(records) | {"unrest": rough.unrest(self)}
        if self.paired:
            return PairedState(**fields, rows=np.zeros(records, np.int64))
        return NetworkState(**fields)

    def state_fields(self, records: int) -> dict[str, Any]:
        """Those of the start, with so many records."""
        count = len(self.queues)
        room, limit = self.whole_room()
        lines = Lines.of(records, count + 1)
        if records:  # every slot starts in line 0
            lines.after[: records + 1] = np.roll(np.arange(records + 1), -1)
            lines.before[: records + 1] = np.roll(np.arange(records + 1), 1)
        impatient = records * any(queue.patience for queue in self.queues)
        return {
            "customers": np.array([0, *self.customers], np.int64),
            "busy": np.zeros(count + 1, np.int64),
            "clocks": Heap.of(
                sum(queue.servers + bool(queue.arrivals) for queue in self.queues) + 1
            ),
            "tempers": Heap.of(impatient, impatient),
            "timed": np.zeros(3 * count + 1, np.int64),
            "ends": np.zeros(3 * count + 1),
            "undrawn": np.zeros(4, np.int64),
            "since": np.zeros(records),
            "lines": lines,
            "elders": Lines.of(records * (self.measure == "response"), 1),
            "scales": self.derived(_scales),
            "limit": limit,
            "is_cycle": self.measure == "cycle",
            "total": sum(self.customers),
            "occupancy": int(np.dot(room, self.customers)),
        }

    def source_laws(self) -> list[Law]:
        """The law of each source. A service holds the place of one that is not used."""
        spare = self.queues[0].service
        return [
            self.arrivals if isinstance(self.arrivals, Law) else spare,
            *(queue.service for queue in self.queues),
            *(queue.patience or spare for queue in self.queues),
            *(queue.arrivals or spare for queue in self.queues),
        ]

    def transition(self) -> dynamics.NetworkDynamics:
        parts = self.dynamics_fields(self.derived(supply.count))
        if not isinstance(self.arrivals, ArrivalProcess):
            return dynamics.NetworkDynamics(*parts)
        process, shares = self.arrivals.prepared(), np.ones(1)
        if isinstance(process, Tiltable):
            shares = process.openings() if self.measure == "cycle" else process.shares()
        with np.errstate(divide="ignore"):
            phases: Any = {"process": process, "openings": constant(accumulate(np.log(shares)))}
        if not self.paired:
            return dynamics.PhasedNetworkDynamics(*parts, **phases)
        durations, columns = self.paired_tables()
        return PairedDynamics(*parts, **phases, durations=durations, columns=columns)

    def paired_tables(self) -> tuple[Array, Array]:
        """A row of durations for each paired queue, and for each source which row is its own."""
        laws: list[Any] = [self.queues[j].service for j in self.paired]
        durations = constant([law.durations for law in laws] if laws else np.zeros((0, 0)))
        columns = np.full(3 * len(self.queues) + 1, NOBODY)
        columns[[j + 1 for j in self.paired]] = range(len(laws))
        return durations, constant(columns, np.int64)

    def dynamics_fields(self, records: int) -> tuple[Any, ...]:
        """The arguments of `NetworkDynamics`, for a state with so many records."""
        count, tie = len(self.queues), self.tie(records)
        chances = np.column_stack([exits_of(self.routing), self.routing])
        order = np.argsort(chances == 0, axis=1, kind="stable")[:, : (chances > 0).sum(1).max()]
        rows = zip(self.queues, self.whole_room()[0], (chances > 0).sum(1), strict=True)
        table = [
            (q.servers, q.capacity or ENDLESS, room, bool(q.patience), bool(q.arrivals), ways)
            for q, room, ways in rows
        ]
        return (
            of_one_type(law.tilted(0.0) for law in self.source_laws()),
            _from_one(table, np.int64),
            _from_one(order, np.int64),
            _from_one(np.take_along_axis(chances, order, 1), float),
            constant(tie * np.array([0, *range(2, count + 2), *[1] * count, *[0] * count])),
            constant(np.cumsum([0, *self.customers]), np.int64),
            constant(self.residuals or ()),
            getattr(dynamics, self.measure.upper()),
            1 + (self.watched or 0),
            (self.deadline or 0.0) * (1 + _CLOCK_ROUNDING) + (count + 2) * tie,
            self._pay(),
            2.0 ** math.floor(math.log2(self.horizon(records))),
            self.count_lost,
            constant([0.0, *supply.longest_services(self)]),
        )

    def _pay(self) -> float:
        """Exposure counts arrivals from outside, so this turns time or visits into a share."""
        total = float(self.outside.sum())
        if self.measure == "wait":
            return total / float(self.traffic[self.watched])
        return total if self.measure == "stationary" else 1.0

    @property
    def is_ratio(self) -> bool:
        """Whether those who count must be counted too, as theory does not know their rate."""
        if not self.has_own_dynamics:
            return self.measure in ("stationary", *DEADLINES)
        queues = [(j, self.queues[j]) for j in self.relevant]
        feeds = self.routing[:, self.relevant].sum(axis=1) > 0
        if self.measure == "response":
            turned_away = any(self.outside[j] and queue.capacity for j, queue in queues)
            return turned_away and not self.count_lost
        lost_before = any(self.is_lossy(j) and feeds[j] for j, _ in queues)
        turned_away = bool(self.queues[self.watched or 0].capacity) and not self.count_lost
        return self.measure == "wait" and (lost_before or turned_away)

    def denominator(self) -> rareq.Simulation | None:
        if not self.is_ratio:
            return None
        plain: Any = self.simulation()
        if not isinstance(plain.transition.dynamics, dynamics.NetworkDynamics):
            return None
        if self.measure == "stationary":
            plain.state.limit = 0
        everyone = attrs.evolve(plain.transition.dynamics, deadline=-math.inf)
        return attrs.evolve(plain, transition=attrs.evolve(plain.transition, dynamics=everyone))

    def settling(self) -> Any:
        """The level or the deadline does not move the path, unless it is the room."""
        if self.measure == "cycle":
            return None
        key = "settling", tuple(self.relevant), self.level if self.measure == "loss" else None
        if key not in self.shared:
            # Plain paths may hardly visit a slow queue, so its services set a least warm-up.
            found: Any = super().settling()
            services = [self.queues[j].service for j in self.relevant]
            slowest = max(max(law.expectation(), rough.residual(law)) for law in services)
            # The height shows the fullest queue, so it can hide another that is still filling.
            filling = max(self.chain(j).time_to_fill() for j in self.relevant)
            time = max(_SERVICES_TO_SETTLE * slowest, _FILLS_TO_SETTLE * filling)
            least = time * float(self.outside.sum())
            self.shared[key] = attrs.evolve(found, warm_up=max(found.warm_up, least))
        return self.shared[key]

    def summary(self) -> rareq.ImportanceFunction:
        return NetworkSummary.of(self)

    def importance_functions(self) -> dict[str, rareq.ImportanceFunction]:
        if isinstance(self.arrivals, ArrivalProcess):
            raise Inapplicable(
                "the network's score does not see a burst coming, so splitting would miss bursts"
            )
        for j in self.losing:
            chain = self.chain(j)
            if 0 < chain.impatience < _RARELY * chain.servers * chain.service:
                raise Inapplicable(
                    f"giving up at queue {self.names[j]} is so rare that splitting would miss it"
                )
        return {"pressure": self.derived(Pressure.of)}


def _from_one(rows: Any, dtype: Any) -> Array:
    return constant(np.pad(np.array(rows, dtype), ((1, 0), (0, 0))), dtype)


def _scales(model: Layout) -> Array:
    """A queue that does not matter never makes a state unusual."""
    rows = []
    for j, queue in enumerate(model.queues):
        mean, deviation = model.chain(j).moments() if j in model.relevant else (1e18, 0.0)
        inflow = min(model.traffic[j] / queue.servers, 1 / max(queue.service.expectation(), 1e-300))
        rows.append((mean, 1 / (deviation + 0.5), inflow, rough.residual(queue.service)))
    return _from_one(rows, float)
