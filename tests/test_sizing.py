import csv
import itertools

import attrs
import pytest
from references import tandem
from support import EXAMPLES, codes, mm1

import rareq


@pytest.mark.parametrize("method", ["auto", "tail-mixture"])
@pytest.mark.parametrize("target", [0.3, 1e-9, 1e-100])
def test_the_smallest_level_against_the_closed_form(method, target):
    sizing = rareq.size(tandem("e:.6 e:1", 1), target, method=method)
    assert sizing.level == next(n for n in itertools.count(1) if mm1(0.6, n) <= target)
    assert sizing.trusted


def test_a_target_below_the_smallest_double():
    assert rareq.size(tandem("e:.5 e:1", 1), "1e-400").level == 1329


def test_it_says_when_two_levels_cannot_be_separated():
    sizing = rareq.size(tandem("e:.6 e:1", 1), mm1(0.6, 30), method="tail-mixture")
    assert not sizing.separated
    assert "not-separated" in codes(sizing)


def test_no_level_is_enough_for_an_unstable_queue():
    with pytest.raises(rareq.InputError, match="no level is enough"):
        rareq.size(tandem("e:2 e:1", 1), 1e-9)


def test_measured_data_give_a_range_and_a_plot(tmp_path):
    sizing = rareq.size(EXAMPLES / "tandem.toml", 1e-9)
    low, high = sizing.level_range
    assert low < sizing.level < high < 1.3 * low
    sizing.plot(tmp_path / "size.svg")
    assert all(
        text in (tmp_path / "size.svg").read_text() for text in ("target", "slope of the decay")
    )


def test_results_save_and_load(tmp_path):
    results = rareq.estimate(
        tandem("e:.6 e:1", 1), level=[10, 2000], method="tail-mixture", runs=500
    )
    results.save(tmp_path / "r.json")
    assert rareq.load_result(tmp_path / "r.json") == results
    results.save(tmp_path / "r.csv")
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert [float(row["log10_probability"]) for row in rows] == [
        r.log10_probability for r in results
    ]
    assert rows[1]["probability"] == ""


def test_a_result_repeats_from_its_own_record():
    first = rareq.estimate(tandem("e:.5 u:0:3 g:2:2", 30))
    again = rareq.estimate(first.model, method=first.method, options=first.options, seed=first.seed)
    assert again.log10_probability == first.log10_probability


def test_users_text_stays_text(tmp_path):
    result = attrs.evolve(rareq.estimate(tandem("e:.6 e:1", 5)), method="=1+<b>")
    assert "<b>" not in result._repr_html_()
    result.save(tmp_path / "r.csv")
    assert ",'=1+<b>," in (tmp_path / "r.csv").read_text()


def test_what_a_search_remembers_changes_no_digit():
    sizing = rareq.size(EXAMPLES / "tandem.toml", 1e-14)
    alone = rareq.estimate(EXAMPLES / "tandem.toml", level=sizing.level)
    (within,) = [result for result in sizing.results if result.level == sizing.level]
    assert (within.log10_probability, within.diagnostics) == (
        alone.log10_probability,
        alone.diagnostics,
    )
