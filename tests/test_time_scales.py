"""No answer depends on the unit of time, on what is far slower, or on the supply of records."""

import math

import numpy as np
import pytest
from awkward_networks import exponential, fixed
from support import agrees, codes, exact

import rareq
from rareq_plugins.models.network import Network
from rareq_plugins.models.network import record_supply as records

MEASURES = ("cycle", "stationary", "arrival", "loss", "wait", "response")


def law_of(kind, mean):
    return [
        exponential(mean),
        fixed(mean),
        {"law": "uniform", "low": 0, "high": 2 * mean},
        {"law": "gamma", "shape": 0.7, "mean": mean},
        {"law": "discrete", "values": [mean / 2, 1.5 * mean], "probabilities": [0.5, 0.5]},
        {"law": "scipy", "name": "weibull_min", "c": 2, "scale": 1.13 * mean},
    ][kind]


def random_network(seed, measure, unit=1.0, is_markov=False):
    """Its times are tenths of `unit`, so that they tie, and sums of them are rounded."""
    generator = np.random.default_rng([seed, MEASURES.index(measure)])

    def law(tenths):
        return law_of(0 if is_markov else generator.integers(6), 0.1 * int(tenths) * unit)

    queues = []
    for _ in range(generator.integers(1, 3 if is_markov else 4)):
        servers = int(generator.integers(1, 3))
        queue = {"service": law(servers * generator.integers(4, 7)), "servers": servers}
        queue |= {"capacity": 7} if generator.random() < 0.3 else {}
        queue |= {"patience": law(30)} if generator.random() < 0.3 else {}
        queues.append(queue)
    queues[-1]["next"] = {"1": 0.1} if generator.random() < 0.4 else {}
    arrivals = law_of(0 if is_markov else generator.choice([0, 3]), unit)
    model = {"model": "network", "measure": measure, "arrivals": arrivals, "queues": queues}
    question = {"deadline": 2.4 * unit} if measure in ("wait", "response") else {"level": 5}
    return model | question | {"watch": len(queues)}


def same(one, other):
    assert one.trusted
    assert other.trusted
    agrees(one, other.probability, other.relative_error, at_most=0.05)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("seed", range(4))
def test_a_seed_gives_one_path_in_any_unit(seed, measure):
    """So every tie is settled alike."""
    usual, *others = (
        rareq.estimate(random_network(seed, measure, unit), method="monte-carlo", runs=300)
        for unit in (1, 1e-6, 1e6)
    )
    for other in others:
        assert (other.hits, other.probability) == (usual.hits, pytest.approx(usual.probability))


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(("seed", "is_markov"), [(4, False), (5, False), (6, True)])
def test_the_default_method_in_any_unit(seed, is_markov, measure):
    def answer(unit):
        model = random_network(seed, measure, unit, is_markov)
        rarer = {"deadline": 8 * unit} if "deadline" in model else {"level": 7}
        return rareq.estimate(model | rarer, relative_error=0.05)

    usual = answer(1)
    for other in (answer(1e-6), answer(1e6)):
        assert other.trusted == usual.trusted
        if usual.runs and usual.trusted:
            same(other, usual)
        else:
            assert other.probability == pytest.approx(usual.probability, rel=1e-6, abs=0)


def with_side_stream(model, service):
    """A queue of its own, with a stream a million times slower."""
    side = {"service": service, "arrivals": fixed(1e6), "next": {}}
    return model | {"queues": [*model["queues"], side]}


def with_slow_main_stream(model, service):
    """The main stream is the slow one, and the queues are fed from the side."""
    first, *rest = (dict(queue) for queue in model["queues"])
    queues = [{"service": service, "next": {}}, first | {"arrivals": model["arrivals"]}, *rest]
    queues[-1]["next"] = {"2": 0.1} if queues[-1]["next"] else {}
    start = {"start": [0, 1] + [0] * len(rest)} if model["measure"] == "cycle" else {}
    return model | start | {"arrivals": exponential(1e6), "queues": queues, "watch": len(queues)}


def with_rare_visits(model, service):
    """A queue to which one customer in a billion goes."""
    *queues, last = model["queues"]
    last = last | {"next": last["next"] | {str(len(queues) + 2): 1e-9}}
    return model | {"queues": [*queues, last, {"service": service}]}


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("change", [with_side_stream, with_slow_main_stream, with_rare_visits])
@pytest.mark.parametrize(("seed", "is_markov"), [(7, False), (8, True)])
def test_what_is_far_slower_changes_no_other_queue(seed, is_markov, change, measure):
    model = random_network(seed, measure, is_markov=is_markov)
    service = exponential(1) if is_markov else fixed(1e-3)
    usual = rareq.estimate(model, relative_error=0.03)
    changed = rareq.estimate(change(model, service), relative_error=0.03, seed=2)
    if usual.runs or changed.runs:
        same(changed, usual)
    else:
        assert changed.probability == pytest.approx(usual.probability, rel=1e-3, abs=0)


@pytest.mark.parametrize("gap", [86_400, 1e15])
def test_a_deadline_in_light_traffic(gap):
    service = {"law": "gamma", "shape": 2, "mean": 1e-4}
    model = {"model": "network", "measure": "response", "deadline": 8e-4}
    model |= {"arrivals": exponential(gap), "queues": [{"service": service}]}
    agrees(rareq.estimate(model, relative_error=0.02), 17 * math.exp(-16))


def test_a_loss_in_light_traffic():
    """It takes two arrivals within one service."""
    model = {"model": "network", "measure": "loss", "level": 2, "arrivals": exponential(86_400)}
    model["queues"] = [{"service": {"law": "uniform", "low": 0, "high": 0.002}}]
    result = rareq.estimate(model, method="guided-splitting", relative_error=0.03)
    agrees(result, 0.002**2 / 6 / 86_400**2)


