"""The default method, which puts the other methods in the order in which to try them.

Each method offers itself with a rank. An exact solver goes first if one applies. Otherwise the
ranks and a pilot of plain Monte Carlo decide, and where they leave doubt the samplers race: each is
tuned and run briefly, and the one that needs the fewest events for a given error wins.
"""

import math

import attrs

import rareq
from rareq import Method, Model, Pilot, Tally
from rareq_plugins import is_built_in
from rareq_plugins.queues.examples import TANDEMS

_PLAIN_RANK = 0
"""The rank with which plain Monte Carlo offers itself."""
_DOUBTED_RANK = 22
"""The rank of a fast method that could miss a route: under guided splitting, but over RESTART."""
_COMMON_PROBABILITY = 0.1
"""Over this probability, tuning cannot pay, so plain Monte Carlo goes before a fast method."""
_QUICK_EVENTS = 1e5
"""The events of the pilot that tests for a common event. They are few, as a fast method is
waiting."""
_QUICK_RUNS = 1000
"""The most runs of that pilot. They hold about 100 hits at `_COMMON_PROBABILITY`."""
_HITS_TO_RACE = 30
"""With so many hits in its pilot, plain Monte Carlo has an error under 20%, and joins the race."""
_HITS_THAT_WILL_DO = 3
"""With so many it meets the event some hundred times in a minute, which is enough to be trusted."""
_HITS_TO_SKIP_RACE = 1000
"""With so many it has an error of about 3% already, and needs no race if it is also cheap."""
_FEWEST_BATCHES = 5
"""So many plain runs that all come out alike show that the event is common on their scale."""
_PLAIN_EVENTS = 3e6
"""The most events in the pilot of plain Monte Carlo: twice a racer's, since it needs no tuning."""
_RACE_EVENTS = 1.5e6
"""The events that each sampler gets in the race: enough to judge its cost, and soon over."""
_CHEAP_COST = 6000
"""A candidate that needs so few events for a unit of relative variance is done before a race is."""
_LEAST_EFFECTIVE_SAMPLE_SIZE = 20
"""Under this, a racer's variance is too uncertain for its cost to be compared."""
_HANDICAP = 1.3
"""A racer must be this much cheaper than the highest-ranked one, since the costs are noisy."""
_STANDARD_ERRORS = 3.0
"""Two racers disagree if their intervals of this half-width do not meet, which luck seldom
causes."""


@attrs.frozen
class Auto(Method):
    """The best method that applies; if its result is not trusted, the next one."""

    def candidates(self, model: Model, pilot: Pilot, installed: list[Method]) -> list[Method]:
        offers = [offer for method in installed for offer in method.offers(model)]
        offers.sort(key=lambda offer: -offer[0])
        solvers = [m for _, m in offers if isinstance(m, rareq.Solver) and not pilot.replicated]
        ranked = [offer for offer in offers if not isinstance(offer[1], rareq.Solver)]
        if model.hazards().unstable is not None:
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
        """Order the sampling methods, by a pilot if their ranks do not settle it.

        A fast method that could miss a route to the event gives way to one that cannot.
        """
        if len(ranked) < 2:
            return [method for _, method in ranked]
        first = ranked[0][1]
        if first.curves(model, Tally()) is not None and not first.doubts(model, -math.inf):
            return [method for _, method in ranked]  # its runs are plain where the event is common
        for at, (rank, method) in enumerate(ranked):
            if rank >= rareq.EFFICIENT_RANK and method.doubts(model, -math.inf):
                ranked[at] = _DOUBTED_RANK, method
        ranked.sort(key=lambda offer: -offer[0])
        rank, best = ranked[0]
        methods = [method for _, method in ranked]
        if best.denominator(model) is None and model.denominator() is not None:
            return methods  # plain runs must span whole cycles, which can be far longer
        has_spells = _may_have_rare_spells(model)
        if rank >= rareq.EFFICIENT_RANK and not has_spells:
            plain = pilot.run(model.simulation(), _QUICK_EVENTS, runs=_QUICK_RUNS)
            return (
                _plain_first(ranked) if plain.hits > _COMMON_PROBABILITY * plain.runs else methods
            )
        # Whole rounds make few runs, so their pilot is not cut short for a coarse answer.
        effort = min(pilot.effort, 1.0) if model.time_frame().round else 1.0
        plain = pilot.run(model.simulation(), _PLAIN_EVENTS / effort, hits=_HITS_TO_SKIP_RACE)
        if _is_common(plain) and not has_spells:
            return _plain_first(ranked)
        if not plain.hits and (plain.runs or model.settling()):  # no reserve to save time for
            ranked = [offer for offer in ranked if offer[0] != _PLAIN_RANK]
        if len(ranked) == 1 or has_spells:
            return [method for _, method in ranked]
        return _raced(model, pilot, ranked, plain)


