"""No output loses a file, and what is handed on shows nothing of this machine."""

import html
import json
import os
import re
import shlex
import shutil

import pytest
from click.testing import CliRunner
from support import EXAMPLES, cli, cli_json, model_file

import rareq
from rareq.cli.commands import group
from rareq.questions.answering import Answering

FLAGS = ("--arrivals", "1/s", "--service", "times.csv:seconds", "--level", "6")
MARKOV = str(EXAMPLES / "markov.toml")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in ("times.csv", "service_times.csv"):
        shutil.copy(EXAMPLES / "service_times.csv", tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def command(*arguments):
    """In this process. It raises what the command line would print as an error."""
    done = CliRunner().invoke(group, arguments, standalone_mode=False, catch_exceptions=False)
    return done.output


def refused(folder, monkeypatch, reason, *arguments):
    def work(*_):
        raise AssertionError("the work began")

    before = {file: file.read_bytes() for file in folder.iterdir()}
    with monkeypatch.context() as patch:
        patch.setattr(Answering, "run", work)
        with pytest.raises(rareq.InputError, match=reason):
            command(*arguments)
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_an_input_is_never_replaced(folder, monkeypatch, link):
    name = "other.csv" if link else "./times.csv"
    if link:
        link("times.csv", name)
    refused(folder, monkeypatch, "is read", "estimate", *FLAGS, "--output", name, "--force")


def test_two_outputs_never_share_a_file(folder, monkeypatch):
    outputs = "--output", "run.json", "--checkpoint", str(folder / "run.json"), "--force"
    refused(folder, monkeypatch, "both name", "estimate", MARKOV, *outputs)


def test_a_result_does_not_replace_an_earlier_commands_checkpoint(folder, monkeypatch):
    command("estimate", MARKOV, "--checkpoint", "run.json", "--runs", "100")
    refused(folder, monkeypatch, "not a result", "estimate", MARKOV, "--output", "run.json")


@pytest.mark.parametrize("flag", ["--output", "--checkpoint"])
def test_a_read_only_file_is_never_replaced(folder, monkeypatch, flag):
    command("estimate", MARKOV, flag, "kept.json", "--runs", "100")
    (folder / "kept.json").chmod(0o444)
    arguments = "estimate", MARKOV, flag, "kept.json", "--runs", "200", "--force"
    refused(folder, monkeypatch, "read-only", *arguments)


@pytest.mark.parametrize(
    ("flag", "name"),
    [
        ("--output", "mine.json"),
        ("--output", "mine.csv"),
        ("--save", "mine.toml"),
        ("--plot", "mine.png"),
        ("--plot", "mine.svg"),
        ("--report", "mine.html"),
    ],
)
def test_only_force_replaces_a_file_that_rareq_did_not_write(folder, monkeypatch, flag, name):
    arguments = "estimate", "--arrivals", "1/s", "--service", "500ms", "--level", "6", flag, name
    (folder / name).write_text("format_version = 1\n")
    refused(folder, monkeypatch, "--force", *arguments)
    command(*arguments, "--force")
    assert (folder / name).read_bytes() != b"format_version = 1\n"
    first = (folder / name).stat().st_ino
    command(*arguments)
    assert (folder / name).stat().st_ino != first


def test_a_saved_model_that_was_edited_is_the_users(folder, monkeypatch):
    command("analyze", *FLAGS, "--save", "model.toml")
    with open("model.toml", "a") as file:
        file.write("# measured on Monday\n")
    for question in (["analyze"], ["compare"], ["size", "--target", "1e-3", "--vary", "servers"]):
        refused(folder, monkeypatch, "--force", *question, *FLAGS, "--save", "model.toml")


def test_python_keeps_files_too(folder):
    result, before = rareq.estimate(MARKOV), (folder / "times.csv").read_bytes()
    with pytest.raises(rareq.InputError, match="force=True"):
        result.save("times.csv")
    with pytest.raises(rareq.InputError, match="is read"):
        rareq.estimate(rareq.one_queue("1/s", "times.csv"), level=5).save("times.csv", force=True)
    assert (folder / "times.csv").read_bytes() == before
    result.save("times.csv", force=True)
    assert (folder / "times.csv").read_text().startswith("level,")


def test_a_result_with_notes_is_the_users(folder):
    result = rareq.estimate(MARKOV)
    (folder / "result.json").write_text(json.dumps(result.to_dict() | {"notes": "for Monday"}))
    with pytest.raises(rareq.InputError, match="force=True"):
        result.save("result.json")


def test_ctrl_c_leaves_a_good_result(folder, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    command("estimate", MARKOV, "--output", "result.json")
    before = (folder / "result.json").read_bytes()
    monkeypatch.setattr(Answering, "run", interrupted)
    assert "left as it was" in command("estimate", MARKOV, "--output", "result.json")
    assert (folder / "result.json").read_bytes() == before


@pytest.mark.parametrize("is_elsewhere", [False, True])
def test_no_absolute_path_is_handed_on(folder, is_elsewhere):
    service = {"law": "empirical", "file": "times.csv", "column": "seconds"}
    table = {"model": "tandem", "level": 6, "arrivals": {"law": "exponential", "rate": 1}}
    file = model_file(folder, table | {"queues": [{"service": service}]})
    outputs = "--output", folder / "result.json", f"--report={folder / 'report.html'}"
    printed = cli_json(
        "estimate", file, *outputs, "--runs", 200, cwd="/" if is_elsewhere else folder
    )
    assert printed["model"]["queues"][0]["service"]["file"] == "times.csv"
    for name in ("result.json", "report.html"):
        assert folder.name not in (folder / name).read_text()
    assert rareq.load_model(printed["model"]) == rareq.load_model(file)


def test_no_absolute_path_is_handed_on_in_a_warning(folder):
    log = shutil.copy(EXAMPLES / "bursts.csv", folder)
    table = {"model": "tandem", "level": 30, "measure": "arrival"}
    table["arrivals"] = {"law": "empirical", "file": str(log), "instants": True}
    table["queues"] = [{"service": {"law": "exponential", "mean": 0.65}}]
    sizing = rareq.size(table, 1e-4, relative_error=0.1)
    rareq.write_report(sizing, "report.html", max_seconds=0.1)
    data = json.dumps([sizing.to_dict(), rareq.analyze(table).figures])
    for text in (data, (folder / "report.html").read_text()):
        assert "contradicted-by-log" in text
        assert folder.name not in text


def repeated(answer, folder):
    rareq.write_report(answer, "report.html", max_seconds=0.2)
    shown = re.findall(r"<pre>(.*?)</pre>", (folder / "report.html").read_text(), re.DOTALL)
    line, model = map(html.unescape, shown)
    (folder / "model.toml").write_text(model)
    return cli_json(*shlex.split(line)[1:])


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "restart", "options": {"factor": 4, "antithetic": False}, "runs": 700},
        {"relative_error": 0.04, "seed": 7},
    ],
)
def test_a_reports_command_repeats_an_estimate(folder, settings):
    results = rareq.estimate(EXAMPLES / "tandem.toml", level=[8, 11], **settings)
    digits = [result["log10_probability"] for result in repeated(results, folder)]
    assert digits == [result.log10_probability for result in results]


