"""A seeded generator of awkward networks, each with an exact answer from 1e-12 to 1e-6.

They have time scales up to 1e7 apart, batches, rare branches, overload with patience, and several
ways to fail. Each has a law that is written so that no solver knows it. The answers come from small
chains and formulas, none of which is rareq's.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

Table = dict[str, Any]
Sized = Callable[[int], tuple[Table, float]]
"""From a whole number that makes the event rarer, to the model and its answer."""


class Awkward(NamedTuple):
    """A model file's keys, with the name of its family and its exact answer."""

    family: str
    model: Table
    truth: float


def exponential(mean: float) -> Table:
    return {"law": "exponential", "mean": mean}


def disguised(mean: float) -> Table:
    """An exponential law that no solver knows for one."""
    return {"law": "scipy", "name": "weibull_min", "c": 1, "scale": mean}


def fixed(value: float) -> Table:
    return {"law": "deterministic", "value": value}


def network(arrivals: Table, *queues: Table, **keys: Any) -> Table:
    return {"model": "network", "measure": "loss", "arrivals": arrivals, "queues": [*queues]} | keys


def stationary(rates: np.ndarray) -> np.ndarray:
    """By elimination with no subtraction (Grassmann, Taksar and Heyman 1985)."""
    left = rates.copy()
    for last in range(len(left) - 1, 0, -1):
        left[:last, last] /= left[last, :last].sum()
        left[:last, :last] += np.outer(left[:last, last], left[last, :last])
    shares = np.ones(len(left))
    for state in range(1, len(left)):
        shares[state] = shares[:state] @ left[:state, state]
    return shares / shares.sum()


def blocking(offered: float, servers: int, room: int) -> float:
    """The loss of M/M/c/K. With no room to wait, it holds for any service law."""
    logs = np.cumsum([0, *np.log(offered / np.minimum(np.arange(1, room + 1), servers))])
    return math.exp(logs[-1] - special.logsumexp(logs))


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")


def periodic_batch(random: np.random.Generator) -> Sized:
    """M/M/c/K, with a geometric batch at fixed intervals."""
    servers, period = int(random.integers(1, 5)), _between(random, 1e3, 1e7)
    rate, more = servers * _between(random, 0.3, 0.8), 1 - 1 / _between(random, 3, 25)

    def sized(size: int) -> tuple[Table, float]:
        room = servers + size
        counts, clock = np.arange(room + 1), rate + servers
        step = np.diag(np.full(room, rate), 1) + np.diag(np.minimum(counts[1:], servers), -1)
        step = (step + np.diag(clock - step.sum(axis=1))) / clock
        # The chain over a short time, and then over twice that, up to the period.
        doublings = math.ceil(math.log2(period * clock)) + 3
        mean = period * clock / 2**doublings
        moved, lost, power = 0.0, 0.0, np.eye(room + 1)
        for jumps in range(20):
            moved += math.exp(-mean) * mean**jumps / math.factorial(jumps) * power
            lost += special.gammainc(jumps + 1, mean) * rate / clock * power[:, -1]
            power = power @ step
        for _ in range(doublings):
            lost, moved = lost + moved @ lost, moved @ moved
            moved /= moved.sum(axis=1, keepdims=True)
        batch = np.triu((1 - more) * more ** abs(counts - counts[:, None] - 1.0), 1)
        batch[:, -1] = more ** (room - counts - 1.0).clip(0)
        before = stationary(batch @ moved)
        losses = before @ (more ** (room - counts) / (1 - more) + batch @ lost)
        gaps = {"law": "discrete", "values": [0, period], "probabilities": [more, 1 - more]}
        queue = {"service": exponential(1), "servers": servers, "arrivals": gaps}
        model = network(exponential(1 / rate), queue, level=room)
        return model, losses / (rate * period + 1 / (1 - more))

    return sized


def periodic_job(random: np.random.Generator) -> Sized:
    """M/M/1, beside a queue whose rare job is always late."""
    rate, period = _between(random, 0.3, 0.8), _between(random, 3e6, 2e7)

    def sized(size: int) -> tuple[Table, float]:
        deadline, share = 2.0 * min(size, 16 / (1 - rate) / 2), 1 / (1 + rate * period)
        job = {"service": fixed(3 * deadline), "arrivals": fixed(period)}
        queues = {"service": exponential(1), "next": {}}, job
        model = network(exponential(1 / rate), *queues, measure="response", deadline=deadline)
        return model, share + (1 - share) * math.exp((rate - 1) * deadline)

    return sized


