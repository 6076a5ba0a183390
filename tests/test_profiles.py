"""Profiles and patience from made-up files whose truth is known."""

import datetime

import numpy as np
import pytest

import rareq

MONDAY = datetime.datetime(2026, 3, 2)
HOURLY = np.array([0] * 8 + [60, 120, 200, 150, 90, 110, 140, 70] + [0] * 8)
WORKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri"]


def counts_of(days, busyness=0.0, by_period=0.0, weekend=1.0):
    generator = np.random.default_rng(1)

    def factors(spread, shape):
        return generator.gamma(spread**-2, spread**2, shape) if spread else np.ones(shape)

    means = HOURLY * factors(busyness, (days, 1)) * factors(by_period, (days, 24))
    return generator.poisson(means * np.where(np.arange(days) % 7 > 4, weekend, 1)[:, None])


def seconds_of(counts):
    hours = np.repeat(np.arange(counts.size), counts.ravel())
    return np.sort(3600 * (hours + np.random.default_rng(2).random(len(hours))))


def log_of(folder, seconds, stamp=lambda at: at.isoformat(timespec="milliseconds")):
    """A call lasts for its hour of the day, in seconds."""
    moments = (MONDAY + datetime.timedelta(seconds=own) for own in seconds)
    rows = "".join(f"{stamp(at)},{at.hour}\n" for at in moments)
    (folder / "log.csv").write_text(f"time,talk_s\n{rows}")
    return str(folder / "log.csv")


def model_of(file, service=None, **keys):
    arrivals = {"law": "profile", "file": file, "lasting": "1h"} | keys
    queue = {"service": service or {"law": "exponential", "mean": 10}, "servers": 30}
    return rareq.load_model(
        {
            "model": "network",
            "measure": "wait",
            "deadline": 5,
            "arrivals": arrivals,
            "queues": [queue],
        }
    )


def notices(model):
    return {notice.code: notice for notice in model.notices()}


@pytest.mark.parametrize(("busyness", "by_period"), [(0, 0), (0.2, 0), (0, 0.2), (0.15, 0.25)])
def test_the_rates_and_both_kinds_of_busyness(tmp_path, busyness, by_period):
    counts = counts_of(100, busyness, by_period)
    model = model_of(log_of(tmp_path, seconds_of(counts)))
    assert 3600 * model.arrivals.paced_rates == pytest.approx(counts.mean(axis=0), rel=0.01)
    assert model.arrivals.spreads == pytest.approx((busyness, by_period), abs=0.04)
    assert not {"mixed-days", "bursty-periods"} & set(notices(model))


def test_weekends_are_pointed_out_and_can_be_left_out(tmp_path):
    counts = counts_of(14, weekend=0.3)
    file = log_of(tmp_path, seconds_of(counts))
    doubt = notices(model_of(file))["mixed-days"]
    assert doubt.distrust
    assert '["Mon", "Tue", "Wed", "Thu", "Fri"]' in doubt.message
    chosen = model_of(file, days=WORKDAYS)
    assert "mixed-days" not in notices(chosen)
    workdays = counts[np.arange(14) % 7 < 5]
    assert 3600 * chosen.arrivals.paced_rates[10] == pytest.approx(workdays[:, 10].mean())
    assert "mixed-days" not in notices(model_of(file, period="7d"))


def test_a_freak_hour_is_named_and_is_no_busyness(tmp_path):
    counts = counts_of(10)
    counts[2, 13] *= 5
    model = model_of(log_of(tmp_path, seconds_of(counts)))
    assert "13:00 on Wed 2026-03-04" in notices(model)["freak-period"].message
    assert 3600 * model.arrivals.paced_rates[13] == pytest.approx(counts[:, 13].mean())
    assert max(model.arrivals.spreads) < 0.05


