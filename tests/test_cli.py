import json
import signal
import subprocess

import pytest
from references import tandem
from support import EXAMPLES, RAREQ, cli, cli_json, model_file, toml

import rareq

GOOD = tandem("e:1 e:2", 10)
ENDLESS = tandem("d:1 u:.5:1.01 u:.6:1.1", 1000, watch=1)


def test_a_person_sees_the_model_and_the_answer():
    done = cli("estimate", EXAMPLES / "tandem.toml")
    assert (done.returncode, done.stderr) == (0, "")
    assert all(text in done.stdout for text in ("load 0.4", "500 measured values", "95% interval"))


def test_json_has_the_promised_keys():
    results = cli_json("estimate", EXAMPLES / "tandem.toml", "--level", "10,20", "--runs", "1e3")
    assert [(r["level"], r["runs"], r["compiled"]) for r in results] == [
        (10, 1000, True),
        (20, 1000, True),
    ]
    keys = (
        "log10_probability probability relative_error interval events seconds setup_seconds method"
    )
    assert {*keys.split(), "seed", "trusted", "warnings", "format_version", "plugins"} <= results[
        0
    ].keys()
    assert {"loads", "thetas", "decay_rate", "bottlenecks"} <= cli_json(
        "analyze", EXAMPLES / "markov.toml"
    ).keys()


def test_list_says_why_a_method_does_not_apply():
    methods = {m["name"]: m for m in cli_json("list", EXAMPLES / "tandem.toml")["methods"]}
    assert methods["tail-mixture"]["applies"]
    assert "not every law is exponential" in methods["exact"]["reason"]


def test_compare_runs_every_method_that_applies():
    comparison = rareq.compare(tandem("e:1 e:3 e:2", 8), relative_error=0.05)
    assert len(comparison.results) == 13
    assert "miretskiy" in comparison.skipped
    assert "s to 1%" in str(comparison)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"levle": 3}, "unknown key 'levle'; did you mean 'level'"),
        (
            {"arrivals": {"law": "exponential", "rate": 1, "mean": 1}},
            "arrivals: both 'rate' and 'mean'",
        ),
        ({"arrivals": {"law": "exponental", "rate": 1}}, "did you mean 'exponential'"),
        (
            {"queues": [{"service": {"law": "deterministic", "value": -1}}]},
            r"queues\[1\]: service: value is -1",
        ),
        ({"arrivals": {"law": "empirical", "file": "gone.csv"}}, "gone.csv: there is no such file"),
        ({"arrivals": {"law": "scipy", "name": "norm"}}, "can go negative"),
        ({"arrivals": {"law": "scipy", "name": "describe"}}, "no continuous distribution"),
        ({"level": 10**7}, "level is 10000000"),
        ({"level": "ten"}, "level must be a whole number"),
        ({"queues": GOOD["queues"] * 101}, "from 1 to 100"),
        ({"start": [1, 2]}, "start has 2 entries"),
        ({"watch": 2}, "watch is 2"),
        ({"measure": "stationary", "start": [3]}, "start has no meaning"),
        ({"format_version": 2}, "upgrade rareq"),
    ],
)
def test_a_bad_model_file_gets_one_message(tmp_path, keys, message):
    with pytest.raises(rareq.InputError, match=f"model.toml: .*{message}"):
        rareq.load_model(model_file(tmp_path, GOOD | keys))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--metod", "auto"], "--method"),
        (["--method", "restrat"], "did you mean 'restart'"),
        (["--method", "restart", "--set", "facter=2"], "did you mean 'factor'"),
        (["--set", "c=1"], "unknown option 'c'"),
        (["--runs", "5", "--relative-error", "0.1"], "runs"),
        (["--method", "exact", "--runs", "5"], "samples nothing"),
        (["--plot", "picture.bmp"], ".png or .svg"),
    ],
)
def test_a_bad_option_exits_with_2(tmp_path, arguments, message):
    done = cli("estimate", model_file(tmp_path, GOOD), *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_file_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "m.toml").write_text(f"# café\n{toml(GOOD)}", encoding, newline="\r\n")
    assert rareq.load_model(tmp_path / "m.toml") == rareq.load_model(GOOD)


def test_a_time_limit_acts_inside_a_run_that_never_ends():
    result = rareq.estimate(ENDLESS, method="monte-carlo", max_seconds=0.3)
    assert (result.runs, result.stopped_by, result.trusted) == (0, "time", False)


def test_ctrl_c_prints_the_result_so_far(tmp_path):
    command = [
        *RAREQ,
        "estimate",
        model_file(tmp_path, ENDLESS),
        "--method",
        "monte-carlo",
        "--json",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        assert "no hit" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        output, _ = process.communicate(timeout=30)
    assert process.returncode == 130
    assert json.loads(output)["stopped_by"] == "interrupt"


def test_output_keeps_the_mode_of_the_file_that_it_replaces(tmp_path):
    (file := tmp_path / "r.json").touch(0o600)
    rareq.estimate(EXAMPLES / "markov.toml").save(file)
    assert (file.stat().st_mode & 0o777, rareq.load_result(file).level) == (0o600, 30)


@pytest.mark.parametrize("column", ["missing", 1])
def test_terminal_escapes_from_a_file_are_spelt_out(tmp_path, column):
    (tmp_path / "t\x1b[1m.csv").write_text("a\x1b]0;title\x07\x9b2J,b\n1,2\n2,3\n")
    service = {"law": "empirical", "file": "t\x1b[1m.csv", "column": column}
    table = {"model": "tandem", "level": 5, "arrivals": {"law": "exponential", "rate": 0.1}}
    done = cli("analyze", model_file(tmp_path, table | {"queues": [{"service": service}]}))
    assert "\\x1b" in done.stdout + done.stderr
    assert not set("\x1b\x07\x9b") & set(done.stdout + done.stderr)


class Declines(rareq.Method):
    def __init__(self, reason):
        self.reason = reason

    def candidates(self, model, pilot, installed):
        raise rareq.Inapplicable(self.reason)


@pytest.mark.parametrize(("reason", "shown"), [("too odd", "too odd"), ("", "it gives no reason")])
def test_compare_gives_a_reason_for_each_method_that_it_skips(reason, shown):
    comparison = rareq.compare(EXAMPLES / "markov.toml", [Declines(reason)])
    assert comparison.skipped == {"Declines": shown}
