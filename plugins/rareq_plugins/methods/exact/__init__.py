"""Exact answers for Markov models, by a formula or a sparse linear solve.

`exploring` lists the chain's states, `memory` checks that the solve will fit, and `solving` solves
the first-step equations. A model may give several ever larger truncations of its chain. They are
solved in turn, until two agree.
"""

import functools

import attrs

import rareq
from rareq import Inapplicable, option
from rareq_plugins.methods.exact import memory
from rareq_plugins.methods.exact.exploring import explore
from rareq_plugins.queues.examples import TANDEMS

_AGREEMENT = 1e-6
"""Two truncations agree if their log probabilities are this close, which is about six digits."""
_MOST_NUMBERS = 40_000_000
"""The most floats in the list of saved states, which holds that list to 320 MB."""
_NARROW_BYTES = 50
"""Bounds the LU factors' bytes for each state, and each other state at its distance from the start.
Such a pair fills in no more than about four entries, of 12 bytes each."""
_QUICK_STATES = 150_000
"""The most states that `auto` solves unasked. On a larger chain, sampling is likely to be
quicker."""
_QUICK_WIDTH = 800
"""The most states at one distance from the start that `auto` accepts, for the same reason."""
_QUICK_MEGABYTES = 400.0
"""The most memory that it takes unasked, so that a whole estimate stays under 700 MB."""
_RANK = 100
"""The rank offered to `auto`: over any sampler's, since the answer has no sampling error."""


@attrs.frozen
class Exact(rareq.Solver):
    """A formula where the model has one, or a sparse solve of its Markov chain."""

    max_states: int = option(2_000_000, "refuse a larger chain")
    max_width: int = option(6000, "refuse more states than this at one distance from the start")
    max_megabytes: float = option(2000.0, "refuse a solve that would need more memory")

    def refusal(self, model: rareq.Model) -> str | None:
        try:
            if model.closed_form() is None:
                self._state_limit(next(model.markov_forms()))
        except Inapplicable as refusal:
            return str(refusal)
        return None

    def _state_limit(self, form: rareq.MarkovForm) -> int:
        """The most states that may be listed. Raises `Inapplicable` if the chain declares more."""
        limit = min(self.max_states, _MOST_NUMBERS // form.state.width())
        if (form.states or 0) > limit:
            count = f"{form.states:,}" if (form.states or 0) < 1e15 else "over 1e15"
            raise Inapplicable(f"the chain has {count} states, and the limit is {limit:,}")
        fitting = int(min(1e6 * self.max_megabytes / memory.bytes_per_state(form), limit))
        if (form.states or 0) > fitting:
            raise self._too_large(form.states or 0)
        return fitting

    def _too_large(self, states: int) -> Inapplicable:
        return Inapplicable(
            f"solving the chain's {states:,} states would take over {self.max_megabytes:,.0f} MB "
            "of memory; raise max_megabytes, or use a method that samples"
        )

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        quick = Exact(
            max_states=_QUICK_STATES, max_width=_QUICK_WIDTH, max_megabytes=_QUICK_MEGABYTES
        )
        return [] if quick.refusal(model) else [(_RANK, quick)]

    def solve(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Solution:
        from rareq_plugins.methods.exact.solving import equations, log_probability, log_share

        if (formula := model.closed_form()) is not None:
            return formula
        earlier = None
        for form in model.markov_forms():
            if form.state.status() != rareq.RUNNING:
                return rareq.Solution(0.0 if form.state.status() == rareq.GOAL else -float("inf"))
            limit = self._state_limit(form)
            if (graph := explore(form, limit, pilot)) is None:
                raise Inapplicable(
                    f"the chain has more than the limit of {limit:,} states, which max_states and "
                    "the memory in max_megabytes set"
                )
            if graph.widest > self.max_width:
                raise Inapplicable(
                    f"the chain has {len(graph.rates):,} states, {graph.widest:,} of them at one "
                    f"distance from the start, and max_width is {self.max_width:,}"
                )
            steps, inflow = pilot.wait_for(functools.partial(equations, graph))
            room = 1e6 * self.max_megabytes - len(inflow) * memory.bytes_per_state(form)
            is_narrow = _NARROW_BYTES * len(inflow) * graph.widest < room
            if not (is_narrow or memory.factors_fit(steps, room, pilot)):
                raise self._too_large(len(inflow))
            work = functools.partial(log_probability, steps, inflow)
            if form.earnings is not None:
                work = functools.partial(log_share, graph, steps, *form.earnings(graph.rows))
            answer = pilot.wait_for(work)
            if earlier is not None and (answer == earlier or abs(answer - earlier) < _AGREEMENT):
                break
            earlier = answer
        return rareq.Solution(answer, figures={"states": len(graph.rates)})  # type: ignore[union-attr]


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [rareq.Entry("exact", Exact, examples=TANDEMS[:1])]