def leak(random: np.random.Generator) -> Sized:
    """Erlang's loss system, in which a rare service holds a server for very long."""
    rate, length = _between(random, 0.3, 5), _between(random, 1e3, 1e7)
    chance = min(_between(random, 0.003, 0.4) / length / rate, 1e-4)
    long = fixed(length) if random.random() < 0.5 else exponential(length)
    service = {"law": "mixture", "probabilities": [1 - chance, chance]}
    service["laws"] = [exponential(1), long]

    def sized(size: int) -> tuple[Table, float]:
        model = network(disguised(1 / rate), {"service": service, "servers": size}, level=size)
        return model, blocking(rate * (1 - chance + chance * length), size, size)

    return sized


def heavy_services(random: np.random.Generator) -> Sized:
    """Erlang's loss system with lognormal services."""
    rate, sigma = _between(random, 0.5, 8), _between(random, 0.5, 2)
    service = {"law": "scipy", "name": "lognorm", "s": sigma, "scale": math.exp(-(sigma**2) / 2)}

    def sized(size: int) -> tuple[Table, float]:
        model = network(disguised(1 / rate), {"service": service, "servers": size}, level=size)
        return model, blocking(rate, size, size)

    return sized


def slow_phases(random: np.random.Generator) -> Sized:
    """A rare, long spell of higher traffic."""
    servers, leave = int(random.integers(1, 6)), _between(random, 1e-6, 1e-3)
    enter = leave * _between(random, 0.01, 0.5)
    rates = servers * _between(random, 0.2, 0.5), servers * _between(random, 0.55, 0.85)
    switching = np.array([[1 - enter, enter], [leave, 1 - leave]])

    def sized(size: int) -> tuple[Table, float]:
        room = servers + size
        up = np.eye(room + 1, k=1)
        up[-1, -1] = 1
        down = np.diag(np.minimum(np.arange(1, room + 1), servers), -1)
        moves = np.kron(up, np.array(rates)[:, None] * switching) + np.kron(down, np.eye(2))
        arriving = stationary(moves).reshape(-1, 2) @ rates
        arrivals = {"law": "modulated", "rates": [*rates], "switching": switching.tolist()}
        model = network(arrivals, {"service": disguised(1), "servers": servers}, level=room)
        return model, arriving[-1] / arriving.sum()

    return sized


def rare_route(random: np.random.Generator) -> Sized:
    """A few customers of M/M/1 go on to a slow queue with little room. They come as Poisson."""
    rate, chance = _between(random, 0.3, 0.8), _between(random, 1e-7, 1e-3)
    offered = _between(random, 0.003, 0.3)

    def sized(size: int) -> tuple[Table, float]:
        first = {"service": exponential(1), "next": {"2": chance}}
        second = {"service": disguised(offered / rate / chance)}
        model = network(exponential(1 / rate), first, second, level=size, watch=2)
        return model, chance * blocking(offered, 1, size)

    return sized


def stalls(random: np.random.Generator) -> Sized:
    """M/H2/1/K, in which a rare service takes far longer."""
    rate, length = _between(random, 0.3, 0.7), _between(random, 5, 3000)
    chance = _between(random, 1e-12, 1e-7) / length
    shares, speeds = np.array([1 - chance, chance]), np.array([1, 1 / length])

    def sized(size: int) -> tuple[Table, float]:
        room = size + 1
        moves = np.zeros((2 * room + 1,) * 2)
        moves[1:, 1:] = np.kron(np.eye(room, k=1), rate * np.eye(2))
        moves[1:, 1:] += np.kron(np.eye(room, k=-1), np.outer(speeds, shares))
        moves[0, 1:3], moves[1:3, 0] = rate * shares, speeds
        service = {"law": "mixture", "probabilities": shares.tolist()}
        service["laws"] = [exponential(1), exponential(length)]
        model = network(disguised(1 / rate), {"service": service}, level=room)
        return model, stationary(moves)[-2:].sum()

    return sized


def batches(random: np.random.Generator) -> Sized:
    """M/M/c/K, to which all customers come in geometric batches."""
    servers, more = int(random.integers(1, 6)), 1 - 1 / _between(random, 1.5, 10)
    rate = servers * _between(random, 0.1, 0.6) * (1 - more)
    gaps = {"law": "mixture", "probabilities": [more, 1 - more]}
    gaps["laws"] = [fixed(0), exponential(1 / rate)]

    def sized(size: int) -> tuple[Table, float]:
        room = servers + size
        counts = np.arange(room + 1)
        batch = np.triu((1 - more) * more ** abs(counts - counts[:, None] - 1.0), 1)
        batch[:, -1] = more ** (room - counts - 1.0).clip(0)
        shares = stationary(rate * batch + np.diag(np.minimum(counts[1:], servers), -1))
        model = network(gaps, {"service": disguised(1), "servers": servers}, level=room)
        return model, shares @ more ** (room - counts)

    return sized


