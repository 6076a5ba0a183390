"""One queue of a network, as a model file gives it."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

import attrs

from rareq import InputError, Law, load_entry, option, suggestion
from rareq_plugins.laws.arrivals import Paired
from rareq_plugins.laws.arrivals.paired import NEEDS_LOG
from rareq_plugins.queues.classes import ByClass
from rareq_plugins.queues.parts import (
    BALANCERS,
    Abandonment,
    Balancer,
    Discipline,
    Fifo,
    Pauses,
    RandomBalancer,
    RandomRouter,
    Router,
    Timer,
)
from rareq_plugins.queues.parts.part import Part, law_fields
from rareq_plugins.queues.schedule import Schedule, Scheduled

MAX_SERVERS = 100_000
"""Of one queue. Each has a place in the heap of every saved state."""
MAX_CAPACITY = 1_000_000
"""As high as the highest level."""
MAX_REPLICAS = 10_000
"""Of all queues together. Each has a line in every saved state."""
Q = TypeVar("Q", bound=attrs.AttrsInstance)


if TYPE_CHECKING:
    Service = Law
    Servers = int
else:
    Service = Law | dict[str, Law]  # the schema of a model file reads this
    Servers = int | Schedule


def _service(given: Law | dict[str, Law]) -> Law:
    return ByClass.of(given) if isinstance(given, dict) else given


def _servers(given: int | Schedule) -> int:
    return Scheduled.of(given) if isinstance(given, Schedule) else given


def _balancer(given: str | Balancer) -> Balancer:
    return load_entry("balancer", given) if isinstance(given, str) else given


def _discipline(given: str | Discipline) -> Discipline:
    return load_entry("discipline", given) if isinstance(given, str) else given


def _router(given: str | Router) -> Router:
    return load_entry("router", given) if isinstance(given, str) else given


@attrs.frozen
class Station:
    """One queue of a network: servers that share one line. Its fields are the keys of a queue."""

    service: Service = attrs.field(
        converter=_service, metadata={"help": "the law of a service time, or one for each class"}
    )
    name: str | None = option(None, "by default, its number")
    servers: Servers = attrs.field(
        default=1, converter=_servers, metadata={"help": "their number, or a schedule"}
    )
    capacity: int | None = option(
        None, "room, those in service included; who finds it full is lost"
    )
    patience: Law | None = option(None, "who has waited this long for a server leaves")
    next: dict[str, float] | None = option(None, "the chance of each next queue; the rest leave")
    arrivals: Law | None = option(None, "the gaps of a further stream from outside")
    size: float = option(1.0, "the room that a customer takes here")
    discipline: Discipline = attrs.field(
        default=Fifo(), converter=_discipline, metadata={"help": "who is served next"}
    )
    router: Router = attrs.field(
        default=RandomRouter(), converter=_router, metadata={"help": "how a route is picked"}
    )
    timers: tuple[Timer, ...] = option((), "what else happens here, when a time has run out")
    replicas: int = option(1, "copies of the queue, each with its own line, servers and capacity")
    balance: Balancer = attrs.field(
        default=RandomBalancer(), converter=_balancer, metadata={"help": "how a replica is picked"}
    )
    fan_out: int = option(1, "a visit sends a task to so many replicas, and waits for them all")
    calls: int | str | None = option(None, "a queue that is visited while the server here is kept")
    pauses: Pauses | None = option(None, "when each replica stops all its servers")

    def __attrs_post_init__(self) -> None:
        if not 1 <= self.servers <= MAX_SERVERS:
            raise InputError(f"servers is {self.servers}, and must be from 1 to {MAX_SERVERS:,}")
        if self.capacity is not None and self.capacity < self.servers:
            raise InputError(
                f"capacity is {self.capacity}, which is under its {self.servers} servers; it "
                "counts those in service too"
            )
        if (self.capacity or 0) > MAX_CAPACITY:
            raise InputError(f"capacity is over the limit of {MAX_CAPACITY:,}; leave it out")
        if not 1e-3 <= self.size <= 1e3:
            raise InputError(f"size is {self.size:g}, and must be from 0.001 to 1000")
        if self.name is not None and not self.name.strip():
            raise InputError("name is empty")
        for key in ("service", "patience", "arrivals"):
            law = getattr(self, key)
            if law is not None and not (key == "service" and isinstance(law, Paired)):
                check_time(key, law)
            if key != "patience" and getattr(law, "censored", None) is not None:
                raise InputError(f"{key}: censored is for a patience")
        self._check_replicas()
        self._check_parts()

    def _check_replicas(self) -> None:
        if not 1 <= self.replicas <= MAX_REPLICAS:
            raise InputError(f"replicas is {self.replicas}, and must be from 1 to {MAX_REPLICAS:,}")
        if not 1 <= self.fan_out <= self.replicas:
            raise InputError(
                f"fan_out is {self.fan_out}, and must be from 1 to the queue's replicas, which are "
                f"{self.replicas}; each task goes to another one"
            )

    def _check_parts(self) -> None:
        timers = (("timers", timer, Timer) for timer in self.timers)
        own = ("discipline", self.discipline, Discipline), ("router", self.router, Router)
        pauses = [("pauses", self.pauses, Pauses)] * (self.pauses is not None)
        for key, part, base in (*own, ("balance", self.balance, Balancer), *pauses, *timers):
            if not isinstance(part, base):
                raise InputError(f"{key} takes an instance of {base.__name__}, not {part!r}")
        if self.discipline.shares_servers and self.patience is not None:
            raise InputError("patience has no meaning where the servers are shared: nobody waits")
        for timer in self.own_timers:
            key = "pauses" if timer is self.pauses else "timers"
            for name, law in timer.laws().items():
                check_time(f"{key}: {name}", law)

    @property
    def own_timers(self) -> tuple[Timer, ...]:
        """Its `timers`, and then its `pauses`."""
        return (*self.timers, self.pauses) if self.pauses else tuple(self.timers)

    @property
    def all_timers(self) -> tuple[Timer, ...]:
        """The abandonment that its `patience` makes, and then its `own_timers`."""
        return (Abandonment(self.patience), *self.own_timers) if self.patience else self.own_timers

    @property
    def parts(self) -> tuple[Part, ...]:
        """Its discipline, its router, all its timers, and a balancer if it has replicas."""
        balancers = [self.balance] * (self.replicas > 1)
        return self.discipline, self.router, *self.all_timers, *balancers

    @property
    def all_servers(self) -> int:
        """Those of all its replicas."""
        return self.servers * self.replicas

    @property
    def schedule(self) -> Schedule | None:
        """That of its servers. `servers` is then the most that are on duty."""
        return self.servers.stands_for if isinstance(self.servers, Scheduled) else None

    @property
    def mean_servers(self) -> float:
        """Those of all its replicas that are on duty and not paused, in the long run."""
        on_duty = self.schedule.mean * self.replicas if self.schedule else self.all_servers
        return on_duty * self.working_share

    @property
    def pooled_replicas(self) -> int:
        """About how many replicas act as one queue."""
        return int(min(self.balance.pooled, self.replicas))

    @property
    def working_share(self) -> float:
        """The share of time that it is not paused."""
        return self.pauses.working_share if self.pauses else 1.0

    @property
    def can_lose(self) -> bool:
        """Whether it may turn customers away, or have them abandon."""
        return bool(self.capacity) or any(timer.loses_customers for timer in self.all_timers)

    def facts(self) -> list[str]:
        """Its service, and each key that is not at its default, in words."""
        facts = [f"{self.service.describe()}, mean service {self.service.expectation():.4g}"]
        if self.replicas > 1:
            facts.append(f"{self.replicas} replicas by {_name_of(self.balance)}")
        if self.fan_out > 1:
            facts.append(f"fan-out {self.fan_out}")
        if (schedule := self.schedule) is not None:
            facts.append(f"{min(schedule.counts)} to {self.servers} servers by a schedule")
        elif self.servers > 1:
            facts.append(f"{self.servers} servers")
        if self.capacity:
            facts.append(f"room for {self.capacity}")
        if self.patience:
            facts.append(f"mean patience {self.patience.expectation():.4g}")
        if self.arrivals:
            facts.append(f"own mean gap {self.arrivals.expectation():.4g}")
        if self.size != 1:
            facts.append(f"size {self.size:g}")
        if self.pauses:
            every, lasting = (law.expectation() for law in self.pauses.laws().values())
            facts.append(f"mean pause {lasting:.4g} after {every:.4g}")
        if self.calls is not None:
            facts.append(f"calls {self.calls}")
        chosen = (
            own for own in (self.discipline, self.router) if own not in (Fifo(), RandomRouter())
        )
        return facts + [type(part).__name__ for part in (*chosen, *self.timers)]


def _name_of(balancer: Balancer) -> str:
    names = (name for name, cls in BALANCERS.items() if cls is type(balancer))
    return next(names, type(balancer).__name__)


def laws_of(queue: attrs.AttrsInstance) -> list[Law]:
    """The laws that a queue's keys hold, and then those of its timers' keys."""
    owners = queue, *getattr(queue, "own_timers", ())
    return [law for owner in owners for law in law_fields(owner).values()]


def with_laws(queue: Q, laws: Iterator[Law]) -> Q:
    """The queue with the next `laws` in place of its `laws_of`; itself, if they are the same."""
    pairs = {name: (old, next(laws)) for name, old in law_fields(queue).items()}
    changes: dict[str, object] = {name: new for name, (old, new) in pairs.items() if new is not old}
    before = getattr(queue, "timers", ())
    timers = tuple(with_laws(timer, laws) for timer in before)
    if any(new is not old for new, old in zip(timers, before, strict=True)):
        changes["timers"] = timers
    if (pauses := getattr(queue, "pauses", None)) and (
        new := with_laws(pauses, laws)
    ) is not pauses:
        changes["pauses"] = new
    return attrs.evolve(queue, **changes) if changes else queue  # type: ignore[misc]


def check_time(key: str, law: Law) -> None:
    """A law of times must not go negative, and needs a mean."""
    if isinstance(law, Paired):
        raise InputError(f"{key}: {NEEDS_LOG}")
    if law.support()[0] < 0:
        raise InputError(f"{key} can go negative, but a time cannot")
    if math.isinf(law.expectation()):
        raise InputError(f"{key} has an infinite mean, so there is no steady state")
    if key == "arrivals" and not law.expectation() > 0:
        raise InputError("arrivals: every gap is 0, so time never moves")


def names_of(queues: Sequence[Station]) -> list[str]:
    """Each queue's name, or else its number."""
    names = [queue.name or str(j) for j, queue in enumerate(queues, 1)]
    for j, name in enumerate(names):
        if name in names[:j]:
            raise InputError(f"two queues are named '{name}'")
    return names


def number_of(queue: str | int, names: list[str], key: str) -> int:
    """The number, from 1, of the queue with this name or number."""
    if isinstance(queue, str) and queue in names:
        return names.index(queue) + 1
    if str(queue) in map(str, range(1, len(names) + 1)):
        return int(queue)
    raise InputError(f"{key} names the unknown queue '{queue}'; {suggestion(str(queue), names)}")
