"""A network as its model file gives it, checked."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs

import rareq
from rareq import InputError, Law, option
from rareq_plugins.laws import units
from rareq_plugins.laws.arrivals import ArrivalProcess
from rareq_plugins.laws.arrivals.paired import pair_up
from rareq_plugins.models.network import system_checks, timetable
from rareq_plugins.models.network.best_routing import least_loads
from rareq_plugins.models.network.traffic import Traffic
from rareq_plugins.queues.classes import ByClass, CustomerClass
from rareq_plugins.queues.client import Client
from rareq_plugins.queues.description import TRAFFIC
from rareq_plugins.queues.parts import METRICS, Metric, metric_of
from rareq_plugins.queues.station import MAX_SERVERS, Station, check_time

if TYPE_CHECKING:
    Level = Any
else:
    Level = int | None  # the schema of a model file reads this

MAX_QUEUES = 200
"""The traffic equations and several tables grow with its square."""
MAX_START = 1_000_000
"""The most customers at the start, as each may need a record."""
_SURELY_OVERLOADED = 2.0
"""A load that is only approximate is tried up to this."""


def _measure(given: str | Metric) -> str | Metric:
    """Another plugin's metric becomes an object, so that a result can name that plugin."""
    return given if isinstance(given, str) and given in METRICS else metric_of(given)


@attrs.frozen(kw_only=True)
class _LevelIsOptional(Traffic):
    """A question about a deadline has no level. Only a class with slots can change that field."""

    level: Level = option(None, "the size of the event; for a loss, the room")


