"""Models with known answers, shared by the tests and the benchmarks.

A tandem is spelt as `mixture.c` takes it, with the arrivals first: `e:RATE`, `u:LOW:HIGH`,
`d:VALUE`, `g:SHAPE:RATE` and `h:P:RATE1:RATE2`. `guided.c` adds `l:SIGMA:MEAN` (lognormal),
`p:ALPHA:MEAN` (Lomax), `w:SHAPE:MEAN` (Weibull) and `s:RATE:CHANCE:LENGTH` (a stall). Table numbers
are those of Buijsrogge, de Boer and Scheinhardt (2019); the values are not the printed ones.
"""

import math
from typing import Any, NamedTuple


class Reference(NamedTuple):
    """The chance of overflow in a busy cycle, and the relative standard error of that figure."""

    laws: str
    level: int
    probability: float
    error: float = 0.0
    start: tuple[int, ...] | None = None

    def model(self) -> dict[str, Any]:
        """The model file, as a dict."""
        return tandem(self.laws, self.level, **({"start": self.start} if self.start else {}))

    def __str__(self) -> str:
        laws = self.laws.split()
        name = (
            self.laws if len(laws) < 6 else f"{' '.join(laws[:2])} .. {laws[-1]} ({len(laws) - 1})"
        )
        return f"{name}, N={self.level}" + (f", from {self.start}" if self.start else "")


def law(text: str) -> dict[str, Any]:
    """One law, as a model file's table."""
    kind, *words = text.split(":")
    a, b, c = [*map(float, words), 0, 0][:3]
    if kind == "l":
        return {"law": "scipy", "name": "lognorm", "s": a, "scale": b * math.exp(-a * a / 2)}
    if kind == "p":
        return {"law": "scipy", "name": "lomax", "c": a, "scale": b * (a - 1)}
    if kind == "w":
        return {"law": "scipy", "name": "weibull_min", "c": a, "scale": b / math.gamma(1 + 1 / a)}
    if kind == "s":
        laws = [law(f"e:{a}"), law(f"d:{c}")]
        return {"law": "mixture", "probabilities": [1 - b, b], "laws": laws}
    return {
        "d": {"law": "deterministic", "value": a},
        "e": {"law": "exponential", "rate": a},
        "u": {"law": "uniform", "low": a, "high": b},
        "g": {"law": "gamma", "shape": a, "rate": b},
        "h": {"law": "hyperexponential", "probabilities": [a, 1 - a], "rates": [b, c]},
    }[kind]


def tandem(laws: str, level: int, **keys: Any) -> dict[str, Any]:
    """A tandem's model file, as a dict."""
    arrivals, *services = map(law, laws.split())
    queues = [{"service": service} for service in services]
    return {"model": "tandem", "level": level, "arrivals": arrivals, "queues": queues, **keys}


def sized(laws: str, level: int, *sizes: float, **keys: Any) -> dict[str, Any]:
    """A tandem whose customers take this much room at each queue."""
    model = tandem(laws, level, **keys)
    pairs = zip(model["queues"], sizes, strict=True)
    return model | {"queues": [queue | {"size": size} for queue, size in pairs]}


def slowdown(rates: tuple[float, ...], level: int, first: int = 1, **keys: Any) -> dict[str, Any]:
    """A slow-down network's model file, from its arrival, first, slowed and second rates."""
    names = ("arrival_rate", "first_rate", "slowed_rate", "second_rate")
    common = {"model": "slowdown", "level": level, "threshold": 0.8, "start": [first, 0]}
    return common | dict(zip(names, rates, strict=True)) | keys


def chain(level: int, horizon: float) -> dict[str, Any]:
    """The chain with drift -1, noise 1 and radius 1."""
    keys = {"drift": [[-1.0]], "noise": [[1.0]], "radius": 1.0}
    return {"model": "chain", "level": level, "horizon": horizon, **keys}


def _rows(laws: str, values: dict[int, float], error: float = 0.0) -> list[Reference]:
    return [Reference(laws, level, probability, error) for level, probability in values.items()]


