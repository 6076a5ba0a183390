"""Exact answers for Markov models, by a sparse linear solve."""

import functools

import attrs

import rareq
from rareq import Inapplicable, option
from rareq_plugins.exact.exploring import explore
from rareq_plugins.tandem import EXAMPLES

_AGREEMENT = 1e-6
_MOST_NUMBERS = 40_000_000


@attrs.frozen
class Exact(rareq.Solver):
    """A sparse solve, for any Markov model that can list its moves."""

    max_states: int = option(2_000_000, "refuse a larger chain")
    max_width: int = option(6000, "refuse more states than this at one distance from the start")

    def refusal(self, model: rareq.Model) -> str | None:
        try:
            self._check(next(model.markov_forms()))
        except Inapplicable as refusal:
            return str(refusal)
        return None

    def _check(self, form: rareq.MarkovForm) -> int:
        limit = min(self.max_states, _MOST_NUMBERS // form.state.width())
        if (form.states or 0) > limit:
            count = f"{form.states:,}" if (form.states or 0) < 1e15 else "over 1e15"
            raise Inapplicable(f"the chain has {count} states, and the limit is {limit:,}")
        return limit

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        quick = Exact(max_states=150_000, max_width=800)
        return [] if quick.refusal(model) else [(100, quick)]

    def solve(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Solution:
        from rareq_plugins.exact.solving import log_probability

        earlier = None
        for form in model.markov_forms():
            if form.state.status() != rareq.RUNNING:
                return rareq.Solution(0.0 if form.state.status() == rareq.GOAL else -float("inf"))
            limit = self._check(form)
            if (graph := explore(form, limit, pilot)) is None:
                raise Inapplicable(f"the chain has more than the limit of {limit:,} states")
            if graph.widest > self.max_width:
                raise Inapplicable(
                    f"the chain has {len(graph.rates):,} states, {graph.widest:,} of them at one "
                    f"distance from the start, and max_width is {self.max_width:,}"
                )
            answer = pilot.wait_for(functools.partial(log_probability, graph))
            if earlier is not None and (answer == earlier or abs(answer - earlier) < _AGREEMENT):
                break
            earlier = answer
        return rareq.Solution(answer, figures={"states": len(graph.rates)})  # type: ignore[union-attr]


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [rareq.Entry("exact", Exact, examples=EXAMPLES[:1])]
