"""A model and a tuned method make a plan, with a cross-check against plain Monte Carlo.

No statistic of a sampler's own runs can show paths that it never takes. Plain Monte Carlo takes
them all, so at a level low enough for both, missed mass or a wrong ratio shows as a difference.
"""

from rareq.errors import InputError
from rareq.recipes.method import Method
from rareq.recipes.model import Model
from rareq.running.attempt import Plan
from rareq.running.pilot import Pilot
from rareq.statistics.judging import CrossCheck

_SCOUTING_SHARE, _SCOUTING_HITS = 1 / 40, 10
_ENOUGH_HITS = 30_000


def plan(model: Model, method: Method) -> Plan:
    """What to run for this method on this model."""
    simulations = method.simulation(model), method.denominator(model)
    return Plan(*simulations, lambda events, pilot: _cross_check(model, method, events, pilot))


def _cross_check(model: Model, method: Method, events: float, pilot: Pilot) -> CrossCheck | None:
    """The check on about `events` events; None where no level suits. A failure is run twice."""
    small = _reachable(model, events * _SCOUTING_SHARE, pilot)
    try:
        if small is None or method.refusal(small) is not None:
            return None
        simulations = small.simulation(), method.simulation(small)
    except InputError:
        return None
    for budget in (0.4 * events, 2 * events):
        tallies = [pilot.run(simulation, budget, hits=_ENOUGH_HITS) for simulation in simulations]
        check = CrossCheck(small.level, *tallies)
        if not check.notices():
            break
    return check


def _reachable(model: Model, events: float, pilot: Pilot) -> Model | None:
    """The model at the highest level that plain Monte Carlo hits often within `events`."""
    found, level = None, 2
    while level <= model.level:
        try:
            small = model.miniature(level)
        except InputError:
            small = None
        if small is not None and small.known() is None:
            if pilot.run(small.simulation(), events, hits=_SCOUTING_HITS).hits < _SCOUTING_HITS:
                return found or small
            found = small
        level += 1 + level // 3
    return found