# By a linear solve, or a recursion in high precision.
MARKOV = [
    Reference("e:.1 e:.9", 100, 3.01189e-95),
    *_rows("e:.04 e:.6 e:.36", {20: 1.64499e-18, 100: 7.52972e-95, 300: 1.06728e-285}),
    *_rows("e:.1 e:.45 e:.45", {20: 5.95112e-12, 100: 1.66561e-63}),
    *_rows("e:.2 e:.39 e:.41", {20: 1.88997e-5, 100: 1.91837e-28}),
    Reference("e:.2 e:.45 e:.35", 60, 8.83061e-15),
]
GENERAL_STARTS = [
    Reference("e:.2 e:.45 e:.35", 60, 5.11515e-8, start=(10, 20)),
    Reference("e:.2 e:.45 e:.35", 60, 1.27838e-7, start=(30, 0)),
]
SINGLE = [Reference("d:1 e:1.25", 100, 2.35476e-21), Reference("e:.8 d:1", 100, 1.39578e-19)]
# By time reversal of the product form.
LONG = [
    Reference("e:1" + " e:2" * 5, 100, 3.348e-24, 0.002),
    Reference("e:1" + " e:2" * 10, 100, 2.805e-18, 0.002),
    Reference("e:1 e:1.6" + " e:2.5" * 9, 100, 2.288e-17, 0.002),
    Reference("e:1" + " e:2.5" * 9 + " e:1.6", 100, 2.281e-17, 0.002),
]
# By mixture.c, at levels 20, 60, 100 and 500.
TABLES = {
    number: _rows(laws, dict(zip((20, 60, 100, 500), values, strict=True)), error)
    for number, laws, values, error in (
        (4, "d:1.1 u:0:2 u:0:2", (2.341e-3, 2.145e-14, 9.211e-26, 4.284e-141), 0.007),
        (5, "d:1.1 u:0:2 u:.5:1.5", (2.389e-3, 5.945e-15, 1.481e-26, 1.328e-142), 0.01),
        (6, "d:1.1 u:.5:1.5 u:0:2", (8.335e-5, 2.082e-16, 5.166e-28, 4.646e-144), 0.008),
        (7, "e:.5 u:0:3 u:0:3", (1.915e-3, 1.822e-10, 9.979e-18, 8.070e-92), 0.007),
        (8, "e:.5 u:0:3 u:0:2", (3.297e-4, 1.096e-11, 3.646e-19, 6.086e-94), 0.006),
        (9, "e:.5 u:0:2 u:0:3", (3.272e-4, 1.092e-11, 3.623e-19, 5.942e-94), 0.007),
    )
}
D_U_1 = _rows("d:1.1 u:0:2", {20: 1.180e-6, 100: 7.272e-30, 500: 6.504e-146}, 0.005)
U_M_M = _rows("u:0:2 e:3 e:5.5", {100: 7.663e-68, 300: 6.940e-204}, 0.005)
MIXED = [
    Reference("g:2:2 g:3:6 u:0:1.4 e:1.8 d:.5 g:2:3.2", 100, 1.309e-31, 0.006),
    Reference("h:.9:3:.15 h:.8:4:.6 e:2", 500, 1.910e-23, 0.005),
]
# Very variable service, heavy traffic, and very long cycles; the last by plain Monte Carlo.
HARD = [
    Reference("e:1 d:.7 h:.95:5:.15", 500, 6.83e-20, 0.006),
    Reference("e:.95 e:1 e:1.02", 500, 1.89e-11, 0.02),
    Reference("d:1 u:0:1.7 u:.3:1.4 g:2:2.6", 16, 2.61e-2, 0.024),
]
ORDINARY = [
    *MARKOV,
    *SINGLE,
    *LONG,
    *(row for rows in TABLES.values() for row in rows),
    *D_U_1,
    *U_M_M,
    *MIXED,
]

