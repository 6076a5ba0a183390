"""Which rows count: `where`, missing values, repeated ids, and columns with no unit."""

import json

import numpy as np
import pytest

import rareq
from rareq_plugins.laws import Empirical
from rareq_plugins.laws.hastening import at_pace

TOOK = np.random.default_rng(1).integers(100, 900, 400)


@pytest.fixture
def table(tmp_path):
    def write(**columns):
        rows = zip(*columns.values(), strict=True)
        lines = [",".join(columns), *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "log.csv").write_text("\n".join(lines))
        return tmp_path / "log.csv"

    return write


def values(file, **keys):
    return Empirical(file, **keys).trace.values.tolist()


def paired(file, log=None, **keys):
    arrivals = {"law": "log", "file": str(file)} | (log or {})
    queue = {"service": {"law": "paired"} | keys, "servers": 99}
    model = rareq.load_model({"model": "network", "arrivals": arrivals, "queues": [queue]}, 100)
    return model.queues[0].service.durations


def at_each(step, cell, cells=TOOK):
    return [own if k % step else cell for k, own in enumerate(cells)]


@pytest.mark.parametrize(
    ("test", "kept"),
    [
        ("<500", [1, 2, 3]),
        ([">=300", "<500"], [2, 3]),
        ("!=200", [2, 3, 4, 5]),
        ([200, 503, ">200"], [4]),
    ],
)
def test_where_compares(table, test, kept):
    file = table(took_s=[1, 2, 3, 4, 5], status=[200, 304, 404, 503, "-"])
    assert values(file, where={"status": test}) == kept


def test_where_compares_times_with_their_units(table):
    file = table(took=["900ms", "2s", "1m"])
    assert values(file, where={"took": "<30s"}) == [0.9, 2]
    with pytest.raises(rareq.InputError, match="only one of them has a unit"):
        values(file, where={"took": "<30"})


@pytest.mark.parametrize("mark", ["", "-", -1, "-1.000", 4_294_967_295, 9_999_999])
def test_a_few_missing_values_are_skipped_and_many_are_asked_about(table, mark):
    assert len(values(table(id=range(400), took_ms=at_each(100, mark)))) == 396
    with pytest.raises(rareq.InputError, match="40 of its 400 rows have no duration"):
        values(file := table(id=range(400), took_ms=at_each(10, mark)))
    assert values(file, missing=5000) == [own / 1000 for own in at_each(10, 5000)]


def test_a_few_missing_values_that_share_a_status_are_asked_about(table):
    file = table(took_ms=at_each(100, ""), status=at_each(100, 504, [200] * 400))
    with pytest.raises(rareq.InputError, match="'status' is 504 in those"):
        values(file)


def test_a_missing_end_is_filled_in_beside_since(table):
    starts = 1.7e9 + np.arange(400)
    file = table(start=starts, end=at_each(10, "", starts + 2))
    found = values(file, start="start", end="end", missing=9, since=1.7e9 + 100)
    assert found == at_each(10, 9, [2] * 300)


def test_calls_that_were_never_served_are_no_quick_ones(table):
    columns = {"time": 1.7e9 + 50 * np.arange(400), "talk_s": at_each(5, 0)}
    file = table(**columns, outcome=at_each(5, "HANG", ["AGENT"] * 400))
    with pytest.raises(rareq.InputError, match=r"'outcome' is HANG .* missing = \"drop\""):
        paired(file)
    np.testing.assert_array_equal(paired(file, missing="drop"), at_each(5, np.nan)[1:])
    assert len(paired(file, {"where": {"outcome": ["!=HANG"]}})) == 319
    assert paired(file, missing=0).tolist() == at_each(5, 0)[1:]
    assert values(table(**columns, cache=at_each(5, "HIT", ["MISS"] * 400))) == at_each(5, 0)


