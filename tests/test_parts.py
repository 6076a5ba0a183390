"""Disciplines, routers, timers and metrics: through the plugin host, and in the engine."""

import math

import attrs
import numpy as np
import pytest
from scipy import stats
from support import (
    EXAMPLES,
    ROOT,
    agrees,
    as_built_in,
    cli,
    cli_json,
    exact,
    fake_plugin,
    lifo_wait,
    model_file,
    stationary,
)

import rareq
from rareq_plugins.arrivals import Log
from rareq_plugins.laws import Deterministic, Exponential
from rareq_plugins.network import Network, Station
from rareq_plugins.queues import Discipline
from rareq_plugins.queues.parts import DISCIPLINES, Abandonment

FOLDER = EXAMPLES / "queue_parts"
own = as_built_in(ROOT / "tests/own_parts.py")
Lifo = as_built_in(FOLDER / "rareq_lifo.py").Lifo
Breakdowns = as_built_in(FOLDER / "rareq_repairs.py").Breakdowns
ONE, HALF = Exponential(1.0), Exponential(0.5)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    for name in ("lifo", "repairs"):
        fake_plugin(folder, name, (FOLDER / f"rareq_{name}.py").read_text())
    return {"PYTHONPATH": folder}


@pytest.mark.parametrize("name", ["lifo", "repairs"])
def test_an_example_is_one_short_file_with_public_names(name):
    lines = (FOLDER / f"rareq_{name}.py").read_text().splitlines()
    assert len(lines) <= 60
    modules = {line.split()[1] for line in lines if line.startswith(("import ", "from "))}
    assert modules == {"attrs", "rareq", "rareq_plugins.queues"}
    assert not any("._" in line for line in lines)


@pytest.mark.parametrize(
    ("file", "plugin", "truth"),
    [("lifo", "lifo", lifo_wait(0.5, 150)), ("breakdowns", "repairs", 1.78184e-9)],
)
def test_an_example_plugin_answers_under_1e_8(installed, file, plugin, truth):
    found = cli_json("estimate", FOLDER / f"{file}.toml", "--relative-error", 0.03, **installed)
    assert truth < 1e-8
    assert (found["trusted"], found["method"], found["compiled"]) == (
        True,
        "guided-splitting",
        True,
    )
    assert found["relative_error"] <= 0.03
    assert abs(math.log(found["probability"] / truth)) <= 4 * found["relative_error"]
    assert plugin in found["plugins"]


def test_parts_are_listed_and_named_in_a_model_file(installed, tmp_path):
    listing = cli_json("list", **installed)
    assert [each["name"] for each in listing["disciplines"]] == [*DISCIPLINES, "lifo"]
    assert [each["name"] for each in listing["timers"][0]["options"]] == ["uptime", "repair"]
    assert "Breakdowns" in cli("analyze", FOLDER / "breakdowns.toml", **installed).stdout
    missing = cli("estimate", FOLDER / "lifo.toml")
    assert (missing.returncode, "unknown discipline 'lifo'" in missing.stderr) == (2, True)


def test_a_kind_may_come_from_any_plugin_in_any_order(tmp_path):
    hook = "import rareq\n@rareq.hookimpl\ndef "
    fake_plugin(
        tmp_path, "a", hook + "register_widgets(): return [rareq.Entry('x', rareq.Identity)]"
    )
    fake_plugin(tmp_path, "b", hook + "register_widgets(): return [rareq.Entry('y', rareq.Notice)]")
    fake_plugin(
        tmp_path, "z", hook + "register_kinds(): return [rareq.Kind('widget', rareq.Component)]"
    )
    listing = cli_json("list", PYTHONPATH=tmp_path)
    assert [each["name"] for each in listing["widgets"]] == ["x"]
    errors = {each["name"]: each.get("error") for each in listing["plugins"]}
    assert "must be a subclass of Component" in errors["b"]


SHORTHAND = """
from typing import Annotated
import rareq
from rareq_plugins.queues.parts import DISCIPLINES

def mm1(load: Annotated[float, rareq.Flag("The load.", "X", float)]):
    service = {"law": "exponential", "mean": load}
    return {"model": "tandem", "arrivals": service | {"mean": 1}, "queues": [{"service": service}]}

@rareq.hookimpl
def register_shorthands():
    return [rareq.Entry("mm1", mm1)]
"""


