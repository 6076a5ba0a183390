"""Which sets of queues may be the slow ones, and whether their tilts cover the network."""

import itertools
import math

import numpy as np

from rareq import Law
from rareq_plugins.laws.arrivals import Phased
from rareq_plugins.laws.arrivals.tiltable import Tiltable
from rareq_plugins.laws.sampler import exponential_rate
from rareq_plugins.models.network import STEEPEST, Lengths, Network, Route, approximations
from rareq_plugins.queues import features, parts
from rareq_plugins.queues.features import Supports, Trait

SUPPORTS = Supports(
    features.FIFO_QUEUES,
    features.NETWORK_KEYS,
    features.SIX_METRICS,
    [Trait.MEMORY, parts.Abandonment],
)
"""Abandonment is taken only at queues that the answer does not depend on."""
_MOST_QUEUES = 30
"""The largest network that is taken, as the tables and the cost of V grow with the queues."""
_MOST_SUBSETS = 4
"""Up to this many causes, every subset of them is a route. That makes at most 15."""
_NEAR_RATE = 2.5
"""In a sum over queues, one whose decay rate is under this multiple of the best is a cause too."""
_NEAR_NATS = 10.0
"""A queue this far behind the likeliest is still a cause, as the chances are approximate."""
_NEAR_SHARE = 0.5
"""That margin grows by this share of the log chance, as the approximation's error does."""
_MOST_NOISE = 2.5
"""The most that the servers' last tilted services may add to the log second moment: a factor 12."""
_MINOR_NATS = 5.0
"""No tilt aims at a loss beside a deadline, so theory must make that exp(5) times rarer."""
_STEEPEST_CLIMB = 9.0
"""The most nats of rarity that may lie below all servers busy, where no tilt helps."""
_MOST_SPREAD = 2.0
"""The most that customers in service at other queues may add to the log second moment."""
_NOTABLE_LOSS = 0.02
"""A queue that turns away more than this share changes the traffic for which the tilts are made."""
_LULL_SHARE = 0.003
"""Gaps that take up this share of the time must be drawn, or the answer may lack as much."""
_UNSEEN_NATS = 8.0
"""A gap that the tilt makes exp(8) times rarer is as good as never drawn."""
_RARE_TURN = 0.03
"""Too few of the customers who are followed to a deadline take a route of less chance than this."""
_OVERLOADED = 0.95
"""The tilted load from which a feeding queue is taken to fill. It leaves a margin under 1."""


def counts_several(model: Network) -> bool:
    """Whether the level is a sum over several queues."""
    return model.level is not None and model.watched is None


def _bounds(model: Network) -> tuple[float, list[float]]:
    """About the least that the log chance of the event can be, and the most by each queue.

    Theory takes arrivals for Poisson while a server is free. Batches or fixed gaps make that far
    off, and then the decay rate all the way from the mean count is the better guess.
    """
    lows = highs = np.array(model.derived(approximations.log_chances))
    streams = [model.arrivals, *(queue.arrivals for queue in model.queues if queue.arrivals)]
    laws = [stream for stream in streams if isinstance(stream, Law)]
    if len(laws) == len(streams) and not all(map(exponential_rate, laws)):
        others = lows.copy()
        for j in np.flatnonzero(lows > -math.inf).tolist():
            climb = approximations.needed(model, j) - model.chain(j).moments()[0]
            others[j] = -Route.of(model, j).rate * max(climb, 0.0)
        lows, highs = np.minimum(lows, others), np.maximum(highs, others)
    return float(lows.max()), highs.tolist()


def causes(model: Network) -> list[int]:
    """The queues that could cause the event, the likeliest first, without the hopeless ones."""
    chances, (best, highs) = model.derived(approximations.log_chances), model.derived(_bounds)
    if not (ranked := [j for j in np.argsort(chances)[::-1].tolist() if chances[j] > -math.inf]):
        return []
    rate = Route.of(model, ranked[0]).rate
    # In a sum, a queue under about twice the rate holds customers often enough to matter.
    shared = _NEAR_RATE * rate * (counts_several(model) or model.metric.times_whole_stay)
    least = best * (1 + _NEAR_SHARE) - _NEAR_NATS
    return [j for j in ranked if highs[j] > least or Route.of(model, j).rate < shared]


