import math

import pytest
import references as known
from references import tandem
from support import exact

import rareq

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
