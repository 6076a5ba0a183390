"""Seeded queues with a profile, most with a schedule, and a question for each."""

import math
import random
from typing import Any

import random_systems

import rareq

Keys = dict[str, Any]
_TRIES = 4
_HITS = 200
"""A question is checked by so many events, over its chance."""
_MEASURES = ("wait", "response", "within", "stationary", "wait", "loss", "arrival")


def day(seed: int, for_ciw: bool = False) -> Keys:
    """With its measure, but no level or deadline yet. Its mean service is 1.

    Ciw replaces all its servers as a shift ends, which is the same only if they are interrupted.
    """
    chance = random.Random(seed)
    periods, size = chance.choice([2, 3, 4, 6]), chance.choice([1, 2, 5, 15])
    lengths = [chance.choice([3, 5, 10, 20]) for _ in range(periods)]
    counts = [max(round(size * chance.uniform(0.7, 1.5)), 1) for _ in lengths]
    loads = [chance.uniform(0.2, 0.7) for _ in lengths]
    loads[chance.randrange(periods)] = chance.choice([0.0, 0.8, 1.1])
    servers: Any = {"counts": counts, "lasting": lengths, "interrupt": for_ciw or seed % 2 == 0}
    if seed % 5 == 4:
        servers, counts = size, [size] * periods
    rates = [load * count for load, count in zip(loads, counts, strict=True)]
    capacity = sum(count * length for count, length in zip(counts, lengths, strict=True))
    easing = min(0.7 * capacity / sum(r * own for r, own in zip(rates, lengths, strict=True)), 1)
    arrivals = {"law": "profile", "rates": [easing * rate for rate in rates], "lasting": lengths}
    if not for_ciw and seed % 3 == 0:
        arrivals["busyness"] = 0.1
    measure = _MEASURES[seed % (2 if for_ciw else len(_MEASURES))]
    queue = {"servers": servers, "service": random_systems.law_with(chance, 1.0)}
    model = {"model": "network", "measure": measure, "arrivals": arrivals, "queues": [queue]}
    return model | ({"horizon": 2.5 * sum(lengths)} if measure == "within" else {})


def asked(model: Keys, chance: float) -> Keys:
    """The model with a question whose answer is about this chance."""
    servers = model["queues"][0]["servers"]
    most = servers if isinstance(servers, int) else max(servers["counts"])
    first = 0.1 if model["measure"] in ("wait", "response") else math.ceil(most / 2)
    aim = chance
    for _ in range(_TRIES):
        found = random_systems.asked(model, aim, first)
        tally = rareq.Pilot().run(rareq.load_model(found).simulation(), _HITS / chance)
        if abs(excess := tally.log_mean - math.log(chance)) < math.log(5):
            return found
        aim *= math.exp(-max(excess, -math.log(4)))
    if excess < 0 and model["measure"] == "wait":  # any wait at all is rarer than that
        return asked(model | {"measure": "response"}, chance)
    return found
