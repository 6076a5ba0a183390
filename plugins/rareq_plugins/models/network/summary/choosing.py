"""Chooses the numbers that sum up a network, and makes the tables that they need."""

import math

import attrs
import numpy as np

from rareq import Array, constant
from rareq_plugins.models.network import approximations
from rareq_plugins.models.network.building import Buildable
from rareq_plugins.models.network.lengths import Lengths
from rareq_plugins.models.network.summary import crowding, numbers
from rareq_plugins.models.network.summary.numbers import (
    KEPT_STALLS,
    SAFE_NATS,
    STEPS,
    NetworkSummary,
)
from rareq_plugins.queues import summaries
from rareq_plugins.queues.station import Station
from rareq_plugins.queues.theory.decay import is_heavy

_CLEAR_LEAD = 7.0
"""If theory makes a loss exp(7) times as likely as a late customer, only counts are shown."""
_HOPELESS_NATS = 15.0
"""A queue that theory puts so far behind the likeliest cause is no reason to follow a leader."""
_MOST_TIMED_CAUSES = 3
"""With a deadline, up to so many queues side by side that may cause the event each get a number."""
_MOST_FEEDERS = 2
"""Beside the queue that leads, so many that send customers on get a number."""
_MOST_STEPS = 30
"""The main number is stretched to at most so many steps."""
_LONG_STALL = 100
"""A stall is long from so many mean services on."""
_STALLED_SHARE = 0.002
"""Such stalls count if they take up this share of a server's busy time."""
_LONGEST_LINE = 10_000
"""Stalls are weighed only if the event takes fewer customers."""
_MOST_NUMBERS = 10
"""The most that a summary may have."""


def summary_of(model: Buildable) -> NetworkSummary:
    """The summary of this network."""
    count, chances = len(model.queues), model.derived(approximations.log_chances)
    is_loss = approximations.loss_lead(model) > _CLEAR_LEAD
    is_timed = model.metric.has_deadline and not is_loss
    main = int(np.argmax(chances))
    if model.watched is not None and not (is_loss and chances[model.watched] < chances[main]):
        main = model.watched
    has_regimes = not model.has_standard_parts or model.skipping is not None
    impatient = [j + 1 for j in model.losing if model.queues[j].patience]
    has_patience = any(model.queues[j].patience for j in model.relevant)
    outlasts = is_timed and has_patience and not impatient
    spare = _MOST_NUMBERS - numbers.FIXED_NUMBERS - is_timed - has_regimes - bool(impatient)
    ranked = _ranked(model, main, is_timed)
    shown = ranked[: min(summaries.MOST_OTHERS, spare)]
    level = float(STEPS if is_timed else _level(model, main, is_loss))
    table = _table(model, level)
    table[1:, numbers.SIZE] = _sizes(model, main)
    if is_timed:
        has_leader = _side_by_side(model) > _MOST_TIMED_CAUSES
        for j in model.losing:
            table[j + 1, numbers.NEARNESS] = STEPS / max(approximations.count_at_loss(model, j), 1)
    else:
        rivals = _rivals(model, main, table[1:, numbers.SIZE])
        losses = model.derived(approximations.log_losses)
        likely = [j for j in rivals if losses[j] > max(chances) - _HOPELESS_NATS]
        if has_leader := len(likely) > 1 or not set(rivals) <= set(shown):
            level *= _put_on_one_scale(model, main, rivals, table[1:], level)
    if has_leader:  # a number for each would make too many bins
        shown = [j for j in ranked if model.routing[j].any()][:_MOST_FEEDERS]
    line = (main + 1) * model.metric.times_one_queue if is_timed else -1
    crowds, gap = crowding.Crowding.of(model), model.arrivals.expectation()
    arrival_size = float(table[1, numbers.SIZE] * (line < 0 and not crowds.goals[1]))
    visits = np.linalg.solve(np.eye(count) - model.routing, model.routing)
    stall_weights = [np.zeros(KEPT_STALLS), *(_stall_weights(model, j) for j in range(count))]
    memory = approximations.memory_of(model)
    return NetworkSummary(
        queues=constant(table),
        stall_weights=constant(stall_weights),
        crowding=crowds,
        others=constant([j + 1 for j in shown], np.int64),
        phases=summaries.phase_table(memory, approximations.distance(model)),
        visits=constant(np.pad(visits, ((1, 0), (1, 0)))),
        level=level,
        pace=arrival_size / gap,
        line=line,
        unit=float(model.deadline or table[main + 1, numbers.MEAN]) / STEPS,
        impatient=constant(impatient, np.int64),
        outlasts=outlasts,
        handicap=_handicap(model, model.queues[main]) if outlasts and line > 0 else 0.0,
        lull=summaries.STALL * gap if approximations.has_batches(model.arrivals) else math.inf,
        arrival_size=arrival_size,
        has_leader=has_leader,
        has_regimes=has_regimes,
        scratch=np.zeros((count + 1, numbers.SCRATCH_COLUMNS)),
        stalls=np.zeros((count + 1, KEPT_STALLS + 1)),
        numbers=np.zeros(_MOST_NUMBERS),
    )


