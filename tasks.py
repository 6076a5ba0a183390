"""Sets up `.venv` in this checkout, and runs one task in it. It needs nothing but Python 3.11.

python3 tasks.py TASK [arguments]
TASK is example, test, quick, slow, docs, pictures, papers, benchmark, agreement or calibration.
"""

import contextlib
import hashlib
import os
import shutil
import subprocess
import sys
import threading
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
TOOLS = HOME / ("Scripts" if os.name == "nt" else "bin")
BROWSERS = "chromium", "chromium-browser", "google-chrome"
DOCS = "mkdocs build --strict --quiet"
LOG = "examples/api_requests.csv"
EXAMPLE = f"--arrivals {LOG} --service {LOG} --deadline 250ms --vary servers"
CHECKS = ["ruff check --quiet", "ruff format --check --quiet", "mypy", "lint-imports", DOCS]
TASKS = {
    "example": ("", [f"rareq size {EXAMPLE} --target 1e-6"]),
    "test": ("[test]", [*CHECKS, "pytest -q -rs -n 2"]),
    "slow": ("[test]", ["pytest -q -rs -n 2 -m slow"]),
    "quick": ("[test]", [*CHECKS, "pytest -q -n 2 -m quick"]),
    "docs": ("[test]", [DOCS]),
    "pictures": ("[test]", ["python docs/draw.py"]),
    "papers": ("", ["python benchmarks/papers.py"]),
    "benchmark": ("[benchmarks]", ["python benchmarks/run.py"]),
    "agreement": ("[benchmarks]", ["python benchmarks/agreement.py"]),
    "calibration": ("", ["python benchmarks/calibration.py"]),
}


def set_up(extra: str) -> None:
    """Install rareq with this extra, unless that was done since `pyproject.toml` last changed."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extra.encode()).hexdigest()
    stamp = HOME / f"installed-{digest[:16]}"
    if not stamp.exists():
        print("Installing into .venv; this takes a minute, once.", file=sys.stderr)
        venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
        install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e"]
        subprocess.run([TOOLS / "python", *install, f".{extra}"], cwd=ROOT, check=True)
        stamp.touch()


def get_browser() -> None:
    """Chromium, for the test of the report: the system's, Debian's, or else Playwright's own."""
    if any(map(shutil.which, BROWSERS)):
        return
    ways = [[[str(TOOLS / "playwright"), "install", "--no-shell", "chromium"]]]
    if shutil.which("apt-get") and os.geteuid() == 0:
        install = ["apt-get", "install", "-y", "--no-install-recommends", "chromium"]
        ways = [[install], [["apt-get", "update"], install], *ways]
    for commands in ways:
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            for command in commands:
                subprocess.run(command, capture_output=True, check=True, timeout=300)
            return
    print("Chromium could not be installed, so no report is tested in a browser.", file=sys.stderr)


def main(name: str = "", *more: str) -> int:
    """Run a task. Further arguments go to its last command."""
    if name not in TASKS or sys.version_info[:2] < (3, 11):
        print(__doc__, file=sys.stderr)
        return 2
    extra, commands = TASKS[name]
    set_up(extra)
    fetching = threading.Thread(target=get_browser if name in ("test", "pictures") else None)
    fetching.start()
    for command in commands:
        if command == commands[-1]:
            fetching.join()
        program, *arguments = command.split() + list(more if command == commands[-1] else ())
        if status := subprocess.run([TOOLS / program, *arguments], cwd=ROOT).returncode:
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
