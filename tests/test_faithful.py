"""Compiled code means what the Python means, or says why it is not compiled."""

import dataclasses
import enum
import json
import math

import attrs
import grammar
import numba
import numpy as np
import pytest
from support import agrees, codes
from walks import Count, Given, Swap, Walk, ruin

import rareq


def plain(model, **settings):
    return rareq.estimate(model, method="monte-carlo", **settings)


def exact(model):
    return rareq.estimate(model, method="exact").probability


def close(result, truth):
    assert result.relative_error < 0.06
    assert result.probability == pytest.approx(truth, rel=4 * result.relative_error)


def why_interpreted(result):
    assert not result.compiled
    (warning,) = (each for each in result.warnings if each.code == "interpreted")
    return warning.message


@pytest.mark.parametrize("by_numba", [False, True], ids=["quickly", "by numba"])
def test_programs_from_a_grammar_agree_with_python(by_numba):
    seeds = range(20 if by_numba else 60)
    counts = grammar.try_all(seeds, by_numba)
    assert counts["WRONG"] == 0
    assert counts["compiled"] > grammar.INPUTS * len(seeds) / 3
    assert counts[grammar.BY_NUMBA if by_numba else grammar.QUICK] >= 0.8 * len(seeds)


@pytest.mark.parametrize("by_numba", [False, True])
def test_a_truth_value_is_followed_through_a_tuple(by_numba):
    assert list(grammar.try_program(1479, by_numba))[1] != "compiled"


@attrs.define
class NegativePower(Walk):
    def rates(self, state):
        return 1.0 + 4 * 2**-state.n, 3.0


def test_a_negative_power():
    truth = ruin(lambda n: 1 + 4 * 2**-n, lambda n: 3, 6)
    assert exact(Given(6, NegativePower())) == pytest.approx(truth)
    agrees(plain(Given(6, NegativePower())), truth)


@attrs.define
class LargeInteger(Walk):
    def rates(self, state):
        return 1.0 + 10 ** (state.n + 17) / 1e19 / 10**state.n * 50, 2.0


def test_a_large_integer_is_left_to_python():
    truth, result = ruin(lambda n: 1.5, lambda n: 2, 8), plain(Given(8, LargeInteger()), runs=9000)
    close(result, truth)
    assert "10 ** (state.n + 17)" in why_interpreted(result)
    assert exact(Given(8, LargeInteger())) == pytest.approx(truth)


@attrs.define
class Late(Walk):
    """Its fault lies beyond what the preflight sees."""

    speeds: np.ndarray
    base: int

    def rates(self, state):
        return 1.0, self.speeds[state.n] * (self.base**state.n > 0)


def test_an_index_that_runs_off_late_names_its_line():
    with pytest.raises(rareq.InputError, match=r"self.speeds\[state.n\].*out of range"):
        plain(Given(30, Late(np.full(20, 2.0), 1)), runs=10**8)


def test_an_overflow_that_comes_late_changes_no_digit():
    sound, wraps = (plain(Given(17, Late(np.full(20, 2.0), b)), runs=100_000) for b in (1, 16))
    assert (wraps.hits, wraps.events) == (sound.hits, sound.events) > (0, 0)
    assert "outgrows" in why_interpreted(wraps)


@attrs.define
class Part(rareq.Component):
    steps: int = 0


@attrs.define
class Hurried(Count):
    parts: tuple[Part, ...] = attrs.field(factory=lambda: (Part(), Part()))

    def status(self):
        return rareq.FAILED if self.parts[1].steps > 12 else Count.status(self)


@attrs.define
class CountsSteps(Walk):
    def move(self, state, move):
        Walk.move(self, state, move)
        for part in state.parts:
            part.steps += 1


@pytest.mark.parametrize("method", ["monte-carlo", "restart"])
def test_a_tuple_of_parts_is_reset_and_copied(method):
    steps = np.diag([1 / 3] * 2, 1) + np.diag([2 / 3] * 2, -1)
    truth = sum(np.linalg.matrix_power(steps, k)[0, 2] / 3 for k in range(12))
    model = Given(4, CountsSteps(), Hurried)
    agrees(rareq.estimate(model, method=method, relative_error=0.004), truth)
    assert exact(model) == pytest.approx(truth)


@attrs.define
class Floats(Count):
    boost: list[float] = attrs.field(factory=lambda: [0, 0])


@attrs.define
class Unannotated(Count):
    boost: list = attrs.field(factory=lambda: [0, 0])


