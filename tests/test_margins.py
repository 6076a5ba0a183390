"""What `size` recommends beyond its data: the tail of a sample, and the next period of a log."""

import math

import attrs
import numpy as np
import pytest
from paired_logs import bursty_rows, waits, write_rows
from sample_tails import wait_tails
from scipy import stats
from support import ROOT, agrees, codes

import rareq
from rareq import testing
from rareq.cli.gate import Gate
from rareq_plugins.laws import Empirical
from rareq_plugins.models.network import next_period

LOGS = ROOT / "tests/logs"


def drawn(law, count, seed=1):
    return law.rvs(count, random_state=seed)


def one_server(values, load=0.5, tail=None, **question):
    service = {"law": "empirical", "file": values, "unit": "s"} | ({"tail": tail} if tail else {})
    arrivals = {"law": "exponential", "rate": load / values.mean()}
    table = {"model": "network", "arrivals": arrivals, "queues": [{"service": service}]}
    return table | {"measure": "wait", "deadline": 1.0} | question


@pytest.mark.parametrize("law", [stats.gamma(2), stats.lomax(3), stats.uniform(), stats.lognorm(2)])
@pytest.mark.parametrize("count", [12, 500, 30_000])
def test_a_tail_keeps_the_mean_and_goes_beyond_the_sample(law, count):
    values = drawn(law, count)
    for kind in ("fitted", "cautious"):
        own = Empirical(values).with_tail(kind)
        assert own.expectation() == pytest.approx(values.mean(), rel=2e-3)
        assert own.log_survival(np.array([1.0001 * values.max()]))[0] > -math.inf
    assert Empirical(values, tail="none").support()[1] == values.max()


def test_a_heavy_tail_is_the_generalised_pareto_law_of_its_largest_values():
    values = np.sort(drawn(stats.lomax(3), 10_000))
    own, threshold = Empirical(values), values[-501]
    testing.check_law(own)
    excesses, far = values[-500:] - threshold, values[-1] * np.array([1, 10, 1e4])
    shape = own.sample.tails.fitted.shape
    assert shape == pytest.approx(stats.genpareto.fit(excesses, floc=0)[0], abs=0.02)
    truth = stats.genpareto(shape, threshold, excesses.mean() * (1 - shape)).logsf(far)
    assert own.log_survival(far) == pytest.approx(truth + math.log(0.05), abs=0.01)


def test_a_timeout_and_fixed_times_have_no_tail():
    for values in (drawn(stats.lomax(2), 2000).clip(max=10), 1.0 + np.arange(2000) % 3):
        assert Empirical(values).support()[1] == values.max()


def test_a_tail_fits_only_the_slowest_kind_of_request():
    values = np.append(drawn(stats.expon(), 4900), drawn(stats.norm(100, 3), 100))
    assert Empirical(values).log_survival(np.array([200.0]))[0] < math.log(1e-12)


def test_one_stall_in_a_sample_is_not_smoothed_away():
    values = np.append(drawn(stats.expon(), 2000), 300)
    assert Empirical(values).log_survival(np.array([300.0]))[0] > math.log(0.2 / 2000)


@pytest.mark.parametrize("count", [2, 4, 6, 9, 11, 12, 20, 35])
@pytest.mark.parametrize("spread", [0.05, 4])
def test_a_few_stalls_in_a_sample_keep_their_share(count, spread):
    values = np.append(drawn(stats.expon(), 5000), drawn(stats.uniform(30, spread), count))
    assert math.exp(Empirical(values).log_survival(np.array([29.0]))[0]) > 0.7 * count / 5000


def test_a_deadline_that_a_few_stalls_decide():
    values = np.append(drawn(stats.expon(), 4990), np.linspace(30, 40, 10))
    table = one_server(values, measure="response")
    table["queues"][0]["servers"] = 20
    sizing = rareq.size(table, 1e-3, method="monte-carlo", relative_error=0.05)
    assert 31 < sizing.value < 37 and len(sizing.results) < 10


def test_a_coarse_clock_has_a_tail():
    law = stats.gamma(2, scale=0.5)
    own = Empirical(np.ceil(drawn(law, 1000)))
    assert law.logsf(9) < own.log_survival(np.array([9.0]))[0] < law.logsf(5)