def test_the_rows_of_one_request_count_once(table):
    ids, legs = np.repeat(np.arange(1, 401), 2), np.column_stack([TOOK // 9, TOOK]).ravel()
    file = table(time=1.7e9 + 50 * ids + np.arange(800) % 2, call_id=ids, talk_s=legs)
    with pytest.raises(rareq.InputError, match='request_id = "call_id"'):
        values(file, instants=True)
    assert values(file, instants=True, request_id="call_id") == [50] * 399
    assert values(file, request_id="call_id") == TOOK.tolist()
    assert paired(file, {"request_id": "call_id"}).tolist() == TOOK[1:].tolist()
    assert len(values(file, as_is=True)) == 800


def test_a_services_other_messages_are_no_arrivals(tmp_path):
    objects = [
        {"ts": 1.7e9 + k, "msg": "x"} | ({"duration_ms": 5, "status": 200} if k % 3 == 0 else {})
        for k in range(30)
    ]
    (file := tmp_path / "log").write_text("starting\n" + "\n".join(map(json.dumps, objects)))
    with pytest.raises(rareq.InputError, match=r'where = { "duration_ms" = "!=" }'):
        values(file, instants=True)
    assert values(file, instants=True, where={"duration_ms": "!="}) == [3] * 9


def test_intervals_with_a_count_are_refused(table):
    with pytest.raises(rareq.InputError, match=r"rate = 0\.1 "):
        values(table(time_s=range(0, 6000, 60), requests=[6] * 100), instants=True)


def test_numbers_with_no_unit_are_not_taken_for_seconds(table):
    file = table(time=1.7e9 + 2 * np.arange(400), took=TOOK)
    log, service = {"law": "log", "file": str(file)}, {"law": "empirical", "file": str(file)}
    with pytest.raises(rareq.InputError, match='unit = "ms"'):
        paired(file)
    with pytest.raises(rareq.InputError, match='unit = "ms"'):
        rareq.load_model({"model": "tandem", "arrivals": log, "queues": [{"service": service}]}, 9)
    with pytest.raises(rareq.InputError, match="FILE::UNIT"):
        rareq.one_queue("1/s", file)
    assert paired(file, unit="ms") == pytest.approx(TOOK[1:] / 1000)


@pytest.mark.parametrize("name", ["lognormal", "weibull", "pareto"])
@pytest.mark.parametrize("sd", [0.02, 0.1, 0.15])
def test_a_law_by_its_mean_and_standard_deviation(name, sd):
    law = at_pace(rareq.load_entry("law", name, mean=0.4, sd=2 * sd), 2)
    times = np.geomspace(1e-6, 1e12, 200_000)
    tails = np.exp(law.log_survival(times)) * np.gradient(times)
    assert tails.sum() == pytest.approx(0.2, rel=1e-3)
    assert np.sqrt(2 * times @ tails - tails.sum() ** 2) == pytest.approx(sd, rel=0.01)


MINUTES = 1.7e9 + 60 * np.arange(400)
SOME = TOOK % 3 > 0


@pytest.mark.parametrize(
    ("columns", "keys", "message"),
    [
        ({"timestamp": MINUTES, "value": TOOK}, {"instants": True}, "many requests"),
        ({"time": MINUTES[SOME], "CALLSOFFERED": TOOK[SOME]}, {"instants": True}, "many requests"),
        ({"latency_ms": TOOK, "count": TOOK}, {}, "many requests"),
        ({"time": MINUTES, "hour": TOOK % 24, "timeout_ms": TOOK}, {}, "set column"),
        ({"took_s": TOOK, "event": ["request", "response"] * 200}, {}, "mixes kinds"),
        ({"took_s": TOOK, "x_request_id": np.arange(400) // 2}, {}, "repeats"),
        ({"took_s": at_each(10, 9999), "id": TOOK}, {}, "line 2: '9999' may mark a missing"),
        ({"time": np.tile(MINUTES[:200], 2)}, {"instants": True}, "begin again on line 202"),
        ({"took_s": TOOK, "status": TOOK}, {"where": {"status": "!=5xx"}}, "no wildcards"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(table, columns, keys, message):
    with pytest.raises(rareq.InputError, match=message):
        values(table(**columns), **keys)


def test_single_requests_on_a_clock_of_minutes_are_no_intervals(table):
    stamps = 1.7e9 + 60 * (np.random.default_rng(1).exponential(0.8, 400).cumsum() // 1)
    assert len(values(table(time=stamps, item_count=TOOK), instants=True)) == 399


@pytest.mark.parametrize(
    ("columns", "durations"),
    [
        ({"elapsedMilliSeconds": TOOK, "timeout_ms": [9000] * 400}, TOOK / 1000),
        (
            {"took_ms": TOOK, "message": at_each(9, "slow took=5s rows=1", ["ok"] * 400)},
            TOOK / 1000,
        ),
        ({"timestamp": MINUTES, "elapsed": TOOK, "label": ["a"] * 400}, TOOK),
        ({"remote_addr": ["::1"] * 400, "request_time": TOOK}, TOOK),
    ],
)
def test_no_format_or_guess_takes_what_is_not_its_own(table, columns, durations):
    assert values(table(**columns)) == pytest.approx(durations)


def test_a_stamp_that_is_named_as_an_end(table):
    file = table(finished_at=MINUTES + TOOK / 1000, took_ms=TOOK)
    assert values(file, instants=True) == pytest.approx([60] * 399)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ((MINUTES[::-1][:300], MINUTES[::-1][100:]), "the same rows"),
        ((MINUTES, MINUTES[SOME]), "share many instants"),
        ((TOOK.cumsum(), TOOK[::-1].cumsum()), "have no dates, and overlap"),
    ],
)
def test_files_that_lie_on_top_of_each_other_are_refused(tmp_path, parts, message):
    for number, part in enumerate(parts):
        np.savetxt(tmp_path / f"{number}.csv", part, "%d")
    with pytest.raises(rareq.InputError, match=message):
        values(tmp_path / "*.csv", instants=True)
