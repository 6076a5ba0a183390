import math
import re
import tomllib

import numpy as np
import pytest
from bursts import bursty_gaps, fed_by, log_file, log_truth
from support import agrees, cli, codes, model_file

import rareq
from rareq_plugins.laws.arrivals import recurrence
from rareq_plugins.queues.series_replay import present

GAPS = bursty_gaps(1, 600, [(100, 60, 6), (400, 25, 12)])
STRETCHES = [1, 8, 64, 512, math.inf]


@pytest.fixture
def log(tmp_path):
    return {"law": "log", "file": log_file(tmp_path, GAPS)}


def shuffled(log, **keys):
    return log | {"law": "empirical", "instants": True} | keys


def model_codes(table):
    return {notice.code for notice in rareq.load_model(table).notices() if notice.distrust}


@pytest.mark.parametrize("level", [30, 90])
def test_the_likeliest_stretch_is_taken(log, level):
    truths = {s: log_truth(GAPS, 0.4, s, level, "arrival") for s in STRETCHES}
    result = rareq.estimate(fed_by(log, [0.4], level), relative_error=0.02)
    chosen = truths[result.figures["stretch"] or math.inf]
    assert chosen > 0.9 * max(truths.values())
    assert result.trusted
    agrees(result, chosen)


def test_size_respects_the_order_in_its_level_and_its_range(log):
    sizing = rareq.size(fed_by(log, [0.4], 1), 1e-6, relative_error=0.02)
    worst = [
        max(log_truth(GAPS, 0.4, s, sizing.level + offset, "arrival") for s in STRETCHES)
        for offset in (-2, 1)
    ]
    assert worst[0] > 1e-6 > worst[1]
    assert sizing.trusted
    low, high = sizing.level_range
    assert low < sizing.level < high
    assert high - low > 0.3 * sizing.level  # two bursts tell little about the next
    assert "lies" in str(sizing)


def test_a_poisson_log_raises_no_false_alarm(tmp_path):
    log = {"law": "log", "file": log_file(tmp_path, bursty_gaps(7, 9999, []))}
    sizing = rareq.size(fed_by(log, [0.7], 1), 1e-6, relative_error=0.05)
    assert sizing.trusted
    assert sizing.level == pytest.approx(1 + math.log(1e-6) / math.log(0.7), rel=0.15)


def test_the_replay_against_a_customer_by_customer_count():
    generator = np.random.default_rng(3)
    gaps, times = generator.integers(0, 4, 300).astype(float), generator.integers(0, 3, (2, 301))
    free, visits, expected = [0, 0], [], []
    for arrival, services in zip(np.append(0, gaps.cumsum()), times.T, strict=True):
        room = sum(1 if first > arrival else 2.5 * (second > arrival) for first, second in visits)
        expected.append(room + 1)
        free[0] = max(free[0], arrival) + services[0]
        free[1] = max(free[1], free[0]) + services[1]
        visits.append(tuple(free))
    assert present(gaps, list(times.astype(float)), [1, 2.5]).tolist() == expected


def test_the_replay_is_reported_with_its_place(log):
    result = rareq.estimate(fed_by(log | {"stretch": math.inf}, [0.4], 30), relative_error=0.1)
    replay = result.figures["replay"]
    assert result.figures["stretch"] is None
    assert replay["share"] == pytest.approx(log_truth(GAPS, 0.4, math.inf, 30, "arrival"), rel=0.3)
    assert replay["largest"] == pytest.approx(60 - GAPS[100:160].sum() / 0.4, abs=4)
    assert replay["line"] == pytest.approx(162, abs=4)
    assert float(replay["when"]) == pytest.approx(GAPS[: replay["line"] - 2].sum())
    assert replay["text"] in str(result)


def test_a_result_with_an_endless_stretch_repeats_from_its_record(log, tmp_path):
    rareq.estimate(fed_by(log | {"stretch": math.inf}, [0.4], 50), runs=500).save(
        tmp_path / "r.json"
    )
    first = rareq.load_result(tmp_path / "r.json")
    again = rareq.estimate(first.model, method=first.method, options=first.options, runs=500)
    assert again.log10_probability == first.log10_probability


