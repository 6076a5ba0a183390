"""The burst tilt: importance sampling for tandems whose arrivals have a memory.

Such arrivals are a Markovian arrival process, or a log under the stationary bootstrap (Politis and
Romano 1994). `value` approximates the value function from Chernoff's bounds, `measure` weights the
draws by it, and `periods` makes each run one busy period. See "Bursts, and the burst tilt" in the
manual.
"""

import attrs

import rareq
from rareq import InputError, option
from rareq_plugins.laws import arrivals
from rareq_plugins.methods.tilts.burst.measure import BurstTilt
from rareq_plugins.methods.tilts.burst.periods import BusyPeriods, best_repeats
from rareq_plugins.methods.tilts.burst.value import ValueFunction
from rareq_plugins.models.tandem import ANY_PHASE, PhasedDynamics, PhasedState, Tandem
from rareq_plugins.queues.features import COUNT_METRICS, FIFO_QUEUES, Supports, Trait

SUPPORTS = Supports(FIFO_QUEUES, COUNT_METRICS, [Trait.MEMORY])
_LEAST_LINGERING = 2.0
"""The least lingering, in customers. It must be above 1 for the discount in C to be positive."""
_MOST_REPEATS = 100_000
"""The limit on the busy periods from one start, which bounds the length of a run."""
_RETRY_CAUTION = 10.0
"""The factor on the lingering with which `auto` tries again if the result is not trusted."""
_PERIOD_BUDGETS = 1e5, 3e6
"""The events for measuring a busy period's length: a cheap try, then one for long periods."""
_ENOUGH_PERIODS = 300
"""The busy periods that give their mean length well enough, though bursts make it vary widely."""


@attrs.frozen
class BurstTiltMethod(rareq.Method):
    """Importance sampling for a tandem fed by a log or by phases, with no tuning."""

    lingering: float | None = option(None, "the customers for which a path may stay near empty")
    repeats: int | None = option(None, "busy periods from each start, in a steady state")
    caution: float = option(1.0, "multiplies the pilot's lingering")

    def __attrs_post_init__(self) -> None:
        if not (self.lingering is None or self.lingering > 1) or not self.caution >= 1:
            raise InputError("lingering must be above 1, and caution at least 1")
        if self.repeats is not None and not 1 <= self.repeats <= _MOST_REPEATS:
            raise InputError(f"repeats is {self.repeats}, and must be from 1 to {_MOST_REPEATS:,}")

    def refusal(self, model: rareq.Model) -> str | None:
        if not isinstance(model, Tandem) or model.memory is None:
            return "it is for tandems whose arrivals have a memory, such as a log"
        if not model.behaves_as(Tandem):
            return "the model changes the tandem's dynamics"
        if reason := SUPPORTS.refusal(model) or model.instability() or model.heavy_tail():
            return reason
        if not model.memory.is_bounded:
            return "these arrivals do not say how to tilt them, or no service takes any time"
        if len(set(filter(None, model.sizes))) > 1:
            return "customers take different room at different queues"
        if len(model.queues) > 1 and model.watch and (model.watch > 1 or model.metric.is_cycle):
            return "it can watch the first queue alone, and that in a steady state only"
        return None

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        assert isinstance(model, Tandem)
        if model.counted_queues > 1:
            return [(50, self), (40.0, attrs.evolve(self, caution=_RETRY_CAUTION))]
        return [(50, self)]

    def denominator(self, model: rareq.Model) -> None:
        return None

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        assert isinstance(model, Tandem)
        model = _without_unwatched(model)
        method = self
        if self.lingering is None and len(model.queues) > 1:
            method = attrs.evolve(method, lingering=self.caution * _busy_customers(model, pilot))
        if self.repeats is None and not model.metric.is_cycle:
            repeats = best_repeats(method.simulation(model), pilot)
            method = attrs.evolve(method, repeats=min(repeats, _MOST_REPEATS))
        return method

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        assert isinstance(model, Tandem)
        model = _without_unwatched(model)
        assert model.reading is not None
        value = model.derived(ValueFunction.of, self.lingering or _LEAST_LINGERING)
        state, dynamics = model.initial_state(), model.transition()
        assert isinstance(state, PhasedState) and isinstance(dynamics, PhasedDynamics)
        return rareq.Simulation(
            attrs.evolve(state, phase=0, renewal=ANY_PHASE),
            attrs.evolve(dynamics, process=model.reading.process),
            BurstTilt.of(value),
            estimator=BusyPeriods.of(model, value, self.repeats or 1),
        )


def _without_unwatched(model: Tandem) -> Tandem:
    """The tandem without the queues behind the watched first one.

    In a steady state, they make no difference to it.
    """
    if model.counted_queues == len(model.queues):
        return model
    assert model.reading is not None
    arrivals, queues = model.reading.process, model.queues[:1]  # those are already sped up
    return attrs.evolve(
        model, arrivals=arrivals, traffic=1.0, queues=queues, start=None, watch=None
    )


def _busy_customers(model: Tandem, pilot: rareq.Pilot) -> float:
    """The mean number of customers in a busy period, by plain Monte Carlo."""
    cycle = attrs.evolve(model.miniature(model.level), start=None)
    vars(cycle)["reading"] = model.reading
    for events in _PERIOD_BUDGETS:
        if (tally := pilot.run(cycle.simulation(), events)).runs >= _ENOUGH_PERIODS:
            break
    customers = (tally.events or events) / max(tally.runs, 1) / (len(model.queues) + 1)
    return max(customers, _LEAST_LINGERING)


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    services = [{"law": "exponential", "mean": 0.5}, {"law": "uniform", "low": 0, "high": 1.2}]
    examples = [
        {
            "model": "tandem",
            "level": 9,
            "measure": measure,
            "arrivals": {"law": name, **arrivals.EXAMPLES[name]},
            "queues": [{"service": service} for service in services[:queues]],
        }
        for name, measure, queues in (("log", "arrival", 1), ("modulated", "cycle", 2))
    ]
    return [rareq.Entry("burst-tilt", BurstTiltMethod, "rareq's manual, Bursts", examples)]
