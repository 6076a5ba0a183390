"""The report as a browser shows it."""

import gzip
import os
import shutil
import tomllib

import pytest
from playwright.sync_api import sync_playwright
from references import law
from support import EXAMPLES, cli, cli_json, model_file

import rareq

QUIET = "background-networking", "component-update", "sync", "quic"
HOSTILE = "<script>alert(1)</script><img src=x>$\\frac$"


@pytest.fixture(scope="module")
def visit():
    with sync_playwright() as playwright:
        found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
        program = next(filter(None, found), playwright.chromium.executable_path)
        if not os.path.exists(program):
            stop = pytest.fail if os.environ.get("RAREQ_NEEDS_BROWSER") else pytest.skip
            stop("there is no Chromium here, so the report was NOT tested in a browser")
        switches = [f"--disable-{name}" for name in QUIET]
        browser = playwright.chromium.launch(executable_path=program, args=switches)

        def visit(file, width=900):
            page, heard = browser.new_page(viewport={"width": width, "height": 800}), []
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda what: heard.append(str(what)))
            page.on("request", lambda request: heard.append(request.url))
            page.goto(file.as_uri(), wait_until="networkidle")
            assert heard == [file.as_uri()]
            assert page.locator("script, img, iframe").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            return page

        yield visit


def rows(page):
    return [row.locator("td").all_inner_texts() for row in page.locator("#what-if tr").all()[1:]]


def test_from_a_log_to_a_report_in_one_command(tmp_path, visit):
    log = tmp_path / "<b>&log.gz"
    log.write_bytes(gzip.compress((EXAMPLES / "bursts.csv").read_bytes()))
    (tmp_path / "models").mkdir()
    rough = "--target", "1e-4", "--relative-error", 0.1
    flags = "--arrivals", log.name, "--service", "650ms", "--save", "models/a.toml"
    sizing = cli_json("size", *flags, *rough, "--report", "a.html", cwd=tmp_path)
    assert sizing["trusted"]
    assert cli_json("size", tmp_path / "models/a.toml", *rough)["level"] == sizing["level"]
    for width in (900, 360):
        page = visit(tmp_path / "a.html", width)
        assert page.inner_text("h1").startswith(f"Recommended level: {sizing['recommended']}, to")
        assert f"Smallest level: {sizing['level']}, in the model itself" in page.inner_text(
            "#answer"
        )
        assert page.inner_text(".verdict").startswith("Trusted")
        charts = page.locator("svg:visible")
        assert [own.bounding_box()["width"] > 0.8 * width for own in charts.all()] == [True] * 3
        assert "replay of the log" in charts.nth(0).text_content()
        assert "worst burst" in charts.nth(1).text_content()
    assert "<b>&log.gz" in page.inner_text("#answer")
    now, busier, wider = (int(row[2].split(",")[0].split()[-1]) for row in rows(page))
    assert wider < now < busier
    assert tomllib.loads(page.inner_text("#repeat pre >> nth=1"))["arrivals"]["file"] == log.name


def test_a_queues_name_stays_text_and_the_what_ifs_are_right(tmp_path, visit):
    queues = [{"name": "<script>", "service": law("e:1")}, {"name": HOSTILE, "service": law("e:3")}]
    model = {"model": "network", "measure": "stationary", "arrivals": law("e:.5"), "watch": 1}
    file = model_file(tmp_path, model | {"level": 20, "queues": queues})
    assert cli("estimate", file, "--report", tmp_path / "b.html").returncode == 0
    page = visit(tmp_path / "b.html")
    assert "customers at queue <script>: 9.54e-7" in page.inner_text("h1")
    assert HOSTILE in page.inner_text("#answer")
    assert "queue <script>" in page.locator("svg:visible").nth(1).text_content()
    chances = [float(row[1].split()[0]) for row in rows(page)]
    assert chances == pytest.approx([0.5**20, 0.55**20, 1.6 * 0.25**20], rel=0.01, abs=0)


def test_a_report_of_a_comparison_and_of_a_doubtful_size(tmp_path, visit):
    model = EXAMPLES / "markov.toml"
    rareq.write_report(
        rareq.compare(model, ["exact", "tail-mixture"], level=8), tmp_path / "c.html"
    )
    assert "tail-mixture" in visit(tmp_path / "c.html").inner_text("table >> nth=0")
    sizing = rareq.size(model, 1e-12, method="monte-carlo", max_seconds=0.3)
    rareq.write_report(sizing, tmp_path / "c.html", max_seconds=0.2)
    page = visit(tmp_path / "c.html")
    assert page.inner_text("h1").startswith("No level can be called safe")
    assert page.locator("#warnings .distrust").count() > 0


def test_an_old_report_survives_a_failure(tmp_path, monkeypatch):
    (file := tmp_path / "old.html").write_text("old")
    result = rareq.estimate(rareq.one_queue("1/s", "500ms", 2), level=5)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(rareq.InputError, match="No space left"):
        rareq.write_report(result, file, force=True)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["old"]
