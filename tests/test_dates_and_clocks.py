"""The spellings of date-times, the order of a date, time zones, and the ticks of clocks."""

import datetime
import zoneinfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rareq
from rareq_plugins.laws import Empirical

PARIS = zoneinfo.ZoneInfo("Europe/Paris")
AUTUMN = datetime.datetime(2024, 10, 26, 23, 30, tzinfo=datetime.UTC)
GAPS = np.random.default_rng(1).integers(1, 90, 300)


@pytest.fixture
def gaps(tmp_path):
    def read(cells, **keys):
        file = tmp_path / "log.csv"
        file.write_text("id,time\n" + "".join(f'x,"{cell}"\n' for cell in cells))
        return Empirical(file, instants=True, **keys).trace.values.tolist()

    return read


def moments(start, steps=GAPS):
    return [start + datetime.timedelta(seconds=own) for own in [0, *np.cumsum(steps).tolist()]]


def spelt(start, spelling, zone=datetime.UTC):
    return [own.astimezone(zone).strftime(spelling) for own in moments(start)]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S.000000001 %z %Z m=+%S.0001",  # Go
        "%Y-%m-%d %H:%M:%S %z %Z",
        "%Y/%m/%d %H:%M:%S %z",
        "%Y-%m-%dT%H:%M:%S.120%z[Europe/Paris]",  # Java
        "%a %b %d %Y %H:%M:%S GMT%z (Central European Time)",  # JavaScript
        "%d-%b-%y %I.%M.%S.120000000 %p %z",  # Oracle
        "%d-%b-%y %I.%M.%S.120000 %p EUROPE/PARIS",
        "%Y-%m-%d %H:%M:%S.1200000 %z",  # SQL Server
        "%m/%d/%Y %I:%M:%S %p %z",  # .NET
    ],
)
def test_spellings_that_tell_their_zone(gaps, spelling):
    assert gaps(spelt(AUTUMN, spelling, PARIS)) == pytest.approx(GAPS)


@pytest.mark.parametrize(
    "spelling",
    [
        "%a %b %d %H:%M:%S %Z %Y",  # Java
        "%b %d, %Y, %I:%M:%S\N{NARROW NO-BREAK SPACE}%p",
        "%m/%d/%Y, %I:%M:%S %p",  # JavaScript
        "%b %d, %Y @ %H:%M:%S.120",  # Kibana
        "%B %dth %Y, %H:%M:%S.120",
        "%d-%b-%y %H.%M.%S",  # Oracle
        "%b %d %Y %I:%M:%S:120%p",  # SQL Server
        "%Y-%m-%d %H:%M:%S",
        "%Y%m%d%H%M%S120",
    ],
)
def test_local_spellings_over_the_hour_that_comes_twice(gaps, spelling):
    cells = spelt(AUTUMN, spelling, PARIS)
    with pytest.raises(rareq.InputError, match=r"[sS]et timezone"):
        gaps(cells)
    for own in (cells, cells[::-1]):
        assert gaps(own, timezone="Europe/Paris") == pytest.approx(GAPS)


def test_the_dates_of_dotnets_json(gaps):
    assert gaps(["/Date(1710453625752+0100)/", "/Date(1710453626002+0100)/"]) == [0.25]


def test_a_zone_closes_the_hour_that_spring_skips(gaps):
    cells = spelt(datetime.datetime(2024, 3, 30, 23, tzinfo=datetime.UTC), "%F %T", PARIS)
    assert gaps(cells, timezone="europe/paris") == GAPS.tolist()
    assert (
        len(gaps(cells, timezone="Europe/Paris", since="2024-03-31 03:00"))
        == np.sum(np.cumsum(GAPS) >= 7200) - 1
    )
    with pytest.raises(rareq.InputError, match="never came in Europe/London"):
        gaps(cells, timezone="Europe/London")
    with pytest.raises(rareq.InputError, match="did you mean 'europe/paris'"):
        gaps(cells, timezone="Europe/Pari")


def test_an_hour_that_was_sorted_cannot_be_told_apart(gaps):
    with pytest.raises(rareq.InputError, match="the rows were sorted"):
        gaps(sorted(spelt(AUTUMN, "%F %T", PARIS)), timezone="Europe/Paris")


def test_a_duration_over_the_hour_that_comes_twice(tmp_path):
    (file := tmp_path / "log.csv").write_text("a,b\n2024-10-27 02:50:00,2024-10-27 02:10:00\n")
    assert Empirical(file, start="a", end="b", timezone="Europe/Paris").expectation() == 1200


def test_one_slow_request_is_no_change_of_the_clocks(gaps):
    cells = spelt(AUTUMN.replace(hour=10, minute=0), "%F %T")
    cells.insert(60, cells.pop(1))
    assert gaps(cells) == GAPS.tolist()


@pytest.mark.parametrize(
    ("spelling", "day"),
    [
        *(
            (spelling, "2024-03-04")
            for spelling in ("%d/%m/%Y", "%m/%d/%Y", "%y/%m/%d", "%d.%m.%y")
        ),
        *(("%b %d", day) for day in ("2024-02-28", "2024-02-29", "2023-02-28", "2023-12-31")),
    ],
)
def test_a_log_that_runs_over_midnight_settles_its_dates(gaps, spelling, day):
    start = datetime.datetime.fromisoformat(f"{day}T23:00Z")
    assert gaps(spelt(start, f"{spelling} %T")) == GAPS.tolist()


@pytest.mark.parametrize(
    ("days", "advice", "keys", "apart"),
    [
        (["01/03/2024", "02/03/2024"], "day_first = true", {"day_first": True}, [1]),
        (["01/03/2024", "02/03/2024"], "day_first = false", {"day_first": False}, [31]),
        (["23/03/14", "24/03/15"], "year_first = true", {"year_first": True}, [367]),
        (["Feb 28", "Mar 1"], "year = 2024", {"year": 2024}, [2]),
    ],
)
def test_dates_that_fit_two_readings_are_asked_about(gaps, days, advice, keys, apart):
    cells = [f"{day} 10:00" for day in days]
    with pytest.raises(rareq.InputError, match=advice):
        gaps(cells)
    assert gaps(cells, **keys) == [86_400 * own for own in apart]


def test_a_key_overrules_the_usual_order(gaps):
    assert gaps(["01.03.2024 10:00", "01.04.2024 10:00"], day_first=False) == [86_400]
    assert gaps(["23-Mar-01 10:00", "24-Mar-02 10:00"], year_first=True) == [367 * 86_400]


def test_the_order_that_keeps_the_dates_in_sequence(gaps):
    assert gaps([f"{day}/2024 10:00" for day in ("11/03", "12/03", "01/04")]) == [86_400, 1_728_000]


@pytest.mark.parametrize(("step", "tick"), [(60, 60), (1, 1), (0.001, 0.001), (5, 0), (3600, 0)])
def test_equal_stamps_are_spread_over_a_tick_that_clocks_have(tmp_path, step, tick):
    counts = np.random.default_rng(1).exponential(0.5, 500).cumsum().astype(int)
    np.savetxt(file := tmp_path / "log.csv", 1.7e9 + step * counts, "%.3f")
    trace = Empirical(file, instants=True).trace
    assert (trace.stamps.resolution, trace.values.all()) == (tick, bool(tick))


def test_a_parquet_zone_that_is_an_offset(tmp_path):
    stamps = pa.array([0, 1000, 4000], pa.timestamp("ms", "+05:30"))
    pq.write_table(pa.table({"time": stamps}), file := tmp_path / "log.parquet")
    assert Empirical(file, instants=True, since="1970-01-01 05:30:01").expectation() == 3
