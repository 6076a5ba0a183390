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
import rareq, rareq_plugins.readers.traces
from pyarrow import csv
from rareq_plugins.laws.arrivals import Log
rareq.list_available()
file, started = sys.argv[1], time.perf_counter()
{}
seconds = time.perf_counter() - started
print(seconds, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
_ACCESS = '192.0.2.1 - - [%d/%b/%Y:%H:%M:%S +0200] "GET /index.html HTTP/1.1" 200 512 "-" "curl/8"'
_HAPROXY = (
    "Jun 3 07:33:20 lb haproxy[1]: 192.0.2.7:5000 [%d/%b/%Y:%H:%M:%S] web app/s1 0/0/0/377/377 200 "
    '512 - - ---- 1/1/0/0/0 0/0 "GET /a HTTP/1.1"'
)
_POSTGRES = "%Y-%m-%d %H:%M:%S UTC [41] LOG: duration: 60.000 ms statement: SELECT a FROM t;"
_LOGFMT = "ts=%Y-%m-%dT%H:%M:%SZ level=info msg=done method=GET status=200 duration=76ms"
SPELLINGS = {
    "ISO date-times": ("%Y-%m-%d %H:%M:%S", "us"),
    "epoch milliseconds": (None, "ms"),
    "day/month/year": ("%d/%m/%Y %H:%M:%S", "ms"),
    "access log": (_ACCESS, "s"),
    "HAProxy": (_HAPROXY, "ms"),
    "PostgreSQL": (_POSTGRES, "ms"),
    "logfmt": (_LOGFMT, "ms"),
}
_OF_LINES = _ACCESS, _HAPROXY, _POSTGRES, _LOGFMT
_ROWS_AT_ONCE = 10**6


def _write(file: Path, rows: int, spelling: str | None, unit: str) -> None:
    generator = np.random.default_rng(1)
    counts = 1.7e15 + generator.exponential(2e4, rows).cumsum()
    with open(file, "wb") as stream:
        stream.write(b"time,bytes in,bytes out\n" * (spelling not in _OF_LINES))
        for part in counts.reshape(-1, _ROWS_AT_ONCE):
            stamps = pa.array(part.astype("datetime64[us]").astype(f"datetime64[{unit}]"))
            lines = pc.strftime(stamps, spelling) if spelling else stamps.cast("int64").cast("str")
            if spelling not in _OF_LINES:
                sizes = (generator.integers(most, size=len(part)) for most in (8000, 500))
                others = (pa.array(own).cast(pa.string()) for own in sizes)
                lines = pc.binary_join_element_wise(lines, *others, ",")
            ended = pc.binary_join_element_wise(lines, "", "\n")
            stream.write(ended.buffers()[2][: pc.sum(pc.binary_length(ended)).as_py()])


def _best(call: str, file: Path) -> tuple[float, float]:
    """The least seconds and peak megabytes of three fresh processes, their plugins loaded."""
    command = [sys.executable, "-c", _TIMED.format(call), file]
    settings = {"env": environment(), "capture_output": True, "check": True, "timeout": 300}
    turns = [subprocess.run(command, **settings).stdout.split() for _ in range(3)]
    seconds, kilobytes = np.array(turns, float).min(axis=0)
    return seconds, kilobytes / 1024


def reading() -> None:
    """No column is named, so finding the layout is counted. pyarrow cuts a log at its spaces."""
    print("| Log | seconds | MB | over `read_csv` | time over a million rows | memory over that |")
    file = Path(SCRATCH.name, "requests")
    for name, (spelling, unit) in SPELLINGS.items():
        _write(file, 10**6, spelling, unit)
        small = _best("Log(file)", file)
        _write(file, 10**7, spelling, unit)
        options = f"csv.ParseOptions(delimiter={' ' if spelling in _OF_LINES else ','!r})"
        theirs = _best(f"csv.read_csv(file, parse_options={options})", file)[0]
        seconds, megabytes = _best("Log(file)", file)
        print(
            f"| {name} | {seconds:.1f} | {megabytes:.0f} | {seconds / theirs:.1f} |",
            f"{seconds / small[0]:.1f} | {megabytes / small[1]:.1f} |",
            flush=True,
        )
    file.unlink()
