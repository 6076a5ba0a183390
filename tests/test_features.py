"""Every feature of a network against every method: each is right, or refuses."""

import contextlib
import functools
import math

import attrs
import numpy as np
import pytest
from support import EXAMPLES, ROOT, agrees, as_built_in, lifo_wait, mm1, stationary

import rareq
from rareq_plugins.arrivals import Modulated, Profile
from rareq_plugins.laws import Exponential
from rareq_plugins.network import Client, CustomerClass, Network, Station
from rareq_plugins.queues import Schedule, parts
from rareq_plugins.queues.features import Trait

own = as_built_in(ROOT / "tests/own_parts.py")
Lifo = as_built_in(EXAMPLES / "queue_parts/rareq_lifo.py").Lifo
Breakdowns = as_built_in(EXAMPLES / "queue_parts/rareq_repairs.py").Breakdowns
METHODS = [method["name"] for method in rareq.list_available()["methods"]]
GENERAL = {"auto", "monte-carlo", "guided-splitting", "restart", "splitting", "adaptive-splitting"}
GENERAL |= {"cross-entropy", "fixed-effort"}
BASELINES = {"cross-entropy", "fixed-effort", "failure-biasing"}
"""These would use up any time limit on many a network."""
SPLITTING = {"restart", "splitting", "adaptive-splitting"}
"""These are never trusted with a part that theory does not know."""
ONE, HALF, MOST = Exponential(1.0), Exponential(0.5), 120


def queue(rate=0.5, measure="stationary", more=(), **keys):
    size = {key: keys.pop(key) for key in ("level", "deadline", "watch") if key in keys}
    arrivals = Exponential(rate) if isinstance(rate, float) else rate
    return Network(arrivals=arrivals, queues=(Station(ONE, **keys), *more), measure=measure, **size)


def from_level(level, moves, start=0):
    """The share of time at the level, for a chain on a count and one further number."""
    chances = stationary((0, start), lambda state: moves(*state))
    return sum(chance for (count, _), chance in chances.items() if count >= level)


def births_and_deaths(birth, death):
    return lambda n, _: [(birth * (n < MOST), (n + 1, 0)), (death(n), (n - 1, 0))]


def bursts(n, phase):
    rate = (0.3, 0.9)[phase] * (n < MOST)
    stays = 0.9 * rate, (n + 1, phase)
    return [stays, (0.1 * rate, (n + 1, 1 - phase)), (n > 0, (n - 1, phase))]


def stopping(while_idle):
    def moves(n, is_down):
        breaks = 0.1 * (while_idle or n > 0)
        works = [(n > 0, (n - 1, 0)), (breaks, (n, 1))]
        return [(0.5 * (n < MOST), (n + 1, is_down)), *([(0.5, (n, 0))] if is_down else works)]

    return moves


def every_other(n, is_next):
    """Behind an M/M/1 queue, whose departures are Poisson, every second customer comes here."""
    return [(0.6 * (n < MOST), (n + is_next, 1 - is_next)), (0.5 * (n > 0), (n - 1, is_next))]


def paired(folder):
    """At stretch 1 the rows are independent, so Lindley's recursion on a grid is a small chain."""
    rows = [(1, 2), (1, 1), (3, 0), (3, 1)] * 30
    instants = np.cumsum([gap for gap, _ in rows])
    lines = [f"{t},{d}" for t, (_, d) in zip(instants, rows, strict=True)]
    (folder / "log.csv").write_text("\n".join(["at_s,duration_s", "0,1", *lines]))
    arrivals = {"law": "log", "file": str(folder / "log.csv"), "column": "at_s", "stretch": 1}
    arrivals["as_is"] = True
    service = {"law": "paired", "column": "duration_s", "tail": "none"}
    keys = {"model": "network", "measure": "wait", "deadline": 3.5, "arrivals": arrivals}
    works = stationary(0, lambda w: [(1, min(max(w - g, 0) + d, 60)) for g, d in rows[:4]])
    late = sum(chance / 4 for w, chance in works.items() for g, _ in rows[:4] if w - g > 3.5)
    return rareq.load_model(keys | {"queues": [{"service": service}]}), late


