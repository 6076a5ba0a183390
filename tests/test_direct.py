"""The compiler of rareq's own components, against Python and against numba."""

import math
import sys

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EXAMPLES, kernel_of, run, translated

import rareq
from rareq import compiler
from rareq.compiler.direct.kinds import Unsupported
from rareq.compiler.direct.program import Program
from rareq.compiler.layout import layout_of, pack
from rareq.interfaces.component import clone

TABLE = rareq.constant([[1, 2, 3], [4, 5, 6]], np.int32)
UNSIGNED = rareq.constant([7, 2**32 - 1], np.uint32)


def either(one, other=2):
    return (one, other) if one else (0.5, 1)


@attrs.define
class Sums(rareq.Component):
    """A little of each kind of expression and statement."""

    i: int
    j: int
    x: float
    y: float
    out: rareq.Array = attrs.field(factory=lambda: np.zeros(40))
    count: int = 0

    def put(self, value):
        self.out[self.count] = value
        self.count += 1

    def stepped(self, count, value):
        return value + count if count > 1 else value

    def _halved_seldom(self, value):
        return value / 2

    @property
    def is_low(self):
        return self.i < self.x <= self.j

    def run(self):
        i, j, x, y = self.i, self.j, self.x, self.y
        for value in (i // j, i % j, x // y, x % y, i / j, i >> 2, i & j, -i, x**3, abs(i)):
            self.put(value)
        for value in (min(i, x, y), max(i, j), round(x), int(x), math.floor(x), math.ceil(y)):
            self.put(value)
        for value in (i and x, i or y, not x, self.is_low, (i > 0) + (j > 0), i in (1, j)):
            self.put(value)
        self.put(TABLE[i % 2, -1 - j % 3] + len(TABLE[1, i:j]) + (x, y, 7)[i % 3 - 3])
        self.put(either(i)[0] + either(other=j, one=x)[1] + np.logaddexp(x, y))
        total = 0
        for k in range(j, i, -2):
            if k % 3 == 0:
                continue
            total += k / 2
            if total > 5:
                break
        self.put(total)
        for k in range(4):
            if k == i:
                continue
            if k == j:
                break
            total += self.stepped(k, x) + self.stepped(2, -x if k > y else x * y)
        self.put(total + self.stepped(i, self._halved_seldom(y)) + UNSIGNED[i % 2])
        if i == j:
            raise rareq.InputError("they are equal")


@pytest.fixture(scope="module")
def kernel():
    return kernel_of(translated(layout_of(Sums(1, 1, 1.0, 1.0), {})))


WHOLE, REAL = st.integers(-9, 9), st.integers(-40, 40).map(lambda k: k / 4)


@given(WHOLE, WHOLE.filter(bool), REAL, REAL.filter(bool))
def test_it_means_what_python_means(kernel, i, j, x, y):
    plain, twin, blocks, errors = Sums(i, j, x, y), clone(Sums(i, j, x, y)), [], []
    address = pack(twin, layout_of(twin, {}), blocks).ctypes.data
    for work in (plain.run, lambda: kernel.entry_point(address)):
        try:
            work()
        except rareq.InputError as error:
            errors.append(str(error))
    assert twin.out == pytest.approx(plain.out, rel=1e-14)
    assert errors == ["they are equal"] * 2 * (i == j)


def test_a_seldom_function_is_compiled_apart():
    text = translated(layout_of(Sums(1, 1, 1.0, 1.0), {})).text()
    assert text.count("noinline") == 1


def test_a_file_that_changed_after_its_import_is_left_to_numba(tmp_path, monkeypatch):
    text = "import rareq\nclass Own(rareq.Component):\n def run(self):\n  return {}\n"
    (file := tmp_path / "edited.py").write_text(text.format(1))
    monkeypatch.syspath_prepend(tmp_path)
    layout = layout_of(__import__("edited").Own(), {})
    assert "@kernel" in Program(layout).text()
    file.write_text(text.format(20))
    with pytest.raises(Unsupported, match=r"edited.py, line 3.*has changed"):
        Program(layout)


@pytest.mark.parametrize("method", ["restart", "tail-mixture"])
def test_numba_gives_the_same_digits(monkeypatch, method):
    def digits():
        monkeypatch.setattr(compiler, "_kernels", {})
        result = rareq.estimate(EXAMPLES / "tandem.toml", method=method, level=9, runs=3000)
        return result.log10_probability, result.events, result.compiled

    ours = digits()
    monkeypatch.setattr(compiler, "_quick_kernel", lambda *_: "")
    assert digits() == pytest.approx(ours, rel=1e-12)


def test_no_built_in_model_or_method_needs_numba():
    script = """
import pathlib, sys, rareq
for file in sorted(pathlib.Path().glob("*.toml")):
    rareq.compare(file, max_seconds=0.05)
print("numba" in sys.modules)
"""
    assert run([sys.executable, "-c", script], EXAMPLES).stdout == "False\n"