def test_the_digits_survive_other_workers_and_a_resume(log, tmp_path):
    model, saved = fed_by(log, [0.4], 90), tmp_path / "saved.json"
    whole = rareq.estimate(model, runs=20_000, workers=1)
    rareq.estimate(model, runs=5_000, checkpoint=saved)
    resumed = rareq.estimate(model, runs=20_000, workers=2, checkpoint=saved)
    assert resumed.log10_probability == whole.log10_probability


def test_independent_gaps_keep_their_number_but_are_contradicted(log):
    result = rareq.estimate(fed_by(shuffled(log), [0.4], 25), relative_error=0.02)
    agrees(result, log_truth(GAPS, 0.4, 1, 25, "arrival"))
    assert not result.trusted
    (message,) = (w.message for w in result.warnings if w.code == "contradicted-by-log")
    assert tomllib.loads(re.search(r"arrivals = \{.*\}", message)[0])["arrivals"] == log
    meant = rareq.estimate(fed_by(shuffled(log, independent=True), [0.4], 25), relative_error=0.02)
    assert meant.trusted
    assert meant.log10_probability == result.log10_probability


@pytest.mark.parametrize("seed", range(8))
def test_many_small_bursts_contradict_independent_gaps(seed, tmp_path):
    """No single replay stands out here, so only the mean backlog shows them."""
    bursts = [(start, 15, 3) for start in range(100, 5000, 215)]
    gaps = bursty_gaps(seed, 5000, bursts)
    model = fed_by(shuffled({"file": log_file(tmp_path, gaps)}), [0.6], 30)
    assert "contradicted-by-log" in model_codes(model)


def test_size_says_when_its_level_is_never_reached(tmp_path):
    arrivals = {"law": "log", "file": log_file(tmp_path, GAPS), "stretch": math.inf}
    model = fed_by(arrivals, [1], 1) | {
        "queues": [{"service": {"law": "deterministic", "value": 0.4}}]
    }
    text = str(rareq.size(model, 1e-6, relative_error=0.1))
    assert "That level is never reached." in text
    assert "NOT TO BE TRUSTED" not in text


def test_size_calls_no_untrusted_level_safe(log, tmp_path):
    file = model_file(tmp_path, fed_by(shuffled(log), [0.4], 1))
    done = cli("size", file, "--target", "1e-6", "--relative-error", "0.1")
    assert "No level can be called safe" in done.stdout
    assert "Smallest level" not in done.stdout
    assert 'law = "log"' in done.stderr


def test_at_most_one_of_a_hundred_poisson_logs_is_contradicted(tmp_path):
    flagged = 0
    for seed in range(100):
        count, load = (200, 1000, 5000)[seed % 3], (0.2, 0.5, 0.8, 0.9)[seed % 4]
        gaps = bursty_gaps(seed, count, [])
        arrivals = shuffled({"file": log_file(tmp_path, gaps)})
        flagged += bool(model_codes(fed_by(arrivals, [load * gaps.mean()], 500)))
    assert flagged <= 1


def test_autocorrelated_service_times_are_not_trusted(tmp_path):
    times = np.convolve(np.random.default_rng(1).random(500), [0.3] * 3)
    np.savetxt(tmp_path / "times.csv", times, "%.4f")
    service = {"law": "empirical", "file": str(tmp_path / "times.csv")}
    poisson = {"law": "exponential", "rate": 1}
    assert model_codes(fed_by(poisson, [service], 20)) == {"autocorrelated"}
    assert not model_codes(fed_by(poisson, [service | {"independent": True}], 20))


@pytest.mark.parametrize(
    ("gap", "keys", "expected"),
    [
        (0.1, {"resolution": 0}, {"coarse-clock"}),
        (0.1, {}, set()),
        (0.1, {"resolution": 1e-6}, set()),
        (20, {}, set()),
    ],
)
def test_whole_seconds_matter_only_beside_short_services(tmp_path, gap, keys, expected):
    stamps = np.floor(np.cumsum(gap * bursty_gaps(2, 3000, [])))
    log = {"law": "log", "file": log_file(tmp_path, np.diff(stamps))} | keys
    assert model_codes(fed_by(log, [0.6 * gap], 30)) == expected


