"""The network tilt: importance sampling for networks with light tails, within weight windows."""

import math

import attrs
import numpy as np

import rareq
from rareq import InputError, option
from rareq_plugins.laws.arrivals.tiltable import Twist
from rareq_plugins.methods.roulette import Roulette
from rareq_plugins.methods.tilts.network import ways
from rareq_plugins.methods.tilts.network.guide import Builder, Guide
from rareq_plugins.methods.tilts.network.measure import BurstyNetworkTilt, NetworkTilt
from rareq_plugins.methods.tilts.network.windows import EXTRA_COLUMNS, Windows
from rareq_plugins.models.network import Network, Route
from rareq_plugins.queues.examples import NETWORKS

_INTERVAL_NATS = 2.0
"""A resampling interval lasts while log V rises by about this much, near the window's width."""
_SHORTEST_INTERVAL = 3
"""The fewest events in an interval, since evaluating V costs more than an event."""
_LONGEST_INTERVAL = 96
"""The most events in an interval, so that the tilt still follows the state where V rises slowly."""
_LONGEST_BURSTY_INTERVAL = 8
"""The most under arrivals with a memory, whose phase changes V quickly."""
_BURSTY_LINGERING = 0.05
"""The factor on V's constant term under arrivals with a memory, for which V is far too high."""
_BURSTY_NETWORK_LINGERING = 0.4
"""The milder factor that is used where several queues bear on the event."""
_THINNING_NATS = 2.5
"""Entrants this close in log V mostly share their fate, so one of them is considered for a tag."""
_DIFFUSED_SHARE = 0.1
"""In heavy traffic it takes 1/rate² entrants for log V to move. This share of those are alike."""
_MOST_THINNING = 4096
"""At least one entrant in so many is considered, which bounds the weight of a tag."""
_MOST_STACK_ROWS = 400
"""The most rows in the stack of copies. In a shorter one, splitting stops when half are used."""
_FEWEST_STACK_ROWS = 12
"""The fewest rows, which leaves room to split even if a state is very large."""
_STACK_NUMBERS = 2_000_000
"""The doubles that the stack may hold between those two limits: 16 MB."""
_NUMBERS_PER_CYCLE = 12
"""A wide state is dear to copy, so a start serves for one more A-cycle for each so many numbers."""
_CYCLES_PER_NAT = 0.3
"""But it serves for at most this share of the events in which plain paths move log V by 1."""
_SELDOM_VISITED = 300
"""With more events than this for each visit to the slow queue, guided splitting is the faster."""
_SPARE_RANK = 22
"""The rank there, which is under that of guided splitting."""
_RANK = 50
"""The rank of this method's offer. It is above the crowd tilt's, which takes what this refuses."""


@attrs.frozen
class NetworkTiltMethod(rareq.Method):
    """Importance sampling for several servers, finite room, routing and deadlines.

    `lingering` scales V's constant term, which keeps paths untilted in the recurrency set. `leg` is
    the resampling interval, in events.
    """

    lingering: float = option(1.0, "larger lets paths stay longer in the usual states")
    leg: int | None = option(None, "the events between two looks at a path")

    def __attrs_post_init__(self) -> None:
        if not self.lingering > 0 or (self.leg is not None and self.leg < 1):
            raise InputError("lingering and leg must be above 0")

    def refusal(self, model: rareq.Model) -> str | None:
        if not (isinstance(model, Network) and model.behaves_as(Network)):
            return "it is for networks only, with a network's own dynamics"
        if (unhandled := ways.SUPPORTS.refusal(model)) is not None:
            return unhandled
        if model.time_scales is not None:
            return "the time scales lie far apart, and no tilt is made for the slow ones"
        is_put_off = model.is_beyond_theory  # as it takes seconds to tell
        return None if is_put_off else model.derived(ways.refusal)

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        assert isinstance(model, Network)
        causes = [] if model.is_beyond_theory else ways.causes(model)
        is_slow = causes and _events_per_visit(model, causes[0]) > _SELDOM_VISITED
        return [(_SPARE_RANK if is_slow else _RANK, self)]

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        assert isinstance(model, Network)
        if (reason := model.derived(ways.refusal)) is not None:
            raise rareq.Inapplicable(reason)
        guide, twist = model.derived(_tables)
        has_deadline = model.metric.has_deadline
        lingering = self.lingering / (1 + has_deadline)
        log_recurrent = min(guide.log_recurrent + math.log(lingering) + _log_attempts(model), 0.0)
        measure = NetworkTilt.of(guide, log_recurrent)
        if twist is not None:
            closed = np.zeros(len(guide.terms), bool)
            share = _BURSTY_NETWORK_LINGERING if len(model.relevant) > 1 else _BURSTY_LINGERING
            measure = BurstyNetworkTilt.of(
                guide, log_recurrent + math.log(share), twist=twist, closed=closed
            )
        first = ways.causes(model)[0]
        spacing = 1 / Route.of(model, first).rate
        events = _events_per_visit(model, first)
        dearness = math.sqrt(guide.untagged / 2)  # each term of V has to be evaluated
        length = _INTERVAL_NATS * spacing * events * dearness
        interval = self.leg or int(np.clip(length, _SHORTEST_INTERVAL, _LONGEST_INTERVAL))
        if twist is not None and not self.leg:
            interval = min(interval, _LONGEST_BURSTY_INTERVAL)
        sharing = max(_THINNING_NATS * spacing, _DIFFUSED_SHARE * spacing**2)
        thinning = float(np.clip(sharing, 1, _MOST_THINNING)) * has_deadline
        is_held_steady = twist is None and not model.metric.is_cycle
        width = model.initial_state().width() + EXTRA_COLUMNS
        stack = np.zeros(
            (int(np.clip(_STACK_NUMBERS // width, _FEWEST_STACK_ROWS, _MOST_STACK_ROWS)), width)
        )
        cycles = min(width / _NUMBERS_PER_CYCLE, _CYCLES_PER_NAT * spacing**2 * events)
        windows = Windows(
            interval,
            thinning,
            math.log(3 + 1.2 * sharing),
            math.log(model.transition().metric.pay),
            log_recurrent,
            max(cycles, 1.0) if is_held_steady else 1.0,
            twist is not None,
            stack,
            Roulette(is_stratified=len(stack) == _MOST_STACK_ROWS),
        )
        return model.simulation(measure=measure, estimator=windows)


def _tables(model: Network) -> tuple[Guide, Twist | None]:
    with np.errstate(invalid="ignore"):  # tilts beyond a law's domain are tried, and dropped
        builder = Builder(model)
    return builder.guide(), builder.twist()


def _events_per_visit(model: Network, queue: int) -> float:
    return float((model.outside.sum() + model.inflows.sum()) / model.inflows[queue])


def _log_attempts(model: Network) -> float:
    """The log of the tries at the level in one run: many in a busy cycle, one in an A-cycle."""
    if not model.metric.is_cycle:
        return 0.0
    log_customers = -sum(model.chain(j).logs[0] for j in range(len(model.queues)))
    rate = Route.of(model, ways.causes(model)[0]).rate
    return float(log_customers + 2 * math.log(-math.expm1(-rate)))


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [
        rareq.Entry("network-tilt", NetworkTiltMethod, "rareq's manual, Network tilts", NETWORKS)
    ]