def _ranked(model: Buildable, main: int, is_timed: bool) -> list[int]:
    """The queues whose counts the main number does not tell, the likeliest cause first."""
    chances = model.derived(approximations.log_chances)
    is_mixed = model.metric.times_whole_stay or model.losing or not model.has_standard_parts
    hides_main = is_timed and (is_mixed or crowding.is_seldom_busy(model, main))
    ranked = sorted(model.relevant, key=lambda j: (-chances[j], -model.loads[j]))
    if _is_slow(model, main):  # a fast queue that only feeds it has long forgotten its count
        ranked = [j for j in ranked if _is_slow(model, j) or chances[j] > -math.inf]
    return [j for j in ranked if j != main or hides_main]


def _is_slow(model: Buildable, j: int) -> bool:
    """Whether only slow traffic comes to the queue, singly, in a form that skips time."""
    is_fast = model.skipping is None or model.skipping.fields["is_fast"][j + 1]
    return not is_fast and model.queues[j].servers == 1 and not crowding.has_batches_at(model, j)


def _sizes(model: Buildable, main: int) -> Array:
    """What a customer at each queue adds to the main number."""
    is_sum = any(model.sizes) and model.level is not None and model.watched is None
    fills_alone = model.metric.level_is_room and model.room(main) < model.filling(main)
    if is_sum and not fills_alone:
        return np.array(model.sizes) / max(model.sizes)
    return np.eye(len(model.queues))[main]


def _table(model: Buildable, level: float) -> Array:
    """The columns of `NetworkSummary.queues` that each queue decides by itself."""
    table = np.zeros((len(model.queues) + 1, numbers.QUEUE_COLUMNS))
    table[0, [numbers.SERVERS, numbers.MEAN]] = 1.0
    for j, (queue, row) in enumerate(zip(model.queues, table[1:], strict=True)):
        row[numbers.SERVERS] = queue.servers
        row[numbers.MEAN] = max(queue.service.expectation(), 1e-300)
        row[numbers.INFLOW] = model.inflows[j]
        row[numbers.RESIDUAL] = approximations.residual(queue.service)
        row[numbers.STALL] = summaries.stall_length(queue.service)
        row[numbers.HORIZON] = math.inf if j in model.pools else _horizon(model, queue)
        row[numbers.IS_POOLED] = j in model.pools
        row[numbers.PATIENCE] = queue.patience.expectation() if queue.patience else math.inf
        row[numbers.OWN_RATE] = 1 / queue.arrivals.expectation() if queue.arrivals else 0.0
        row[numbers.IN_BATCHES] = approximations.has_some_batches(queue.arrivals)
        row[numbers.SOLE_STREAM] = _sole_stream(model, j)
        row[numbers.IS_SLOW] = _is_slow(model, j)
        goal = min(approximations.needed(model, j), model.room(j))
        row[numbers.TOP] = 4 * max(level, goal if goal < math.inf else 0.0)
    return table


def _side_by_side(model: Buildable) -> int:
    """How many queues may cause the event, and send nobody on to another that may."""
    chances = np.array(model.derived(approximations.log_chances))
    are_causes = chances > chances.max() - _CLEAR_LEAD
    return int(np.sum(are_causes & ~model.routing[:, are_causes].any(axis=1)))


