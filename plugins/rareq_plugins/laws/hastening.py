"""Speeds up a law or an arrival process, to ask what more traffic of the same shape would do."""

from typing import Any

import attrs

from rareq_plugins import is_built_in
from rareq_plugins.laws.from_scipy import Scipy
from rareq_plugins.laws.mixture import Mixture
from rareq_plugins.readers.keys import TraceKeys

_TIME_KEYS = ("mean", "sd", "value", "values", "low", "high")
"""The keys of the named laws that hold times, which shrink as arrivals speed up."""
_RATE_KEYS = ("rate", "rates")
"""The keys that hold rates, which grow."""


def faster(law: Any, factor: float) -> Any:
    """A built-in law or process with all its times divided by `factor`; None for another."""
    if not is_built_in(type(law)):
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
        return Scipy(law.name, truncate=_multiplied(law.truncate, 1 / factor), **keywords)
    factors = dict.fromkeys(_TIME_KEYS, 1 / factor) | dict.fromkeys(_RATE_KEYS, factor)
    keys = factors.keys() & attrs.fields_dict(type(law)).keys()
    changes = {key: _multiplied(getattr(law, key), factors[key]) for key in keys}
    return attrs.evolve(law, **changes) if changes else None


def _multiplied(value: Any, factor: float) -> Any:
    """A key's value times `factor`: a number, each of several, or None if it is not set."""
    if isinstance(value, tuple | list):
        return tuple(float(item) * factor for item in value)
    return value and value * factor
