"""The tail-mixture change of measure: rareq's own importance sampler for tandems.

It weights each draw by V, an approximation to the value function (the chance of overflow from a
state). V is a sum of exponential terms, so the draws come from a finite mixture of exponential
tilts. See "The tail-mixture method" in the manual.

- `table` and `fan` build the terms of V, and `terms` evaluates them in a state.
- `measure` and `blocks` make the draws; `lanes` does so for runs side by side.
- `stages` is the estimator, which resamples a run's paths.
- `tuning` fits the constants of V, and `allocation` the paths in each stage.
"""

import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, InputError, option
from rareq_plugins.laws.sampler import exponential_rate
from rareq_plugins.methods.tilts.tail_mixture.allocation import (
    TRIAL_CONTROLS,
    allocate,
    trial_paths,
)
from rareq_plugins.methods.tilts.tail_mixture.blocks import Block
from rareq_plugins.methods.tilts.tail_mixture.fan import Fan
from rareq_plugins.methods.tilts.tail_mixture.lanes import (
    LaneMixture,
    LaneStages,
    block_in_lanes,
    fits_lanes,
)
from rareq_plugins.methods.tilts.tail_mixture.measure import LogV, TailMixture
from rareq_plugins.methods.tilts.tail_mixture.stages import (
    MOST_PATHS,
    MOST_STAGES,
    RISES,
    STAGES,
    Stages,
)
from rareq_plugins.methods.tilts.tail_mixture.table import Table
from rareq_plugins.methods.tilts.tail_mixture.tuning import tune
from rareq_plugins.models.tandem import MOST_WORTHS, Tandem, refusal_to_tilt
from rareq_plugins.queues.examples import TANDEMS
from rareq_plugins.queues.features import COUNT_METRICS, FIFO_QUEUES, Supports, Trait

SUPPORTS = Supports(FIFO_QUEUES, COUNT_METRICS, [Trait.MEMORY])
_TUNING_LOG_RARITY = 25.0
"""The constants are fitted at a level whose chance is about exp(-this), or 1e-11. That is rare
enough to stand for any higher level, whose paths would only cost more."""
_LEAST_TUNING_LEVEL = 40
"""The tuning level holds at least this many customers, so that its paths have a middle part."""
_FIRST_LINK = 0.85
"""The first guess at each ratio of neighbouring κ, and so the centre of the pilot's prior."""
_DOWNSTREAM_FACTOR = 4.0
"""More C for a watched queue with others behind it: a failed attempt fills them, which lengthens
the cycle in a way that V does not see."""
_PHASED_STAGES = 14
"""The stages of a run whose way to overflow has phases. Variance then arises at each change of
phase too, so the middle is resampled often."""
_PHASE_DELAY = 3.0
"""A phase's log κ starts this much lower for each queue that it draws down, so that the pilot comes
at the best κ from the safe side."""
_NEAR_EMPTY = 3.0
"""The control needs log(V/C) under this at the start. Further up, the paths that die are too seldom
drawn for W to average 1 in any sample."""
_MOST_TABLE_ENTRIES = 30_000_000
"""The limit on queues times level. At 12 bytes an entry, such a table takes 360 MB."""
_CONSTANT_MARGIN = 3.0
"""C is this many times its best fit. Too large a C costs time in proportion; too small a one misses
the long cycles."""
_LINGERING_SHARE = 0.1
"""C is at least this share of the customers in a cycle, in case the pilot saw no long cycle."""
_RETRY_CAUTION = 10.0
"""The factor on C with which `auto` tries again if the first result is not trusted."""
_SLOW_PASSAGE = 0.9
"""A queue whose load under the tilted arrivals is this near to 1 holds customers back."""
_CYCLE_BUDGETS = 1e5, 3e6
"""The events for measuring a cycle's length: a cheap try, then one for long cycles."""
_ENOUGH_CYCLES = 100
"""The cycles that give their mean length well enough for a lower limit on C."""


