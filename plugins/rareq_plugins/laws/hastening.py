"""The same arrivals, but more of them."""

from typing import Any

import attrs

from rareq_plugins.laws.from_scipy import Scipy
from rareq_plugins.laws.keys import TraceKeys
from rareq_plugins.laws.mixture import Mixture

_TIMES, _RATES = ("mean", "value", "values", "low", "high"), ("rate", "rates")


def faster(law: Any, factor: float) -> Any:
    """A built-in law or process with all its times divided by `factor`; None for another."""
    if not type(law).__module__.startswith("rareq_plugins."):
        return None
    if hasattr(law, "hastened"):
        return law.hastened(factor)
    if isinstance(law, TraceKeys):
        return attrs.evolve(law, scale=law.scale / factor)
    if isinstance(law, Mixture):
        parts = tuple(faster(part, factor) for part in law.laws)
        return attrs.evolve(law, laws=parts) if all(parts) else None
    if isinstance(law, Scipy):
        keywords = {"loc": 0.0, "scale": 1.0} | law.keywords
        keywords |= {key: float(keywords[key]) / factor for key in ("loc", "scale")}
        return Scipy(law.name, truncate=_times(law.truncate, 1 / factor), **keywords)
    factors = dict.fromkeys(_TIMES, 1 / factor) | dict.fromkeys(_RATES, factor)
    keys = factors.keys() & attrs.fields_dict(type(law)).keys()
    changes = {key: _times(getattr(law, key), factors[key]) for key in keys}
    return attrs.evolve(law, **changes) if changes else None


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, tuple | list):
        return tuple(float(item) * factor for item in value)
    return value and value * factor
