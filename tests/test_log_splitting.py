"""Log splitting against exact answers and plain Monte Carlo, and the sizes that rest on it."""

import functools
import math

import bursts
import numpy as np
import paired_logs
import pytest
from paired_logs import wait_tails, waits, write_rows
from support import ROOT, agrees, codes

import rareq
from rareq_plugins.models.network import Network

EXPORTS = str(ROOT / "tests/logs/exports.csv")
GENERATOR = np.random.default_rng(3)
IS_SLOW = np.isin(np.arange(300) // 10, [4, 17])
GAPS = GENERATOR.poisson(np.where(IS_SLOW, 2, 5))
DURATIONS = GENERATOR.poisson(np.where(IS_SLOW, 5, 2))
STRETCHES = 1, 8, 64, math.inf


def model(file, stretch, queue=None, **question):
    arrivals = {"law": "log", "file": file, "as_is": True} | (
        {"stretch": stretch} if stretch else {}
    )
    queues = [{"service": {"law": "paired", "tail": "none"}, **(queue or {})}]
    return {
        "model": "network",
        "measure": "wait",
        "arrivals": arrivals,
        "queues": queues,
    } | question


@functools.cache
def tails(stretch):
    return wait_tails(GAPS, DURATIONS, stretch, 420)


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Its stamps are whole, but each is moved a little, so that the clock is not doubted."""
    gaps = GAPS + 1e-7
    return write_rows(tmp_path_factory.mktemp("logs") / "log.csv", gaps, duration_s=DURATIONS)


def estimate(table, error=0.05, **settings):
    result = rareq.estimate(table, relative_error=error, **settings)
    assert result.trusted, codes(result)
    return result


@pytest.mark.parametrize(("stretch", "deadline"), [(1, 40), (8, 120), (64, 10), (64, 200)])
def test_waits_against_an_exact_solve(log, stretch, deadline):
    result = estimate(model(log, stretch, deadline=deadline))
    assert result.method == "log-splitting"
    agrees(result, tails(stretch)[deadline], at_most=0.05)
    milder = int(np.argmin(abs(result.curve.values - deadline // 2)))
    ratio = result.curve.means[milder] / tails(stretch)[deadline // 2]
    assert abs(math.log(ratio)) < 4 * result.curve.errors[milder] < 0.4


def test_a_log_that_only_repeats_is_solved(log):
    result = rareq.estimate(model(log, math.inf, deadline=10))
    assert (result.method, result.runs) == ("exact", 0)
    assert result.probability == pytest.approx(tails(math.inf)[10], rel=1e-5)


def test_the_worst_stretch_is_found(log):
    worst = max(STRETCHES, key=lambda stretch: tails(stretch)[90])
    result = estimate(model(log, None, deadline=90))
    assert result.figures["stretch"] == worst
    agrees(result, tails(worst)[90], at_most=0.05)


@pytest.mark.parametrize(
    ("servers", "deadline", "truth", "own_error"),
    [
        (1, 80, 2.5356e-5, 0),
        (1, 120, 5.7831e-8, 0),
        (1, 200, 3.4874e-13, 0),
        (1, 300, 1.3362e-19, 0),
        (4, 0.25, 1.376e-2, 0.004),
        (4, 5, 4.218e-3, 0.004),
    ],
)
def test_slow_requests_that_come_together(servers, deadline, truth, own_error):
    """With one server the values are exact, and with four they are those of stitch.c."""
    result = estimate(model(EXPORTS, 512, {"servers": servers}, deadline=deadline))
    agrees(result, truth, own_error, at_most=0.05)


STITCHED = {
    "azure_llm_code.csv": [(9.47e-5, 0.013), (1.91e-6, 0.075)],
    "azure_llm_conv.csv": [(3.76e-5, 0.011), (5.25e-7, 0.081)],
    "bank_calls.csv.gz": [(8.83e-6, 0.013), (1.48e-6, 0.034)],
    "kth_jobs.csv.gz": [(5.10e-5, 0.017), (1.91e-6, 0.083)],
}


@pytest.mark.skipif(not paired_logs.FOLDER.exists(), reason="the public logs are not at hand")
@pytest.mark.parametrize("name", STITCHED)
def test_public_logs_against_long_runs_of_the_baseline(name):
    for deadline, truth in zip(paired_logs.PUBLIC[name][3], STITCHED[name], strict=True):
        table = paired_logs.public_model(name, measure="wait", deadline=deadline)
        agrees(estimate(table), *truth, at_most=0.05)


@pytest.mark.parametrize("measure", ["cycle", "arrival", "stationary"])
def test_drawn_services_against_an_exact_solve(tmp_path, measure):
    gaps = bursts.bursty_gaps(1, 300, [(50, 20, 4), (200, 12, 6)])
    arrivals = {"law": "log", "file": bursts.log_file(tmp_path, gaps), "stretch": 20}
    table = bursts.fed_by(arrivals, [0.4], 45, measure) | {"model": "network"}
    result = estimate(table, method="log-splitting")
    agrees(result, bursts.log_truth(gaps, 0.4, 20, 45, measure), at_most=0.05)


PATIENT = {"patience": {"law": "exponential", "mean": 40}}
QUEUES = {
    "two servers": {"servers": 2},
    "patience": PATIENT,
    "room": {"capacity": 6},
    "feedback": {"servers": 2, "next": {"1": 0.2}},
    "a second stream": {"servers": 2, "arrivals": {"law": "exponential", "mean": 8}},
}


@pytest.mark.parametrize(
    ("kind", "question"),
    [
        ("two servers", {"measure": "response", "deadline": 11}),
        ("two servers", {"measure": "cycle", "level": 4}),
        ("two servers", {"measure": "loss", "level": 3}),
        ("patience", {"measure": "wait", "deadline": 18}),
        ("patience", {"measure": "stationary", "level": 5}),
        ("patience", {"measure": "loss", "level": 4}),
        ("room", {"measure": "wait", "deadline": 25}),
        ("feedback", {"measure": "response", "deadline": 25}),
        ("feedback", {"measure": "cycle", "level": 5}),
        ("feedback", {"measure": "loss", "level": 4}),
        ("a second stream", {"measure": "wait", "deadline": 6}),
        ("a second stream", {"measure": "arrival", "level": 6}),
    ],
    ids=lambda value: value if isinstance(value, str) else value["measure"],
)
def test_each_measure_against_plain_monte_carlo(log, kind, question):
    """Plain Monte Carlo runs the network's own events and draws its own jumps."""
    table = model(log, 16, QUEUES[kind], **question)
    plain = estimate(table, 0.02, method="monte-carlo")
    agrees(estimate(table, 0.02, method="log-splitting"), plain.probability, plain.relative_error)


def test_a_network_far_out_against_an_exact_solve(tmp_path):
    """The first queue takes no time, so the second's waits are those of one queue."""
    file = write_rows(tmp_path / "log.csv", GAPS + 1e-7, a_s=0 * DURATIONS, b_s=DURATIONS)
    queues = [
        {"service": {"law": "paired", "column": name, "tail": "none"}} for name in ("a_s", "b_s")
    ]
    result = estimate(model(file, 8, deadline=120, watch=2) | {"queues": queues})
    agrees(result, tails(8)[120], at_most=0.05)


def test_the_digits_are_the_same_on_other_workers_and_from_the_options(log):
    table = model(log, 8, deadline=80)
    one = rareq.estimate(table, runs=300, workers=1)
    other = rareq.estimate(table, runs=300, workers=3, method=one.method, options=one.options)
    assert one.log10_probability == other.log10_probability


def test_one_pass_gives_both_sides_of_a_deadline(log):
    sizing = rareq.size(model(log, 8), 1e-7)
    truth = int(np.argmax(tails(8) <= 1e-7))
    assert sizing.trusted and abs(sizing.value - truth) <= 1
    below, above = sizing.results[sizing.values.index(sizing.value) - 1 :][:2]
    assert below.curve is above.curve and below.probability > 1e-7 >= above.probability


def test_a_size_is_never_under_what_the_replay_needs(log):
    """At stretch 1 the slow requests are parted, and the model alone would take fewer servers."""
    need = next(c for c in range(1, 9) if waits(GAPS, DURATIONS, c).max() <= 6)
    assert estimate(model(log, 1, {"servers": need - 1}, deadline=6)).probability < 1e-3
    sizing = rareq.size(model(log, 1, deadline=6), 1e-3, vary="servers")
    assert sizing.trusted and sizing.value == need
    assert "replay-decides" in codes(sizing)


def test_a_report_of_a_paired_size(log, tmp_path):
    sizing = rareq.size(model(log, None, deadline=10), 1e-5, vary="servers")
    fewer = estimate(model(log, None, {"servers": sizing.value - 1}, deadline=10))
    assert sizing.trusted and fewer.probability > 1e-5
    rareq.write_report(sizing, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert f": {sizing.value}, in the model itself" in page and "10% more traffic" in page
    assert "No answer" not in page and "no trusted answer" not in page


def test_a_long_service_that_splitting_cannot_meet_is_a_doubt(tmp_path):
    table = model(write_rows(tmp_path / "log.csv", GAPS + 1e-7, duration_s=DURATIONS / 10), 8)
    table["queues"].append({"service": {"law": "exponential", "mean": 1}, "servers": 20})
    table |= {"measure": "response", "deadline": 20}
    doubts = rareq.load_model(table).draws_unseen(-20.0)
    assert [(notice.code, notice.distrust) for notice in doubts] == [("rare-stalls", True)]


def test_tilts_and_changed_dynamics_are_refused(log):
    class Changed(Network):
        def transition(self):
            return super().transition()

    own = rareq.load_model(model(log, 8, deadline=30))
    changed = Changed(arrivals=own.arrivals, queues=own.queues, measure="wait", deadline=30)
    with pytest.raises(rareq.Inapplicable, match="changes the network's dynamics"):
        rareq.estimate(changed, method="log-splitting")
    with pytest.raises(rareq.Inapplicable, match="does not handle paired durations"):
        rareq.estimate(own, method="network-tilt")


@pytest.mark.parametrize(
    ("queue", "question"),
    [
        ({"next": {"1": 1e-7}}, {"measure": "response", "deadline": 90}),
        ({"arrivals": {"law": "exponential", "mean": 1e8}}, {"deadline": 90}),
        ({"patience": {"law": "exponential", "mean": 1e9}}, {"measure": "loss", "level": 50}),
    ],
)
def test_a_turn_that_splitting_cannot_meet_is_a_doubt(log, queue, question):
    result = rareq.estimate(model(log, 8, queue, **question), method="log-splitting", runs=200)
    assert "rare-stalls" in codes(result) and not result.trusted


def test_a_queue_that_is_still_filling_is_not_taken_for_steady(tmp_path):
    file = write_rows(tmp_path / "log.csv", GAPS + 1e-7, duration_s=1.05 * GAPS)
    filling = rareq.load_model(model(file, math.inf, measure="loss", level=1000))
    assert filling.closed_form() is None


def test_a_size_shows_the_replay_at_its_answer(log):
    sizing = rareq.size(model(log, 8, deadline=6), 1e-9, vary="servers", relative_error=0.1)
    assert str(sizing).endswith(sizing.results[sizing.values.index(sizing.value)]._remarks()[0])
    assert len(sizing.results) > 1


def test_stretches_far_longer_than_the_memory_are_left_out(monkeypatch):
    raced = []
    monkeypatch.setattr(
        "rareq_plugins.queues.measurements.likeliest", lambda own, *_: raced.extend(own) or (0, [])
    )
    gaps = np.tile(np.append(np.full(12, 0.02), np.full(108, 3.0)), 400)
    table = rareq.one_queue("1/s", "50ms", 2)
    table["arrivals"] = {"law": "log", "file": gaps.cumsum()}
    rareq.load_model(table, 10).likeliest_reading(rareq.Pilot(), [])
    lengths = sorted(reading.model.arrivals.length for reading in raced)
    assert lengths[:3] == [1, 8, 64] and lengths[-1] <= 512
