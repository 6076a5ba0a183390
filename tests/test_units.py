"""A unit that a column shows is applied, or asked for."""

import numpy as np
import pytest

import rareq

GAP, TALK = 200.0, 2.5


@pytest.fixture
def column(tmp_path):
    """A law that reads a file with one column, of instants or of durations with a known mean."""

    def law(name, mean, is_log=False, **keys):
        values = np.random.default_rng(1).exponential(1, 400)
        values *= mean / values.mean()
        values = np.append(0, np.cumsum(values)) if is_log else values
        file = tmp_path / f"{name}-{mean}.csv"
        file.write_text(name + "\n" + "".join(f"{value}\n" for value in values))
        return {"law": "log" if is_log else "empirical", "file": str(file), **keys}

    return law


def load(arrivals, service, kind="network", **keys):
    model = {"model": kind, "level": 10, "arrivals": arrivals, "queues": [{"service": service}]}
    return rareq.analyze(model | keys).figures["loads"][0]


@pytest.mark.parametrize("kind", ["tandem", "network"])
def test_minutes_beside_a_log_in_seconds(column, kind):
    log = column("time_s", GAP, is_log=True)
    assert load(log, column("talk_minutes", TALK), kind) == pytest.approx(0.75)
    assert load(log, column("talk_minutes", TALK, unit="none"), kind) == pytest.approx(0.0125)
    assert load(log, column("talk_minutes", TALK), kind, time_unit="none") == pytest.approx(0.0125)


def test_stamps_since_1970_are_known_to_be_seconds(column, tmp_path):
    (tmp_path / "calls.csv").write_text(
        "time\n" + "".join(f"{1.7e9 + GAP * n}\n" for n in range(200))
    )
    log = {"law": "log", "file": str(tmp_path / "calls.csv")}
    assert load(log, column("talk_minutes", TALK)) == pytest.approx(0.75)


def test_bare_times_may_be_in_either_unit(column):
    gaps, talk = {"law": "exponential", "mean": GAP}, column("talk_minutes", TALK)
    with pytest.raises(rareq.InputError, match=r'unit = "min".*unit = "none"'):
        load(gaps, talk)
    assert load(gaps, talk, time_unit="s") == pytest.approx(0.75)
    assert load(gaps, talk | {"scale": 60}) == pytest.approx(0.75)


def test_columns_that_all_show_their_units_need_no_key(column):
    assert load(column("gap_ms", 1000 * GAP), column("talk_minutes", TALK)) == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("log_keys", "talk_keys"),
    [({"scale": 1 / 60}, {}), ({}, {"scale": 1.2}), ({"unit": "none"}, {})],
    ids=["the log may have become minutes", "a scale that may convert", "a log that is kept"],
)
def test_what_can_be_read_in_two_ways_is_refused(column, log_keys, talk_keys):
    with pytest.raises(rareq.InputError, match='unit = "none"'):
        load(column("time_s", GAP, True, **log_keys), column("talk_minutes", TALK, **talk_keys))


def test_milliseconds_that_are_called_seconds_convert_no_other_column(column):
    with pytest.raises(rareq.InputError, match='unit = "ms"'):
        load(column("time_ms", GAP, True, unit="s"), column("took_ms", TALK))


def test_every_place_of_a_law_is_reached(column):
    minutes = column("wait_minutes", TALK)
    mixed = {"law": "mixture", "probabilities": [0.5, 0.5], "laws": [minutes, minutes]}
    queue = {"service": mixed, "patience": minutes, "arrivals": minutes}
    table = {"model": "network", "level": 5, "arrivals": column("time_s", GAP, True)}
    (queue,) = rareq.load_model(table | {"queues": [queue]}).queues
    means = [law.expectation() for law in (queue.service, queue.patience, queue.arrivals)]
    assert means == pytest.approx([150] * 3)


def test_stamps_in_milliseconds_beside_their_own_seconds(tmp_path):
    (tmp_path / "log.csv").write_text(
        "at_ms,took_s\n" + "".join(f"{2000 * n},1\n" for n in range(200))
    )
    log = {"law": "log", "file": str(tmp_path / "log.csv"), "column": "at_ms"}
    assert load(log, {"law": "paired", "column": "took_s"}) == pytest.approx(0.5)


def test_files_of_one_trace_must_show_one_unit(column):
    files = [column(name, TALK)["file"] for name in ("talk_minutes", "talk_s")]
    with pytest.raises(rareq.InputError, match="unlike"):
        load(column("time_s", GAP, True), {"law": "empirical", "file": files})


def test_a_saved_model_and_more_traffic_keep_the_unit(column, tmp_path):
    table = {"model": "tandem", "level": 10, "arrivals": column("time_s", GAP, True)}
    model = rareq.load_model(table | {"queues": [{"service": column("talk_minutes", TALK)}]})
    rareq.save_model(model, tmp_path / "saved.toml")
    assert 'unit = "min"' in (tmp_path / "saved.toml").read_text()
    _, busier, _ = model.report_parts().variants[0]
    assert rareq.analyze(busier).figures["loads"] == pytest.approx([0.825])
