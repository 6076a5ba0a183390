"""Whether a size from one part of a public log holds in the neighbouring part.

    python benchmarks/next_period.py [servers] [level] [deadline] [traffic]

Each log is cut into halves and into quarters of equal time. Each part is sized for a chance of
1e-6, and a replay that shares no code with rareq says what its neighbours needed. With `--bound`,
the allowance for the next period is taken alone, which takes no simulation.
"""

import bisect
import heapq
import math
import sys
import warnings

import numpy as np
import paired_logs

import rareq

_TARGET = 1e-6


def parts_of(name):
    """For each way to cut the log, the gaps and the durations of its parts."""
    model = rareq.load_model(paired_logs.public_model(name, None))
    gaps, durations = model.arrivals.trace.values, model.queues[0].service.durations
    times = np.cumsum(gaps)
    for count in (2, 4):
        cuts = np.searchsorted(times, np.linspace(0, times[-1], count + 1)[1:-1])
        yield list(zip(np.split(gaps, cuts), np.split(durations, cuts), strict=True))


def model_of(part, vary, servers, deadline):
    gaps, durations = part
    instants, lengths = np.append(0, np.cumsum(gaps)), np.append(durations[0], durations)
    warnings.filterwarnings("ignore", ".*have no unit")
    question = {} if vary == "level" else {"deadline": deadline}
    return rareq.one_queue(instants, lengths, servers, **question)


def most_present(gaps, durations, servers):
    ends, most = [], 0
    departures = np.cumsum(gaps) + paired_logs.waits(gaps, durations, servers) + durations
    for now, end in zip(np.cumsum(gaps).tolist(), departures.tolist(), strict=True):
        while ends and ends[0] <= now:
            heapq.heappop(ends)
        heapq.heappush(ends, end)
        most = max(most, len(ends))
    return most


def need_of(part, vary, servers, deadline):
    """The first value at which the part's replay has no event. For traffic, it is 1 over that."""
    gaps, durations = part
    if vary == "level":
        return most_present(gaps, durations, servers) + 1
    if vary == "deadline":
        return paired_logs.waits(gaps, durations, servers).max()

    def holds(value):
        own = (gaps, durations, value) if vary == "servers" else (gaps * value, durations, servers)
        return paired_logs.waits(*own).max() <= deadline

    values = range(1, 1000) if vary == "servers" else np.geomspace(0.01, 100, 1000)
    return values[bisect.bisect_left(values, True, key=holds)]


def advice_for(model, vary, is_bound):
    if is_bound:
        keys = model | ({"level": 1} if vary == "level" else {})
        value = rareq.load_model(keys).next_period(vary, math.log(_TARGET)).value
    else:
        value = rareq.size(model, _TARGET, vary=vary, relative_error=0.05).recommended
    return 1 / value if value and vary == "traffic" else value


def trials(vary, is_bound, which=0):
    """For each ordered pair of neighbours: the advice, its own part's need, and the other's."""
    for name, (_, _, servers, deadlines) in paired_logs.PUBLIC.items():
        settings = vary, servers, deadlines[which]
        for parts in parts_of(name):
            needs = [need_of(part, *settings) for part in parts]
            for at, part in enumerate(parts):
                advice = advice_for(model_of(part, *settings), vary, is_bound)
                for other in {at - 1, at + 1} & set(range(len(parts))):
                    yield advice, needs[at], needs[other]


def main(arguments):
    for vary in [own for own in arguments if own != "--bound"] or ["servers", "level"]:
        rows = list(trials(vary, "--bound" in arguments))
        advice, own, other = np.array([row for row in rows if row[0] is not None]).T
        ratios = advice / np.maximum(np.maximum(own, other), 1e-300)
        print(
            f"{vary}: of {len(rows)} trials, {len(rows) - len(advice)} have no advice. The part's "
            f"own need fails in {np.sum(own < other)}, and the advice in {np.sum(advice < other)}. "
            f"Its median is {np.median(ratios):.2f} times the harder part's need.",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
