"""The same method against plain Monte Carlo, at a level low enough for both.

No statistic of a sampler's own runs can show paths that it never takes. Plain Monte Carlo takes
them all, so mass that is missed, or a likelihood ratio that is wrong, shows as a difference.
"""

import math

import attrs

from rareq.errors import InputError, Notice
from rareq.method import Method
from rareq.model import Model
from rareq.running.pilot import Pilot
from rareq.tally import Tally

BUDGET_SHARE = 0.05
LEAST_EVENTS, MOST_EVENTS = 1_500_000, 50_000_000
"""The check runs on one thread, so it is capped, or it would hold up a large cluster."""
_ERRORS = 4.0
_LEAST_HITS = 30
_SCOUTING_SHARE, _SCOUTING_HITS = 1 / 40, 10
_ENOUGH_HITS = 30_000


@attrs.frozen
class CrossCheck:
    """Two estimates at one low level."""

    level: int
    plain: Tally
    method: Tally

    @property
    def errors(self) -> float:
        """Their difference, in standard errors; 0 where either has too few runs to tell."""
        if self.plain.hits < _LEAST_HITS or self.method.runs < _LEAST_HITS:
            return 0.0
        if not self.method.hits:
            return math.inf if self.method.runs >= self.plain.runs else 0.0
        spread = math.hypot(self.plain.relative_error, self.method.relative_error)
        return abs(self.method.log_mean - self.plain.log_mean) / spread

    def notices(self) -> list[Notice]:
        """A warning if the two disagree."""
        if self.errors <= _ERRORS:
            return []
        ratio = math.exp(min(self.method.log_mean - self.plain.log_mean, 700))
        message = (
            f"At level {self.level}, where plain Monte Carlo can check it, the method gives "
            f"{ratio:.3g} times the plain estimate (±{self.plain.relative_error:.1%}). It misses "
            "paths or miscounts their weight. Change its options, or use another method."
        )
        return [Notice("cross-check", message, distrust=True)]


def cross_check(model: Model, method: Method, events: float, pilot: Pilot) -> CrossCheck | None:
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