IMPATIENT = births_and_deaths(0.9, lambda n: min(n, 1) + 0.1 * max(n - 1, 0))
CASES = {
    "cycle": (queue(measure="cycle", level=9), mm1(0.5, 9)),
    "stationary": (queue(level=9), 0.5**9),
    "arrival": (queue(measure="arrival", level=9), 0.5**8),
    "loss": (queue(measure="loss", level=8), 0.5**9 / (1 - 0.5**9)),
    "wait": (queue(measure="wait", deadline=11.0), 0.5 * math.exp(-5.5)),
    "response": (queue(measure="response", deadline=12.0), math.exp(-6)),
    "servers": (
        queue(1.5, level=11, servers=3),
        from_level(11, births_and_deaths(1.5, lambda n: min(n, 3))),
    ),
    "capacity": (queue(level=8, capacity=8), 0.5**9 / (1 - 0.5**9)),
    "next": (queue(0.25, level=9, next={"1": 0.5}), 0.5**9),
    "arrivals": (queue(0.25, level=9, arrivals=Exponential(0.25)), 0.5**9),
    "size": (queue(level=20, size=2.5), 0.5**8),
    "memory": (
        queue(Modulated((0.3, 0.9), ((0.9, 0.1), (0.1, 0.9))), level=12),
        from_level(12, bursts),
    ),
    "patience": (queue(0.9, level=10, patience=Exponential(0.1)), from_level(10, IMPATIENT)),
    "a discipline": (queue(measure="wait", deadline=25.0, discipline=Lifo()), lifo_wait(0.5, 25)),
    "a router": (
        queue(
            0.6, level=9, watch=2, next={"2": 0.5}, router=own.Alternating(), more=[Station(HALF)]
        ),
        from_level(9, every_other),
    ),
    "a customer's timer": (
        queue(level=16, timers=(Breakdowns(Exponential(0.1), HALF),)),
        from_level(16, stopping(while_idle=False)),
    ),
    "a queue's timer": (
        queue(level=16, timers=(own.Pauses(Exponential(0.1), HALF),)),
        from_level(16, stopping(while_idle=True)),
    ),
    "a timer that loses": (
        queue(0.9, level=10, timers=(own.Impatience(Exponential(0.1)),)),
        from_level(10, IMPATIENT),
    ),
    "a metric": (queue(measure=own.LeftBehind(), level=9), 0.5**9),
}
CLASSES = (CustomerClass("a", 0.5), CustomerClass("b", 0.5))
SYSTEM_KEYS = [
    {"replicas": 2},
    {"fan_out": 2, "replicas": 2},
    {"calls": 2},
    {"pauses": parts.Pauses(Exponential(0.01), ONE)},
    {"discipline": "sharing"},
    {"classes": CLASSES},
    {"client": Client(Exponential(0.01))},
]
SYSTEM = Network(
    arrivals=Exponential(0.1),
    queues=(Station(ONE, **SYSTEM_KEYS[1], **SYSTEM_KEYS[2], **SYSTEM_KEYS[3]), Station(ONE)),
    measure="failure",
    classes=CLASSES,
    client=Client(),
)
TIME_KEYS = [
    {"measure": "within", "horizon": 10.0},
    {"arrivals": Profile(rates=(0.2, 0.6), lasting=5)},
    {"queues": (Station(ONE, servers=Schedule((1, 2), 5)),)},
]


def timed(**keys):
    return attrs.evolve(queue(level=9), **keys)


OWN = [name for name in CASES if name.startswith("a ")]


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    return CASES | {"paired": paired(tmp_path_factory.mktemp("log"))}


def test_the_cases_hold_every_feature(cases):
    seen = set().union(*(model.features for model, _ in cases.values()))
    seen |= SYSTEM.features | timed(**TIME_KEYS[0] | TIME_KEYS[1] | TIME_KEYS[2]).features
    assert {*Trait, *parts.METRICS.values(), parts.Abandonment} <= seen


@pytest.mark.parametrize("keys", SYSTEM_KEYS, ids=lambda keys: next(iter(keys)))
def test_no_shortcut_answers_for_a_feature_of_a_system(keys):
    called = [Station(Exponential(9.0))] * ("calls" in keys)
    of_model = keys if {"classes", "client"} & set(keys) else {}
    model = queue(more=called, level=9, watch=1, **({} if of_model else keys))
    model = attrs.evolve(model, **of_model)
    methods = rareq.list_available(model)["methods"]
    assert {method["name"] for method in methods if method["applies"]} == GENERAL
    assert (model.equivalents(), model.closed_form(), model.decay_rate()) == ([model], None, None)


@pytest.mark.parametrize("keys", TIME_KEYS, ids=lambda keys: next(iter(keys)))
def test_no_shortcut_answers_for_a_feature_of_time(keys):
    model = timed(**keys)
    methods = rareq.list_available(model)["methods"]
    assert {"guided-splitting"} < {own["name"] for own in methods if own["applies"]} <= GENERAL
    assert (model.equivalents(), model.closed_form(), model.decay_rate()) == ([model], None, None)


@pytest.mark.parametrize("case", [*CASES, "paired"])
def test_every_feature_against_every_method(cases, case):
    model, truth = cases[case]
    answered = set()
    for method in METHODS:
        with contextlib.suppress(rareq.Inapplicable):
            is_brief = method in BASELINES or (method in SPLITTING and not model.is_standard)
            limit = {"max_seconds": 1.5} if is_brief else {}
            result = rareq.estimate(model, method=method, relative_error=0.03, **limit)
            if result.trusted and not result.runs:
                assert result.probability == pytest.approx(truth, rel=1e-5, abs=0), method
            elif result.trusted:
                agrees(result, truth, at_most=0.2 if limit else 0.03)
            answered |= {method} if result.trusted else set()
    assert answered >= {"auto", "monte-carlo", "guided-splitting"}


@pytest.mark.parametrize("case", OWN)
def test_no_shortcut_answers_for_a_part_that_it_does_not_know(case):
    model = CASES[case][0]
    methods = rareq.list_available(model)["methods"]
    assert {method["name"] for method in methods if method["applies"]} == GENERAL
    assert model.equivalents() == [model]
    assert (model.closed_form(), model.known(), model.decay_rate()) == (None, None, None)


@pytest.mark.parametrize("case", OWN)
def test_a_part_against_its_truth(case):
    model, truth = CASES[case]
    agrees(rareq.estimate(model, method="monte-carlo", relative_error=0.02), truth)


def test_a_subclass_of_a_known_part_is_unknown():
    class Mine(parts.Fifo):
        pass

    asked = functools.partial(queue, measure="wait", deadline=5.0)
    assert asked(discipline=parts.Fifo()).closed_form() is not None
    with pytest.raises(rareq.Inapplicable, match="does not handle the discipline Mine"):
        rareq.estimate(asked(discipline=Mine()), method="exact")
