"""A model and a tuned method make a plan, with a cross-check against plain Monte Carlo.

No statistic of a sampler's own runs can show paths that it never takes. Plain Monte Carlo takes
them all, so at a level low enough for both, missed mass or a wrong ratio shows as a difference.
"""

import functools

from rareq.abilities import ABILITIES
from rareq.compiler.digest import data_fingerprint, is_foreign
from rareq.errors import InputError, Notice, Outgrown, OutOfTime
from rareq.interfaces import Simulation
from rareq.preflight import reading
from rareq.preflight.flight import Verdict, preflight
from rareq.recipes import spanning
from rareq.recipes.method import EFFICIENT_RANK, Method
from rareq.recipes.model import Model
from rareq.recipes.settling import doubts
from rareq.running.attempt import Plan
from rareq.running.clock import Deadline, StopFlag, wait_for
from rareq.running.pilot import LatePilot, Pilot
from rareq.statistics.judging import CrossCheck
from rareq.statistics.tally import Tally

_SCOUTING_SHARE = 1 / 40
"""The share of the cross-check's events for trying one level. It is small, as many are tried."""
_SCOUTING_HITS = 10
"""The hits that plain Monte Carlo needs in that trial. The check has 16 times the events."""
_ENOUGH_HITS = 30_000
"""Each side of the cross-check stops at this many hits, where plain runs have an error under 1%."""


def plan(model: Model, method: Method, deadline: Deadline) -> Plan:
    """What to run for this method on this model, once the user's code in it has been tried."""
    simulation, denominator = method.simulation(model), method.denominator(model)
    verdicts = [
        _run_preflight(each, deadline) for each in (simulation, denominator) if each is not None
    ]
    unsettled = doubts(simulation.estimator) or doubts((denominator or simulation).estimator)
    frame = model.time_frame()
    of_time = [] if frame.is_steady else spanning.remarks(model.settling(), frame)
    return Plan(
        simulation,
        denominator,
        functools.partial(_cross_check, model, method),
        any(verdict.interpreted for verdict in verdicts),
        (*(n for verdict in verdicts for n in verdict.notices), *unsettled, *of_time),
        any(rank > EFFICIENT_RANK for rank, _ in method.offers(model)),
    )


def before_solving(model: Model, deadline: Deadline) -> None:
    """Try the model's own code, though nothing will be sampled. It needs no kernel."""
    if is_foreign(type(model)):
        _run_preflight(model.simulation(), deadline, compiled=False)


def mistakes(model: Model, method: Method) -> list[Notice]:
    """Warnings about misspelt methods. Raises if the model gives another start each time."""
    if is_foreign(type(model)):
        parts = [[model.initial_state(), model.transition()] for _ in range(2)]
        if len({data_fingerprint(each) for each in parts}) > 1:
            raise InputError(
                f"{type(model).__name__} builds another start or transition each time, so the seed "
                "does not decide the answer. Draw what is random in the first step, from `random`"
            )
    classes = [type(each) for each in (model, method) if is_foreign(type(each))]
    used = reading.names_used(base for cls in classes for base in cls.__mro__ if is_foreign(base))
    found = [
        pair
        for cls in classes
        for pair in reading.misspelt(cls, used, ABILITIES if issubclass(cls, Model) else ())
    ]
    return [Notice("misspelt", text, distrust=meant == "denominator") for text, meant in found]


def _run_preflight(simulation: Simulation, deadline: Deadline, compiled: bool = True) -> Verdict:
    """The preflight's verdict, or an empty one if it runs out of time."""
    flag = StopFlag()
    try:
        return wait_for(lambda: preflight(simulation, flag, compiled), deadline)
    except OutOfTime:
        return Verdict()  # and no time is left for runs
    finally:
        flag.set()


def _cross_check(
    model: Model, method: Method, tally: Tally, events: float, pilot: LatePilot
) -> CrossCheck | None:
    """The check on about `events` events; None where no level suits. A failure is run twice."""
    if (curves := method.curves(model, tally)) is not None:
        return CrossCheck.of_curves(*curves, has_levels=model.level is not None)
    small = _reachable(model, events * _SCOUTING_SHARE, pilot)
    try:
        if small is None or not pilot.seconds_left() or method.refusal(small) is not None:
            return None
        simulations = small.simulation(), method.simulation(small)
    except Outgrown:
        raise
    except InputError:
        return None
    for budget in (0.4 * events, 2 * events):
        tallies = pilot.run_pair(*simulations, budget, _ENOUGH_HITS)
        check = CrossCheck(small.level, *tallies)
        if not check.notices():
            break
    return check


def _reachable(model: Model, events: float, pilot: Pilot) -> Model | None:
    """The model at the rarest miniature that plain Monte Carlo hits often within `events`."""
    found = None
    for small in model.miniatures():
        if small.known() is None:
            if pilot.run(small.simulation(), events, hits=_SCOUTING_HITS).hits < _SCOUTING_HITS:
                return found or small
            found = small
    return found
