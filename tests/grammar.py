"""Writes small components at random, and compares rareq's runs of them with plain Python's.

`python tests/grammar.py 2000` tries that many programs with each compiler, and prints what became
of them. Two numbers give a range of seeds.
"""

import collections
import linecache
import random
import sys
import warnings

import attrs
import numpy as np

import rareq
from rareq.compiler import Program, traps

STEPS, INPUTS = 3, 6
QUICK, BY_NUMBA, NOT_AT_ALL = "compiled quickly", "compiled by numba", "does not compile"
TEMPLATE = """
import math
import attrs
import numpy as np
import rareq

def helper(a, b):
    return {helper}

@attrs.define
class Part(rareq.Component):
    count: int
    share: float

    @staticmethod
    def mix(a, b):
        return {static}

    @property
    def size(self):
        return self.count + self.share

@attrs.define
class Subject(rareq.State):
    n: int
    m: int
    x: float
    flag: bool
    part: Part
    parts: tuple[Part, ...]
    {arrays}

    def status(self):
        return rareq.RUNNING

    def act(self):
        i, y = self.m, self.x
{body}
"""
ARRAYS = "whole: np.ndarray; real: np.ndarray; counts: list; shares: list[float]; table: tuple"


class Writer:
    """Half of its programs have arrays and lists, whose numbers follow numpy's rules."""

    def __init__(self, seed):
        self.random, self.arrays = random.Random(seed), seed % 2 == 1

    def pick(self, *choices):
        return self.random.choice(choices)

    def fill(self, pattern, depth):
        kinds = {"I": self.whole, "F": self.real, "B": self.truth, "K": self.index}
        kinds["N"] = lambda depth: self.pick(self.whole, self.real, self.truth)(depth)
        head, *rest = pattern.split("@")
        return head + "".join(kinds[part[0]](depth - 1) + part[1:] for part in rest)

    def index(self, depth):
        return self.fill(self.pick("0", "1", "-1", "2", "i % 3", "@I % 3", "self.n % 3", "@I"), 0)

    def whole(self, depth):
        leaves = ["self.n", "self.m", "i", "1", "2", "3", "-2", "7", "self.part.count"]
        leaves += ["self.parts[@K].count", "len(self.parts)", "(1, 5, 2)[@K]", "10**9"]
        leaves += ["self.whole[@K]", "self.counts[@K]", "self.table[@K]"] * self.arrays
        nodes = [f"(@I {sign} @I)" for sign in ("+", "-", "*", "+", "*", "//", "%", "&", "^")]
        nodes += [
            "((@I % 999) ** (@I % 30))",
            "(@I << (@I % 70))",
            "(@I >> (@I % 70))",
            "(-@I)",
            "(~@I)",
        ]
        nodes += ["(@B + @B)", "(@B + @I)", "sum((@B, @B, @B))"]
        nodes += [self.pick("(@B - @B)", "(@B * @B + @B)", "(-@B)", "(~@B)")]
        nodes += ["int(@N)", "abs(@I)", "min(@I, @I)", "round(@F)", "math.floor(@F)"]
        nodes += ["math.comb(@I % 70, @I % 40)", "math.factorial(@I % 23)", "(@I if @B else @I)"]
        nodes += ["sum((@I, @I))", "divmod(@I, @I)[1]", "(@I or @I)"]
        return self.grow(leaves, nodes, depth)

    def real(self, depth):
        leaves = ["self.x", "y", "0.5", "-1.25", "3.0", "self.part.share", "self.parts[@K].size"]
        leaves += ["(1, self.x, i)[@K]"]
        leaves += ["self.real[@K]", "self.shares[@K]", "self.real.sum()"] * self.arrays
        nodes = [f"(@F {sign} @N)" for sign in ("+", "-", "*", "+", "*", "/", "//", "%")]
        nodes += ["(@I / @I)", "(2 ** -(@I % 9))", "((@I) ** -1)", "(@F ** 2)", "(abs(@F) ** 0.5)"]
        nodes += ["math.exp(-abs(@F))", "math.log(@F + 4)", "math.sqrt(@N)", "float(@I)"]
        nodes += ["max(@F, @I)", "(@I if @B else @F)", "helper(@N, @N)", "self.part.mix(@I, @F)"]
        return self.grow(leaves, nodes, depth)

    def truth(self, depth):
        leaves = ["self.flag", "(self.n > 1)", "(y < 1)", "(i != 2)", "True"]
        leaves += ["(self.whole[@K] > 0)", "(self.real[@K] < 2)"] * self.arrays
        nodes = ["(@N < @N)", "(@I == @I)", "(@I >= @F)", "(@I < @I <= @I)", "(not @N)"]
        return self.grow(leaves, [*nodes, "(@B and @B)", "(@B or @B)", "(@B & @B)"], depth)

    def grow(self, leaves, nodes, depth):
        if depth < -1:
            return self.pick(*leaves[:5])
        deeper = depth > 0 and self.random.random() < 0.7
        return self.fill(self.pick(*(nodes if deeper else leaves)), depth)

    def statements(self, indent):
        simple = ["self.n = @I", "self.m += @I", "self.x = @F", "self.x -= @F", "self.flag = @B"]
        simple += ["i = @I", "y = @N", "self.part.count = @I", "self.parts[@K].share += @F"]
        simple += [self.pick("self.part.count = @B", "self.x = @I", "y = @I")]
        simple += ["self.parts[@K].count = @I", "self.n, self.m = self.m, @I"]
        written = ["self.whole[@K] = @I", "self.real[@K] += @N", "self.counts[@K] += @N"]
        written += ["self.shares[@K] = @F", "self.real -= @F", "self.whole[@K] = @F"]
        written += [
            self.pick("i = (self.counts + self.counts)[4]", "self.counts[:][0] = 9", "i = 1")
        ]
        blocks = [("if @B:", None), ("for k in range(@I % 4):", "i += k")]
        blocks += [("for part in self.parts:", "part.count += @I"), ("if @B:", "z = @I")]
        blocks += [("for k, part in enumerate(self.parts):", "y += k * part.size")]
        blocks += [("for item in self.counts:", "i += item")] * self.arrays
        for _ in range(self.random.randint(1, 2) + (indent == 2)):
            if indent > 3 or self.random.random() < 0.7:
                yield "    " * indent + self.fill(self.pick(*simple, *written * self.arrays), 3)
                continue
            head, first = self.pick(*blocks)
            yield "    " * indent + self.fill(head, 2)
            yield from [] if first is None else ["    " * (indent + 1) + self.fill(first, 2)]
            yield from self.statements(indent + 1)
            yield from ["    " * indent + "self.m = z"] * (first == "z = @I")

    def source(self):
        helper = self.pick("a * b + 1", "a + b", "a - b", "a / (b + 3)", "a if a > b else b * 0.5")
        static = self.pick("a * b", "a % 3 + b", "2.0 ** -a + b")
        body = "\n".join(self.statements(2))
        return TEMPLATE.format(helper=helper, static=static, arrays=ARRAYS * self.arrays, body=body)


