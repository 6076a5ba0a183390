"""What a model of queues has, and what a formula, a solver or a tilt can handle.

A shortcut lists all that it handles, and refuses anything else. So a new part, or a new key of a
queue, goes to a general method until somebody has checked that the shortcut holds for it. A part
counts by its very class: a subclass of `Fifo` is no `Fifo` here.
"""

import enum
from collections.abc import Iterable, Sequence
from typing import Protocol

import attrs

from rareq_plugins.laws.arrivals import ArrivalProcess, Paired, Profile
from rareq_plugins.queues import parts
from rareq_plugins.queues.parts.part import Part
from rareq_plugins.queues.station import Station


class Trait(enum.Enum):
    """The features that are no part, in words. The first are named after a queue's keys."""

    SERVERS = "several servers"
    CAPACITY = "a capacity"
    NEXT = "routes"
    ARRIVALS = "a further stream of arrivals"
    SIZE = "customers of another size"
    TIMERS = "timers"
    REPLICAS = "replicas"
    FAN_OUT = "fan-out"
    CALLS = "calls"
    PAUSES = "pauses"
    CLASSES = "classes"
    CLIENT = "a client"
    PROFILE = "a profile"
    SCHEDULE = "a schedule"
    MEMORY = "arrivals with a memory"
    PAIRED = "paired durations"


Feature = Trait | type[Part]
_KEYS_WITHOUT_TRAIT = ("name", "service", "patience", "discipline", "router", "balance")
"""Any other key of a queue needs a `Trait` of its name."""


def features_of(
    arrivals: object, stations: Sequence[Station], metric: parts.Metric
) -> frozenset[Feature]:
    """The classes of the parts, and a trait for each key that is not at its default."""
    found: set[Feature] = {type(metric)}
    if isinstance(arrivals, ArrivalProcess):
        found.add(Trait.PROFILE if isinstance(arrivals, Profile) else Trait.MEMORY)
    keys = [key for key in attrs.fields(Station) if key.name not in _KEYS_WITHOUT_TRAIT]
    for station in stations:
        found |= {type(part) for part in station.parts}
        found |= {Trait[k.name.upper()] for k in keys if getattr(station, k.name) != k.default}
        if isinstance(station.service, Paired):
            found.add(Trait.PAIRED)
        if station.schedule is not None:
            found.add(Trait.SCHEDULE)
    return frozenset(found)


class Featured(Protocol):
    """A model of queues."""

    @property
    def features(self) -> frozenset[Feature]:
        """All that it has."""


class Supports:
    """The features that one shortcut handles."""

    def __init__(self, *groups: Iterable[Feature]) -> None:
        self._features = frozenset(feature for group in groups for feature in group)

    def covers(self, model: Featured) -> bool:
        """Whether it handles all that the model has."""
        return model.features <= self._features

    def refusal(self, model: Featured) -> str | None:
        """What it does not handle in this model, in words; None if there is nothing."""
        missing = sorted(set(map(_in_words, model.features - self._features)))
        return f"it does not handle {' or '.join(missing)}" if missing else None


def _in_words(feature: Feature) -> str:
    if isinstance(feature, Trait):
        return feature.value
    if feature is parts.Abandonment:
        return "customers who run out of patience"
    if feature is parts.Pauses:
        return Trait.PAUSES.value
    for name, metric in parts.METRICS.items():
        if feature is metric:
            return f"measure = '{name}'"
    kinds = parts.Discipline, parts.Balancer, parts.Router, parts.Timer, parts.Metric
    kind = next(kind for kind in kinds if issubclass(feature, kind))
    return f"the {kind.__name__.lower()} {feature.__name__}"


# These groups are closed. Add a new feature to each shortcut that holds for it, and not here.
FIFO_QUEUES: tuple[Feature, ...] = (parts.Fifo, parts.RandomRouter, Trait.SIZE)
"""Single servers in a row, first come, first served."""
NETWORK_KEYS: tuple[Feature, ...] = (Trait.SERVERS, Trait.CAPACITY, Trait.NEXT, Trait.ARRIVALS)
"""Several servers, finite room, routes by fixed chances, and further streams."""
COUNT_METRICS: tuple[Feature, ...] = (parts.Cycle, parts.Stationary, parts.Arrival)
"""The three questions about a count, with nobody turned away for its sake."""
SIX_METRICS: tuple[Feature, ...] = (*COUNT_METRICS, parts.Loss, parts.Wait, parts.Response)
"""Those, a loss, a wait and a response."""
