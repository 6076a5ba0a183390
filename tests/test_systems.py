"""Systems against known values and other simulators, with logs, and with bad input."""

import math
import tomllib

import numpy as np
import pytest
import random_systems
import systems
import with_ciw
import with_simpy
from support import EXAMPLES, agrees, codes

import rareq
from rareq.results.finding import Finding
from rareq.statistics.choosing import Trial, missed_spells

WEB = tomllib.loads((EXAMPLES / "web_tier.toml").read_text())
UNJUDGED = {"relative_error": 0.1, "interval": (None, 0.0), "stopped_by": "time"}
CLASSES = [{"name": "gold", "share": 0.3}, {"name": "bulk", "share": 0.7}]


def exponential(mean):
    return {"law": "exponential", "mean": mean}


def fixed(value):
    return {"law": "deterministic", "value": value}


def network(*queues, rate=0.5, **keys):
    queues = [{"service": exponential(1)} | queue for queue in queues]
    question = {"measure": "response", "deadline": 5} if "measure" not in keys else {}
    return (
        {"model": "network", "arrivals": exponential(1 / rate), "queues": queues} | question | keys
    )


def plain(model, error=0.015):
    return rareq.estimate(model, method="monte-carlo", relative_error=error)


def meets(result, share, error):
    assert error < 0.2 * share
    assert abs(result.probability - share) < 4 * math.hypot(error, share * result.relative_error)


@pytest.mark.parametrize("name", ["preemptive", "sharing", "fan-out", "pauses"])
def test_a_known_value_of_a_system(name):
    model, truth = systems.KNOWN[name]
    result = rareq.estimate(model, relative_error=0.05, max_seconds=200)
    assert result.trusted
    agrees(result, truth, at_most=0.05)


def test_many_replicas_take_several_events_in_a_step():
    model = network({"replicas": 6}, rate=3, deadline=24)
    assert rareq.load_model(model).condensed().transition().events_in_step() == 6
    agrees(rareq.estimate(model, relative_error=0.05), math.exp(-12), at_most=0.05)


@pytest.mark.parametrize("seed", [0, 5, 7, 12])
def test_a_random_system_against_simpy(seed):
    model = random_systems.asked(
        random_systems.with_losses(random_systems.system(seed), seed), 0.05
    )
    meets(plain(model, 0.03), *with_simpy.share(model, 15_000))


@pytest.mark.parametrize("keys", with_ciw.SYSTEMS[:3], ids=str)
def test_a_system_against_ciw(keys):
    model = with_ciw.system_model(keys)
    meets(plain(model), *with_ciw.late_in_system(model, 30_000))


def test_a_service_by_class_and_the_loads():
    service = {"bulk": exponential(1), "gold": exponential(0.5)}
    first = {"service": service, "servers": 2, "replicas": 3, "calls": 2, "discipline": "priority"}
    called = {"service": fixed(0.2), "servers": 6}
    figures = rareq.analyze(network(first, called, rate=2, classes=CLASSES)).figures
    assert figures["times_held"] == pytest.approx([1.05, 0.2])
    assert figures["class_loads"]["gold"] == pytest.approx([0.6 * 0.7 / 6, 0.6 * 0.2 / 6])
    assert figures["loads"] == pytest.approx([2 * 1.05 / 6, 2 * 0.2 / 6])


def test_a_system_is_saved_and_read_again(tmp_path):
    queue = {"service": {"gold": fixed(1), "bulk": exponential(1)}, "replicas": 3, "fan_out": 2}
    queue |= {"balance": "two-choices", "pauses": {"every": fixed(90), "lasting": fixed(1)}}
    client = {"timeout": fixed(9), "retries": math.inf}
    model = rareq.load_model(network(queue, classes=CLASSES, watch_class="gold", client=client))
    rareq.save_model(model, tmp_path / "model.toml")
    again = rareq.load_model(tmp_path / "model.toml")
    assert (again.describe(), again.question()) == (model.describe(), model.question())
    assert again.client.most_retries == math.inf


