"""Tandems with an awkward start or queues that count unequally, against the same without."""

import math
import statistics
from typing import Any

import references as known

import rareq


def _seconds(model: Any, method: str, error: float) -> tuple[float, float]:
    """The median over three seeds of the runs' time, and of the whole call's."""
    settings = {"method": method, "relative_error": error, "workers": 1}
    rareq.estimate(model, method=method, max_seconds=3)  # compiles
    results = [rareq.estimate(model, seed=seed, **settings) for seed in (1, 2, 3)]
    assert all(result.trusted and result.relative_error <= error for result in results)
    whole = statistics.median(result.seconds + result.setup_seconds for result in results)
    return statistics.median(result.seconds for result in results), whole


def _compare(name: str, model: Any, usual: Any, method: str, error: float) -> None:
    pairs = zip(_seconds(model, method, error), _seconds(usual, method, error), strict=True)
    runs, whole = (own / other for own, other in pairs)
    print(f"{name}: {runs:.1f} times in runs, {whole:.1f} times with pilots", flush=True)


def awkward() -> None:
    """Splitting to 5% from a high start, and the default to 2% near 1e-30 on unequal queues."""
    model = known.UNEQUAL_MARKOV[-1]
    for method in ("restart", "splitting"):
        _compare(f"{method} from {model['start']}", model, model | {"start": None}, method, 0.05)
    for model in known.UNEQUAL:
        queues = [{"service": queue["service"]} for queue in model["queues"]]
        usual = model | {"queues": queues, "watch": None}
        usual["level"] = round(30 * math.log(10) / rareq.load_model(usual).decay_rate())
        sizes = rareq.load_model(model).sizes
        _compare(f"Sizes {sizes}", model, usual, "tail-mixture", 0.02)
