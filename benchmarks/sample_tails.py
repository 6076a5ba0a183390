"""Whether the deadline that `size` recommends from a sample is safe for the law behind it.

    python benchmarks/sample_tails.py [--formula] [SAMPLES]

One server at a load of 0.5 has Poisson arrivals, and one wait in a million may exceed the deadline.
The truth is Pollaczek and Khinchine's formula. With `--formula`, that also stands in for the
searches of `size` on the tails that it fits, which takes seconds in place of hours.
"""

import sys

import numpy as np
from scipy import signal, stats

import rareq

_LOAD, _TARGET, _FAR_APART = 0.5, 1e-6, 4
_POINTS = 4000
_LONGEST = 1e7
"""No deadline of over so many mean services is tried."""
LAWS = {
    "gamma": stats.gamma(2),
    "exponential": stats.expon(),
    "uniform": stats.uniform(),
    "lognormal, 0.7": stats.lognorm(0.7),
    "lognormal, 1.2": stats.lognorm(1.2),
    "Weibull, 0.6": stats.weibull_min(0.6),
    "Lomax, 4": stats.lomax(4),
}


def wait_tails(survival, mean, longest, load=_LOAD):
    """P(wait > x) on an even grid from 0 to `longest`, for services of this survival function.

    The wait is a geometric sum of residual services, each of which is rounded to the grid.
    """
    step = longest / _POINTS
    fine = np.append(0, np.geomspace(1e-6 * mean, 1e9 * longest, 40_000))
    pieces = np.diff(fine) * survival((fine[1:] + fine[:-1]) / 2)
    beyond = np.append(np.cumsum(pieces[::-1])[::-1], 0)
    residual = np.interp(step * (np.arange(_POINTS + 1) + 0.5), fine, beyond / beyond[0])
    masses = -np.diff(residual, prepend=1)
    tails = signal.lfilter([load], np.append(1, np.zeros(_POINTS)) - load * masses, residual)
    return np.sqrt(tails * np.append(load**2 / tails[0], tails[:-1]))  # from between the points


def need_of(survival, mean):
    """The deadline that meets the target."""
    longest = 30 * mean
    while (tails := wait_tails(survival, mean, longest))[
        -1
    ] > _TARGET and longest < _LONGEST * mean:
        longest *= 4
    return longest * np.argmax(np.append(tails, 0) <= _TARGET) / _POINTS


def by_formula(values):
    def need(kind):
        law = rareq.load_entry("law", "empirical", file=values).with_tail(kind)
        return need_of(lambda times: np.exp(law.log_survival(times)), values.mean())

    fitted, cautious = need("fitted"), need("cautious")
    is_found = cautious < _LONGEST * values.mean()
    return cautious if is_found and cautious <= _FAR_APART * fitted else None


def by_size(values, rate):
    model = rareq.one_queue(f"{rate}/s", (1e9 * values).astype("timedelta64[ns]"), deadline=1)
    return rareq.size(model, _TARGET, relative_error=0.1).recommended


def main(arguments):
    samples = next((int(own) for own in arguments if own.isdigit()), 40)
    for name, law in LAWS.items():
        need = need_of(law.sf, law.mean())
        for count in (500, 5000):
            found = []
            for seed in range(samples):
                values = law.rvs(count, random_state=seed)
                is_formula = "--formula" in arguments
                found.append(
                    by_formula(values) if is_formula else by_size(values, _LOAD / law.mean())
                )
            ratios = np.array([own for own in found if own is not None]) / need
            close = np.sum((ratios > 1 / 1.5) & (ratios < 1.5))
            middle = f"{np.median(ratios):.2f}" if len(ratios) else "none"
            print(
                f"{name}, {count:,} values: {samples - len(ratios)} null, {np.sum(ratios < 0.5)} "
                f"under half, {close} within 1.5 times; median over the need {middle}",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