def _may_have_rare_spells(model: Model) -> bool:
    """Plain runs of such a model can all agree, and yet have missed much of the answer.

    Nothing is known of the rewards in a steady state of the user's own.
    """
    if not is_built_in(type(model)) and isinstance(model.initial_state(), rareq.SteadyState):
        return True
    return model.hazards().rare_spells is not None


def _is_common(plain: Tally) -> bool:
    """Whether this pilot of plain Monte Carlo shows that no other method can gain much on it.

    It is so cheap that it ends before another is tuned. Or its runs are long batches, nearly all of
    which meet the event: any method needs a hundred batches, so only those could be saved.
    """
    has_hits = plain.hits >= min(_HITS_TO_SKIP_RACE, max(plain.runs / 2, _HITS_TO_RACE))
    is_steady = plain.runs >= _FEWEST_BATCHES and plain.effective_runs >= plain.runs / 2
    return (has_hits and plain.cost <= _CHEAP_COST) or (
        is_steady and plain.runs < _HITS_TO_SKIP_RACE
    )


def _plain_first(ranked: list[tuple[float, Method]]) -> list[Method]:
    """The methods in their order, but with plain Monte Carlo moved to the front."""
    return [method for _, method in sorted(ranked, key=lambda offer: offer[0] != _PLAIN_RANK)]


def _raced(
    model: Model, pilot: Pilot, ranked: list[tuple[float, Method]], plain: Tally
) -> list[Method]:
    """Tune and run the candidates, and put first the cheapest one that passes its checks.

    `plain` is the pilot of plain Monte Carlo. Samplers err by missing mass, so one whose estimate
    is clearly under another's fails.
    """
    methods = [method for _, method in ranked]
    tallies, most_effective = {}, 0.0
    if plain.hits >= _HITS_TO_RACE:
        tallies = {at: plain for at, (rank, _) in enumerate(ranked) if rank == _PLAIN_RANK}
    for at, (rank, method) in enumerate(ranked):
        if rank == _PLAIN_RANK or not pilot.seconds_left() or _is_doubted(method, model):
            continue
        try:
            method = methods[at] = method.tuned(model, pilot)
            tally = pilot.run(method.simulation(model), _RACE_EVENTS)
        except rareq.Inapplicable:
            continue
        is_fast = max((own for own, _ in method.offers(model)), default=0) >= rareq.EFFICIENT_RANK
        effective = 0.0 if _is_doubted(method, model) else tally.effective_runs
        most_effective = max(most_effective, effective)
        if effective >= _LEAST_EFFECTIVE_SAMPLE_SIZE:
            tallies[at] = tally
        if is_fast or (at in tallies and tally.cost <= _CHEAP_COST):
            break
    if not tallies and _plain_will_do(model, plain, most_effective):
        return _plain_first([(rank, own) for (rank, _), own in zip(ranked, methods, strict=True)])
    log_lower_bound = max(
        (t.log_mean - _STANDARD_ERRORS * t.relative_error for t in tallies.values()), default=0
    )
    costs = {
        at: tally.cost * (_HANDICAP if at else 1)
        for at, tally in tallies.items()
        if tally.log_mean + _STANDARD_ERRORS * tally.relative_error >= log_lower_bound
    }
    winner = min(costs, key=costs.__getitem__, default=0)
    return [methods.pop(winner), *methods]


def _plain_will_do(model: Model, plain: Tally, most_effective: float) -> bool:
    """For a race that nobody has won. A sampler that must play whole rounds may never catch up."""
    is_behind = most_effective < _HANDICAP * plain.effective_runs
    return bool(model.time_frame().round) and plain.hits >= _HITS_THAT_WILL_DO and is_behind


def _is_doubted(method: Method, model: Model) -> bool:
    """Whether the method has a warning for this model that would make its result untrusted."""
    notices = *method.notices(model), *method.doubts(model, -math.inf)
    return any(notice.distrust for notice in notices)


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [rareq.Entry("auto", Auto, examples=TANDEMS)]
