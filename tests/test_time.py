"""Horizons, profiles and schedules against exact chains and Ciw, and with bad input."""

import csv
import math

import attrs
import numpy as np
import pytest
import random_days
import timed
import with_ciw
from scipy import linalg, special, stats
from support import agrees

import rareq
from rareq.interfaces.spans import PlainSpans
from rareq.questions import passages
from rareq.recipes import spanning
from rareq.statistics import spanned

EXPONENTIAL = {"law": "exponential", "mean": 1}


def profile(rates, lasting, **keys):
    return {"law": "profile", "rates": rates, "lasting": lasting} | keys


def network(arrivals, queue=None, **keys):
    queues = [{"service": EXPONENTIAL} | (queue or {})]
    question = {} if "measure" in keys else {"measure": "stationary", "level": 5}
    return {"model": "network", "arrivals": arrivals, "queues": queues} | question | keys


def generator_of(rate, servers, size):
    counts = np.arange(size)
    moves = np.diag(np.full(size - 1, float(rate)), 1) + np.diag(
        np.minimum(counts, servers)[1:], -1
    )
    return moves - np.diag(moves.sum(axis=1))


def time_shares(rates, counts, lasting, level, size=90):
    """Each period's share of time at the level or over, in the periodic steady state."""
    pairs = zip(rates, counts, strict=True)
    both = [
        np.block([[generator_of(*pair, size), np.eye(size)], [np.zeros((size, 2 * size))]])
        for pair in pairs
    ]
    flows = [linalg.expm(lasting * own)[:size] for own in both]
    chances, shares = np.eye(size)[0], []
    for flow in flows * 60:
        shares.append((chances @ flow[:, size:])[level:].sum() / lasting)
        chances = chances @ flow[:, :size]
    return shares[-len(rates) :]


def chance_within(rate, level, horizon):
    """For one server, from empty. It adds up what flows into the level, and so keeps its digits."""
    moves = generator_of(rate, 1, level + 1)
    moves[level] = 0.0
    return linalg.expm(horizon * moves)[0, level]


def test_a_day_against_its_exact_chain():
    """Two bad periods both count, though one has more servers."""
    rates, counts = [1.0, 0.0, 3.3, 0.5], [2, 1, 6, 3]
    servers = {"counts": counts, "lasting": 12, "interrupt": True}
    model = network(profile(rates, 12), {"servers": servers}, measure="stationary", level=24)
    shares = time_shares(rates, counts, 12, 24)
    result = rareq.estimate(model, relative_error=0.05)
    assert result.trusted
    agrees(result, np.mean(shares), at_most=0.05)
    for period in (0, 2):
        own = result.figures["periods"][period]
        apart = own["log10_probability"] * math.log(10) - math.log(shares[period])
        assert abs(apart) < 4 * own["relative_error"] < 2


def test_a_long_round_is_sampled_and_its_short_rush_is_found():
    model = network(profile([0.3, 0.7], [4e6, 2e4]), measure="stationary", level=30)
    result = rareq.estimate(model, relative_error=0.05)
    assert result.events < 1e8  # one round has 2.4 million
    agrees(result, 0.7**30 * 2e4 / 4.02e6, at_most=0.05)


@pytest.mark.parametrize("seed", [1, 3, 11])
def test_a_day_against_ciw(seed):
    model = random_days.asked(random_days.day(seed, for_ciw=True), 1e-2)
    share, error = with_ciw.share_in_day(model, 20_000, seed)
    result = rareq.estimate(model, method="monte-carlo", relative_error=0.02)
    assert error < 0.3 * share
    assert abs(result.probability - share) < 4 * math.hypot(error, share * result.relative_error)


def test_a_crowd_with_ageing_services_has_the_law_of_erlang():
    """Those in service are Poisson whatever the law, so long as nobody waits."""
    queue = {"service": {"law": "gamma", "shape": 3, "mean": 1}, "servers": 50}
    model = network(profile([10], 5), queue, measure="stationary", level=30)
    assert rareq.load_model(model).condensed().pools == (0,)
    truth = sum(math.exp(-10) * 10**k / math.factorial(k) for k in range(30, 80))
    agrees(rareq.estimate(model, relative_error=0.08), truth, at_most=0.08)


def test_a_crowd_with_fixed_services_is_doubted():
    queue = {"service": {"law": "deterministic", "value": 1}, "servers": 80}
    model = network(profile([5, 40], 8), queue, measure="wait", deadline=0.1)
    assert "weak-guide" in {own.code for own in rareq.load_model(model).doubts(-30.0)}


