"""Random networks against independent truths: python benchmarks/agreement.py STUDY [FIRST LAST]

ciw     all six measures near 1e-2, against Ciw
plain   the default method near 1e-5, against plain Monte Carlo
exact   the default sampler near 1e-10 with exponential times, against the exact solve
"""

import argparse
import functools
import math
from collections.abc import Iterator
from typing import Any

import with_ciw

import rareq

Pair = tuple[float, float]


def asked(network: dict[str, Any], measure: str, chance: float) -> dict[str, Any]:
    """The network with the level or the deadline at which theory expects this chance."""
    key = "deadline" if measure in ("wait", "response") else "level"
    model = rareq.load_model(network | {"measure": measure, key: 5})
    guess = model.variable(key, math.log(chance)).guess or 40
    if key == "level" and model.watch is not None:
        guess = min(guess, model.queues[model.watch - 1].capacity or guess)
    return network | {"measure": measure, key: guess if key == "deadline" else int(max(guess, 2))}


def ours(model: dict[str, Any], seconds: float, error: float, **settings: Any) -> rareq.Result:
    """rareq's answer on one thread."""
    return rareq.estimate(model, max_seconds=seconds, relative_error=error, workers=1, **settings)


def near(network: dict[str, Any], measure: str, chance: float, method: str) -> dict[str, Any]:
    """The same, corrected by short estimates, as theory is only rough."""
    power = 1.0
    for _ in range(3):
        model = asked(network, measure, chance**power)
        found = rareq.estimate(
            model,
            method=method,
            runs=100 if measure != "cycle" else 20_000,
            max_seconds=1 if method == "monte-carlo" else 4,
            workers=1,
        ).probability
        if found and abs(math.log(found / chance)) < 1:
            break
        power *= min(max(math.log(chance) / math.log(min(found or chance**2, 0.5)), 0.5), 2)
    return model


def errors_apart(result: rareq.Result, truth: Pair) -> float:
    """In standard errors of the two together."""
    own = result.probability or 0.0
    return (own - truth[0]) / math.hypot(
        own * (result.relative_error or 0), truth[1], 1e-5 * own, 1e-300
    )


def against_ciw(seed: int, time: float = 30_000) -> Iterator[tuple[Any, rareq.Result, Pair]]:
    """Each measure of one network."""
    network, runs = with_ciw.random_network(seed), {}
    for measure in with_ciw.MEASURES:
        # Ciw's records give each customer's time, which counts as it is, lost or not.
        timed = {"count_lost": False} if measure in ("wait", "response") else {}
        model = near(network | timed, measure, 0.015, "monte-carlo")
        if measure != "cycle" and (key := measure == "loss") not in runs:
            runs[key] = with_ciw.simulation(model)
            runs[key].simulate_until_max_time(time)
        if measure == "cycle":
            truth = with_ciw.cycles(model, int(time / 10))
        else:
            truth = with_ciw.share(runs[measure == "loss"], model)
        yield model, ours(model, 5, 0.02, method="monte-carlo"), truth


def against_plain(seed: int, seconds: float = 4) -> Iterator[tuple[Any, rareq.Result, Pair]]:
    """Two measures of one network, in turn. Every other network has no capacity and no patience."""
    network = with_ciw.random_network(seed, plain=seed % 2 == 0)
    for measure in with_ciw.MEASURES[seed % 3 :: 3]:
        model = near(network, measure, 1.5e-5, "auto")
        plain = ours(model, 15 * seconds, 0.1, method="monte-carlo", seed=2)
        own = plain.probability or 0.0
        yield model, ours(model, 15 * seconds, 0.05), (own, own * (plain.relative_error or 0))


def against_exact(seed: int) -> Iterator[tuple[Any, rareq.Result, Pair]]:
    """The same with exponential times. Every third network counts all its queues."""
    network = with_ciw.random_network(seed, exponential=True, plain=seed % 4 > 0)
    for measure in with_ciw.MEASURES[seed % 2 : 5 : 2]:
        whole = {"watch": None} if seed % 3 == 0 and measure != "wait" else {}
        model = rareq.load_model(asked(network | whole, measure, 1e-10))
        methods = rareq.list_available(model)["methods"]
        names = [m["name"] for m in methods if m["applies"] and m["name"].endswith("-tilt")]
        try:
            truth = rareq.estimate(model, method="exact", max_seconds=8).probability
        except rareq.Inapplicable:
            continue
        if truth:
            yield (
                {"measure": measure},
                ours(model, 5, 0.04, method=[*names, "restart"][0]),
                (truth, 0.0),
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Random networks against independent truths.")
    parser.add_argument("study", choices=("ciw", "plain", "exact"))
    parser.add_argument("seeds", nargs="*", type=int, default=[1, 20])
    parser.add_argument("--time", type=float, default=30_000, help="that Ciw simulates")
    arguments = parser.parse_args()
    with_time = functools.partial(against_ciw, time=arguments.time)
    study = {"ciw": with_time, "plain": against_plain, "exact": against_exact}[arguments.study]
    for number in range(arguments.seeds[0], arguments.seeds[-1] + 1):
        for question, answer, other in study(number):
            print(
                f"{number:3} {question['measure']:10} {answer.method:13}",
                f"{answer.probability or 0:9.3e} ±{answer.relative_error or 0:5.1%}",
                f"against {other[0]:9.3e}:",
                f"{errors_apart(answer, other):+5.1f} errors, {answer.seconds:4.1f} s",
                *(notice.code for notice in answer.warnings if notice.distrust),
                flush=True,
            )
