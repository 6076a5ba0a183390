import errno
import json
import signal
import subprocess
import time

import attrs
import pytest
from references import tandem
from support import RAREQ, cli_json, codes, model_file
from walks import Given, Walk

import rareq

MODEL = tandem("e:.5 u:0:3 u:0:2", 40)


def digits(result):
    return result.log10_probability, result.relative_error, result.runs


@pytest.mark.parametrize("settings", [{"runs": 12_345}, {"relative_error": 0.004}])
def test_one_and_two_threads_give_the_same_digits(settings):
    one, two = (rareq.estimate(MODEL, workers=n, **settings) for n in (1, 2))
    assert digits(one) == digits(two)
    assert digits(rareq.estimate(MODEL, seed=2, **settings)) != digits(one)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_run_resumes_to_the_same_digits(tmp_path, number):
    file = tmp_path / "saved.json"
    arguments = ["estimate", model_file(tmp_path, MODEL), "--checkpoint", file]
    endless = [*RAREQ, *arguments, "--workers", "1", "--runs", "1e12"]
    with subprocess.Popen(endless, stdout=subprocess.DEVNULL) as process:
        while not file.exists() and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(number)
    assert process.returncode == (130 if number == signal.SIGTERM else -number)
    (job,) = json.loads(file.read_text())["jobs"].values()
    assert job["tally"]["runs"] > 0
    runs = job["tally"]["runs"] + 3000
    resumed = cli_json(*arguments, "--runs", runs)
    assert resumed["log10_probability"] == rareq.estimate(MODEL, runs=runs).log10_probability


def test_a_tighter_error_extends_the_saved_runs(tmp_path):
    rough = rareq.estimate(MODEL, relative_error=0.02, checkpoint=tmp_path / "c")
    seen = []
    fine = rareq.estimate(
        MODEL, relative_error=0.004, checkpoint=tmp_path / "c", progress=seen.append
    )
    assert seen[0].runs >= rough.runs
    assert digits(fine) == digits(rareq.estimate(MODEL, relative_error=0.004))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": tandem("e:.4 u:0:3 u:0:2", 40)}, "another model"),
        ({"method": "restart"}, "another method"),
        ({"seed": 2}, "another seed"),
        ({}, "damaged"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_left(tmp_path, change, message):
    settings = {"model": MODEL, "runs": 500, "checkpoint": tmp_path / "c"}
    rareq.estimate(**settings)
    if not change:
        (tmp_path / "c").write_text((tmp_path / "c").read_text().replace('"hits": ', '"hits": 1'))
    before = (tmp_path / "c").read_bytes()
    with pytest.raises(rareq.InputError, match=message):
        rareq.estimate(**settings | change)
    assert (tmp_path / "c").read_bytes() == before


def test_a_full_disk_loses_neither_the_result_nor_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    rareq.estimate(MODEL, runs=500, checkpoint=tmp_path / "c")
    before = (tmp_path / "c").read_bytes()
    monkeypatch.setattr("os.fsync", full)
    result = rareq.estimate(MODEL, runs=5000, checkpoint=tmp_path / "c")
    assert (result.runs, codes(result)) == (5000, {"checkpoint-not-saved"})
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def walk_model(up):
    """The same class each time, but for an edit to its own code."""

    @attrs.define
    class Rated(Walk):
        up: float

        def rates(self, state):
            return self.up, 2.0

    @attrs.frozen
    class Edited(Given):
        def transition(self):
            return Rated(up)

    return Edited(4)


@pytest.mark.parametrize("upgraded", [False, True])
def test_an_edit_to_the_models_own_code_is_refused(tmp_path, monkeypatch, upgraded):
    settings = {"method": "monte-carlo", "checkpoint": tmp_path / "c"}
    rareq.estimate(walk_model(1.0), runs=20_000, **settings)
    if upgraded:
        monkeypatch.setattr("rareq.running.resuming._toolchain", lambda: "a later one")
    with pytest.raises(rareq.InputError, match="before an edit"):
        rareq.estimate(walk_model(1.5), runs=40_000, **settings)
    resumed = rareq.estimate(walk_model(1.0), runs=40_000, **settings)
    assert digits(resumed) == digits(rareq.estimate(Given(4), method="monte-carlo", runs=40_000))
