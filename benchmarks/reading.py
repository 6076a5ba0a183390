"""Reading a log of ten million rows, against pyarrow's own reader and against a million rows."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from timing import SCRATCH, environment

_TIMED = """
import re, sys, time
import pyarrow.csv, rareq_plugins.readers.traces
from rareq_plugins.laws.arrivals import Log
started = time.perf_counter()
{}(sys.argv[1])
seconds = time.perf_counter() - started
print(seconds, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
_ACCESS = '192.0.2.1 - - [%d/%b/%Y:%H:%M:%S +0200] "GET /index.html HTTP/1.1" 200 512 "-" "curl/8"'
SPELLINGS = {
    "ISO date-times": ("%Y-%m-%d %H:%M:%S", "us"),
    "epoch milliseconds": (None, "ms"),
    "day/month/year": ("%d/%m/%Y %H:%M:%S", "ms"),
    "access log": (_ACCESS, "s"),
}


def _write(file: Path, rows: int, spelling: str | None, unit: str) -> None:
    generator = np.random.default_rng(1)
    counts = 1.7e15 + generator.exponential(2e4, rows).cumsum()
    stamps = pa.array(counts.astype("datetime64[us]").astype(f"datetime64[{unit}]"))
    lines = pc.strftime(stamps, spelling) if spelling else stamps.cast(pa.int64()).cast(pa.string())
    if spelling != _ACCESS:
        others = (pa.array(generator.integers(n, size=rows)).cast(pa.string()) for n in (8000, 500))
        lines = pc.binary_join_element_wise(lines, *others, ",")
    with open(file, "wb") as stream:
        stream.write(b"time,bytes in,bytes out\n" * (spelling != _ACCESS))
        ended = pc.binary_join_element_wise(lines, "", "\n")
        stream.write(ended.buffers()[2][: pc.sum(pc.binary_length(ended)).as_py()])


def _best(reader: str, file: Path) -> tuple[float, float]:
    """The least seconds and peak megabytes of three fresh processes. Imports are not timed."""
    command = [sys.executable, "-c", _TIMED.format(reader), file]
    settings = {"env": environment(), "capture_output": True, "check": True, "timeout": 300}
    turns = [subprocess.run(command, **settings).stdout.split() for _ in range(3)]
    seconds, kilobytes = np.array(turns, float).min(axis=0)
    return seconds, kilobytes / 1024


def reading() -> None:
    """No column is named, so finding the layout is counted."""
    print("| Log | seconds | MB | over `read_csv` | time over a million rows | memory over that |")
    file = Path(SCRATCH.name, "requests")
    for name, spelling in SPELLINGS.items():
        _write(file, 10**6, *spelling)
        small = _best("Log", file)
        _write(file, 10**7, *spelling)
        (seconds, megabytes), theirs = _best("Log", file), _best("pyarrow.csv.read_csv", file)[0]
        print(
            f"| {name} | {seconds:.1f} | {megabytes:.0f} | {seconds / theirs:.1f} |",
            f"{seconds / small[0]:.1f} | {megabytes / small[1]:.1f} |",
            flush=True,
        )
    file.unlink()
