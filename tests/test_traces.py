import math

import numpy as np
import pytest
from support import EXAMPLES

import rareq
from rareq_plugins.laws import Empirical

VALUES = [1.5, 0.25, 12.0]


def read(folder, content, **keys):
    (folder / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Empirical(folder / "t.csv", **keys)


def same_law(law, values):
    return all(
        law.log_mgf(t) == pytest.approx(math.log(np.exp(t * np.array(values)).mean()), abs=1e-9)
        for t in (-1, 0.01, 0.1)
    )


@pytest.mark.parametrize(
    "content",
    [
        "id,Durée s\n1,1.5\n2,0.25\n3,12\n",
        "id,Durée s\r\n1,1.5\r\n2,0.25\r\n3,12".encode("utf-8-sig"),
        "id\tDurée s\n1\t1.5\n2\t0.25\n3\t12\n".encode("utf-16"),
        "id;Durée s\n1;1,5\n2;0,25\n3;12\n".encode("cp1252"),
        'id,Durée s\n1,"1,5"\n2,"0,25"\n3,12\n',
        "Export of 2 March 2026, line 4\n\nid, DURÉE_S \n1, 1.5\n,\n\n2, .25\n3, 1.2E1\n\n",
        "sep=;\nDurée s;note\n1,5;a, b\n0,25;\n12;c\n",
        "Durée s\n1,5\n0,25\n12,0\n",
        "Durée s\n0:00:01.5\n0:00:00.25\n0:00:12\n",
        "1.5\n0.25\n12\n",
    ],
)
def test_a_column_as_people_save_it(tmp_path, content):
    assert same_law(read(tmp_path, content, column="durée s"), VALUES)


@pytest.mark.parametrize(
    "rows",
    [
        [
            "2026-03-01 23:59:59",
            "2026-03-02 00:00:00.5",
            "2026-03-02 00:00:00.750000000",
            "2026-03-02 00:00:12.75",
        ],
        [
            "2026-03-01T23:59:59Z",
            "2026-03-02T01:00:00.5+01:00",
            "2026-03-01T19:00:00.75-0500",
            "20260302T000012.75Z",
        ],
        [
            "13/03/2026 23:59:59",
            "14/03/2026 0:00:00.5",
            "14/03/2026 0:00:00.75",
            "14/03/2026 0:00:12.75",
        ],
        [
            "3/13/2026 11:59:59 PM",
            "3/14/2026 12:00:00.5 AM",
            "3/14/2026 12:00:00.75 AM",
            "3/14/2026 12:00:12.75 AM",
        ],
        [
            "01.03.2026 23:59:59",
            "02.03.2026 00:00:00,5",
            "02.03.2026 00:00:00,75",
            "02.03.2026 00:00:12,75",
        ],
        [
            '"Mar 1, 2026 23:59:59"',
            "2 March 2026 00:00:00.5",
            "02/Mar/2026:00:00:00.75",
            "Mon Mar 2 00:00:12.75 2026",
        ],
        ["1772409599", "1772409612.75", "1772409600.5", "1772409600.75"],
    ],
)
def test_instants_in_the_usual_spellings(tmp_path, rows):
    assert same_law(read(tmp_path, "\n".join(["time", *rows]), instants=True), VALUES)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("s\n1\nNA\n2\n", {}, "line 3: 'NA' is not a number"),
        ("NaN\n1\n2\n", {}, "line 1: 'NaN'"),
        ("s\n1\n-2\n", {}, "line 3: '-2' is negative"),
        ("a,s\n1,2\n2,3,5\n", {"column": "s"}, "line 3 has 3 fields"),
        ("a,s\n1,2\nTotal,2\n", {"column": "s"}, "line 3 .* summary"),
        ("s\n1,234\n12,345\n", {}, "line 2: .* set decimal"),
        ("1,5\n2,7\n", {}, "one number or two columns"),
        ("a,seconds\n1,2\n", {"column": "secs"}, "did you mean 'seconds'"),
        ("a,s\n1,2\n", {}, "several columns"),
        ("t\n01/02/2026 10:00\n02/02/2026 10:00\n", {"instants": True}, "line 3: .* day_first"),
        ("t\n23:59:00\n00:01:00\n", {"instants": True}, "line 3: .* another day"),
        (
            "t\n2026-02-01 10:00\n2026-02-30 10:00\n",
            {"instants": True},
            "line 3: .* not a date-time",
        ),
        ("t\n2026-02-01 10:00\n", {}, "instants = true"),
        ("", {}, "empty"),
        (b"\x89PNG\x00\x00\x08\xff" + bytes(range(256)), {}, "not a text file"),
    ],
)
def test_what_is_unreadable_or_ambiguous_is_refused(tmp_path, content, keys, message):
    with pytest.raises(rareq.InputError, match=message):
        read(tmp_path, content, **keys)


def test_a_stray_byte_changes_no_digit_and_no_line(tmp_path):
    rows = b"REQUEST\t\t\xb6\t1711800000000\t1711800007000\tOK\t \n" * 3
    assert read(tmp_path, rows).expectation() == 7


def test_an_option_settles_a_doubt(tmp_path):
    assert read(tmp_path, "s\n1,250\n1,750\n", decimal=",").expectation() == pytest.approx(1.5)
    days = read(tmp_path, "01/02/2026\n02/02/2026\n", instants=True, day_first=True)
    assert days.expectation() == 86_400


def test_only_an_autocorrelated_trace_gets_the_warning(tmp_path):
    assert Empirical(EXAMPLES / "service_times.csv").notices() == []
    smooth = np.convolve(np.random.default_rng(1).random(500), [1, 1, 1])
    (notice,) = read(tmp_path, "\n".join(map(str, smooth))).notices()
    assert notice.code == "autocorrelated"


def test_stamps_in_whole_seconds_are_spread_over_their_tick(tmp_path):
    stamps = "\n".join(
        map(str, np.random.default_rng(1).exponential(0.1, 20_000).cumsum().astype(int))
    )
    as_batches = read(tmp_path, stamps, instants=True, resolution=0)
    assert "set resolution = 1" in as_batches.notices()[0].message
    spread = read(tmp_path, stamps, instants=True)
    assert spread.log_mgf(-10) == pytest.approx(math.log(0.5), abs=0.015)
    assert "set instants = true" in read(tmp_path, stamps).notices()[0].message
