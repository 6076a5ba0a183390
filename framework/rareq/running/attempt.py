"""Carries out a plan: samples until the error is small enough and the checks pass."""

import math
from collections.abc import Callable

import attrs

from rareq.errors import Notice
from rareq.interfaces import Simulation
from rareq.running.batch import UNLIMITED, Job
from rareq.running.checkpoint import Setting
from rareq.running.clock import Deadline
from rareq.running.pilot import LatePilot
from rareq.running.request import CHECKING, DENOMINATOR, MAIN, Request
from rareq.running.sampling import Sampling
from rareq.statistics import diagnostics, judging
from rareq.statistics.tally import Tally

_CHECK_RESERVE, _CHECK_SHARE, _CHECK_EVENTS = 0.07, 0.05, (1_500_000, 50_000_000)
"""The cross-check runs on two threads at most, so a cap keeps it from holding up a cluster."""
_DENOMINATOR_ERROR = 0.5
_SETTLED_HITS, _SETTLED_EVENTS = 1000, 20_000_000
"""Stopping on few skewed runs favours a low variance, so more are taken while they are cheap."""
_ROUGH_ERROR = 0.1
_PATIENCE, _FAIR_HITS = 16, 400
"""With another method in reserve, give up at this many times the runs that the error needed.
Long runs meet a rough error sooner than the checks can pass, so there must be so many hits too."""


@attrs.frozen
class Plan:
    """What to run: a simulation, any that divides it, and a check for a given number of events."""

    simulation: Simulation
    denominator: Simulation | None
    cross_check: Callable[[Tally, float, LatePilot], judging.CrossCheck | None]
    interpreted: bool = False
    notices: tuple[Notice, ...] = ()
    """What the preflight found."""


class Attempt:
    """One plan under way, saved as `name`. `sample` holds at any moment, also after Ctrl-C."""

    def __init__(self, plan: Plan, request: Request, name: str, number: int) -> None:
        self._plan, self._request, self._name, self._number = plan, request, name, number
        self._main: Sampling | None = None
        self._denominator: Sampling | None = None
        self._check: judging.CrossCheck | None = None
        self._stopped_by, self._checks = "interrupt", 0

    def run(self, setting: Setting, deadline: Deadline, last: bool) -> None:
        """Sample. Unless this is the `last` method to try, leave time when it goes badly."""
        plan, error = self._plan, self._request.relative_error
        if plan.denominator is not None:
            self._denominator = self._start(setting, plan.denominator, DENOMINATOR)
            share = _DENOMINATOR_ERROR * error
            self._denominator.advance(lambda tally: self._met(tally, share), deadline.part(0.3))
            error *= math.sqrt(1 - _DENOMINATOR_ERROR**2)
        self._main = self._start(setting, plan.simulation, MAIN)
        self._converge(self._main, error, deadline, last)

    def sample(self) -> judging.Sample:
        """The runs so far."""
        parts = [part for part in (self._main, self._denominator) if part is not None]
        return judging.Sample(
            self._stopped_by,
            self._main.tally if self._main else Tally(),
            self._denominator.tally if self._denominator else None,
            self._check,
            self._plan.simulation.is_plain,
            all(part.compiled for part in parts),
            sum(part.seconds for part in parts),
            (*self._plan.notices, *(notice for part in parts for notice in part.notices())),
        )

    def _start(self, setting: Setting, simulation: Simulation, stream: int) -> Sampling:
        request, name = self._request, self._name + ", denominator" * (stream == DENOMINATOR)
        interpreted = self._plan.interpreted
        job = Job(
            simulation, (request.seed, stream, self._number), request.runs or UNLIMITED, interpreted
        )
        return Sampling(name, job, request.checkpoint.resume(name, setting, job), request)

    def _met(self, tally: Tally, error: float) -> bool:
        precise = self._request.runs is None and tally.relative_error <= error
        events = _SETTLED_EVENTS / (4 if self._request.relative_error >= _ROUGH_ERROR else 1)
        settled = tally.hits >= _SETTLED_HITS or tally.events >= events
        return precise and settled and not diagnostics.doubts(tally)

    def _converge(self, main: Sampling, error: float, deadline: Deadline, last: bool) -> None:
        fixed, plain, least_runs = bool(self._request.runs), self._plan.simulation.is_plain, 0

        def enough(tally: Tally) -> bool:
            is_late = tally.relative_error * math.sqrt(_PATIENCE) < error
            hopeless = is_late and tally.hits >= _FAIR_HITS and not last
            lost = tally.abandoned > 0 and (not last or tally.relative_error <= error)
            met = tally.runs >= least_runs and self._met(tally, error)
            return met or (not fixed and (hopeless or lost))

        while True:
            limit = deadline if plain else deadline.part(1 - _CHECK_RESERVE)
            finished = main.advance(enough, limit if last or fixed else limit.part(0.5))
            if not finished and not last and not diagnostics.doubts(main.tally):
                finished = main.advance(enough, limit)
            if not plain and main.tally.hits:
                self._cross_check(main, deadline)
            failed = self._check is not None and self._check.notices()
            if fixed or not (finished and failed and last) or main.tally.abandoned:
                break
            least_runs = 4 * main.tally.runs
        self._stopped_by = "time" if not finished else "runs" if fixed else "relative_error"

    def _cross_check(self, main: Sampling, deadline: Deadline) -> None:
        self._checks += 1
        pilot = LatePilot((self._request.seed, CHECKING, self._number, self._checks), deadline)
        pilot.workers = self._request.workers
        events = min(max(_CHECK_SHARE * main.tally.events, _CHECK_EVENTS[0]), _CHECK_EVENTS[1])
        check = self._plan.cross_check(main.tally, events, pilot)
        if deadline.left() or self._check is None or not self._check.notices():
            self._check = check  # one that time cut short clears no earlier failure