def without_room(**keys):
    web = {key: value for key, value in WEB["queues"][0].items() if key != "capacity"}
    return WEB | {"queues": [web | keys, WEB["queues"][1]]}


@pytest.mark.parametrize("keys", [{}, {"capacity": 200}])
def test_a_collapse_is_named_in_place_of_a_small_number(keys):
    result = rareq.estimate(without_room(**keys))
    assert (result.probability, result.trusted, codes(result)) == (None, False, {"collapse"})
    assert result.figures["collapse"]["queue"] == "web"
    assert result.figures["collapse"]["unanswered"] > 0.75
    assert "no long-run answer" in str(result)


def test_a_system_that_recovers_is_no_collapse():
    for model in (WEB, without_room() | {"traffic": 0.5}):
        assert rareq.load_model(model).known() is None


def test_threads_that_only_their_waits_overload():
    """Two threads and a called server of rate 1 can serve 0.8 in a unit of time."""
    model = network({"servers": 2, "calls": 2}, {}, rate=0.9)
    assert codes(rareq.estimate(model)) == {"overloaded"}
    assert rareq.load_model(model | {"traffic": 0.7}).known() is None


def test_size_finds_the_replicas():
    """Each of r replicas is an M/M/1 queue, which is late with the chance exp(-(1 - 2/r)·10)."""
    sizing = rareq.size(network({}, rate=2, deadline=10), 4e-3, vary="replicas", relative_error=0.1)
    assert (sizing.value, sizing.trusted) == (5, True)


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    generator, file = np.random.default_rng(1), tmp_path_factory.mktemp("log") / "log.csv"
    times, tiers = np.cumsum(generator.exponential(2, 1000)), generator.choice(["a", "b"], 1000)
    lengths = np.where(tiers == "a", 0.5, 1.5)
    rows = (f"{t:.6f},{tier},{d}\n" for t, tier, d in zip(times, tiers, lengths, strict=True))
    file.write_text("time_s,tier,duration_s\n" + "".join(rows))
    arrivals = {"law": "log", "file": str(file), "column": "time_s", "stretch": math.inf}
    classes = [{"name": "gold", "where": {"tier": "a"}}, {"name": "rest"}]
    queue = {"service": {"law": "paired", "tail": "none"}, "discipline": "preemptive"}
    keys = {"arrivals": arrivals, "classes": classes, "watch_class": "gold", "deadline": 0.6}
    return network(queue, **keys), times[1:][tiers[1:] == "a"]


def test_classes_from_a_logs_rows(logged):
    """The first class never waits for the other, so Lindley's recursion gives its share."""
    model, times = logged
    wait, late = 0.0, 0
    for gap in np.diff(times):
        wait = max(wait + 0.5 - gap, 0.0)
        late += wait > 0.1
    result = plain(model)
    assert result.figures["replay"]["share"] == pytest.approx(late / len(times))
    agrees(result, late / len(times))


@pytest.mark.parametrize("row", [0, 77, 199])
def test_each_row_keeps_its_class_with_drawn_services(row, tmp_path):
    rows = (f"{2.0 * k + 0.01 * (k % 7)},{'big' if k == row else 'small'}\n" for k in range(200))
    (file := tmp_path / "log.csv").write_text("time_s,kind\n" + "".join(rows))
    arrivals = {"law": "log", "file": str(file), "column": "time_s", "stretch": math.inf}
    classes = [{"name": "big", "where": {"kind": "big"}}, {"name": "small"}]
    queue = {"service": {"big": fixed(1.5), "small": fixed(0.5)}}
    model = network(queue, arrivals=arrivals, classes=classes, deadline=1)
    if row == 0:
        with pytest.raises(rareq.InputError, match="class 'big' has no row"):
            rareq.load_model(model)
        return
    result = plain(model)
    assert result.figures["replay"]["share"] == pytest.approx(1 / 200)
    agrees(result, 1 / 199)


