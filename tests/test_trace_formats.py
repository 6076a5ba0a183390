"""Logs as they come: known formats, archives, the keys that pick rows, and the limits."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import ROOT

import rareq
from rareq_plugins.laws import Empirical
from rareq_plugins.readers import limits
from rareq_plugins.readers.tables import unpacking

LOGS = ROOT / "tests" / "logs"
TIMED = {"where": {"metric_name": "http_req_duration"}}
INSTANTS = {"instants": True}


def values(file, **keys):
    return Empirical(file, **keys).trace.values.tolist()


def said(file, **keys):
    return " ".join(notice.message for notice in Empirical(file, **keys).notices())


@pytest.fixture
def write(tmp_path):
    def write(content, name="log"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("name", "keys", "count", "mean"),
    [
        ("two_columns.csv", INSTANTS | {"column": ["Date", "Time"]}, 4, 21_900),
        ("two_columns.csv", INSTANTS, 4, 21_900),
        ("two_columns.csv", {"column": "Talk"}, 4, 150),
        ("two_columns.csv", {}, 4, 150),
        ("metrics.csv", TIMED | {"column": "metric_value"}, 3, 0.1),
        ("metrics.csv", TIMED | {"column": "metric_value", "unit": "ms"}, 3, 0.1),
        ("metrics.csv", {}, 3, 0.1),
        ("metrics.csv", TIMED | INSTANTS | {"column": "timestamp"}, 2, 3.010625),
        ("metrics.csv", INSTANTS | {"stamped": "start"}, 2, 3),
        ("clock_change.log", INSTANTS, 3, 10),
        ("clock_change.log", INSTANTS | {"column": 4}, 3, 10),
        ("requests.jsonl", INSTANTS | {"column": "request.time"}, 2, 1.5),
        ("requests.jsonl", {"column": "took"}, 3, 0.001),
        ("requests.jsonl", {}, 3, 0.001),
        ("trips.csv", {"start": "started", "end": "ended"}, 3, 600),
        ("trips.csv", {}, 3, 600),
    ],
)
def test_logs_that_were_once_misread_or_refused(name, keys, count, mean):
    found = values(LOGS / name, **keys)
    assert (len(found), np.mean(found)) == (count, pytest.approx(mean, rel=1e-12))


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("two_columns.csv", INSTANTS | {"column": "Time"}, r'column = \["Date", "Time"\]'),
        ("metrics.csv", {"column": "metric_value"}, "data_received, http_req_duration, .* where"),
        ("metrics.csv", INSTANTS | {"column": "timestamp"}, "mixes kinds of rows"),
        ("metrics.csv", {"where": {"metric_name": "http"}}, "no row .* http_reqs, vus"),
        ("metrics.csv", {"scale": 0.001}, "convert them twice"),
        ("rounded.csv", INSTANTS | {"column": "timeStamp"}, "stamps were rounded"),
        ("trips.csv", INSTANTS, "column 'started', or column 'ended'"),
        ("trips.csv", {"start": "ended", "end": "started"}, "line 2: .* before its start"),
        ("trips.csv", {"start": "started"}, "go together"),
        ("trips.csv", INSTANTS | {"column": "started", "unit": "ms"}, "is for numbers"),
        ("trips.csv", {"sheet": "May"}, "no workbook"),
        ("trips.csv", {"since": "2025-01-01"}, "no row lies between"),
        ("trips.csv", {"since": 12}, "write one"),
        ("requests.jsonl", {"column": "request.tim"}, "did you mean 'request.time'"),
        ("requests.jsonl", {"where": {"took": []}}, "where.took must be"),
        ("nothing*.csv", {}, "no file matches"),
    ],
)
def test_what_cannot_be_meant_is_refused(name, keys, message):
    with pytest.raises(rareq.InputError, match=message):
        Empirical(LOGS / name, **keys)


def test_what_was_recognised_and_skipped_is_said():
    assert "1 row with no value was skipped (on line 3)" in said(LOGS / "two_columns.csv")
    k6 = "k6 results, column 'metric_value', where metric_name is http_req_duration, in ms"
    assert k6 in said(LOGS / "metrics.csv")
    assert said(LOGS / "trips.csv", column="started", instants=True) == ""


JTL = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success\n"
JTL_ROWS = "".join(
    f'{1714557600000 + at},{ms},"GET /a, b",200,OK,Users 1-1,text,true\n'
    for at, ms in ((0, 120), (250, 80), (1750, 100))
)


@pytest.mark.parametrize("header", [JTL, ""])
def test_jmeter_results(write, header):
    file = write(header + JTL_ROWS)
    assert values(file) == [0.12, 0.08, 0.1]
    assert values(file, instants=True) == [0.25, 1.5]
    assert "JMeter" in said(file)


def test_a_named_column_of_text_leaves_its_unit_to_the_model(write):
    file = write(JTL + JTL_ROWS)
    assert values(file, column="elapsed") == [120, 80, 100]
    assert values(file, column="timeStamp", instants=True) == [250, 1500]
    assert said(file, column="elapsed", scale=0.001) == ""


def test_k6_json(write):
    lines = [{"type": "Metric", "data": {"type": "trend"}, "metric": "http_req_duration"}]
    for second, metric, value in (
        (1, "http_req_duration", 20),
        (1, "vus", 5),
        (4, "http_req_duration", 40.5),
    ):
        data = {"time": f"2024-05-01T10:00:0{second}.5+02:00", "value": value, "tags": {"a": "b"}}
        lines.append({"metric": metric, "type": "Point", "data": data})
    file = write("\n".join(map(json.dumps, lines)))
    assert (values(file), values(file, instants=True)) == ([0.02, 0.0405], [2.9795])
    assert "blank" not in said(file)
    assert values(write(json.dumps(lines, indent=2))) == [0.02, 0.0405]


def entries(*rests, agent='"curl [x], \\"y\\""'):
    return "".join(
        f'::1 - a b [01/May/2024:10:00:0{k} +0200] "GET /{k % 2}?q" 200 5 "-" {agent}{rest}\n'
        for k, rest in enumerate(rests)
    )


IIS = (
    "#Software: Microsoft Internet Information Services\n#Fields: date time cs(User-Agent) "
    "time-taken\n2024-03-14 10:00:02 a;+b,c 4\n2024-03-14 10:00:05 a;+b,c 22\n"
)


def test_the_fields_of_an_access_log(write):
    assert values(write(entries(" 0.250", " -", " 0.500")), format="nginx") == [0.25, 0.5]
    assert values(write(entries(' "-" rt=0.250 size=7', ' "a, b" rt=1.500 size=7'))) == [0.25, 1.5]
    file = write(entries(" 250", " 100", " 500"))
    assert values(file, unit="us", where={"path": "/0", "status": [200, 304]}) == [0.00025, 0.0005]
    with pytest.raises(rareq.InputError, match=r"microseconds.* or in seconds"):
        Empirical(file)
    file = write(entries("", "") + "\nrestarting\n" + entries("", "", "", "").split("\n", 3)[3])
    assert values(file, instants=True) == [1, 2]
    assert "1 line is no request" in said(file, instants=True)


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        *(("445µs", 445e-6), ("445μs", 445e-6), ("1,5 ms", 0.0015), ("1m30s", 90), ("2 min", 120)),
        *(("0:02:30", 150), ("1 day, 0:00:01", 86_401), ("PT1M0.5S", 60.5), ("3 Hours", 10_800)),
    ],
)
def test_a_unit_in_the_cell(write, cell, seconds):
    assert values(write(f"id;t\n1;{cell}\n2;0\n"), column="t") == [pytest.approx(seconds), 0]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("t\n2:30\n", {}, "minutes:seconds or hours:minutes"),
        ("t\n5ms\n7\n", {}, "line 3: '7' has no unit"),
        ("t\n5ms\n7kg\n", {}, "line 3: '7kg' is no number"),
        ("at,event\n1,start\n2,end\n", {"column": "at"}, "'event' is end, start"),
        ("id,latency,duration\n1,2,3\n", {}, "'latency', or column 'duration'"),
        ("a,b\n1,\n2,\n", {"column": "b"}, "every cell of the column is blank"),
        ("t\n1.70002E+12\n1.70002E+12\n1.70003E+12\n", INSTANTS, r"exact only to 1e\+07"),
        ("t\n1700020000000\n1700020000000\n1700020000000\n", INSTANTS, "were they rounded"),
        ("id,time\n1,45355.25\n2,45355.5\n", INSTANTS, 'set unit = "d" or "s"'),
        ('t,req\n0,a\n1,"c\n4,d\n7,e\n', {"column": "t"}, "line 3: .* quote left open"),
        ("Start,Hold Time (s),service_id,Requests/s,x\n9:00:00,5,6,7,8\n", {}, "set column to one"),
        (entries(" duration=87.12"), {}, "or in milliseconds"),
        ('{"t": 1}\n{"t": 2\n', {}, "line 2: .* whole JSON object"),
        ('<?xml version="1.0"?>\n<testResults/>', {}, "XML"),
        ("a,b\n15:00:00,15:01:00\n15:02:00,00:00:00\n", {"start": "a", "end": "b"}, "line 3"),
    ],
)
def test_a_doubt_is_named(write, content, keys, message):
    with pytest.raises(rareq.InputError, match=message):
        Empirical(write(content), **keys)


@pytest.mark.parametrize(
    ("content", "keys", "truth"),
    [
        ("id,t\n-,[ms]\n1,250\n", {"column": "t"}, [0.25]),
        ("id;x\n;min\n1;2\n", {}, [120]),
        ("x,id\nh,\n2,a\n", {}, [7200]),
        ("# Exported: 2018-02-03\njob id,elapsed\n1,0:00:02\n1.batch,0:00:02\n", {}, [2]),
        ("t,note\n1.5,\n2,slow\n", {}, [1.5, 2]),
        ("id,took\n1,\n2,7\n", {}, [7]),
        ("t,x\n1,a\nt,x\n2,b\n", {"column": "t"}, [1, 2]),
        ("a,1\nb,2\n", {"column": 2, "where": {"1": "b"}}, [2]),
        ("t\n20240314100159\n20240314100201\n", INSTANTS, [2]),
        ("date,time\n20240314,95959\n20240314,100001\n", INSTANTS, [2]),
        ("Start,Wait,Length (Min.)\n9:00:00,5,2\n", {}, [120]),
        (entries(" - 87.125 ms"), {}, [0.087125]),
        (IIS * 2, {}, [0.004, 0.022] * 2),
        (IIS, INSTANTS, [2.982]),
        ("Date,Time\n45355,09:00:00\n45356,09:00:01\n", INSTANTS, [86_401]),
    ],
)
def test_odd_first_rows(write, content, keys, truth):
    assert values(write(content), **keys) == truth


RANDOM = np.random.default_rng(1).exponential(5, 99).round(3)


@pytest.mark.parametrize(
    ("cells", "keys", "words"),
    [
        ([*RANDOM, RANDOM.sum()], {}, "on line 101 is the sum of all above it"),
        ([*RANDOM[:20], RANDOM[:20].sum(), *RANDOM[20:]], {}, "on line 22 is the sum"),
        ([*RANDOM, 9e9], {}, "over a hundred times"),
        ([0, *(1.7e9 + RANDOM.cumsum())], INSTANTS, "'0' on line 2 lies far"),
        (RANDOM, INSTANTS, "look like gaps"),
        (RANDOM, {}, None),
        (np.random.default_rng(1).permutation(RANDOM.cumsum()), INSTANTS, None),
    ],
)
def test_values_that_are_probably_not_meant_cost_the_trust(write, cells, keys, words):
    file = write("t,size\n" + "".join(f"{cell},7\n" for cell in cells))
    doubts = [n for n in Empirical(file, "t", **keys).notices() if n.code == "odd-trace"]
    assert [words in n.message and n.distrust for n in doubts] == [True] * bool(words)


def test_files_that_overlap_are_refused(write):
    parts = RANDOM.cumsum()[:60], RANDOM.cumsum()[30:]
    files = [write("\n".join(map(str, part)), f"{k}.csv") for k, part in enumerate(parts)]
    with pytest.raises(rareq.InputError, match="hold the same rows"):
        Empirical(files, instants=True)


def test_times_of_day_may_run_over_midnight(write):
    file = write("a,b\n23:50:00,23:55:00\n23:58:00,00:02:00\n")
    assert values(file, start="a", end="b") == [300, 240]
    assert values(write("t\n2:30\n"), unit="s") == [150]


def test_durations_between_coarse_stamps_are_refused(write):
    file = write("a,b\n" + "".join(f"{k},{k + k % 3 // 2}\n" for k in range(30)))
    with pytest.raises(rareq.InputError, match="too coarse"):
        Empirical(file, start="a", end="b")
    assert np.mean(values(file, start="a", end="b", as_is=True)) == pytest.approx(1 / 3)


def test_since_and_until(write):
    clock = LOGS / "clock_change.log"
    assert values(clock, instants=True, since="2024-10-27 02:59:50") == [10, 10]
    assert values(
        clock, instants=True, until=datetime.datetime(2024, 10, 27, 1, tzinfo=datetime.UTC)
    ) == [10]
    assert values(LOGS / "trips.csv", since=datetime.date(2024, 6, 2)) == [300, 900]
    assert values(write(JTL + JTL_ROWS), until="2024-05-01T10:00:01Z") == [0.12, 0.08]
    assert values(write("1\n2\n4\n8\n"), instants=True, since=2, until=8) == [2]


def zipped(content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", content)
    return stream.getvalue()


PACKERS = gzip.compress, bz2.compress, lzma.compress, zipped, lambda b: pa.compress(b, "zstd", True)


def test_rotated_files_in_any_archive(write, tmp_path):
    for number, pack in enumerate(PACKERS):
        write(pack(f"t\n{40 - 10 * number}\n{45 - 10 * number}\n".encode()), f"a.log.{number}")
    write("", "a.log")
    law = Empirical(tmp_path / "a.log*", instants=True)
    assert (law.trace.values.tolist(), law.notices()) == ([5] * 9, [])
    assert law.trace.stamps.where(1) == ("5", 3, "line 3 of a.log.4")
    assert values([tmp_path / "a.log.1", tmp_path / "a.log.0"]) == [30, 35, 40, 45]
    write("t\n40\n45\n", "a.log.copy")
    with pytest.raises(rareq.InputError, match="hold the same rows"):
        Empirical(tmp_path / "a.log*", instants=True)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for place, cell in cells.items():
            sheet[place] = cell
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def parquet(**columns):
    pq.write_table(pa.table(columns), stream := io.BytesIO())
    return stream.getvalue()


def test_a_workbook_with_two_sheets(write):
    may = {"A1": "Calls in May", "B3": "talk", "B4": datetime.timedelta(hours=25), "B5": "x"}
    file = write(workbook(Notes={"A1": "Read me"}, May=may, June={"A1": datetime.time(0, 2, 30)}))
    assert values(file, sheet="june") == [150]
    for keys, message in (
        ({}, "May, June"),
        ({"sheet": "Mai"}, "no sheet 'Mai'"),
        ({"sheet": "May"}, "row 5"),
    ):
        with pytest.raises(rareq.InputError, match=message):
            Empirical(file, **keys)


NUMBERS = "\n".join(map(str, range(20_000))).encode()


@pytest.mark.parametrize(
    "pack", [*PACKERS, lambda _: workbook(a={"A1": 1}), lambda _: parquet(a=range(9000))]
)
def test_a_file_that_is_cut_short_is_refused(write, pack):
    whole = pack(NUMBERS)
    with pytest.raises(rareq.InputError, match="damaged"):
        Empirical(write(whole[: 2 * len(whole) // 3]))


def test_a_small_workbook_cannot_take_all_memory(write):
    with pytest.raises(rareq.InputError, match="limit of 2 GB"):
        Empirical(write(workbook(a={"A1": 1, "XFD1048576": 2})))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (b"1\n", "100,000,000 rows"),
        (b"11", "line 1 is longer"),
        (b"1" + b" " * 998 + b"\n", "200 times"),
    ],
    ids=["rows", "line", "size"],
)
def test_an_archive_past_a_limit_is_refused_in_little_memory(write, line, message):
    file = write(gzip.compress(line * (10**7 // len(line))) * 2000)
    tracemalloc.start()
    with pytest.raises(rareq.InputError, match=message):
        Empirical(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


def test_one_row_past_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 300)
    assert len(values(write("seconds\n" + "1.5\n" * 300))) == 300
    for content in ("seconds\n" + "1.5\n" * 301, parquet(a=range(301))):
        with pytest.raises(rareq.InputError, match="limit of 300 rows"):
            Empirical(write(content))


def test_a_quoted_cell_may_run_over_blocks(write, monkeypatch):
    monkeypatch.setattr(unpacking, "BLOCK_BYTES", 64)
    notes = ("a", '"b\r\n' + "no, x\r\n" * 30 + '"', '5" disk', "c") * 9
    file = write("t,note\r\n" + "".join(f"{k},{note}\r\n" for k, note in enumerate(notes)))
    assert values(file, column="t") == list(range(36))


@pytest.mark.parametrize("make", [list, np.array, pd.Series, pl.Series, pa.array])
def test_arrays_in_place_of_a_file(make):
    assert values(make([0.5, float("nan"), 2.0])) == [0.5, 2]
    spans = [datetime.timedelta(seconds=s) for s in (0.5, 2)]
    assert values(make(spans)) == [0.5, 2]
    stamps = [datetime.datetime(2024, 5, 1) + span for span in spans]
    assert values(make(stamps), instants=True) == [1.5]
