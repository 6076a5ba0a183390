"""Sets up `.venv` in this checkout, and runs one task in it. It needs nothing but Python 3.11.

python3 tasks.py TASK [arguments]
TASK is example, test, quick, docs, pictures, papers, benchmark, agreement or calibration.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
TOOLS = HOME / ("Scripts" if os.name == "nt" else "bin")
DOCS = "mkdocs build --strict --quiet"
CHECKS = ["ruff check --quiet", "ruff format --check --quiet", "mypy", "lint-imports", DOCS]
TASKS = {
    "example": ("", ["rareq size examples/bursts.toml --target 1e-6"]),
    "test": ("[test]", [*CHECKS, "pytest -q -n 2"]),
    "quick": ("[test]", [*CHECKS, "pytest -q -n 2 -m quick"]),
    "docs": ("[test]", [DOCS]),
    "pictures": ("", ["python docs/draw.py"]),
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


def main(name: str = "", *more: str) -> int:
    """Run a task. Further arguments go to its last command."""
    if name not in TASKS or sys.version_info[:2] < (3, 11):
        print(__doc__, file=sys.stderr)
        return 2
    extra, commands = TASKS[name]
    set_up(extra)
    for command in commands:
        program, *arguments = command.split() + list(more if command == commands[-1] else ())
        if status := subprocess.run([TOOLS / program, *arguments], cwd=ROOT).returncode:
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
