"""Seeded systems that mix all features, with a question whose answer is about a given chance."""

import math
import random
from typing import Any

import rareq

Keys = dict[str, Any]
_MEASURES = ("response", "wait", "stationary", "failure", "loss", "response", "arrival")
_BALANCERS = ("random", "round-robin", "least-busy", "two-choices")
_SEEN = 3e-4
"""Short plain runs show a chance down to about this."""


def law_with(chance: random.Random, mean: float) -> Keys:
    """One of several laws with this mean."""
    return chance.choice(
        [
            {"law": "exponential", "mean": mean},
            {"law": "gamma", "shape": chance.choice([0.7, 2, 4]), "mean": mean},
            {"law": "uniform", "low": 0.2 * mean, "high": 1.8 * mean},
            {"law": "lognormal", "mean": mean, "sd": 0.6 * mean},
        ]
    )


def _queue(chance: random.Random, visits: float, load: float, classes: list[Keys]) -> Keys:
    """One whose own service gives it this load, at so many visits in a unit of time."""
    replicas, servers = chance.choice([1, 1, 2, 3, 5]), chance.choice([1, 1, 2, 4])
    queue: Keys = {"replicas": replicas, "servers": servers, "next": {}}
    if replicas > 1:
        queue["balance"] = chance.choice(_BALANCERS)
        queue["fan_out"] = chance.choice([1, 1, 2, min(replicas, 3)])
    mean = load * replicas * servers / (visits * queue.get("fan_out", 1))
    queue["service"] = law_with(chance, mean)
    if classes and chance.random() < 0.5:
        factors = zip(classes, (0.6, 1.0, 1.2), strict=False)
        queue["service"] = {own["name"]: law_with(chance, factor * mean) for own, factor in factors}
    ranked = ["priority", "preemptive"] * 2 * bool(classes)
    queue["discipline"] = chance.choice(["fifo", "fifo", "sharing", *ranked])
    if chance.random() < 0.3:
        queue["pauses"] = {
            "every": law_with(chance, 60 * mean),
            "lasting": law_with(chance, 1.5 * mean),
        }
    return queue


def system(seed: int) -> Keys:
    """With its measure, but no level, deadline or timeout yet. Its mean gap is 1."""
    chance, measure = random.Random(seed), _MEASURES[seed % len(_MEASURES)]
    shares = chance.choice([[], [0.3, 0.7], [0.2, 0.3, 0.5]])
    classes = [{"name": name, "share": share} for name, share in zip("abc", shares, strict=False)]
    has_client = measure == "failure" or chance.random() < 0.25
    loads = (0.2, 0.3) if has_client else (0.4, 0.65)
    shape = chance.choice(["alone", "calls", "calls", "row"])
    first = _queue(chance, 1, chance.uniform(*loads) / (2 if shape == "calls" else 1), classes)
    queues, gaps = [first], {"law": "gamma", "shape": chance.choice([1, 1, 0.6, 2]), "mean": 1}
    if shape == "calls":
        tasks = first.get("fan_out", 1)
        first |= {"calls": 2, "servers": first["servers"] + 8 // first["replicas"] * tasks + 2}
        queues.append(_queue(chance, tasks, chance.uniform(*loads), classes))
    elif shape == "row":
        first["next"] = {"2": 0.7}
        queues.append(_queue(chance, 0.7, chance.uniform(*loads), classes))
    model = {"model": "network", "measure": measure, "arrivals": gaps, "queues": queues}
    if measure == "wait" or chance.random() < 0.5:
        model["watch"] = len(queues)
    if measure == "wait" and queues[-1]["discipline"] == "sharing":
        queues[-1]["discipline"] = "fifo"
    if classes:
        model["classes"] = classes
        model |= {"watch_class": chance.choice(classes)["name"]} if chance.random() < 0.6 else {}
    if has_client:
        backoff = {"backoff": law_with(chance, 2), "growth": 2} if chance.random() < 0.6 else {}
        model["client"] = {"retries": chance.choice([0, 1, 1])} | backoff
    return model


def with_losses(model: Keys, seed: int) -> Keys:
    """The system with a capacity or a patience at its last queue, if the seed says so."""
    chance, (*others, last) = random.Random(-seed), model["queues"]
    if chance.random() < 0.3:
        last = last | {"capacity": last["servers"] + 7}
    elif chance.random() < 0.3 and last["discipline"] != "sharing":
        last = last | {"patience": {"law": "gamma", "shape": 3, "mean": 25}}
    return model | {"queues": [*others, last]}


def _at(model: Keys, size: float) -> Keys:
    """The question of this size: a level, a deadline or a timeout."""
    if "client" in model:
        timeout = size if model["measure"] == "failure" else 25.0
        low, high = 0.9 * timeout, 1.1 * timeout
        timed = {"timeout": {"law": "uniform", "low": low, "high": high}}
        model = model | {"client": model["client"] | timed}
        if model["measure"] != "failure" and size > 20:
            timed["timeout"].update(low=1.1 * size, high=1.4 * size)
    if model["measure"] in ("wait", "response"):
        return model | {"deadline": size}
    return model if model["measure"] == "failure" else model | {"level": math.ceil(size)}


def asked(model: Keys, chance: float, size: float | None = None) -> Keys:
    """The system with a question whose answer is about this chance, as short plain runs suggest."""
    size, seen = size or (0.25 if model["measure"] == "failure" else 1.0), []
    while not seen or seen[-1][1] > math.log(max(chance, _SEEN)):
        size += min(size / 3, 1) if size < 6 else size / 5
        tally = rareq.Pilot().run(rareq.load_model(_at(model, size)).simulation(), 3e5)
        as_seen = min(tally.log_mean, 0.0)
        seen.append((size, as_seen))
        if size > 500:
            break
    if chance > _SEEN:
        return _at(model, min(seen, key=lambda pair: abs(pair[1] - math.log(chance)))[0])
    seen = [pair for pair in seen if pair[1] > -math.inf]
    (near, high), (far, low) = seen[max(len(seen) - 4, 0)], seen[-1]
    return _at(model, far + (far - near) * (low - math.log(chance)) / max(high - low, 1.0))
