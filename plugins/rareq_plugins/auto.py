"""The default method, which picks among the others."""

import math

import attrs

import rareq
from rareq import Method, Model, Pilot, Tally
from rareq_plugins.tandem import EXAMPLES

_FAST_RANK, _DOUBTED_RANK = 30, 22
_COMMON, _WITHIN_REACH, _EASY = 0.1, 30, 1000
"""Plain Monte Carlo beats a fast method from this probability. It joins the race from so many hits
in a pilot, and needs no race from so many."""
_PLAIN_EVENTS, _RACE_EVENTS, _CHEAP = 3e6, 1.5e6, 6000
"""A candidate that needs few events for a unit of variance is done before a race would be."""
_FEWEST_RUNS, _MARGIN, _ERRORS = 20, 1.3, 3.0


@attrs.frozen
class Auto(Method):
    """The best method that applies; if its result is not trusted, the next one."""

    def candidates(self, model: Model, pilot: Pilot, installed: list[Method]) -> list[Method]:
        offers = [offer for method in installed for offer in method.offers(model)]
        offers.sort(key=lambda offer: -offer[0])
        solvers = [m for _, m in offers if isinstance(m, rareq.Solver) and not pilot.replicated]
        ranked = [offer for offer in offers if not isinstance(offer[1], rareq.Solver)]
        if rareq.Hazards.of(model).unstable is not None:
            chosen = _plain_first(ranked)
        elif solvers:
            chosen = solvers + [method for _, method in ranked]
        else:
            chosen = self._samplers(model, pilot, ranked)
        if not chosen:
            raise rareq.Inapplicable("no installed method offers itself; see `rareq list MODEL`")
        return chosen

    def _samplers(
        self, model: Model, pilot: Pilot, ranked: list[tuple[float, Method]]
    ) -> list[Method]:
        """A fast method that could miss a route here gives way to one that cannot."""
        if len(ranked) < 2:
            return [method for _, method in ranked]
        first = ranked[0][1]
        if first.curves(model, Tally()) is not None and not first.doubts(model, -math.inf):
            return [method for _, method in ranked]  # its runs are plain where the event is common
        for at, (rank, method) in enumerate(ranked):
            if rank >= _FAST_RANK and method.doubts(model, -math.inf):
                ranked[at] = _DOUBTED_RANK, method
        ranked.sort(key=lambda offer: -offer[0])
        (rank, best), methods = ranked[0], [method for _, method in ranked]
        if best.denominator(model) is None and model.denominator() is not None:
            return methods  # plain runs must span whole cycles, which can be far longer
        if rank >= _FAST_RANK:
            plain = pilot.run(model.simulation(), 1e5, runs=1000)
            return _plain_first(ranked) if plain.hits > _COMMON * plain.runs else methods
        plain = pilot.run(model.simulation(), _PLAIN_EVENTS, hits=_EASY)
        if plain.hits >= min(_EASY, max(plain.runs / 2, _WITHIN_REACH)) and plain.cost <= _CHEAP:
            return _plain_first(ranked)
        return _raced(model, pilot, ranked, plain)


def _plain_first(ranked: list[tuple[float, Method]]) -> list[Method]:
    return [method for _, method in sorted(ranked, key=lambda offer: offer[0] != 0)]


def _raced(
    model: Model, pilot: Pilot, ranked: list[tuple[float, Method]], plain: Tally
) -> list[Method]:
    """The candidates, tuned, with the one first that needs the fewest events and passes its checks.

    Samplers err by missing mass, so one that is clearly under another fails.
    """
    methods, tallies = [method for _, method in ranked], {}
    if plain.hits >= _WITHIN_REACH:
        tallies = {at: plain for at, (rank, _) in enumerate(ranked) if rank == 0}
    for at, (rank, method) in enumerate(ranked):
        if rank == 0 or not pilot.seconds_left() or _is_doubted(method, model):
            continue
        try:
            method = methods[at] = method.tuned(model, pilot)
            tally = pilot.run(method.simulation(model), _RACE_EVENTS)
        except rareq.Inapplicable:
            continue
        is_sure = max((own for own, _ in method.offers(model)), default=0) >= _FAST_RANK
        if tally.effective_runs >= _FEWEST_RUNS and not _is_doubted(method, model):
            tallies[at] = tally
        if is_sure or (at in tallies and tally.cost <= _CHEAP):
            break
    least = max((t.log_mean - _ERRORS * t.relative_error for t in tallies.values()), default=0)
    costs = {
        at: tally.cost * (_MARGIN if at else 1)
        for at, tally in tallies.items()
        if tally.log_mean + _ERRORS * tally.relative_error >= least
    }
    winner = min(costs, key=costs.__getitem__, default=0)
    return [methods.pop(winner), *methods]


def _is_doubted(method: Method, model: Model) -> bool:
    notices = *method.notices(model), *method.doubts(model, -math.inf)
    return any(notice.distrust for notice in notices)


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [rareq.Entry("auto", Auto, examples=EXAMPLES)]