def _rivals(model: Buildable, main: int, sizes: Array) -> list[int]:
    """The queues that can lose customers while the main number is low."""
    queues = ((j, model.queues[j]) for j in model.losing if j != main)
    return [j for j, queue in queues if queue.capacity or queue.patience or not sizes[j]]


def _put_on_one_scale(
    model: Buildable, main: int, rivals: list[int], rows: Array, level: float
) -> float:
    """Have each rival's count go from its mean to a loss as the main number goes to the event.

    Returns the factor by which that number is stretched, so that it has steps for the longest way.
    """
    means = np.array([model.chain(j).moments()[0] for j in range(len(model.queues))])
    ways = {j: max(_count_at_loss(model, j) - means[j], 1.0) for j in rivals}
    usual = float(means @ rows[:, numbers.SIZE])
    own = max(min(level - usual, _count_at_loss(model, main) - means[main]), 1.0)
    stretch = max(min(max(ways.values()), _MOST_STEPS) / own, 1.0)
    rows[:, numbers.SIZE] *= stretch
    for j, way in ways.items():
        rows[j, numbers.NEARNESS] = stretch * own / way
        rows[j, numbers.OFFSET] = stretch * usual - rows[j, numbers.NEARNESS] * means[j]
    return stretch


def _count_at_loss(model: Buildable, j: int) -> float:
    """Theory takes a patience for exponential. Under another, the line may get far longer."""
    longest = min(model.room(j), model.queues[j].servers + _MOST_STEPS)
    return max(approximations.count_at_loss(model, j), longest)


def _level(model: Buildable, main: int, is_loss: bool) -> float:
    """The main number at the event, where that is a count."""
    level = min(model.filling(main), model.room(main))
    if level == math.inf and is_loss:
        return 4 * approximations.needed(model, main) + STEPS
    return level


def _sole_stream(model: Buildable, j: int) -> int:
    has_own = model.queues[j].arrivals is not None
    if model.routing[:, j].any() or has_own == (j == 0):
        return -1
    return 2 * len(model.queues) + j + 1 if has_own else 0


def _handicap(model: Buildable, queue: Station) -> float:
    if queue.patience is None:
        return 0.0
    logs = queue.patience.log_survival(np.array([model.deadline]))
    nats = 0.0 if logs is None else min(-float(logs[0]), SAFE_NATS)
    return nats * queue.service.expectation() / queue.servers


def _horizon(model: Buildable, queue: Station) -> float:
    """Inf for a lone server, and where long services are counted as stalls."""
    if queue.servers == 1 or summaries.stall_length(queue.service) < math.inf:
        return math.inf
    longest = queue.patience.support()[1] if queue.patience else math.inf
    return min(longest, model.deadline or math.inf)


def _has_long_stalls(model: Buildable, j: int) -> bool:
    """Whether rare services stand apart from the others, and far outlast them."""
    law = model.queues[j].service
    if model.skipping is not None:
        return True
    lengths = None if is_heavy(law) else Lengths.of(law)
    return lengths is not None and lengths.age(_STALLED_SHARE) > _LONG_STALL * law.expectation()


def _stall_weights(model: Buildable, j: int) -> Array:
    """Where stalls far outlast all else, the others serve as a smaller queue in its steady state.

    A time with k servers stalled then counts by that queue's chance of the event.
    """
    chain, goal = model.chain(j), approximations.needed(model, j)
    most = min(chain.servers - 1, KEPT_STALLS)
    if most < 2 or not chain.servers <= goal < _LONGEST_LINE or not _has_long_stalls(model, j):
        return np.eye(KEPT_STALLS)[0]
    smaller = (
        attrs.evolve(chain, servers=chain.servers - k, room=round(goal) - k, reach=round(goal) - k)
        for k in range(1, most + 1)
    )
    logs = np.array([own.logs[-1] for own in smaller])
    chances = np.exp((logs - logs[0]).clip(max=SAFE_NATS))
    return np.pad(np.diff(chances, prepend=0.0), (0, KEPT_STALLS - most))
