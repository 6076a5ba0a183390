"""Made-up logs with real ones' quirks. Each gives its value, or an error that leads there."""

import re
import tomllib

import numpy as np
import pytest
from support import ROOT, cli, cli_json

import rareq
from rareq_plugins.laws import Empirical

LOGS = ROOT / "tests" / "logs"
GAPS = {"instants": True}
K6 = {"where": {"metric_name": "http_req_duration"}}


def read(name, **keys):
    values = Empirical(LOGS / name, **keys).trace.values
    return len(values) + keys.get("instants", 0), values.mean()


def error_of(name, **keys):
    with pytest.raises(rareq.InputError) as caught:
        Empirical(LOGS / name, **keys)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "keys", "count", "mean"),
    [
        ("nginx_retries.log", {"column": "urt"}, 300, 0.31355),
        ("decimal_cells.xlsx", {"decimal": ","}, 3, 2.564),
        ("sacct_steps.txt", GAPS, 300, 2941.6),
        ("late_subsamples.jtl", {}, 300, 0.35 / 3),
        ("cdr_ring_all.csv", GAPS, 130, 133.16),
        ("gatling.log", GAPS, 300, 1.0404),
        ("gatling.log", {"start": 4, "end": 5}, 300, 0.19355),
        ("haproxy.log", GAPS, 300, 1.0404),
        *(
            (name, {}, 300, 0.19355)
            for name in (
                *("gatling.log", "iis_other_fields.log", "iis_more_fields.log"),
                *("postgres.log", "haproxy.log"),
            )
        ),
        ("iis_dash.log", {}, 599, 0.021409),
        ("elb.log", GAPS, 300, 1.0404),
        ("elb.log", {}, 299, 0.193375),
        ("alb_escaped_quote.log", {}, 130, 0.20972),
        ("alb_new_field.log", {"column": 7}, 130, 0.20972),
        ("alb_escaped_quote.log", GAPS | {"stamped": "start"}, 130, 0.44149),
        ("logfmt.log", {}, 150, 0.2055),
        ("logfmt.log", GAPS | {"stamped": "start"}, 150, 0.54577),
        *((name, GAPS, 120, 0.54955) for name in ("otlp.jsonl", "jaeger.json")),
        *((name, {}, 120, 0.20314) for name in ("otlp.jsonl", "jaeger.json")),
        ("tomcat_ms_key.log", {}, 200, 0.19918),
        ("k6_several_urls.csv", K6 | {"column": "metric_value"}, 200, 0.18724),
        ("sacct_days.txt", {}, 300, 20_929.6),
        ("jobs.swf", GAPS, 300, 567.53),
        ("jobs.swf", {}, 300, 198.73),
        ("units_row.csv", GAPS, 150, 129.32),
        ("units_row.csv", {}, 150, 59.733),
        ("blank_first.csv", {}, 119, 0.782545),
    ],
)
def test_a_log_is_read_as_it_is(name, keys, count, mean):
    assert read(name, **keys) == (count, pytest.approx(mean, rel=5e-5))


@pytest.mark.parametrize(
    ("name", "count", "mean"),
    [
        ("year_first.csv", 600, 23.45),
        ("no_year.csv", 1000, 2.016),
        ("iis_other_fields.log", 300, 1.0404),
        ("iis_more_fields.log", 300, 1.0404),
        ("postgres.log", 300, 1.0404),
        ("alb_new_field.log", 130, 0.44149),
    ],
)
def test_a_log_whose_ends_may_move_by_a_second(name, count, mean):
    assert read(name, **GAPS) == (count, pytest.approx(mean, abs=1 / count))


@pytest.mark.parametrize(
    ("name", "keys", "advice", "count", "mean"),
    [
        ("german_thousands.csv", {}, 'decimal = ","', 200, 1.2771),
        ("morgan.log", {}, 'unit = "ms"', 600, 0.021419),
        ("morgan.log", GAPS, 'format = "morgan"', 600, 23.45),
        ("autumn.csv", GAPS, 'timezone = "America/New_York"', 600, 20.911),
        ("error_cells.xlsx", {}, 'missing = "drop"', 3, 2.5),
    ],
)
def test_an_errors_advice_gives_the_right_value(name, keys, advice, count, mean):
    assert advice in error_of(name, **keys)
    assert read(name, **keys, **tomllib.loads(advice)) == (count, pytest.approx(mean, rel=1e-4))


def test_the_rows_that_timed_out_are_filled_in_or_dropped():
    error = error_of("timeouts_blank.csv")
    assert re.search(r"472 of its 2,000 .* 'status' is timeout .* missing = 30; .*\"drop\"", error)
    given = np.genfromtxt(LOGS / "timeouts_blank.csv", delimiter=",", skip_header=1)[:, 1]
    assert read("timeouts_blank.csv", missing="drop") == (1528, pytest.approx(np.nanmean(given)))
    for fill in (30, "0.5min"):
        filled = Empirical(LOGS / "timeouts_blank.csv", missing=fill).trace.values
        assert filled.tolist() == np.nan_to_num(given, nan=30).tolist()


@pytest.mark.parametrize(
    ("name", "keys", "cause", "mean"),
    [
        ("daily_averages.csv", {}, "averages", 158.87),
        ("intervals.csv", {}, "averages", 238.56),
        ("jmeter_batched.jtl", {}, "sums", 0.021409),
        ("locust_history.csv", GAPS, "50 a second", 1 / 50),
        ("interval_ranges.csv", GAPS, "one in 65.19 s", 65.19),
    ],
)
def test_a_report_is_refused_with_a_law_of_its_mean(name, keys, cause, mean):
    error = error_of(name, **keys)
    assert cause in error
    table = tomllib.loads("law = " + re.search(r"\{ law = .*? \}", error)[0])["law"]
    law = rareq.load_entry("law", table.pop("law"), **table)
    assert law.expectation() == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize("keys", [{}, {"unit": "s"}])
def test_durations_in_whole_seconds_are_too_coarse(keys):
    assert "too coarse" in error_of("apache_whole_seconds.log", **keys)


def test_a_request_with_no_answer_gets_a_remark():
    assert "1 row with no value" in " ".join(
        n.message for n in Empirical(LOGS / "elb.log").notices()
    )


def test_the_flags_follow_each_advice(tmp_path):
    def load(arrivals, service, *more):
        flags = "--arrivals", arrivals, "--service", service, "--servers", 100, *more
        return 100 * cli_json("analyze", *flags, cwd=LOGS)["loads"][0]

    assert load("morgan.log", "morgan.log::ms") == pytest.approx(0.021409 / 23.45, rel=0.01)
    done = cli("analyze", "--arrivals", "autumn.csv", "--service", "1s", cwd=LOGS)
    assert "With flags, that is --read KEY=VALUE" in done.stderr
    zone = "--read", "timezone=America/New_York"
    assert load("autumn.csv", "1s", *zone) == pytest.approx(1 / 20.911, rel=1e-4)
    given = np.genfromtxt(LOGS / "timeouts_blank.csv", delimiter=",", skip_header=1)[:, 1]
    tests = "--where", "status=ok", "--where", "id<1000"
    assert load("1/s", "timeouts_blank.csv", *tests) == pytest.approx(np.nanmean(given[:1000]))
    done = cli("analyze", "--arrivals", "1/s", "--service", "elb.log", "--where", "a=1", cwd=LOGS)
    assert (done.returncode, "no file has such a column" in done.stderr) == (2, True)