def test_a_plan_is_safe_and_tight(tmp_path):
    rates = [1.0, 4.0, 0.0, 2.0]
    queue = {"servers": {"lasting": [6] * 4, "interrupt": True}}
    model = network(profile(rates, 6), queue, measure="stationary", level=11)
    sizing = rareq.size(model, 0.01, vary="schedule")
    assert sizing.trusted
    assert sizing.recommended == sizing.value
    assert max(time_shares(rates, sizing.value, 6, 11)) < 0.011
    for period in np.flatnonzero(sizing.value):
        fewer = [count - (own == period) for own, count in enumerate(sizing.value)]
        assert max(time_shares(rates, fewer, 6, 11)) > 0.007
    sizing.save(tmp_path / "plan.csv")
    with (tmp_path / "plan.csv").open() as file:
        assert tuple(int(row["value"]) for row in csv.DictReader(file)) == sizing.value
    (tmp_path / "mine.csv").write_text("a,b\n1,2\n")
    with pytest.raises(rareq.InputError, match="force"):
        sizing.save(tmp_path / "mine.csv")
    rareq.write_report(sizing, tmp_path / "plan.html")
    assert "Through the round" in (tmp_path / "plan.html").read_text()


@attrs.define
class Backlog(rareq.SteadyState):
    jobs: int = 0
    wear: float = 0.0

    def height(self):
        return self.jobs


@attrs.define
class Jobs(rareq.Transition):
    limit: int
    wearing: float
    ageing: float

    def step(self, state, measure, random):
        state.exposure += random.exponential() / 1.5
        state.wear += self.wearing
        rate = 0.5 + min(self.ageing * state.exposure, 0.3)
        if measure.choose(state, (rate, 1.5 - rate), random) == 0:
            state.jobs += 1
        else:
            state.jobs = max(state.jobs - 1, 0)
        state.earned += state.jobs >= self.limit


@attrs.frozen
class Span(rareq.Model):
    horizon: float
    first: int = 0
    wearing: float = 0.0
    ageing: float = 0.0

    def initial_state(self):
        return Backlog(self.first)

    def transition(self):
        return Jobs(self.level, self.wearing, self.ageing)

    def time_frame(self):
        return rareq.TimeFrame(horizon=self.horizon)


def mean_time(level):
    return 2 * (2 * (2.0**level - 1) - level)


@pytest.mark.parametrize(("horizon", "level"), [(1.0, 8), (100.0, 35), (1e10, 50), (1e10, 31)])
def test_a_third_partys_horizon(horizon, level):
    result = rareq.estimate(Span(level, horizon), relative_error=0.05)
    assert result.trusted
    if horizon < 1e3:
        agrees(result, chance_within(0.5, level, horizon), at_most=0.05)
        return
    agrees(result, -math.expm1(-horizon / mean_time(level)), at_most=0.05)
    found = result.figures["log10_mean_time_to_overflow"] * math.log(10)
    assert abs(found - math.log(mean_time(level))) < 4 * result.relative_error


def test_the_mean_time_to_an_event_that_comes_soon():
    found = passages.log10_mean_time(Span(6, 1.0), rareq.Pilot())
    assert 10**found == pytest.approx(mean_time(6), rel=0.2)  # four errors
    assert passages.log10_mean_time(Span(40, 1.0), rareq.Pilot()) is None


def test_a_start_near_the_level_counts_once_in_a_long_horizon():
    result = rareq.estimate(Span(13, 2e4, first=11), method="monte-carlo", relative_error=0.03)
    at_once = (2.0**11 - 1) / (2.0**13 - 1)
    agrees(result, 1 - (1 - at_once) * math.exp(-2e4 / mean_time(13)))


@pytest.mark.parametrize(
    ("keys", "reason"), [({"wearing": 1.0}, "wear"), ({"ageing": 1e-10}, "exposure")]
)
def test_a_model_that_may_age_plays_its_whole_horizon(keys, reason):
    model = Span(40, 1e10, **keys)
    (remark,) = spanning.remarks(model.settling(), model.time_frame())
    assert reason in remark.message
    assert not spanned.is_sampled(model.simulation().estimator)
    assert spanned.is_sampled(Span(40, 1e10).simulation().estimator)


def test_a_rate_that_grows_within_a_span_is_not_trusted():
    spans = Span(40, 1e10).simulation().estimator
    assert isinstance(spans, PlainSpans)

    def doubts(later):
        sums = np.array([0.0, 1e-3, later])
        tally = rareq.Tally.of(np.full(1000, math.log(1e-6)), runs=1000, profile=sums)
        return [notice.code for notice in spanned.doubts(spans, tally)]

    assert (doubts(5.1e-4), doubts(7e-4)) == ([], ["not-settled"])


