"""Mixtures, the tails of samples, and infinite means."""

import math

import attrs
import numpy as np
import pytest
from references import law, tandem
from scipy import stats
from support import agrees

import rareq
from rareq import testing
from rareq_plugins.laws import Deterministic, Empirical, Gamma, Mixture, Uniform
from rareq_plugins.laws.deepening import by_depth


def served_by(service, level=50, **keys):
    return tandem("e:.3 e:1", level, **keys) | {"queues": [{"service": service}]}


@pytest.mark.parametrize("tilt", [-2.0, 0.4])
def test_a_mixture_is_tilted_part_by_part(tilt):
    parts = Gamma(2.5, rate=1), Uniform(0, 3), Deterministic(7)
    mixture = Mixture((0.5, 0.3, 0.2), parts)
    terms = [p * math.exp(own.log_mgf(tilt)) for p, own in zip((0.5, 0.3, 0.2), parts, strict=True)]
    assert mixture.log_mgf(tilt) == pytest.approx(math.log(sum(terms)))
    assert mixture.tilted(0.0).log_mgf_compiled(tilt) == pytest.approx(math.log(sum(terms)))
    tilted, random = mixture.tilted(tilt), rareq.Random(1)
    draws = np.array([tilted.draw(0.0, random) for _ in range(20_000)])
    mean = (mixture.log_mgf(tilt + 1e-6) - mixture.log_mgf(tilt - 1e-6)) / 2e-6
    assert abs(draws.mean() - mean) < 4 * draws.std() / math.sqrt(len(draws))


@attrs.define
class Doubled(rareq.Law):
    def draw(self, tilt, random):
        return random.exponential() / (0.5 - tilt)

    def log_mgf(self, tilt):
        return -math.log1p(-2 * tilt) if tilt < 0.5 else math.inf

    def expectation(self):
        return 2.0


def test_a_mixture_takes_a_third_partys_law():
    testing.check_law(Mixture((0.4, 0.6), (Doubled(), Gamma(2, rate=3))))


def test_a_rare_part_between_two_of_a_third_partys_is_found():
    """The row of `STALLS` with a stall of chance 1e-8, at half the pace."""
    usual = (1 - 1e-8) / 2
    service = Mixture((usual, 1e-8, usual), (Doubled(), Deterministic(120), Doubled()))
    model = tandem("e:.35 e:1", 40) | {"queues": [{"service": service}]}
    result = rareq.estimate(model, method="guided-splitting", relative_error=0.025, max_seconds=600)
    agrees(result, 3.00181e-7)
    assert result.trusted


def test_a_mixture_of_exponentials_is_the_hyperexponential():
    mixture = {"law": "mixture", "probabilities": [0.8, 0.2], "laws": [law("e:4"), law("e:.6")]}
    truth = rareq.estimate(served_by(law("h:.8:4:.6"), 20), seed=2)
    agrees(rareq.estimate(served_by(mixture, 20)), truth.probability, truth.relative_error)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"probabilities": [0.5, 0.4], "laws": [law("e:1"), law("d:1")]}, "sum to 0.9"),
        ({"probabilities": [1], "laws": [law("e:1"), law("d:1")]}, "1 entries, but laws has 2"),
        ({"probabilities": [1], "laws": [{"law": "exponential"}]}, r"laws\[1\]: give either"),
        ({"probabilities": [], "laws": []}, "must have 1 to 100"),
    ],
)
def test_a_bad_mixture(keys, words):
    with pytest.raises(rareq.InputError, match=words):
        rareq.load_model(served_by({"law": "mixture", **keys}))


class At:
    def __init__(self, depth):
        self.exponential = lambda: depth


def test_a_stall_lies_at_its_depth():
    service = by_depth(rareq.load_model(served_by(law("s:1:1e-12:60"))).services[0])
    draws = [service.draw(0.0, At(depth)) for depth in (1, 20, 28, 50)]
    assert draws == pytest.approx([1, 20, 60, 60], rel=1e-3)


@pytest.mark.parametrize("kind", ["tandem", "network"])
def test_an_infinite_mean_is_refused(kind):
    service = {"law": "scipy", "name": "lomax", "c": 0.9}
    with pytest.raises(rareq.InputError, match="infinite mean"):
        rareq.estimate(served_by(service) | {"model": kind})


def sample(folder, values, **keys):
    np.savetxt(folder / "times.csv", values)
    return {"law": "empirical", "file": str(folder / "times.csv"), **keys}


def test_a_fitted_tail_goes_beyond_the_sample(tmp_path):
    values = stats.lomax(3).rvs(20_000, random_state=1)
    fitted = Empirical(sample(tmp_path, values)["file"], tail="pareto")
    testing.check_law(fitted)
    assert fitted.log_mgf(1e-9) == math.inf
    assert fitted.expectation() == pytest.approx(0.5, rel=0.05)
    threshold, far = np.sort(values)[-708], np.array([3 * values.max()])  # 5·√n lie above it
    shape, _, scale = stats.genpareto.fit(values[values > threshold], floc=threshold)
    assert abs(shape - 1 / 3) < 4 * (1 + shape) / math.sqrt(707)
    truth = stats.genpareto(shape, threshold, scale).logsf(far) + math.log(707 / 20_000)
    assert fitted.log_survival(far) == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.arange(50.0), "needs 100 values"),
        (1 + np.arange(500.0) % 3, "nearly all alike"),
        (stats.lomax(0.5).rvs(2000, random_state=1), "mean is infinite"),
    ],
)
def test_a_tail_that_cannot_be_fitted(tmp_path, values, words):
    with pytest.raises(rareq.InputError, match=words):
        rareq.load_model(served_by(sample(tmp_path, values, tail="pareto")))


@pytest.mark.xdist_group("guided tandems")
def test_the_range_of_a_size_covers_the_fits_own_error(tmp_path):
    """With the true law, a chance of 9.38e-9 takes a level of 1,000."""
    values = stats.lomax(3, scale=2).rvs(4000, random_state=1)
    model = served_by(sample(tmp_path, values, tail="pareto")) | {"arrivals": law("e:.7")}
    sizing = rareq.size(model, 9.38e-9, relative_error=0.1)
    low, high = sizing.level_range
    assert sizing.trusted
    assert low < 1000 < high < 30 * low
