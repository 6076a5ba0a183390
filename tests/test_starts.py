"""Starts that lie above thresholds, that have residual clocks, or that are empty."""

import math

import pytest
from references import slowdown, tandem
from scipy import stats
from support import agrees, codes, exact

import rareq


@pytest.mark.parametrize("method", ["restart", "splitting"])
def test_splitting_from_customers_behind_the_bottleneck(method):
    model = tandem("e:.15 e:.35 e:.5", 50, start=[5, 12])
    result = rareq.estimate(model, method=method, relative_error=0.05)
    assert result.trusted
    agrees(result, 7.21938e-17, at_most=0.05)


@pytest.mark.parametrize(
    ("score", "printed"),
    [("w0-minus-w", 0.0241), ("gamma0-minus-gamma", 0.0206), ("w", 0.0155), ("gamma", 0.0135)],
)
def test_each_score_has_the_variance_of_tables_7_1_to_7_4(score, printed):
    options = {"importance": score}
    result = rareq.estimate(
        tandem("d:1.1 u:0:2", 20), method="splitting", options=options, runs=10**5
    )
    agrees(result, 1.180e-6, 0.005)
    assert 1 / 1.5 < (result.relative_error / printed) ** 2 < 1.5


def from_residuals(load, level, customers, gap, service):
    """An M/M/1 queue whose next arrival is sure to come before its present service ends."""
    chances = stats.poisson.pmf(range(level), load * (service - gap))
    ruin = [(load**-n - 1) / (load**-level - 1) for n in range(level)]
    safe = level - customers - 1
    later = sum(chances[k] * ruin[customers + k] for k in range(safe))
    return later + stats.poisson.sf(safe - 1, load * (service - gap))


@pytest.mark.parametrize("method", ["auto", "static-tilt", "restart"])
def test_a_start_with_residual_clocks(method):
    model = tandem("e:.5 e:1", 25, start=[5], residuals=[0.5, 3.5])
    result = rareq.estimate(model, method=method, relative_error=0.03)
    assert result.trusted
    agrees(result, from_residuals(0.5, 25, 5, 0.5, 3.5))


@pytest.mark.parametrize("lead", [0.3, 1.2, 1.7])
def test_gamma_of_x_is_the_slope_as_the_start_grows(lead):
    low, high = (from_residuals(0.5, n, n // 5, 0, lead * n) for n in (400, 800))
    model = tandem("e:.5 e:1", 100, start=[20], residuals=[0, 100 * lead])
    rate = rareq.analyze(model).figures["decay_rate_from_start"]
    assert rate == pytest.approx(math.log(low / high) / 400, abs=0.002)


@pytest.mark.parametrize("gap", [0.3, 0.6])
def test_gamma_of_x_with_a_late_first_arrival(gap):
    def truth(level):
        left = range(1, level // 5 + 1)
        ruin = [(2.0**n - 1) / (2.0**level - 1) for n in range(level)]
        return sum(stats.poisson.pmf(level // 5 - n, gap * level) * ruin[n + 1] for n in left)

    model = tandem("e:.5 e:1", 100, start=[20], residuals=[100 * gap, 0])
    rate = rareq.analyze(model).figures["decay_rate_from_start"]
    assert rate == pytest.approx(math.log(truth(400) / truth(800)) / 400, abs=0.002)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"residuals": [1, 2]}, "must be 3 times"),
        ({"residuals": [1, 2, 3]}, "queue 2 starts empty"),
        ({"residuals": [1, 2, 0], "measure": "arrival"}, "no meaning"),
    ],
)
def test_residuals_that_do_not_fit(keys, message):
    with pytest.raises(rareq.InputError, match=message):
        rareq.load_model(tandem("e:1 e:2 e:3", 10, **keys))


def test_a_slowdown_network_from_the_origin():
    assert exact(slowdown((0.1, 0.7, 0.15, 0.2), 20, 0)) == pytest.approx(3.80321e-7, rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"c": 0.05}])
def test_the_subsolution_of_one_queue_is_the_papers(options):
    model = tandem("d:1.1 u:0:2", 100)
    result = rareq.estimate(model, method="subsolution", options=options, runs=10**5)
    agrees(result, 7.272e-30, 0.005)
    static = rareq.estimate(model, method="static-tilt", runs=10**5)
    assert result.relative_variance == pytest.approx(static.relative_variance, rel=0.1)
    assert codes(result) == ({"no-effect"} if options else set())


def test_for_level_needs_something_to_rescale():
    with pytest.raises(rareq.InputError, match="for which epsilon or delta is given"):
        rareq.estimate(tandem("e:1 e:2", 9), method="markov-subsolution", options={"for_level": 5})
