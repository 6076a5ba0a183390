"""Networks by simulation, against formulas, solves, plain Monte Carlo and Ciw."""

import agreement
import attrs
import numpy as np
import pytest
import references as known
from references import network, station
from scipy import stats
from support import EXAMPLES, agrees, codes, exact

import rareq
from rareq_plugins.laws.depths import Depths

pytestmark = pytest.mark.xdist_group("networks")  # so that each kernel is compiled once


def unsolvable(model):
    """The same model, with laws that rareq does not know to be exponential."""
    if isinstance(model, dict) and model.get("law") == "exponential":
        return {"law": "scipy", "name": "gamma", "a": 1, "scale": 1 / model["rate"]}
    if isinstance(model, dict):
        return {key: unsolvable(value) for key, value in model.items()}
    return list(map(unsolvable, model)) if isinstance(model, list) else model


@pytest.mark.parametrize("index", [0, 1, 3, 4, 5, 7, 8, 12, 13, 15, 16])
def test_references_with_no_solver(index):
    model, truth = known.NETWORKS[index]
    result = rareq.estimate(unsolvable(model), relative_error=0.07)
    assert result.runs and result.trusted
    agrees(result, truth, at_most=0.07)


def test_a_wait_with_patience_against_erlang_a():
    model = network("e:10", station("e:1", 25, patience="e:.5"), measure="wait", deadline=0.3)
    agrees(
        rareq.estimate(model, method="crowd-tilt", relative_error=0.05), exact(model), at_most=0.05
    )


def test_two_equal_branches_fill_together():
    fork = station("e:9", next={"2": 0.5, "3": 0.5})
    model = network(
        "e:1", fork, station("e:1", next={}), station("e:1"), measure="arrival", level=30
    )
    result = rareq.estimate(model, method="network-tilt", relative_error=0.05)
    agrees(result, exact(model), at_most=0.05)


def test_a_response_through_the_customers_own_service():
    model = network("e:4", station("e:1", 12), measure="response", deadline=25)
    agrees(rareq.estimate(model, method="network-tilt", relative_error=0.03), exact(model))


def test_a_wait_where_some_are_turned_away_counts_only_those_let_in():
    model = network("e:2", station("e:1", 2, capacity=6), measure="wait", deadline=2)
    agrees(rareq.estimate(model, method="monte-carlo"), exact(model))


def test_a_log_with_several_servers_against_plain_monte_carlo():
    log = {"law": "log", "file": str(EXAMPLES / "bursts.csv"), "column": 2, "stretch": 64}
    service = rareq.load_model(EXAMPLES / "bursts.toml").services[0].expectation()
    model = network(log, station(f"g:2:{2 / (3 * service)}", 3), measure="arrival", level=45)
    plain = rareq.estimate(model, method="monte-carlo", relative_error=0.04)
    tilted = rareq.estimate(model, method="network-tilt", relative_error=0.04)
    agrees(tilted, plain.probability, plain.relative_error, at_most=0.04)
    assert 20 < tilted.figures["replay"]["largest"] < 60
    independent = {"law": "empirical", "file": log["file"], "column": 2, "instants": True}
    result = rareq.estimate(model | {"arrivals": independent}, method="monte-carlo", runs=10)
    assert "contradicted-by-log" in codes(result)


def test_a_log_far_beyond_its_bursts_against_the_tandems_own_tilt():
    log = {"law": "log", "file": str(EXAMPLES / "bursts.csv"), "column": 2, "stretch": 64}
    service = rareq.load_model(EXAMPLES / "bursts.toml").services[0].expectation()
    model = network(log, station(f"e:{1 / service}"), measure="arrival", level=110)
    truth = rareq.estimate(model, method="burst-tilt", relative_error=0.02)
    result = rareq.estimate(model, method="network-tilt", relative_error=0.05)
    agrees(result, truth.probability, truth.relative_error, at_most=0.05)


@pytest.mark.parametrize("seed", [1, 2])
def test_all_six_measures_against_ciw(seed):
    for _, result, truth in agreement.against_ciw(seed, time=10_000):
        assert abs(agreement.errors_apart(result, truth)) < 4
        assert truth[1] < 0.3 * truth[0]


