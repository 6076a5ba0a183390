import json
import platform
import sys

import attrs
import click
import local_cluster
import pytest
from distributed import Client
from references import tandem
from support import EXAMPLES, cli_json, run

import rareq

pytestmark = pytest.mark.xdist_group("cluster")
MODEL = EXAMPLES / "tandem.toml"


@pytest.fixture(scope="module")
def client():
    with (
        local_cluster.scheduler() as address,
        local_cluster.worker(address),
        Client(address, timeout=60, set_as_default=False) as client,
    ):
        client.wait_for_workers(1, 60)
        yield client


def test_a_cluster_gives_the_digits_of_threads_with_trace_data(client):
    remote = cli_json("estimate", MODEL, "--runs", 5000, "--scheduler", client.scheduler.address)
    assert remote["log10_probability"] == rareq.estimate(MODEL, runs=5000).log10_probability


def test_a_component_from_a_script_reaches_the_workers(client):
    @attrs.define
    class Local(rareq.ChangeOfMeasure):
        def tilt(self, state, source):
            return 0.5 if source else -0.5

    here, there = (
        rareq.estimate(tandem("e:.5 e:1", 30), method=Local(), runs=5000, scheduler=where)
        for where in (None, client)
    )
    assert here.log10_probability == there.log10_probability


SCRIPT = """
import json, sys, attrs, numba, helper, rareq
from references import tandem

@numba.njit
def doubled(x):
    return 2 * x

@attrs.define
class Mine(rareq.ChangeOfMeasure):
    share: float
    table: rareq.Array

    def tilt(self, state, source):
        return doubled(self.share * helper.strength()) * self.table[source]

model, mine, found = tandem("e:.5 e:1", 30), Mine(0.5, rareq.constant([-1, 1])), []
for helper.STRENGTH in (0.5, 0.4):
    for where in (None, sys.argv[1]):
        result = rareq.estimate(model, method=mine, runs=3000, scheduler=where)
        found.append([result.log10_probability, result.compiled])
print(json.dumps(found))
"""


def test_workers_run_a_scripts_fields_and_its_helpers_globals(client, tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    (tmp_path / "helper.py").write_text("STRENGTH = 0.1\ndef strength():\n    return STRENGTH\n")
    command = [sys.executable, "mine.py", client.scheduler.address]
    done = run(command, tmp_path, PYTHONPATH=":".join(sys.path))
    assert done.returncode == 0, done.stderr
    here, there, edited_here, edited_there = json.loads(done.stdout)
    assert here == there != edited_here == edited_there
    assert there[1]


def test_a_worker_whose_installed_helper_differs_says_so(client, monkeypatch):
    @attrs.define
    class Local(rareq.ChangeOfMeasure):
        def tilt(self, state, source):
            return (0.5 if source else -0.5) * click.formatting.FORCED_WIDTH

    monkeypatch.setattr(click.formatting, "FORCED_WIDTH", 1)
    with pytest.raises(rareq.InputError, match="a worker would run other code for Local"):
        rareq.estimate(tandem("e:.5 e:1", 30), method=Local(), runs=100, scheduler=client)


def test_a_killed_worker_changes_no_digit(client):
    with local_cluster.worker(client.scheduler.address) as victim:
        client.wait_for_workers(2, 60)

        def kill_midway(tally):
            if tally.runs > 10_000:
                victim.kill()

        result = rareq.estimate(MODEL, runs=40_000, scheduler=client, progress=kill_midway)
        assert victim.poll() is not None
    assert result.log10_probability == rareq.estimate(MODEL, runs=40_000).log10_probability


def test_a_worker_without_a_plugin_is_named(client):
    with local_cluster.worker(client.scheduler.address, RAREQ_DISABLE_PLUGINS="tandem"):
        client.wait_for_workers(2, 60)
        with pytest.raises(rareq.InputError, match=r"plugin 'tandem' .* lacks it"):
            rareq.estimate(MODEL, scheduler=client)


def test_no_scheduler_and_no_workers_are_errors(monkeypatch):
    with (
        local_cluster.scheduler() as address,
        Client(address, timeout=60, set_as_default=False) as empty,
    ):
        monkeypatch.setattr("rareq.running.cluster.PATIENCE_SECONDS", 1)
        with pytest.raises(rareq.InputError, match="no workers"):
            rareq.estimate(MODEL, scheduler=empty)
    with pytest.raises(rareq.InputError, match="cannot be reached"):
        rareq.estimate(MODEL, scheduler=local_cluster.free_address())


def test_a_worker_with_another_python_gets_no_bytecode():
    sent = []

    class Elsewhere:
        def wait_for_workers(self, *_, **__):
            pass

        def run(self, function, **_):
            sent.append(function)
            return {"there": ("3", "99", "0")}

    with pytest.raises(rareq.InputError, match=r"worker there runs Python 3\.99"):
        rareq.estimate(MODEL, runs=10, scheduler=Elsewhere())
    assert sent == [platform.python_version_tuple]
