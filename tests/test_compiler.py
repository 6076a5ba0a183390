import json
import sys

import attrs
import numpy as np
import pytest
from own_classes import Memoryless
from references import tandem
from support import EXAMPLES, agrees, codes, mm1, run

import rareq
from rareq import compiler
from rareq_plugins.laws import Exponential
from rareq_plugins.tandem import Queue, Tandem

SCRIPT = """
import json, attrs, rareq
from helper import strength
from references import tandem

@attrs.define
class Mine(rareq.ChangeOfMeasure):
    def tilt(self, state, source):
        return strength() if source else -strength()

result = rareq.estimate(tandem("e:.5 e:1", 30), method=Mine(), runs=2000)
print(json.dumps([result.compiled, result.hits]))
"""


def test_a_scripts_component_is_compiled_and_an_edited_helper_takes_effect(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    outcomes = []
    for strength in ("0.5", "0.0000"):
        (tmp_path / "helper.py").write_text(f"def strength():\n    return {strength}\n")
        done = run([sys.executable, "mine.py"], tmp_path, PYTHONPATH=":".join(sys.path))
        assert done.returncode == 0, done.stderr
        outcomes.append(json.loads(done.stdout))
    assert outcomes[0][0] and outcomes[0][1] > 800
    assert outcomes[1] == [True, 0]


def test_other_numbers_laws_and_queues_compile_nothing():
    rareq.estimate(tandem("e:.5 u:0:3", 30), runs=100)
    kernels = len(compiler._kernels)
    rareq.estimate(tandem("h:.5:1:2 g:2.5:9 d:.1 e:7", 44), runs=100)
    assert len(compiler._kernels) == kernels


def test_another_level_of_a_log_compiles_nothing():
    rareq.estimate(EXAMPLES / "bursts.toml", level=50, runs=100)
    kernels = len(compiler._kernels)
    rareq.estimate(EXAMPLES / "bursts.toml", level=60, runs=100)
    assert len(compiler._kernels) == kernels


@attrs.define
class UsesJson(rareq.ChangeOfMeasure):
    def tilt(self, state, source):
        return json.loads("0.0")


def test_what_cannot_be_compiled_runs_interpreted_with_its_line():
    result = rareq.estimate(tandem("e:.5 e:1", 3), method=UsesJson(), runs=2000)
    (warning,) = result.warnings
    line = UsesJson.tilt.__code__.co_firstlineno + 1
    assert f"test_compiler.py, line {line}" in warning.message
    assert not result.compiled
    assert result.probability == pytest.approx(mm1(0.5, 3), rel=4 * result.relative_error)


def test_one_switch_interprets_everything_with_the_same_digits(monkeypatch):
    settings = {"method": "monte-carlo", "runs": 3000}
    fast = rareq.estimate(tandem("e:.5 u:0:2 g:2:3", 4), **settings)
    monkeypatch.setenv("RAREQ_INTERPRET", "1")
    slow = rareq.estimate(tandem("e:.5 u:0:2 g:2:3", 4), **settings)
    assert (fast.compiled, slow.compiled, codes(slow)) == (True, False, set())
    assert (slow.hits, slow.events) == (fast.hits, fast.events)


def test_a_path_can_be_stepped_and_printed():
    path = rareq.load_model(tandem("d:1 d:3", 3)).simulation().path()
    assert [path.step() for _ in range(3)] == [rareq.RUNNING, rareq.RUNNING, rareq.GOAL]
    assert "time=2.0" in repr(path).replace("np.float64(", "")


def test_a_law_of_ones_own_beside_a_built_in_one():
    agrees(rareq.estimate(Tandem(40, Exponential(1), (Queue(Memoryless(2)),))), mm1(0.5, 40))


@attrs.define
class Allocates(rareq.ChangeOfMeasure):
    def tilt(self, state, source):
        return (np.arange(2) - 0.5)[source]


def test_a_method_may_make_arrays():
    agrees(rareq.estimate(tandem("e:.5 e:1", 20), method=Allocates()), mm1(0.5, 20))
