"""Carries out a plan: samples until the error is small enough and the checks pass."""

import math
from collections.abc import Callable

import attrs

from rareq.errors import Notice, OutOfTime
from rareq.interfaces import Estimator, Simulation
from rareq.running.batch import UNLIMITED, Job
from rareq.running.checkpoint import Setting
from rareq.running.clock import Deadline, within
from rareq.running.pilot import LatePilot
from rareq.running.request import CHECKING, DECIDING, DENOMINATOR, MAIN, Request
from rareq.running.sampling import Sampling
from rareq.statistics import diagnostics, judging
from rareq.statistics.tally import Tally

_CHECK_RESERVE = 0.07
"""The share of the time that is kept for the cross-check: a little more than its share of events.
"""
_CHECK_SHARE = 0.05
"""The cross-check's events, as a share of the estimate's, so that it adds little to the cost."""
_CHECK_EVENTS = (1_500_000, 50_000_000)
"""The least and the most events for the cross-check. With fewer it would have little power. It runs
on two threads at most, so the cap keeps it from holding up a cluster.
"""
_DENOMINATOR_ERROR = 0.5
"""The denominator's share of the relative error. It leaves 3/4 of the variance to the rare part."""
_SETTLED_HITS = 1000
"""Stopping on few skewed runs favours a low variance, so sampling goes on to this many hits."""
_SETTLED_EVENTS = 20_000_000
"""After this many events, further hits are no longer cheap, and `_SETTLED_HITS` is waived."""
_COARSE_ERROR = 0.1
"""From this relative error up, the user wants speed, and a quarter of `_SETTLED_EVENTS` will do."""
_GIVE_UP_FACTOR = 16
"""With another method in reserve, give up at this many times the runs that the error needed."""
_GIVE_UP_HITS = 400
"""The hits before giving up so. Long runs meet a coarse error sooner than the checks can pass."""
_DECIDING_FACTOR = 3.5
"""The runs that decide stop at this many times the error, which takes a twelfth of the work."""
_DECIDING_RUNS = 15
"""They need this effective sample size too, or their variance would say nothing."""
_DECIDING_SHARE = 0.1
"""They get at most this share of the time. If it is short, the runs that count need all of it."""
_BETWEEN_LOOKS = 1.5
"""Runs that fail a check grow by this factor before the next. With every look, luck may pass them.
"""
_TRIAL_SHARE = 0.3
"""With another method in reserve, the runs get this share of the time to show that they will do."""
_JOB_NAMES = {MAIN: "", DENOMINATOR: ", denominator", DECIDING: ", deciding"}


@attrs.frozen
class Plan:
    """What to run: a simulation, any that divides it, and a check for a given number of events."""

    simulation: Simulation
    denominator: Simulation | None
    cross_check: Callable[[Tally, float, LatePilot], judging.CrossCheck | None]
    interpreted: bool = False
    notices: tuple[Notice, ...] = ()
    """What the preflight found."""
    is_special: bool = False
    """Whether the method was made for this kind of model, so that a general one may do better."""


