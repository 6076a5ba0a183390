"""No way to the event is starved, no stop rests on luck, and a time limit holds all the work."""

import math
import time

import attrs
import pytest
from support import ROOT, agrees, as_built_in, codes, mm1
from walks import Given

import rareq
from rareq.errors import OutOfTime
from rareq.questions.readings import Readings
from rareq.questions.searching import Search
from rareq.running.clock import Deadline, within
from rareq_plugins.laws import Deterministic, Exponential, Uniform
from rareq_plugins.tandem import Queue, Tandem

ways = as_built_in(ROOT / "tests/several_ways.py")
CLOSE = Tandem(60, Exponential(1.0), (Queue(Exponential(1.5)), Queue(Exponential(1.4))))


def test_a_quick_way_to_fail_beside_a_slow_one():
    agrees(rareq.estimate(ways.Storage(1), relative_error=0.03), 1.140e-11)


@pytest.mark.parametrize("kind", [ways.TIMES, ways.UNIFORMS, ways.CHOICES])
def test_three_rare_draws_in_one_event(kind):
    result = rareq.estimate(ways.AllAtOnce(3, kind), relative_error=0.03)
    assert result.trusted
    agrees(result, 10 * math.exp(-21))


def is_right_or_untrusted(result, truth):
    return (
        not result.trusted or abs(math.log(result.probability / truth)) <= 4 * result.relative_error
    )


def test_a_tilt_of_infinite_variance_is_never_wrong_and_trusted():
    results = [rareq.estimate(CLOSE, method=ways.Swap(), runs=30_000, seed=s) for s in range(50)]
    assert all(is_right_or_untrusted(result, 1.005e-8) for result in results)


def test_lucky_checks_are_never_wrong_and_trusted():
    model = Tandem(300, Deterministic(1.1), (Queue(Uniform(0.5, 1.5)), Queue(Uniform(0, 2))))
    settings = {"method": "subsolution", "options": {"c": 0.01}, "runs": 15_643}
    results = [rareq.estimate(model, seed=seed, **settings) for seed in range(1, 11)]
    assert all(is_right_or_untrusted(result, 4.84e-86) for result in results)


def test_a_fault_that_only_the_level_asked_about_shows_is_overruled():
    model = Tandem(40, Exponential(0.5), (Queue(Exponential(1.0)),))
    result = rareq.estimate(model, method=ways.LosingHighUp(), relative_error=0.02)
    assert result.probability < 0.7 * mm1(0.5, 40)
    assert codes(result) == {"overruled"}


def test_the_runs_that_decide_are_not_those_that_are_reported():
    seen = []
    result = rareq.estimate(
        CLOSE, method="tail-mixture", relative_error=0.003, progress=seen.append
    )
    counts = [tally.runs for tally in seen]
    restart = next(at for at in range(1, len(counts)) if counts[at] < counts[at - 1])
    deciding = seen[restart - 1]
    assert result.runs >= deciding.relative_variance / 0.003**2 > 4 * deciding.runs


def test_a_handful_of_runs_gives_no_interval():
    result = rareq.estimate(CLOSE, method="tail-mixture", runs=5)
    assert result.probability > 0
    assert result.interval == (None, 0.0)
    assert "95% interval: none" in str(result)
    assert result.plot() is not None


def test_work_that_heeds_no_limit_is_left_behind_and_its_pilots_stop():
    left = []

    def work():
        pilot = rareq.Pilot()
        while pilot.seconds_left():
            time.sleep(0.01)
        left.append(pilot.run(Given(5).simulation(), 1e12).runs)
        time.sleep(30)

    with pytest.raises(OutOfTime):
        within(Deadline(0.05), work)
    assert left == [0]


def test_a_method_that_tunes_for_ever_ends_at_the_limit():
    @attrs.frozen
    class Dawdling(rareq.Method):
        def tuned(self, model, pilot):
            time.sleep(30)

    result = rareq.estimate(CLOSE, method=Dawdling(), max_seconds=0.1)
    assert (result.stopped_by, result.runs, result.trusted) == ("time", 0, False)


class Budget:
    """A time limit that only the estimates bring nearer."""

    def __init__(self, seconds):
        self.seconds = seconds

    def left(self):
        return max(self.seconds, 0.0)

    def part(self, share):
        return Deadline()


def test_a_search_that_is_short_of_time_settles_one_safe_value():
    """An estimate needs 12 s to be trusted, so a fifth of the 40 s is never enough."""
    budget = Budget(40.0)

    def estimate(model, max_seconds, **_):
        budget.seconds -= min(max_seconds, 12.0)
        result = rareq.estimate(model, method="exact")
        if max_seconds >= 12.0:
            return result
        starved = (rareq.Notice("few-hits", "Too few.", distrust=True),)
        return attrs.evolve(result, stopped_by="time", warnings=starved)

    model = Tandem(5, Exponential(0.5), (Queue(Exponential(1.0)),))
    variable = attrs.evolve(model.variable("level", math.log(1e-9)), guess=22)
    readings = Readings("level", math.log(1e-9), variable.near, 1, budget)
    search = Search("level", variable, -9.0, budget, readings, estimate, False)
    assert mm1(0.5, 30) < 1e-9 < mm1(0.5, 29)
    assert search.least_safe(search.run(0.05)) in (30, 31)