@pytest.mark.parametrize("horizon", [5.0, 1e3, 3e6, 2.5e7 + 17, 1e10])
def test_the_stretches_cover_the_horizon_once(horizon):
    model = network(profile([0.3, 0.7, 0.5], [4e6, 1e4, 4e6]), measure="within", level=60)
    spans = rareq.load_model(model | {"horizon": horizon}).simulation().estimator
    assert spans.stretches[:, 2:].prod(axis=1).sum() == pytest.approx(horizon, rel=1e-9)
    assert spans.played() < 1e5


def test_a_schedule_is_saved_as_it_was_written(tmp_path):
    queue = {"servers": {"counts": [1, 0], "lasting": ["3h", "10min"]}}
    model = rareq.load_model(network(profile([0.1], "190min"), queue, time_unit="s"))
    rareq.save_model(model, tmp_path / "saved.toml")
    again = rareq.load_model(tmp_path / "saved.toml")
    assert again.queues[0].schedule == model.queues[0].schedule
    assert again.calendar.lengths.tolist() == [10_800, 600]


def test_a_capacity_under_the_level_is_never_reached():
    model = timed.KNOWN["short"].model | {"queues": [{"service": EXPONENTIAL, "capacity": 9}]}
    assert "cannot-overflow" in {own.code for own in rareq.load_model(model).known().notices}


DAY = profile([0.2, 0.6], 12)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (network(DAY, measure="within", level=5, horizon=0), "horizon is 0.0, and must be above 0"),
        (network(DAY, measure="within", level=5), "needs a horizon"),
        (network(DAY, horizon=3), "horizon has no meaning"),
        (network(DAY, measure="within", level=5, horizon="2h"), "horizon has a unit"),
        (network(profile([1, 2, 3], [8, 8])), "2 lengths, but there are 3 rates"),
        (network(profile([0, 0], 8)), "at least one above 0"),
        (network(profile([0.1], "8h")), "lasting has a unit"),
        (network(profile([0.1], 8, days=["Mon"])), "days goes with a file"),
        (network(profile([0.1], 8, busyness=-1)), "busyness is -1"),
        (network(DAY, {"servers": {"counts": [1, 2], "lasting": [1]}}), "there are 2 counts"),
        (network(DAY, {"servers": {"counts": [0], "lasting": 1}}), "at least one above 0"),
        (network(DAY, {"servers": {"counts": [1, 2], "lasting": 12.5}}), "no common round"),
        (network(profile([0.5, 1.5], 8)), "mean load over a round is 1"),
        (network(DAY, {"servers": {"counts": [1, 0], "lasting": [6, 18]}}), "round is 1.6"),
        (network(DAY, measure="cycle", level=5), "depends on when it begins"),
        (network(EXPONENTIAL, {"arrivals": DAY}), "cannot take the law 'profile'"),
        (network(DAY) | {"model": "tandem"}, 'for model = "network"'),
    ],
)
def test_bad_input_names_its_cause(model, cause):
    with pytest.raises(rareq.InputError, match=cause):
        rareq.load_model(model)


def test_a_period_may_be_overloaded_or_have_no_servers():
    queue = {"servers": {"counts": [1, 0, 3], "lasting": 4}}
    analysis = rareq.analyze(network(profile([1.5, 0.5, 0], 4), queue))
    assert [own["loads"] for own in analysis.figures["periods"]] == [[1.5], [None], [0.0]]


def test_the_warm_up_outlasts_the_backlog_of_a_rush_and_of_the_start():
    """A full room takes 1,000 to drain. The start takes about 8,600."""
    rush = network(profile([50, 0.5], [20, 9980]), {"capacity": 500}, measure="wait", deadline=10)
    assert rareq.load_model(rush).settling().warm_up > 1000 * 0.6
    start = network(
        profile([0.6, 0.7], 50), measure="within", level=4000, horizon=2e4, start=[3000]
    )
    assert rareq.load_model(start).settling().warm_up > 8600


@pytest.mark.parametrize(("calm", "is_sampled"), [(19_995, True), (19_996, False)])
def test_a_fixed_pause_keeps_its_phase_against_the_round(calm, is_sampled):
    every, lasting = ({"law": "deterministic", "value": own} for own in (95, 5))
    queue = {"pauses": {"every": every, "lasting": lasting}}
    model = network(profile([0.1, 6], [calm, 5]), queue, measure="within", level=30, horizon=1e7)
    spans = rareq.load_model(model).simulation().estimator
    assert spanned.is_sampled(spans) == is_sampled
    assert not (spans.stretches[:, 0] % 100).any()
    assert not (spans.stretches[1:, 2] % 100).any()


