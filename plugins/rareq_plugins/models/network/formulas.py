"""The closed forms: Erlang's B, C and A for one queue, and Jackson's product for a network."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from rareq import Array, Law, Solution
from rareq_plugins.laws.cells import log_sum
from rareq_plugins.laws.sampler import exponential_rate
from rareq_plugins.models.network.birth_death import BirthDeath, log_poisson
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.queues import features, parts
from rareq_plugins.queues.features import Supports

SUPPORTS = Supports(
    features.FIFO_QUEUES,
    features.NETWORK_KEYS,
    [parts.Abandonment, parts.Stationary, parts.Arrival, parts.Loss, parts.Wait, parts.Response],
)
_MOST_PRODUCTS = 5e7
"""Jackson's convolutions take about so many in a second. A larger sum is left to other methods."""


def solve(model: Keys) -> Solution | None:
    """The answer, if a formula gives it."""
    queues = [model.queues[j] for j in model.relevant]
    streams = [model.arrivals, *(queue.arrivals for queue in queues if queue.arrivals)]
    if not SUPPORTS.covers(model) or not all(map(_is_exponential, streams)):
        return None
    times = [law for queue in queues for law in (queue.service, queue.patience) if law]
    if not all(law.expectation() > 0 for law in times):
        return None  # a chain has no rate for a time that is always 0
    markov, first = all(map(_is_exponential, times)), model.relevant[0]
    if len(queues) == 1 and not model.routing[first, first]:
        chain = model.chain(first)
        if chain.room <= chain.servers and (markov or not model.metric.times_whole_stay):
            return _named("Erlang B", _one_queue(model, first))  # it holds for any service law
        if markov:
            name = "Erlang A" if chain.impatience else "Erlang C"
            return _named(name, _one_queue(model, first))
    if not markov or any(queue.capacity or queue.patience for queue in queues):
        return None
    return _named("Jackson", _jackson(model))


def _is_exponential(law: object) -> bool:
    return isinstance(law, Law) and exponential_rate(law) is not None


def _named(name: str, log_probability: float | None) -> Solution | None:
    if log_probability is None:
        return None
    return Solution(min(log_probability, 0.0), figures={"formula": name})


def _one_queue(model: Keys, j: int) -> float | None:
    """Poisson arrivals see the time average, and so do those of a Jackson network."""
    if not model.chain(j).is_whole:
        return None
    return _OF_ONE_QUEUE[type(model.metric)](model, j)


def _share_of_time(model: Keys, j: int) -> float:
    return model.chain(j).log_tail(model.filling(j))


def _share_of_arrivals(model: Keys, j: int) -> float:
    chain, count = model.chain(j), model.filling(j)
    joining = chain.log_tail(count - 1) if count <= chain.room else -math.inf
    return _mixed(model.outside[j] / model.outside.sum(), joining, chain.log_tail(count))


def _share_lost(model: Keys, j: int) -> float:
    return math.log(model.outside[j] / model.outside.sum()) + log_sum(model.chain(j).log_losses())


def _share_waiting(model: Keys, j: int) -> float | None:
    chain, deadline = model.chain(j), model.deadline or 0.0
    if not chain.reaching(deadline).is_whole:
        return None
    return chain.log_missed(deadline) if model.count_lost else chain.log_wait(deadline)


def _share_staying(model: Keys, j: int) -> float | None:
    chain, deadline = model.chain(j), model.deadline or 0.0
    if chain.impatience or (late := _response(chain, deadline)) is None:
        return None
    return _log_lost_or_late(chain.log_tail(chain.room), late) if model.losing else late


_OF_ONE_QUEUE: dict[type[parts.Metric], Callable[[Keys, int], float | None]] = {
    parts.Stationary: _share_of_time,
    parts.Arrival: _share_of_arrivals,
    parts.Loss: _share_lost,
    parts.Wait: _share_waiting,
    parts.Response: _share_staying,
}


def _log_lost_or_late(log_lost: float, log_late: float) -> float:
    """Of all arrivals, those who are turned away, and the late among the others."""
    admitted = -math.expm1(log_lost)
    return log_sum(np.array([log_lost, log_late + math.log(admitted) if admitted else -math.inf]))


