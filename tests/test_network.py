"""A network's keys, its formulas and solves, and its sizing. None of this samples much."""

import math

import numpy as np
import pytest
import references as known
from references import network, station
from support import EXAMPLES, agrees, cli, cli_json, codes, exact, model_file

import rareq
from rareq_plugins.methods.tilts.network import NetworkTiltMethod
from rareq_plugins.readers.keys import Values

FAST = station("e:2")


@pytest.mark.parametrize(("model", "truth"), known.NETWORKS)
def test_the_default_solves_each_reference(model, truth):
    result = rareq.estimate(model)
    assert (result.runs, result.trusted) == (0, True)
    assert result.probability == pytest.approx(truth, rel=2e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"measure": "stationary", "level": 14},
        {"measure": "arrival", "level": 14},
        {"measure": "arrival", "level": 9, "watch": 2},
        {"measure": "loss", "level": 14},
        {"measure": "wait", "deadline": 6, "watch": 1},
    ],
)
def test_jacksons_formulas_agree_with_the_solve(keys):
    first = station("e:1.5", 2, next={"1": 0.1, "2": 0.7})
    second = station("e:4", next={"1": 0.2}, arrivals="e:.3")
    formula = rareq.estimate(network("e:1", first, second, **keys))
    solved = rareq.estimate(network("e:1", first | {"capacity": 90}, second, **keys))
    assert (formula.figures["formula"], solved.figures["states"] > 0) == ("Jackson", True)
    assert solved.probability == pytest.approx(formula.probability, rel=1e-5)


def test_a_response_with_several_servers_is_the_textbooks():
    # Erlang C gives 4/9. The wait and the service have one rate, so their sum is Erlang.
    waits, deadline = 4 / 9, 9.0
    model = network("e:3", station("e:1.5", 3), measure="response", deadline=deadline)
    truth = math.exp(-1.5 * deadline) * (1 + waits * 1.5 * deadline)
    assert exact(model) == pytest.approx(truth, rel=1e-9)


def test_erlang_b_answers_for_any_service_law():
    model = network("e:100", station("u:0:2", 170), measure="loss", level=170)
    assert exact(model) == pytest.approx(5.12590e-11, rel=1e-5)


def test_a_plain_tandem_gets_the_tandems_methods_and_digits():
    row = known.TABLES[8][0]
    result = rareq.estimate(row.model() | {"model": "network"}, relative_error=0.05)
    same = rareq.estimate(row.model(), relative_error=0.05)
    assert (result.method, result.log10_probability) == ("tail-mixture", same.log10_probability)
    assert result.model["model"] == "network"


def test_size_varies_servers_level_and_deadline(tmp_path):
    file = model_file(tmp_path, network("e:100", station("e:1"), measure="wait", deadline=0.5))
    sizing = cli_json("size", file, "--vary", "servers", "--target", "1e-6")
    assert (sizing["vary"], sizing["value"], sizing["level"]) == ("servers", 121, None)
    assert rareq.size(network("e:.95", station("e:1"), measure="loss"), 1e-3).value == 77
    sizing = rareq.size(network("e:.8", station("e:1"), measure="wait"), 1e-6)
    least = math.log(0.8e6) / 0.2
    assert least <= sizing.value < 1.002 * least
    assert str(sizing).startswith(f"Smallest deadline: {sizing.value} time units, at which")
    assert sizing.plot().axes[0].get_xlabel() == "deadline"


@pytest.mark.parametrize(
    ("model", "vary"),
    [
        (network("e:1", station("e:.5", 4, patience="e:.2"), measure="loss"), "level"),
        (network("e:1", station("e:.5"), measure="loss", level=5), "servers"),
    ],
)
def test_size_says_when_the_chance_levels_off_above_the_target(model, vary):
    with pytest.raises(rareq.InputError, match=r"cannot be met .* still 0\.0(217|367)"):
        rareq.size(model, 1e-6, vary=vary)


def test_a_slow_queue_that_is_seldom_visited_sets_the_warm_up():
    model = network(
        "e:1", FAST | {"next": {"2": 1e-6}}, station("e:2e-6"), measure="stationary", level=10
    )
    assert rareq.load_model(model).settling().warm_up > 4e6


def test_splitting_declines_a_loss_by_very_rare_impatience():
    model = network("e:1", station("e:2", patience="e:1e-7"), measure="loss", level=22)
    with pytest.raises(rareq.Inapplicable, match="so rare"):
        rareq.estimate(model, method="restart")


def test_a_result_with_no_level_is_saved_and_read(tmp_path):
    result = rareq.estimate(known.NETWORKS[5][0])
    result.save(tmp_path / "result.json")
    assert rareq.load_result(tmp_path / "result.json") == result
    assert rareq.estimate(result.model).probability == result.probability


