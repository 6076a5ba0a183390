"""A researcher's loop, as whole processes: from an empty cache, and after an edit to a constant.

    python benchmarks/editing.py [PYTHON CHECKOUT]

Each time is taken over that with numba for the user's classes, or over that of another Python that
has the rareq of another checkout. That one runs its own tutorials and example.
"""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import environment

_ROOT = Path(__file__).parents[1]
_TURNS = 3
_BY_NUMBA = """
from rareq import compiler
quick = compiler._quick_kernel
compiler._quick_kernel = lambda *given: "" if given[-1] else quick(*given)
"""
_TILT = """
model = rareq.load_model({
    "model": "tandem", "level": 60, "arrivals": {"law": "exponential", "rate": 1},
    "queues": [{"service": {"law": "uniform", "low": 0, "high": 1.4}}],
})
print(rareq.estimate(model, method=Push(model.theory.theta)))
"""


def _blocks(root: Path, page: str, title: str) -> str:
    text = (root / "docs/tutorials" / page).read_text()
    return "\n".join(re.findall(rf'```python title="{title}"\n(.*?)```', text, re.DOTALL))


def _scripts(root: Path) -> dict[str, tuple[str, str, str]]:
    """Each script, a line's text, and that with a number in it. No edit moves the answer much."""
    well = (root / "examples/double_well.py").read_text()
    return {
        "the tutorial's model": (
            _blocks(root, "own-model.md", "pairs.py"),
            "if self.jobs >= self.level:",
            "if self.jobs >= self.level - {}:",
        ),
        "double_well.py": (well, ">= 0.0", ">= {} / 1000"),
        "a tilt on the tandem": (
            _blocks(root, "plugin.md", "push.py") + _TILT,
            "state.total < 2",
            "state.total < 2 - {}",
        ),
    }


def _seconds(python: str, folder: Path, text: str) -> float:
    (folder / "script.py").write_text(text)
    env = environment(RAREQ_CACHE_DIR=str(folder / "cache"), PYTHONPATH=str(folder / "site"))
    started = time.perf_counter()
    subprocess.run([python, "script.py"], cwd=folder, env=env, check=True, capture_output=True)
    return time.perf_counter() - started


def _in_turn(python: str, texts: list[str], plugin: bool = False) -> list[float]:
    """The seconds of each script, which begin with an empty cache and share it."""
    with tempfile.TemporaryDirectory() as name:
        if plugin:
            for command in ("rareq new-plugin mine", "pip install --no-deps --target site ./mine"):
                subprocess.run([python, "-m", *command.split()], cwd=name, capture_output=True)
        return [_seconds(python, Path(name), text) for text in texts]


def _report(
    names: list[str], texts: list[str], theirs: list[str], other: str | None, plugin: bool = False
) -> None:
    slower = theirs if other else [_BY_NUMBA + text for text in texts]
    turns = [
        (_in_turn(sys.executable, texts, plugin), _in_turn(other or sys.executable, slower, plugin))
        for _ in range(_TURNS)
    ]
    for at, name in enumerate(names):
        ratio = statistics.median(ours[at] / theirs[at] for ours, theirs in turns)
        seconds = statistics.median(ours[at] for ours, _ in turns)
        print(f"{name}: {seconds:.1f} s, {ratio:.2f} times", flush=True)


def _versions(text: str, line: str, edited: str) -> list[str]:
    """A script before and after an edit."""
    assert text.count(line) == 1, line
    return [text.replace(line, edited.format(number)) for number in (0.25, 0.5)]


def editing(other: str | None = None, checkout: str | Path = _ROOT) -> None:
    """The median of three turns."""
    theirs = _scripts(Path(checkout))
    for name, script in _scripts(_ROOT).items():
        names = [f"{name}, empty cache", f"{name}, edited"]
        _report(names, _versions(*script), _versions(*theirs[name]), other)
    check = ["import rareq\nassert rareq.check_plugin('mine').passed"]
    _report(["check-plugin on the scaffold"], check, check, other, plugin=True)


if __name__ == "__main__":
    editing(*sys.argv[1:])