def test_the_retries_of_another_class_are_no_arrivals_of_the_watched_one():
    """Gold never waits or retries, so it finds a Poisson number. Bulk always times out."""
    queue = {"service": {"gold": fixed(1), "bulk": fixed(3)}, "servers": 100}
    keys = {
        "classes": CLASSES,
        "watch_class": "gold",
        "client": {"timeout": fixed(2), "retries": 3},
    }
    model = network(queue, rate=1 / 0.3, measure="arrival", level=4, **keys)
    agrees(plain(model), 1 - 2.5 / math.e)


def test_a_rare_class_that_is_slow():
    """The truth is from the M/PH/1 queue. The slow class gives 83% of it."""
    classes = [{"name": "slow", "share": 1e-9}, {"name": "usual", "share": 1 - 1e-9}]
    queue = {"service": {"slow": exponential(100), "usual": exponential(1)}}
    model = network(queue, classes=classes, deadline=36)
    agrees(rareq.estimate(model, relative_error=0.05, max_seconds=200), 8.79e-8, at_most=0.05)


def test_rows_of_no_class_are_refused(logged):
    with pytest.raises(rareq.InputError, match="rows of the log belong to no class"):
        rareq.load_model(logged[0] | {"classes": logged[0]["classes"][:1]})
    with pytest.raises(rareq.InputError, match=r"class 'gold'.*no row has the values"):
        rareq.load_model(logged[0] | {"classes": [{"name": "gold", "where": {"tier": "c"}}]})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (network({}, classes=[CLASSES[0], {"name": "b", "share": 0.6}]), "sum to 0.9"),
        (network({}, classes=[CLASSES[0], CLASSES[0]]), "two classes are named 'gold'"),
        (network({}, classes=[{"name": "a", "where": {"x": 1}}]), "needs arrivals"),
        (network({}, classes=[{"name": str(k), "share": 1 / 101} for k in range(101)]), "limit"),
        (network({}, classes=CLASSES, watch_class="glod"), "did you mean 'gold'"),
        (network({}, watch_class="gold"), "has no classes"),
        (network({"service": {"gold": fixed(1)}}, classes=CLASSES), "no law for class 'bulk'"),
        (network({"service": {"glod": fixed(1)}}, classes=CLASSES), "unknown class 'glod'"),
        (network({"discipline": "priority"}), "give the model classes"),
        (
            network({"discipline": "priority"}, rate=4, classes=CLASSES),
            "'bulk' can never be served",
        ),
        (network({"discipline": "sharing"}, measure="wait", deadline=1), "nobody waits"),
        (network({"discipline": "sharing", "patience": fixed(1)}), "nobody waits"),
        (network({"replicas": 2, "balance": "least-bussy"}), "did you mean 'least-busy'"),
        (network({"replicas": 2, "fan_out": 3}), "fan_out is 3"),
        (network({"replicas": 10_001}), "from 1 to 10,000"),
        (network({"calls": 1}), "go round a circle"),
        (network({"calls": 2}, {"next": {"1": 0.1}}), "go round a circle"),
        (network({"calls": "bd"}, {"name": "db"}), "unknown queue 'bd'"),
        (network({"calls": 2}, {}), "unstable.*a call to 2"),
        (network({"calls": 2, "next": {"2": 0.1}}, {"next": {"3": 0.5}}, {}), "called and visited"),
        (network({"pauses": {"every": fixed(1), "lasting": fixed(2)}}), "paused 67%"),
        (network({"pauses": {"every": fixed(0), "lasting": fixed(2)}}), "never work"),
        (network({}, measure="failure"), "needs a client"),
        (network({}, measure="failure", level=3, client={}), "takes no level"),
        (network({}, measure="failure", client={"retries": math.inf}), "no try is the last"),
        (network({"capacity": 3}, client={"retries": math.inf}), "at once, for ever"),
        (network({"patience": fixed(0)}, client={"retries": math.inf}), "at once, for ever"),
        (network({}, client={"retries": 1.5}), "whole number"),
        (network({}, client={"growth": 2}), "give a backoff"),
    ],
)
def test_bad_input_gets_one_clear_error(model, message):
    with pytest.raises(rareq.InputError, match=message):
        rareq.load_model(model)


