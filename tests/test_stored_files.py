"""Files of each released format version must keep opening. Never regenerate them."""

import json
import shutil

from support import ROOT, agrees, mm1

import rareq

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