@attrs.frozen
class TailMixtureMethod(rareq.Method):
    """Importance sampling for any stable tandem, with no tuning. It has no proof of efficiency."""

    constant: float | None = option(None, "C over T_1(N-1); larger lets paths linger near empty")
    links: tuple[float, ...] | None = option(None, "κ for each queue, or phase, after the first")
    paths: tuple[int, ...] | None = option(None, "paths in each of a run's stages")
    caution: float = option(1.0, "multiplies the pilot's C")
    hurried: bool = option(False, "set by a pilot that ran out of time on a way with phases")
    controls: tuple[float, ...] | None = option(None, "β of the control in the first two stages")
    forgets: bool | None = option(
        None,
        "whether exponential residuals leave the weight at the goal; unset, yes",
        earlier=False,
    )
    lanes: bool | None = option(None, "whether runs go side by side; unset, yes", earlier=False)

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
        if reason := SUPPORTS.refusal(model):
            return reason
        if _has_phases(model):
            if model.worths is None:
                return f"a service takes no time, or phases times queues is over {MOST_WORTHS}"
            if not model.worths.rate:
                return "the way to overflow could not be solved for"
        elif model.counted_queues * model.level / max(model.sizes) > _MOST_TABLE_ENTRIES:
            return f"queues times level is above the limit of {_MOST_TABLE_ENTRIES:,}"
        if self.lanes and not fits_lanes(model):
            return "lanes are for the tandem itself, and not for a subclass"
        if self.links is not None and len(self.links) != _link_count(model):
            return (
                f"links has {len(self.links)} entries, and this tandem needs {_link_count(model)}"
            )
        return None

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [(50, self), (40, attrs.evolve(self, caution=_RETRY_CAUTION))]

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> "TailMixtureMethod":
        assert isinstance(model, Tandem)
        links = _link_count(model)
        lanes = self._uses_lanes(model) and pilot.has_lanes
        free = np.array([self.constant is None, False, *[self.links is None] * links])
        small = _for_tuning(model)
        least = self.constant or _LINGERING_SHARE * _customers_per_cycle(small, pilot)
        log_factors = attrs.evolve(self, constant=self.constant or 3 * least)._log_factors(links)
        if free.any():
            table = _table(small)
            # A phase that begins too soon misses the paths that store enough, unseen by the pilot.
            drawn_down = table.queues_drawn_down() * free
            block = (block_in_lanes(model) if lanes else Block).of(small, table)
            log_factors = tune(
                small, table, block, log_factors - _PHASE_DELAY * drawn_down, free, pilot
            )
            log_factors -= drawn_down * math.log(model.level / small.level)
        caution = self.caution * (
            _DOWNSTREAM_FACTOR if model.counted_queues < len(model.queues) else 1.0
        )
        constant = self.constant or caution * max(
            _CONSTANT_MARGIN * math.exp(log_factors[0]), least
        )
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
        if not self.hurried:
            return []
        message = (
            "Time ran out before the pilot had weighed the ways to overflow, so one of them may be "
            "missed. Raise --max-seconds."
        )
        return [rareq.Notice("not-tuned", message, distrust=True)]

    def _uses_lanes(self, model: Tandem) -> bool:
        return fits_lanes(model) if self.lanes is None else self.lanes

    def _log_factors(self, links: int) -> Array:
        """log(C / T_1(N-1)), then the log κ of each further term, of which the first is 0."""
        logs = np.log(self.links or [_FIRST_LINK] * links)
        return np.array([math.log(self.constant or 1.0), 0.0, *np.cumsum(logs)])

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        assert isinstance(model, Tandem)
        terms = _table(model).terms(self._log_factors(_link_count(model)))
        score = LogV(terms)
        start = score.score(model.initial_state())
        is_near_empty = not _has_phases(model) and start - terms.logs[0] < _NEAR_EMPTY
        controls = (self.controls or ()) if is_near_empty else ()
        total_rise = terms.log_factors[-1] - start
        classes: Any = TailMixture, Block, Stages
        if self._uses_lanes(model):
            classes = LaneMixture, block_in_lanes(model), LaneStages
        mixture_class, block_class, stages_class = classes
        stages = stages_class.of(model, self.paths or (1,) * STAGES, controls, total_rise)
        # A given residual is not exponential, and a subclass's clocks may mean something else.
        forgets = self.forgets is not False and model.residuals is None and type(model) is Tandem
        memoryless = [forgets and bool(exponential_rate(law)) for law in model.laws]
        measure = mixture_class.of(terms, block_class.of(model, terms.table), memoryless)
        return model.simulation(measure=measure, importance=score, estimator=stages)


def _has_phases(model: Tandem) -> bool:
    """Whether the way to overflow has phases, so that V needs a `Fan` and not a `Table`.

    It has if a customer upstream is not as good as arrived: by its size, or by a slow passage.
    """
    if model.watch is None:
        return len(set(model.sizes)) > 1
    *upstream, theta = model.theory.thetas[: model.watch]
    if math.isinf(theta):
        return True
    interarrival = model.laws[0].tilted(-theta).expectation()
    pairs = zip(upstream, model.services, strict=False)
    return any(
        own <= theta or law.expectation() >= _SLOW_PASSAGE * interarrival for own, law in pairs
    )


def _link_count(model: Tandem) -> int:
    """How many ratios of neighbouring κ there are to choose."""
    if _has_phases(model) and model.worths is not None:
        return len(model.worths.phases) - 2
    return model.counted_queues - 1


def _table(model: Tandem) -> Table | Fan:
    return Fan.of(model) if _has_phases(model) else model.derived(Table.of)


def _customers_per_cycle(model: Tandem, pilot: rareq.Pilot) -> float:
    """The mean number of customers in a busy cycle, by plain Monte Carlo."""
    cycle = model if model.starts_a_cycle else attrs.evolve(model, start=None, residuals=None)
    for events in _CYCLE_BUDGETS:
        if (tally := pilot.run(cycle.simulation(), events)).runs >= _ENOUGH_CYCLES:
            break
    return max((tally.events or events) / max(tally.runs, 1) / len(model.laws), 1.0)


def _for_tuning(model: Tandem) -> Tandem:
    """The model on which to fit the constants, at a lower level where that is safe.

    From an empty system, the constants hardly depend on the level once it is high.
    """
    if not model.starts_a_cycle:
        return model
    least = _LEAST_TUNING_LEVEL * max(model.sizes) + 2 * len(model.queues)
    rare_level = model.rough_level(-_TUNING_LOG_RARITY) or least
    if _has_phases(model) and model.worths is not None:
        rare_level = _TUNING_LOG_RARITY / model.worths.rate
        least /= 2
    level = math.ceil(max(rare_level, least))
    return model.at_level(level) if level < model.level else model


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [
        rareq.Entry("tail-mixture", TailMixtureMethod, "rareq's manual, The tail mixture", TANDEMS)
    ]
