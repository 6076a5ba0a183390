"""Pools of servers, minor ways to the event, and roulette that undoes a split."""

import math

import awkward_networks as awkward
import numpy as np
import pytest
from awkward_networks import disguised, exponential, fixed, network
from support import agrees, exact

import rareq
from rareq_plugins.methods.guided import ways
from rareq_plugins.methods.roulette import Roulette
from rareq_plugins.models.network.summary.crowding import Crowding


def answer(model, seed=1):
    result = rareq.estimate(model, relative_error=0.05, max_seconds=600, seed=seed)
    assert result.trusted
    return result


def survivors(roulette, random, copies, chance):
    """Of one path that is split, and whose copies then play one game."""
    roulette.begin(random)
    luck, count = roulette.luck, 0
    for index in range(copies):
        roulette.inherit(luck, index, copies, random)
        count += roulette.survives(chance, random)
    return count


def test_when_all_copies_have_fallen_back_exactly_one_is_left():
    random = rareq.Random(1)
    assert {survivors(Roulette(True), random, 5, 0.2) for _ in range(300)} == {1}
    assert len({survivors(Roulette(False), random, 5, 0.2) for _ in range(300)}) > 2


@pytest.mark.parametrize("chance", [0.03, 0.3])
def test_any_other_game_keeps_the_expected_weight(chance):
    random = rareq.Random(1)
    counts = np.array([survivors(Roulette(True), random, 5, chance) for _ in range(5000)])
    assert abs(counts.mean() - 5 * chance) < 4 * counts.std() / 5000**0.5


def test_a_way_that_has_earned_little_is_raised_to_a_fair_share():
    """The first number is a sum. The second way fills the last number, and has earned 1%."""
    coordinates = np.array([[0, 0], [0, 0], [1, 0], [9, 0], [9, 8]])
    masses, earnings = np.array([0, 0, 1, 1e-9, 1e-11]), np.array([0, 0, 0, 99, 1.0])
    factors = ways.bonuses(ways.of_bins(coordinates, masses, None), earnings, is_early=True)
    assert factors[3:].tolist() == pytest.approx([1, 15])
    assert ways.has_minor(factors, earnings)


@pytest.mark.xdist_group("pools")
@pytest.mark.parametrize(
    "question",
    [
        {"measure": "loss", "level": 9},
        {"measure": "stationary", "level": 7},
        {"measure": "cycle", "level": 8, "start": [4, 2]},
    ],
    ids=["loss", "stationary", "cycle"],
)
def test_servers_that_share_a_clock_against_an_exact_solve(question):
    first = {"service": exponential(1), "servers": 3, "patience": exponential(2)}
    first["next"] = {"1": 0.2, "2": 0.6}
    second = {"service": exponential(1.5), "servers": 2, "capacity": 4, "next": {"1": 0.1}}
    model = rareq.load_model(network(exponential(0.7), first, second, **question))
    assert model.condensed().pools == (0, 1)
    tally = rareq.Pilot().run(model.condensed().simulation(), 4e6)
    assert tally.relative_error < 0.01
    assert abs(tally.log_mean - np.log(exact(model))) < 4 * tally.relative_error


def test_servers_keep_their_own_clocks_where_it_matters_whose_service_ends():
    queue = {"service": exponential(1), "servers": 3}
    model = rareq.load_model(network(exponential(1), queue, measure="response", deadline=9))
    assert model.condensed() is model


@pytest.mark.xdist_group("pools")
def test_a_fixed_patience_at_forty_servers():
    queue = {"service": exponential(1), "servers": 40, "patience": fixed(0.5)}
    agrees(answer(network(exponential(0.05), queue, level=400)), 1.261e-9, at_most=0.05)


@pytest.mark.xdist_group("pools")
def test_outlasting_a_gamma_patience_under_overload():
    """The truth is by the formulas of Baccelli and Hébuterne."""
    patience = {"law": "gamma", "shape": 2, "mean": 1}
    queue = {"service": exponential(1), "servers": 10, "patience": patience}
    model = network(exponential(1 / 15), queue, measure="wait", deadline=4, count_lost=False)
    agrees(answer(model), 8.854e-16, at_most=0.05)


