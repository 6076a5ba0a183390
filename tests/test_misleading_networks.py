"""Networks on which theory points the wrong way, or plain paths look settled too soon."""

import math

import attrs
import numpy as np
import pytest
from awkward_networks import blocking, disguised, exponential, fixed, network, stationary
from scipy import special
from support import agrees, codes, exact

import rareq

LINE = {"service": disguised(1), "next": {}}
PARETO = {"law": "scipy", "name": "pareto", "b": 1.1, "scale": 1 / 11}
SPELLS = {"law": "modulated", "rates": [0.5, 0.8]}
SPELLS["switching"] = [[1 - 1e-9, 1e-9], [4e-4, 1 - 4e-4]]


def is_right(model, truth):
    result = rareq.estimate(model, relative_error=0.05, max_seconds=600)
    assert result.trusted
    agrees(result, truth, at_most=0.05)


def test_no_tilt_is_taken_from_a_start_at_a_queue_that_it_lets_drain():
    queues = LINE | {"next": {"2": 0.5}}, {"service": exponential(0.05)}
    model = network(exponential(2), *queues, measure="cycle", level=40, start=[0, 35])
    with pytest.raises(rareq.Inapplicable, match="the start has customers"):
        rareq.estimate(model, method="network-tilt")


def test_a_long_line_beside_a_watched_queue_with_room_for_two():
    watched = {"service": disguised(1e-4), "next": {}, "patience": fixed(1e3)}
    other = {"service": exponential(1), "capacity": 29, "arrivals": exponential(2)}
    model = network(exponential(2), watched, other, watch=1, level=2)
    is_right(model, (blocking(5e-5, 1, 2) + blocking(0.5, 1, 29)) / 2)


def test_fixed_gaps_make_a_queue_safer_than_theory_thinks():
    other = {"service": exponential(1), "capacity": 30, "arrivals": exponential(2)}
    model = network(fixed(28), LINE, other, watch=1, level=1)
    is_right(model, (math.exp(-28) / 28 + blocking(0.5, 1, 30) / 2) / (1 / 28 + 1 / 2))


def test_batches_make_a_pool_riskier_than_theory_thinks():
    gaps = {"law": "mixture", "probabilities": [0.25, 0.75], "laws": [fixed(0), exponential(20)]}
    pool = {"service": exponential(1), "servers": 14, "capacity": 14, "arrivals": gaps}
    counts = np.arange(15)
    batch = np.triu(0.75 * 0.25 ** abs(counts - counts[:, None] - 1.0), 1)
    batch[:, -1] = 0.25 ** (13.0 - counts).clip(0)
    lost = stationary(batch / 20 + np.diag(counts[1:], -1)) @ 0.25 ** (14.0 - counts)
    model = network(exponential(2), LINE, pool, watch=1, level=30)
    is_right(model, (blocking(0.5, 1, 30) / 2 + lost / 15) / (1 / 2 + 1 / 15))


def test_the_lulls_of_a_stream_that_does_not_matter_change_nothing():
    other = {"service": fixed(1e-3), "arrivals": PARETO}
    model = network(exponential(2), LINE, other, measure="wait", watch=1, deadline=30)
    is_right(model, math.exp(-15) / 2)


def test_endless_lulls_of_a_stream_that_does_matter_are_a_doubt():
    model = network(exponential(4), {"service": disguised(0.1), "arrivals": PARETO}, level=3)
    assert "not-settled" in codes(rareq.estimate(model, method="monte-carlo", runs=2))


def test_a_rare_phase_that_lasts_through_many_tries():
    truth = exact(network(SPELLS, {"service": exponential(1)}, level=30))
    is_right(network(SPELLS, LINE, level=30), truth)


@pytest.mark.parametrize(("period", "least", "most"), [(20.0001, 4e5, 2e6), (30, 0, 1e3)])
def test_the_warm_up_outlasts_the_beat_of_two_fixed_streams(period, least, most):
    model = network(fixed(20), {"service": exponential(1), "arrivals": fixed(period)}, level=1)
    assert least < rareq.load_model(model).settling().warm_up < most


