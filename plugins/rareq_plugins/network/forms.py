"""Builds a network's state, its dynamics and its score."""

import functools
import math
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, Inapplicable, Law, constant
from rareq_plugins.arrivals import LONG_LOG, ArrivalProcess, Tiltable, accumulate
from rareq_plugins.laws import of_one_type
from rareq_plugins.network import dynamics, long_draws, rough
from rareq_plugins.network.containers import NOBODY, Heap, Lines
from rareq_plugins.network.layout import DEADLINES, Layout
from rareq_plugins.network.paired import PairedDynamics, PairedState
from rareq_plugins.network.score import Pressure
from rareq_plugins.network.state import NetworkState
from rareq_plugins.network.station import exits_of
from rareq_plugins.network.summary import NetworkSummary
from rareq_plugins.tandem import is_heavy, stalls

ENDLESS = 2**60
_FINEST_UNIT, _TIE, _HORIZON = 10**6, 1e-9, 2048
_HEAVY_RECORDS, _SERVICES_TO_SETTLE, _RARELY = 50_000, 10, 1e-4
_PILED = 16
_STALL_NATS = math.log(1000)
_UNSEEN, _MOST_RECORDS = 32.0, 1_000_000
"""There are records for any count that is likelier than the event by exp(-32), up to a limit."""


class Forms(Layout):
    """The network as it is simulated."""

    def whole_room(self) -> tuple[list[int], int]:
        """Each size and the level in whole units, so that no rounding decides an overflow."""
        exact = [Fraction(size).limit_denominator(_FINEST_UNIT) for size in self.sizes.tolist()]
        unit = min(math.lcm(*(size.denominator for size in exact)), _FINEST_UNIT)
        return [round(size * unit) for size in exact], int(self.level or 0) * unit or ENDLESS

    @property
    def keeps_records(self) -> bool:
        """Whether customers must be told apart."""
        is_timed = self.measure in DEADLINES or any(queue.patience for queue in self.queues)
        return is_timed or bool(self.paired)

    @property
    def has_own_dynamics(self) -> bool:
        """Whether the dynamics are the network's own, which no subclass has changed."""
        kind = type(self)
        return kind.transition is Forms.transition and kind.initial_state is Forms.initial_state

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

    @property
    def tie(self) -> float:
        """For a log: times this close are one moment. It covers the rounding of the stamps."""
        stamps = getattr(getattr(self.arrivals, "trace", None), "stamps", None)
        rounding = (
            stamps.scale * np.spacing(abs(stamps.as_written[[0, -1]]).max()) if stamps else 0.0
        )
        return _TIE * min(self.arrivals.expectation(), _mean_service(self)) + 4 * float(rounding)

    def initial_state(self) -> NetworkState:
        records = self.derived(_records)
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
        parts = self.dynamics_fields(self.derived(_records), bool(self.paired))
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

    def dynamics_fields(self, records: int, is_logged: bool = True) -> tuple[Any, ...]:
        """The arguments of `NetworkDynamics`, for a state with so many records."""
        count, gap = len(self.queues), 1 / self.outside.sum()
        chances = np.column_stack([exits_of(self.routing), self.routing])
        order = np.argsort(chances == 0, axis=1, kind="stable")[:, : (chances > 0).sum(1).max()]
        rows = zip(self.queues, self.whole_room()[0], (chances > 0).sum(1), strict=True)
        table = [
            (q.servers, q.capacity or ENDLESS, room, bool(q.patience), bool(q.arrivals), ways)
            for q, room, ways in rows
        ]
        horizon = gap * (_HORIZON + records + sum(q.servers for q in self.queues))
        tie = self.tie if is_logged else _TIE * horizon / _HORIZON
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
            (self.deadline or 0.0) + (count + 2) * tie,
            self._pay(),
            float(horizon),
        )

    def _pay(self) -> float:
        """Exposure counts arrivals from outside, so this turns time or visits into a share."""
        total = float(self.outside.sum())
        if self.measure == "wait":
            return total / float(self.traffic[self.watched])
        return total if self.measure == "stationary" else 1.0

    @property
    def is_ratio(self) -> bool:
        """Where customers are lost, those who count must be counted too."""
        queues = [(j, self.queues[j]) for j in self.relevant]
        if self.measure == "response":
            unknown = any(self.outside[j] and queue.capacity for j, queue in queues)
        else:
            feeds = self.routing[:, self.relevant].sum(axis=1) > 0
            unknown = any(q.capacity or (q.patience and feeds[j]) for j, q in queues)
        return self.measure in DEADLINES and unknown

    def denominator(self) -> rareq.Simulation | None:
        if not self.is_ratio:
            return None
        plain: Any = self.simulation()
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
            least = _SERVICES_TO_SETTLE * slowest * float(self.outside.sum())
            self.shared[key] = attrs.evolve(found, warm_up=max(found.warm_up, least))
        return self.shared[key]

    def summary(self) -> rareq.ImportanceFunction:
        return NetworkSummary.of(self)

    def importance_functions(self) -> dict[str, rareq.ImportanceFunction]:
        if isinstance(self.arrivals, ArrivalProcess):
            raise Inapplicable(
                "the network's score does not see a burst coming, so splitting would miss bursts"
            )
        for j in self.relevant if self.measure == "loss" else ():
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