class Attempt:
    """One plan under way, saved as `name`. `sample` holds at any moment, also after Ctrl-C."""

    def __init__(self, plan: Plan, request: Request, name: str, number: int) -> None:
        self._plan, self._request, self._name, self._number = plan, request, name, number
        self._main: Sampling | None = None
        self._deciding: Sampling | None = None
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
        least_runs = self._decided_runs(setting, error, deadline)
        self._converge(self._main, error, least_runs, deadline, last)

    @property
    def estimator(self) -> Estimator:
        """That of the runs."""
        return self._plan.simulation.estimator

    def sample(self) -> judging.Sample:
        """The runs so far."""
        sets = self._main, self._deciding  # the second stands in only while the first has no run
        parts = [part for part in (self._main, self._denominator) if part is not None]
        return judging.Sample(
            self._stopped_by,
            next((own.tally for own in sets if own and own.tally.runs), Tally()),
            self._denominator.tally if self._denominator else None,
            self._check,
            self._plan.simulation.is_plain,
            all(part.compiled for part in parts),
            sum(part.seconds for part in parts),
            (*self._plan.notices, *(notice for part in parts for notice in part.notices())),
        )

    def _start(self, setting: Setting, simulation: Simulation, stream: int) -> Sampling:
        request, name = self._request, self._name + _JOB_NAMES[stream]
        if stream == DECIDING and self._main is not None and self._main.tally.runs:
            request = attrs.evolve(request, report=None)  # what was resumed is further on
        interpreted = self._plan.interpreted
        job = Job(
            simulation, (request.seed, stream, self._number), request.runs or UNLIMITED, interpreted
        )
        return Sampling(name, job, request.checkpoint.resume(name, setting, job), request)

    def _met(self, tally: Tally, error: float) -> bool:
        return self._is_precise(tally, error) and not diagnostics.doubts(tally)

    def _is_precise(self, tally: Tally, error: float) -> bool:
        precise = self._request.runs is None and tally.relative_error <= error
        events = _SETTLED_EVENTS / (4 if self._request.relative_error >= _COARSE_ERROR else 1)
        events /= self._plan.simulation.transition.events_in_step()
        settled = tally.hits >= _SETTLED_HITS or tally.events >= events
        return precise and settled

    def _decided_runs(self, setting: Setting, error: float, deadline: Deadline) -> int:
        """The runs that the error needs, as a separate set of runs shows.

        Runs look most precise before their large weights have come. So a set that decides when it
        has enough is biased low, and its error bar is too small.
        """
        if self._request.runs or self._plan.simulation.is_plain:
            return 0

        def is_telling(tally: Tally) -> bool:
            is_precise = tally.relative_error <= _DECIDING_FACTOR * error
            return (is_precise and tally.effective_runs >= _DECIDING_RUNS) or tally.abandoned > 0

        self._deciding = self._start(setting, self._plan.simulation, DECIDING)
        self._deciding.advance(is_telling, deadline.part(_DECIDING_SHARE))
        tally = self._deciding.tally
        return math.ceil(tally.relative_variance / error**2) if tally.hits else 0

    def _converge(
        self, main: Sampling, error: float, least_runs: int, deadline: Deadline, last: bool
    ) -> None:
        fixed, plain = bool(self._request.runs), self._plan.simulation.is_plain

        def enough(tally: Tally) -> bool:
            is_late = tally.relative_error * math.sqrt(_GIVE_UP_FACTOR) < error
            hopeless = is_late and tally.hits >= _GIVE_UP_HITS and not last
            lost = tally.abandoned > 0 and (not last or tally.relative_error <= error)
            if tally.runs >= max(least_runs, main.next_look) and self._is_precise(tally, error):
                if not diagnostics.doubts(tally):
                    return True
                main.next_look = math.ceil(_BETWEEN_LOOKS * tally.runs)
            return not fixed and (hopeless or lost)

        while True:
            limit = deadline if plain else deadline.part(1 - _CHECK_RESERVE)
            finished = main.advance(enough, limit if last or fixed else limit.part(_TRIAL_SHARE))
            if not finished and not last and self._is_promising(main.tally, error):
                finished = main.advance(enough, limit)
            if not plain and main.tally.hits:
                self._cross_check(main, deadline)
            failed = self._check is not None and self._check.notices()
            if fixed or not (finished and failed and last) or main.tally.abandoned:
                break
            least_runs = 4 * main.tally.runs
        self._stopped_by = "time" if not finished else "runs" if fixed else "relative_error"

    def _is_promising(self, tally: Tally, error: float) -> bool:
        """Whether runs that had their share of the time may pass their checks in the rest of it.

        They must be on course for enough hits. Any other doubt ends a special method, and a general
        one too if it is already twice as precise as asked.
        """
        is_on_course = tally.effective_runs >= _TRIAL_SHARE * diagnostics.LEAST_EFFECTIVE
        codes = {notice.code for notice in diagnostics.doubts(tally)}
        is_doubted = bool(codes - {"few-hits", "dominant-runs"})
        is_judged = self._plan.is_special or tally.relative_error <= error / 2
        return is_on_course and not (is_doubted and is_judged)

    def _cross_check(self, main: Sampling, deadline: Deadline) -> None:
        self._checks += 1
        pilot = LatePilot((self._request.seed, CHECKING, self._number, self._checks), deadline)
        pilot.workers = self._request.workers
        events = min(max(_CHECK_SHARE * main.tally.events, _CHECK_EVENTS[0]), _CHECK_EVENTS[1])
        try:
            check = within(deadline, lambda: self._plan.cross_check(main.tally, events, pilot))
        except OutOfTime:
            return
        if deadline.left() or self._check is None or not self._check.notices():
            self._check = check  # one that time cut short clears no earlier failure