def start(scope, has_arrays, seed):
    generator = random.Random(seed)

    def wholes(count):
        return [generator.choice([0, 1, 1, 2, 2, 3, 5, -1, -4, 40]) for _ in range(count)]

    def reals(count):
        return [generator.choice([0.0, 0.25, 1.0, 1.5, 2.75, -0.5, 6.0]) for _ in range(count)]

    first, *parts = map(scope["Part"], wholes(4), reals(4))
    fields = [*wholes(2), *reals(1), generator.random() < 0.5, first, tuple(parts)]
    arrays = np.array(wholes(3)), np.array(reals(3)), wholes(3), wholes(3), tuple(wholes(3))
    return scope["Subject"](*fields, *arrays * has_arrays)


@attrs.define
class Twice(rareq.Component):
    """Acts, goes back to the start, and acts again."""

    state: rareq.State
    start: rareq.State
    row: rareq.Array

    def run(self):
        for _ in range(2):
            self.state._assign(self.start)
            for _ in range(STEPS):
                self.state.act()
        self.state.save(self.row)


def by_python(state, has_arrays):
    """The numbers that the user's own objects end with, with no help from rareq."""
    if has_arrays:
        state.shares = list(map(float, state.shares))  # as its annotation says
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            for _ in range(STEPS):
                state.act()
        numbers = [state.n, state.m, state.x, state.flag]
        numbers += [n for part in (state.part, *state.parts) for n in (part.count, part.share)]
        for name in ARRAYS.split("; ") * has_arrays:
            numbers += list(getattr(state, name.partition(":")[0]))
        return np.array(numbers, float)
    except Exception:
        return None


def program_of(state, interpreted=False):
    return Program(Twice(state, state, np.zeros(state.width())), interpreted)


def way_of(program):
    """Which compiler took it. Any but the quick one must name a line."""
    if program.notice is None:
        return QUICK
    assert ", line " in program.notice.message
    return BY_NUMBA if program.compiled else NOT_AT_ALL


def by_rareq(state, interpreted=False):
    """How it ran, and the numbers."""
    program = program_of(state, interpreted)
    try:
        program.run()
    except traps.Unfaithful as trap:
        reason = trap.notice.message.rpartition(": ")[2].partition(";")[0]
        return f"interpreted: {reason}", by_rareq(state, interpreted=True)[1]
    except (rareq.InputError, OverflowError, TypeError):  # the last two: no float holds the answer
        return "refused", None
    return "compiled" if program.compiled else "interpreted", program.component.row


def try_program(seed, by_numba=False):
    """Which compiler took it, and then what became of each input.

    Raises if rareq's answer is not Python's. Code whose source is in no file goes to numba.
    """
    writer, name = Writer(seed), f"program {seed}{' for numba' * by_numba}"
    source, scope = writer.source(), {"__name__": f"program_{seed}"}
    source += "\n    BY_NUMBA = True\n" * by_numba  # or the other's kernel would serve
    if not by_numba:  # as a notebook keeps its cells
        linecache.cache[name] = len(source), None, source.splitlines(keepends=True), name
    exec(compile(source, name, "exec"), scope)
    yield way_of(program_of(start(scope, writer.arrays, 0)))
    for number in range(INPUTS):
        truth = by_python(start(scope, writer.arrays, number), writer.arrays)
        how, found = by_rareq(start(scope, writer.arrays, number))
        context = f"seed {seed}, input {number}, {how}: {found} for {truth}"
        context += source.split("def act(self):")[1]
        assert (found is None) == (truth is None), context
        assert truth is None or np.allclose(found, truth, 1e-9, 1e-9, equal_nan=True), context
        yield how


def try_all(seeds, by_numba):
    """The counts of the programs' ways and of their inputs' fates."""
    counts = collections.Counter()
    for seed in seeds:
        try:
            counts.update(try_program(seed, by_numba))
        except (AssertionError, ArithmeticError) as failure:
            counts["WRONG"] += 1
            text = repr(failure) if isinstance(failure, ArithmeticError) else failure
            print(seed, text, flush=True)
    return counts


if __name__ == "__main__":
    wrong = 0
    for by_numba in (False, True):
        counts = try_all(range(*map(int, sys.argv[1:])), by_numba)
        print("With numba alone:" if by_numba else "As users get it:", dict(counts), flush=True)
        wrong += counts["WRONG"]
    sys.exit(wrong > 0)
