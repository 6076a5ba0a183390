import math

import pytest
import references as known
from references import tandem
from scipy import sparse
from scipy.sparse import linalg
from support import exact

import rareq
from rareq_plugins.methods.exact import exploring, memory, solving

CASES = [(row.model(), row.probability) for row in known.MARKOV + known.GENERAL_STARTS]


@pytest.mark.parametrize(("model", "truth"), CASES + known.SLOWDOWN)
def test_reference_values(model, truth):
    assert exact(model) == pytest.approx(truth, rel=1e-5, abs=0)


def test_far_below_the_smallest_double():
    result = rareq.estimate(tandem("e:.5 e:1", 5000))
    assert result.method == "exact"
    assert result.log10_probability == pytest.approx(-5000 * math.log10(2), abs=1e-8)


def test_a_large_chain_is_refused_with_its_count():
    with pytest.raises(rareq.Inapplicable, match=f"{math.comb(104, 5) - 1:,} states"):
        exact(known.LONG[0].model())


def test_auto_samples_where_a_solve_would_be_slow():
    assert (
        rareq.estimate(tandem("e:1 e:3 e:4 e:5", 80), relative_error=0.1).method == "tail-mixture"
    )


@pytest.mark.parametrize(("laws", "level"), [("e:1 e:2 e:3", 1990), ("e:1 e:2 e:3 e:4 e:5", 32)])
def test_a_solve_that_would_not_fit_in_memory_is_refused_first(laws, level):
    with pytest.raises(rareq.Inapplicable, match="over 500 MB of memory; raise max_megabytes"):
        rareq.estimate(tandem(laws, level), method="exact", options={"max_megabytes": 500})


def test_the_fill_is_counted_as_the_solver_makes_it():
    form = next(rareq.load_model(tandem("e:1 e:2 e:3 e:4", 20)).markov_forms())
    steps, _ = solving.equations(exploring.explore(form, 10_000, rareq.Pilot()))
    system = sparse.csc_array(sparse.eye_array(steps.shape[0]) - steps - steps.T / 9)
    entries = linalg.splu(system, "MMD_AT_PLUS_A", 0, 1, options={"SymmetricMode": True}).nnz
    fits = [memory.factors_fit(steps, 12 * entries * share, rareq.Pilot()) for share in (0.8, 1.1)]
    assert fits == [False, True]


def test_a_solve_that_runs_out_of_time_says_so():
    result = rareq.estimate(tandem("e:1 e:2 e:3", 300), method="exact", max_seconds=1e-3)
    assert [(each.code, each.distrust) for each in result.warnings] == [("time-limit", True)]
    assert "no answer" in str(result)
    assert "no sampling error" not in str(result)