def test_a_collapse_behind_a_timeout_of_30_000_services_is_found():
    client = {"timeout": fixed(30_000), "retries": 3}
    result = rareq.estimate(network({}, rate=0.6, client=client))
    assert (result.probability, codes(result)) == (None, {"collapse"})


def test_a_timeout_that_is_never_met_does_not_lengthen_the_warm_up():
    model = rareq.load_model(network({}, rate=0.6, client={"timeout": fixed(300_000)}))
    assert model.settling().warm_up < 3000


@pytest.mark.parametrize("lasting", [None, 50])
def test_a_starved_class_slowly_fills_the_room(lasting):
    """The value is from the chain of both classes' counts and the class in service."""
    classes = [{"name": "gold", "share": 0.99}, {"name": "bulk", "share": 0.01}]
    question = {"measure": "stationary", "level": 10, "classes": classes, "watch_class": "gold"}
    model = network({"capacity": 20, "discipline": "priority"}, rate=1.75, **question)
    if lasting:
        model["arrivals"] = {"law": "profile", "rates": [1.75, 1.75], "lasting": lasting}
    agrees(plain(model, 0.04), 0.2368, at_most=0.04)


def test_the_report_of_a_collapse_draws_its_mean_time(tmp_path, monkeypatch):
    client = {"timeout": fixed(8), "retries": 3}
    model = network({}, rate=0.4, measure="failure", client=client, time_unit="s")
    monkeypatch.setattr(type(rareq.load_model(model)), "designs", lambda *_: None)  # they are slow
    rareq.write_report(rareq.estimate(model), tmp_path / "storm.html")
    page = (tmp_path / "storm.html").read_text()
    assert "no long-run answer (collapse)" in page
    assert "The mean time to collapse" in page


def test_a_size_far_under_its_target_ends_at_the_collapse():
    """All three tries together fill the servers at a traffic of 4/3."""
    client = {"timeout": fixed(40), "retries": 2}
    model = network({"servers": 4}, rate=1, measure="failure", client=client)
    sizing = rareq.size(model, 1e-4, vary="traffic", max_seconds=100)
    assert sizing.trusted
    assert 1.25 < sizing.value < 4 / 3
    assert {"limit", "far-under"} <= codes(sizing)


@pytest.mark.parametrize("question", [{"measure": "wait", "deadline": 90}, {"level": 90}])
def test_a_commoner_event_has_about_the_chance_that_is_asked(question):
    model = rareq.load_model(network({}, rate=0.5, **{"measure": "stationary"} | question))
    commoner = model.commoner(math.log(1e-6))
    assert 1e-7 < rareq.estimate(commoner).probability < 1e-5
    assert commoner.commoner(math.log(1e-9)) is None


def test_plain_runs_that_missed_the_storms_of_another_method_are_not_trusted():
    def trial(name, log10, *warnings):
        doubts = tuple(rareq.Notice(code, "", distrust=True) for code in warnings)
        return Trial(name, Finding(log10_probability=log10, warnings=doubts, **UNJUDGED))

    plain, stormy = trial("plain", -3.3), trial("guided", -3.16, "heavy-tail")
    assert missed_spells(plain, [stormy, plain], "a storm may be rare")[0].distrust
    assert not missed_spells(plain, [stormy, plain], None)
    assert not missed_spells(plain, [trial("guided", -5, "heavy-tail"), plain], "a storm")