@attrs.frozen(slots=False, kw_only=True)
class Keys(_LevelIsOptional):
    """The keys of a network. Each of its abilities builds on this."""

    arrivals: Law | ArrivalProcess = option(help="the gaps between arrivals at the first queue")
    queues: tuple[Station, ...] = option(help="a table for each queue")
    measure: str | Metric = attrs.field(
        default="cycle", converter=_measure, metadata={"help": "which probability: a metric"}
    )
    watch: int | str | None = option(None, "count this queue alone: its name, or its number")
    deadline: float | None = option(None, "for a wait or a response")
    start: tuple[int, ...] | None = option(None, "customers at each queue; by default [1, 0, ...]")
    residuals: tuple[float, ...] | None = option(
        None, "at the start, the time left to the next arrival and then to each service's end"
    )
    count_lost: bool = attrs.field(
        default=True,
        metadata={
            "help": "who is turned away or gives up has missed the deadline",
            "earlier": lambda model: not model.metric.has_deadline,
        },
    )
    time_unit: units.TimeUnit = attrs.field(default=None, kw_only=True, metadata=units.TIME_UNIT)
    traffic: float = attrs.field(default=1.0, kw_only=True, metadata=TRAFFIC)
    classes: tuple[CustomerClass, ...] = option((), "the kinds of customer; the earlier goes first")
    watch_class: str | None = option(None, "count this class alone")
    client: Client | None = option(None, "its timeout and its retries")
    horizon: float | str | None = option(None, 'for "within": the time by which, such as 8 or "2h"')

    @classmethod
    def takes_level(cls, keys: Mapping[str, Any]) -> bool:
        return "deadline" not in keys and metric_of(keys.get("measure", "cycle")).takes_level

    def __attrs_post_init__(self) -> None:
        self._check_count(MAX_QUEUES)
        if (servers := sum(queue.all_servers for queue in self.queues)) > 2 * MAX_SERVERS:
            raise InputError(f"there are {servers:,} servers, and the limit is {2 * MAX_SERVERS:,}")
        self._pair_up()
        if self._settle_units():
            self._pair_up()
        self._settle_streams()
        self._settle_classes()
        check_time("arrivals", self.arrivals)  # type: ignore[arg-type]
        self._check_question()
        self._check_start(MAX_START)
        system_checks.check(self)
        timetable.check(self)
        self._check_loads()

    def _settle_classes(self) -> None:
        """Have each class read its rows, and give each service by class the classes' shares."""
        classes = tuple(own.reading(self.arrivals) for own in self.classes)
        object.__setattr__(self, "classes", classes)
        _ = self.ranking, self.watched_class  # these raise
        queues = list(self.queues)
        for j, queue in enumerate(queues):
            if not isinstance(queue.service, ByClass):
                continue
            try:
                service = queue.service.among(self.ranking)
            except InputError as error:
                raise InputError(f"queue {self.names[j]}: {error}") from None
            queues[j] = queue if service is queue.service else attrs.evolve(queue, service=service)
        object.__setattr__(self, "queues", tuple(queues))

    def _pair_up(self) -> None:
        arrivals, services = pair_up(self.arrivals, [queue.service for queue in self.queues])
        queues = tuple(
            queue if service is queue.service else attrs.evolve(queue, service=service)
            for queue, service in zip(self.queues, services, strict=True)
        )
        object.__setattr__(self, "arrivals", arrivals)
        object.__setattr__(self, "queues", queues)

    def _check_question(self) -> None:
        if not self.metric.has_deadline:
            if not self.count_lost:
                raise InputError("count_lost is for the measures 'wait' and 'response'")
            if self.deadline is not None:
                raise InputError(
                    f"deadline has no meaning with {self._measure_key}; it is for 'wait' "
                    "and 'response'"
                )
            self._check_level()
        elif self.level is not None:
            raise InputError(
                f"{self._measure_key} takes a deadline, and no level; to limit a queue's "
                "room, give it a capacity"
            )
        elif self.deadline is None or not 0 <= self.deadline < math.inf:
            raise InputError(f"{self._measure_key} needs a deadline, a time from 0 up")
        if self.watched is None and self.metric.times_one_queue:
            raise InputError(f"{self._measure_key} needs watch, to say at which queue")

    def _check_level(self) -> None:
        if not self.metric.has_level:
            if self.level is not None:
                raise InputError(f"{self._measure_key} takes no level; give a queue a capacity")
            return
        if self.level is None:
            raise InputError("the key 'level' is missing")
        inherited: Any = attrs.fields(rareq.Model).level
        inherited.validator(self, inherited, self.level)

    def _check_best_routing(self) -> None:
        loads = self.derived(least_loads)
        if loads.max() >= 1 - 1e-9:
            raise InputError(
                f"queue {self.names[loads.argmax()]} is unstable: however the customers are "
                f"routed, a load is {loads.max():.3g} or more, and must be under 1. Add servers, "
                "or check each queue's next"
            )

    def _check_loads(self) -> None:
        for j, load in [(j, load) for j, load in enumerate(self.least_loads) if load > 0.99]:
            limit = _SURELY_OVERLOADED if self.is_approximate(j) else 1 - 1e-12
            if self.is_routed(j):
                self._check_best_routing()
            elif load >= limit and not self.is_lossy(j):
                raise InputError(system_checks.starved_class(self, j) or self._overload(j, load))

    def _overload(self, j: int, load: float) -> str:
        queue = self.queues[j]
        facts = [f"arrival rate {self.inflows[j]:.3g}"]
        facts.append(f"mean service {queue.service.expectation():.3g}")
        facts += [f"and a call to {queue.calls}"] * (queue.calls is not None)
        on_duty = queue.mean_servers / queue.working_share
        facts.append(f"servers {on_duty:.4g}" if queue.schedule else f"servers {queue.all_servers}")
        facts += [f"paused {1 - queue.working_share:.0%} of the time"] * bool(queue.pauses)
        name = "mean load over a round" if self.has_timetable else "load"
        return (
            f"queue {self.names[j]} is unstable: its {name} is {load:.3g} ({', '.join(facts)}), "
            "and must be under 1. Add servers, or give it a capacity or a patience"
        )
