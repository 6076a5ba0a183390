"""Writes the example traces. They are made up, from a fixed seed, and measure nothing real."""

import datetime
from pathlib import Path

import numpy as np

here, generator = Path(__file__).parent, np.random.default_rng(2)
seconds = 0.15 + generator.gamma(2.0, 0.25, 500)
(here / "service_times.csv").write_text("seconds\n" + "".join(f"{s:.3f}\n" for s in seconds))


def write_log(name: str, gaps: np.ndarray) -> None:
    opening = datetime.datetime(2026, 3, 2, 9)
    instants = [opening + datetime.timedelta(seconds=t) for t in gaps.cumsum()]
    rows = [f"{1001 + n},{t.isoformat(' ', 'milliseconds')}\n" for n, t in enumerate(instants)]
    (here / name).write_text("Request,Received at\n" + "".join(rows))


write_log("requests.csv", generator.gamma(0.8, 1.25, 1500))

# One request in three seconds, and now and then a burst of five a second.
rates = np.full(3000, 1 / 3)
for start in range(150, 3000, 250):
    rates[start : start + generator.integers(15, 50)] = 5
write_log("bursts.csv", generator.exponential(1 / rates))

# An API with twenty requests a second. Now and then a batch job sends slow exports, faster.
is_export = np.zeros(4000, bool)
for start in range(200, 4000, 400):
    is_export[start : start + generator.integers(10, 40)] = True
gaps = generator.exponential(np.where(is_export, 0.025, 0.05))
milliseconds = generator.gamma(3.0, np.where(is_export, 100, 30))
opening = datetime.datetime(2026, 3, 2, 9)
instants = [opening + datetime.timedelta(seconds=t) for t in gaps.cumsum()]
rows = [
    f"{t.isoformat(' ', 'milliseconds')},{'/export' if slow else '/search'},{took:.0f}\n"
    for t, slow, took in zip(instants, is_export, milliseconds, strict=True)
]
(here / "api_requests.csv").write_text("time,path,duration_ms\n" + "".join(rows))

# Two weeks of calls, from 08:00 to 18:00. Weekends are quiet, and one Tuesday has a rush at 14:00.
hourly = np.array([25, 50, 62, 55, 40, 44, 52, 48, 36, 22])
rows = []
for day in range(14):
    means = hourly * generator.gamma(100, 0.01) * (0.2 if day % 7 > 4 else 1)
    means[6] *= 3.5 if day == 8 else 1
    counts = generator.poisson(means)
    times = np.sort(3600 * (8 + np.repeat(range(10), counts) + generator.random(counts.sum())))
    free_at = [0.0] * (2 if day % 7 > 4 else 5)
    for time in times:
        talk, patience = generator.lognormal(5.2, 0.7), generator.gamma(1.5, 120)
        wait = max(min(free_at) - time, 0.0)
        if wait < patience:
            free_at[free_at.index(min(free_at))] = time + wait + talk
        stamp = datetime.datetime(2026, 3, 2) + datetime.timedelta(days=day, seconds=int(time))
        end = f"{wait:.0f},{talk:.0f},answered" if wait < patience else f"{patience:.0f},,hung up"
        rows.append(f"{stamp},{end}\n")
(here / "calls.csv").write_text("time,wait_s,talk_s,outcome\n" + "".join(rows))