def errors_apart(period, truth):
    return (period["log10_probability"] * math.log(10) - math.log(truth)) / period["relative_error"]


def test_busyness_against_the_mean_over_its_factor():
    model = network(profile([0.5], 30, busyness=0.3), measure="within", level=14, horizon=30)
    nodes, weights = special.roots_genlaguerre(40, 1 / 0.09 - 1)
    truth = np.average([chance_within(0.5 * 0.09 * own, 14, 30) for own in nodes], weights=weights)
    assert truth > 2 * chance_within(0.5, 14, 30)
    agrees(rareq.estimate(model, method="monte-carlo", relative_error=0.03), truth, at_most=0.03)


def test_an_early_period_forestalls_a_later_one():
    rates, lasting, level = [0.5, 0.55], 1e5, 15
    model = network(profile(rates, lasting), measure="within", level=level, horizon=2 * lasting)
    first, second = (chance_within(rate, level, lasting) for rate in rates)
    periods = rareq.estimate(model, method="monte-carlo", relative_error=0.04).figures["periods"]
    for period, truth in zip(periods, (first, (1 - first) * second), strict=True):
        assert abs(errors_apart(period, truth)) < 4
        assert period["relative_error"] < 0.15


def test_the_warm_up_allows_for_bursty_arrivals():
    """The line's relaxation time is 2 (1 + 165) 0.9 / 0.1²."""
    bursty = {"law": "hyperexponential", "probabilities": [0.99, 0.01], "rates": [10, 1 / 101.2]}
    model = network(bursty, {"servers": {"counts": [1, 1], "lasting": 10}})
    assert rareq.load_model(model).settling().warm_up > 3 * 30_000


@pytest.mark.parametrize(("servers", "keeps_up"), [(2, False), (4, True)])
def test_a_callees_break_can_overload_its_callers(servers, keeps_up):
    """Two callers finish at most 18.7 in a round, and 20 come."""
    caller = {"service": {"law": "exponential", "mean": 1.1}, "servers": servers, "calls": 2}
    callee = {"service": {"law": "exponential", "mean": 0.1}}
    callee["servers"] = {"counts": [4, 0], "lasting": 10}
    model = network(EXPONENTIAL, measure="wait", deadline=15, watch=1)
    known = rareq.load_model(model | {"queues": [caller, callee]}).known()
    assert known is None if keeps_up else known.notices[0].code == "overloaded"


def test_a_short_outage_does_not_make_a_long_round_be_played_whole():
    queue = {"servers": {"counts": [0, 6], "lasting": [0.2, 5e5]}}
    model = network(profile([0.7, 0.7], [0.2, 5e5]), queue, measure="within", level=16, horizon=1e8)
    assert rareq.load_model(model).simulation().estimator.played() < 1e3


def test_a_period_that_is_too_quiet_to_check_is_not_taken_to_be_safe():
    """With one server, 1.7% would wait in the last period. The second has the first's customers."""
    arrivals = profile([30, 1e-4, 0, 0.03], [300, 2, 20, 2])
    sizing = rareq.size(network(arrivals, measure="wait", deadline=0.01), 0.01, vary="schedule")
    assert sizing.value[1] > 30
    assert sizing.value[3] == 2
    assert "quiet-periods" in {own.code for own in sizing.warnings}


def test_those_who_were_put_back_stay_through_a_long_closed_period():
    """They are Poisson(4) but for the line, and as many again come and give up."""
    servers = {"counts": [30, 0], "lasting": 300, "interrupt": True}
    arrivals, queue = (
        {"law": "exponential", "rate": 4},
        {"servers": servers, "patience": EXPONENTIAL},
    )
    model = network(arrivals, queue, measure="stationary", level=10)
    truth = (stats.poisson.sf(9, 4) + stats.poisson.sf(9, 8)) / 2
    agrees(rareq.estimate(model, method="monte-carlo", relative_error=0.04), truth, at_most=0.04)


def test_a_rare_long_patience_fills_a_closed_period():
    """While it is closed, the count is Poisson with the mean patience."""
    patience = {"law": "hyperexponential", "probabilities": [0.9992, 0.0008], "rates": [1, 0.002]}
    queue = {"servers": {"counts": [10, 0], "lasting": 20_000}, "patience": patience}
    model = network(EXPONENTIAL, queue, measure="stationary", level=4)
    means = 0.9992 + 0.4 * -np.expm1(-0.002 * np.arange(20_000))
    truth = (stats.poisson.sf(3, 1) + stats.poisson.sf(3, means).mean()) / 2
    agrees(rareq.estimate(model, method="monte-carlo", relative_error=0.02), truth, at_most=0.02)
