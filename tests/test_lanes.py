"""Code for all lanes at once against plain Python, and batches whose runs go side by side."""

import importlib
import itertools
import math
import random
import re
import sys

import attrs
import numpy as np
import pytest
from references import tandem
from support import agrees, kernel_of, mm1, run, translated

import rareq
from rareq.compiler import direct
from rareq.compiler.direct.program import Program
from rareq.compiler.layout import layout_of, pack
from rareq.interfaces.component import Lanes, clone
from rareq.interfaces.lanes import LANES, advance_together
from rareq.running.batch import Worker
from rareq.running.clock import StopFlag
from rareq.running.kernels import SideBySide
from rareq_plugins.methods.tilts.tail_mixture import TailMixtureMethod

TABLE = rareq.constant([[3, 1, 4], [1, 5, 9], [2, 6, 5], [3, 5, 8]], np.int32)
WIDE_TABLE = rareq.constant(TABLE, np.int64)


@attrs.define
class Together(rareq.Component):
    lanes: Lanes
    inputs: rareq.Array

    def run(self):
        for k in range(len(self.lanes)):
            self.lanes[k].x = self.inputs[k]
        advance_together(self.lanes)


def in_vectors(lane, inputs, guarded=False):
    """Each lane's `out`, and the functions that had no vector form."""
    root, blocks = clone(Together(Lanes([lane]), np.array(inputs, float))), []
    layout = layout_of(root, {})
    program = translated(layout, guarded)
    kernel_of(program).entry_point(pack(root, layout, blocks).ctypes.data)
    return root.lanes[0].out.T, {own.__qualname__ for own in program.one_by_one}


def in_python(lane, inputs):
    root = Together(Lanes(clone(lane) for _ in inputs), inputs)
    root.run()
    return np.array([own.out for own in root.lanes])


@attrs.define
class Lane(rareq.Component):
    x: float = 0.0
    count: int = 0
    out: rareq.Array = attrs.field(factory=lambda: np.zeros(8))


@attrs.define
class Mixed(Lane):
    """What the programs from the grammar below leave out."""

    steps: tuple[Lane, ...] = (Lane(2.0), Lane(-3.0))
    small: rareq.Array = attrs.field(factory=lambda: np.zeros((2, 2), np.int32))

    def advance(self):
        whole, out = int(self.x), self.out
        row = self.small[whole & 1]
        row[int(whole > 0)] = whole
        out[0] = self.small[1, 1] + 10 * self.small[0, 0] + TABLE[whole & 3][-1 - (whole & 1)]
        if self.x > -3:
            out[1] = self._step_of(whole & 1) + self._sum_of(row)
            out[2] = self._is_odd(whole) and self.x > 2
        low, high = (self.x, 1) if self.x < 1 else (1, self.x)
        out[3] = math.sqrt(high) * math.floor(low) + abs(self.x) + round(self.x)
        if self.x > 50:
            raise rareq.InputError("too high")
        self._check_seldom()

    def _step_of(self, k):
        return self.steps[k].x

    def _sum_of(self, row):
        return math.erfc(row[0] + row[1])

    def _is_odd(self, whole):
        return whole % 2 == 1

    def _check_seldom(self):
        if self.x < -50:
            raise rareq.InputError("too low")


def test_what_has_no_vector_form_goes_lane_by_lane():
    inputs = np.linspace(-7.3, 8.2, LANES)
    found, apart = in_vectors(Mixed(), inputs)
    assert found == pytest.approx(in_python(Mixed(), inputs), rel=1e-14)
    assert apart == {f"Mixed._{name}" for name in ("step_of", "sum_of", "is_odd", "check_seldom")}


@pytest.mark.parametrize(("odd", "message"), [(51, "too high"), (-51, "too low")])
def test_one_lane_can_raise(odd, message):
    with pytest.raises(rareq.InputError, match=message):
        in_vectors(Mixed(), [0, 1, odd, *[2] * (LANES - 3)])


