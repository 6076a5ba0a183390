"""A known trace, written in every way, reads back the same; and no input gives a traceback."""

import contextlib
import csv
import datetime
import io
import json

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from log_writers import WRITERS
from test_trace_formats import JTL, JTL_ROWS, LOGS, PACKERS, entries, parquet

import rareq
from rareq_plugins.laws import Empirical
from rareq_plugins.readers.cells import instants
from rareq_plugins.readers.column import Column, Places
from rareq_plugins.readers.keys import TraceKeys
from rareq_plugins.readers.tables import unpacking

ORIGIN = datetime.datetime(2024, 3, 30, 22, tzinfo=datetime.UTC)
UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400}
DATES = (
    *("%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%dT%H:%M:%S.%f%z"),
    *("%d.%m.%Y %H:%M:%S,%f", "%d/%m/%Y %H:%M:%S.%f", "%m/%d/%Y %I:%M:%S.%f %p"),
    *("%d/%b/%Y:%H:%M:%S.%f %z", "%a %b %d %H:%M:%S.%f %Y", "%Y%m%dT%H%M%S.%f"),
    *("%Y-%m-%d|%H:%M:%S.%f", "%Y%m%d|%H:%M:%S.%f", "%d.%m.%Y|%H:%M:%S.%f|%z"),
)
"""A bar stands between columns."""
ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "cp850"
LENGTH = "durée"


def moment(millisecond, row=0):
    zone = datetime.timezone(datetime.timedelta(hours=1 + row % 2))
    return (ORIGIN + datetime.timedelta(milliseconds=millisecond)).astimezone(zone)


def stamp_cells(spelling, millisecond, row):
    if spelling in UNITS:
        count = int(ORIGIN.timestamp()) * 1000 + millisecond
        return [count * round(1e-3 / UNITS[spelling]) if UNITS[spelling] < 1 else count / 1000]
    own = moment(millisecond, row)
    return (own if "%z" in spelling else own.astimezone(datetime.UTC)).strftime(spelling).split("|")


def length_cell(spelling, unit, millisecond):
    if spelling == "clock":
        return str(datetime.timedelta(milliseconds=millisecond))
    amount = millisecond / 1000 / UNITS[unit]
    return amount if spelling == "bare" else f"{amount!r}{unit}"


def as_text(data, names, rows):
    mark = data.draw(st.sampled_from(",;\t|"))
    if mark == ";" and data.draw(st.booleans()):
        rows = [[str(c).replace(".", ",") if isinstance(c, float) else c for c in r] for r in rows]
    quoting = data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    end = data.draw(st.sampled_from(["\n", "\r\n", "\r"]))
    writer = csv.writer(text := io.StringIO(), delimiter=mark, quoting=quoting, lineterminator=end)
    writer.writerows([*[["An export"], []] * data.draw(st.booleans()), names, *rows])
    return text.getvalue().encode(data.draw(st.sampled_from(ENCODINGS)))


def as_json(data, names, rows):
    objects = (json.dumps(dict(zip(names, row, strict=True)), ensure_ascii=False) for row in rows)
    return "\n".join(objects).encode(data.draw(st.sampled_from(ENCODINGS)))


def as_parquet(data, names, rows):
    return parquet(**dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)))


def as_workbook(data, names, rows):
    book = openpyxl.Workbook()
    for row in [names, *rows]:
        book.active.append([str(c) if isinstance(c, int) and c > 1e15 else c for c in row])
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("trace") / "trace"