def test_a_wait_at_a_load_of_99_percent():
    """M/E2/1, by the Pollaczek-Khinchine transform."""
    queue = {"service": {"law": "gamma", "shape": 2, "mean": 1}}
    model = network(exponential(1 / 0.99), queue, measure="wait", deadline=1000)
    agrees(answer(model), 1.598e-6, at_most=0.05)


def pool(offered, servers, mean=1.0):
    service = {"law": "gamma", "shape": 2, "mean": mean}
    stream = exponential(mean / offered)
    return {"service": service, "servers": servers, "capacity": servers, "arrivals": stream}


def beside_a_line(load, level, queue):
    first = {"service": disguised(load), "next": {}}
    return network(exponential(1), first, queue, level=level, watch=1)


def test_customers_who_will_stay_count_for_more_than_those_about_to_leave():
    crowding = Crowding.of(rareq.load_model(beside_a_line(0.5, 40, pool(1, 12))))

    def count(left):
        crowding.begin(2, 0.0)
        for _ in range(10):
            crowding.add(2, left)
        return crowding.count(2, 0)

    assert count(0.01) < 3 < 10 < count(3.0)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_slow_pool_beside_a_long_line(seed):
    """The pool loses about a third of all who are lost, and its way is far the harder to find."""
    line, lost = awkward.blocking(0.58, 1, 44), 0.8 / 7 * awkward.blocking(0.8, 12, 12)
    model = beside_a_line(0.58, 44, pool(0.8, 12, mean=7))
    agrees(answer(model, seed), (line + lost) / (1 + 0.8 / 7), at_most=0.05)


def test_seven_queues_that_each_lose_as_many():
    """With a number for each, the bins would be too many to see any of them climb."""
    queue = {"service": disguised(0.3), "capacity": 14, "next": {}}
    others = [queue | {"arrivals": exponential(1)}] * 6
    model = network(exponential(1), queue, *others, level=14, watch=1)
    result = rareq.estimate(model, method="guided-splitting", relative_error=0.04, max_seconds=600)
    agrees(result, awkward.blocking(0.3, 1, 14), at_most=0.04)


def test_a_pool_of_45_servers_with_gamma_services():
    model = network(disguised(1 / 15), pool(15, 45) | {"arrivals": None}, level=45)
    result = rareq.estimate(model, method="guided-splitting", relative_error=0.05, max_seconds=600)
    assert result.trusted
    agrees(result, awkward.blocking(15, 45, 45), at_most=0.05)


BATCHES = {"law": "discrete", "values": [0, 1010], "probabilities": [0.743, 0.257]}


@pytest.mark.parametrize(
    ("arrivals", "queue", "measure"),
    [
        (exponential(0.5), {"servers": 4, "arrivals": BATCHES}, "loss"),
        (BATCHES | {"values": [0, 30]}, {"servers": 2}, "stationary"),
    ],
)
def test_no_tilt_is_taken_where_the_event_can_come_in_a_long_gap(arrivals, queue, measure):
    model = network(arrivals, queue | {"service": disguised(1)}, level=64, measure=measure)
    with pytest.raises(rareq.Inapplicable, match="long gap"):
        rareq.estimate(model, method="network-tilt")


def test_other_arrivals_finish_what_a_batch_began():
    """A tilt that never lets the batch end is 28% too low here."""
    _, model, truth = awkward.generated(3025)
    agrees(answer(model), truth, at_most=0.05)


def test_the_crowd_tilt_on_a_deadline_that_is_shorter_than_one_gap():
    queue = {"service": {"law": "uniform", "low": 0, "high": 400}, "servers": 16}
    model = network(exponential(20), queue, measure="wait", deadline=2.4)
    plain = rareq.estimate(model, method="monte-carlo", relative_error=0.01)
    result = rareq.estimate(model, method="crowd-tilt", runs=400)
    assert result.probability == pytest.approx(plain.probability, rel=4 * result.relative_error)


def test_the_first_guess_of_a_room_allows_for_batches_beside_a_heavy_tail():
    batches = {"law": "discrete", "values": [0, 600], "probabilities": [59 / 60, 1 / 60]}
    service = {"law": "scipy", "name": "lognorm", "s": 1, "scale": 0.06}
    model = network(exponential(0.025), {"service": service, "servers": 8, "arrivals": batches})
    guess = rareq.load_model(model, 9).variable("level", math.log(1e-6)).guess
    assert guess == pytest.approx(470, rel=0.03)
