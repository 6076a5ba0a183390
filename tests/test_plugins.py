import math

import attrs
import numpy as np
import pytest
from references import tandem
from support import cli, cli_json, fake_plugin, model_file

import rareq
from rareq import testing
from rareq_plugins.tandem import Tandem, TandemState

BUILT_IN = [p["name"] for p in rareq.list_available()["plugins"] if p["distribution"] == "rareq"]
HOOK = "import rareq\n@rareq.hookimpl\ndef register_methods():\n    "
BROKEN = {
    "raises": ("raise RuntimeError('on import')", "on import"),
    "exits": ("import sys; sys.exit(3)", "SystemExit"),
    "hook": (HOOK + "raise KeyError('in a hook')", "in a hook"),
    "typo": (HOOK.replace("methods", "method") + "return []", "did you mean 'register_methods'"),
    "clash": (HOOK + "return [rareq.Entry('restart', rareq.Method)]", "'restart' is in use"),
    "future": ("RAREQ_API = 99", "API version 99"),
}


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_plugin_conforms(name):
    report = rareq.check_plugin(name)
    assert report.passed, str(report)
    assert len(report.outcomes) > 1


def test_broken_plugins_are_listed_and_the_rest_works(tmp_path):
    for name, (source, _) in BROKEN.items():
        fake_plugin(tmp_path, name, source)
    errors = {p["name"]: p.get("error") for p in cli_json("list", PYTHONPATH=tmp_path)["plugins"]}
    assert all(expected in errors[name] for name, (_, expected) in BROKEN.items())
    assert not any(errors[name] for name in BUILT_IN)
    result = cli_json("estimate", model_file(tmp_path, tandem("e:1 e:2", 3)), PYTHONPATH=tmp_path)
    assert result["probability"] == pytest.approx(1 / 7)
    assert result["plugins"].keys() == {"auto", "exact", "laws", "tandem"}
    assert cli("check-plugin", "raises", PYTHONPATH=tmp_path).returncode == 1


def test_a_plugin_can_be_switched_off():
    listing = cli_json("list", RAREQ_DISABLE_PLUGINS="splitting")
    assert "restart" not in [method["name"] for method in listing["methods"]]


@attrs.define
class WrongRatio(rareq.ChangeOfMeasure):
    def draw(self, state, source, law, random):
        tilt = 0.3 if source else -0.3
        value = law.draw(tilt, random)
        self.log_ratio += law.log_mgf(tilt) * (1 if source else 0.8) - tilt * value
        return value


@attrs.define
class SharedState(TandemState):
    def copy(self):
        return attrs.evolve(self)


@attrs.frozen(slots=False)
class Sharing(Tandem):
    def initial_state(self):
        return SharedState(**attrs.asdict(super().initial_state(), recurse=False))


@attrs.define
class WrongMgf(rareq.Law):
    def draw(self, tilt, random):
        return random.exponential() / (1 - tilt)

    def log_mgf(self, tilt):
        return -1.05 * math.log(1 - tilt) if tilt < 1 else math.inf

    def expectation(self):
        return 1.0


@attrs.define
class OwnRandomness(rareq.ChangeOfMeasure):
    def tilt(self, state, source):
        return -0.1 * np.random.random()


def test_the_kit_fails_what_is_wrong_on_purpose():
    small = tandem("e:.5 e:1", 6)
    with pytest.raises(AssertionError, match="standard errors off"):
        testing.check_method(WrongRatio(), small)
    with pytest.raises(AssertionError, match="shares the array"):
        testing.check_model(Sharing(**attrs.asdict(rareq.load_model(small), recurse=False)))
    with pytest.raises(AssertionError, match="moment generating function"):
        testing.check_law(WrongMgf())
    with pytest.raises(AssertionError, match="the seed does not decide"):
        testing.check_method(OwnRandomness(), small)


def test_the_scaffold_never_overwrites_and_takes_only_plain_names(tmp_path):
    folder = rareq.new_plugin("mine", parent=tmp_path)
    (folder / "README.md").write_text("my notes")
    with pytest.raises(rareq.InputError, match="exists already"):
        rareq.new_plugin("mine", parent=tmp_path)
    assert (folder / "README.md").read_text() == "my notes"
    for name in ("../out", 'a"b', "restart", "plugins"):
        with pytest.raises(rareq.InputError, match="the name"):
            rareq.new_plugin(name, parent=tmp_path)
