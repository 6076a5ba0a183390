"""The network tilt: importance sampling for networks with light tails, within weight windows."""

import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import InputError, option
from rareq_plugins.network import DEADLINES, EXAMPLES, Network, Route
from rareq_plugins.network_tilt import ways
from rareq_plugins.network_tilt.guide import Builder, Guide
from rareq_plugins.network_tilt.measure import BurstyNetworkTilt, NetworkTilt
from rareq_plugins.network_tilt.windows import Windows

_LEG_NATS, _LONGEST_LEG = 2.0, 48
_BURSTY_LINGERING = (0.05, 0.4)
_DEEPEST, _STACK_NUMBERS = 400, 2_000_000


@attrs.frozen
class NetworkTiltMethod(rareq.Method):
    """Importance sampling for several servers, finite room, routing and deadlines."""

    lingering: float = option(1.0, "larger lets paths stay longer in the usual states")
    leg: int | None = option(None, "the events between two looks at a path")

    def __attrs_post_init__(self) -> None:
        if not self.lingering > 0 or (self.leg is not None and self.leg < 1):
            raise InputError("lingering and leg must be above 0")

    def refusal(self, model: rareq.Model) -> str | None:
        if not (isinstance(model, Network) and model.behaves_as(Network)):
            return "it is for networks only, with a network's own dynamics"
        is_put_off = model.is_beyond_theory and not model.paired  # as it takes seconds to tell
        return None if is_put_off else model.derived(ways.refusal)

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [(50, self)]

    def simulation(self, model: Any) -> rareq.Simulation:
        if (reason := model.derived(ways.refusal)) is not None:
            raise rareq.Inapplicable(reason)
        guide, twist = model.derived(_tables)
        has_deadline = model.measure in DEADLINES
        lingering = self.lingering / (1 + has_deadline)
        log_usual = min(guide.log_usual + math.log(lingering) + _log_attempts(model), 0.0)
        measure = NetworkTilt.of(guide, log_usual)
        if twist is not None:
            closed = np.zeros(len(guide.terms), bool)
            share = _BURSTY_LINGERING[len(model.relevant) > 1]
            measure = BurstyNetworkTilt.of(
                guide, log_usual + math.log(share), twist=twist, closed=closed
            )
        first = ways.causes(model)[0]
        spacing = 1 / Route.of(model, first).rate
        events = (model.outside.sum() + model.traffic.sum()) / model.traffic[first]
        leg = self.leg or int(np.clip(_LEG_NATS * spacing * events, 3, _LONGEST_LEG))
        leg = leg if twist is None or self.leg else min(leg, 8)
        thinning = float(np.clip(2.5 * spacing, 1, 16)) * has_deadline
        width = model.initial_state().width() + 3
        stack = np.zeros((int(np.clip(_STACK_NUMBERS // width, 40, _DEEPEST)), width))
        windows = Windows(
            leg,
            thinning,
            math.log(3 * (1 + spacing)),
            math.log(model.transition().pay),
            log_usual,
            twist is not None,
            stack,
        )
        return model.simulation(measure=measure, estimator=windows)


def _tables(model: Network) -> tuple[Guide, Any]:
    with np.errstate(invalid="ignore"):  # tilts beyond a law's domain are tried, and dropped
        builder = Builder(model)
    return builder.guide(), builder.twist()


def _log_attempts(model: Network) -> float:
    """A long cycle has many tries at the level. An excursion has one."""
    if model.measure != "cycle":
        return 0.0
    log_customers = -sum(model.chain(j).logs[0] for j in range(len(model.queues)))
    rate = Route.of(model, ways.causes(model)[0]).rate
    return float(log_customers + 2 * math.log(-math.expm1(-rate)))


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [
        rareq.Entry("network-tilt", NetworkTiltMethod, "rareq's manual, Network tilts", EXAMPLES)
    ]
