"""Rewrites the built-in laws inside a component to draw by inverting their cumulative hazard.

Each draw is then an increasing function of one `random.exponential()`. A method that changes the
law of that one number can thereby reshape any law, far into its tail.
"""

import copy
import math
import weakref
from typing import Any

import attrs
import numpy as np

from rareq import Array, Component, Inapplicable, Law, Random, constant
from rareq_plugins.laws.depths import Depths
from rareq_plugins.laws.drawing import EXPONENTIAL
from rareq_plugins.laws.sampler import Sampler

_tables: dict[int, Depths] = {}
"""The quantile tables made so far, by the identity of a law's cells, which all its copies share."""
_NO_TABLE = Depths.through(np.arange(2.0), np.zeros(2))
"""A placeholder for laws that need no table, so that the field has one type in a kernel."""
_NO_CHOICE = constant([])
"""The `zero_or_not` of a law that is drawn without a separate choice of 0."""
_TABULATED = -1.0
"""The `scale` of a law that is drawn from its quantile table."""
_MOSTLY_ZERO = 0.5
"""A law whose chance of a positive value is under this first chooses whether it draws 0."""


@attrs.define(eq=False)
class _ByHazard(Law):
    """A built-in law that is drawn as Q(E), for a unit exponential E.

    Attributes:
        original: The law itself, which gives the mean and the generating function.
        low: The lower end of the support.
        scale: The mean above `low` of an exponential law, 0 for a constant, or `_TABULATED`.
        quantiles: The table of Q, for a tabulated law.
        zero_or_not: The chances of 0 and of a positive value, if most draws are 0, as with batch
            arrivals. A method can tilt that choice without adding noise to each draw of a long
            batch.
    """

    original: Sampler
    low: float
    scale: float
    quantiles: Depths
    zero_or_not: Array = _NO_CHOICE

    def draw(self, tilt: float, random: Random) -> float:
        if tilt != 0.0:
            raise Inapplicable(
                "the transition tilts a law itself, and must leave that to `measure`"
            )
        if self.scale == 0.0:
            return self.low
        hazard = 0.0
        if len(self.zero_or_not):
            if random.choose(self.zero_or_not) == 0:
                return 0.0
            hazard = -math.log(self.zero_or_not[1])
        hazard += random.exponential()
        return self.low + self.scale * hazard if self.scale > 0.0 else self.quantiles.at(hazard)

    def log_mgf(self, tilt: float) -> float:
        return self.original.log_mgf(tilt)

    def expectation(self) -> float:
        return self.original.expectation()


def by_depth(part: Any) -> Any:
    """A copy of `part` in which each built-in law draws by inverting its cumulative hazard.

    The distributions do not change. Lists, tuples and components are searched recursively. A
    component may define a method `by_depth` to make its own copy.
    """
    if isinstance(part, Sampler):
        return _by_hazard(part)
    if type(part) in (list, tuple):
        return type(part)(map(by_depth, part))
    if not isinstance(part, Component):
        return part
    if hasattr(part, "by_depth"):
        return part.by_depth()
    twin = copy.copy(part)
    fields = [field.name for field in getattr(part, "__attrs_attrs__", ())]
    for name in (*fields, *getattr(part, "__dict__", ())):
        if hasattr(part, name):
            object.__setattr__(twin, name, by_depth(getattr(part, name)))
    return twin


def _by_hazard(sampler: Sampler) -> Law:
    low, high = sampler.support()
    if sampler.kind == EXPONENTIAL or low == high:
        return _ByHazard(sampler, low, 0.0 if low == high else -1 / sampler.slope, _NO_TABLE)
    if (key := id(sampler.cells)) not in _tables:
        table = Depths.of(sampler)
        assert table is not None  # a sampler always has a survival function
        _tables[key] = table
        weakref.finalize(sampler.cells, _tables.pop, key, None)
    positive = float(np.exp(sampler.log_survival(np.zeros(1))[0]))
    choice = constant([1 - positive, positive]) if 0 < positive < _MOSTLY_ZERO else _NO_CHOICE
    return _ByHazard(sampler, low, _TABULATED, _tables[key], choice)