def test_measured_gaps_get_no_tail():
    values = drawn(stats.lomax(3), 1000)
    table = one_server(values) | {"arrivals": {"law": "empirical", "file": 3 * values, "unit": "s"}}
    assert rareq.load_model(table).arrivals.support()[1] == 3 * values.max()


@pytest.mark.parametrize("tail", ["none", None])
def test_a_light_tail_against_the_formula_of_pollaczek_and_khinchine(tail):
    table = one_server(drawn(stats.gamma(2), 500), tail=tail, deadline=40.0)
    service = rareq.load_model(table).queues[0].service
    truth = wait_tails(lambda x: np.exp(service.log_survival(x)), service.expectation(), 40.0)[-1]
    result = rareq.estimate(table, relative_error=0.02)
    agrees(result, truth, own_error=0.005)
    assert result.trusted


def test_a_response_beyond_the_longest_measured_service():
    """The law behind the sample has 2.0e-5 of its services over 1 s. The sample has none."""
    table = rareq.one_queue("5/s", LOGS / "latencies.csv", 8, measure="response", deadline=1)
    result = rareq.estimate(table, relative_error=0.1)
    assert result.trusted and 1e-5 < result.probability < 4e-5
    assert result.figures["tail"]["log10_cautious"] > result.log10_probability + 0.3
    with pytest.raises(rareq.InputError, match="by itself takes longer"):
        rareq.size(table, 1e-6, vary="servers")


def test_a_short_sample_of_a_heavy_tail_names_no_size():
    """The law behind the sample needs a level of 188. As it stands, the sample needs 35."""
    table = rareq.one_queue("1/s", LOGS / "short_sample.csv")
    sizing = rareq.size(table, 1e-6)
    assert sizing.recommended is None and not sizing.trusted
    assert "supports a target down to about 1e-" in sizing.because
    assert sizing.headline().startswith("No level can be called safe")
    result = rareq.estimate(table, level=3000, relative_error=0.1)
    assert not result.trusted and "short-sample" in codes(result)


def test_the_cautious_tail_sets_the_recommendation(tmp_path):
    """With so many servers nobody waits, and a response is the service alone."""
    law, gaps = stats.lognorm(0.7), np.random.default_rng(1).exponential(size=5000)
    log = write_rows(tmp_path / "log.csv", gaps, duration_s=drawn(law, 5000))
    table = rareq.one_queue(log, log, 14, measure="response", deadline=1)
    sizing, need = rareq.size(table, 1e-7, relative_error=0.1), law.isf(1e-7)
    assert sizing.trusted and sizing.value < sizing.recommended
    tail = rareq.load_model(table).queues[0].service.sample.tails.cautious
    quantile = stats.genpareto(tail.shape, tail.threshold, tail.scale).isf(1e-7 / tail.share)
    assert need < sizing.recommended == pytest.approx(quantile, rel=0.06)
    assert "heaviest tail" in sizing.because


def test_with_many_servers_the_sample_is_played_as_it_stands():
    values = drawn(stats.lognorm(0.7), 5000)
    tables = [one_server(values, 20, tail, deadline=0.1) for tail in (None, "none")]
    for table in tables:
        table["queues"][0]["servers"] = 30
    own, plain = (rareq.estimate(table, relative_error=0.05) for table in tables)
    assert own.figures["tail"]["played"] == "none"
    assert own.log10_probability == plain.log10_probability


def test_a_paired_tail_against_plain_simulation(tmp_path):
    """The rows are independent, so one server with the law's own draws is the truth."""
    values = drawn(stats.expon(scale=0.5), 2000)
    log = write_rows(tmp_path / "log.csv", np.full(2000, 1 + 1e-7), duration_s=values)
    table = rareq.one_queue(log, log, measure="response", deadline=5, read={"as_is": True})
    table["arrivals"]["stretch"] = 1
    assert values.max() < 5
    tail = rareq.load_model(table).queues[0].service.sample.tails.fitted
    generator, count = np.random.default_rng(2), 6_000_000
    services = generator.choice(values, count)
    longest = values[1:].max()
    is_beyond = generator.random(count) < math.exp(tail.log_beyond(longest))
    services[is_beyond] = longest + generator.exponential(tail.scale, is_beyond.sum())
    walk = np.cumsum(services - 1)
    late = np.count_nonzero((walk - np.minimum.accumulate(walk))[:-1] + services[1:] > 5)
    result = rareq.estimate(table, relative_error=0.03)
    assert result.figures["tail"]["played"] == "fitted" and result.trusted
    agrees(result, late / count, own_error=2 / math.sqrt(late))