@pytest.mark.parametrize(
    ("writer", "examples"), [(as_text, 200), (as_json, 50), (as_parquet, 50), (as_workbook, 15)]
)
def test_a_known_trace_reads_back(file, monkeypatch, writer, examples):
    monkeypatch.setattr(unpacking, "BLOCK_BYTES", 600)
    pairs = st.tuples(st.integers(1, 10**7), st.integers(0, 10**8))

    @settings(max_examples=examples)
    @given(st.lists(pairs, min_size=2, max_size=25), st.data())
    def check(pairs, data):
        gaps, lengths = np.array(pairs).T
        stamps = data.draw(st.sampled_from([*DATES, "s", "ms", "us", "ns"]))
        spelling = data.draw(st.sampled_from(["bare", "suffixed", "clock"]))
        unit = data.draw(st.sampled_from(list(UNITS)))
        rows = [
            [f"r{row}", *stamp_cells(stamps, at, row), length_cell(spelling, unit, length)]
            for row, (at, length) in enumerate(
                zip(gaps.cumsum().tolist(), lengths.tolist(), strict=True)
            )
        ]
        clock = ["date", "time", "zone"][: len(rows[0]) - 2]
        content = writer(data, ["id", *clock, LENGTH], rows)
        if writer in (as_text, as_json):
            content = data.draw(st.sampled_from([bytes, bytes, *PACKERS]))(content)
        file.write_bytes(content)
        keys = {"unit": stamps} if stamps in UNITS else {"day_first": not stamps.startswith("%m")}
        found = Empirical(file, clock, instants=True, **keys).trace.values
        assert found == pytest.approx(gaps[1:] / 1000, abs=1e-6)
        keys = {"unit": unit} if spelling == "bare" else {}
        assert Empirical(file, LENGTH, **keys).trace.values == pytest.approx(lengths / 1000)

    check()


@given(
    st.lists(st.integers(0, 10**9), min_size=1, max_size=9),
    st.sampled_from(DATES[:8]),
    st.integers(0, 6),
)
def test_the_fast_way_with_date_times_agrees_with_the_plain_one(times, spelling, cut):
    cells = [
        moment(time).strftime(spelling.replace("%f", f"{time % 10**6:06}"[cut:].rstrip("0") or "0"))
        for time in times
    ]
    column = Column(pa.chunked_array([cells]), Places())
    keys = TraceKeys("", day_first=not spelling.startswith("%m"))
    fast, plain = (
        instants.parse_instants(column, keys),
        instants._moments(*column.distinct(), keys),
    )
    assert (fast.seconds == plain.seconds).all()
    assert (fast.fractions == plain.fractions).all()


SEEDS = [
    *(own.read_bytes()[:2000] for own in sorted(LOGS.iterdir())),
    *("\n".join(own([(1_711_800_000_000, 7000)] * 3)).encode() for own in WRITERS.values()),
    *((JTL + JTL_ROWS).encode(), entries(" 0.2", " rt=0.3").encode(), parquet(t=[1.5, 2.5])),
    *(b"t\n13/03/2026 23:59:59.5\n14/03/2026 0:00:01.25\n", b"t\n1m30s\n1,5 ms\n0:00:01\n"),
]
PIECES = (
    *(bytes([code]) for code in b'019:.,;-+eETZ "[]{}\n\r\t\0\xff'),
    b"",
    b"9" * 30,
    "µ".encode(),
)
KEYS = (
    *({}, {"column": 1}, {"column": 2, "unit": "s"}, {"start": 1, "end": 2}, {"instants": True}),
    *({"instants": True, "column": [2, 3]}, {"instants": True, "since": "2024-03-04 09:10"}),
    *({"missing": 5}, {"instants": True, "timezone": "Europe/Paris"}, {"request_id": 1}),
    {"where": {"2": "<500"}},
)


def read_or_refuse(file, content, keys):
    """What a fuzzer may assume."""
    file.write_bytes(content)
    with contextlib.suppress(rareq.InputError):
        found = Empirical(file, **keys).trace.values
        assert len(found)
        assert 0 <= found.min() <= found.max() < np.inf


@settings(max_examples=600)
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), st.sampled_from(PIECES)), max_size=4),
    st.sampled_from(KEYS),
)
def test_a_mangled_file_is_read_or_refused(file, content, edits, keys):
    for share, dropped, piece in edits:
        at = int(share * len(content))
        content = content[:at] + piece + content[at + dropped :]
    read_or_refuse(file, content, keys)
