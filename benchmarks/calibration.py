"""Can the error bars be believed? Many seeds against true values.

python benchmarks/calibration.py grid       # every method on every kind of model
python benchmarks/calibration.py coverage   # the intervals of the default samplers
python benchmarks/calibration.py guided     # those of guided-splitting
python benchmarks/calibration.py steady     # those of the default, on awkward steady states
python benchmarks/calibration.py time       # those of the default, under a horizon
python benchmarks/calibration.py crowds     # 170 servers, where a count says too little
"""

import argparse
import collections
import itertools
import math
import resource
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import bursts
import references as known
import timed
from awkward_networks import generated

import rareq
from rareq.compiler import now

_SLOWER, _FEWER = 4, 2
"""Networks, logs and heavy tails get this many times the seconds, on so many times fewer seeds."""


class Case(NamedTuple):
    """A model with its true value, and that value's own relative error."""

    name: str
    model: dict[str, Any]
    truth: float
    error: float = 0.0


def _case(row: known.Reference) -> Case:
    return Case(str(row), row.model(), row.probability, row.error)


def light_tails() -> Iterator[Case]:
    """Tandems, slow-down networks and a chain."""
    yield from map(_case, (*known.MARKOV[0:2], known.MARKOV[4], known.MARKOV[6], known.HARD[2]))
    yield from map(_case, (*known.GENERAL_STARTS, known.SINGLE[1], known.LONG[0]))
    yield from (_case(rows[0]) for rows in (*known.TABLES.values(), known.D_U_1, known.U_M_M))
    for model, probability in [*known.SLOWDOWN[::3], known.CHAIN[0]]:
        yield Case(f"{model['model']} {probability:g}", model, probability)
    for model in [*known.UNEQUAL_MARKOV, *known.TREACHEROUS]:
        yield Case(str(model), model, rareq.estimate(model, method="exact").probability or 0.0)


def networks() -> list[Case]:
    """Servers, losses, deadlines, impatience, bursts and routes."""
    return [
        Case(f"network {k}, {model.get('measure', 'cycle')}", model, truth)
        for k, (model, truth) in enumerate(known.NETWORKS)
    ]


def heavy_tails() -> list[Case]:
    """Lognormal, Pareto and Weibull service, and rare stalls."""
    return [*(Case(*row) for row in known.GUIDED[1:5]), *map(_case, known.STALLS[1::2])]


def logs(folder: Path) -> list[Case]:
    """A made-up log with two bursts, played in order, into a tandem and into a network."""
    gaps = bursts.bursty_gaps(1, 600, [(100, 60, 6), (400, 25, 12)])
    log, found = {"law": "log", "file": bursts.log_file(folder, gaps)}, []
    for stretch, level, measure in (
        (100, 150, "arrival"),
        (8, 60, "cycle"),
        (math.inf, 70, "stationary"),
    ):
        arrivals, name = log | {"stretch": stretch}, f"log at stretch {stretch}, {measure}"
        truth = bursts.log_truth(gaps, 0.4, stretch, level, measure)
        network = known.network(arrivals, known.station("e:2.5"), level=level, measure=measure)
        found.append(Case(name, bursts.fed_by(arrivals, [0.4], level, measure), truth))
        found.append(Case(f"{name}, as a network", network, truth))
    return found


def errors_off(result: rareq.Result, truth: float, own_error: float) -> float:
    """By how many standard errors an estimate misses."""
    error = math.hypot(result.relative_error or 0.0, own_error, 1e-5)
    return math.log((result.probability or 1e-320) / truth) / error


def _verdicts(case: Case, seeds: int, seconds: float) -> list[tuple[str, bool, bool]]:
    """For each result on one model: the method, whether it is trusted, and wrong besides."""
    model, found = rareq.load_model(case.model), []
    settings = {"relative_error": 0.05, "max_seconds": seconds, "workers": 1}
    for method in [m["name"] for m in rareq.list_available(model)["methods"] if m["applies"]]:
        for seed in range(1, 1 + (1 if method == "exact" else seeds)):
            started = now()
            try:
                result = rareq.estimate(model, method=method, seed=seed, **settings)
            except rareq.Inapplicable:
                break
            if (taken := now() - started) > 1.1 * seconds + 1:
                print(f"{method} overran its limit on {case.name}: {taken:.1f} s", flush=True)
            off = errors_off(result, case.truth, case.error)
            found.append((method, result.trusted, is_wrong := result.trusted and abs(off) > 4))
            if is_wrong:
                print(f"{method} is {off:+.1f} errors off on {case.name}, seed {seed}", flush=True)
            if not result.hits and result.runs:
                break  # out of this method's reach
    return found