def _mean_service(model: Layout) -> float:
    return max(queue.service.expectation() for queue in model.queues) or math.inf


def _records(model: Forms) -> int:
    if not model.keeps_records:
        return 0
    if model.is_beyond_theory:
        return _records_for_rows(model)
    rarity = min(max(-max(model.derived(rough.log_chances)), 0.0), 1e4)
    most = sum(_most_present(model, j, rarity) for j in range(len(model.queues)))
    if model.measure in ("cycle", "loss") and model.watched is None:
        most = min(most, model.level / model.sizes.min())
    return int(min(most, _MOST_RECORDS)) + sum(model.customers) + 2


def _records_for_rows(model: Forms) -> int:
    """Many times what the log's fiercest part piles up, and what the event itself takes."""
    piled = 0.0
    for j, queue in enumerate(model.queues):
        mean = queue.service.expectation()
        work = np.nan_to_num(getattr(queue.service, "durations", mean), nan=mean)
        walk = np.cumsum(work / queue.servers - model.logged_gaps)
        longest = (walk - np.minimum.accumulate(walk)).max() + (model.deadline or 0.0)
        count = queue.servers + longest * max(model.traffic[j], queue.servers / (mean or math.inf))
        most = min(model.room(j), model.filling(j) if model.measure == "cycle" else math.inf)
        piled += min(_PILED * count + _HEAVY_RECORDS / _PILED, most)
    return (
        int(min(piled + 2 * (model.level or 0) / model.sizes.max(), _MOST_RECORDS))
        + sum(model.customers)
        + 2
    )


def _most_present(model: Layout, j: int, rarity: float) -> float:
    chain, queue = model.derived(rough.guide, j), model.queues[j]
    if (goal := rough.needed(model, j)) == math.inf:
        goal, rarity = 0, rarity * (j in model.relevant)
    if chain.decay is not None and not isinstance(model.arrivals, ArrivalProcess):
        most = chain.servers + (rarity + _UNSEEN) / chain.decay + goal
    elif queue.patience is not None and isinstance(model.arrivals, Law):
        waiting = chain.arrivals * max(queue.patience.expectation(), rough.residual(queue.patience))
        most = chain.servers + 2 * goal + 4 * waiting + 4 * (rarity + _UNSEEN)
    else:
        more = _in_a_stall(model, j, goal) if not chain.decay else 0.0
        if isinstance(model.arrivals, ArrivalProcess):
            more += rough.most_in_a_burst(model, j, -rarity - _UNSEEN)
        most = chain.servers + 2 * goal + min(more, _HEAVY_RECORDS)
    return min(most + 16, chain.room)


def _in_a_stall(model: Layout, j: int, goal: float) -> float:
    """The count that holds all but a thousandth of what a heavy tail adds to the event."""
    law, inflow, load = model.queues[j].service, float(model.traffic[j]), model.loads[j]
    if load >= 1 or not is_heavy(law) or law.log_survival(np.zeros(1)) is None:
        return math.inf
    times, _, beyond = stalls.tail_table(law)
    first = np.interp(max(model.deadline or 0.0, goal / inflow), times, beyond)
    longest = np.interp(_STALL_NATS - first, -beyond, times)
    ordinary = rough.residual(law) / law.expectation() / (1 - load)
    return float(inflow * longest + _UNSEEN * ordinary)
