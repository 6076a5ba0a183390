import math

import numpy as np
import pytest
import references as known
from references import tandem
from support import agrees, codes, exact

import rareq
from rareq_plugins.methods.tilts.subsolutions import (
    GeneralSubsolution,
    MarkovSubsolution,
    Subsolution,
)

SECOND, FIRST = tandem("e:1 e:3 e:2", 25), tandem("e:1 e:2 e:3", 25)
FAMILIES = [
    *((name, SECOND) for name in ("eq-6.10", "eq-6.11", "table-6.2", "table-6.5")),
    *((name, FIRST) for name in ("eq-6.10", "eq-6.12", "table-6.3", "table-6.6")),
]


@pytest.mark.parametrize(
    ("table", "c", "index", "printed_share", "runs"),
    [
        (6, 0.01, 2, 0.426668, 30_000), (6, 0.01, 3, 0.350976, 20_000),
        (7, 0.025, 2, 0.231546, 60_000), (7, 0.025, 3, 0.032318, 150_000),
        (8, 0.025, 2, 0.150647, 60_000), (8, 0.025, 3, 0.018566, 250_000),
        (9, 0.01, 2, 0.140723, 60_000), (9, 0.01, 3, 0.039072, 150_000),
    ],
)  # fmt: skip
def test_it_is_the_papers_sampler(table, c, index, printed_share, runs):
    row = known.TABLES[table][index]
    result = rareq.estimate(row.model(), method="subsolution", options={"c": c}, runs=runs)
    agrees(result, row.probability, row.error, at_most=0.1)
    assert result.hits / result.runs == pytest.approx(printed_share, rel=0.05)


@pytest.mark.parametrize(("table", "c"), [(4, 0.06), (5, 0.07)])
@pytest.mark.parametrize("index", [0, 1])
def test_the_printed_estimates_that_are_too_low_are_flagged(table, c, index):
    model = known.TABLES[table][index].model()
    assert not rareq.estimate(model, method="subsolution", options={"c": c}, runs=5000).trusted


def test_three_queues():
    model = tandem("e:1 u:0:1.2 u:0:1.4 u:0:1", 25)
    truth = rareq.estimate(model, method="tail-mixture")
    result = rareq.estimate(model, method="subsolution", relative_error=0.02)
    agrees(result, truth.probability, truth.relative_error)
    markov = tandem("e:1 e:3 e:2 e:4", 20)
    agrees(rareq.estimate(markov, method="markov-subsolution"), exact(markov))


def test_the_family_26():
    row = known.TABLES[9][0]
    options = {"c": 0.02, "alphas": [0, -0.269, -0.38, 0.05]}
    agrees(
        rareq.estimate(row.model(), method="subsolution", options=options),
        row.probability,
        row.error,
    )
    with pytest.raises(rareq.Inapplicable, match="own alpha must be from"):
        rareq.estimate(row.model(), method="subsolution", options={"alphas": [0, -1, -0.5, 0]})


def test_unbounded_service_gets_a_warning():
    assert "unbounded-service" in codes(rareq.estimate(SECOND, method="subsolution", runs=100))


@pytest.mark.parametrize("row", [known.MARKOV[2], known.U_M_M[0]], ids=str)
def test_the_static_tilt_on_tables_4_1_and_4_2(row):
    result = rareq.estimate(row.model(), method="static-tilt", runs=300_000)
    agrees(result, row.probability, row.error, at_most=0.06)
    assert result.asymptotic_efficiency > 1.95
    assert "not-efficient" in codes(result)


@pytest.mark.parametrize("form", ["gradient", "mixture"])
@pytest.mark.parametrize(("family", "model"), FAMILIES)
def test_each_family_agrees_with_exact(family, model, form):
    options = {"family": family, "form": form, "epsilon": 0.04, "delta": 0.08}
    agrees(rareq.estimate(model, method="markov-subsolution", options=options), exact(model))


@pytest.mark.parametrize("position", [0, 0.5, 1])
@pytest.mark.parametrize(("family", "model"), FAMILIES)
def test_each_family_is_a_subsolution(family, model, position):
    method = MarkovSubsolution(family, position, epsilon=0.01, delta=0.04)
    assert method.subsolution(rareq.load_model(model)).check(model) == []


def test_the_checker_names_the_piece_and_the_boundary():
    g = math.log(2)
    (failure,) = Subsolution([[-g, -g]], [g], 0.01).check(SECOND)
    assert failure.startswith("Piece 1 is the minimum on the boundary x2 = 0")
    assert "exit boundary" in Subsolution([[0, 0]], [g], 0.01).check(SECOND)[0]
    assert "at the origin" in Subsolution([[0, 0]], [0], 0.01).check(SECOND)[0]
    assert "in the interior" in Subsolution([[-2 * g, -2 * g]], [g], 0.01).check(SECOND)[0]


def test_the_checker_with_clocks():
    model = rareq.load_model(known.TABLES[7][2].model())
    good = GeneralSubsolution(c=0.025).subsolution(model)
    assert good.check(model) == []
    assert "x2 = 0" in Subsolution(good.gradients[:1], good.constants[:1], 0.01).check(model)[0]


def test_a_researchers_pieces_give_a_sampler_a_score_and_a_gradient():
    g = math.log(2)
    w = Subsolution([[-g, -g], [-g, 0], [0, 0]], [g, g, g], epsilon=0.04, delta=0.08)
    agrees(rareq.estimate(SECOND, method=w), exact(SECOND))
    score = w.importance_function(rareq.load_model(SECOND))
    split = rareq.estimate(
        SECOND, method="restart", options={"importance": score}, relative_error=0.05
    )
    agrees(split, exact(SECOND), at_most=0.05)
    x, step = np.array([0.1, 0.12]), 1e-7
    differences = [(w.value(x + step * unit) - w.value(x)) / step for unit in np.eye(2)]
    assert w.gradient(x) == pytest.approx(differences, abs=1e-5)


def test_a_position_is_refused_where_the_family_has_no_range():
    with pytest.raises(rareq.Inapplicable, match="position is for a table's ranges"):
        rareq.estimate(SECOND, method="markov-subsolution", options={"position": 0.2})
