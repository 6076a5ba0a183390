"""What the preflight adds to a whole process, for a user's own model and for a user's own tilt."""

import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

from timing import SCRATCH, environment

_TUTORIAL = Path(__file__).parents[1] / "docs/tutorials/own-model.md"
_SWITCH_OFF = """
from rareq.preflight.flight import Verdict
from rareq.recipes import planning
from rareq.running.audit import AuditedPath
planning.preflight, AuditedPath.of = lambda *_: Verdict(), lambda path: path
"""
_QUESTIONS = {
    "the tutorial's model and tilt": "rareq.estimate(steadier, method=Stretch(theta))",
    "a third party's static tilt": "m, tilt = speed.third_party(); rareq.estimate(m, method=tilt)",
}


def _script(question: str, checked: bool) -> Path:
    blocks = re.findall(r"```python.*?\n(.*?)```", _TUTORIAL.read_text(), re.DOTALL)
    classes = re.sub(r"(?m)^(print|assert|testing).*", "", "".join(blocks))
    script = Path(SCRATCH.name, f"checked_{checked}.py")
    script.write_text(f"import speed\n{classes}\n{_SWITCH_OFF * (not checked)}\n{question}\n")
    return script


def _seconds(script: Path, cache: str) -> float:
    env = environment(
        RAREQ_CACHE_DIR=f"{SCRATCH.name}/{cache}", PYTHONPATH=str(Path(__file__).parent)
    )
    started = time.perf_counter()
    subprocess.run([sys.executable, script], env=env, check=True, timeout=300)
    return time.perf_counter() - started


def preflight() -> None:
    """With the preflight over without it: from an empty cache, and then cached."""
    for number, (name, question) in enumerate(_QUESTIONS.items()):
        on, off = (_script(question, checked) for checked in (True, False))
        for label, turns in (("first", range(3)), ("cached", [0] * 15)):
            pairs = [
                [_seconds(s, f"{number}-{s.stem}-{turn}") for s in (on, off)] for turn in turns
            ]
            ratio = statistics.median(checked / bare for checked, bare in pairs)
            print(
                f"{name}, {label}: {ratio:.3f} times {statistics.median(p[1] for p in pairs):.1f} s"
            )