@pytest.mark.parametrize("kind", ["tandem", "network"])
def test_a_long_fixed_gap_sets_no_tie_between_short_services(kind):
    """The first queue passes its second customer on just as the second would end its first."""
    queues = [{"service": fixed(1e-4)}, {"service": {"law": "uniform", "low": 0, "high": 2e-4}}]
    model = {"model": kind, "level": 2, "watch": 2, "start": [2, 0], "queues": queues}
    agrees(rareq.estimate(model | {"arrivals": fixed(86_400)}, method="monte-carlo"), 0.5)


def test_ties_that_no_double_can_tell_are_not_trusted():
    queues = [{"service": fixed(1e9)}, {"service": exponential(1e-4)}]
    model = {"model": "tandem", "level": 2, "arrivals": fixed(1e9), "queues": queues}
    assert "time-scales" in codes(rareq.estimate(model, runs=10, max_seconds=2))


@pytest.mark.parametrize("first", [{"next": {}}, {}])
def test_a_formula_beside_a_main_stream_that_hardly_flows(first):
    pool = {"service": exponential(1), "servers": 5, "arrivals": exponential(1 / 3)}
    model = {"model": "network", "measure": "wait", "watch": 2, "deadline": 10}
    model |= {"arrivals": exponential(1e15), "queues": [{"service": exponential(1), **first}, pool]}
    assert exact(model) == pytest.approx(4.867e-10, rel=1e-3, abs=0)


def test_guided_splitting_draws_as_deep_in_any_unit():
    """The truth is from the chain at the departures, with the two phases of a gap."""
    service = {"law": "scipy", "name": "lognorm", "s": 0.5, "scale": 5e8}
    model = {"model": "tandem", "measure": "stationary", "level": 20}
    model |= {
        "arrivals": {"law": "gamma", "shape": 2, "mean": 1e9},
        "queues": [{"service": service}],
    }
    agrees(rareq.estimate(model, method="guided-splitting", relative_error=0.03), 3.32e-11)


def test_a_slow_queue_beside_it_leaves_a_deadline_its_digits():
    model = {"model": "network", "measure": "wait", "watch": 1, "arrivals": exponential(1)}
    slow = {"service": exponential(1e10), "arrivals": exponential(1e11)}
    model["queues"] = [{"service": exponential(0.5), "next": {}}, slow]
    assert rareq.size(model, 1e-6).value == pytest.approx(math.log(0.5e6), rel=0.01)


def test_a_service_of_no_time_loses_nobody():
    model = {"model": "network", "measure": "loss", "level": 1, "arrivals": exponential(1)}
    result = rareq.estimate(model | {"queues": [{"service": fixed(0)}]}, max_seconds=0.5)
    assert result.probability is None


def test_sizes_with_no_common_unit_still_fill_the_level():
    queues = [{"service": exponential(0.5), "size": size} for size in (1 / 3, 0.1234567)]
    model = {"model": "tandem", "level": 1, "start": [3, 0], "arrivals": exponential(1)}
    assert rareq.estimate(model | {"queues": queues}).probability == 1


def batches(more, patience):
    gaps = {"law": "discrete", "values": [0, 100], "probabilities": [more, 1 - more]}
    queue = {"service": exponential(0.1), "servers": 10, "patience": fixed(patience)}
    return {
        "model": "network",
        "measure": "loss",
        "level": 100_000,
        "arrivals": gaps,
        "queues": [queue],
    }


def lost_in_batches(more, patience):
    """The place in a batch is geometric, and ten servers end a Poisson number of services."""
    return more**10 * math.exp(-100 * patience * (1 - more))


def test_a_path_that_runs_out_of_records_begins_again_with_more(monkeypatch):
    monkeypatch.setattr(records, "_most_present", lambda *_: 12)
    result = rareq.estimate(batches(0.98, 2), method="monte-carlo", relative_error=0.02)
    agrees(result, lost_in_batches(0.98, 2))


def test_records_that_cannot_grow_give_no_number(monkeypatch):
    monkeypatch.setattr(records, "MOST_RECORDS", 30)
    with pytest.raises(rareq.InputError, match="customers would be present"):
        rareq.estimate(batches(0.98, 2), method="monte-carlo")


def test_a_rare_loss_in_batches():
    result = rareq.estimate(batches(0.95, 3), relative_error=0.05)
    assert result.trusted
    agrees(result, lost_in_batches(0.95, 3), at_most=0.05)


@pytest.mark.slow
def test_a_rare_loss_in_large_batches():
    result = rareq.estimate(batches(0.995, 30), relative_error=0.07, max_seconds=400)
    assert result.trusted
    agrees(result, lost_in_batches(0.995, 30), at_most=0.07)


@pytest.mark.parametrize(("index", "is_cut"), [(1.5, True), (3.0, False)])
def test_a_tail_that_outruns_the_records_is_not_trusted(index, is_cut):
    service = {"law": "scipy", "name": "pareto", "b": index, "scale": 0.1}
    table = {"model": "network", "measure": "wait", "deadline": 300, "arrivals": exponential(1)}
    model = rareq.load_model(table | {"queues": [{"service": service}]})
    assert isinstance(model, Network)
    assert ("long-lines" in [notice.code for notice in model.doubts(-10.0)]) == is_cut


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_certain_event_is_not_over_one(seed):
    table = {"model": "network", "measure": "response", "deadline": 0.5, "arrivals": exponential(2)}
    model = table | {"queues": [{"service": fixed(1)}]}
    result = rareq.estimate(model, method="monte-carlo", runs=300, seed=seed)
    assert 0.98 < result.probability <= 1
    assert result.interval[0] < result.interval[1] <= 0
