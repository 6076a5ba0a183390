import json
import math
import runpy

import attrs
import numpy as np
import pytest
import references as known
from own_classes import Memoryless
from references import chain, tandem
from scipy import stats
from support import EXAMPLES, agrees, codes, exact, mm1

import rareq
from rareq_plugins.laws import Exponential, Uniform
from rareq_plugins.methods.splitting import antithetic
from rareq_plugins.tandem import Queue, Tandem

METHODS = ["splitting", "restart", "adaptive-splitting"]
GENERAL = tandem("e:.2 e:.45 e:.35", 30, start=[5, 8])


def exit_by_quadrature(velocity, low, high, start, level, steps, low_counts=True):
    """The chance that X += (velocity(X) + normal)/level passes `high`, or `low` if that counts."""
    nodes, weights = np.polynomial.legendre.leggauss(500)
    x = np.append(low + (nodes + 1) * (high - low) / 2, start)
    mean = x + velocity(x) / level
    kernel = stats.norm.pdf(x[:-1], mean[:, None], 1 / level) * weights * (high - low) / 2
    leaving = stats.norm.sf(high, mean, 1 / level) + low_counts * stats.norm.cdf(
        low, mean, 1 / level
    )
    chance = np.zeros(len(x))
    for _ in range(steps):
        chance = leaving + kernel @ chance[:-1]
    return chance[-1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (tandem("e:.5 e:1", 30), mm1(0.5, 30)),
        (known.MARKOV[6].model(), known.MARKOV[6].probability),
        (GENERAL, None),
        known.SLOWDOWN[0],
        known.CHAIN[0],
    ],
    ids=["single", "tandem", "start", "slowdown", "chain"],
)
def test_each_estimator_against_an_exact_value(method, model, truth):
    agrees(
        rareq.estimate(model, method=method, relative_error=0.04),
        truth or exact(model),
        at_most=0.04,
    )


@pytest.mark.parametrize(
    ("method", "more"),
    [("splitting", {}), ("restart", {"prolong": 0}), ("restart", {"prolong": 2})],
)
def test_one_event_crosses_several_thresholds(method, more):
    """At a load of 1/20, each arrival crosses four or five thresholds of factor 2."""
    result = rareq.estimate(tandem("e:.05 e:1", 8), method=method, options={"factor": 2, **more})
    assert len(result.profile) > 4 * 7
    agrees(result, mm1(0.05, 8))


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_opposite_numbers_are_unbiased(factor):
    model, options = tandem("e:1 e:2 e:2.5", 10), {"factor": factor, "importance": "slides"}
    result = rareq.estimate(model, method="restart", options=options, relative_error=0.005)
    assert result.options["antithetic"]
    agrees(result, exact(model))


def test_opposite_numbers_cut_the_variance():
    ours, independent = (
        rareq.estimate(known.D_U_1[0].model(), method="restart", options=options, runs=400_000)
        for options in ({}, {"factor": 2, "antithetic": False})
    )
    assert ours.relative_variance < 0.6 * independent.relative_variance


def test_a_pairs_draws_are_opposite_for_each_source_in_any_order():
    measure, law, drawn = antithetic._Opposed(), Uniform(0, 1), []
    for is_flipped, order in ((False, [0, 1, 1, 2, 0]), (True, [1, 2, 0, 0, 1])):
        measure.stream.start(2**63 + 5, is_flipped)
        pairs = [(k, measure.draw(None, k, law, measure.stream)) for k in order]
        drawn.append([value for _, value in sorted(pairs, key=lambda pair: pair[0])])
    assert np.add(*drawn) == pytest.approx(1, abs=1e-12)
    assert len(set(drawn[0])) == 5


@pytest.mark.parametrize(
    ("options", "factor"),
    [({}, 2), ({"factor": 3}, 3), ({"thresholds": [1, 2]}, 3), ({"antithetic": False}, 3)],
)
def test_restart_chooses_its_factor_only_if_that_is_left_open(options, factor):
    for _ in range(2):  # a result's options repeat it
        result = rareq.estimate(tandem("e:.5 e:1", 6), method="restart", options=options, runs=9)
        options = result.options
        assert options.get("factor", 3) == factor


@pytest.mark.parametrize("method", ["splitting", "restart"])
@pytest.mark.parametrize(
    "row", [known.D_U_1[0], *(known.TABLES[n][0] for n in range(6, 10))], ids=str
)
def test_the_models_of_chapter_7(method, row):
    agrees(
        rareq.estimate(row.model(), method=method, relative_error=0.03), row.probability, row.error
    )


@pytest.mark.parametrize("name", ["w0-minus-w", "gamma0-minus-gamma", "w", "gamma", "population"])
def test_each_importance_function(name):
    row = known.TABLES[8][0]
    result = rareq.estimate(
        row.model(), method="restart", options={"importance": name}, relative_error=0.03
    )
    agrees(result, row.probability, row.error)


def test_adaptive_splitting_is_unbiased_with_ties_and_two_particles():
    options = {"importance": "population", "particles": 2}
    result = rareq.estimate(
        tandem("e:.5 e:1", 8), method="adaptive-splitting", options=options, relative_error=0.004
    )
    agrees(result, mm1(0.5, 8))


