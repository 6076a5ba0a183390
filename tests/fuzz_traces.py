"""Fuzzes the readers of traces, guided by coverage: python tests/fuzz_traces.py [SECONDS]

It needs `pip install atheris`. An input that fails is written to the current folder.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["rareq_plugins"]):
    import rareq_plugins.readers.formats
    import rareq_plugins.readers.traces  # noqa: F401

from test_trace_properties import KEYS, SEEDS, read_or_refuse

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (corpus := Path(scratch, "corpus")).mkdir()
        for number, seed in enumerate(SEEDS * len(KEYS)):
            (corpus / str(number)).write_bytes(bytes([number // len(SEEDS)]) + seed[:600])

        def try_one(data):
            read_or_refuse(Path(scratch, "trace"), data[1:], KEYS[sum(data[:1]) % len(KEYS)])

        seconds = sys.argv[1] if sys.argv[1:] else 60
        options = [f"-max_total_time={seconds}", "-timeout=10", "-max_len=700", "-seed=1"]
        atheris.Setup([sys.argv[0], str(corpus), *options], try_one)
        atheris.Fuzz()
