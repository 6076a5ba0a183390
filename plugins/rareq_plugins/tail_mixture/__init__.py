"""The tail-mixture change of measure: rareq's own sampler for tandems."""

import math

import attrs
import numpy as np

import rareq
from rareq import Array, InputError, option
from rareq_plugins.laws import exponential_rate
from rareq_plugins.tail_mixture.allocation import TRIAL_CONTROLS, allocate, trial_paths
from rareq_plugins.tail_mixture.blocks import Block
from rareq_plugins.tail_mixture.fan import Fan
from rareq_plugins.tail_mixture.lanes import LaneBlock, LaneMixture, LaneStages, fits_lanes
from rareq_plugins.tail_mixture.measure import LogV, TailMixture
from rareq_plugins.tail_mixture.stages import MOST_PATHS, MOST_STAGES, RISES, STAGES, Stages
from rareq_plugins.tail_mixture.table import Table
from rareq_plugins.tail_mixture.tuning import tune
from rareq_plugins.tandem import EXAMPLES, MOST_WORTHS, Tandem, refusal_to_tilt

_ONE_BY_ONE, _IN_LANES = (TailMixture, Block, Stages), (LaneMixture, LaneBlock, LaneStages)
_TUNING_DEPTH, _LEAST_TUNING_LEVEL = 25.0, 40
_DOWNSTREAM = 4.0
"""More C for a watched queue with others behind it: a failed attempt fills them, which lengthens
the cycle in a way that V does not see."""
_PHASED_STAGES, _LATE = 14, 3.0
_NEAR_EMPTY = 3.0
"""The control needs log(V/C) under this at the start. Further up, the paths that die are too seldom
drawn for W to average 1 in any sample."""
_MOST_TABLE = 30_000_000
_MARGIN, _LINGERING = 3.0, 0.1
"""C is this many times its best fit, and at least this share of the customers in a cycle. Too
large a C costs time in proportion; too small a one misses the long cycles."""


