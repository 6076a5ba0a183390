"""Independent truths, and ways to run the product as a user does."""

import importlib.util
import json
import math
import os
import subprocess
import sys
import textwrap
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import integrate, optimize, special, stats

import rareq
from rareq.compiler import direct
from rareq.compiler.direct import program

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
RAREQ = [sys.executable, "-m", "rareq"]


def agrees(result, truth, own_error=0.0, at_most=0.03):
    """Within four standard errors, with an error bar too small to pass by being vague."""
    assert result.compiled
    assert result.relative_error <= at_most
    error = math.hypot(result.relative_error, own_error)
    assert abs(result.log10_probability - math.log10(truth)) * math.log(10) <= 4 * error


def translated(layout, guarded=False):
    """By the quick compiler. Without guards, a test's classes stand for rareq's own."""
    with mock.patch.object(
        program, "is_foreign", program.is_foreign if guarded else lambda _: False
    ):
        return program.Program(layout, plain=False)


def kernel_of(translation):
    return direct.Kernel(
        direct.machine_code(translation.text()), translation.data(), translation.errors
    )


def exact(model):
    return rareq.estimate(model, method="exact").probability


def codes(result):
    return {warning.code for warning in result.warnings}


def mm1(load, level):
    return (1 - load) * load ** (level - 1) / (1 - load**level)


def gi_m_1_cycle(gaps, rate, level):
    """Overflow in a busy cycle, from the chain of the numbers that arrivals leave behind."""
    served = stats.poisson.pmf(np.arange(level)[:, None], rate * np.asarray(gaps)).mean(axis=1)
    chances = [0.0, 1.0]  # up to a factor, from 0, 1, … customers
    for n in range(1, level):
        chances.append(
            (chances[n] - sum(served[k] * chances[n + 1 - k] for k in range(1, n))) / served[0]
        )
    return 1 / chances[level]


def gi_m_1_sigma(transform, rate):
    """The root in (0, 1) of σ = E exp(-rate·(1 - σ)·A)."""
    return optimize.brentq(lambda s: transform(rate * (1 - s)) - s, 1e-9, 1 - 1e-6, xtol=1e-15)


def toml(table):
    def value(item):
        if isinstance(item, dict):
            return "{ " + ", ".join(f"{key} = {value(v)}" for key, v in item.items()) + " }"
        if isinstance(item, list | tuple):
            return "[" + ", ".join(map(value, item)) + "]"
        return json.dumps(item)

    return "".join(f"{key} = {value(item)}\n" for key, item in table.items())


def model_file(folder, table):
    (folder / "model.toml").write_text(toml(table))
    return folder / "model.toml"


def run(command, cwd=None, **environment):
    env = os.environ | {key: str(value) for key, value in environment.items()}
    return subprocess.run(
        list(map(str, command)), cwd=cwd, env=env, text=True, capture_output=True, timeout=240
    )


def cli(*arguments, **settings):
    return run([*RAREQ, *arguments], **settings)


def cli_json(*arguments, **settings):
    done = cli(*arguments, "--json", **settings)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def fake_plugin(folder, name, source, version="1.0"):
    """A plugin that is installed for any process with `folder` on its PYTHONPATH."""
    info = folder / f"fake_{name}-{version}.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(
        f"Metadata-Version: 2.1\nName: fake_{name}\nVersion: {version}\n"
    )
    (info / "entry_points.txt").write_text(f"[rareq]\n{name} = fake_{name}\n")
    (folder / f"fake_{name}.py").write_text(textwrap.dedent(source))


def as_built_in(file):
    """The module in this file, under a name that spares its classes the seconds of numba."""
    spec = importlib.util.spec_from_file_location(f"rareq_plugins.tested_{file.stem}", file)
    if spec.name not in sys.modules:
        sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[spec.name])
    return sys.modules[spec.name]


def stationary(start, moves):
    """The stationary law of a small chain. `moves(state)` gives pairs of a rate and a state."""
    states, rates = {start: 0}, []
    waiting = [start]
    while waiting:
        state = waiting.pop()
        for rate, following in moves(state):
            if rate and following not in states:
                states[following] = len(states)
                waiting.append(following)
            rates += [(states[state], states[following], rate)] if rate else []
    generator = np.zeros((len(states), len(states)))
    for origin, target, rate in rates:
        generator[origin, [target, origin]] += [rate, -rate] if origin != target else 0
    generator[:, 0] = 1.0
    return dict(zip(states, np.linalg.solve(generator.T, np.eye(len(states))[0]), strict=True))


def lifo_wait(load, deadline):
    """In M/M/1 with services of mean 1, one who waits does so for a busy period (Riordan 1962)."""
    root = math.sqrt(load)

    def density(time):
        return special.ive(1, 2 * time * root) * math.exp(-((1 - root) ** 2) * time) / time / root

    return load * integrate.quad(density, deadline, 20 * deadline + 500, epsabs=0, limit=200)[0]
