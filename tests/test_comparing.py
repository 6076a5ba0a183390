"""`compare` over several levels, and its tables and picture."""

import csv

import attrs
import pytest
from references import tandem
from support import EXAMPLES, cli, mm1

import rareq

METHODS = ["exact", "static-tilt", "restart"]


@pytest.fixture(scope="module")
def sweep():
    return rareq.compare(tandem("e:.5 e:1", 5), METHODS, level=[10, 30], relative_error=0.05)


def test_each_method_runs_at_each_level(sweep):
    assert [(r.level, r.method) for r in sweep.results] == [
        (n, m) for n in (10, 30) for m in METHODS
    ]
    for result in sweep.results:
        error = 4 * result.relative_error + 1e-9
        assert result.probability == pytest.approx(mm1(0.5, result.level), rel=error, abs=0)


def test_a_method_that_fails_at_one_level_says_at_which():
    solver = rareq.load_entry("method", "exact", max_states=100)
    found = rareq.compare(tandem("e:1 e:2 e:3", 5), [solver], level=[5, 50])
    assert [result.level for result in found.results] == [5]
    assert found.skipped["exact"].startswith("at level 50, ")


def test_the_tables_hold_the_results(sweep):
    rows = list(csv.DictReader(sweep.table("csv").splitlines()))
    assert [float(row["log10_probability"]) for row in rows] == [
        result.log10_probability for result in sweep.results
    ]
    assert int(rows[-1]["peak_particles"]) == sweep.results[-1].figures["peak_particles"] > 1
    assert "| 30 | exact | 9.31323e-10 |" in sweep.table("markdown")
    latex = sweep.table("latex").splitlines()
    assert any(line.startswith(r"30 & exact & $9.31323 \cdot 10^{-10}$ &") for line in latex)
    assert {line.count("&") for line in latex if "&" in line} == {10}
    assert not any("%" in line.replace(r"\%", "") for line in latex[1:])


def test_a_methods_name_stays_text_and_twins_are_told_apart(sweep):
    odd = attrs.evolve(sweep.results[0], method=r"=a|b_\input{x}$")
    twice = rareq.Comparison(rareq.Results([odd, odd]), {})
    assert r"'=a|b_\input{x}$ (2)," in twice.table("csv")
    assert r"| =a\|b\_\\input{x}\$ (2) |" in twice.table("markdown")
    assert r"=a\textbar{}b\_\textbackslash{}input\{x\}\$ (2) &" in twice.table("latex")


@pytest.mark.parametrize("suffix", [".csv", ".md", ".tex"])
def test_a_table_replaces_only_an_unedited_one(sweep, tmp_path, suffix):
    sweep.save(file := tmp_path / f"table{suffix}")
    sweep.save(file)
    file.write_bytes(edited := file.read_bytes() + b"my own remark\n")
    with pytest.raises(rareq.InputError, match="not a table as rareq wrote it"):
        sweep.save(file)
    assert file.read_bytes() == edited


def test_the_picture_has_a_line_for_each_sampler(sweep):
    lines = {line.get_label(): line for line in sweep.plot().axes[0].lines}
    assert set(lines) == {"static-tilt", "restart"}
    own = [[r.level, r.relative_variance] for r in sweep.results if r.method == "restart"]
    assert lines["restart"].get_xydata().tolist() == own


def test_the_command_writes_both_and_a_report(tmp_path):
    table, picture, page = (tmp_path / name for name in ("t.tex", "v.svg", "r.html"))
    command = "compare", EXAMPLES / "markov.toml", "--level", "6,9", "--relative-error", "0.1"
    files = "--output", table, "--plot", picture, "--report", page
    cli(*command, "--method", "exact", "--method", "fixed-effort", *files)
    assert table.read_text().count("fixed-effort") == 2
    assert "<svg" in picture.read_text()
    assert "differ by more" not in page.read_text()