@attrs.define
class Steep(rareq.ImportanceFunction):
    def score(self, state):
        return 6.0 * state.customers[2]

    def summit(self):
        return 120.0


def test_an_explosion_is_stopped_and_reported():
    options = {"importance": Steep(), "max_events": 100_000}
    result = rareq.estimate(known.SLOWDOWN[0][0], method="splitting", options=options, runs=20)
    assert "abandoned-runs" in codes(result)
    assert not result.trusted


@pytest.mark.parametrize("method", [*METHODS, "monte-carlo", "tail-mixture"])
@pytest.mark.parametrize("runs", [1, 2, 3])
def test_a_few_runs_give_an_honest_result(method, runs):
    result = rareq.estimate(tandem("e:.5 e:1", 20), method=method, runs=runs)
    assert (result.runs, result.trusted) == (runs, False)
    assert "NaN" not in json.dumps(result.to_dict())


@pytest.mark.parametrize("kind", ["tandem", "network"])
@pytest.mark.parametrize("method", METHODS)
def test_a_stall_that_splitting_never_meets_is_not_trusted(method, kind):
    """Stalls are seven eighths of this chance, and the ordinary route is about as steep."""
    _, model, truth = known.GUIDED[3]
    result = rareq.estimate(model | {"model": kind}, method=method, relative_error=0.1)
    assert result.probability < truth / 4
    assert "rare-stalls" in codes(result)
    assert not result.trusted


@attrs.define
class Stalling(rareq.Law):
    """The law s:1:1e-8:60, with no `log_survival`."""

    def draw(self, tilt, random):
        is_stall = random.uniform() < 1e-8 * math.exp(60 * tilt - self.log_mgf(tilt))
        return 60.0 if is_stall else random.exponential() / (1 - tilt)

    def log_mgf(self, tilt):
        if tilt >= 1:
            return math.inf
        return math.log(1e-8 * math.exp(60 * tilt) + (1 - 1e-8) / (1 - tilt))

    def expectation(self):
        return 1 + 59e-8


def test_a_stall_is_seen_in_a_law_of_ones_own():
    model = Tandem(60, Exponential(0.7), (Queue(Stalling()),))
    assert [n.code for n in model.splitting_doubts(math.log(2e-10))] == ["rare-stalls"]
    assert not Tandem(60, Exponential(0.7), (Queue(Memoryless(1)),)).splitting_doubts(-22.0)


def test_a_stall_that_it_meets_often_is_trusted():
    model = tandem("e:.7 s:1:1e-4:20", 45)
    result = rareq.estimate(model, method="restart", relative_error=0.05)
    tilted = rareq.estimate(model, method="tail-mixture")
    assert result.trusted
    agrees(result, tilted.probability, tilted.relative_error, at_most=0.05)


def test_a_watched_queue_behind_a_slower_one():
    model = tandem("e:1 e:1.8 e:2.2", 16, watch=2)
    result = rareq.estimate(model, method="adaptive-splitting", runs=600)
    agrees(result, exact(model), at_most=0.06)


def test_the_long_horizon_by_restart_and_the_profile(tmp_path):
    model, truth = known.CHAIN[1]
    result = rareq.estimate(model, method="restart", relative_error=0.05)
    agrees(result, truth, at_most=0.05)
    result.plot(tmp_path / "profile.svg")
    assert "paths that reach it" in (tmp_path / "profile.svg").read_text()


def test_the_time_independent_sampler_is_good_only_on_a_short_horizon():
    short = rareq.estimate(chain(20, 2), method="time-independent")
    agrees(short, exit_by_quadrature(lambda x: -x, -1, 1, 0, 20, 40))
    assert short.trusted
    assert not rareq.estimate(chain(20, 20), method="time-independent", runs=10_000).trusted


def test_two_dimensions_with_correlated_noise():
    model = chain(6, 1) | {"drift": [[-1, 0.5], [0, -2]], "noise": [[1, 0.3], [0.3, 0.5]]}
    plain = rareq.estimate(model, method="monte-carlo")
    for method, runs in (("restart", 500_000), ("time-independent", 2_000_000)):
        agrees(
            rareq.estimate(model, method=method, runs=runs),
            plain.probability,
            plain.relative_error,
        )


def test_a_horizon_that_grows_with_the_level():
    assert rareq.load_model(chain(16, 2) | {"horizon_power": 0.5}).steps == 128


def test_the_double_well_example():
    model = runpy.run_path(EXAMPLES / "double_well.py")["double_well"](level=30, horizon=10)
    truth = exit_by_quadrature(lambda x: x - x**3, -2.2, 0, -1, 30, 300, low_counts=False)
    agrees(rareq.estimate(model, relative_error=0.03), truth)


def test_only_for_splitting_changes_a_tandem_to_its_markov_form():
    model = rareq.load_model(tandem("e:1 e:2 e:3", 10))
    score, with_clocks = (model.importance_functions()[name] for name in ("lengths", "slides"))
    simulation = model.simulation(importance=score)
    assert type(model.for_splitting(with_clocks, simulation.estimator).state) is type(
        simulation.state
    )
    assert type(simulation.state) is type(model.initial_state())
    assert type(model.for_splitting(score, simulation.estimator).state).__name__ == "QueueLengths"
