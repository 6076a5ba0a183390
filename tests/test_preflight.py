"""Mistakes in a user's classes are caught before they give a number, and sound classes pass."""

import json
import math
import random

import attrs
import numpy as np
import pytest
from references import tandem
from support import agrees, codes, mm1
from walks import Count, Given, Height, Swap, Walk

import rareq
from rareq.preflight import flight
from rareq_plugins.laws import Exponential
from rareq_plugins.tandem import Queue, Tandem


@attrs.define
class Remembers(Walk):
    after: int = 5
    tired: bool = False

    def rates(self, state):
        return 1.0, 1.2 if self.tired else 2.0

    def move(self, state, move):
        Walk.move(self, state, move)
        self.tired = self.tired or state.n >= self.after


@attrs.define
class RemembersInArray(Walk):
    visits: np.ndarray = attrs.field(factory=lambda: np.zeros(9))

    def rates(self, state):
        self.visits[state.n] += 1
        return 1.0, 2.0 + (self.visits[state.n] > 3)


@pytest.mark.parametrize(
    ("model", "method", "named"),
    [
        (Given(8, Remembers()), "monte-carlo", "Remembers.tired"),
        (Given(8, Remembers()), "auto", "Remembers.tired"),
        (Given(200, Remembers(150)), Swap(), "Remembers.tired"),
        (Given(200, Remembers(150)), "exact", "Remembers gave one state two sets of moves"),
        (Given(8, RemembersInArray()), "monte-carlo", "RemembersInArray.visits"),
    ],
)
def test_what_changes_outside_the_state_is_named(model, method, named):
    with pytest.raises(rareq.InputError, match=named):
        rareq.estimate(model, method=method)


@attrs.define
class Scratch(Walk):
    calls: int = 0
    now: np.ndarray = attrs.field(factory=lambda: np.zeros(2))

    def rates(self, state):
        self.calls += 1
        self.now[0], self.now[1] = 1.0, 2.0
        return self.now


def test_scratch_space_and_counters_are_no_fault():
    result = rareq.estimate(Given(30, Scratch()), method=Swap())
    assert codes(result) == set()
    agrees(result, mm1(0.5, 30))


@attrs.define
class Record(Height):
    best: float = 0.0

    def score(self, state):
        self.best = max(self.best, state.n)
        return self.best


def test_a_score_that_remembers_is_named():
    options = {"importance": Record(), "thresholds": [2.5, 4.5]}
    with pytest.raises(rareq.InputError, match=r"Record\.best"):
        rareq.estimate(Given(7), method="restart", options=options)


@attrs.define
class NumpysRandomness(rareq.Transition):
    def step(self, state, measure, random):
        state.n += 1 if np.random.random() < 1 / 3 else -1


@attrs.define
class PythonsRandomness(rareq.Transition):
    def step(self, state, measure, _):
        state.n += random.choice(json.loads("[1, -1, -1]"))


@attrs.define
class OwnGenerator(rareq.Transition):
    generator: object = attrs.field(factory=lambda: np.random.default_rng(1))

    def step(self, state, measure, random):
        state.n += 1 if self.generator.random() < 1 / 3 else -1


@pytest.mark.parametrize(
    "model",
    [
        Given(6, NumpysRandomness()),
        Given(6, PythonsRandomness()),
        Given(6, OwnGenerator()),
        Given(6, make=lambda n, level: Count(n, level + random.getrandbits(40))),
    ],
)
def test_randomness_that_escapes_the_seed_is_refused(model):
    with pytest.raises(rareq.InputError, match="`random`"):
        rareq.estimate(model, method="monte-carlo")


@attrs.define
class Misspelt(rareq.ChangeOfMeasure):
    def tlit(self, state, source):
        return 0.5


@attrs.frozen
class MisspeltModel(Given):
    def denomenator(self):
        return self.simulation()


def test_a_misspelt_method_gets_a_suggestion():
    with pytest.raises(rareq.InputError, match=r"Misspelt\.tlit is never called.*'tilt'"):
        rareq.estimate(Given(8), method=Misspelt())
    result = rareq.estimate(MisspeltModel(8))
    assert (codes(result), result.trusted) == ({"misspelt"}, False)


@attrs.define
class ByHand(rareq.ChangeOfMeasure):
    """Above 20, a step up has the ratio `up`, which should be 0.5, and a step down `down`."""

    up: float = 0.5
    down: float = 2.0

    def choose(self, state, rates, random):
        rises, deep = random.uniform() < 2 / 3, state.n > 20
        self.multiply((self.up if deep else 0.5) if rises else self.down if deep else 2.0)
        return 0 if rises else 1