def test_the_digits_do_not_depend_on_workers_or_a_resume(tmp_path):
    model, file = EXAMPLES / "feedback.toml", tmp_path / "saved.json"
    whole = rareq.estimate(model, runs=150, workers=1)
    rareq.estimate(model, runs=60, workers=2, checkpoint=file)
    resumed = rareq.estimate(model, runs=150, workers=2, checkpoint=file)
    assert (resumed.log10_probability, resumed.events) == (whole.log10_probability, whole.events)


def test_an_overload_that_the_loads_hide_is_not_trusted():
    # By its means the first queue turns half away, but regular arrivals all get through.
    model = network(
        "d:1", station("d:.99", capacity=1), station("e:.8"), measure="arrival", level=9
    )
    loaded = rareq.load_model(model | {"watch": 2})
    assert not loaded.settling().is_sure
    result = rareq.estimate(loaded, method="monte-carlo", max_seconds=0.5)
    assert "not-settled" in codes(result)


@pytest.mark.parametrize(
    ("law", "survival"),
    [
        (known.law("g:.6:2"), stats.gamma(0.6, scale=0.5).logsf),
        (known.law("u:1:3"), stats.uniform(1, 2).logsf),
        (known.law("h:.9:3:.2"), lambda x: np.log(0.9 * np.exp(-3 * x) + 0.1 * np.exp(-0.2 * x))),
        ({"law": "scipy", "name": "lognorm", "s": 1}, stats.lognorm(1).logsf),
    ],
)
def test_a_law_by_depth_is_its_quantile(law, survival):
    depths = Depths.of(
        rareq.load_model(network("e:.01", {"service": law}, level=2)).queues[0].service
    )
    for depth in (0.01, 0.7, 5, 18):
        assert -survival(depths.at(depth)) == pytest.approx(depth, rel=2e-4, abs=1e-5)


@pytest.mark.parametrize("name", ["l:1:1", "l:1:2", "l:.7:.3", "w:.6:1", "p:3:1", "g:5:2", "u:1:3"])
def test_a_smaller_hazard_never_draws_a_longer_time(name):
    """Hazards near 1e-16 are rounding noise, yet guided splitting draws them on purpose."""
    model = rareq.load_model(network("e:.01", station(name), level=2))
    depths = Depths.of(model.queues[0].service)
    draws = np.array([depths.at(depth) for depth in np.geomspace(1e-20, 100, 2000)])
    assert (draws[:-1] <= draws[1:] * (1 + 1e-12)).all()


def test_atoms_by_depth_are_exact():
    law = {"law": "discrete", "values": [4, 0, 1], "probabilities": [0.25, 0.5, 0.25]}
    depths = Depths.of(
        rareq.load_model(network("e:.1", {"service": law}, level=2)).queues[0].service
    )
    assert [depths.at(depth) for depth in (0.1, 0.69, 0.7, 1.38, 1.39, 30)] == [0, 0, 1, 1, 4, 4]


@attrs.define
class Lines(rareq.SteadyState):
    busy: int = 0

    def height(self):
        return self.busy


@attrs.define
class Calls(rareq.Transition):
    lines: int

    def step(self, state, measure, random):
        if measure.choose(state, (100.0, float(state.busy)), random) == 1:
            state.busy -= 1
        else:
            state.exposure += 1
            state.earned += state.busy == self.lines
            state.busy = min(state.busy + 1, self.lines)


@attrs.frozen
class Exchange(rareq.Model):
    def initial_state(self):
        return Lines()

    def transition(self):
        return Calls(self.level)


@attrs.define
class Swap(rareq.ChangeOfMeasure):
    def tilt(self, state, source):
        worth = np.log(max(state.busy, 100) / 100)
        return worth if source == 0 else -worth


def test_a_third_partys_steady_state_with_its_own_tilt():
    result = rareq.estimate(Exchange(level=170), method=Swap(), relative_error=0.05)
    agrees(result, 5.12590e-11, at_most=0.05)
    assert result.trusted
