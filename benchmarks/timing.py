"""What the benchmarks share: the C baseline, and careful ways to time rareq."""

import functools
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import rareq

HERE = Path(__file__).parent
SCRATCH = tempfile.TemporaryDirectory()
# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@functools.cache
def _baseline_program(name: str) -> Path:
    program, source = Path(SCRATCH.name, name), HERE / f"{name}.c"
    subprocess.run(["cc", "-O3", "-march=native", source, "-lm", "-o", program], check=True)
    return program


def baseline_figures(name: str, *arguments: Any) -> dict[str, float]:
    """The figures that one of the C baselines prints."""
    command = [_baseline_program(name), *map(str, arguments)]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    return {key: float(value) for key, value in (pair.split("=") for pair in output.split())}


def baseline(laws: str, level: int, seconds: float) -> dict[str, float]:
    """Those of mixture.c."""
    return baseline_figures("mixture", level, seconds, *laws.split())


def for_seconds(model: Any, method: Any, seconds: float, **settings: Any) -> rareq.Result:
    """About `seconds` of runs on one thread, tuned as for a 1% error with no time limit."""
    model = rareq.load_model(model)
    settings = {"workers": 1} | settings
    if isinstance(method, str):
        settings["options"] = rareq.estimate(
            model, method=method, runs=1, options=settings.get("options")
        ).options
    return rareq.estimate(
        model, method=method, relative_error=1e-6, max_seconds=seconds, **settings
    )


def event_cost(result: rareq.Result) -> float:
    """Nanoseconds for each event."""
    return 1e9 * result.seconds / result.events


def least_event_costs(runs: dict[str, tuple[Any, Any]], seconds: float = 0.7) -> dict[str, float]:
    """For each named model and method, the best of three turns, which are taken in rotation."""
    turns = [
        {name: event_cost(for_seconds(*run, seconds)) for name, run in runs.items()}
        for _ in range(3)
    ]
    return {name: min(turn[name] for turn in turns) for name in runs}


def environment(**variables: str) -> dict[str, str]:
    """That of a timed process. Bytecode is cached, as it is for an installed package."""
    return os.environ | variables | {"PYTHONDONTWRITEBYTECODE": ""}


def whole_process(*arguments: Any, prints: str = "", **variables: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of one rareq command, which must print that text."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "rareq", *map(str, arguments)]
    env = environment(**variables)
    done = subprocess.run(command, env=env, capture_output=True, check=True, timeout=600, text=True)
    assert prints in done.stderr, done.stderr
    seconds, kilobytes = map(float, done.stdout.split())
    return seconds, kilobytes / 1024


def geometric_mean(values: Iterable[float]) -> float:
    """The geometric mean."""
    logs = [math.log(value) for value in values]
    return math.exp(sum(logs) / len(logs))