@attrs.define
class Line(rareq.SteadyState):
    count: int = 0

    def height(self):
        return self.count


@attrs.define
class Costs(rareq.Transition):
    """M/M/1 with finite room. An arrival that finds three costs 1e-8, and a lost one 1 more."""

    room: int

    def step(self, state, measure, random):
        if measure.choose(state, (0.5, 1.0 if state.count else 0.0), random) == 1:
            state.count -= 1
        else:
            state.exposure += 1
            state.earned += 1e-8 * (state.count >= 3) + (state.count == self.room)
            state.count = min(state.count + 1, self.room)


@attrs.frozen
class Costly(rareq.Model):
    def initial_state(self):
        return Line()

    def transition(self):
        return Costs(self.level)


def test_a_rare_large_cost_beside_a_steady_small_one():
    is_right(Costly(24), 1e-8 / 8 + blocking(0.5, 1, 24))


def test_the_warm_up_outlasts_the_drift_of_two_streams_with_jitter():
    gaps = {"law": "uniform", "low": 59.5, "high": 60.5}
    model = network(gaps, {"service": fixed(5), "arrivals": gaps}, level=1)
    agrees(rareq.estimate(model, method="monte-carlo", runs=200), 5 / 60, at_most=0.05)


def modulated(rates, *switching):
    return {"law": "modulated", "rates": rates, "switching": list(switching)}


@pytest.mark.parametrize(
    ("arrivals", "servers", "level"),
    [
        (modulated([0.5, 0.3, 5], [1 - 1e-7, 1e-7, 0], [0, 0.98, 0.02], [0.02, 0, 0.98]), 1, 24),
        (modulated([10, 60], [1 - 1e-9, 1e-9], [0.05, 0.95]), 35, 35),
    ],
    ids=["after a lull", "at a pool"],
)
def test_a_rare_storm(arrivals, servers, level):
    truth = exact(network(arrivals, {"service": exponential(1), "servers": servers}, level=level))
    is_right(network(arrivals, LINE | {"servers": servers}, level=level), truth)


def test_a_response_with_a_seldom_used_slower_stage():
    queues = {"service": disguised(1), "next": {"2": 1e-3}}, {"service": exponential(2.6)}
    first, second = 0.5, 1 / 2.6 - 5e-4
    both = (first * math.exp(-40 * second) - second * math.exp(-40 * first)) / (first - second)
    model = network(exponential(2), *queues, measure="response", deadline=40)
    is_right(model, 0.999 * math.exp(-40 * first) + 1e-3 * both)


def share_beyond(rate, density, level):
    """That of the arrivals to M/G/1 who find so many, by the flow across each level."""
    times = np.geomspace(1e-9, 1e7, 20_000)
    chances = density(times) * np.gradient(times)
    chances /= chances.sum()
    over = special.gammainc(np.arange(1, level + 1)[:, None], rate * times) @ chances
    shares = np.zeros(level)
    shares[0] = 1 - rate * times @ chances
    for count in range(1, level):
        rising = shares[0] * over[count - 1] + shares[1:count] @ over[count - 1 : 0 : -1]
        shares[count] = rising / (1 - over[0])
    return 1 - shares.sum()


def test_a_tail_whose_longest_stalls_would_take_all_of_the_time():
    service = {"law": "scipy", "name": "lomax", "c": 2.8, "scale": 0.8}
    model = network(exponential(1), {"service": service}, measure="arrival", level=600)
    result = rareq.estimate(model, relative_error=0.05, max_seconds=600)
    agrees(result, share_beyond(1, lambda t: (1 + t / 0.8) ** -3.8, 599), at_most=0.05)
    assert result.trusted
    assert result.relative_error**2 * result.events < 1e5
