"""The tail-mixture change of measure: rareq's own sampler for tandems."""

import math

import attrs
import numpy as np

import rareq
from rareq import Array, InputError, option
from rareq_plugins.tail_mixture.measure import LogV, TailMixture, Terms
from rareq_plugins.tail_mixture.stages import MOST_PATHS, STAGES, Stages, allocate
from rareq_plugins.tail_mixture.table import Table
from rareq_plugins.tail_mixture.tuning import tune
from rareq_plugins.tandem import EXAMPLES, Tandem, refusal_to_tilt

_TUNING_DEPTH, _LEAST_TUNING_LEVEL = 25.0, 40
_DOWNSTREAM = 4.0
"""More C for a watched queue with others behind it: a failed attempt fills them, which lengthens
the cycle in a way that V does not see."""
_MOST_TABLE = 30_000_000
_MARGIN, _LINGERING = 2.0, 0.1
"""C is this many times its best fit, and at least this share of the customers in a cycle. Too
large a C costs time in proportion; too small a one misses the long cycles."""


@attrs.frozen
class TailMixtureMethod(rareq.Method):
    """Importance sampling for any stable tandem, with no tuning. It has no proof of efficiency."""

    constant: float | None = option(None, "C over T_1(N-1); larger lets paths linger near empty")
    links: tuple[float, ...] | None = option(None, "κ for each queue after the first")
    paths: tuple[int, ...] | None = option(None, "paths in each of a run's four stages")
    caution: float = option(1.0, "multiplies the pilot's C")

    def __attrs_post_init__(self) -> None:
        if not all(x is None or x > 0 for x in (self.constant, self.caution, *(self.links or ()))):
            raise InputError("constant, links and caution must be above 0")
        if self.paths and not (
            len(self.paths) == STAGES and 0 < min(self.paths) <= max(self.paths) <= MOST_PATHS
        ):
            raise InputError(f"paths must be {STAGES} numbers from 1 to {MOST_PATHS}")

    def refusal(self, model: rareq.Model) -> str | None:
        if not isinstance(model, Tandem) or model.cannot_be_tilted():
            return refusal_to_tilt(model)
        if len(set(filter(None, model.sizes))) > 1:
            return "customers take different room at different queues"
        queues = model.watch or len(model.queues)
        if self.links is not None and len(self.links) != queues - 1:
            return f"links has {len(self.links)} entries, and this tandem needs {queues - 1}"
        if queues * model.level / max(model.sizes) > _MOST_TABLE:
            return f"queues times level is above the limit of {_MOST_TABLE:,}"
        return _refusal_to_watch(model) if model.watch else None

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [(50, self), (40, attrs.evolve(self, caution=10.0))]

    def tuned(self, model: Tandem, pilot: rareq.Pilot) -> "TailMixtureMethod":  # type: ignore[override]
        queues = model.watch or len(model.queues)
        free = np.array([self.constant is None, False, *[self.links is None] * (queues - 1)])
        small = _for_tuning(model)
        least = self.constant or _LINGERING * _customers_per_cycle(small, pilot)
        log_factors = attrs.evolve(self, constant=self.constant or 3 * least)._log_factors(queues)
        if free.any():
            log_factors = tune(small, log_factors, free, pilot)
        caution = self.caution * (_DOWNSTREAM if queues < len(model.queues) else 1.0)
        constant = self.constant or caution * max(_MARGIN * math.exp(log_factors[0]), least)
        links = self.links or tuple(np.exp(np.diff(log_factors[1:])).tolist())
        method = attrs.evolve(self, constant=constant, links=links)
        paths = self.paths or allocate(model, method.simulation(model), pilot)
        return attrs.evolve(method, paths=paths)

    def _log_factors(self, queues: int) -> Array:
        links = np.log(self.links or [0.85] * (queues - 1))
        return np.array([math.log(self.constant or 1.0), 0.0, *np.cumsum(links)])

    def simulation(self, model: Tandem) -> rareq.Simulation:  # type: ignore[override]
        table = model.derived(Table.of)
        terms = Terms.of(table, self._log_factors(len(table.log_tails) - 1))
        stages = Stages.of(model, self.paths or (1,) * STAGES)
        return model.simulation(
            measure=TailMixture.of(terms, len(model.laws)), importance=LogV(terms), estimator=stages
        )


def _refusal_to_watch(model: Tandem) -> str | None:
    """V counts the customers upstream as good as arrived, which holds if they pass on quickly."""
    *upstream, theta = model.theory.thetas[: model.watch]
    if math.isinf(theta):
        return "the watched queue serves within every gap"
    gap = model.laws[0].tilted(-theta).expectation()
    for j, own in enumerate(upstream, 1):
        if own <= theta or model.laws[j].expectation() >= 0.9 * gap:
            return f"queue {j} would fill up on the way to an overflow of queue {model.watch}"
    return None


def _customers_per_cycle(model: Tandem, pilot: rareq.Pilot) -> float:
    cycle = model if model.starts_a_cycle else attrs.evolve(model, start=None, residuals=None)
    for events in (1e5, 3e6):
        if (tally := pilot.run(cycle.simulation(), events)).runs >= 100:
            break
    return max((tally.events or events) / max(tally.runs, 1) / len(model.laws), 1.0)


def _for_tuning(model: Tandem) -> Tandem:
    """From an empty system, the constants hardly depend on the level once it is high."""
    if not model.starts_a_cycle:
        return model
    least = _LEAST_TUNING_LEVEL * max(model.sizes) + 2 * len(model.queues)
    deep = model.rough_level(-_TUNING_DEPTH) or least
    level = math.ceil(max(deep, least))
    return model.at_level(level) if level < model.level else model


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [
        rareq.Entry("tail-mixture", TailMixtureMethod, "rareq's manual, The tail mixture", EXAMPLES)
    ]
