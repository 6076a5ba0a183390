"""Chooses the queues of a system whose services end by their hazard, and tabulates that."""

import math
from typing import Any, NamedTuple

import numpy as np

from rareq import Array, Law, constant
from rareq_plugins.laws import Exponential, Lognormal, Weibull, of_one_type
from rareq_plugins.laws.arrivals.profile.averages import Averaged
from rareq_plugins.models.network import long_draws
from rareq_plugins.queues.classes import ByClass
from rareq_plugins.queues.systems.crowds import CELLS_PER_NAT, Crowds, NoCrowds

SOURCE = "ends of services"
"""The name of their one source."""
_FEWEST_SERVERS = 12
"""With fewer, the work in hand is known well enough from a few numbers."""
_CELLS = 2560
"""They reach to over a thousand means."""
_UNITS_PER_MEAN = 20.0
_AGES = 200
"""The guide tells ages apart up to so many units."""
_DEEPEST = 40.0
"""The table ends at this cumulative hazard. No such queue's event turns on one longer service."""
_MOST_WASTE = 5.0
"""The highest hazard may be so many times the mean one. The clock rings in vain for the rest."""
_SMOOTH = 0.05
"""Between two cells, it may change by this share of the mean one. A step is more than they hold."""


class _Hazards(NamedTuple):
    """The hazard rate in each cell of age, and the mean time left at each whole unit of age."""

    unit: float
    rates: Array
    left: Array


def _hazards_of(law: Law) -> _Hazards | None:
    """None unless the law has a smooth hazard that stays near its mean."""
    if not (mean := law.expectation()) > 0 or law.support()[1] < math.inf:
        return None
    unit = mean / _UNITS_PER_MEAN
    edges = unit * np.expm1(np.arange(_CELLS + 1) / CELLS_PER_NAT)
    if (logs := law.log_survival(edges)) is None or logs[0] < -1e-12:
        return None
    known = int(np.sum(logs[1:] > -_DEEPEST))
    rates = np.pad(
        -np.diff(logs[: known + 1]) / np.diff(edges[: known + 1]), (0, _CELLS - known), "edge"
    )
    if rates.max() * mean > _MOST_WASTE or abs(np.diff(rates)).max() * mean > _SMOOTH:
        return None
    lasting = np.exp(logs[:known])
    left = np.cumsum((lasting * np.diff(edges[: known + 1]))[::-1])[::-1] / lasting
    ages = unit * (np.arange(_AGES) + 0.5)
    return _Hazards(unit, rates, np.interp(ages, edges[:known], np.minimum(left, 10 * mean)))


def chosen(model: Any) -> tuple[int, ...]:
    """Those with many servers, where nobody is late or times out by one long service."""
    has_timeout = model.client is not None and model.client.timeout is not None
    if (
        model.has_own_parts
        or not model.is_unchanged
        or model.metric.times_whole_stay
        or has_timeout
    ):
        return ()
    return tuple(j for j in range(len(model.queues)) if _suits(model, j))


def _suits(model: Any, j: int) -> bool:
    queue, law = model.queues[j], model.queues[j].service
    discipline, is_many = queue.discipline, queue.servers * queue.pooled_replicas >= _FEWEST_SERVERS
    if not is_many or queue.pauses or discipline.shares_servers or j in model.paired:
        return False
    is_even = isinstance(law, Lognormal | Weibull) or long_draws.is_mild(law)
    return is_even and not isinstance(law, ByClass | Averaged) and _hazards_of(law) is not None


def sizes(model: Any, records: int) -> list[int]:
    """The most services that each queue has in its crowd, after an entry for the outside."""
    queues = enumerate(model.queues)
    return [0, *(min(queue.all_servers, records) * (j in model.pools) for j, queue in queues)]


def _tables(model: Any) -> tuple[Array, Array, Array]:
    """By queue, as the engine counts them: the units, the rates and the times left."""
    count = len(model.queues) + 1
    units, rates, left = np.ones(count), np.zeros((count, _CELLS)), np.zeros((count, _AGES))
    for j in model.pools:
        found = _hazards_of(model.queues[j].service)
        assert found is not None
        units[j + 1], rates[j + 1], left[j + 1] = found
    return units, rates, left


def crowds_of(model: Any, records: int) -> NoCrowds:
    """The engine's `crowds`."""
    if not model.pools:
        return NoCrowds()
    units, rates, _ = model.derived(_tables)
    highest, own = rates.max(axis=1), sizes(model, records)
    return Crowds(
        constant(np.cumsum(own) - own, np.int64),
        constant(highest),
        constant(units),
        constant(rates / highest.clip(1e-300)[:, None]),
        model.source_table.further[SOURCE],
        of_one_type([Exponential(1.0).tilted(0.0)])[0],
    )


def times_left(model: Any) -> Array:
    """By queue and unit of age, the mean that is left of a service."""
    return model.derived(_tables)[2] if model.pools else np.zeros((0, 0))