@pytest.mark.parametrize(
    ("law", "deadline", "more"),
    [
        (stats.gamma(2, scale=0.25), 8.0, []),
        (stats.lomax(4, scale=1.5), 100.0, []),
        (stats.lognorm(0.7, scale=0.4), 30.0, [{"service": {"law": "exponential", "mean": 0.1}}]),
    ],
)
def test_deep_draws_under_a_log_against_the_formula(tmp_path, law, deadline, more):
    """The log's gaps are drawn independently, so the arrivals are as good as Poisson."""
    gaps = np.random.default_rng(1).permutation(stats.expon.ppf(np.arange(0.5, 20_000) / 20_000))
    arrivals = {"law": "log", "file": write_rows(tmp_path / "log.csv", gaps), "stretch": 1}
    table = one_server(drawn(law, 20_000), deadline=deadline, arrivals=arrivals, watch=1)
    table["queues"] += more
    model = rareq.load_model(table).with_tails("fitted")
    service = model.queues[0].service
    mean = service.expectation()
    truth = wait_tails(lambda x: np.exp(service.log_survival(x)), mean, deadline, load=mean)[-1]
    result = rareq.estimate(model, relative_error=0.05)
    assert truth < 1e-5 and result.trusted and result.method == "log-splitting"
    agrees(result, truth, own_error=0.005)


def test_a_response_time_from_a_paired_log_is_beyond_its_services_own_quantile(tmp_path):
    gaps = np.random.default_rng(1).exponential(size=5000)
    log = write_rows(tmp_path / "log.csv", gaps, duration_s=drawn(stats.expon(scale=0.5), 5000))
    table = rareq.one_queue(log, log, 12, measure="response", deadline=1)
    tail = rareq.load_model(table).queues[0].service.sample.tails.fitted
    sizing = rareq.size(table, 1e-9, relative_error=0.05)
    quantile = tail.threshold + tail.scale * math.log(tail.share / 1e-9)
    assert sizing.trusted and sizing.value == pytest.approx(quantile, rel=0.01)


def test_a_slow_incident_in_a_paired_log_outlives_the_tail(tmp_path):
    gaps, durations = np.random.default_rng(1).exponential(size=(2, 5000))
    durations[2000:2012] += 30
    log = write_rows(tmp_path / "log.csv", gaps, duration_s=durations)
    table = rareq.one_queue(log, log, 4, deadline=4)
    table["arrivals"]["stretch"] = "inf"
    result = rareq.estimate(rareq.load_model(table).with_tails("fitted"), relative_error=0.03)
    agrees(result, np.mean(waits(gaps, durations, 4) > 4), own_error=0.02)


def test_a_request_that_is_slow_at_two_queues_is_a_doubt(tmp_path):
    """Both services together pass 20 with a chance of e^-10, and neither is measured beyond 10."""
    gaps, durations = np.random.default_rng(1).exponential(size=(2, 2000))
    log = write_rows(tmp_path / "log.csv", gaps, a_s=durations, b_s=durations)
    queues = [
        {"service": {"law": "paired", "column": own}, "servers": 20} for own in ("a_s", "b_s")
    ]
    table = {"model": "network", "arrivals": {"law": "log", "file": log, "stretch": 8}}
    table |= {"queues": queues, "measure": "response", "deadline": 20}
    model = rareq.load_model(table).with_tails("fitted")
    result = rareq.estimate(model, method="log-splitting", options={"stages": 3}, runs=100)
    assert durations.max() < 10 and "shared-tail" in codes(result) and not result.trusted


def test_the_gate_allows_for_the_cautious_tail():
    table = one_server(drawn(stats.lomax(5), 2000), deadline=2.0)
    result = rareq.estimate(table, method="monte-carlo", relative_error=0.02)
    tail = {"log10_cautious": result.interval[1] + 0.5}
    results = rareq.Results([attrs.evolve(result, figures={"tail": tail})])
    assert [Gate(result.interval[1] + more).status(results) for more in (0.4, 0.6)] == [4, 0]