@attrs.frozen
class TailMixtureMethod(rareq.Method):
    """Importance sampling for any stable tandem, with no tuning. It has no proof of efficiency."""

    constant: float | None = option(None, "C over T_1(N-1); larger lets paths linger near empty")
    links: tuple[float, ...] | None = option(None, "κ for each queue, or phase, after the first")
    paths: tuple[int, ...] | None = option(None, "paths in each of a run's stages")
    caution: float = option(1.0, "multiplies the pilot's C")
    hurried: bool = option(False, "set by a pilot that ran out of time on a way with phases")
    controls: tuple[float, ...] | None = option(None, "β of the control in the first two stages")
    forgets: bool | None = option(None, "whether exponential residuals leave a weight at the goal")
    lanes: bool | None = option(None, "whether runs go side by side; unset, yes, for built-in laws")

    def __attrs_post_init__(self) -> None:
        if not all(x is None or x > 0 for x in (self.constant, self.caution, *(self.links or ()))):
            raise InputError("constant, links and caution must be above 0")
        if self.controls and not (len(self.controls) == len(RISES) and min(self.controls) >= 0):
            raise InputError(f"controls must be {len(RISES)} numbers from 0 up")
        if self.paths and not (
            STAGES <= len(self.paths) <= MOST_STAGES
            and 0 < min(self.paths) <= max(self.paths) <= MOST_PATHS
        ):
            raise InputError(
                f"paths must be {STAGES} to {MOST_STAGES} numbers from 1 to {MOST_PATHS}"
            )

    def refusal(self, model: rareq.Model) -> str | None:
        if not (isinstance(model, Tandem) and model.behaves_as(Tandem)) or model.cannot_be_tilted():
            return refusal_to_tilt(model)
        if _has_phases(model):
            if model.worths is None:
                return f"a service takes no time, or phases times queues is over {MOST_WORTHS}"
            if not model.worths.rate:
                return "the way to overflow could not be solved for"
        elif model.counted_queues * model.level / max(model.sizes) > _MOST_TABLE:
            return f"queues times level is above the limit of {_MOST_TABLE:,}"
        if self.lanes and not fits_lanes(model):
            return "lanes are for the tandem itself, with built-in laws"
        if self.links is not None and len(self.links) != _links(model):
            return f"links has {len(self.links)} entries, and this tandem needs {_links(model)}"
        return None

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [(50, self), (40, attrs.evolve(self, caution=10.0))]

    def tuned(self, model: Tandem, pilot: rareq.Pilot) -> "TailMixtureMethod":  # type: ignore[override]
        links, lanes = _links(model), fits_lanes(model) if self.lanes is None else self.lanes
        free = np.array([self.constant is None, False, *[self.links is None] * links])
        small = _for_tuning(model)
        least = self.constant or _LINGERING * _customers_per_cycle(small, pilot)
        log_factors = attrs.evolve(self, constant=self.constant or 3 * least)._log_factors(links)
        if free.any():
            # A phase that begins too soon misses the paths that store enough, unseen by the pilot.
            stores = (table := _table(small)).stores() * free
            block = (LaneBlock if lanes else Block).of(small, table)
            log_factors = tune(small, table, block, log_factors - _LATE * stores, free, pilot)
            log_factors -= stores * math.log(model.level / small.level)
        caution = self.caution * (_DOWNSTREAM if model.counted_queues < len(model.queues) else 1.0)
        constant = self.constant or caution * max(_MARGIN * math.exp(log_factors[0]), least)
        factors = self.links or tuple(np.exp(np.diff(log_factors[1:])).tolist())
        forgets = self.forgets is not False
        method = attrs.evolve(self, constant=constant, links=factors, forgets=forgets, lanes=lanes)
        if self.paths:
            return method
        is_phased = _has_phases(model)
        paths = trial_paths(_PHASED_STAGES if is_phased else STAGES)
        trial = attrs.evolve(method, paths=paths, controls=TRIAL_CONTROLS)
        found = allocate(trial.simulation(model), pilot, is_phased)
        if is_phased and not pilot.seconds_left():
            return attrs.evolve(method, paths=paths, hurried=True)
        controls = self.controls or found.controls
        return attrs.evolve(method, paths=found.paths, controls=controls, hurried=False)

    def notices(self, model: rareq.Model) -> list[rareq.Notice]:
        message = (
            "Time ran out before the pilot had weighed the ways to overflow, so one of them may be "
            "missed. Raise --max-seconds."
        )
        return [rareq.Notice("not-tuned", message, distrust=True)] * self.hurried

    def _log_factors(self, links: int) -> Array:
        logs = np.log(self.links or [0.85] * links)
        return np.array([math.log(self.constant or 1.0), 0.0, *np.cumsum(logs)])

    def simulation(self, model: Tandem) -> rareq.Simulation:  # type: ignore[override]
        terms = _table(model).terms(self._log_factors(_links(model)))
        score = LogV(terms)
        start = score.score(model.initial_state())
        is_near_empty = not _has_phases(model) and start - terms.logs[0] < _NEAR_EMPTY
        controls = (self.controls or ()) if is_near_empty else ()
        depth = terms.log_factors[-1] - start
        mixture, block, staged = _IN_LANES if self.lanes else _ONE_BY_ONE
        stages = staged.of(model, self.paths or (1,) * STAGES, controls, depth)
        # A given residual is not exponential, and a subclass's clocks may mean something else.
        forgets = bool(self.forgets) and model.residuals is None and type(model) is Tandem
        memoryless = [forgets and bool(exponential_rate(law)) for law in model.laws]
        measure = mixture.of(terms, block.of(model, terms.table), memoryless)
        return model.simulation(measure=measure, importance=score, estimator=stages)


def _has_phases(model: Tandem) -> bool:
    """Whether a customer upstream is not as good as arrived: by its size, or by a slow passage."""
    if model.watch is None:
        return len(set(model.sizes)) > 1
    *upstream, theta = model.theory.thetas[: model.watch]
    if math.isinf(theta):
        return True
    gap = model.laws[0].tilted(-theta).expectation()
    pairs = zip(upstream, model.services, strict=False)
    return any(own <= theta or law.expectation() >= 0.9 * gap for own, law in pairs)


def _links(model: Tandem) -> int:
    if _has_phases(model) and model.worths is not None:
        return len(model.worths.phases) - 2
    return model.counted_queues - 1


def _table(model: Tandem) -> Table | Fan:
    return Fan.of(model) if _has_phases(model) else model.derived(Table.of)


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
    if _has_phases(model) and model.worths is not None:
        deep, least = _TUNING_DEPTH / model.worths.rate, least / 2
    level = math.ceil(max(deep, least))
    return model.at_level(level) if level < model.level else model


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [
        rareq.Entry("tail-mixture", TailMixtureMethod, "rareq's manual, The tail mixture", EXAMPLES)
    ]
