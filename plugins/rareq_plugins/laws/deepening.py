"""Makes the built-in laws inside a component draw by depth.

Each draw is then a rising function of one `random.exponential()`. A method that reshapes that one
number reshapes any law, far into its tail.
"""

import copy
import weakref
from typing import Any, TypeVar

import attrs

from rareq import Component
from rareq_plugins.laws.depths import Depths
from rareq_plugins.laws.drawing import EXPONENTIAL
from rareq_plugins.laws.sampler import Sampler

T = TypeVar("T")
_tables: dict[int, Depths | None] = {}
"""By the identity of a law's cells, which all its copies share."""


def by_depth(part: T) -> T:
    """A copy with the same classes and the same laws."""
    thing: Any = part
    if isinstance(thing, Sampler):
        return thing if thing.kind == EXPONENTIAL else attrs.evolve(thing, depths=_table(thing))  # type: ignore[return-value]
    if type(thing) in (list, tuple):
        return type(thing)(map(by_depth, thing))
    if not isinstance(thing, Component):
        return part
    twin = copy.copy(part)
    fields = [field.name for field in getattr(thing, "__attrs_attrs__", ())]
    for name in (*fields, *getattr(thing, "__dict__", ())):
        if hasattr(thing, name):
            object.__setattr__(twin, name, by_depth(getattr(thing, name)))
    return twin


def _table(sampler: Sampler) -> Any:
    if (key := id(sampler.cells)) not in _tables:
        _tables[key] = Depths.of(sampler)
        weakref.finalize(sampler.cells, _tables.pop, key, None)
    return _tables[key]
