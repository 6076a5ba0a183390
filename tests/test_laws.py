import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import tandem
from scipy import stats
from support import agrees, codes, gi_m_1_sigma

import rareq
from rareq import testing
from rareq_plugins.laws import Empirical, Gamma, Hyperexponential, Scipy, Uniform


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        (rareq.Random.uniform, stats.uniform),
        (rareq.Random.exponential, stats.expon),
        (rareq.Random.normal, stats.norm),
    ],
)
def test_random_variates(draw, law):
    random = rareq.Random(1)
    assert stats.kstest([draw(random) for _ in range(100_000)], law.cdf).pvalue > 1e-3


@given(st.floats(0.1, 20), st.floats(0.1, 20), st.floats(-50, 0.99))
def test_the_gamma_generating_function(shape, rate, share):
    assert Gamma(shape, rate).log_mgf(share * rate) == pytest.approx(
        -shape * math.log1p(-share), abs=1e-9
    )


@given(st.floats(-300, 300), st.floats(-300, 300))
def test_tilts_compose(first, second):
    law = Uniform(0.5, 3)
    assert law.tilted(first).log_mgf(second) == pytest.approx(
        law.log_mgf(first + second) - law.log_mgf(first), abs=1e-8
    )


def test_a_generating_function_is_infinite_past_its_domain():
    assert Hyperexponential((0.9, 0.1), (3, 0.4)).log_mgf(0.4) == math.inf


def test_a_large_sample_conforms_and_has_the_samples_generating_function(tmp_path):
    values = np.random.default_rng(1).gamma(2, 1, 5000)
    np.savetxt(tmp_path / "large.csv", values)
    law = Empirical(tmp_path / "large.csv", tail="none")
    assert law.log_mgf(0.7) == pytest.approx(math.log(np.exp(0.7 * values).mean()))
    tilted, random = law.tilted(0.7), rareq.Random(1)
    draws = np.array([tilted.draw(0.0, random) for _ in range(20_000)])
    assert np.isin(draws, values).all()
    mean = np.average(values, weights=np.exp(0.7 * values))
    assert abs(draws.mean() - mean) < 4 * draws.std() / math.sqrt(len(draws))


@pytest.mark.parametrize("shape", [0.4, 1, 3.5])
@pytest.mark.parametrize("tilt", [-30, -1, 0.45])
def test_a_scipy_law_has_the_true_generating_function(shape, tilt):
    law = Scipy("gamma", a=shape, scale=2)
    assert law.log_mgf(tilt) == pytest.approx(-shape * math.log1p(-2 * tilt), abs=2e-5)


@pytest.mark.parametrize(
    ("name", "keywords", "heavy"),
    [
        ("lognorm", {"s": 0.3}, True), ("pareto", {"b": 4}, True),
        ("weibull_min", {"c": 0.9}, True), ("halfnorm", {}, False),
        ("weibull_min", {"c": 2}, False), ("beta", {"a": 0.5, "b": 0.5}, False),
        ("triang", {"c": 0.3, "loc": 1}, False), ("chi2", {"df": 1}, False),
    ],
)  # fmt: skip
def test_scipy_tails_and_means(name, keywords, heavy):
    law = Scipy(name, **keywords)
    assert math.isinf(law.log_mgf(1e-6)) == heavy
    assert law.tilted(0).expectation() == pytest.approx(
        getattr(stats, name)(**keywords).mean(), rel=2e-5
    )


def test_heavy_tailed_gaps_are_fine():
    model = tandem("e:1 e:1.2", 60, measure="arrival")
    model["arrivals"] = {"law": "scipy", "name": "lognorm", "s": 1}
    sigma = gi_m_1_sigma(lambda s: stats.lognorm(1).expect(lambda x: math.exp(-s * x)), 1.2)
    agrees(rareq.estimate(model), sigma**59)


def test_heavy_tailed_service_is_refused_by_tilts_and_doubted_by_plain_splitting():
    model = tandem("e:.3 e:1", 5)
    model["queues"] = [{"service": {"law": "scipy", "name": "lognorm", "s": 0.6}}]
    with pytest.raises(rareq.Inapplicable, match="moment generating function is infinite"):
        rareq.estimate(model, method="tail-mixture")
    near = rareq.estimate(model, relative_error=0.05)
    assert (near.method, near.trusted) == ("monte-carlo", True)
    far = rareq.estimate(model, level=30, method="adaptive-splitting", runs=60)
    assert "heavy-tail-splitting" in codes(far)
    assert not far.trusted


def test_the_kit_accepts_a_law_with_singular_ends():
    testing.check_law(Scipy("beta", a=0.5, b=2))
    assert Scipy("beta", a=0.5, b=2).support() == (0, 1)


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        (
            'name = "norm", loc = 1, scale = 2, truncate = [0, inf]',
            stats.truncnorm(-0.5, np.inf, 1, 2),
        ),
        (
            'name = "truncnorm", a = -0.5, b = inf, loc = 1, scale = 2',
            stats.truncnorm(-0.5, np.inf, 1, 2),
        ),
        ('name = "norm", truncate = [9, 10]', stats.truncnorm(9, 10)),
        ('name = "pareto", b = 0.9, truncate = [-inf, 50]', stats.truncpareto(0.9, 50)),
        ('name = "pareto", b = 2.5, truncate = [3, inf]', stats.pareto(2.5, scale=3)),
    ],
)
def test_a_scipy_law_that_is_cut_off(keys, truth, tmp_path):
    text = 'model = "tandem"\nlevel = 3\narrivals = { law = "exponential", mean = 99 }\n'
    (file := tmp_path / "m.toml").write_text(
        f'{text}queues = [{{ service = {{ law = "scipy", {keys} }} }}]'
    )
    rareq.save_model(file, tmp_path / "saved.toml")
    (service,) = rareq.load_model(tmp_path / "saved.toml").services
    times = truth.isf([0.9, 0.1, 1e-4])
    assert service.expectation() == pytest.approx(truth.mean(), rel=1e-4)
    assert np.exp(service.log_survival(times)) == pytest.approx([0.9, 0.1, 1e-4], rel=1e-3)