@attrs.define
class Boosts(Walk):
    def rates(self, state):
        return 1.0 + state.boost[0], 2.0

    def move(self, state, move):
        Walk.move(self, state, move)
        state.boost[0] = 0.75


def test_a_list_that_starts_with_zeros_takes_a_fraction():
    truth = ruin(lambda n: 1.75, lambda n: 2, 6) * (1 / 3) / (1.75 / 3.75)
    agrees(plain(Given(6, Boosts(), Floats), relative_error=0.004), truth)
    result = plain(Given(6, Boosts(), Unannotated), runs=6000)
    close(result, truth)
    assert "state.boost[0] = 0.75" in why_interpreted(result)


@attrs.define
class FloorByZero(Walk):
    def rates(self, state):
        return 1.0 + 6 // (state.n - 3) ** 2, 2.0


@attrs.define
class ModuloZero(Walk):
    def rates(self, state):
        return 1.0 + 6 % abs(state.n - 3), 2.0


@attrs.define
class NoStatus(Count):
    def status(self):
        return rareq.FAILED if self.n <= 0 else None


@pytest.mark.parametrize(("dynamics", "text"), [(FloorByZero(), "6 //"), (ModuloZero(), "6 %")])
@pytest.mark.parametrize("method", ["monte-carlo", "exact"])
def test_a_division_by_zero_names_its_line(dynamics, text, method):
    with pytest.raises(rareq.InputError, match=rf"test_faithful.py, line \d+.*{text}.*zero"):
        rareq.estimate(Given(6, dynamics), method=method)


def test_a_status_that_returns_nothing_is_named():
    with pytest.raises(rareq.InputError, match=r"NoStatus.status gave None"):
        plain(Given(6, make=NoStatus))


@attrs.define
class SumsTruths(Walk):
    limits: object

    def rates(self, state):
        return 1.0 + ((state.n > self.limits[0]) + (state.n > self.limits[1])), 3.0


@attrs.define
class SumsPythonsTruths(Walk):
    def rates(self, state):
        return 1.0 + ((state.n > 1) + (state.n > 2)), 3.0


def test_truth_values_add_up_as_in_python():
    pythons = ruin(lambda n: 1 + (n > 1) + (n > 2), lambda n: 3, 6)
    agrees(plain(Given(6, SumsPythonsTruths())), pythons)
    assert exact(Given(6, SumsTruths((1, 2)))) == pytest.approx(pythons)
    numpys = Given(6, SumsTruths(np.array([1, 2])))  # for numpy, True + True is True
    assert exact(numpys) == pytest.approx(ruin(lambda n: 1 + (n > 1), lambda n: 3, 6))
    assert "put int() round each" in why_interpreted(plain(numpys, runs=100))


@attrs.define
class Evened(Count):
    n: int = attrs.field(converter=lambda n: n + (n == 3))
    level: int


@attrs.define
class Capped(Count):
    n: int = attrs.field(validator=attrs.validators.le(4))
    level: int


@attrs.define
class Harmless(Count):
    n: int = attrs.field(converter=int)
    level: int = attrs.field(validator=attrs.validators.gt(0))


def test_converters_and_validators_act():
    converted = plain(Given(4, make=Evened), runs=6000)
    close(converted, 1 / 7)
    assert "on_setattr" in why_interpreted(converted)
    with pytest.raises(rareq.InputError, match=r"state.n \+= .*'n' must be <= 4"):
        plain(Given(8, make=Capped))
    agrees(plain(Given(4, make=Harmless)), 1 / 15)


@attrs.define
class Timed(Count):
    left: np.ndarray = attrs.field(factory=lambda: np.full(2, 1.0))


@attrs.define
class Ordinary(Walk):
    parts: tuple[Part, ...] = attrs.field(factory=lambda: (Part(1), Part(2)))

    @staticmethod
    def half(x):
        return x / 2

    def rates(self, state):
        total = 0
        for part in self.parts:
            total += part.steps
        return self.half(2.0 * math.comb(3, 2)), 2.0 * total * (state.left[0] == state.left[1])

    def move(self, state, move):
        Walk.move(self, state, move)
        state.left -= Ordinary.half(1.0)


def test_loops_over_parts_static_methods_comb_and_array_updates_compile():
    agrees(plain(Given(5, Ordinary(), Timed)), 1 / 31)


@attrs.define
class Twins(Walk):
    def rates(self, state):
        return 1.0, 2.0

    def rates_compiled(self, state):
        return 1.0, 2.0 if state.n < 60 else 0.1


