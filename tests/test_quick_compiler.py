"""A user's classes by the quick compiler: what it takes, what it passes on, and what it keeps."""

import importlib
import itertools
import linecache
import math
import sys
import warnings

import attrs
import numpy as np
import pytest
from own_classes import Memoryless
from references import tandem
from support import agrees, codes, exact, mm1
from walks import Count, Given, Swap, Walk, ruin

import rareq
from rareq import compiler
from rareq.compiler import direct, traps
from rareq.running import batch
from rareq.running.clock import StopFlag
from rareq.running.kernels import SideBySide
from rareq_plugins.laws import Exponential, Hyperexponential, Uniform
from rareq_plugins.tandem import Queue, Tandem

TEMPLATE = """
import math
import attrs
import numpy as np
import rareq

LONG, SHORT, TABLE = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3.5], (2, 0.5), np.array([[1.5, 2], [3, 4]])

def scaled(value, *, by=3):
    return by * value

@attrs.define
class Subject(rareq.Component):
    n: int
    x: float
    row: np.ndarray
    counts: np.ndarray
    out: np.ndarray

    def run(self):
        n, x, row, counts, y = self.n, self.x, self.row, self.counts, 0.0
        {}
        self.out[0] = y
"""
STATEMENTS = [
    "y = math.sin(x) + math.cos(n) + math.tan(x) + math.atan2(x, n) + math.tanh(x) + math.erf(x)",
    "y = math.asin(x) + math.acosh(n)",
    "y = math.log(x, n) + math.log10(x)",
    "y = math.gamma(x) + math.lgamma(n) + math.pow(x, n) + math.fmod(n, x) + math.hypot(x, n)",
    "y = math.gcd(n, 12) + math.trunc(x) + math.isnan(x) + math.copysign(n, x) + math.fabs(n)",
    "y = np.exp(x) + np.log(x) + np.sqrt(n) + np.abs(n) + np.floor(x) + np.log1p(x)",
    "y = np.minimum(x, n) + 10 * np.maximum(n, x) + np.array([n, x, 2])[n]",
    "y = row.min() + 10 * row.max() + 100 * row.mean() + np.sum(counts) + np.dot(row, counts)",
    "y = row.argmin() + 10 * np.argmax(row) + 100 * int(counts.all()) + int(any(counts))",
    "y = min(row) + 10 * max(counts) + sum(row[n:]) + max((n, x))",
    "y = LONG[4 * n] + SHORT[n % 2] + TABLE[n, -1] + scaled(x) + scaled(n, by=x)",
    "y = [x, 2.5][n] + (n not in (1, 3)) + n**n + x**n + pow(x, 2) + (-n if n and x else +n)",
    "a, b, c = row; y = a - b * c; assert n != 3",
    "row += counts; row[1:] *= x; row[:1] = n; counts -= n; y = row[0] + row[2] + counts[1]",
    "for k, (a, b) in enumerate(zip(row, counts), n): y += k * a + b",
    "for a in reversed(row): y = y / 2 + a",
    "for k in range(n): y += k\n        y += k",
    "if n == 2: raise ValueError(f'{n} is wrong')",
]


def module_of(source, name):
    """As a notebook keeps a cell."""
    linecache.cache[name] = len(source), None, source.splitlines(keepends=True), name
    exec(compile(source, name, "exec"), scope := {"__name__": "cell"})
    return scope


def by_python(subject):
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            subject.run()
    except Exception:
        return None
    return subject.out[0]


@pytest.mark.parametrize("statement", STATEMENTS)
def test_it_gives_what_python_gives_or_stops(statement):
    cls, finished = module_of(TEMPLATE.format(statement), statement)["Subject"], 0
    for n, x in itertools.product((-3, -1, 0, 1, 2, 3), (-2.0, 0.0, 0.75, 2.5, math.nan)):
        subject = cls(n, x, np.array([1.5, x, -1.0]), np.array([n, 2, 0]), np.zeros(1))
        program = compiler.Program(subject)
        assert (program.compiled, program.notice) == (True, None)
        truth = by_python(subject)
        try:
            program.run()
        except traps.Unfaithful:
            continue
        except rareq.InputError:
            assert truth is None, (n, x)
            continue
        assert program.component.out[0] == pytest.approx(truth, nan_ok=True), (n, x)
        finished += 1
    assert finished >= 4


