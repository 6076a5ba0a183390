"""A law from scipy is that law, or is refused."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont
from support import agrees

import rareq
from rareq_plugins.laws import Scipy

pytestmark = pytest.mark.filterwarnings("ignore")
INTEGRATED = {
    *("dpareto_lognorm", "gausshyper", "geninvgauss", "irwinhall", "ksone", "kstwo"),
    *("recipinvgauss", "studentized_range"),
}
"""scipy finds these by numerical work, for seconds or minutes each."""
INEXACT_IN_SCIPY = {"geninvgauss", "studentized_range", "kstwo", "ksone"}
TIMES = {
    name: shapes for name, shapes in distcont if getattr(stats, name)(*shapes).support()[0] >= 0
}


def keywords_of(name, shapes):
    keys = (getattr(stats, name).shapes or "").replace(",", " ").split()
    return dict(zip(keys, map(float, shapes), strict=True))


def is_faithful(name, keywords):
    """False if it is refused. Else it has scipy's mass, mean and tail."""
    try:
        law = Scipy(name, **keywords)
    except rareq.InputError:
        return False
    truth = getattr(stats, name)(**keywords)
    points = truth.isf(np.geomspace(0.95, 1e-9, 41))
    points = points[(truth.sf(points) > 5e-10) & (truth.sf(points * (1 + 1e-12)) > 0)]
    assert np.exp(law.log_survival(points)) == pytest.approx(truth.sf(points), rel=0.01, abs=0)
    assert math.exp(law.log_survival(np.array([-1.0]))[0]) == pytest.approx(1)
    if law.expectation() == math.inf:  # scipy's formulas go on beyond where they hold
        far = truth.isf(1e-9)
        assert far == math.inf or far * 1e-9 > 0.5 * truth.isf(1e-6) * 1e-6 or name == "alpha"
    elif np.isfinite(truth.mean()):
        means = [law.expectation(), law.tilted(0.0).expectation()]
        assert means == pytest.approx([truth.mean()] * 2, rel=0.01, abs=0)
    return True


def families():
    return [pytest.param(n, marks=[pytest.mark.slow] * (n in INTEGRATED)) for n in sorted(TIMES)]


@pytest.mark.parametrize("name", families())
def test_every_family_that_can_be_a_time(name):
    shapes = TIMES[name]
    is_taken = is_faithful(name, keywords_of(name, shapes))
    assert is_taken or name in INEXACT_IN_SCIPY
    if name in INTEGRATED:
        return
    for scale in (1e-9, 1e9):
        assert is_faithful(name, keywords_of(name, shapes) | {"scale": scale})
    for at in range(len(shapes)):
        for factor in (0.01, 0.2, 50):
            extreme = [shape * factor if k == at else shape for k, shape in enumerate(shapes)]
            if getattr(stats, name)(*extreme).support()[0] >= 0:
                is_faithful(name, keywords_of(name, extreme))


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("gamma", {"a": 0.03}),
        ("weibull_min", {"c": 0.1}),
        ("beta", {"a": 0.05, "b": 0.5}),
        ("lognorm", {"s": 4.0, "scale": 1e-7}),
        ("pareto", {"b": 1.05}),
    ],
)
def test_extreme_shapes_that_users_bring_are_taken(name, keywords):
    assert is_faithful(name, keywords)


def one_server(gap, level, **service):
    queues = [{"service": {"law": "scipy", **service}}]
    arrivals = {"law": "exponential", "mean": gap}
    return {"model": "tandem", "level": level, "arrivals": arrivals, "queues": queues}


def test_a_small_shape():
    """The arrivals in one service are negative binomial, which gives a chain at the departures."""
    level, arrivals = 200, stats.nbinom(0.03, 1 / 21)
    present = np.arange(1, level)
    steps = arrivals.pmf(present[None] - present[:, None] + 1)
    steps[:, -1] = 0.0
    truth = np.linalg.solve(np.eye(level - 1) - steps, arrivals.sf(level - present - 1))[0]
    agrees(rareq.estimate(one_server(0.05, level, name="gamma", a=0.03)), truth)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e4])
def test_a_truncated_mean_keeps_its_tail(scale):
    for low in (0, scale):
        law = Scipy("lognorm", s=1.5, scale=scale, truncate=(low, math.inf))
        truth = scale * math.exp(1.125) * (2 * stats.norm.cdf(1.5) if low else 1)
        assert law.expectation() == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize("service", [{"name": "invweibull", "c": 0.4}, {"name": "kappa3", "a": 1}])
@pytest.mark.parametrize("question", [rareq.estimate, rareq.analyze])
def test_an_infinite_mean_is_refused(service, question):
    with pytest.raises(rareq.InputError, match="infinite mean"):
        question(one_server(5, 30, **service))


def test_a_table_that_is_another_law_is_refused():
    with pytest.raises(rareq.InputError, match="cannot be tabulated faithfully"):
        Scipy("gamma", a=1e-4)


@pytest.mark.parametrize("high", [12, 1000, 1e300])
@pytest.mark.parametrize(("name", "keywords"), [("foldnorm", {"c": 2}), ("gompertz", {"c": 1})])
def test_a_bound_far_beyond_the_mass_adds_no_tail(name, keywords, high):
    law, whole = Scipy(name, truncate=(0, high), **keywords), Scipy(name, **keywords)
    assert law.expectation() == pytest.approx(whole.expectation(), rel=1e-5)
    assert law.log_mgf(3.0) == pytest.approx(whole.log_mgf(3.0), rel=1e-4)


def test_a_mean_that_no_table_holds_is_refused():
    with pytest.raises(rareq.InputError, match="beyond the largest number"):
        Scipy("pareto", b=1.006, truncate=(2, math.inf))