# Queues that count unequally, and a start above some thresholds. `exact` solves the first list, and
# the second lies near 1e-30.
UNEQUAL_MARKOV = [
    tandem("e:1 e:1.5 e:2.5", 30, watch=2),
    tandem("e:1 e:2 e:2", 30, watch=2),
    sized("e:1 e:1.5 e:2.5", 90, 1, 3),
    sized("e:1 e:2.5 e:1.5", 90, 3, 1),
    sized("e:1 e:3 e:2 e:2.5", 40, 3, 1, 2),
    tandem("e:.15 e:.35 e:.5", 50, start=[5, 12]),
]
UNEQUAL = [
    tandem("e:1 g:2:3 u:0:1", 48, watch=2),
    tandem("e:1 u:0:1.5 g:2:4", 54, watch=2),
    tandem("e:1 g:2:3 u:0:1.2 g:3:6", 48, watch=3),
    sized("e:1 g:2:3 u:0:1", 150, 1, 3),
    sized("e:1 u:0:1 g:2:3", 155, 2, 1),
    sized("e:1 g:2:4 u:0:1.2 g:3:4.5", 240, 3, 2, 1),
]

# Exact, with threshold 0.8, at levels 20, 50 and 100: the rates, queue 1's start over the level.
SLOWDOWN = [
    (slowdown(rates, level, max(int(share * level + 1e-9), 1)), probability)
    for rates, share, values in (
        ((0.1, 0.7, 0.15, 0.2), 0, (3.80321e-7, 1.26609e-16, 3.54715e-32)),
        ((0.1, 0.7, 0.15, 0.2), 0.7, (4.76866e-3, 3.16703e-6, 2.82825e-11)),
        ((0.1, 0.7, 0.15, 0.2), 1.5, (5.20883e-1, 1.36062e-1, 1.06571e-2)),
        ((0.3, 0.36, 0.32, 0.34), 0, (5.63640e-2, 1.19281e-3, 1.63804e-6)),
        ((0.25, 0.35, 0.28, 0.4), 0, (1.17549e-4, 4.18686e-11, 7.96191e-22)),
        ((0.25, 0.35, 0.28, 0.4), 3, (1.65055e-1, 1.23372e-3, 2.34608e-7)),
        ((0.3, 0.36, 0.35, 0.34), 0, (5.91496e-2, 1.45316e-3, 2.63799e-6)),
        ((0.3, 0.36, 0.35, 0.34), 0.35, (2.10919e-1, 1.53801e-2, 2.11525e-4)),
    )
    for level, probability in zip((20, 50, 100), values, strict=True)
]
# Models on which a published sampler is apt to miss mass.
TREACHEROUS = [
    slowdown((0.3, 0.36, 0.32, 0.34), 100),
    slowdown((0.22, 0.33, 0.25, 0.45), 40, threshold=0.6, start=[9, 3]),
    tandem("e:1 e:3 e:2 e:2.5", 30),
]
CHAIN = [(chain(20, 10), 4.55690e-8), (chain(40, 40), 6.07156e-16)]


def station(service: str, servers: int = 1, **keys: Any) -> dict[str, Any]:
    """One queue of a network. Its laws are spelt as above."""
    laws = {key: law(keys[key]) for key in ("patience", "arrivals") if key in keys}
    return {"service": law(service), "servers": servers} | keys | laws


def network(arrivals: Any, *queues: dict[str, Any], **keys: Any) -> dict[str, Any]:
    """A network's model file, as a dict."""
    arrivals = law(arrivals) if isinstance(arrivals, str) else arrivals
    return {"model": "network", "arrivals": arrivals, "queues": list(queues), **keys}


def _bursts(enter: float, leave: float) -> dict[str, Any]:
    switching = [[1 - enter, enter], [leave, 1 - leave]]
    return {"law": "modulated", "rates": [0.5, 1.5], "switching": switching}


