"""Files of each released format version must keep opening. Never regenerate them."""

import json
import shutil

import digits
import public
import pytest
from own_classes import Memoryless, Upwards, Walk
from support import ROOT, agrees, mm1

import rareq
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
    assert result.options == job["setting"]["options"]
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


@pytest.mark.parametrize("case", digits.CASES, ids=str)
def test_a_seed_gives_the_released_digits(case):
    released = json.loads((STORED / "digits-1.json").read_text())[f"{case[0]} {case[2]}"]
    assert digits.digits(*case) == pytest.approx(released, rel=1e-9)


def test_every_released_name_takes_its_arguments():
    """A later release may add optional arguments, where they displace no positional one."""
    now = public.names()
    for name, released in json.loads((STORED / "public-1.json").read_text())["names"].items():
        assert name in now
        positional = [argument for argument in released if " positional" in argument]
        assert now[name][: len(positional)] == positional, name
        assert set(released) <= set(now[name]), name
        assert not any(new.endswith("required") for new in set(now[name]) - set(released)), name


def test_every_released_flag_and_key_remains():
    released = json.loads((STORED / "public-1.json").read_text())
    assert set(released["flags"]) - public.flags() == set()
    assert set(released["keys"]) - public.json_keys() == set()