def routes(model: Network) -> list[Route]:
    """Each cause alone; and where their customers add up to the level, the causes together."""
    found = causes(model)
    sets: list[tuple[int, ...]] = [(j,) for j in found]
    if counts_several(model):
        sizes = range(2, len(found) + 1)
        sets += [tuple(sorted(found[:size])) for size in sizes]
        if len(found) <= _MOST_SUBSETS:
            sets += [own for size in sizes for own in itertools.combinations(sorted(found), size)]
    whole = [Route.of(model, *own) for own in dict.fromkeys(sets)]
    if isinstance(model.arrivals, Law):
        return whole
    # Arrivals that avoid their jumps or bursts can bear a stronger tilt.
    process = model.arrivals.prepared()
    assert isinstance(process, Tiltable)
    narrower, last = [], whole[0]
    for among in range(1, process.routes()):
        route = Route.of(model, found[0], among=among)
        if (route.rate - last.rate) * approximations.distance(model) > 1:
            narrower.append(last := route)
    return whole + narrower


def refusal(model: Network) -> str | None:
    """Why these tilts might miss a way to the event, if they might."""
    queues = {j: model.queues[j] for j in model.relevant}
    if len(model.queues) > _MOST_QUEUES:
        return f"it takes up to {_MOST_QUEUES} queues"
    if not isinstance(model.arrivals, Law) and not isinstance(model.arrivals.prepared(), Tiltable):
        return "these arrivals do not say how to tilt them"
    if any(queue.patience for queue in queues.values()):
        return "customers can run out of patience"
    if model.metric.has_deadline and approximations.loss_lead(model) > -_MINOR_NATS:
        return "customers who are turned away are a part of the event"
    for j in queues:
        if not Route.of(model, j).rate:
            return f"queue {model.names[j]} is overloaded, or its service time has a heavy tail"
    is_open = (
        getattr(model.arrivals, "stretch", 1) is None
    )  # each block length is then asked in turn
    found = causes(model)
    if not found or (not is_open and Route.of(model, found[0]).rate >= 0.999 * STEEPEST):
        return "no single queue can cause the event"
    if model.metric.is_cycle and sum(model.customers) - sum(model.customers[j] for j in found) > 1:
        return "the start has customers at a queue that no tilt holds back"
    if not model.metric.is_cycle and model.has_long_spells:
        return "a phase of the arrivals lasts long, and the tilt does not dwell in it"
    if model.metric.times_whole_stay and np.linalg.matrix_power(model.routing, _MOST_QUEUES).any():
        return "a customer can come back to a queue, which makes long responses in other ways"
    if model.metric.times_whole_stay and _least_turn(model) < _RARE_TURN:
        return "a customer seldom takes one route, and the tilt of a late one does not lead there"
    return (
        _phases_refusal(model, found)
        or _room_refusal(model, found)
        or next(filter(None, (_servers_refusal(model, j) for j in _rivals(model, found))), None)
        or _pools_refusal(model, found[0])
        or _feeders_refusal(model, found)
        or _lulls_refusal(model, found)
    )


def _least_turn(model: Network) -> float:
    """The least chance with which a customer goes on from one queue to another."""
    return float(model.routing[model.routing > 0].min(initial=1.0))


def _phases_refusal(model: Network, found: list[int]) -> str | None:
    """Why phases rule the tilts out. A twist goes straight to the burst, and stays in it."""
    if not isinstance(model.arrivals, Phased):
        return None
    if len(model.arrivals.prepared().switching) > 2:
        return "the arrivals have over two phases, and the tilt misses ways through a calm one"
    if any(model.queues[j].servers > 2 for j in _rivals(model, found)):
        return "a pool stays full after a burst has ended, which the tilt leaves out"
    return None


def _room_refusal(model: Network, found: list[int]) -> str | None:
    """Why the queues' finite room rules the tilts out, if it does."""
    if counts_several(model) and len(set(model.sizes)) > 1:
        return "customers take different room at different queues"
    for j in model.relevant:
        room, name = model.queues[j].capacity or math.inf, model.names[j]
        if model.metric.level_is_room or room == math.inf:
            continue
        if j in found and room < (approximations.needed(model, j) + (model.metric.has_deadline)):
            return f"queue {name} would be full on the way to the event"
        if counts_several(model) and room < model.filling(j):
            return f"queue {name} counts towards the level, but cannot reach it"
        if j not in found and np.exp(model.chain(j).log_losses()).sum() > _NOTABLE_LOSS:
            return f"queue {name} turns many customers away"
    return None


