"""Made-up logs with bursts, and exact answers for them that share no code with rareq."""

import itertools
import math

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve


def bursty_gaps(seed, count, bursts):
    """Gaps of mean 1, apart from `bursts` of (start, length, rate)."""
    rates = np.ones(count)
    for start, length, rate in bursts:
        rates[start : start + length] = rate
    return np.random.default_rng(seed).exponential(1 / rates).round(6)


def log_file(folder, gaps, name="log.csv"):
    instants = np.append(0, np.cumsum(gaps))
    (folder / name).write_text("second\n" + "".join(f"{t:.6f}\n" for t in instants))
    return str(folder / name)


def fed_by(arrivals, services, level, measure="arrival", **keys):
    """A tandem. A service that is a number is exponential with that mean."""
    laws = [s if isinstance(s, dict) else {"law": "exponential", "mean": s} for s in services]
    queues = [{"service": law} for law in laws]
    table = {"model": "tandem", "level": level, "measure": measure, "arrivals": arrivals}
    return table | {"queues": queues} | keys


def _served(gaps, mean, most):
    return stats.poisson.pmf(np.arange(most + 1), np.asarray(gaps)[:, None] / mean)


def _until_still(one_round):
    before = math.nan
    for _ in range(5000):
        if abs((value := one_round()) - before) < 1e-6 * value:
            return value
        before = value
    raise AssertionError("the exact solve did not settle")


def log_cycle(gaps, mean, stretch, level):
    """`chances[i, n]`: of reaching the level, from n customers just before gap i."""
    served, jump = _served(gaps, mean, level), 1 / stretch
    chances = np.zeros((len(gaps), level + 1))
    chances[:, level] = 1

    def one_round():
        anywhere = chances.mean(axis=0)
        for i in reversed(range(len(gaps))):
            onward = jump * anywhere + (1 - jump) * chances[(i + 1) % len(gaps)]
            chances[i, 1:level] = np.convolve(served[i], onward[2:])[: level - 1]
        return chances[:, 1].mean()

    return _until_still(one_round)


def log_steady(gaps, mean, stretch, level, measure, most):
    """`after[i, n]`: the chance of n customers just after the arrival that ends gap i."""
    served, jump = _served(gaps, mean, most), 1 / stretch
    beyond = stats.poisson.sf(np.arange(most + 1), np.asarray(gaps)[:, None] / mean)
    time_above = mean * np.cumsum(beyond, axis=1)[:, : most + 1 - level]
    after = np.zeros((len(gaps), most + 1))
    after[:, 1] = 1

    def one_round():
        anywhere, time = after.mean(axis=0), 0.0
        for i in range(len(gaps)):
            before = jump * anywhere + (1 - jump) * after[i - 1]
            time += before[level:] @ time_above[i]
            left = np.convolve(before[::-1], served[i])[: most + 1][::-1]
            after[i, 2:] = left[1:-1]
            after[i, 1] = 1 - left[1:-1].sum()
        return after[:, level:].sum() / len(gaps) if measure == "arrival" else time / np.sum(gaps)

    return _until_still(one_round)


def log_truth(gaps, mean, stretch, level, measure, room=120):
    """One exponential server fed by a log. The queue is cut off `room` above the level."""
    if measure == "cycle":
        return log_cycle(gaps, mean, stretch, level)
    return log_steady(gaps, mean, stretch, level, measure, level + room)


def modulated_truth(rates, switching, means, level, measure, room=40):
    """Exponential servers in a row, as a chain on the phase of the gap and the queue lengths."""
    most = level if measure == "cycle" else level + room
    lengths = [n for n in itertools.product(range(most + 1), repeat=len(means)) if sum(n) <= most]
    states = list(itertools.product(lengths, range(len(rates))))
    index = {state: k for k, state in enumerate(states)}
    moves = sparse.dok_matrix((len(states), len(states)))
    for (n, phase), k in index.items():
        joined = (n[0] + 1, *n[1:]) if sum(n) < most else n
        for other, chance in enumerate(switching[phase]):
            moves[k, index[joined, other]] += rates[phase] * chance
        for j in np.flatnonzero(n):
            moved = tuple(count - (i == j) + (i == j + 1) for i, count in enumerate(n))
            moves[k, index[moved, phase]] += 1 / means[j]
    moves = moves.tocsr()
    generator = (moves - sparse.diags(np.ravel(moves.sum(axis=1)))).tocsr()
    totals = np.array([sum(n) for n, _ in states])
    if measure == "cycle":
        inside, chances = (totals > 0) & (totals < level), (totals == level).astype(float)
        chances[inside] = spsolve(-generator[inside][:, inside], generator[inside] @ chances)
        first = (1, *[0] * (len(means) - 1))
        return sum(p * chances[index[first, phase]] for phase, p in enumerate(switching[0]))
    shares = np.append(1, spsolve(-generator[1:, 1:].T, generator[0, 1:].toarray().ravel()))
    if measure == "stationary":
        return shares[totals >= level].sum() / shares.sum()
    flow = shares * np.array([rates[phase] for _, phase in states])
    return flow[totals >= level - 1].sum() / flow.sum()
