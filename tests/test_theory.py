"""What `analyze` and the warnings claim, against slopes and exact values."""

import math

import pytest
from references import slowdown, tandem
from scipy import optimize
from support import agrees, codes, exact

import rareq
from rareq_plugins.methods.tilts.subsolutions import GeneralSubsolution


def slope(model, low, high, **settings):
    first, second = rareq.estimate(model, level=[low, high], **settings)
    return (first.log10_probability - second.log10_probability) * math.log(10) / (high - low)


@pytest.mark.parametrize(
    ("laws", "watch"), [("e:1 e:1.5 e:3", 2), ("e:1 e:3 e:1.5", 1), ("e:1 d:.1 u:0:1.4", 2)]
)
def test_a_watched_queues_known_rate_is_its_slope(laws, watch):
    model = tandem(laws, 10, watch=watch)
    rate = rareq.analyze(model).figures["decay_rate"]
    assert rate == pytest.approx(slope(model, 40, 60), rel=0.01)


def test_a_watched_queue_behind_a_steady_one_gets_a_bound():
    model = tandem("e:1 d:.8 u:0:1.4", 10, watch=2)
    theta = optimize.brentq(lambda t: math.log(math.expm1(1.4 * t) / 1.4 / t) - 0.8 * t, 0.1, 9)
    analysis = rareq.analyze(model)
    assert analysis.figures["decay_rate"] is None
    bound = analysis.figures["decay_rate_at_least"]
    assert 0.8 * theta < bound < slope(model, 30, 60, relative_error=0.1) < 1.05 * bound
    assert "only a bound" in str(analysis)
    assert slope(model, 5, 9, method="monte-carlo", relative_error=0.03) > 0.8 * theta


def test_unequal_sizes_get_the_slope_where_the_conjecture_misses_it():
    model = tandem("e:1 u:0:1 g:2:3", 10)
    model["queues"][0]["size"] = 2
    figures = rareq.analyze(model).figures
    measured = slope(model, 200, 400, relative_error=0.05)
    assert figures["decay_rate"] == pytest.approx(measured, rel=0.003)
    assert figures["decay_rate_conjecture"] > 1.1 * measured


def test_the_bound_holds_where_a_service_can_take_no_time():
    model = tandem("e:1 e:1 e:4", 10, watch=2)
    model["queues"][0]["service"] = {
        "law": "discrete",
        "values": [0, 8],
        "probabilities": [0.9, 0.1],
    }
    gamma = optimize.brentq(
        lambda g: math.log(0.9 + 0.1 * math.exp(8 * math.expm1(g))) - g, 0.01, 1
    )
    at_most = gamma - math.log(0.9)  # fill queue 1, then serve them all in no time
    assert 0.7 * at_most < rareq.analyze(model).figures["decay_rate_at_least"] < at_most
    plain = rareq.estimate(model, level=25, method="monte-carlo", relative_error=0.02)
    tilted = rareq.estimate(model, level=25, method="tail-mixture", relative_error=0.02)
    agrees(tilted, plain.probability, plain.relative_error)


def test_a_watched_queue_that_keeps_pace_cannot_overflow():
    model = tandem("e:1 d:.8 d:.5", 2, watch=2)
    assert rareq.analyze(model).figures["assumptions"]["can_overflow"] is False
    result = rareq.estimate(model)
    assert (codes(result), result.hits) == ({"cannot-overflow"}, 0)
    assert rareq.size(model, 1e-9).level == 2


@pytest.mark.parametrize(
    ("laws", "proved", "cited"),
    [
        ("d:1.1 u:0:2", True, "(Theorem 7.5)"),
        ("e:.5 u:0:2", False, "Conjecture 7.6"),
        ("e:.5 e:1 e:2", False, "for bounded times only"),
    ],
)
def test_theorem_7_5_is_cited_for_one_queue_with_bounded_times(laws, proved, cited):
    start = [10] + [0] * (laws.count(" ") - 1)
    analysis = rareq.analyze(tandem(laws, 40, start=start))
    assert analysis.figures["decay_rate_from_start_proved"] is proved
    assert cited in str(analysis)


@pytest.mark.parametrize(("drift", "horizon"), [(0.0, 1), (0.5, 0.5), (-1.0, 0.5)])
def test_a_chains_rate_at_a_finite_horizon(drift, horizon):
    chain = {"model": "chain", "level": 10, "radius": 1, "horizon": horizon}
    chain |= {"drift": [[drift]], "noise": [[1.0]]}
    variance = math.expm1(2 * drift * horizon) / (2 * drift) if drift else horizon
    analysis = rareq.analyze(chain)
    assert analysis.figures["decay_rate"] == pytest.approx(1 / (2 * variance))
    assert "not rare" not in str(analysis)


@pytest.mark.parametrize(
    ("model", "options", "said"),
    [
        (slowdown((0.3, 0.36, 0.32, 0.34), 100), {}, "slow-down"),
        (tandem("e:1 e:3 e:2.5 e:2", 20), {}, "Nothing shows"),
        (tandem("e:1 e:2 e:2", 20), {"theta": 0.3}, "theta = 0.3"),
        (tandem("e:1 e:2", 20), {"theta": 1.4}, "theta = 1.4"),
    ],
)
def test_a_static_tilt_with_no_proof_is_not_trusted(model, options, said):
    result = rareq.estimate(model, method="static-tilt", options=options, runs=1000)
    (warning,) = (each for each in result.warnings if each.code == "not-efficient")
    assert warning.distrust
    assert said in warning.message


@pytest.mark.parametrize(
    ("laws", "theta"), [("e:1 e:2", None), ("e:1 e:2", 0.7), ("e:1 e:2 e:2", 0)]
)
def test_a_static_tilt_with_bounded_weights_is_trusted(laws, theta):
    model, options = tandem(laws, 8), {} if theta is None else {"theta": theta}
    result = rareq.estimate(model, method="static-tilt", options=options)
    assert result.trusted
    assert result.probability == pytest.approx(exact(model), rel=4 * result.relative_error)


@pytest.mark.parametrize("laws", ["d:1.1 u:0:2 u:.5:1.5", "e:.5 u:0:2 u:0:3"])
def test_the_checker_draws_the_line_at_condition_32(laws):
    model = rareq.load_model(tandem(laws, 60))
    least = max(law.support()[1] for law in model.services) * model.theory.theta / 60
    above, below = (GeneralSubsolution(0.05, share * least) for share in (1.05, 0.7))
    assert above.subsolution(model).check(model) == []
    assert "on the boundary" in below.subsolution(model).check(model)[0]