def test_spreading_is_no_cure_where_the_ticks_are_bursty(tmp_path):
    counts = np.random.default_rng(1).geometric(0.1, 300)
    gaps = np.diff(np.repeat(np.arange(300), counts))
    log = {"law": "log", "file": log_file(tmp_path, gaps)}
    assert model_codes(fed_by(log, [0.02], 60)) == {"coarse-clock"}


@pytest.mark.parametrize(
    ("gaps", "keys", "mean", "message"),
    [
        (GAPS[:98], {}, 0.4, "99 instants, and a log needs 100"),
        (GAPS, {}, 0.9, "log.csv, queue 1 is unstable: its load is 1.0"),
        (0 * GAPS, {}, 0.4, "all its instants are the same"),
        (GAPS, {"stretch": 0.5}, 0.4, "stretch is 0.5, and must be at least 1"),
        (GAPS, {"stretch": math.nan}, 0.4, "stretch is nan"),
        (GAPS, {"stretch": "long"}, 0.4, "stretch must be a number"),
        (GAPS, {"instants": False}, 0.4, "holds instants"),
        (GAPS, {"strech": 8}, 0.4, "did you mean 'stretch'"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(tmp_path, gaps, keys, mean, message):
    log = {"law": "log", "file": log_file(tmp_path, gaps)} | keys
    with pytest.raises(rareq.InputError, match=message):
        rareq.load_model(fed_by(log, [mean], 10, "cycle"))


@pytest.mark.parametrize(
    ("rates", "switching", "message"),
    [
        ([1, 2], [[1, 0], [0.5, 0.5]], "do not lead to each other"),
        ([1, 2], [[0.5, 0.6], [0.5, 0.5]], "row 1 of switching sums to 1.1"),
        ([1, 2], [[1.5, -0.5], [0.5, 0.5]], "which is no chance"),
        ([1, 2], [[1], [0.5, 0.5]], "2 rows of 2"),
        ([0, 2], [[0.5, 0.5], [0.5, 0.5]], "must be above 0"),
        ([], [], "0 phases"),
    ],
)
def test_bad_phases_are_refused_with_their_cause(rates, switching, message):
    with pytest.raises(rareq.InputError, match=message):
        rareq.load_model(
            fed_by({"law": "modulated", "rates": rates, "switching": switching}, [1], 9)
        )


def test_a_log_cannot_give_service_times(log):
    with pytest.raises(rareq.InputError, match="For arrivals only"):
        rareq.load_model(fed_by({"law": "exponential", "rate": 0.1}, [log], 10))


def test_analyze_gives_the_decay_rate_that_exact_values_show(log):
    figures = rareq.analyze(fed_by(log | {"stretch": 8}, [0.4], 100)).figures
    low, high = (log_truth(GAPS, 0.4, 8, level, "cycle") for level in (100, 120))
    assert figures["decay_rate"] == pytest.approx(math.log(low / high) / 20, rel=1e-3)
    assert not codes(rareq.estimate(fed_by(log | {"stretch": 8}, [0.4], 100), relative_error=0.1))


def test_both_solves_round_the_ring_match_a_dense_one():
    generator = np.random.default_rng(1)
    terms, ratios = generator.uniform(0.1, 2, 40), generator.uniform(0.3, 1.5, 40)
    truth = np.linalg.solve(np.eye(40) - ratios[:, None] * np.roll(np.eye(40), 1, axis=1), terms)
    assert recurrence.solve(terms, ratios, np.log(ratios).sum()) == pytest.approx(truth)
    assert np.exp(recurrence.solve_in_logs(np.log(terms), np.log(ratios))) == pytest.approx(truth)


def test_values_beyond_a_double_are_left_to_the_solve_in_logs():
    log_ratios = np.repeat([10.0, -11.0], 100)
    assert recurrence.solve(np.ones(200), np.exp(log_ratios), log_ratios.sum()) is None
    assert recurrence.solve_in_logs(np.zeros(200), log_ratios)[0] == pytest.approx(1000, abs=1e-3)
