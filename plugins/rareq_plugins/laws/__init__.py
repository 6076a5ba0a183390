"""The laws of times: named families, measured traces and scipy.stats."""

from pathlib import Path

import rareq
from rareq_plugins.laws.by_moments import Lognormal, Pareto, Weibull
from rareq_plugins.laws.empirical import Empirical
from rareq_plugins.laws.from_scipy import Scipy
from rareq_plugins.laws.mixed import of_one_type
from rareq_plugins.laws.mixture import Mixture
from rareq_plugins.laws.named import (
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Uniform,
)

__all__ = [
    "Deterministic",
    "Discrete",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "Lognormal",
    "Mixture",
    "Pareto",
    "Scipy",
    "Uniform",
    "Weibull",
    "of_one_type",
]


@rareq.hookimpl
def register_laws() -> list[rareq.Entry]:
    trace = str(Path(__file__).with_name("example.csv"))
    parts = [{"law": "gamma", "shape": 2.5, "mean": 1}, {"law": "deterministic", "value": 6}]
    return [
        rareq.Entry("deterministic", Deterministic, examples=[{"value": 1.5}]),
        rareq.Entry("exponential", Exponential, examples=[{"rate": 2}]),
        rareq.Entry("uniform", Uniform, examples=[{"low": 0.5, "high": 2}]),
        rareq.Entry(
            "gamma", Gamma, examples=[{"shape": 0.6, "mean": 1}, {"shape": 7.5, "rate": 3}]
        ),
        rareq.Entry("erlang", Erlang, examples=[{"shape": 3, "mean": 2}]),
        rareq.Entry(
            "hyperexponential",
            Hyperexponential,
            examples=[{"probabilities": [0.9, 0.1], "rates": [3, 0.4]}],
        ),
        rareq.Entry(
            "discrete", Discrete, examples=[{"values": [0, 1, 4], "probabilities": [0.2, 0.7, 0.1]}]
        ),
        rareq.Entry("lognormal", Lognormal, examples=[{"mean": 1, "sd": 0.5}]),
        rareq.Entry("weibull", Weibull, examples=[{"mean": 1, "sd": 0.7}]),
        rareq.Entry("pareto", Pareto, examples=[{"mean": 1, "sd": 0.3}]),
        rareq.Entry("mixture", Mixture, examples=[{"probabilities": [0.9, 0.1], "laws": parts}]),
        rareq.Entry("empirical", Empirical, examples=[{"file": trace}]),
        rareq.Entry("scipy", Scipy, examples=[{"name": "weibull_min", "c": 1.5}]),
    ]
