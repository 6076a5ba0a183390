"""Horizons, profiles and schedules against known values, Ciw and plain Monte Carlo.

python benchmarks/time_checks.py known|horizons|common|rare [FIRST LAST]
"""

import sys
import time

import random_days
import timed
import with_ciw
from system_checks import against_plain, report

import rareq


def known(*numbers: int) -> None:
    """The values that uniformisation and linear solves give."""
    for name, (model, truth) in list(timed.KNOWN.items())[slice(*numbers or (None,))]:
        report(name, model, truth, 0.0)


def horizons() -> None:
    """The time for a horizon 1,000 times as long, over that for the known one."""
    for name, (model, _) in timed.KNOWN.items():
        seconds = []
        for factor in (1, 1000):
            longer = model | {"horizon": factor * model["horizon"]}
            rareq.estimate(longer, max_seconds=1)  # it compiles
            started = time.perf_counter()
            result = rareq.estimate(longer, relative_error=0.05)
            seconds.append(time.perf_counter() - started)
        doubts = [notice.code for notice in result.warnings if notice.distrust]
        print(
            f"{name}: {seconds[1] / seconds[0]:.2f} times {seconds[0]:.0f} s", *doubts, flush=True
        )


def both() -> None:
    """The known values, and the cost of a longer horizon."""
    known()
    horizons()


def common(first: int = 0, last: int = 20) -> None:
    """Near 1e-2, against Ciw."""
    for seed in range(first, last):
        model = random_days.asked(random_days.day(seed, for_ciw=True), 1e-2)
        report(seed, model, *with_ciw.share_in_day(model, 120_000, seed))


def rare(first: int = 0, last: int = 20) -> None:
    """Near 1e-5, against plain Monte Carlo."""
    for seed in range(first, last):
        against_plain(seed, random_days.asked(random_days.day(seed), 1e-5))


if __name__ == "__main__":
    globals()[sys.argv[1]](*map(int, sys.argv[2:]))
