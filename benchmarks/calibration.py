"""Can the error bars be believed? Many seeds against true values.

python benchmarks/calibration.py grid       # every method on every kind of model
python benchmarks/calibration.py coverage   # tail-mixture's intervals, over 400 seeds
python benchmarks/calibration.py guided     # guided-splitting's intervals, over 200 seeds
python benchmarks/calibration.py crowds     # 170 servers, where a count says too little
"""

import argparse
import collections
import itertools
import math
from collections.abc import Iterator
from typing import Any

import references as known

import rareq

Case = tuple[str, dict[str, Any], float, float]


def cases() -> Iterator[Case]:
    """A name, the model, its true value, and that value's own relative error."""
    tandems = [
        *known.MARKOV[0:2],
        known.MARKOV[4],
        known.MARKOV[6],
        *known.GENERAL_STARTS,
        known.SINGLE[1],
        known.LONG[0],
        *(known.TABLES[number][0] for number in range(4, 10)),
        known.D_U_1[0],
        known.U_M_M[0],
        known.HARD[2],
    ]
    for row in tandems:
        yield str(row), row.model(), row.probability, row.error
    for model, probability in [*known.SLOWDOWN[::3], known.CHAIN[0]]:
        yield f"{model['model']} {probability:g}", model, probability, 0.0
    for model in [*known.UNEQUAL_MARKOV, *known.TREACHEROUS]:
        yield str(model), model, rareq.estimate(model, method="exact").probability or 0.0, 0.0


def errors_off(result: rareq.Result, truth: float, own_error: float) -> float:
    """By how many standard errors an estimate misses."""
    error = math.hypot(result.relative_error or 0.0, own_error, 1e-5)
    return math.log((result.probability or 1e-320) / truth) / error


def grid(seeds: range, seconds: float) -> None:
    """Count, for each method, the results that are trusted and yet over four errors off."""
    counts: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for name, model, truth, own_error in cases():
        for method in [m["name"] for m in rareq.list_available(model)["methods"] if m["applies"]]:
            for seed in seeds[:1] if method == "exact" else seeds:
                settings = {"relative_error": 0.05, "max_seconds": seconds, "workers": 1}
                try:
                    result = rareq.estimate(model, method=method, seed=seed, **settings)
                except rareq.Inapplicable:
                    break
                wrong = abs(errors_off(result, truth, own_error)) > 4
                counts[method].update(
                    results=1, trusted=result.trusted, wrong=wrong and result.trusted
                )
                if wrong and result.trusted:
                    print(f"trusted but wrong: {method} on {name}, seed {seed}", flush=True)
                if not result.hits and result.runs:
                    break  # out of this method's reach
    counts["all"] = sum(counts.values(), collections.Counter())
    for method, count in counts.items():
        print(
            f"{method:20} {count['results']:5} results, {count['trusted']:5} trusted, "
            f"{count['wrong']} of those wrong"
        )


def coverage(method: str, rows: list[tuple[str, dict[str, Any], float]], seeds: range) -> None:
    """How often the 95% interval holds the exact value, and how often the result is flagged."""
    for name, table, truth in rows:
        model, covered, flagged, worst = rareq.load_model(table), 0, 0, 0.0
        for seed in seeds:
            result = rareq.estimate(model, method=method, relative_error=0.03, seed=seed, workers=1)
            covered += (result.interval[0] or 0) <= math.log10(truth) <= result.interval[1]
            flagged += not result.trusted
            worst = max(worst, abs(errors_off(result, truth, 0.0)))
        print(
            f"{name:40} covered {covered / len(seeds):.1%}, flagged {flagged / len(seeds):.1%},",
            f"at worst {worst:.1f} errors off",
            flush=True,
        )


def crowds(seeds: range) -> None:
    """Erlang's loss formula holds for any service law."""
    table, truth = known.NETWORKS[3]
    for law, method in itertools.product(("l:1:1", "d:1"), ("auto", "guided-splitting")):
        model, counts = table | {"queues": [known.station(law, 170)]}, collections.Counter()
        for seed in seeds:
            settings = {"max_seconds": 10 if method == "auto" else 2, "seed": seed, "workers": 1}
            result = rareq.estimate(model, method=method, relative_error=0.05, **settings)
            is_right = abs(errors_off(result, truth, 0.0)) <= 4
            counts["not trusted" if not result.trusted else "right" if is_right else "WRONG"] += 1
        print(law, method, dict(counts), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Many seeds against true values.")
    parser.add_argument("study", choices=("grid", "coverage", "guided", "crowds"))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--seconds", type=float, default=0.5, help="for each result of the grid")
    arguments = parser.parse_args()
    if arguments.study == "grid":
        grid(range(1, 1 + (arguments.seeds or 20)), arguments.seconds)
    elif arguments.study == "crowds":
        crowds(range(1, 1 + (arguments.seeds or 20)))
    elif arguments.study == "guided":
        rows = [known.GUIDED[k] for k in (0, 1, 2, 10)]
        stall = str(row := known.STALLS[1]), row.model(), row.probability
        coverage("guided-splitting", [*rows, stall], range(1, 1 + (arguments.seeds or 200)))
    else:
        tandems = known.MARKOV[2], known.MARKOV[7], *known.SINGLE, known.GENERAL_STARTS[1]
        rows = [(str(row), row.model(), row.probability) for row in tandems]
        coverage("tail-mixture", rows, range(1, 1 + (arguments.seeds or 400)))