class Functions(Lane):
    def advance(self):
        self.out[0], self.out[1] = math.exp(self.x), math.log(self.x)
        self.out[2], self.out[3] = math.expm1(self.x), math.log1p(self.x)


def test_exp_and_log_agree_with_the_c_library():
    root, blocks = clone(Together(Lanes([Functions()]), np.zeros(LANES))), []
    layout, generator = layout_of(root, {}), np.random.default_rng(1)
    kernel, words = kernel_of(translated(layout)), pack(root, layout, blocks)
    ends = [0, 1, -1, 5e-324, 2.2e-308, 1.7e308, 699.9, 709.7, 710, -708, -745, -746, 2**-0.5]
    for inputs in (
        [*ends, math.inf, -math.inf, math.nan],
        *generator.uniform(-720, 720, (200, LANES)),
        *generator.uniform(0, 2, (400, LANES)),
        *generator.uniform(-1, 0, (100, LANES)),
        *np.exp(generator.uniform(-740, 700, (200, LANES))),
    ):
        root.inputs[:] = inputs
        kernel.entry_point(words.ctypes.data)
        with np.errstate(all="ignore"):
            truth = np.exp(inputs), np.log(inputs), np.expm1(inputs), np.log1p(inputs)
        np.testing.assert_allclose(root.lanes[0].out[:2], truth[:2], rtol=7e-16, atol=5e-324)
        np.testing.assert_allclose(root.lanes[0].out[2:4], truth[2:], rtol=1e-15, atol=5e-324)


class Converting(Lane):
    def advance(self):
        self.out[0], self.out[1] = int(self.x) + 1025, (int(self.x) - 1) & (2**63 - 1)


def test_whole_numbers_become_the_nearest_floats():
    inputs = [
        sign * size for size in (0, 7, 2**31, 2**32, 2**52, 2**53, 2**54, 2**62) for sign in (1, -1)
    ]
    found, apart = in_vectors(Converting(), inputs)
    assert (found == in_python(Converting(), inputs)).all()
    assert not apart


class Grammar:
    """Methods of whole numbers, with tests and loops that lanes do and do not agree on."""

    def __init__(self, seed):
        self.pick, self.methods = random.Random(seed).choice, []

    def value(self, names, depth=2):
        leaves = [*names, *names, "1", "3", "len(self.out)", "int(self.x)", "self.count"]
        if not depth:
            return self.pick(leaves)
        a, b, c = (self.value(names, depth - 1) for _ in range(3))
        calls = [f"self.{name}({a})" for name in self.methods]
        sums = [f"({a} + {b})", f"({a} - {b})", f"min({a}, {b})", f"({a} if {b} > {c} else {b})"]
        items = [f"int(self.out[{a} & 7])", f"int(TABLE[{a} & 3, 1])", f"({a} and {b})"]
        return self.pick([*leaves, *sums, *items, *calls])

    def block(self, names, depth):
        lines, names = [], list(names)
        for _ in range(self.pick([2, 3])):
            a, b, name = self.value(names), self.value(names, 1), self.pick("abc")
            heads = [f"if {a} > {b}:", f"if {a} & 1:", f"for k{depth} in range({b} & 3):"]
            heads += [f"for k{depth} in range(2):", f"if {a} > {b}: return {self.value(names)}"]
            simple = [f"{name} = {a} & 63", f"self.out[{b} & 7] += {a} & 15", "self.count += 1"]
            lines.append(line := self.pick(simple + heads * (depth > 0)))
            if line.endswith(":"):
                inner = names + [f"k{depth}"] * line.startswith("for")
                lines += self.block(inner, depth - 1)
                if line.startswith("if") and self.pick([0, 1]):
                    lines += ["else:", *self.block(names, depth - 1)]
            elif line.startswith(f"{name} ="):
                names.append(name)
        return [f" {line}" for line in lines]

    def source(self):
        lines = []
        for name in ("first", "second"):
            body = [" a = 2", *self.block(["a", "n"], 3), " return a"]
            lines += [f"def {name}(self, n):", *body]
            self.methods.append(name)
        lines += ["def advance(self):", " self.out[0] += self.second(int(self.x)) + self.first(1)"]
        head = ["from test_lanes import TABLE, Lane", "class Own(Lane):"]
        return "\n".join([*head, *(f" {line}" for line in lines)])


