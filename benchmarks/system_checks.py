"""Systems against known values, Ciw, SimPy and plain Monte Carlo, and what their events cost.

python benchmarks/system_checks.py known|common|rare|events [FIRST LAST]
"""

import math
import sys
import time
from typing import Any

import random_systems
import systems
import with_ciw
import with_simpy
from timing import least_event_costs

import rareq


def report(name: object, model: Any, truth: float, error: float, aim: float = 0.05) -> None:
    """Beside a truth with this standard error."""
    if not truth:
        print(f"{name}: the other simulator never saw the event", flush=True)
        return
    started = time.perf_counter()
    result = rareq.estimate(model, relative_error=aim)
    found, own = result.probability or 0.0, result.relative_error or math.inf
    apart = (found - truth) / math.hypot(error, own * truth)
    doubts = [notice.code for notice in result.warnings if notice.distrust]
    print(
        f"{name}: {found:.3g} ±{own:.1%} for {truth:.3g} ±{error / truth:.0%},",
        f"{apart:+.1f} errors, {time.perf_counter() - started:.0f} s",
        *doubts,
        flush=True,
    )


def known(*seeds: int) -> None:
    """The values that closed forms and chains give."""
    for name, (model, truth) in list(systems.KNOWN.items())[slice(*seeds or (None,))]:
        report(name, model, truth, 0.0)


def common(first: int = 0, last: int = 30) -> None:
    """Near 1e-2: Ciw for what it has, and SimPy for the random systems."""
    for keys in with_ciw.SYSTEMS if first == 0 else ():
        model = with_ciw.system_model(keys)
        report(keys, model, *with_ciw.late_in_system(model, 60_000))
    for seed in range(first, last):
        model = random_systems.with_losses(random_systems.system(seed), seed)
        model = random_systems.asked(model, 1e-2)
        report(seed, model, *with_simpy.share(model, 50_000))


def rare(first: int = 0, last: int = 30) -> None:
    """Near 1e-5: plain Monte Carlo. A capacity or a patience would often keep it far above that."""
    for seed in range(first, last):
        against_plain(seed, random_systems.asked(random_systems.system(seed), 1e-5))


def against_plain(name: object, model: Any) -> None:
    """`report`, beside plain Monte Carlo with another seed."""
    settings = {"relative_error": 0.1, "max_seconds": 15, "seed": 2}
    plain = rareq.estimate(model, method="monte-carlo", **settings)
    if plain.probability:
        report(name, model, plain.probability, plain.probability * plain.relative_error, 0.1)
    else:
        print(f"{name}: plain Monte Carlo gives nothing", [own.code for own in plain.warnings])


def events() -> None:
    """The cost of a plain event under each discipline and balancer."""
    one = {"law": "exponential", "mean": 1}
    classes = [{"name": "a", "share": 0.4}, {"name": "b", "share": 0.6}]

    def run(keys: dict[str, Any], **question: Any) -> tuple[Any, str]:
        arrivals = {"law": "exponential", "rate": 0.8 * keys.get("replicas", 1)}
        model = {"model": "network", "arrivals": arrivals, "queues": [{"service": one} | keys]}
        is_ranked = keys.get("discipline") in ("priority", "preemptive")
        return model | question | ({"classes": classes} if is_ranked else {}), "monte-carlo"

    late = {"measure": "response", "deadline": 20}
    for question in (late, {"measure": "loss", "level": 30}):
        names = "fifo", "priority", "preemptive", "sharing"
        costs = least_event_costs({name: run({"discipline": name}, **question) for name in names})
        ratios = (f"{name} {costs[name] / costs['fifo']:.2f}" for name in names[1:])
        print(f"{question['measure']}, over FIFO's {costs['fifo']:.0f} ns:", ", ".join(ratios))
    for rule in ("random", "round-robin", "least-busy", "two-choices"):
        runs = {count: run({"replicas": count, "balance": rule}, **late) for count in (10, 1000)}
        costs = least_event_costs(runs, seconds=3)
        print(f"{rule}, 1,000 replicas over 10: {costs[1000] / costs[10]:.2f}", flush=True)


if __name__ == "__main__":
    globals()[sys.argv[1]](*map(int, sys.argv[2:]))
