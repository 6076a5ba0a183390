"""Sizes a bank's working day on two weeks of its calls, and replays the plan on two others.

python benchmarks/next_weeks.py FILE

FILE has the calls of February 1999 from the Technion's "Anonymous Bank" data (Guedj and
Mandelbaum), with the columns arrival, service_s, wait_s and outcome. The replay shares no code with
rareq. A caller who hung up has that wait as its patience, and the duration of a served one.
"""

import bisect
import csv
import datetime
import gzip
import heapq
import math
import random
import sys
import time
from typing import NamedTuple

import rareq

TARGET, DEADLINE, HOURS = 0.01, 60, range(7, 24)
DAYS = ["Sun", "Mon", "Tue", "Wed", "Thu"]


class Call(NamedTuple):
    """Its time of day, and its durations, in seconds."""

    time: float
    service: float
    patience: float


def days_of(file: str, first: int, last: int) -> list[list[Call]]:
    """The calls of each working day from the `first` of the month to the `last`."""
    with gzip.open(file, "rt") as text:
        rows = list(csv.DictReader(text))
    served = [float(row["service_s"]) for row in rows if row["outcome"] == "AGENT"]
    days: dict[int, list[Call]] = {}
    chance = random.Random(1)
    for row in rows:
        at, is_served = datetime.datetime.fromisoformat(row["arrival"]), row["outcome"] == "AGENT"
        if first <= at.day <= last and f"{at:%a}" in DAYS and at.hour in HOURS:
            service = float(row["service_s"]) if is_served else chance.choice(served)
            patience = math.inf if is_served else float(row["wait_s"])
            moment = 3600 * at.hour + 60 * at.minute + at.second
            days.setdefault(at.day, []).append(Call(moment, service, patience))
    return list(days.values())


def late_shares(days: list[list[Call]], plan: list[int]) -> list[float]:
    """By the hour of arrival. Whoever still waits at midnight waits for the morning."""
    late, came = [0] * 24, [0] * 24
    for calls in days:
        ends: list[float] = []
        now = 0.0
        for call in calls:
            start = _first_free(ends, max(now, call.time), plan)
            came[int(call.time // 3600)] += 1
            late[int(call.time // 3600)] += min(start - call.time, call.patience) > DEADLINE
            if start - call.time <= call.patience:
                now = start
                ends = ends[bisect.bisect_right(ends, now) :]
                ends = list(heapq.merge(ends, [now + call.service]))
    return [own / max(count, 1) for own, count in zip(late, came, strict=True)]


def _first_free(ends: list[float], now: float, plan: list[int]) -> float:
    while len(busy := ends[bisect.bisect_right(ends, now) :]) >= plan[int(now // 3600) % 24]:
        now = min([*busy[:1], 3600 * (now // 3600 + 1)])
    return now


def in_hindsight(days: list[list[Call]]) -> list[int]:
    """A plan that meets the target in each hour, and that no hour can spare an agent from."""
    plan, is_changed = [40 * (hour in HOURS) for hour in range(24)], True
    while is_changed:
        is_changed = False
        for hour in HOURS:
            less = [count - (own == hour) for own, count in enumerate(plan)]
            if less[hour] and max(late_shares(days, less)) <= TARGET:
                plan, is_changed = less, True
    return plan


def model_of(file: str, bounds: dict[str, str]) -> dict[str, object]:
    """The bank, between these `since` and `until`."""
    served = {"outcome": "AGENT"}
    rhythm = {"period": "1d", "lasting": "1h", "days": DAYS, "hours": ["07:00", "24:00"]}
    patience = {"law": "empirical", "file": file, "column": "wait_s", "censored": served}
    service = {"law": "paired", "column": "service_s", "where": served}
    return {
        "model": "network",
        "measure": "wait",
        "deadline": DEADLINE,
        "count_lost": False,
        "arrivals": {"law": "profile", "file": file, **rhythm, **bounds},
        "queues": [{"service": service, "patience": patience | bounds}],
    }


def main(file: str) -> None:
    """Each half of the month sizes the other."""
    for bounds, other in (({"until": "1999-02-15"}, (15, 28)), ({"since": "1999-02-15"}, (1, 14))):
        started = time.perf_counter()
        sizing = rareq.size(model_of(file, bounds), TARGET, vary="schedule")
        print(f"{bounds}: sized in {time.perf_counter() - started:.0f} s")
        days = days_of(file, *other)
        best = sum(in_hindsight(days))
        for name, plan in (("value", sizing.value), ("recommended", sizing.recommended)):
            misses = sum(share > TARGET for share in late_shares(days, list(plan)))
            print(f"  {name}: misses {misses} of {len(HOURS)} hours,", end=" ")
            print(f"with {sum(plan)} agent-hours, {sum(plan) / best:.2f} times the best")


if __name__ == "__main__":
    main(sys.argv[1])