def log_lost(model: Keys) -> float | None:
    """The log of the share that is turned away or gives up, if Erlang's formulas give it."""
    queue, chain = model.queues[0], model.chain(0)
    if not model.has_standard_parts or len(model.queues) > 1 or model.routing.any():
        return None
    if not chain.is_whole:
        return None
    laws = [model.arrivals, queue.arrivals]
    laws += [queue.service, queue.patience] if chain.room > chain.servers else []
    if not (queue.service.expectation() and all(map(_is_exponential, filter(None, laws)))):
        return None
    return min(log_sum(attrs.evolve(chain, reach=queue.capacity or 0).log_losses()), 0.0)


def _mixed(share: float, one: float, other: float) -> float:
    with np.errstate(divide="ignore"):
        return log_sum(np.log([share, max(1 - share, 0)]) + np.array([one, other]))


def _jackson(model: Keys) -> float | None:
    if model.metric.times_whole_stay:
        return _line(model)
    if model.watched is not None:
        return None if model.metric.level_is_room else _one_queue(model, model.watched)
    count = int(model.filling(0))
    if len(set(model.sizes)) > 1 or count**2 * len(model.queues) > _MOST_PRODUCTS:
        return None
    rates = np.linalg.solve(np.eye(len(model.queues)) - model.routing.T, model.outside)
    chains = [model.chain_at(j, rate, model.held[j], model.room(j)) for j, rate in enumerate(rates)]
    if not all(chain.is_whole for chain in chains):
        return None
    if model.metric.level_is_room:  # a bound on the total keeps the product form
        total = chains[0].logs
        for chain in chains[1:]:
            total = np.array(
                [log_sum(chain.logs[: n + 1] + total[n::-1]) for n in range(count + 1)]
            )
        return float(total[count] - log_sum(total))
    tails = chains[0].log_tails[: count + 1]
    for chain in chains[1:]:
        sums = [log_sum(chain.logs[: n + 1] + tails[n::-1]) for n in range(count + 1)]
        tails = np.logaddexp(sums, chain.log_tails[1 : count + 2])
    return float(tails[count - isinstance(model.metric, parts.Arrival)])


def _after_ticks(logs: Array, chance: float) -> Array:
    """From the log chances that a number of ticks exceeds 0, 1, …, those with a geometric added."""
    if chance >= 1:
        return np.append(0.0, logs[:-1])
    slope = math.log1p(-chance) * np.arange(len(logs))
    return np.logaddexp.accumulate(np.append(0.0, logs[:-1] + math.log(chance)) - slope) + slope


def _ticks(mean: float) -> Array | None:
    count = mean + 12 * math.sqrt(mean) + 60
    return log_poisson(mean, int(count)) if count < 4e6 else None


def _response(chain: BirthDeath, deadline: float) -> float | None:
    """On a clock that ticks at the rate of all servers, the wait and the service are counts."""
    if (ticks := _ticks(chain.servers * chain.service * deadline)) is None:
        return None
    if not (far := attrs.evolve(chain, reach=chain.servers + len(ticks))).is_whole:
        return None
    found = far.admitted()
    waits = np.logaddexp.accumulate(found[::-1])[::-1][chain.servers :][: len(ticks)]
    waits = np.pad(waits, (0, len(ticks) - len(waits)), constant_values=-math.inf)
    return log_sum(ticks + _after_ticks(waits, 1 / chain.servers))


def _line(model: Keys) -> float | None:
    """Single servers in a row give independent, exponential times at each (Reich 1957)."""
    in_a_row = np.array_equal(model.routing, np.eye(len(model.queues), k=1))
    if not in_a_row or model.outside[1:].any() or any(q.servers > 1 for q in model.queues):
        return None
    rates = [1 / queue.service.expectation() - model.outside[0] for queue in model.queues]
    if (ticks := _ticks(max(rates) * (model.deadline or 0.0))) is None:
        return None
    tails = np.full(len(ticks), -math.inf)
    for rate in rates:
        tails = _after_ticks(tails, rate / max(rates))
    return log_sum(ticks + tails)