def differs(seed, folder):
    """Whether a random program gives another result in vectors than in Python.

    Every other one is compiled as a user's, with guards.
    """
    source, guarded = Grammar(seed).source(), seed % 2 == 1
    (folder / f"in_lanes_{seed}.py").write_text(
        source.replace("TABLE", "WIDE_" * guarded + "TABLE")
    )
    importlib.invalidate_caches()
    lane, inputs = importlib.import_module(f"in_lanes_{seed}").Own(), np.arange(LANES) - 5.0
    found, apart = in_vectors(lane, inputs, guarded)
    return bool(apart) or (found != in_python(lane, inputs)).any()


def test_programs_from_a_grammar_mean_what_python_means(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    assert [seed for seed in range(30) if differs(seed, tmp_path)] == []


class Remembering(Lane):
    def advance(self):
        for k in range(4):
            if (int(self.x) >> k) & 1 or k == 0:
                if k == 0:
                    seen = 0
                seen += 1
                self.out[k] = seen


def test_a_variable_that_only_some_lanes_carry_round_a_loop():
    found, apart = in_vectors(Remembering(), range(LANES))
    assert (found == in_python(Remembering(), range(LANES))).all()
    assert not apart


def simulation(laws="e:1 e:2 u:0:1.2", level=12, **keys):
    model = rareq.load_model(tandem(laws, level, **keys))
    return TailMixtureMethod(paths=(4, 2, 1, 2), lanes=True).simulation(model)


@pytest.mark.parametrize(
    ("processor", "register"), [(("skylake-avx512", "+avx512dq"), "zmm"), (("znver3", ""), "ymm")]
)
def test_the_machine_code_has_the_processors_vectors(monkeypatch, processor, register):
    triple = direct.processor()[0]
    if not triple.startswith("x86_64"):
        pytest.skip("the names of the instructions are x86's")
    monkeypatch.setattr(direct, "processor", lambda: (triple, *processor))
    own = simulation()
    layout = layout_of(clone(SideBySide.of(own.path(), own.estimator)), {})
    assert [own.__name__ for own in Program(layout).one_by_one] == ["_prepared_seldom"]
    code = direct._machine().emit_assembly(direct.optimised(Program(layout).text()))
    # The stream of random numbers, the series of exp and log, and the race of the clocks.
    for instruction in ("vpsrlq", r"vfmadd\d+pd", "vcmpltpd"):
        assert re.search(rf"{instruction}\s.*%{register}", code), instruction


def test_code_for_either_kind_of_processor_gives_the_same_digits(tmp_path):
    script = f"""
import sys, rareq, rareq.compiler.direct as direct
direct.has_plain_vectors = lambda: sys.argv[1] == "plain"
found = rareq.estimate({tandem("e:1 g:2:4 u:0:1.2", 20)}, method="tail-mixture", runs=3000)
print(direct.kinds.WIDTH, found.log10_probability, found.events)
"""
    plain, masked = (
        run([sys.executable, "-c", script, kind], RAREQ_CACHE_DIR=tmp_path / kind).stdout.split()
        for kind in ("plain", "masked")
    )
    assert (plain[0], masked[0]) == ("8", "16")
    assert plain[1:] == masked[1:]


def test_a_kernel_with_a_call_lane_by_lane_leaves_llvm_nothing_to_collect(tmp_path):
    script = f"""
import gc, rareq
gc.disable()
rareq.estimate({tandem("e:1 e:2", 9)}, method="tail-mixture", runs=1)
gc.set_debug(gc.DEBUG_SAVEALL)
gc.collect()
print([own for own in gc.garbage if type(own).__module__.startswith("llvmlite")])
"""
    assert run([sys.executable, "-c", script], RAREQ_CACHE_DIR=tmp_path).stdout == "[]\n"


KINDS = [
    ("e:1 e:2 u:0:1.2", {}),
    ("g:2:2 h:.8:4:.8 d:.5 g:1.5:3", {}),
    ("e:1 d:.285 e:4.17 g:3:12.5", {"watch": 2}),
    ("e:1 e:4 e:2 u:0:1", {"watch": 2}),
    ("u:0:2 e:3 e:2 u:0:1", {"start": [2, 1, 3]}),
    ("e:1 u:0:1 e:2", {"measure": "arrival"}),
]


@pytest.mark.parametrize(("laws", "keys"), KINDS)
def test_each_term_tilts_each_clock_as_its_prepared_law_is(laws, keys):
    path = simulation(laws, **keys).path()
    terms = path.measure.terms
    terms.weigh(path.state)
    for (term, point), source in itertools.product(
        enumerate(terms.points.tolist()), range(len(laws.split()))
    ):
        pair = terms.table.tilted.pairs[terms.law(term, point, source)]
        assert pair == (source, terms.tilt(term, point, source))


def test_clocks_share_random_numbers_only_if_no_turn_draws_both():
    def fresh(**keys):
        return simulation("e:1 e:3 e:2 d:.5 e:4", **keys).measure.block.plan.tolist()

    assert fresh() == [[0, True], [2, False], [4, False], [1, True]]
    assert fresh(start=[1, 1, 0, 1]) == [[clock, True] for clock in (0, 1, 2, 4)]


@pytest.mark.parametrize(("laws", "keys"), KINDS)
def test_the_interpreter_gives_the_same_digits(laws, keys):
    """It also checks every index, which a kernel of rareq's own does not."""
    workers = [Worker(simulation(laws, **keys), StopFlag(), slow) for slow in (False, True)]
    fast, slow = (worker.run_as_is((1,), 5000).tally for worker in workers)
    assert workers[0].program.compiled
    assert (fast.runs, fast.hits, fast.events) == (slow.runs, slow.hits, slow.events)
    assert fast.runs > LANES
    assert fast.largest == pytest.approx(slow.largest, rel=1e-9)


def test_a_batch_that_is_cut_keeps_the_first_runs_and_not_the_shortest():
    worker = Worker(simulation("e:1 e:1.2 e:1.25", 40), StopFlag())
    cut = worker.run_as_is((1,), 10**9, cutoff=20_000)
    first = worker.run_as_is((1,), 10**9, runs=cut.tally.runs).tally
    assert cut.cut > 0
    assert cut.tally.runs > LANES
    assert (cut.tally.events, cut.tally.log_sum) == (first.events, first.log_sum)


@pytest.mark.parametrize("runs", [1, 17, 500])
def test_a_number_of_runs_is_met_exactly_on_any_number_of_workers(runs):
    one, three = (
        rareq.estimate(tandem("e:1 e:2 e:3", 20), method="tail-mixture", runs=runs, workers=count)
        for count in (1, 3)
    )
    assert one.options["lanes"]
    assert one.runs == runs
    assert (one.log10_probability, one.events) == (three.log10_probability, three.events)


@attrs.define
class Strolling(rareq.LaneEstimator):
    value: float = 0.0

    def begin(self, path):
        self.value = -math.inf

    def attend(self, path):
        if path.state.status() == rareq.GOAL:
            self.value = path.log_weight()
        return path.state.status() == rareq.RUNNING

    def advance(self, path):
        return path.step() == rareq.RUNNING

    def log_value(self):
        return self.value


def test_a_users_lane_estimator_runs_side_by_side():
    own = rareq.load_model(tandem("e:.5 e:1", 6)).simulation(estimator=Strolling())
    assert isinstance(Worker(own, StopFlag()).program.component, SideBySide)
    agrees(rareq.estimate(tandem("e:.5 e:1", 6), method=Strolling()), mm1(0.5, 6))
