import math
from pathlib import Path

import attrs
import numpy as np
import pytest
from bursts import bursty_gaps, fed_by, log_file, log_truth, modulated_truth
from support import agrees, codes

import rareq
from rareq import testing
from rareq_plugins.laws import Deterministic, Erlang
from rareq_plugins.laws.arrivals import ArrivalProcess, Phased
from rareq_plugins.tandem import Queue, Tandem

MEASURES = ["cycle", "arrival", "stationary"]
GAPS = bursty_gaps(1, 600, [(100, 60, 6), (400, 25, 12)])
MODULATED = {"law": "modulated", "rates": [0.5, 1.5], "switching": [[0.97, 0.03], [0.1, 0.9]]}
UNIFORM = {"law": "uniform", "low": 0.1, "high": 0.7}
GAMMA = {"law": "gamma", "shape": 2, "mean": 0.45}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return {"law": "log", "file": log_file(tmp_path_factory.mktemp("log"), GAPS)}


def meets(model, truth, own_error=0.0):
    result = rareq.estimate(model, relative_error=0.02)
    assert result.trusted
    assert result.method == "burst-tilt"
    agrees(result, truth, own_error)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("stretch", "level"), [(1, 25), (8, 60), (100, 30), (100, 150), (1e5, 65), (math.inf, 70)]
)
def test_a_log_against_an_exact_solve(log, stretch, level, measure):
    model = fed_by(log | {"stretch": stretch}, [0.4], level, measure)
    meets(model, log_truth(GAPS, 0.4, stretch, level, measure))


def test_a_light_load_where_a_long_gap_can_follow_the_overflow(tmp_path):
    gaps = bursty_gaps(24, 400, [])
    log = {"law": "log", "file": log_file(tmp_path, gaps), "stretch": 300}
    meets(fed_by(log, [0.17], 15, "cycle"), log_truth(gaps, 0.17, 300, 15, "cycle"))


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("rates", "switching", "means", "level", "room"),
    [
        ([0.5, 1.5], [[0.995, 0.005], [0.05, 0.95]], [1.0], 150, 400),
        ([2, 0.2, 0.7], [[0.8, 0.2, 0], [0, 0.9, 0.1], [0.01, 0.04, 0.95]], [0.8], 80, 100),
        ([0.5, 1.5], [[0.99, 0.01], [0.1, 0.9]], [0.7, 0.7], 50, 40),
        # A rare burst: about as likely a cause as calm traffic at the first level, the only one at
        # the second.
        ([0.5, 3], [[1 - 1e-6, 1e-6], [0.1, 0.9]], [1.0], 22, 200),
        ([0.5, 3], [[1 - 1e-6, 1e-6], [0.1, 0.9]], [1.0], 100, 200),
    ],
)
def test_phases_against_an_exact_solve(rates, switching, means, level, room, measure):
    arrivals = {"law": "modulated", "rates": rates, "switching": switching}
    truth = modulated_truth(rates, switching, means, level, measure, room)
    meets(fed_by(arrivals, means, level, measure), truth)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("source", "services", "level"),
    [
        ("log", [UNIFORM, 0.4], 39),
        ("log", [0.3, GAMMA, UNIFORM], 44),
        ("modulated", [0.7, GAMMA], 21),
        ("modulated", [UNIFORM, 0.7, 0.7], 26),
    ],
)
def test_tandems_against_plain_monte_carlo(log, source, services, level, measure):
    arrivals = log | {"stretch": 12} if source == "log" else MODULATED
    model = fed_by(arrivals, services, level, measure)
    plain = rareq.estimate(model, method="monte-carlo", relative_error=0.04, seed=2)
    assert plain.stopped_by == "relative_error"
    assert 2e-5 < plain.probability < 1e-3
    meets(model, plain.probability, plain.relative_error)


@pytest.mark.parametrize("stretch", [50, 1e5, math.inf])
def test_plain_monte_carlo_regenerates_at_any_stretch(log, stretch):
    model = fed_by(log | {"stretch": stretch}, [0.4], 30, "stationary")
    result = rareq.estimate(model, method="monte-carlo", relative_error=0.01)
    agrees(result, log_truth(GAPS, 0.4, stretch, 30, "stationary"))


@pytest.mark.parametrize("services", [[0.4, 1e-9], [1e-9, 0.4]])
def test_a_queue_that_takes_no_time_changes_nothing_far_out(log, services):
    model = fed_by(log | {"stretch": 100}, services, 150)
    meets(model, log_truth(GAPS, 0.4, 100, 150, "arrival"))


def test_a_watched_first_queue_and_equal_sizes(log):
    truth = log_truth(GAPS, 0.4, 100, 100, "arrival")
    meets(fed_by(log | {"stretch": 100}, [0.4, 0.6], 100, watch=1), truth)
    model = fed_by(log | {"stretch": 100}, [0.4], 249)
    model["queues"][0]["size"] = 2.5
    meets(model, truth)