def test_a_difference_in_deep_states_alone_is_found():
    result = rareq.estimate(Given(300, Twins()), method=Swap(), runs=20)
    assert "would differ from Python" in why_interpreted(result)


SPEED, TABLE = 2.0, np.full((9, 2), 2.0)
COLUMN = TABLE[:, 1]


@numba.njit
def jitted(n):
    return SPEED


@numba.vectorize(["float64(int64)"])
def vectorized(n):
    return SPEED


@attrs.define
class UsesJitted(Walk):
    def rates(self, state):
        return 1.0, jitted(state.n)


@attrs.define
class UsesVectorized(Walk):
    def rates(self, state):
        return 1.0, vectorized(state.n)


@attrs.define
class UsesColumn(Walk):
    def rates(self, state):
        return 1.0, COLUMN[state.n]


@pytest.mark.parametrize("dynamics", [UsesJitted(), UsesVectorized(), UsesColumn()], ids=repr)
def test_an_edited_global_takes_effect(dynamics, monkeypatch):
    for speed in (2.0, 3.0, 2.0):
        monkeypatch.setitem(globals(), "COLUMN", np.full((9, 2), speed)[:, 1])
        monkeypatch.setitem(globals(), "SPEED", speed)
        agrees(plain(Given(4, dynamics)), ruin(lambda n: 1, lambda n, speed=speed: speed, 4))
        COLUMN[:] = 50.0  # a kernel that points here would see it when the same numbers return


@attrs.define
class Slow(Walk):
    def rates(self, state):
        return json.loads("1.0"), 2.0


def test_code_that_cannot_be_compiled_has_one_warning():
    assert codes(plain(Given(3, Slow()), runs=2000)) == {"interpreted"}
    again = rareq.estimate(Given(3, Slow()), method="restart", runs=100)
    assert "json.loads" in why_interpreted(again)


class Mode(enum.IntEnum):
    OFF, ON = 0, 1


@attrs.define
class Switched(Walk):
    mode: Mode = Mode.ON

    def rates(self, state):
        return 1.0 if self.mode is Mode.ON else 0.5, 2.0


@attrs.define
class Joined(Walk):
    up: tuple = (1.0,)
    down: tuple = (2.0,)

    def rates(self, state):
        return self.up + self.down


@attrs.define
class Sliced(Walk):
    speeds: list = attrs.field(factory=lambda: [2.0, 2.0])

    def rates(self, state):
        speeds = self.speeds[:]
        speeds[0] *= 0.5
        return speeds


@pytest.mark.parametrize("dynamics", [Switched(), Joined(), Sliced()], ids=repr)
def test_enums_and_lists_keep_their_meaning(dynamics):
    assert exact(Given(4, dynamics)) == pytest.approx(1 / 15)
    result = plain(Given(4, dynamics), runs=6000)
    close(result, 1 / 15)
    assert "test_faithful.py, line" in why_interpreted(result)


JUMPS = [1, -1]


@attrs.define
class Mixed(Walk):
    shares: tuple = (0.25, 0.25)

    def rates(self, state):
        return 2 * (self.shares * 1.0).sum(), min(state.n + 1, 2)

    def move(self, state, move):
        state.n += JUMPS[move]


@dataclasses.dataclass
class DataTilt(rareq.ChangeOfMeasure):
    theta: float

    def tilt(self, state, source):
        return -self.theta if source else self.theta


def test_mixed_rates_a_global_list_and_a_dataclass_compile():
    agrees(rareq.estimate(Given(20, Mixed()), method=DataTilt(math.log(2))), 1 / (2**20 - 1))


class Warming(rareq.State):
    warm = False

    def __init__(self, n, level):
        self.n, self.level = n, level

    def status(self):
        return Count.status(self)


@attrs.define
class Warms(Walk):
    def rates(self, state):
        return 1.0 if state.warm else 2.0, 2.0

    def move(self, state, move):
        Walk.move(self, state, move)
        state.warm = True


def test_a_default_on_the_class_is_part_of_the_state():
    model, truth = Given(4, Warms(), Warming), 0.5 * 3 / 15
    assert exact(model) == pytest.approx(truth)
    agrees(plain(model), truth)


def test_exact_notices_a_difference_from_python():
    with pytest.raises(rareq.Inapplicable, match="does not move as it does in Python"):
        exact(Given(300, Twins()))