def test_a_plugin_brings_its_own_flags(tmp_path):
    fake_plugin(tmp_path, "flags", SHORTHAND)
    found = cli_json("estimate", "--load", 0.5, "--level", 3, PYTHONPATH=tmp_path)
    assert found["probability"] == pytest.approx(1 / 7)
    assert "--arrivals" not in cli("estimate", "--help", RAREQ_DISABLE_PLUGINS="network").stdout


def test_a_plugin_that_is_switched_off_is_not_imported_for_its_flags(tmp_path):
    fake_plugin(tmp_path, "fatal", "import os; os._exit(7)")
    arguments = "analyze", EXAMPLES / "markov.toml", "--disable-plugin", "fatal"
    assert cli(*arguments, PYTHONPATH=tmp_path).returncode == 0


def feedback(**question):
    queues = Station(Exponential(2.0), next={"2": 0.6}), Station(Exponential(2.0), next={"1": 0.3})
    return Network(arrivals=HALF, queues=queues, **question)


def test_routes_have_sources_of_their_own():
    """A tilt of the arrivals once tilted each queue's first route too."""

    @attrs.define
    class Asked(rareq.ChangeOfMeasure):
        sources: set = attrs.field(factory=set)

        def tilt(self, state, source):
            self.sources.add(source)
            return 0.0

    model = feedback(level=50)
    names = {source.number: source.name for source in model.sources()}
    assert names == {
        0: "arrivals",
        1: "service at 1",
        2: "service at 2",
        7: "route from 1 to outside",
        8: "route from 1 to 2",
        9: "route from 2 to outside",
        10: "route from 2 to 1",
    }
    state, engine, measure, random = (
        model.initial_state(),
        model.transition(),
        Asked(),
        rareq.Random(1),
    )
    for _ in range(200):
        engine.step(state, measure, random)
    assert measure.sources == set(names)


def test_each_queue_has_its_own_parts():
    """Two disciplines and three classes of timer, of which the last two act alike."""
    first = Station(
        Exponential(3.0), discipline=Lifo(), timers=(own.Impatience(ONE),), patience=ONE
    )
    second = Station(ONE, timers=(own.Impatience(Exponential(0.2)),))
    model = Network(arrivals=ONE, queues=(first, second), measure="loss", level=5)
    same = (
        Station(Exponential(3.0), patience=Exponential(2.0)),
        Station(ONE, patience=Exponential(0.2)),
    )
    truth = exact(attrs.evolve(model, queues=same))
    agrees(rareq.estimate(model, method="monte-carlo"), truth)


def test_a_slow_timer_counts_in_the_long_run():
    """A fixed queue is empty at each arrival, but for the 9 of each pause that must wait."""
    pauses = own.Pauses(Deterministic(2990.5), Deterministic(9.5))
    queues = (Station(Deterministic(0.01), timers=(pauses,)),)
    model = Network(arrivals=Deterministic(1.0), queues=queues, measure="wait", deadline=0.5)
    result = rareq.estimate(model, method="monte-carlo", runs=4)
    assert result.probability == pytest.approx(9 / 3000, rel=0.03)


def test_a_log_is_replayed_under_the_queues_own_discipline():
    def longest(**keys):
        queues = (Station(Deterministic(0.3), **keys),)
        log = Log(EXAMPLES / "bursts.csv", stretch=8)
        model = Network(arrivals=log, queues=queues, measure="wait", deadline=1.0)
        return model.data_figures()["replay"]["longest"]

    assert longest(discipline=Lifo()) > 1.2 * longest()


