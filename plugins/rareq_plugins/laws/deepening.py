"""Makes the built-in laws inside a component draw by depth.

Each draw is then a rising function of one `random.exponential()`. A method that reshapes that one
number reshapes any law, far into its tail.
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

_tables: dict[int, Any] = {}
"""By the identity of a law's cells, which all its copies share."""
_NO_TABLE = Depths.through(np.arange(2.0), np.zeros(2))
_NO_CHOICE = constant([])


@attrs.define(eq=False)
class _ByDepth(Law):
    """`scale` is the mean of an exponential law above `low`, 0 for a constant, and else -1.

    If most draws are 0, as the gaps within a batch are, `zero_or_not` has the chances of that
    choice. A method can then tilt it without adding noise to each draw of a long batch.
    """

    whole: Sampler
    low: float
    scale: float
    depths: Depths
    zero_or_not: Array = _NO_CHOICE

    def draw(self, tilt: float, random: Random) -> float:
        if tilt != 0.0:
            raise Inapplicable(
                "the transition tilts a law itself, and must leave that to `measure`"
            )
        if self.scale == 0.0:
            return self.low
        depth = 0.0
        if len(self.zero_or_not):
            if random.choose(self.zero_or_not) == 0:
                return 0.0
            depth = -math.log(self.zero_or_not[1])
        depth += random.exponential()
        return self.low + self.scale * depth if self.scale > 0.0 else self.depths.at(depth)

    def log_mgf(self, tilt: float) -> float:
        return self.whole.log_mgf(tilt)

    def expectation(self) -> float:
        return self.whole.expectation()


def by_depth(part: Any) -> Any:
    """A copy with the same laws. A part may have a method of this name, to make its own."""
    if isinstance(part, Sampler):
        return _deepened(part)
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


def _deepened(sampler: Sampler) -> Law:
    low, high = sampler.support()
    if sampler.kind == EXPONENTIAL or low == high:
        return _ByDepth(sampler, low, 0.0 if low == high else -1 / sampler.slope, _NO_TABLE)
    if (key := id(sampler.cells)) not in _tables:
        _tables[key] = Depths.of(sampler)
        weakref.finalize(sampler.cells, _tables.pop, key, None)
    positive = float(np.exp(sampler.log_survival(np.zeros(1))[0]))
    choice = constant([1 - positive, positive]) if 0 < positive < 0.5 else _NO_CHOICE
    return _ByDepth(sampler, low, -1.0, _tables[key], choice)