def test_analyze_gives_traffic_loads_and_a_picture(tmp_path):
    figures = rareq.analyze(EXAMPLES / "feedback.toml", plot=tmp_path / "web.svg").figures
    assert figures["traffic"] == pytest.approx([200 / 0.93, 140 / 0.93])
    assert figures["loads"] == pytest.approx([4 / 0.93 / 12, 0.7 / 0.93])
    assert figures["bottlenecks"] == [2]
    assert "load 0.75" in (tmp_path / "web.svg").read_text()


@pytest.mark.parametrize(
    ("queues", "keys", "message"),
    [
        ([FAST | {"next": {"bd": 1}}, FAST | {"name": "db"}], {}, "unknown queue 'bd'"),
        ([FAST | {"next": {"1": 0.4, "2": 0.7}}, FAST], {}, "sum to 1.1"),
        ([FAST | {"next": {"1": -0.1}}], {}, "no chance"),
        ([FAST | {"next": [1]}], {}, "next must be a table"),
        ([FAST, FAST | {"next": {"1": 1}}], {}, "nobody ever leaves from queue 1, 2"),
        ([FAST | {"next": {}}, FAST], {}, "nobody reaches queue 2"),
        ([station("e:2", 3, capacity=2)], {}, "under its 3 servers"),
        ([FAST | {"name": "a"}] * 2, {}, "two queues are named 'a'"),
        ([FAST], {"deadline": 3}, "deadline has no meaning"),
        ([FAST], {"measure": "wait", "deadline": 3}, "no level"),
        ([FAST], {"measure": "response", "level": None}, "needs a deadline"),
        ([FAST, FAST], {"measure": "wait", "level": None, "deadline": 1}, "needs watch"),
        ([FAST], {"watch": "db"}, "unknown queue 'db'"),
        ([station("e:.5", 2)], {}, "unstable: its load is 1 "),
        ([FAST | {"next": {"1": 0.6}}], {}, "unstable: its load is 1.25"),
        ([FAST] * 201, {}, "from 1 to 200"),
        ([station("e:2", 10**9)], {}, "from 1 to 100,000"),
    ],
)
def test_bad_input_names_its_cause(queues, keys, message):
    with pytest.raises(rareq.InputError, match=message):
        rareq.load_model(network("e:1", *queues, **{"level": 9} | keys))


def test_bad_input_is_one_line_at_the_command(tmp_path):
    file = model_file(tmp_path, network("e:1", FAST, FAST, level=5))
    done = cli("size", file, "--vary", "servers", "--target", "1e-3")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "set watch" in done.stderr


def test_an_overloaded_queue_with_finite_room_is_legal():
    model = network("e:2", station("e:1"), measure="loss", level=3)
    assert exact(model) == pytest.approx(8 / 15)


def test_on_a_tie_the_departure_goes_first():
    model = network("d:.1", station("d:.3", 3), measure="loss", level=3)
    assert rareq.estimate(model, method="monte-carlo", runs=20).hits == 0
    model = network("d:.1", station("d:.3", 2), measure="loss", level=2)
    agrees(rareq.estimate(model, method="monte-carlo", runs=2000), 1 / 3, 0.001)


def test_a_level_beyond_the_capacities_is_flagged():
    model = network("e:1", FAST | {"capacity": 4}, measure="stationary", level=5)
    assert codes(rareq.estimate(model, max_seconds=0.2)) == {"cannot-overflow"}


@pytest.mark.parametrize(("level", "longest"), [(10, 4096), (70, np.inf)])
def test_a_stretch_that_adds_nothing_is_left_out_of_the_race(monkeypatch, level, longest):
    """A burst holds 12 arrivals. A stretch of 4,096 is long for level 10, but not for 70."""
    gaps = np.tile(np.append(np.full(12, 0.02), np.full(108, 3.0)), 40)
    table = rareq.one_queue("1/s", "50ms", 2)
    table["arrivals"] = {"law": "log", "file": Values.of(gaps.cumsum())}
    raced = []
    monkeypatch.setattr(
        "rareq_plugins.models.network.long_draws.is_mild", lambda _: False
    )  # by theory
    monkeypatch.setattr(
        "rareq_plugins.queues.measurements.likeliest", lambda own, *_: raced.extend(own) or (0, [])
    )
    rareq.load_model(table, level).likeliest_reading(rareq.Pilot(), [])
    assert NetworkTiltMethod().refusal(rareq.load_model(table, level)) is None
    assert raced[-1].model.arrivals.length == longest