def test_lambdas_on_one_line_and_closures_keep_apart():
    def made(speed):
        up, down = lambda n: 1.0, lambda n: speed

        @attrs.define
        class Enclosed(Walk):
            def rates(self, state):
                return up(state.n), down(state.n)

        return Enclosed()

    for speed in (2.0, 3.0):
        result = rareq.estimate(Given(4, made(speed)), method="monte-carlo")
        agrees(result, ruin(lambda n: 1, lambda n, speed=speed: speed, 4))
        assert not result.warnings


class Shadowed(Walk):
    speed = 2.0

    def __init__(self):
        self.speed = None

    def rates(self, state):
        return 1.0, self.speed or 3.0


def test_a_field_that_no_kernel_holds_still_hides_the_value_on_its_class():
    assert exact(Given(4, Shadowed())) == pytest.approx(1 / 40)


@attrs.define
class Scratch(Walk):
    def rates(self, state):
        rates = np.ones(2)
        rates[1] = 2.0
        return rates


@pytest.mark.parametrize("method", ["monte-carlo", "exact"])
def test_what_needs_numba_names_its_line(method):
    result = rareq.estimate(Given(4, Scratch()), method=method)
    (warning,) = result.warnings
    line = Scratch.rates.__code__.co_firstlineno + 1
    assert (
        f"line {line}, in Scratch.rates: `rates = np.ones(2)`: it calls np.ones" in warning.message
    )
    assert (warning.code, result.trusted, result.compiled) == ("slow-compile", True, True)
    assert result.probability == pytest.approx(1 / 15, rel=0.04)


EDITED = """
import attrs, numpy as np
from walks import Walk
UP, TABLE = {}, np.array([{}, 0.0])

@attrs.define
class Edited(Walk):
    def rates(self, state):
        return UP + TABLE[0], {} + state.n // {}
"""


