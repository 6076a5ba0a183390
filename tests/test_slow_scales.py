"""Slow clocks, rare branches and long draws get their right weight in a long-run share."""

import math

import attrs
import awkward_networks as awkward
import pytest
from awkward_networks import disguised, exponential, fixed, network
from support import agrees, codes, exact

import rareq
from rareq_plugins.laws import Exponential

HOURLY = {"law": "discrete", "values": [0, 3600], "probabilities": [0.95, 0.05]}
LEAKING = {"law": "mixture", "probabilities": [1 - 1e-6, 1e-6]}
LEAKING["laws"] = [exponential(1), fixed(2e5)]
PHASES = {"law": "modulated", "rates": [1, 2.4]}
PHASES["switching"] = [[1 - 1e-6, 1e-6], [1e-5, 1 - 1e-5]]

BATCH = network(exponential(0.02), {"service": exponential(0.01), "arrivals": HOURLY}, level=40)
JOB = network(
    exponential(0.02),
    {"service": exponential(0.01), "next": {}},
    {"service": fixed(5), "arrivals": fixed(3600)},
    measure="response",
    deadline=0.25,
)
LEAK = network(disguised(2), {"service": LEAKING, "servers": 6}, level=6)
SPELLS = network(PHASES, {"service": disguised(1), "servers": 3}, level=60)
ROUTE = network(
    exponential(2),
    {"service": exponential(1), "next": {"2": 1e-6}},
    {"service": disguised(1e4)},
    level=2,
    watch=2,
)


def answer(model, error=0.05):
    result = rareq.estimate(model, relative_error=error, max_seconds=300)
    assert result.trusted
    return result


@pytest.mark.xdist_group("skipping")
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        pytest.param(BATCH, 1.591e-5, id="an hourly batch"),
        pytest.param(JOB, 1 / 180_001 + 3.7267e-6, id="an hourly job beside a fast way"),
        pytest.param(LEAK, awkward.blocking(0.6, 6, 6), id="a leak"),
        pytest.param(ROUTE, 1e-6 * awkward.blocking(0.005, 1, 2), id="a rare route"),
    ],
)
def test_what_is_slow_counts(model, truth):
    agrees(answer(model), truth, at_most=0.05)


@pytest.mark.xdist_group("skipping")
def test_long_spells_to_two_percent():
    """A pace that raised each arrival's chance to end the spell would put this 13% too low."""
    queues = [{"service": exponential(1), "servers": 3}]
    agrees(answer(SPELLS, 0.02), exact(SPELLS | {"queues": queues}))


def test_plain_monte_carlo_skips_nothing_and_waits_for_the_batch():
    model = rareq.load_model(BATCH)
    assert model.settling().warm_up > 5 * 3600 * 50
    assert type(model.simulation().state) is not type(model.condensed().initial_state())
    result = rareq.estimate(model, method="monte-carlo", runs=2)
    assert result.hits == 2


def test_a_wait_at_a_slow_queue_counts_the_time_that_was_skipped():
    """The second queue is M/M/1 at a load of 0.2, with services of 100,000."""
    queues = {"service": disguised(0.5), "next": {"2": 2e-6}}, {"service": exponential(1e5)}
    model = network(exponential(1), *queues, measure="wait", watch=2, deadline=1e5)
    tally = rareq.Pilot().run(rareq.load_model(model).condensed().simulation(), 1e8)
    assert tally.relative_error < 0.03
    assert abs(tally.log_mean - (math.log(0.2) - 0.8)) < 4 * tally.relative_error


def test_no_time_is_skipped_where_it_would_gain_nothing_or_lose_a_rhythm():
    quick = rareq.load_model(BATCH)
    queue = attrs.evolve(quick.queues[0], arrivals=Exponential(1.0))
    assert attrs.evolve(quick, queues=(queue,)).time_scales is None
    assert rareq.load_model(BATCH | {"arrivals": fixed(0.02)}).time_scales is None


@pytest.mark.parametrize(
    ("patience", "truth"),
    [
        ({"law": "gamma", "shape": 4, "mean": 200}, 4.265e-10),
        ({"law": "discrete", "values": [0.01, 7], "probabilities": [1e-8, 1 - 1e-8]}, 2.202e-9),
    ],
    ids=["gamma", "seldom short"],
)
def test_a_patience_that_seldom_ends(patience, truth):
    queue = {"service": exponential(1), "servers": 10, "patience": patience}
    agrees(answer(network(exponential(1 / 7), queue, level=1000), 0.03), truth)


@pytest.mark.parametrize("family", [awkward.stalls, awkward.batches, awkward.slow_phases])
def test_the_generators_answers_against_plain_monte_carlo(family):
    model, truth = family(awkward.np.random.default_rng(5))(4)
    agrees(rareq.estimate(model, method="monte-carlo", relative_error=0.03), truth)


@pytest.mark.parametrize("seed", [0, 3, 6, 7, 8])
def test_generated_awkward_networks(seed):
    _, model, truth = awkward.generated(seed)
    result = answer(model)
    agrees(result, truth, at_most=0.05)
    assert "time-limit" not in codes(result)


@pytest.mark.xdist_group("skipping")
def test_a_batch_that_fills_all_the_room_drains_in_full():
    """M/M/1/500. The truth is from its birth-death chain, once round the period."""
    gaps = {"law": "discrete", "values": [0, 1e8], "probabilities": [0.998, 0.002]}
    queue = {"service": exponential(1), "capacity": 500, "arrivals": gaps}
    model = network(exponential(2), queue, measure="stationary", level=30)
    agrees(answer(model), 5.785e-6, at_most=0.05)


def settling_time(queue):
    """That of a queue beside a monthly job."""
    job = {"service": fixed(1), "arrivals": fixed(1e9)}
    model = network(exponential(20), {"next": {}} | queue, job, level=10)
    return rareq.load_model(model).time_scales.fields["settling"][0, 1, 0]


def test_settling_outlasts_a_long_service_that_is_too_common_to_be_slow():
    service = {"law": "mixture", "probabilities": [0.999, 0.001]}
    service["laws"] = [exponential(1), fixed(2000)]
    assert settling_time({"service": service, "servers": 10}) > 2 * 2000


def test_settling_outlasts_a_customer_who_comes_back_many_times():
    queue = {"service": exponential(0.1), "servers": 10, "next": {"1": 0.99}}
    assert settling_time(queue) > 10 * 100 * 0.1