def grid(seeds: int, seconds: float, folder: Path) -> None:
    """Count the results that are trusted and yet over four errors off, by kind and by method."""
    slowly = max(seeds // _FEWER, 1), seconds * _SLOWER
    kinds = {
        "logs": (logs(folder), slowly),
        "heavy tails": (heavy_tails(), slowly),
        "networks": (networks(), slowly),
        "light tails": (list(light_tails()), (seeds, seconds)),
    }
    counts: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    with ProcessPoolExecutor() as pool:
        tasks = [
            (f"{kind}, {len(cases)} models", pool.submit(_verdicts, case, *effort))
            for kind, (cases, effort) in kinds.items()
            for case in cases
        ]
        for kind, task in tasks:
            for method, trusted, wrong in task.result():
                for key in ("all", kind, f"method {method}"):
                    counts[key].update(results=1, trusted=int(trusted), wrong=int(wrong))
    for key, count in sorted(counts.items()):
        print(
            f"{key:28} {count['results']:5} results, {count['trusted']:5} trusted, "
            f"{count['wrong']} of those wrong"
        )
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"The peak memory of a process was {peak:.0f} MB")


def _coverage(method: str, case: Case, seeds: int) -> str:
    model, covered, flagged, worst = rareq.load_model(case.model), 0, 0, 0.0
    for seed in range(1, 1 + seeds):
        result = rareq.estimate(model, method=method, relative_error=0.03, seed=seed, workers=1)
        covered += (result.interval[0] or 0) <= math.log10(case.truth) <= result.interval[1]
        flagged += not result.trusted
        worst = max(worst, abs(errors_off(result, case.truth, 0.0)))
    return (
        f"{method:16} {case.name:48} {seeds} seeds: covered {covered / seeds:.1%}, "
        f"flagged {flagged / seeds:.1%}, at worst {worst:.1f} errors off"
    )


def coverage(studies: list[tuple[str, Case, int]]) -> None:
    """How often the 95% interval holds the exact value, and how often the result is flagged."""
    with ProcessPoolExecutor() as pool:
        for line in pool.map(_coverage, *zip(*studies, strict=True)):
            print(line, flush=True)


def default_samplers(seeds: int, folder: Path) -> list[tuple[str, Case, int]]:
    """Methods on the kinds of model that they serve, each with its number of seeds."""
    tandems = known.MARKOV[2], known.MARKOV[7], *known.SINGLE, known.GENERAL_STARTS[1]
    others = [
        ("tail-mixture", _case(known.LONG[0])),
        ("restart", _case(known.MARKOV[6])),
        *(("network-tilt", networks()[k]) for k in (6, 10, 16)),
        *(("burst-tilt", case) for case in logs(folder)[0:4:2]),
        ("guided-splitting", heavy_tails()[3]),
    ]
    return [("tail-mixture", _case(row), seeds) for row in tandems] + [
        (method, case, max(seeds // _FEWER, 1)) for method, case in others
    ]


def steady_states(seeds: int) -> list[tuple[str, Case, int]]:
    """`auto` on one generated network of each of the quicker families."""
    cases = [Case(*generated(seed)) for seed in (4, 5, 6, 7, 8, 10)]
    return [("auto", case, seeds) for case in cases]


def crowds(seeds: range) -> None:
    """Erlang's loss formula holds for any service law."""
    table, truth = known.NETWORKS[3]
    for law, method in itertools.product(("l:1:1", "d:1"), ("auto", "guided-splitting")):
        model, counts = table | {"queues": [known.station(law, 170)]}, collections.Counter()
        for seed in seeds:
            settings = {"max_seconds": 10 if method == "auto" else 30, "seed": seed, "workers": 1}
            result = rareq.estimate(model, method=method, relative_error=0.05, **settings)
            is_right = abs(errors_off(result, truth, 0.0)) <= 4
            counts["not trusted" if not result.trusted else "right" if is_right else "WRONG"] += 1
        print(law, method, dict(counts), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Many seeds against true values.")
    parser.add_argument("study", choices=("grid", "coverage", "guided", "steady", "time", "crowds"))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--seconds", type=float, default=0.5, help="for each result of the grid")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.study == "grid":
            grid(arguments.seeds or 20, arguments.seconds, Path(scratch))
        elif arguments.study == "crowds":
            crowds(range(1, 1 + (arguments.seeds or 20)))
        elif arguments.study == "steady":
            coverage(steady_states(arguments.seeds or 100))
        elif arguments.study == "time":
            cases = [Case(name, *timed.KNOWN[name]) for name in ("short", "long")]
            coverage([("auto", case, arguments.seeds or 100) for case in cases])
        elif arguments.study == "guided":
            cases = [*(Case(*known.GUIDED[k]) for k in (0, 1, 2, 10)), _case(known.STALLS[1])]
            coverage([("guided-splitting", case, arguments.seeds or 200) for case in cases])
        else:
            coverage(default_samplers(arguments.seeds or 400, Path(scratch)))