def test_an_edit_to_a_number_takes_effect_and_makes_no_new_machine_code(tmp_path, monkeypatch):
    monkeypatch.setenv("RAREQ_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    made, real = [], direct.machine_code
    monkeypatch.setattr(direct, "machine_code", lambda text: made.append(text) or real(text))
    for up, more, down, step in ((1.0, 0.25, 2.5, 2), (1.125, 0.5, 3.75, 3)):
        (tmp_path / "edited_walk.py").write_text(EDITED.format(up, more, down, step))
        module = importlib.reload(importlib.import_module("edited_walk"))
        truth = ruin(lambda n: up + more, lambda n: down + n // step, 9)  # noqa: B023
        assert exact(Given(9, module.Edited())) == pytest.approx(truth)
        assert len(made) == 1


def test_auto_runs_every_kernel_that_it_compiles(monkeypatch):
    monkeypatch.setattr(compiler, "_kernels", {})
    ran, real = set(), compiler.Program.run
    monkeypatch.setattr(
        compiler.Program, "run", lambda own: ran.add(vars(own).get("_key")) or real(own)
    )
    agrees(rareq.estimate(Given(30), runs=3000), 1 / (2**30 - 1), at_most=0.1)
    assert ran - {None} == set(compiler._kernels)


def long_batch(simulation):
    """A late batch of a job, and whether it ran in lanes."""
    job = batch.Job(simulation, (1,))
    worker = job.worker(StopFlag())
    tally = job.batch(worker, 1000).tally
    return tally, isinstance(worker.for_long_jobs().program.component, SideBySide)


def near(tally, truth):
    assert tally.relative_error < 0.05
    assert abs(tally.log_mean - math.log(truth)) < 4 * tally.relative_error


def test_a_users_tilt_goes_into_lanes_in_a_long_job():
    tally, is_in_lanes = long_batch(Given(30).simulation(measure=Swap()))
    assert is_in_lanes
    near(tally, 1 / (2**30 - 1))


@attrs.define
class Varying(rareq.ChangeOfMeasure):
    def tilt(self, state, source):
        return (0.45 if source else -0.45) * (state.total & 1)


def test_lanes_with_different_tilts_share_a_mixture():
    model = Tandem(6, Exponential(0.5), (Queue(Hyperexponential((0.8, 0.2), (4.0, 0.7))),))
    own = model.simulation(measure=Varying(), estimator=batch.SinglePathInLanes())
    worker = batch.Worker(own, StopFlag())
    assert isinstance(worker.program.component, SideBySide)
    tally = sum((worker.run((k,), 10**6, 10**6).tally for k in range(100)), rareq.Tally())
    near(tally, rareq.estimate(model, method="monte-carlo", relative_error=0.004).probability)


@attrs.define
class Cell(rareq.Component):
    n: int


@attrs.define
class InACell(Count):
    cells: tuple[Cell, ...] = attrs.field(factory=lambda: (Cell(1),))


@attrs.define
class MovesTheCell(Walk):
    def move(self, state, move):
        state.cells[0].n += 1 if move == 0 else -1
        state.n = state.cells[0].n


def test_what_lanes_would_share_and_change_goes_one_by_one():
    tally, is_in_lanes = long_batch(Given(30, MovesTheCell(), InACell).simulation(measure=Swap()))
    assert not is_in_lanes
    near(tally, 1 / (2**30 - 1))


@attrs.define
class Overflowing(Swap):
    def tilt(self, state, source):
        return Swap.tilt(self, state, source) * (16**state.n > 0)


def test_a_guard_in_lanes_hands_the_same_runs_to_the_interpreter():
    simulations = (Given(17).simulation(measure=own) for own in (Swap(), Overflowing()))
    lanes = (attrs.evolve(own, estimator=batch.SinglePathInLanes()) for own in simulations)
    sound, trapped = (batch.Worker(own, StopFlag()).run((1,), 100, 10**6) for own in lanes)
    assert "outgrows" in trapped.notice.message
    assert (trapped.tally.events, trapped.tally.hits) == (sound.tally.events, sound.tally.hits)


def test_the_tail_mixture_takes_a_users_law_into_lanes():
    def model(law):
        return Tandem(30, Exponential(1), (Queue(law), Queue(Uniform(0, 1.2))))

    truth = rareq.estimate(model(Exponential(2)), relative_error=0.003)
    result = rareq.estimate(model(Memoryless(2)))
    agrees(result, truth.probability, truth.relative_error)
    assert (result.options["lanes"], codes(result)) == (True, set())


def test_a_users_tilt_on_the_tandem_needs_no_numba():
    result = rareq.estimate(tandem("e:.5 e:1", 8), method=Varying())
    agrees(result, mm1(0.5, 8))
    assert not result.warnings


@attrs.define
class CountsDown(Swap):
    def tilt(self, state, source):
        turns = 0
        for _ in reversed(range(state.n)):
            turns += 1
        return Swap.tilt(self, state, source) * (turns == state.n)


def test_a_reversed_loop_has_its_own_length_in_each_run():
    near(long_batch(Given(30).simulation(measure=CountsDown()))[0], 1 / (2**30 - 1))


class Settings:
    down = 2.0


def down_of(settings):
    return settings.down


def the_settings():
    return Settings


@attrs.define
class HandsThemOn(Walk):
    def rates(self, state):
        return 1.0, down_of(Settings)


@attrs.define
class HoldsThem(Walk):
    settings = Settings

    def rates(self, state):
        return 1.0, self.settings.down


@attrs.define
class FetchesThem(Walk):
    def rates(self, state):
        return 1.0, the_settings().down


@pytest.mark.parametrize("walk", [HandsThemOn, HoldsThem, FetchesThem])
def test_an_edit_to_settings_that_are_reached_indirectly_takes_effect(walk, monkeypatch):
    for down in (2.0, 3.0):
        monkeypatch.setattr(Settings, "down", down)
        assert exact(Given(5, walk())) == pytest.approx((down - 1) / (down**5 - 1))


def test_a_users_module_may_have_a_standard_name(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "sched", None)
    del sys.modules["sched"]
    (tmp_path / "sched.py").write_text("DOWN = 2.0")
    settings = importlib.import_module("sched")

    @attrs.define
    class Scheduled(Walk):
        def rates(self, state):
            return 1.0, settings.DOWN

    for settings.DOWN in (2.0, 3.0):
        truth = (settings.DOWN - 1) / (settings.DOWN**5 - 1)
        assert exact(Given(5, Scheduled())) == pytest.approx(truth)
