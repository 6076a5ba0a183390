import csv
import itertools
import math
import time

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


def call_centre():
    service = {"law": "gamma", "shape": 3, "mean": 180}
    patience = {"law": "exponential", "mean": 120}
    question = {"model": "network", "measure": "wait", "deadline": 20}
    arrivals = {"law": "exponential", "mean": 4}
    return question | {"arrivals": arrivals, "queues": [{"service": service, "patience": patience}]}


def test_with_no_time_for_a_run_nothing_is_safe(tmp_path):
    sizing = rareq.size(call_centre(), 1e-3, vary="servers", max_seconds=1e-6)
    assert (sizing.value, sizing.trusted, sizing.to_dict()["value"]) == (None, False, None)
    assert str(sizing).startswith("No number of servers can be called safe")
    rareq.write_report(sizing, tmp_path / "report.html", max_seconds=0.01)
    assert "can be called safe" in (tmp_path / "report.html").read_text()


@attrs.frozen
class Doubted(rareq.Solver):
    """Right at every level, but not trusted at these."""

    levels: tuple[int, ...]

    def solve(self, model, pilot):
        doubts = [rareq.Notice("doubted", "", distrust=True)] * (model.level in self.levels)
        return rareq.Solution(math.log(mm1(0.6, model.level)), tuple(doubts))


@pytest.mark.parametrize(("levels", "value"), [(range(100), None), ([39], 40), ([38], 39)])
def test_an_estimate_that_is_not_trusted_never_meets_the_target(levels, value):
    """The truth is 39."""
    sizing = rareq.size(tandem("e:.6 e:1", 1), 1.5e-9, method=Doubted(tuple(levels)))
    assert (sizing.value, sizing.level, sizing.crossing, sizing.trusted) == (
        value,
        value,
        39,
        False,
    )


def test_a_range_does_not_depend_on_the_clock(monkeypatch):
    quick = rareq.analyze(EXAMPLES / "tandem.toml").figures["decay_rate_range"]
    ticks = itertools.count(step=100)
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    assert rareq.analyze(EXAMPLES / "tandem.toml").figures["decay_rate_range"] == quick
