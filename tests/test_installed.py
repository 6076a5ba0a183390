"""The built wheel in a fresh environment, outside the checkout: the manual, and others' plugins."""

import json
import os
import re
import shutil
import sys
import venv

import local_cluster
import pytest
from support import EXAMPLES, ROOT, run

pytestmark = pytest.mark.xdist_group("installed")
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if re.search("```(bash|python)", page.read_text())
]


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    home = tmp_path_factory.mktemp("fresh")
    built = run([sys.executable, "-m", "build", "--wheel", "--outdir", home, ROOT])
    assert built.returncode == 0, built.stderr
    venv.create(home / "env", with_pip=True, symlinks=True)

    def shell(script, folder=home):
        path = f"{home / 'env' / 'bin'}{os.pathsep}{os.environ['PATH']}"
        port = local_cluster.free_address().rpartition(":")[2]
        guarded = f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{script}"
        done = run(["bash", "-ec", guarded], folder, PATH=path, PYTHONPATH="", PORT=port)
        assert done.returncode == 0, f"{script}\n{done.stdout}\n{done.stderr}"
        assert "Running interpreted" not in done.stderr
        assert "Compiled by numba" not in done.stderr
        return done.stdout

    shell(f"pip install --quiet --no-compile '{next(home.glob('*.whl'))}[cluster]' pytest")
    return shell


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.stem}")
def test_every_example_of_the_manual(shell, page, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    begun, printed = set(), ""
    for language, title, text in BLOCK.findall(page.read_text()):
        if title:
            with open(tmp_path / title, "a" if title in begun else "w") as file:
                file.write(text)
            begun.add(title)
        elif language == "python":
            (tmp_path / "block.py").write_text(text)
            printed = shell("python block.py", tmp_path)
        elif language == "bash":
            printed = shell(text, tmp_path)
        elif language == "output":
            assert text.removesuffix("...\n").strip() in printed
        assert "NOT TO BE TRUSTED" not in printed


@pytest.mark.parametrize("kind", ["method", "model", "law"])
def test_a_scaffold_installs_and_passes_its_own_tests(shell, kind, tmp_path):
    script = f"rareq new-plugin my-{kind} --kind {kind}; pip install --quiet --no-deps ./my-{kind}"
    assert "2 passed" in shell(f"{script}; pytest my-{kind}/tests", tmp_path)


def test_the_breakdowns_plugin_meets_its_values(shell, tmp_path):
    shutil.copytree(EXAMPLES / "breakdowns", tmp_path, dirs_exist_ok=True)
    shell("pip install --quiet --no-deps .; rareq check-plugin breakdowns", tmp_path)
    truths = {40: 4.59088e-4, 80: 3.72055e-7, 160: 2.44547e-13}
    for method, levels in (
        ("exact", "40,80,160"),
        ("twisted", "40,80,160"),
        ("adaptive-splitting", "40,80"),
    ):
        command = f"rareq estimate model.toml --method {method} --level {levels} --json"
        command += " --relative-error 0.05"
        for result in json.loads(shell(command, tmp_path)):
            assert result["relative_error"] <= 0.05
            tolerance = max(4 * result["relative_error"], 1e-5)
            assert result["probability"] == pytest.approx(
                truths[result["level"]], rel=tolerance, abs=0
            )


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_it_installs_from_a_git_url(shell):
    shell(f"pip install --quiet --no-deps --force-reinstall 'git+{ROOT.as_uri()}'")
    assert "95% interval" in shell(f"rareq estimate '{EXAMPLES / 'tandem.toml'}'")
