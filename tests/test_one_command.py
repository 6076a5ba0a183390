"""One queue from flags, files and arrays, with no model file."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from references import law
from support import EXAMPLES, ROOT, cli, cli_json

import rareq
from rareq_plugins.laws import Empirical, Scipy
from rareq_plugins.laws.arrivals import Modulated
from rareq_plugins.laws.hastening import at_pace

LOGS = ROOT / "tests" / "logs"


def test_a_rate_and_a_mean_on_the_command_line():
    flags = "--arrivals", "1200/min", "--service", "50ms", "--servers", 2
    # M/M/2 at load 1/2: an arrival finds 9 or more with chance (4/3)·2^-9.
    assert cli_json("estimate", *flags, "--level", 10)["probability"] == pytest.approx(2**-7 / 3)
    assert cli_json("analyze", *flags)["loads"] == [pytest.approx(0.5)]
    assert (
        cli_json("size", *flags[:4], "--level", 10, "--vary", "servers", "--target", 1e-3)["value"]
        == 3
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("size --target 1e-6", "both --arrivals and --service"),
        ("size a.toml --servers 2 --target 1e-6", "not both"),
        ("estimate --arrivals 2/s --service 1ms", "give --level"),
        ("analyze --arrivals 20 --service 1ms", "a rate or a mean gap"),
        ("analyze --arrivals trips.csv --service 1ms", "'started', or column 'ended'"),
        ("analyze --arrivals 2/s --service 5kg", "service: 5kg: there is no such file"),
        ("size --arrivals 2/s --service 1ms --target 1e-6 --report trips.csv", "end in .html"),
    ],
)
def test_bad_flags(words, message):
    done = cli(*words.split(), cwd=LOGS)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


@pytest.mark.parametrize(
    ("service", "mean"),
    [
        ("metrics.csv", 0.1),
        ("trips.csv:started..ended", 600),
        ("two_columns.csv:5", 150),
        ("rounded.csv:2:ms", None),
        ("requests.jsonl:took", 0.001),
    ],
)
def test_ways_to_name_a_column(service, mean, tmp_path, monkeypatch):
    monkeypatch.chdir(LOGS)
    mean = mean or np.loadtxt("rounded.csv", delimiter=",", skiprows=1)[:, 1].mean() / 1000
    rareq.save_model(rareq.one_queue("1/h", service) | {"level": 3}, tmp_path / "m.toml")
    assert rareq.load_model(tmp_path / "m.toml").queues[0].service.expectation() == pytest.approx(
        mean
    )


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_columns_of_a_data_frame(frame, tmp_path):
    stamps = np.datetime64("2024-05-01", "ms") + np.arange(200) * np.timedelta64(2, "s")
    table = frame({"at": stamps, "took": np.full(200, 500, "timedelta64[ms]")})
    model = rareq.load_model(rareq.one_queue(table["at"], table["took"], servers=2), 5)
    assert model.loads == (0.125,)
    with pytest.raises(rareq.InputError, match="cannot hold an array"):
        rareq.save_model(model, tmp_path / "m.toml")
    with pytest.warns(UserWarning, match="taken as seconds"):
        rareq.one_queue("1/s", [0.1, 0.2])


def test_epoch_milliseconds_beside_bare_times_ask_for_a_unit(tmp_path):
    stamps = 1.7e12 + np.random.default_rng(1).exponential(1000, 300).cumsum()
    np.savetxt(file := tmp_path / "ms.csv", stamps, "%d")

    def doubts(mean, **keys):
        arrivals, service = {"law": "log", "file": str(file), **keys}, law(f"e:{1 / mean}")
        model = {"model": "tandem", "arrivals": arrivals, "queues": [{"service": service}]}
        return [own.code for own in rareq.load_model(model, 9).notices() if own.distrust]

    with pytest.raises(rareq.InputError, match='unit = "ms"'):
        doubts(0.5)
    assert doubts(500, unit="none") == doubts(0.5, unit="ms") == []


def test_more_traffic_shortens_the_gaps_of_every_kind_of_law():
    table = {"model": "tandem", "level": 2, "queues": [{"service": law("e:99")}]}
    named = (law(text) for text in ("e:2", "d:1", "u:1:3", "h:.8:4:.6", "l:1:1", "s:1:.1:9"))
    laws = [rareq.load_model(table | {"arrivals": own}).arrivals for own in named]
    laws += [Empirical(EXAMPLES / "service_times.csv"), Modulated((1, 3), ((0.9, 0.1), (0.5, 0.5)))]
    for own in [*laws, Scipy("norm", loc=1, truncate=(0.5, 3))]:
        assert at_pace(own, 1.25).expectation() == pytest.approx(0.8 * own.expectation(), rel=1e-4)