@pytest.mark.parametrize("measure", [ByHand(0.515), ByHand(0.485), ByHand(1.0, 1.0)], ids=repr)
def test_a_ratio_that_is_wrong_on_deep_states_is_not_trusted(measure):
    for _ in range(2):  # a failure is not remembered as a pass
        result = rareq.estimate(Given(40), method=measure, runs=20_000)
        assert ("wrong-ratio" in codes(result), result.trusted) == (True, False)


@attrs.define
class NeverFails(rareq.ChangeOfMeasure):
    """The measure with no variance, whose ratio has a mean below 1 next to the empty state."""

    def choose(self, state, rates, random):
        up = (2.0 ** (state.n + 1) - 1) / (2.0**state.n - 1) / 3
        rises = random.uniform() < up
        self.multiply(1 / 3 / up if rises else 2 / 3 / (1 - up))
        return 0 if rises else 1


@attrs.define
class OwnDraws(rareq.ChangeOfMeasure):
    theta: float

    def draw(self, state, source, law, random):
        tilt = self.theta if source else -self.theta
        value = law.draw(tilt, random)
        self.log_ratio += law.log_mgf(tilt) - tilt * value
        return value


@pytest.mark.parametrize(
    ("model", "measure", "truth"),
    [
        (Given(40), ByHand(), mm1(0.5, 40)),
        (Given(40), NeverFails(), mm1(0.5, 40)),
        *((tandem(f"e:{a} e:1", 40), OwnDraws(1 - a), mm1(a, 40)) for a in (0.1, 0.3, 0.5, 0.9)),
    ],
)
def test_a_right_ratio_raises_no_alarm(model, measure, truth):
    result = rareq.estimate(model, method=measure, runs=100_000)
    assert "wrong-ratio" not in codes(result)
    agrees(result, truth)


@attrs.define
class WrongLaw(rareq.Law):
    def draw(self, tilt, random):
        return random.exponential() / (2 - tilt)

    def log_mgf(self, tilt):
        return 1.02 * math.log(2 / (2 - tilt)) if tilt < 2 else math.inf

    def expectation(self):
        return 0.5


def test_a_law_whose_generating_function_is_off_is_not_trusted():
    model = Tandem(60, Exponential(1.4), (Queue(WrongLaw()),))
    assert "wrong-ratio" in codes(rareq.estimate(model, method="static-tilt", runs=1000))


def test_a_pass_is_remembered_for_these_numbers_alone(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("RAREQ_CACHE_DIR", "~/cache")
    flown, fly = [], flight._fly
    monkeypatch.setattr(flight, "_fly", lambda *arguments: flown.append(1) or fly(*arguments))
    counts = []
    for level in (20, 20, 21):
        rareq.estimate(Given(level), method=Swap(), runs=10)
        counts.append(len(flown))
    assert counts == [1, 1, 2]
    assert len(list((tmp_path / "cache").glob("*.passed"))) == 2


LAST, CALLS = [0], [0]


@attrs.define
class InGlobal(Walk):
    def rates(self, state):
        return 1.0 + LAST[0], 2.0

    def move(self, state, move):
        Walk.move(self, state, move)
        LAST[0] = move


class InClass(Walk):
    last = 0

    def rates(self, state):
        return 1.0 + InClass.last, 2.0

    def move(self, state, move):
        Walk.move(self, state, move)
        InClass.last = move


@attrs.define
class CountsCalls(Walk):
    def move(self, state, move):
        Walk.move(self, state, move)
        CALLS[0] += 1


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
def test_memory_in_a_global_or_a_class_is_named_but_a_counter_is_not(method):
    for dynamics, named in ((InGlobal(), "LAST changes"), (InClass(), "InClass.last changes")):
        with pytest.raises(rareq.InputError, match=named):
            rareq.estimate(Given(6, dynamics), method=method)
    assert rareq.estimate(Given(3, CountsCalls()), method=method, relative_error=0.1).trusted


@attrs.define
class Viewed(Count):
    both: np.ndarray = attrs.field(factory=lambda: np.zeros(2))
    first: np.ndarray = attrs.Factory(lambda self: self.both[:1], takes_self=True)


def test_one_object_under_two_names_in_a_state_is_refused():
    with pytest.raises(rareq.InputError, match=r"Viewed\.first and Viewed\.both are one object"):
        rareq.estimate(Given(4, make=Viewed))