class Nobody(Discipline):
    def next_customer(self, state, queue, random):
        return state.lines.behind(state.lines.last(queue))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"discipline": Nobody()}, "does not wait at its queue"),
        ({"router": own.Astray()}, "does not give"),
        ({"timers": (own.Pauses(ONE, ONE, servers=2),)}, "give it the most"),
    ],
)
def test_a_part_that_breaks_the_rules_is_stopped(keys, message):
    model = Network(arrivals=HALF, queues=(Station(ONE, **keys),), level=50)
    state, engine, random = model.initial_state(), model.transition(), rareq.Random(1)
    with pytest.raises(rareq.InputError, match=message):
        for _ in range(500):
            engine.step(state, rareq.Identity(), random)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"discipline": "fif"}, "did you mean 'fifo'"),
        ({"discipline": 3}, "discipline must be text in quotes"),
        ({"router": {"router": "random", "x": 1}}, "unknown key 'x'"),
        ({"timers": [{"every": 1}]}, "the key 'timer' is missing"),
    ],
)
def test_bad_parts_in_a_model_file(tmp_path, keys, message):
    law = {"law": "exponential", "rate": 2}
    table = {"model": "network", "level": 5, "arrivals": law | {"rate": 1}}
    with pytest.raises(rareq.InputError, match=message):
        rareq.load_model(model_file(tmp_path, table | {"queues": [{"service": law} | keys]}))


def test_a_rhythm_in_a_parts_memory_counts_in_the_long_run():
    """The truth follows the count that departures leave, once round the rhythm (M/G/1)."""
    every, counts = 700, np.arange(120)
    in_service = (2 / 3) * (1 / 3) ** counts
    in_long_one = np.convolve(in_service, stats.poisson.pmf(counts, 4))[:120]
    chances, tails = np.eye(120)[0], []
    for service in range(2 * every):
        waiting = np.append(chances[1:], 0) + chances[0] * (counts == 0)
        chances = np.convolve(waiting, in_service if service % every else in_long_one)[:120]
        tails.append(chances[19:].sum())
    queue = Station(ONE, timers=(own.Maintenance(Deterministic(8.0), every),))
    model = Network(arrivals=HALF, queues=(queue,), measure="arrival", level=20)
    result = rareq.estimate(model, method="guided-splitting", relative_error=0.05)
    agrees(result, np.mean(tails[every:]))


def test_the_timer_of_a_patience_is_not_taken_for_no_patience():
    model = Network(arrivals=ONE, queues=(Station(ONE, patience=HALF),), measure="loss", level=4)
    timed = attrs.evolve(model, queues=(Station(ONE, timers=(Abandonment(HALF),)),))
    assert timed.closed_form() is None
    agrees(rareq.estimate(timed, method="monte-carlo"), exact(model))


def test_a_metric_of_one_queue_is_a_share_of_those_who_come_there():
    """D/D/1/2 loses nobody, though theory guesses so. D/M/1 waits with chance σ = e^(2σ - 2)."""
    queues = Station(Deterministic(1.0), capacity=2), Station(Exponential(2.0))
    question = {"measure": own.Waited(), "watch": 2, "deadline": 0.0}
    model = Network(arrivals=Deterministic(1.0), queues=queues, **question)
    agrees(rareq.estimate(model, method="monte-carlo"), 0.2031879)


def test_the_share_lost_under_a_timer():
    queue = Station(ONE, timers=(own.Impatience(Exponential(mean=30)),))
    model = Network(arrivals=Exponential(2.0), queues=(queue,), measure="wait", deadline=20.0)
    assert model.data_figures()["lost"]["share"] == pytest.approx(0.5, rel=0.03)


def test_a_timer_may_set_a_clock_for_everybody_at_once():
    def moves(count):
        return [(0.9 * (count < 200), count + 1), (count > 0, count - 1), (0.02, min(count, 1))]

    truth = sum(chance for count, chance in stationary(0, moves).items() if count >= 10)
    queue = Station(ONE, timers=(own.Purge(Exponential(0.02), Deterministic(1e-9)),))
    model = Network(arrivals=Exponential(0.9), queues=(queue,), measure="stationary", level=10)
    agrees(rareq.estimate(model, method="monte-carlo", relative_error=0.02), truth)


def test_behind_a_router_only_a_load_that_no_routing_mends_is_refused():
    def balanced(servers):
        front = Station(Deterministic(0.0), next={"2": 0.5, "3": 0.5}, router=own.Shortest())
        queues = front, Station(ONE, next={}), Station(ONE, servers=servers)
        return Network(arrivals=Exponential(10.0), queues=queues, measure="arrival", level=30)

    assert balanced(10).loads[1] == 5
    with pytest.raises(
        rareq.InputError, match=r"however the customers are routed, a load is 1\.25"
    ):
        balanced(7)