def _offered_waits(
    rate: float, servers: int, survival: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """M/M/c+G: a grid of waits, and their chances (Baccelli and Hébuterne 1981)."""
    step = 1e-3 / servers
    waits = step * (np.arange(400_000) + 0.5)
    staying = survival(waits)
    exponents = rate * step * (np.cumsum(staying) - staying / 2) - servers * waits
    idle = np.cumsum([0, *np.log(rate / np.arange(1, servers))])
    logs = idle[-1] + math.log(rate * step) + exponents
    return waits, np.exp(logs - special.logsumexp([*idle, special.logsumexp(logs)]))


def long_patience(random: np.random.Generator) -> Sized:
    """M/M/c+G, where few give up. Patience is gamma, fixed, or very seldom short."""
    servers, kind = int(_between(random, 1, 40)), random.integers(3)
    rate, shape = servers * _between(random, 0.4, 0.8), int(random.integers(2, 6))
    seldom = _between(random, 1e-11, 1e-6)

    def sized(size: int) -> tuple[Table, float]:
        time, short = size / servers, 0.1 / servers
        if kind == 0:
            scale = 1.15**size / servers
            patience = {"law": "gamma", "shape": shape, "mean": shape * scale}
            gone = lambda waits: special.gammainc(shape, waits / scale)  # noqa: E731
        elif kind == 1:
            patience, gone = fixed(time), lambda waits: 1.0 * (waits > time)
        else:
            patience = {"law": "discrete", "values": [short, time]}
            patience["probabilities"] = [seldom, 1 - seldom]
            gone = lambda waits: np.maximum(seldom * (waits > short), waits > time)  # noqa: E731
        waits, chances = _offered_waits(rate, servers, lambda waits: 1 - gone(waits))
        queue = {"service": exponential(1), "servers": servers, "patience": patience}
        return network(exponential(1 / rate), queue, level=1000), chances @ gone(waits)

    return sized


def overload(random: np.random.Generator) -> Sized:
    """M/M/c+G with too few servers, and the share who are still waiting at a deadline."""
    servers, shape = int(_between(random, 1, 20)), int(random.integers(2, 4))
    rate, mean = servers * _between(random, 1.05, 2), _between(random, 2, 12) / servers

    def survival(waits: Any) -> Any:
        return special.gammaincc(shape, waits * shape / mean)

    waits, chances = _offered_waits(rate, servers, survival)

    def sized(size: int) -> tuple[Table, float]:
        deadline = size / servers / 2
        patience = {"law": "gamma", "shape": shape, "mean": mean}
        queue = {"service": exponential(1), "servers": servers, "patience": patience}
        question = {"measure": "wait", "deadline": deadline, "count_lost": False}
        model = network(exponential(1 / rate), queue, **question)
        return model, survival(deadline) * chances[waits > deadline].sum()

    return sized


def two_ways(random: np.random.Generator) -> Sized:
    """A pool with no line and one server with a long one, which lose about as many."""
    pool, load = _between(random, 0.5, 10), _between(random, 0.4, 0.8)
    mean, ratio = _between(random, 0.1, 100), _between(random, 0.3, 3)

    def sized(size: int) -> tuple[Table, float]:
        rates = 1.0, pool / mean
        line = blocking(load, 1, size)
        servers = next(c for c in range(1, 999) if rates[1] * blocking(pool, c, c) < ratio * line)
        first = {"service": disguised(load), "next": {}}
        second = {"service": {"law": "gamma", "shape": 2, "mean": mean}}
        second |= {"servers": servers, "capacity": servers, "arrivals": exponential(1 / rates[1])}
        model = network(exponential(1), first, second, level=size, watch=1)
        return model, (line + rates[1] * blocking(pool, servers, servers)) / sum(rates)

    return sized


FAMILIES = (
    *(periodic_batch, periodic_job, leak, heavy_services, slow_phases, rare_route),
    *(stalls, batches, long_patience, overload, two_ways),
)
_SIZES = sorted({*range(1, 30), *np.geomspace(30, 250, 22).astype(int).tolist()})


def generated(seed: int) -> Awkward:
    """The families take turns. The size is the least that makes the event as rare as a target."""
    family, random = FAMILIES[seed % len(FAMILIES)], np.random.default_rng(seed)
    while True:
        sized, target = family(random), 10 ** random.uniform(-11.5, -6)
        low, high = 0, len(_SIZES) - 1
        target = max(target, 1.5 * sized(_SIZES[high])[1])
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if sized(_SIZES[middle])[1] <= target else (middle, high)
        model, truth = sized(_SIZES[high])
        if 1e-12 <= truth <= 1e-6:
            return Awkward(family.__name__, model, float(truth))