def test_a_start_with_customers_against_plain_monte_carlo():
    model = fed_by(MODULATED, [0.7, 0.6], 24, "cycle", start=[4, 7])
    plain = rareq.estimate(model, method="monte-carlo", relative_error=0.03, seed=2)
    meets(model, plain.probability, plain.relative_error)


def test_every_other_method_is_right_or_says_why_not(log):
    model = fed_by(log | {"stretch": 100}, [0.4], 30)
    refusals = {own["name"]: own["reason"] for own in rareq.list_available(model)["methods"]}
    dependable = {"burst-tilt", "guided-splitting", "monte-carlo"}
    applying = {name for name, reason in refusals.items() if not reason}
    assert applying == dependable | {"auto", "cross-entropy"}
    truth = log_truth(GAPS, 0.4, 100, 30, "arrival")
    for method in sorted(dependable):
        agrees(rareq.estimate(model, method=method, relative_error=0.02), truth)
    assert not rareq.estimate(model, method="cross-entropy", runs=200_000).trusted
    assert "memory" in refusals["tail-mixture"]
    assert "bursts" in refusals["restart"]


def test_a_heavy_tail_goes_to_guided_splitting(log):
    service = {"law": "scipy", "name": "lognorm", "s": 0.5, "scale": 0.3}
    model = fed_by(log | {"stretch": 8}, [service], 14)
    plain = rareq.estimate(model, method="monte-carlo", relative_error=0.03)
    result = rareq.estimate(model, method="guided-splitting", relative_error=0.03)
    agrees(result, plain.probability, plain.relative_error)
    assert "heavy-tails" in codes(result)


def test_a_fixed_order_and_bounded_service_cannot_overflow(log):
    model = fed_by(log | {"stretch": math.inf}, [{"law": "deterministic", "value": 0.4}], 100)
    assert "cannot-overflow" in codes(rareq.estimate(model))
    departure, departures, most = 0.0, [], 0
    for arrival in np.cumsum(np.tile(GAPS, 2)):
        departures.append(departure := max(departure, arrival) + 0.4)
        most = max(most, sum(time > arrival + 1e-9 for time in departures))
    assert rareq.size(model, 1e-9).level == most + 1


@attrs.define
class Pairs(ArrivalProcess):
    """Two at once, after an exponential gap of mean 4."""

    def step(self, phase, random):
        return (0.0, 1) if phase == 0 else (4 * random.exponential(), 0)

    def expectation(self):
        return 2.0


@attrs.define
class TiltedPairs(Phased):
    def phases(self):
        return [Erlang(1, mean=4), Deterministic(0)], [[0, 1], [1, 0]]


def pairs_tail(level):
    """P(at least `level`) for batches of two, from the balance across each cut."""
    shares = [0.0, 0.5]
    for _ in range(level + 200):
        shares.append(0.25 * (shares[-1] + shares[-2]))
    return sum(shares[level + 1 :])


@pytest.mark.parametrize(("arrivals", "level"), [(Pairs(), 8), (TiltedPairs(), 60)])
def test_a_third_party_process(arrivals, level):
    testing.check_law(arrivals)
    model = Tandem(level, arrivals, (Queue(Erlang(1, mean=1)),), measure="stationary")
    result = rareq.estimate(model, relative_error=0.02)
    assert result.trusted
    agrees(result, pairs_tail(level))
    assert "Bottleneck" in str(rareq.analyze(model))


def test_the_kit_fails_a_process_with_a_wrong_mean():
    @attrs.define
    class Wrong(Pairs):
        def expectation(self):
            return 2.1

    with pytest.raises(AssertionError, match="the mean gap"):
        testing.check_law(Wrong())


DATA = Path(__file__).parents[2] / "shared"
AZURE = "data/azure_llm_code.csv", "TIMESTAMP", 0.05
TYLER = "data/tylers_grill_arrival_times.csv", "arrival_time_s", 15


@pytest.mark.skipif(not DATA.exists(), reason="the public logs are not in this repository")
@pytest.mark.parametrize(
    ("source", "stretch", "level", "truth"),
    [
        (AZURE, 1, 34, 8.394e-7),
        (AZURE, 512, 200, 4.4148e-3),
        (AZURE, 512, 450, 8.7314e-7),
        (AZURE, 512, 700, 5.0813e-10),
        (TYLER, 64, 100, 6.8406e-4),
        (TYLER, 64, 300, 4.5319e-10),
    ],
)
def test_exact_values_for_longer_logs(source, stretch, level, truth):
    file, column, mean = source
    log = {"law": "log", "file": str(DATA / file), "column": column, "stretch": stretch}
    meets(fed_by(log, [mean], level), truth)


@pytest.mark.parametrize(("level", "truth"), [(60, 1.3849e-4), (120, 7.9898e-9)])
def test_a_log_with_peak_hours(level, truth):
    log = {"law": "log", "file": str(Path(__file__).parent / "logs/peak_hours.csv"), "stretch": 512}
    meets(model := fed_by(log, [1], level), truth)
    assert rareq.load_model(model).data_figures()["replay"]["largest"] == pytest.approx(33, abs=3)
