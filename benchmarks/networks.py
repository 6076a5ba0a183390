"""Networks against a one-queue tandem, against Ciw, and with many servers."""

import math
import time
import tomllib
from typing import Any

import with_ciw
from references import network, station, tandem
from timing import HERE, event_cost, for_seconds, least_event_costs, whole_process

import rareq

_LOG_TARGET, _LOAD = math.log(1e-9), 0.8


def _near_target(model: dict[str, Any]) -> rareq.Model:
    key = "deadline" if model["measure"] in ("wait", "response") else "level"
    variable = rareq.load_model(model | {key: 5}).variable(key, _LOG_TARGET)
    return variable.at(variable.guess if key == "deadline" else math.ceil(variable.guess))


def _cases() -> dict[str, tuple[dict[str, Any], str]]:
    """Poisson arrivals and gamma service of shape 2, at a load of 0.8 on the busiest queue."""

    def lone(servers: int, measure: str) -> dict[str, Any]:
        return network(f"e:{_LOAD * servers}", station("g:2:2", servers), measure=measure)

    loop = station("g:2:2"), station("g:2:3"), station("g:2:2.6", next={"1": 0.2})
    return {
        "finite room": (lone(1, "loss"), "network-tilt"),
        "a wait": (lone(1, "wait"), "network-tilt"),
        "a response": (lone(1, "response"), "network-tilt"),
        "5 servers": (lone(5, "arrival"), "network-tilt"),
        "5 servers, a wait": (lone(5, "wait"), "network-tilt"),
        "120 servers": (lone(120, "arrival"), "crowd-tilt"),
        "120 servers, a wait": (lone(120, "wait"), "crowd-tilt"),
        "three queues with feedback": (network("e:.64", *loop, measure="arrival"), "network-tilt"),
    }


def to_one_percent() -> None:
    """The time to 1% near 1e-9, over that of the share of arrivals in a one-queue tandem."""
    alone = _near_target(tandem(f"e:{_LOAD} g:2:2", 5, measure="arrival"))
    for name, (model, method) in _cases().items():
        base = for_seconds(alone, "tail-mixture", 2).seconds_to_one_percent
        result = for_seconds(_near_target(model), method, 12 if "120" in name else 4)
        print(
            f"{name}: {result.seconds_to_one_percent / base:.1f} times,",
            f"at {result.probability:.1e}",
            "" if result.trusted else "(not trusted)",
            flush=True,
        )


def events() -> None:
    """Plain events against Ciw's, their cost with many servers, and memory."""
    file = HERE.parent / "examples/feedback.toml"
    ours = 1e9 / event_cost(for_seconds(file, "monte-carlo", 2))
    running = with_ciw.simulation(tomllib.loads(file.read_text()) | {"measure": None})
    started = time.perf_counter()
    running.simulate_until_max_time(150)
    seconds = time.perf_counter() - started
    theirs = (len(running.get_all_records()) + running.nodes[0].number_of_individuals) / seconds
    print(f"With feedback: {ours:,.0f} events a second, {ours / theirs:.0f} times Ciw's")
    pools = {
        c: network(f"e:{0.9 * c}", station("g:2:2", c), measure="stationary", level=c)
        for c in (10, 1000)
    }
    costs = least_event_costs({c: (model, "monte-carlo") for c, model in pools.items()})
    print(f"An event with 1,000 servers, over 10: {costs[1000] / costs[10]:.2f}")
    peaks = [whole_process("estimate", file, "--runs", runs)[1] for runs in (300, 300, 3000)]
    print(f"Peak memory with 300 runs, and with 3,000: {peaks[1]:.0f} and {peaks[2]:.0f} MB")


def networks() -> None:
    """Both parts."""
    to_one_percent()
    events()