# By closed forms, recursions and linear solves that share no code with rareq.
_ONE, _PAIR = station("e:1"), (station("e:.3"), station("e:.5"))
_IMPATIENT = station("e:1", patience="e:.1")
NETWORKS = [
    (network("e:4", station("e:1", 5), measure="stationary", level=60), 2.59148e-6),
    (network("e:1.2", _IMPATIENT, measure="stationary", level=30), 6.21093e-10),
    (network("e:1.2", _IMPATIENT, measure="stationary", level=45), 7.59271e-19),
    (network("e:100", station("e:1", 170), measure="loss", level=170), 5.12590e-11),
    (network("e:16", station("e:1", 40, patience="e:.5"), measure="loss", level=200), 6.60017e-9),
    (network("e:.8", _ONE, measure="wait", deadline=60), 4.91537e-6),
    (network("e:4", station("e:1", 5), measure="wait", deadline=20), 1.14211e-9),
    (network("e:100", station("e:1", 120), measure="wait", deadline=1), 6.84218e-11),
    (
        network("e:1", station("e:1.6"), station("e:2.5"), measure="response", deadline=40),
        6.29189e-11,
    ),
    (network("e:.5", _ONE, level=30), 9.31323e-10),
    (network("e:16", station("e:1", 20), measure="loss", level=120), 1.04328e-11),
    (network("e:.2", *_PAIR, level=20, watch=2), 4.9478e-8),
    (network("e:.2", *_PAIR, measure="loss", level=20, watch=2), 6.59707e-9),
    (network(_bursts(1e-6, 0.02), _ONE, measure="loss", level=100), 8.30499e-8),
    (network(_bursts(0.005, 0.05), _ONE, measure="loss", level=300), 5.46068e-18),
    (network("e:.1", station("e:.45"), station("e:.45", next={"1": 0.3}), level=25), 1.83848e-11),
    (
        network(
            "e:1",
            station("e:2", next={"2": 0.5, "3": 0.5}),
            station("e:.5", 2, next={"1": 0.2}),
            station("e:1.2"),
            level=40,
        ),
        1.94121e-8,
    ),
]

# The arguments of guided.c, the same as a model, and the exact value.
GUIDED = [
    ("cycle 30 0 e:.5 e:1", tandem("e:.5 e:1", 30), 9.31323e-10),
    ("cycle 300 0 e:.7 l:1:1", tandem("e:.7 l:1:1", 300), 1.11269e-10),
    ("cycle 1000 0 e:.7 p:3:1", tandem("e:.7 p:3:1", 1000), 9.37986e-9),
    ("cycle 60 0 e:.7 s:1:1e-8:60", tandem("e:.7 s:1:1e-8:60", 60), 1.70347e-9),
    (
        "loss 300 0 e:.7 l:1:1",
        network("e:.7", station("l:1:1"), measure="loss", level=300),
        1.64408e-9,
    ),
    ("loss 120 0 e:16 e:1*20", *NETWORKS[10]),
    ("cycle 20 2 e:.2 e:.3 e:.5", *NETWORKS[11]),
    ("loss 20 2 e:.2 e:.3 e:.5", *NETWORKS[12]),
    ("loss 100 0 b:.5:1.5:1e-6:.02 e:1", *NETWORKS[13]),
    ("loss 300 0 b:.5:1.5:.005:.05 e:1", *NETWORKS[14]),
    ("cycle 25 0 e:.1 e:.45 e:.45>1@.3", *NETWORKS[15]),
    ("cycle 40 0 e:1 e:2>2@.5>3@.5 e:.5*2>1@.2 e:1.2", *NETWORKS[16]),
]
# By a recursion whose terms are all positive.
STALLS = [
    *_rows("e:.7 s:1:1e-8:60", {40: 3.00181e-7, 50: 1.82358e-8, 70: 1.06859e-10}),
    *_rows("e:.5 s:1:1e-6:100", {25: 2.02977e-6, 60: 3.00812e-7}),
    Reference("e:.5 w:.6:1", 200, 1.50232e-19),
    Reference("e:.3 l:1.5:1", 1000, 5.37684e-10),
]
