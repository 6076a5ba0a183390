"""Each request's own duration: reading it, the flags, and the replay."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from paired_logs import waits, write_rows
from support import ROOT, cli, cli_json, codes

import rareq

LOGS = ROOT / "tests/logs"
GENERATOR = np.random.default_rng(5)
GAPS = GENERATOR.exponential(1, 400).round(3).clip(0.001)
DURATIONS = GENERATOR.gamma(2, 0.7, 400).round(3)
INSTANTS = np.append(0, np.cumsum(GAPS))
TOOK = np.append(DURATIONS[0], DURATIONS)
ENDS = {"column": "time_s", "stamped": "end"}


def model(file, service=None, servers=2, log=None, **question):
    return {
        "model": "network",
        "arrivals": {"law": "log", "file": file, **(log or {})},
        "queues": [{"service": {"law": "paired", **(service or {})}, "servers": servers}],
        **(question or {"measure": "wait", "deadline": 1.0}),
    }


def rows_of(table):
    loaded = rareq.load_model(table, None if "deadline" in table else 5)
    return loaded.arrivals.trace.values, loaded.queues[0].service.durations


def assert_rows(table, gaps=GAPS, durations=DURATIONS):
    own = rows_of(table)
    np.testing.assert_allclose(own[0], gaps, atol=1e-6)
    np.testing.assert_allclose(own[1], durations, atol=1e-6)


def replay_of(table):
    return rareq.analyze(table).figures["replay"]


def csv(folder, name="log.csv", **columns):
    pd.DataFrame(columns).to_csv(folder / name, index=False)
    return str(folder / name)


@pytest.fixture
def log(tmp_path):
    return write_rows(tmp_path / "log.csv", GAPS, duration_s=DURATIONS)


def test_a_gap_goes_with_the_request_that_ends_it(log):
    assert_rows(model(log))


@pytest.mark.parametrize(
    ("columns", "service"),
    [
        ({"took_ms": 1000 * TOOK}, {}),
        ({"took_ms": 1000 * TOOK}, {"column": "took_ms"}),
        ({"took_ms": 1000 * TOOK}, {"column": "took_ms", "scale": 0.001}),
        ({"talk_minutes": TOOK / 60}, {"column": "talk_minutes"}),
        ({"x": 500 * TOOK}, {"column": "x", "unit": "ms", "scale": 2}),
        ({"done": INSTANTS + TOOK}, {"start": "time_s", "end": "done"}),
        ({"a": 4 * TOOK, "b_ms": TOOK - 1}, {"terms": {"a": 0.125, "b_ms": 0.5}, "constant": 0.5}),
    ],
)
def test_each_way_to_name_a_duration(tmp_path, columns, service):
    file = csv(tmp_path, time_s=INSTANTS, **columns)
    assert_rows(model(file, service, log={"column": "time_s"}))


def test_rows_out_of_order_in_several_files_are_sorted_with_their_durations(tmp_path):
    order = np.random.default_rng(1).permutation(len(INSTANTS))
    for folder, own in (("a", order[:150]), ("b", order[150:])):
        (tmp_path / folder).mkdir()
        csv(tmp_path / folder, time_s=INSTANTS[own] + 1.7e9, duration_s=TOOK[own])
    assert_rows(model(str(tmp_path / "*/log.csv")))


def test_rows_that_the_log_leaves_out_do_not_arrive(tmp_path):
    kinds = np.where(np.arange(len(INSTANTS)) % 3, "get", "put")
    file = csv(tmp_path, time_s=INSTANTS, verb=kinds, duration_s=np.where(kinds == "put", -1, TOOK))
    kept = (kinds == "get") & (INSTANTS >= 50)
    table = model(file, log={"where": {"verb": "get"}, "since": 50})
    assert_rows(table, np.diff(INSTANTS[kept]), TOOK[kept][1:])


def test_rows_that_the_service_leaves_out_arrive_and_draw_from_the_others(tmp_path):
    is_answered = np.arange(len(INSTANTS)) % 4 > 0
    file = csv(tmp_path, time_s=INSTANTS, answered=is_answered, duration_s=TOOK * is_answered)
    table = model(file, {"where": {"answered": True}})
    assert_rows(table, GAPS, np.where(is_answered, TOOK, np.nan)[1:])
    service = rareq.load_model(table).queues[0].service
    assert service.expectation() == pytest.approx(TOOK[is_answered].mean())


@pytest.mark.parametrize(
    "arguments",
    [
        lambda frame: (frame, frame),
        lambda frame: (frame, "duration_s"),
        lambda frame: (frame["time_s"], frame["duration_s"]),
        lambda frame: (pl.DataFrame(frame.to_dict("list")),) * 2,
        lambda _: ((1e6 * INSTANTS).round().astype("datetime64[us]"), pd.to_timedelta(TOOK, "s")),
    ],
)
def test_arrays_and_frames_are_paired(arguments):
    frame = pd.DataFrame({"time_s": INSTANTS, "duration_s": TOOK})
    assert_rows(rareq.one_queue(*arguments(frame), 2))


def test_a_frame_stands_for_a_file_and_a_tandem_for_a_network():
    table = model(pd.DataFrame({"time_s": INSTANTS, "duration_s": TOOK / 2}), level=5)
    del table["queues"][0]["servers"]
    assert_rows(table | {"model": "tandem"}, GAPS, DURATIONS / 2)


def test_a_start_and_an_end_are_the_arrival_and_its_duration(tmp_path):
    start, end = (
        pd.to_datetime(own + 1e6, unit="s").round("ms") for own in (INSTANTS, INSTANTS + TOOK)
    )
    file = csv(tmp_path, start=start, end=end)
    assert_rows(rareq.one_queue(file, file, 2))


def test_the_flags_write_a_paired_model(log, tmp_path):
    flags = ["--arrivals", log, "--service", f"{log}:duration_s", "--servers", 2]
    saved = tmp_path / "model.toml"
    done = cli("analyze", *flags, "--deadline", "250ms", "--patience", "2min", "--save", saved)
    assert done.returncode == 0, done.stderr
    loaded = rareq.load_model(saved)
    assert (loaded.measure, loaded.deadline, loaded.paired) == ("wait", 0.25, [0])
    assert loaded.queues[0].patience.expectation() == pytest.approx(120)
    quick = ["--measure", "stationary", "--level", 3, "--relative-error", 0.2]
    parted = cli_json("estimate", *flags, "--independent", *quick)["model"]
    assert (parted["measure"], parted["queues"][0]["service"]["law"]) == ("stationary", "empirical")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrivals": {"law": "exponential", "rate": 1}}, 'needs arrivals = { law = "log"'),
        ({"service": {"terms": {"tokens": 1}}}, "there is no column 'tokens'"),
        ({"service": {"column": "odd", "unit": "s"}}, r"line 9: '-2.0' is negative"),
        ({"service": {"terms": {"odd": 2}}}, "line 9: its terms add up to -4, which is negative"),
        ({"service": {"column": "time_s"}}, "holds the instants"),
        ({"service": {"terms": {"odd": 1}, "column": "odd"}}, "give no column"),
        ({"service": {"column": "took_ms", "scale": 0.5}}, "scale may be there to convert"),
    ],
)
def test_bad_input_gets_one_error(tmp_path, change, message):
    odd = np.where(np.arange(len(TOOK)) == 7, -2, TOOK)
    file = csv(tmp_path, time_s=INSTANTS, odd=odd, took_ms=TOOK)
    table = model(file, change.get("service")) | {k: v for k, v in change.items() if k != "service"}
    with pytest.raises(rareq.InputError, match=message):
        rareq.load_model(table)


def test_paired_is_for_a_service_alone(log):
    table = model(log)
    table["queues"][0]["patience"] = {"law": "paired"}
    with pytest.raises(rareq.InputError, match="for a queue's service"):
        rareq.load_model(table)


@pytest.mark.parametrize("service", [{}, {"column": "x", "unit": "s"}, {"terms": {"x": 1}}])
def test_a_stamp_of_the_end_has_the_duration_taken_off(tmp_path, service):
    file = csv(tmp_path, time_s=INSTANTS + TOOK, **{"x" if service else "duration_s": TOOK})
    assert_rows(model(file, service, log=ENDS))


def test_two_times_that_could_be_taken_off_stop_the_run(tmp_path):
    file = csv(tmp_path, time_s=INSTANTS + 2 * TOOK, cpu_s=TOOK, latency_s=2 * TOOK)
    with pytest.raises(rareq.InputError, match="'latency_s'; set elapsed"):
        rareq.load_model(model(file, {"column": "cpu_s"}, log=ENDS))
    assert_rows(model(file, {"column": "cpu_s"}, log=ENDS | {"elapsed": "latency_s"}))


@pytest.mark.parametrize(("stamped", "largest"), [({}, 38), ({"stamped": "start"}, 1)])
def test_k6_stamps_the_end(stamped, largest):
    table = model(str(LOGS / "stamped_at_end.json"), log=stamped, measure="arrival", level=50)
    table["queues"] = [{"service": {"law": "deterministic", "value": 0.4}}]
    assert replay_of(table)["largest"] == largest


@pytest.mark.parametrize(("took", "shift"), [("{:.3f}", 1), ("{:.0f}", 0)])
def test_nginx_stamps_the_end_and_apache_the_start(tmp_path, took, shift):
    starts, lengths = 5 * np.arange(120), 1 + np.arange(120) % 3
    lines = [
        f'::1 - - [02/Mar/2026:10:{t // 60:02}:{t % 60:02} +0000] "GET / HTTP/1.1" 200 5 "-" "-" '
        f"{took.format(length)}\n"
        for t, length in zip(starts + shift * lengths, lengths, strict=True)
    ]
    (tmp_path / "access.log").write_text("".join(lines))
    assert_rows(model(str(tmp_path / "access.log"), {"unit": "s"}), np.diff(starts), lengths[1:])


@pytest.mark.parametrize("servers", [2, 3])
@pytest.mark.parametrize("has_events", [False, True])
def test_the_replay_gives_the_share_of_the_event(log, servers, has_events):
    own = waits(GAPS, DURATIONS, servers)
    starts = INSTANTS[1:] + own
    ends = starts + DURATIONS
    present = np.array([np.sum(ends[: k + 1] > now + 1e-9) for k, now in enumerate(INSTANTS[1:])])
    peaks = np.maximum.reduceat(present, np.flatnonzero(present == 1))
    grid = np.arange(0.0005, INSTANTS[-1], 0.001)
    counts = np.searchsorted(INSTANTS[1:], grid) - np.searchsorted(np.sort(ends), grid)
    for question, share in [
        ({"measure": "wait", "deadline": 0.5}, np.mean(own > 0.5 + 1e-9)),
        ({"measure": "response", "deadline": 3}, np.mean(own + DURATIONS > 3 + 1e-9)),
        ({"measure": "arrival", "level": 4}, np.mean(present >= 4)),
        ({"measure": "cycle", "level": 4}, np.mean(peaks >= 4)),
        ({"measure": "stationary", "level": 4}, np.mean(counts >= 4)),
    ]:
        table = model(log, servers=servers, **question)
        if has_events:  # a stream that never comes makes it a general network
            table["queues"][0]["arrivals"] = {"law": "deterministic", "value": 1e9}
        replay = replay_of(table)
        assert replay["share"] == pytest.approx(share, rel=0.005), question
        assert replay["largest"] == present.max()


def test_the_replay_counts_losses(log):
    ends, lost = [], 0
    for now, duration in zip(INSTANTS[1:], DURATIONS, strict=True):
        ends = [end for end in ends if end > now + 1e-9]
        lost += len(ends) == 2
        ends += [now + duration] * (len(ends) < 2)
    assert replay_of(model(log, measure="loss", level=2))["share"] == lost / len(GAPS)


def test_the_replay_of_a_network_takes_a_column_for_each_queue(tmp_path):
    second = DURATIONS[::-1] / 2
    file = write_rows(tmp_path / "log.csv", GAPS, web_s=DURATIONS, db_s=second)
    table = model(file, {"column": "web_s"}, measure="wait", deadline=0.5, watch=2)
    table["queues"].append({"service": {"law": "paired", "column": "db_s"}})
    handed = INSTANTS[1:] + waits(GAPS, DURATIONS, 2) + DURATIONS
    order = np.argsort(handed, kind="stable")
    own = waits(np.diff(handed[order], prepend=0), second[order], 1)
    assert replay_of(table)["share"] == pytest.approx(np.mean(own > 0.5 + 1e-9))


@pytest.mark.parametrize("measure", ["cycle", "stationary"])
def test_a_tandem_and_a_network_replay_alike(tmp_path, measure):
    file = write_rows(tmp_path / "log.csv", GAPS)
    queues = [{"service": {"law": "deterministic", "value": value}} for value in (0.5, 0.7)]
    table = model(file, measure=measure, level=5) | {"queues": queues}
    tandem, network = (replay_of(table | {"model": kind}) for kind in ("tandem", "network"))
    assert tandem["share"] == pytest.approx(network["share"], rel=0.005)
    assert tandem["share"] > 0.01


def test_slow_requests_that_come_together_stay_together():
    replay = replay_of(model(str(LOGS / "exports.csv"), servers=4, measure="wait", deadline=0.25))
    assert replay["share"] == pytest.approx(0.0139, abs=5e-5)


def test_more_in_progress_than_servers_gets_a_remark(log):
    def said(servers):
        return {n.code for n in rareq.load_model(model(log, servers=servers)).notices()}

    starts = INSTANTS[1:]
    most = max(np.sum((starts <= now) & (starts + DURATIONS > now + 1e-9)) for now in starts)
    assert "in-progress" in said(int(most) - 1)
    assert "in-progress" not in said(int(most))


def test_a_clock_that_decides_the_waits_is_not_trusted(tmp_path):
    in_batches = np.repeat(INSTANTS[::12], 12)[: len(TOOK)]
    file = csv(tmp_path, time_s=np.floor(in_batches / 10), duration_s=TOOK / 20)
    table = model(file, log={"stretch": 8}, measure="wait", deadline=0.2)
    result = rareq.estimate(table, relative_error=0.2)
    assert "coarse-clock" in codes(result) and not result.trusted


def test_a_result_repeats_its_model(log, tmp_path):
    result = rareq.estimate(model(log, log={"stretch": 8}), relative_error=0.1)
    result.save(tmp_path / "result.json")
    again = rareq.load_result(tmp_path / "result.json")
    assert again == result
    assert json.loads((tmp_path / "result.json").read_text())["profile"] == []
    repeated = rareq.estimate(again.model, relative_error=0.1)
    assert repeated.log10_probability == result.log10_probability


def test_what_is_taken_off_has_the_unit_of_the_service(tmp_path):
    file = csv(tmp_path, time_s=INSTANTS + TOOK, d=1000 * TOOK)
    log = ENDS | {"elapsed": "d", "unit": "s"}
    assert_rows(model(file, {"column": "d", "unit": "ms"}, log=log))
    with pytest.raises(rareq.InputError, match="End its name with its unit"):
        rareq.load_model(model(file, {"terms": {"d": 0.001}}, log=log))
    with pytest.raises(rareq.InputError, match="may ask what if"):
        rareq.load_model(model(file, {"column": "d", "scale": 0.001}, log=ENDS))