def test_bursts_within_a_period_are_not_trusted(tmp_path):
    seconds = np.repeat(seconds_of(counts_of(5) // 5), 5)
    file = log_of(tmp_path, seconds + np.tile(np.arange(5) / 10, len(seconds) // 5))
    assert notices(model_of(file))["bursty-periods"].distrust


@pytest.mark.parametrize(
    ("stamp", "keys"),
    [
        (lambda at: f"{at:%Y-%m-%dT%H:%M:%S.%f}-05:00", {}),
        (lambda at: f"{at - datetime.timedelta(hours=9):%F %T.%f}Z", {"timezone": "Asia/Tokyo"}),
        (lambda at: f"{at.replace(tzinfo=datetime.UTC).timestamp():.3f}", {}),
    ],
)
def test_hours_are_those_of_the_wall_clock(tmp_path, stamp, keys):
    counts = counts_of(3)
    model = model_of(log_of(tmp_path, seconds_of(counts), stamp), **keys)
    assert 3600 * model.arrivals.paced_rates[9:15] == pytest.approx(counts.mean(axis=0)[9:15])


def test_a_paired_service_draws_from_its_own_period(tmp_path):
    file = log_of(tmp_path, seconds_of(counts_of(3)))
    model = model_of(file, {"law": "paired", "tail": "none"}, hours=["09:00", "12:00"])
    assert np.flatnonzero(model.arrivals.paced_rates).tolist() == [9, 10, 11]
    state, engine, random = model.initial_state(), model.transition(), rareq.Random(1)
    seen = set()
    while state.now() < 13 * 3600:
        engine.step(state, rareq.Identity(), random)
        task = state.lines.last(state.serving(1))
        if task >= 0 and state.tasks.work[task] >= 0:
            seen.add((int(state.arrived_in[task]), state.tasks.work[task]))
    assert seen == {(9, 9.0), (10, 10.0), (11, 11.0)}


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Date,Interval,Calls Offered,Calls Answered,AHT (s),ASA (s)", "{d},{h}:00,{n},1,{t},7"),
        ("Date;Time;Offered;Avg Handle Time", "{d};{h:02}:00-{e:02}:00;{n};0:{m:02}:00"),
        ("Date,Interval,Queue,Calls,AHT", "{d},{a} - 1:00 AM,Sales,{n},0:{m:02}:00"),
        ("Date,Interval,Offered,AHT", "{d},{h:02}:00,{n},{m:02}:00"),
        ("Date,Hour,Calls per min,AHT (s)", "{d},{h},{r},{t}"),
        ("date,starttime,offered,aht_s", "{d},{h}00,{n},{t}"),
        ("Date,Interval End,Offered,AHT (s)", "{d},{e}:00,{n},{t}"),
        ("timestamp,count,avg_duration_s", "{d} {h:02}:00,{n},{t}"),
    ],
)
def test_an_interval_report_as_it_is(tmp_path, head, row):
    counts = counts_of(4)

    def line(date, hour, count):
        times = {"h": hour, "e": hour + 1, "a": f"{datetime.time(hour):%I:%M %p}", "m": hour}
        return row.format(d=date, n=count, r=count / 60, t=60 * hour, **times)

    cells = np.ndenumerate(counts)
    rows = [line(f"2026-03-0{day + 2}", hour, count) for (day, hour), count in cells if count]
    total = line("Total", 0, counts.sum())
    (tmp_path / "report.csv").write_text("\n".join([head, *rows, total]))
    model = model_of(str(tmp_path / "report.csv"), {"law": "paired"})
    assert 3600 * model.arrivals.paced_rates == pytest.approx(counts.mean(axis=0))
    service = model.queues[0].service
    assert service.mean * service.factors[8:16] == pytest.approx(60 * np.arange(8, 16))
    assert "exponential" in notices(model)["assumed-law"].message
    with pytest.raises(rareq.InputError, match="must hold whole ones"):
        model_of(str(tmp_path / "report.csv"), lasting="30min")


def test_a_censored_patience_is_the_one_that_made_the_waits(tmp_path):
    generator = np.random.default_rng(3)
    patience, offered = generator.gamma(2, 50, 20_000), generator.exponential(80, 20_000)
    rows = (
        f"{min(own, wait):.2f},{'served' if wait < own else 'left'}\n"
        for own, wait in zip(patience, offered, strict=True)
    )
    (tmp_path / "waits.csv").write_text("wait_s,outcome\n" + "".join(rows))
    keys = {"file": str(tmp_path / "waits.csv"), "column": "wait_s"}
    law = rareq.load_entry("law", "empirical", **keys, censored={"outcome": "served"})
    times = np.array([20.0, 100, 200])
    truth = np.exp(-times / 50) * (1 + times / 50)
    assert np.exp(law.log_survival(times)) == pytest.approx(truth, abs=0.015)
    assert law.expectation() == pytest.approx(100, rel=0.03)
    with pytest.raises(rareq.InputError, match="no row has the values"):
        rareq.load_entry("law", "empirical", **keys, censored={"outcome": "AGENT"})


def test_totals_and_gaps_in_a_report_do_not_move_the_rates(tmp_path):
    rows = ["Date,Interval,Queue,Offered,Handled,Total Handle Time (s)"]
    for day in range(2, 7):
        for hour in [own for own in range(8, 16) if (day, own) not in ((3, 9), (3, 10))]:
            rows += [f"2026-03-0{day},{hour}:00,{name},50,40,8000" for name in ("a", "b")]
            rows.append(f"2026-03-0{day},{hour}:00,Total,100,80,16000")
        rows.append(f"2026-03-0{day},,a,400,320,64000")
    (tmp_path / "report.csv").write_text("\n".join(rows))
    service = {"law": "paired", "column": "Total Handle Time (s)"}
    model = model_of(str(tmp_path / "report.csv"), service)
    assert 3600 * model.arrivals.paced_rates == pytest.approx(100 * (HOURLY > 0))
    assert model.queues[0].service.expectation() == pytest.approx(200)


@pytest.mark.parametrize(
    ("head", "row", "cause"),
    [
        ("Day,Interval,Offered", "day {day},{hour}:00,50", "have no dates"),
        ("Date,Shift,Offered", "2026-03-0{day},no. {hour},50", "not recognised"),
        ("Date,Interval,Arrival rate", "2026-03-0{day},{hour}:00,50", "may be a rate for"),
    ],
)
def test_a_report_that_can_be_read_in_two_ways_is_refused(tmp_path, head, row, cause):
    rows = [row.format(day=day, hour=hour) for day in range(2, 7) for hour in range(8, 18)]
    (tmp_path / "report.csv").write_text("\n".join([head, *rows]))
    with pytest.raises(rareq.InputError, match=cause):
        model_of(str(tmp_path / "report.csv"), count=head.rpartition(",")[2])


def test_rounds_with_no_arrival_count_in_a_sparse_log(tmp_path):
    seconds = np.sort(np.random.default_rng(1).uniform(0, 1000 * 86_400, 500))
    model = model_of(log_of(tmp_path, seconds), lasting="6h")
    assert 86_400 / model.arrivals.expectation() == pytest.approx(0.5, rel=0.02)
    workdays = model_of(log_of(tmp_path, seconds), lasting="6h", days=WORKDAYS)
    on_workdays = np.sum(seconds // 86_400 % 7 < 5) / (1000 * 5 / 7)
    assert 86_400 / workdays.arrivals.expectation() == pytest.approx(on_workdays, rel=0.02)


def test_durations_are_taken_off_the_ends_across_a_change_of_the_clocks(tmp_path):
    """Each call begins from 09:00 to 10:00 in Berlin, and lasts two hours. March 29 is short."""
    starts = (86_400 * np.arange(20, 34)[:, None] + np.linspace(32_410, 35_990, 50)).ravel()
    ends = (MONDAY + datetime.timedelta(seconds=int(own) + 7200) for own in starts)
    (tmp_path / "log.csv").write_text("time,talk_s\n" + "".join(f"{at},7200\n" for at in ends))
    paired = {"law": "paired", "column": "talk_s"}
    keys = {"stamped": "end", "timezone": "Europe/Berlin"}
    model = model_of(str(tmp_path / "log.csv"), paired, **keys)
    assert np.flatnonzero(model.arrivals.paced_rates).tolist() == [9]


def test_each_period_has_its_own_mix_of_classes_and_its_own_load(tmp_path):
    """The first period has 40 calls and the others 20, but only 10 of its are of the class."""
    file = log_of(tmp_path, seconds_of(np.tile([30] + [10] * 23, (6, 1))))
    model = rareq.load_model(
        {
            "model": "network",
            "measure": "wait",
            "deadline": 1,
            "arrivals": {"law": "profile", "file": file, "lasting": "2h"},
            "classes": [{"name": "brief", "where": {"talk_s": "0"}}, {"name": "other"}],
            "watch_class": "other",
            "queues": [{"service": {"law": "paired", "column": "talk_s"}}],
        }
    )
    exposures = np.array([own.exposure for own in model.time_frame().periods])
    assert exposures[1:-1] / exposures[0] == pytest.approx(2, rel=0.05)
    loads = [own["loads"][0] for own in rareq.analyze(model).figures["periods"]]
    assert loads[5] == pytest.approx(20 * 10.5 / 7200, rel=0.01)


@pytest.mark.parametrize("is_regular", [True, False])
def test_a_rate_that_changes_within_half_an_hour_gets_finer_periods(tmp_path, is_regular):
    """Busy spells of 20 minutes that come at any time have no place in finer periods either."""
    generator = np.random.default_rng(1)
    spells = np.tile([200, 20, 20], (12, 48))
    if not is_regular:
        spells = generator.choice([200, 20], (12, 73)).repeat(2, axis=1)[:, 1:-1]
    slots = np.repeat(np.arange(spells.size), generator.poisson(spells / 4).ravel())
    seconds = np.sort(600 * (slots + generator.random(len(slots))))
    model = model_of(log_of(tmp_path, seconds), lasting=None)
    assert ("bursty-periods" in notices(model)) != is_regular
    assert set(model.arrivals.lengths) == {600 if is_regular else 1800}
    assert set(model.arrivals.shifts) == {1800}


def test_the_unit_in_a_columns_name_holds_for_a_profile(tmp_path):
    counts = counts_of(3)
    rows = "".join(f"{1000 * own:.0f}\n" for own in seconds_of(counts))
    (tmp_path / "log.csv").write_text(f"arrival_ms\n{rows}")
    rates = model_of(str(tmp_path / "log.csv")).arrivals.paced_rates
    assert 3600 * rates[9:15] == pytest.approx(counts.mean(axis=0)[9:15])


def test_a_plan_is_not_sought_for_days_that_differ_in_kind(tmp_path):
    model = model_of(log_of(tmp_path, seconds_of(counts_of(14, weekend=0.3))))
    sizing = rareq.size(model, 0.2, vary="schedule")
    assert sizing.value is None
    assert "no search was made" in sizing.because