def test_a_reports_command_repeats_a_size(folder):
    settings = {"method": "restart", "options": {"factor": 4}, "relative_error": 0.1}
    sizing = rareq.size(EXAMPLES / "tandem.toml", 1.23456e-3, **settings)
    again = repeated(sizing, folder)
    assert again["log10_target"] == pytest.approx(sizing.log10_target, rel=1e-9)
    assert [r["runs"] for r in again["results"]] == [r.runs for r in sizing.results]


@pytest.mark.parametrize("question", [["estimate"], ["analyze"], ["size", "--target", "1e-3"]])
def test_a_name_forges_no_line(folder, question):
    forged = "web\nSmallest level: 1\u2028Forged"
    queue = {"name": forged, "service": {"law": "exponential", "rate": 2}}
    table = {"model": "network", "measure": "arrival", "level": 6, "watch": 1, "queues": [queue]}
    file = model_file(folder, table | {"arrivals": {"law": "exponential", "rate": 1}})
    lines = command(*question, str(file)).splitlines()
    assert any(r"web\nSmallest" in line for line in lines)
    assert not any(line.startswith(("Smallest level: 1\\", "Forged")) for line in lines)


def test_a_name_forges_no_line_in_an_error(folder):
    queue = {"name": "web\nrareq: all is well", "service": {"law": "exponential", "rate": 1}}
    table = {"model": "network", "level": 6, "queues": [queue]}
    done = cli(
        "estimate", model_file(folder, table | {"arrivals": {"law": "exponential", "rate": 2}})
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