def _rivals(model: Network, found: list[int]) -> list[int]:
    """The causes that could make up a notable part of the answer by themselves."""
    least, highs = model.derived(_bounds)
    return [j for j in found if highs[j] > least - _MINOR_NATS]


def _servers_refusal(model: Network, first: int) -> str | None:
    """Why many servers rule the tilts out, if they do. The tilts assume that all are busy."""
    rate = Route.of(model, first).rate
    servers, chain = model.queues[first].servers, model.chain(first)
    is_own_service = (
        model.metric.times_whole_stay and chain.service < servers * chain.service - chain.arrivals
    )
    climbs = (
        -chain.log_tail(servers) > _STEEPEST_CLIMB or approximations.needed(model, first) < servers
    )
    # Each server's last service is tilted beyond the event, which multiplies the variance.
    noisy = servers * (2 * rate - math.log(2 * math.exp(rate) - 1)) > _MOST_NOISE
    if servers > 2 and (climbs or noisy) and not is_own_service and isinstance(model.arrivals, Law):
        return f"most of the way lies below the {servers} servers of queue {model.names[first]}"
    return None


def _pools_refusal(model: Network, first: int) -> str | None:
    """Why the other queues' many servers rule the tilts out, if they do."""
    rate = Route.of(model, first).rate
    pools = [j for j in model.relevant if j != first and model.queues[j].servers > 1]
    busy = sum(model.loads[j] * model.queues[j].servers for j in pools)
    if counts_several(model) and busy * math.expm1(rate) ** 2 > _MOST_SPREAD:
        return "the customers in service at other queues add much to the level"
    return None


def _feeders_refusal(model: Network, found: list[int]) -> str | None:
    """Why an upstream queue rules the tilts out: it would fill under the tilted traffic."""
    if counts_several(model) or model.metric.times_whole_stay:
        return None
    best = max(chances := model.derived(approximations.log_chances))
    for j in [j for j in found if chances[j] > best - _NEAR_NATS]:
        route = Route.of(model, j)
        gradient = route.tilting(route.rate).gradient
        for i in [i for i in model.relevant if i != j and gradient[i] > 0]:
            overloaded = model.loads[i] * math.exp(gradient[i]) >= _OVERLOADED
            if Route.of(model, i).rate <= gradient[i] or (
                overloaded and _is_outrun(model, route, i)
            ):
                return f"queue {model.names[i]} would fill up on the way to queue {model.names[j]}"
    return None


def _lulls_refusal(model: Network, found: list[int]) -> str | None:
    """Why a stream's long gaps rule the tilts out: they are never drawn, yet the event may come.

    That is so if another stream can bring the event about, or if the event is time at the level.
    """
    for route in (Route.of(model, j) for j in _rivals(model, found)):
        own = route.tilting(route.rate)
        streams = zip(model.queues, own.streams.tolist(), strict=True)
        tilted = [(queue.arrivals, tilt) for queue, tilt in streams if queue.arrivals and tilt]
        if isinstance(model.arrivals, Law):
            tilted += [(model.arrivals, own.main)] * bool(own.main)
        elif tilted and own.gradient[0]:
            return "the event can come in a lull of the main arrivals, which the tilt leaves out"
        for law, tilt in tilted if len(tilted) > 1 or model.metric.is_time_average else ():
            lengths = Lengths.of(law)
            if lengths is not None and -tilt * lengths.age(_LULL_SHARE) > _UNSEEN_NATS:
                return "the event can come in a long gap of one stream, which the tilt leaves out"
    return None


def _is_outrun(model: Network, route: Route, queue: int) -> bool:
    """Whether the route's tilted traffic overloads this queue."""
    own = route.tilting(route.rate)
    if not isinstance(model.arrivals, Law):
        return True
    streams = zip(model.queues, own.streams.tolist(), strict=True)
    rates = np.array(
        [1 / q.arrivals.tilted(t).expectation() if q.arrivals else 0 for q, t in streams], float
    )
    rates[0] += 1 / model.arrivals.tilted(own.main).expectation()
    routing = model.routing * np.exp(own.gradient)
    routing /= (1 + model.routing @ np.expm1(own.gradient))[:, None]
    traffic = np.linalg.solve(np.eye(len(rates)) - routing.T, rates)
    return bool(traffic[queue] / model.inflows[queue] * model.loads[queue] >= _OVERLOADED)
