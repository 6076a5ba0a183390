import math

import numpy as np
import pytest
import references as known
from references import tandem
from support import agrees, exact, gi_m_1_cycle, mm1

import rareq

STRONG = {"paths": [4, 3, 2, 2], "controls": [1.5, 1.0], "forgets": True}


def sample(model, error=0.02, **settings):
    return rareq.estimate(model, method="tail-mixture", relative_error=error, **settings)


@pytest.mark.parametrize("row", known.ORDINARY + known.GENERAL_STARTS + known.HARD, ids=str)
def test_reference_values_and_variance(row):
    result = sample(row.model(), 0.05)
    agrees(result, row.probability, row.error, at_most=0.05)
    assert result.trusted
    assert result.relative_variance <= (30 if row in known.HARD else 15)


def test_a_probability_too_small_for_a_double():
    result = sample(tandem("e:.5 e:1", 1100), 0.01)
    assert result.probability is None
    assert (
        abs(result.log10_probability + 1100 * math.log10(2)) * math.log(10)
        < 4 * result.relative_error
    )


@pytest.mark.parametrize("level", [2, 3, 9])
def test_the_lowest_levels(level):
    agrees(sample(tandem("e:.3 e:1", level), 0.005), mm1(0.3, level))


@pytest.mark.parametrize("rows", [50, 20_000])
def test_measured_gaps_against_the_embedded_chain(tmp_path, rows):
    gaps = np.random.default_rng(1).lognormal(0, 1, rows)
    np.savetxt(tmp_path / "gaps.csv", gaps)
    model = tandem("e:1 e:1.5", 25) | {
        "arrivals": {"law": "empirical", "file": str(tmp_path / "gaps.csv")}
    }
    agrees(sample(model, 0.005), gi_m_1_cycle(gaps, 1.5, 25))


@pytest.mark.parametrize(
    ("laws", "keys"),
    [
        ("e:1 e:1.5 e:4", {"start": [0, 22]}),
        ("e:1 e:5 e:1.5", {"start": [21, 0]}),
        ("e:1 e:3 e:2 e:2.5", {"start": [3, 9, 2]}),
        ("e:1 e:4 e:2", {"watch": 2}),
        ("e:1 e:2 e:1.5", {"watch": 1}),
    ],
)
def test_starts_and_watched_queues_against_exact(laws, keys):
    model = tandem(laws, 25, **keys)
    agrees(sample(model, 0.01), exact(model))


@pytest.mark.parametrize(
    "model",
    [
        *known.UNEQUAL_MARKOV[:5],
        tandem("e:1 e:1.5 e:2.5", 75, watch=2),
        tandem("e:1 e:1.5 e:2.5 e:2", 12, watch=2),
        tandem("e:1 e:1.5 e:2.5", 30, watch=2, start=[25, 3]),
    ],
)
def test_unequal_sizes_and_a_queue_behind_a_slower_one_against_exact(model):
    result = sample(model)
    agrees(result, exact(model))
    assert result.trusted


@pytest.mark.parametrize(
    "model",
    [
        tandem("e:1 g:2:3 u:0:1", 6, watch=2),
        tandem("d:1 u:0:1.6 u:0:1", 4, watch=2),
        known.sized("g:2:2 u:0:1 g:2:3", 14, 2, 1, measure="arrival"),
    ],
)
def test_unequal_queues_with_other_laws_against_plain_monte_carlo(model):
    plain = rareq.estimate(model, method="monte-carlo", relative_error=0.02)
    agrees(sample(model), plain.probability, plain.relative_error)


@pytest.mark.parametrize("model", known.UNEQUAL[::3])
def test_the_default_reaches_1e_30_on_unequal_queues(model):
    result = rareq.estimate(model, relative_error=0.02)
    assert (result.method, result.trusted) == ("tail-mixture", True)
    assert result.log10_probability < -28
    assert result.events < 3e7


def test_ties_against_plain_monte_carlo():
    def lattice(*values):
        return {"law": "discrete", "values": values, "probabilities": [0.5, 0.3, 0.2]}

    queues = [{"service": lattice(0, 0.1, 0.5)}, {"service": lattice(0.1, 0.2, 0.3)}]
    model = {"model": "tandem", "level": 9, "arrivals": lattice(0.3, 0.4, 0), "queues": queues}
    plain = rareq.estimate(model, method="monte-carlo", relative_error=0.005)
    agrees(sample(model, 0.005), plain.probability, plain.relative_error)


def test_any_constants_are_unbiased():
    model = tandem("e:1 e:2 e:2.5", 15)
    options = {"constant": 7, "links": [4], "paths": [3, 1, 5, 2]}
    agrees(sample(model, 0.005, options=options), exact(model))


@pytest.mark.parametrize(
    "model",
    [
        tandem("e:1 e:2 e:2.5", 15),
        tandem("e:1 e:8", 5),
        tandem("e:1 e:4 e:2", 8, watch=2),
        tandem("e:1 e:2 e:3", 9, start=[2, 5]),
        known.sized("e:1 e:3 e:2", 14, 2, 1),
    ],
)
def test_strong_controls_and_forgetting_are_unbiased(model):
    agrees(sample(model, 0.003, options=STRONG), exact(model))


@pytest.mark.parametrize(("measure", "present"), [("arrival", 8), ("stationary", 9)])
def test_they_are_in_the_steady_state_too(measure, present):
    product_form = 2 * 2**-present - 3**-present
    agrees(sample(tandem("e:1 e:3 e:2", 9, measure=measure), 0.005, options=STRONG), product_form)


@pytest.mark.parametrize("start", [2, 5, 30])
def test_a_control_is_dropped_where_deaths_are_too_rare_to_draw(start):
    model = tandem("e:.5 e:1", 60, start=[start])
    agrees(sample(model, 0.003, options={"controls": [1, 1]}), (2**start - 1) / (2**60 - 1))


def test_the_control_has_mean_1_to_four_digits():
    """Whether a path dies within a stage depends on its clocks, so a death may not forget them."""
    options = {"paths": [9, 4, 1, 1], "controls": [0.5, 0]}
    agrees(sample(tandem("e:.1 e:.9", 30), 2e-4, options=options), mm1(1 / 9, 30))


def test_a_given_residual_is_not_forgotten():
    model = tandem("e:1 e:4", 4, start=[3], residuals=[0.4, 0.5])
    plain = rareq.estimate(model, method="monte-carlo", relative_error=0.003)
    agrees(sample(model, 0.003), plain.probability, plain.relative_error)


@pytest.mark.parametrize("without", [{"forgets": False}, {"controls": [0, 0]}])
def test_forgetting_and_the_control_each_cut_the_variance(without):
    model = tandem("e:.1 e:.9" if "forgets" in without else "e:.5 e:1", 30)
    options = sample(model, 0.01).options
    ours, other = (
        rareq.estimate(model, method="tail-mixture", options=options | change, runs=5000)
        for change in ({}, without)
    )
    assert ours.relative_variance < 0.8 * other.relative_variance
