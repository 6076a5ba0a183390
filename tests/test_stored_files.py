"""Files of each released format version must keep opening. Never regenerate them."""

import json
import shutil
import tomllib

import attrs
import numpy as np
import pytest
from own_classes import Memoryless, Upwards, Walk
from scipy import stats
from support import ROOT, agrees, codes, exact, mm1

import rareq
from rareq.running import checkpoint
from rareq_plugins.laws import Exponential
from rareq_plugins.tandem import Queue, Tandem

STORED = ROOT / "tests" / "stored"


def test_a_result_of_version_1():
    stored = json.loads((STORED / "result-1.json").read_text())
    assert stored.items() <= rareq.load_result(STORED / "result-1.json").to_dict().items()


def test_a_model_and_a_checkpoint_of_version_1(tmp_path):
    file = shutil.copy(STORED / "checkpoint-1.json", tmp_path)
    (job,) = json.loads((STORED / "checkpoint-1.json").read_text())["jobs"].values()
    seen = []
    result = rareq.estimate(
        STORED / "model-1.toml", method="tail-mixture", checkpoint=file, progress=seen.append
    )
    assert seen[0].runs >= job["tally"]["runs"] > 0
    assert result.options == job["setting"]["options"] | {"forgets": False, "lanes": False}
    agrees(result, mm1(0.5, 12))


def test_a_checkpoint_of_version_1_with_the_users_own_classes(tmp_path):
    file = shutil.copy(STORED / "checkpoint-1-own.json", tmp_path)
    content = json.loads((STORED / "checkpoint-1-own.json").read_text())
    (job,) = content["jobs"].values()
    seen = []
    result = rareq.estimate(Walk(12), method=Upwards(), checkpoint=file, progress=seen.append)
    assert seen[0].runs >= job["tally"]["runs"] > 0
    agrees(result, mm1(0.5, 12))


@pytest.mark.parametrize("method", ["tail-mixture", "restart"])
def test_a_checkpoint_of_version_1_with_the_users_own_law(tmp_path, method):
    """It resumes only if the saved options still give the saved digits."""
    file = shutil.copy(STORED / f"checkpoint-1-{method}.json", tmp_path)
    (job,) = json.loads((STORED / f"checkpoint-1-{method}.json").read_text())["jobs"].values()
    model, seen = Tandem(12, Exponential(1), (Queue(Memoryless(2)),)), []
    result = rareq.estimate(model, method=method, checkpoint=file, progress=seen.append)
    assert seen[0].runs >= job["tally"]["runs"] > 0
    agrees(result, mm1(0.5, 12))


def resumed(tmp_path, name, model=None, **settings):
    """The result, once it is sure that every saved run is in it."""
    file = shutil.copy(STORED / f"checkpoint-1-{name}.json", tmp_path)
    saved = json.loads((STORED / f"checkpoint-1-{name}.json").read_text())["jobs"]
    model = model or STORED / f"{name}-1.toml"
    result = rareq.estimate(model, checkpoint=file, relative_error=0.015, **settings)
    now = json.loads((tmp_path / f"checkpoint-1-{name}.json").read_text())
    counted = [job for job in now["jobs"] if not job.endswith(", deciding")]
    assert (now["format_version"], counted) == (1, list(saved))
    for job in saved:
        assert now["jobs"][job]["batches"] >= saved[job]["batches"]
    assert result.trusted
    return result


@pytest.mark.parametrize("is_loaded", [False, True])
def test_a_networks_checkpoint_leaves_the_lost_out_as_it_did(tmp_path, is_loaded):
    model = rareq.load_model(STORED / "network-1.toml") if is_loaded else None
    result = resumed(tmp_path, "network", model)
    agrees(result, 2.8539e-3)
    assert "count_lost = false" in result.warnings[-1].message
    assert exact(STORED / "network-1.toml") == pytest.approx(2.58e-2, rel=0.01)


@pytest.mark.parametrize("is_loaded", [False, True])
def test_a_logs_checkpoint_keeps_its_minutes_as_they_stood(tmp_path, is_loaded):
    table = tomllib.loads((STORED / "log-1.toml").read_text())
    file = str(STORED / "calls-1.csv")
    table["arrivals"]["file"] = table["queues"][0]["service"]["file"] = file
    model = rareq.load_model(table | {"time_unit": "none"})
    result = resumed(tmp_path, "log", model if is_loaded else None)
    at_stretch = attrs.evolve(model, arrivals=model.arrivals.at_stretch(result.figures["stretch"]))
    plain = rareq.estimate(at_stretch, method="monte-carlo", relative_error=0.02)
    agrees(result, plain.probability, plain.relative_error)
    assert "earlier-defaults" in codes(result)


def test_a_guided_checkpoint(tmp_path):
    result = resumed(tmp_path, "guided", method="guided-splitting")
    times = stats.lognorm(1.0, scale=0.6).isf(tails := np.geomspace(1 - 1e-9, 1e-18, 200_000))
    counts = np.arange(61)[:, None]
    beyond = stats.poisson.sf(counts, 0.5 * (times[1:] + times[:-1]) / 2) @ -np.diff(tails)
    chances = -np.diff(beyond, prepend=1)  # of each number of arrivals in one service
    present = np.arange(1, 60)
    jumps = present[None] - present[:, None] + 1
    steps = np.where((jumps >= 0) & (present[None] < 59), chances[jumps], 0)
    agrees(result, np.linalg.solve(np.eye(59) - steps, beyond[59 - present])[0])


def test_saved_runs_that_new_ones_contradict_are_refused(tmp_path):
    """As those are that were made with a fault that has since been mended."""
    content = json.loads((STORED / "checkpoint-1-guided.json").read_text())
    (job,) = content["jobs"].values()
    job["tally"]["log_sum"] -= 2
    job["tally"]["log_square_sum"] -= 4
    job["tally"]["history"] = [[runs, a - 2, b - 4] for runs, a, b in job["tally"]["history"]]
    content["sha256"] = checkpoint._checksum({key: content[key] for key in ("identity", "jobs")})
    (file := tmp_path / "checkpoint.json").write_text(json.dumps(content))
    with pytest.raises(rareq.InputError, match="new runs contradict them"):
        rareq.estimate(STORED / "guided-1.toml", method="guided-splitting", checkpoint=file)


def test_an_option_that_was_a_default_in_version_1_is_the_same_request(tmp_path):
    """Such a file did not write a factor of 3, and that is no longer the default of restart."""
    file = shutil.copy(STORED / "checkpoint-1-restart.json", tmp_path)
    model = Tandem(12, Exponential(1), (Queue(Memoryless(2)),))
    settings = {"method": "restart", "checkpoint": file, "relative_error": 0.05}
    with pytest.raises(rareq.InputError, match="another set of options"):
        rareq.estimate(model, options={"factor": 4}, **settings)
    result = rareq.estimate(model, options={"factor": 3}, **settings)
    assert result.options == {"factor": 3, "antithetic": False}
