"""The key `traffic`, the search for headroom, and the gate for CI."""

import math

import attrs
import numpy as np
import pytest
from paired_logs import bursty_rows, waits, write_rows
from references import law, network, tandem
from scipy import optimize, stats
from support import agrees, cli, mm1, model_file

import rareq
from rareq_plugins.arrivals import ArrivalProcess


def erlang_c_late(rate, servers, deadline):
    blocked = stats.poisson.pmf(servers, rate) / stats.poisson.cdf(servers, rate)
    waiting = blocked / (1 - rate / servers * (1 - blocked))
    return waiting * math.exp(-(servers - rate) * deadline)


POOL = rareq.one_queue("100/s", "1s", 130, deadline=0.5)
HEADROOM = optimize.brentq(lambda x: erlang_c_late(100 * x, 130, 0.5) - 1e-6, 0.5, 1.29)


def test_headroom_by_formula():
    sizing = rareq.size(POOL, 1e-6, vary="traffic")
    assert 0.99 * HEADROOM < sizing.value == sizing.recommended <= HEADROOM
    assert sizing.headline().startswith(f"Largest traffic: {sizing.value} times")


def test_headroom_by_simulation():
    sizing = rareq.size(POOL, 1e-6, vary="traffic", method="crowd-tilt", relative_error=0.05)
    assert sizing.trusted and all(result.runs for result in sizing.results)
    assert sizing.value == pytest.approx(HEADROOM, rel=0.01)


@pytest.mark.parametrize("kind", ["tandem", "network"])
def test_headroom_of_a_queue_that_is_overloaded_as_written(kind):
    table = tandem("e:3 e:1", 20, measure="stationary") | {"model": kind}
    truth = 1e-6 ** (1 / 20) / 3
    assert 0.99 * truth < rareq.size(table, 1e-6, vary="traffic").value <= truth


def test_headroom_where_customers_are_lost():
    table = network("e:1", {"service": law("e:1"), "servers": 2}, measure="loss", level=2)
    truth = optimize.brentq(lambda a: a**2 / 2 / (1 + a + a**2 / 2) - 0.7, 1, 20)
    assert 0.99 * truth < rareq.size(table, 0.7, vary="traffic").value <= truth


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"measure": "response", "deadline": 1.0}, "by itself takes longer"),
        ({"measure": "arrival", "level": 1}, "cannot be met by varying traffic"),
    ],
)
def test_a_target_that_no_traffic_meets(question, words):
    table = {"model": "network", "arrivals": law("e:1"), "queues": [{"service": law("e:2")}]}
    with pytest.raises(rareq.InputError, match=words):
        rareq.size(table | question, 1e-3, vary="traffic")


@pytest.mark.parametrize("traffic", [0, -1, 1e9])
def test_a_traffic_out_of_range_is_refused(traffic):
    with pytest.raises(rareq.InputError, match="traffic is"):
        rareq.load_model(tandem("e:.5 e:1", 9, traffic=traffic))


def test_every_stream_is_sped_up_once_and_saved_as_written(tmp_path):
    queues = {"service": law("e:2")}, {"service": law("e:4"), "arrivals": law("u:1:3")}
    model = rareq.load_model(network("e:.5", *queues, level=9, traffic=1.5))
    rareq.save_model(model, tmp_path / "model.toml")
    assert "rate = 0.5" in (tmp_path / "model.toml").read_text()
    for own in (model, model.at_level(4), attrs.evolve(model), tmp_path / "model.toml"):
        assert rareq.load_model(own).loads == pytest.approx((0.375, 0.375))
    assert attrs.evolve(model, traffic=1.0).loads == pytest.approx((0.25, 0.25))


def test_bursts_by_formula_are_sped_up():
    def table(rates, **keys):
        arrivals = {"law": "modulated", "rates": rates, "switching": [[0.9, 0.1], [0.3, 0.7]]}
        return network("e:1", {"service": law("e:1")}, level=12, **keys) | {"arrivals": arrivals}

    faster, truth = table([0.2, 0.6], traffic=2), table([0.4, 1.2])
    assert rareq.estimate(faster, method="exact").probability == pytest.approx(
        rareq.estimate(truth, method="exact").probability
    )


@attrs.define
class OwnGaps(rareq.Law):
    def draw(self, tilt, random):
        return random.exponential() / (0.25 - tilt)

    def log_mgf(self, tilt):
        return -math.log1p(-4 * tilt) if tilt < 0.25 else math.inf

    def expectation(self):
        return 4.0


@attrs.define
class OwnProcess(ArrivalProcess):
    def step(self, phase, random):
        return 4 * random.exponential(), 0

    def expectation(self):
        return 4.0


@pytest.mark.parametrize("arrivals", [OwnGaps(), OwnProcess()])
def test_a_third_partys_arrivals_are_sped_up(arrivals):
    table = tandem("e:1 e:1", 6, traffic=2) | {"arrivals": arrivals}
    agrees(rareq.estimate(table, method="monte-carlo", relative_error=0.02), mm1(0.5, 6))


def test_a_log_is_played_faster_with_the_same_durations(tmp_path):
    gaps, durations = bursty_rows(1000)
    log = write_rows(tmp_path / "log.csv", gaps, duration_s=durations)
    table = rareq.one_queue(log, log, 8, deadline=0.1, traffic=1.6)
    replay = rareq.analyze(table).figures["replay"]
    truth = waits(gaps / 1.6, durations, 8)
    assert replay["longest"] == pytest.approx(truth.max(), rel=1e-3)
    assert replay["share"] == pytest.approx(np.mean(truth > 0.1), abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        (["--require", 2e-3], 0),
        (["--require", 2e-3, "--traffic", 1.2], 3),
        (["--require", 2e-3, "--level", "5,10"], 3),
        (["--require", mm1(0.5, 10), "--method", "monte-carlo", "--relative-error", 0.05], 4),
        (["--require", 0.5, "--method", "monte-carlo", "--runs", 3000], 4),
        (["--require", 2], 2),
        (["--traffic", 0], 2),
    ],
)
def test_the_gate(tmp_path, flags, status):
    file = model_file(tmp_path, tandem("e:.5 e:1", 10))
    assert cli("estimate", file, *flags).returncode == status