def test_the_pivot_is_its_laws_quantile():
    draws = np.random.default_rng(1).exponential(size=(2, 200_000, next_period.PARTS))
    this, following = np.sort(draws)[..., ::-1]
    excesses = np.mean(this[:, : next_period.PEAKS] - this[:, [next_period.PEAKS]], axis=1)
    is_covered = following[:, 0] <= this[:, 0] + next_period.PIVOT * excesses
    assert is_covered.mean() == pytest.approx(next_period.CONFIDENCE, abs=0.002)


def log_of(folder, count):
    gaps, durations = bursty_rows(count)
    log = write_rows(folder / "log.csv", gaps, duration_s=durations)
    return rareq.one_queue(log, log, 12, deadline=0.1), gaps, durations


def test_the_next_period_against_a_replay_of_our_own(tmp_path):
    table, gaps, durations = log_of(tmp_path, 6000)
    times = np.cumsum(gaps)
    part = np.minimum(times / times[-1] * 24, 23).astype(int)
    needs = np.full(24, 4)  # fewer servers would be overloaded
    for servers in range(4, 40):
        needs[part[waits(gaps, durations, servers) > 0.1]] = servers + 1
    top = np.sort(needs)[::-1]
    bound = math.ceil(top[0] + next_period.PIVOT * (top[:5].mean() - top[5] + 0.5))
    outlook = rareq.load_model(table).next_period("servers", math.log(1e-6))
    assert (outlook.value, outlook.hold_out.needed) == (bound, needs[12:].max())
    assert outlook.hold_out.held


def test_a_log_whose_traffic_jumps_fails_its_hold_out(tmp_path):
    gaps, durations = bursty_rows(6000)
    gaps[-2000:] /= 8
    log = write_rows(tmp_path / "log.csv", gaps, duration_s=durations)
    model = rareq.load_model(rareq.one_queue(log, log, 60, deadline=0.1))
    for vary in ("servers", "traffic"):
        assert not model.next_period(vary, math.log(1e-6)).hold_out.held


def test_a_recommendation_from_a_log_and_its_report(tmp_path):
    table, _, _ = log_of(tmp_path, 3000)
    sizing = rareq.size(table, 1e-4, vary="servers", relative_error=0.1)
    data = sizing.to_dict()
    assert data["recommended"] >= data["value"] and set(data["hold_out"]) >= {"advised", "held"}
    assert str(sizing).startswith(f"Recommended number of servers: {sizing.recommended},")
    rareq.write_report(sizing, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "a burst of arrivals" in page and "Servers against traffic" in page


def test_the_table_of_designs_is_monotone_and_right(tmp_path):
    table, gaps, durations = log_of(tmp_path, 3000)
    table["arrivals"]["stretch"] = "inf"
    designs = rareq.load_model(table).with_tails("none").designs(1)
    shares = np.array([[designs.chance(own) or 0 for own in row] for _, row in designs.rows])
    assert (np.diff(shares, axis=0) <= 0).all() and (np.diff(shares, axis=1) >= 0).all()
    steady = waits(np.tile(gaps, 2) / 2, np.tile(durations, 2), int(designs.rows[0][0]))[3000:]
    assert shares[0, -1] == pytest.approx(np.mean(steady > 0.1), rel=0.01)


def test_a_log_too_short_to_cut_gives_only_a_value(tmp_path):
    table, _, _ = log_of(tmp_path, 300)
    sizing = rareq.size(table, 1e-3, vary="servers", relative_error=0.1)
    assert sizing.value and sizing.trusted and sizing.recommended is None
    assert "too short to cut into parts" in sizing.because


@pytest.mark.parametrize("traffic", [1e-3, 1, 1.5])
def test_a_log_of_a_few_mean_services_is_too_short_at_any_traffic(tmp_path, traffic):
    gaps, durations = np.random.default_rng(1).exponential(size=(2, 600))
    log = write_rows(tmp_path / "log.csv", gaps, duration_s=100 * durations)
    model = rareq.load_model(rareq.one_queue(log, log, 200, deadline=1, traffic=traffic))
    assert "48 mean services" in model.next_period("traffic", math.log(1e-6)).reason
