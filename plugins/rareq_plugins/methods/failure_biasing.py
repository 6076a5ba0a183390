"""Balanced failure biasing (Shahabuddin 1994), for Markov models of reliable systems.

Wherever both a failure and a repair can happen, the failures together get a fixed chance, and share
it equally whatever their rates. The other moves keep their proportions. The relative error stays
bounded as failures get rarer, but not as the way to the goal gets longer.
"""

import contextlib
import itertools
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import RUNNING, Array, Inapplicable, InputError, Random, option

_TRIAL_STEPS = 1000
"""The steps over which the failures are told from the other moves. They run in Python."""
_MOST_TRUNCATIONS = 60
"""A model that offers so many ever larger chains is taken to have no finite one."""
_LIGHT_TRAFFIC = {
    "model": "tandem",
    "level": 3,
    "arrivals": {"law": "exponential", "rate": 0.01},
    "queues": [{"service": {"law": "exponential", "rate": 1}}],
}
"""The example for `check-plugin`. Its arrivals are the rare failures."""


@attrs.define
class _Balanced(rareq.ChangeOfMeasure):
    """`is_failure` has an entry for each source. The failures get the chance `bias`."""

    is_failure: Array
    bias: float

    def choose(self, state: Any, rates: Any, random: Random) -> int:
        return self.choose_among(state, 0, rates, random)

    def choose_among(self, state: Any, first_source: int, rates: Any, random: Random) -> int:
        total, others, failures = 0.0, 0.0, 0
        for move in range(len(rates)):
            total += rates[move]
            if self._fails(first_source + move):
                failures += rates[move] > 0.0
            else:
                others += rates[move]
        bias = 0.0 if not failures else self.bias if others > 0.0 else 1.0
        point, chosen, chance = random.uniform(), 0, 1.0
        for move in range(len(rates)):
            if point >= 0.0 and rates[move] > 0.0:
                is_failure = self._fails(first_source + move)
                chance = bias / failures if is_failure else (1.0 - bias) * rates[move] / others
                point, chosen = point - chance, move
        self.multiply(rates[chosen] / total / chance)
        return chosen

    def _fails(self, source: int) -> bool:
        return 0 <= source < len(self.is_failure) and self.is_failure[source]


@attrs.define
class _Evenly(rareq.ChangeOfMeasure):
    """Picks evenly among the possible moves, and keeps the source of the last as `made`."""

    made: int = -1

    def choose(self, state: Any, rates: Any, random: Random) -> int:
        return self.choose_among(state, 0, rates, random)

    def choose_among(self, state: Any, first_source: int, rates: Any, random: Random) -> int:
        chosen = random.choose([float(rate > 0) for rate in rates])
        self.made = first_source + chosen
        return chosen


def _as_moves(model: rareq.Model, measure: rareq.ChangeOfMeasure) -> rareq.Simulation:
    """The model under this measure: as its finite Markov chain, or else as it is."""
    if type(model.transition()).step is rareq.MarkovTransition.step:
        return model.simulation(measure=measure)
    with contextlib.suppress(Inapplicable):
        if not isinstance(model.transition(), rareq.MarkovTransition):
            *_, form = forms = list(itertools.islice(model.markov_forms(), _MOST_TRUNCATIONS))
            if form.earnings is None and len(forms) < _MOST_TRUNCATIONS:
                return rareq.Simulation(form.state, form.transition, measure)
    sources = rareq.list_sources(model)
    if not sources or any(source.law is not None for source in sources):
        raise Inapplicable(
            "it needs a model that only picks moves by their rates, or a finite Markov chain that "
            "runs until it reaches the level or fails"
        )
    return model.simulation(measure=measure)


def _height(state: rareq.State) -> float:
    if isinstance(state, rareq.SteadyState):
        return state.height()
    state.save(row := np.zeros(state.width()))
    return float(row.sum())


def _failures(model: rareq.Model) -> tuple[int, ...]:
    """The moves that more often raise the state's height, or its numbers' sum, than lower it."""
    path = _as_moves(model, _Evenly()).path()
    measure: Any = path.measure
    votes: dict[int, float] = {}
    for _ in range(_TRIAL_STEPS):
        if path.state.status() != RUNNING:
            path.restart()
        before = _height(path.state)
        path.step()
        votes[measure.made] = votes.get(measure.made, 0) + np.sign(_height(path.state) - before)
    return tuple(sorted(move for move, vote in votes.items() if vote > 0 and move >= 0))


@attrs.frozen
class FailureBiasing(rareq.Method):
    """Makes failures common and equally likely. It suits a few rare failures in a row."""

    needs_confirming = True
    bias: float = option(0.5, "the chance that the next move is a failure")
    failures: tuple[int, ...] | None = option(None, "those moves; by default, the ones that add")

    def __attrs_post_init__(self) -> None:
        if not 0 < self.bias < 1:
            raise InputError(f"bias is {self.bias:g}, and must be between 0 and 1")

    def refusal(self, model: rareq.Model) -> str | None:
        try:
            _as_moves(model, rareq.Identity()).state.width()
        except Inapplicable as refusal:
            return str(refusal)
        return None

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        return self if self.failures is not None else attrs.evolve(self, failures=_failures(model))

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        failures = self.failures or ()
        marks = np.isin(np.arange(max(failures, default=0) + 1), failures)
        return _as_moves(model, _Balanced(rareq.constant(marks, bool), self.bias))


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [rareq.Entry("failure-biasing", FailureBiasing, "Shahabuddin (1994)", [_LIGHT_TRAFFIC])]
