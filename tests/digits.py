"""Every method on a fixed number of runs. `python tests/digits.py` prints what the seed gives.

`stored/digits-1.json` is that output at the first release. `tail-mixture` is tuned otherwise now,
so a stored checkpoint holds its digits.
"""

import json
from pathlib import Path

import rareq

EXAMPLES = Path(__file__).parents[1] / "examples"
CASES = [
    *(("tandem", 12, name) for name in ("subsolution", "static-tilt", "restart")),
    *(("markov", 8, name) for name in ("markov-subsolution", "splitting", "adaptive-splitting")),
    *(("slowdown", 10, name) for name in ("miretskiy", "dupuis-leder-wang", "monte-carlo")),
    ("chain", 4, "time-independent"),
]


def digits(model, level, method):
    options = {"antithetic": False} if method == "restart" else {}
    file = EXAMPLES / f"{model}.toml"
    result = rareq.estimate(file, level=level, method=method, options=options, runs=2000)
    return [result.log10_probability, result.relative_error, result.hits, result.events]


if __name__ == "__main__":
    print(json.dumps({f"{case[0]} {case[2]}": digits(*case) for case in CASES}, indent=1))
