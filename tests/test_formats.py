"""Each format gives back the requests that were written, however its file was saved."""

import csv
import io
import re
import textwrap

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from log_writers import IN_WHOLE_SECONDS, LINES, TABLES, WRITERS
from support import ROOT, cli, cli_json, fake_plugin
from test_trace_formats import PACKERS

import rareq
from rareq_plugins.laws import Empirical
from rareq_plugins.readers.tables import unpacking

START = 1_711_800_000_000
OTHER_LINES = (
    "",
    "restarting, 3 workers",
    "2024-03-30 12:00:00 WARN pool=2 is full",
    "\tat a.b(C:1)",
)
ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "cp1252"


def as_spreadsheet(rows, mark):
    csv.writer(text := io.StringIO(), delimiter=mark, lineterminator="\n").writerows(rows)
    return text.getvalue().splitlines()


def as_saved(data, name, lines):
    if name in LINES:
        for other in data.draw(st.lists(st.sampled_from(OTHER_LINES), max_size=3)):
            lines.insert(data.draw(st.integers(0, len(lines))), other)
        if data.draw(st.booleans()) and not name.startswith(("asterisk", "gatling")):
            lines = as_spreadsheet([[line] for line in lines], ";")
    if name in TABLES and data.draw(st.booleans()):
        lines = as_spreadsheet([line.replace(".", "\0").split(",") for line in lines], ";")
        lines = [line.replace("\0", "." if name == "sacct" else ",") for line in lines]
    end = data.draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"]))
    text = end.join(lines) + data.draw(st.sampled_from(["", end, end * 3]))
    content = text.encode(data.draw(st.sampled_from(ENCODINGS)))
    return data.draw(st.sampled_from([bytes, bytes, bytes, *PACKERS]))(content)


@pytest.mark.parametrize("name", WRITERS)
def test_known_requests_read_back(tmp_path, monkeypatch, name):
    monkeypatch.setattr(unpacking, "BLOCK_BYTES", 2000)
    file, unit = tmp_path / "log", 1000 if name.startswith(IN_WHOLE_SECONDS) else 1

    @settings(max_examples=12)
    @given(st.lists(st.tuples(*[st.integers(1, 99_000)] * 2), min_size=4, max_size=18), st.data())
    def check(pairs, data):
        gaps, durations = unit * np.array(pairs).T
        requests = list(zip((START + gaps.cumsum()).tolist(), durations.tolist(), strict=True))
        file.write_bytes(as_saved(data, name, WRITERS[name](requests)))
        trace = Empirical(file).trace
        assert trace.values == pytest.approx(durations / 1000)
        assert trace.account.startswith(rareq.load_entry("format", name.split(",")[0]).title)
        found = Empirical(file, instants=True, resolution=0).trace.values
        assert found == pytest.approx(gaps[1:] / 1000, abs=1e-5)

    check()


def test_every_format_is_listed_and_has_a_test():
    listed = {own["name"] for own in rareq.list_available()["formats"]}
    by_example = {"morgan", "locust", "w3c"}
    assert listed == {name.split(",")[0] for name in WRITERS} | by_example


def test_a_w3c_log_of_an_unknown_server_asks_for_its_unit(tmp_path):
    lines = WRITERS["iis"]([(START, 250), (START + 2000, 500)])[1:]
    (file := tmp_path / "log").write_text("\n".join(lines))
    with pytest.raises(rareq.InputError, match="set unit"):
        Empirical(file)
    assert Empirical(file, format="iis").trace.values.tolist() == [0.25, 0.5]
    with pytest.raises(rareq.InputError, match="no such format"):
        Empirical(file, format="haproxy")


def test_a_table_whose_cells_hold_a_log_keeps_its_own_columns(tmp_path):
    lines = WRITERS["haproxy"]([(START + 1000 * k, 250) for k in range(5)])
    (file := tmp_path / "log").write_text("took_s,message\n" + "".join(f"7,{x}\n" for x in lines))
    assert Empirical(file, "took_s").expectation() == 7
    assert Empirical(file, "duration").expectation() == 0.25


def test_the_guides_format_is_a_plugin(tmp_path):
    guide = (ROOT / "docs/guides/log-formats.md").read_text()
    source = textwrap.dedent(re.search(r"```py\n(.*?)```", guide, re.DOTALL)[1])
    fake_plugin(tmp_path, "squid", source)
    installed = {"PYTHONPATH": tmp_path}
    assert cli("check-plugin", "squid", **installed).returncode == 0
    lines = (f"{1.7e9 + 2 * k:.3f} 500 192.0.2.1 TCP_MISS/200 5 GET /a\n" for k in range(200))
    (file := tmp_path / "log").write_text("".join(lines))
    flags = "--arrivals", file, "--service", file
    assert cli_json("analyze", *flags, **installed)["loads"] == [pytest.approx(0.25)]
    fake_plugin(faulty := tmp_path / "faulty", "squid", source.replace('"elapsed": "ms"', ""))
    assert "has no unit" in cli("check-plugin", "squid", PYTHONPATH=faulty).stdout
