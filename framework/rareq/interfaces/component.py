"""Components: plain objects whose methods can run inside a compiled kernel."""

import copy
import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from rareq.interfaces.listed import List, Packed, Tuple

Array = NDArray[Any]
C = TypeVar("C", bound="Component")
SCALAR_TYPES = frozenset({float, int, bool, type(None)})
"""Most fields have one of these. Telling them first speeds up every walk of a large tree."""


class Lanes(tuple[Any, ...]):
    """A component for `advance_together`, which a `Program` copies into each lane."""

    __slots__ = ()


class Component:
    """The base of everything that rareq compiles.

    Compiled methods see the fields that are numbers, numpy arrays, other components, or tuples of
    components of one class. They may assign to numbers and write into arrays. Each batch of runs
    starts from a fresh copy of all of it, apart from read-only arrays, which are shared. Where a
    method `f` has a twin `f_compiled`, kernels run the twin, so that `f` may use all of numpy.
    """

    __slots__ = ()

    def _assign(self, other: Self) -> None:
        """Take on all that can change in `other`. The compiler writes this out for each class."""
        getattr(self, "__dict__", {}).clear()
        for name, value in fields_of(clone(other)):
            object.__setattr__(self, name, value)

    def _scrub(self, other: Self) -> None:
        """The same. Compiled, it leaves out the fields of built-in parts, which need no test."""
        self._assign(other)


def constant(values: ArrayLike, dtype: DTypeLike | None = np.float64) -> Array:
    """A read-only array: a table that all copies of a component share."""
    array = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def is_built_in(module: str | None) -> bool:
    """Whether the module with this name ships with rareq."""
    return (module or "").partition(".")[0] in ("rareq", "rareq_plugins")


@functools.cache
def _slots(cls: type) -> tuple[str, ...]:
    names = [n for base in reversed(cls.__mro__) for n in vars(base).get("__slots__", ())]
    return tuple(name for name in dict.fromkeys(names) if name[:2] != "__")


@functools.cache
def _is_real(cls: type, name: str) -> bool:
    """Whether a field is annotated as a float, or as a list of them."""
    hints = [inspect.get_annotations(base).get(name) for base in cls.__mro__]
    return any(h is float or re.fullmatch(r"float|[\w.]+\[float(, .*)?]", str(h)) for h in hints)


@functools.cache
def _defaults(cls: type) -> dict[str, float]:
    """What an instance starts with, where its `__init__` sets nothing."""
    found = {field.name: field.default for field in getattr(cls, "__attrs_attrs__", ())}
    if cls.__dictoffset__ and not is_built_in(cls.__module__):
        layers = (vars(base) for base in reversed(cls.__mro__))
        found |= {n: v for layer in layers for n, v in layer.items() if isinstance(v, int | float)}
    return {name: v for name, v in found.items() if isinstance(v, int | float) and name[:2] != "__"}


@functools.cache
def _fixed_fields(cls: type) -> tuple[tuple[str, float | None, bool], ...]:
    """The name and the default of each field that the class declares, and whether it is real."""
    defaults = _defaults(cls)
    # A name may be in both, as in Dask's copy of a class with slots.
    names = dict.fromkeys((*_slots(cls), *defaults))
    return tuple((name, defaults.get(name), _is_real(cls, name)) for name in names)


def fields_of(component: Component) -> list[tuple[str, Any]]:
    """Each field's name and value. Whole numbers in a field annotated `float` come as floats."""
    cls: type = type(component)
    fields, found = _fixed_fields(cls), []
    if loose := getattr(component, "__dict__", ()):
        fixed = {name for name, _, _ in fields}
        fields += tuple((name, None, _is_real(cls, name)) for name in loose if name not in fixed)
    for name, default, is_real in fields:
        value: Any = getattr(component, name, default)
        if is_real and type(value) is not float:
            if isinstance(value, int | np.integer):
                value = float(value)
            elif is_numbers(value):
                value = (list if isinstance(value, list) else tuple)(map(float, value))
        found.append((name, value))
    return found


def is_numbers(value: object) -> bool:
    """Whether `value` is a list or tuple that stands for an array."""
    return (
        isinstance(value, (list, tuple))
        and len(value) > 0
        and all(isinstance(item, int | float | np.number) for item in value)
    )


def is_components(value: object) -> bool:
    """Whether `value` is a list or tuple of components."""
    return isinstance(value, (list, tuple)) and len(value) > 0 and isinstance(value[0], Component)


def clone(component: C, place: Callable[[Array], Array] = np.copy, is_lane: bool = False) -> C:
    """A copy that shares only read-only arrays, or what lanes share. `place` copies the others."""
    is_own = not is_built_in(type(component).__module__)
    twin, assign = object.__new__(type(component)), object.__setattr__
    for name, value in fields_of(component):
        is_scalar = type(value) in SCALAR_TYPES
        assign(twin, name, value if is_scalar else _duplicate(value, place, is_lane, is_own))
    return twin


def _duplicate(value: Any, place: Callable[[Array], Array], is_lane: bool, is_own: bool) -> Any:
    """Copy one field. As a recursive closure, this would keep a program's arrays alive."""
    if isinstance(value, np.ndarray):
        shared = not value.flags.writeable and value.flags.c_contiguous
        return value if shared else place(np.ascontiguousarray(value))
    if isinstance(value, np.generic) and is_own:
        return value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, Component):
        return clone(value, place, is_lane)
    if is_components(value):
        kind = Lanes if isinstance(value, Lanes) else tuple
        return value if is_lane else kind(_duplicate(v, place, is_lane, is_own) for v in value)
    if is_numbers(value) and is_own and place is np.copy:
        return (List if isinstance(value, list) else Tuple)(value)
    if is_numbers(value):
        array = place(np.array(value)) if isinstance(value, list) else constant(value, None)
        return array.view(Packed) if is_own else array
    return copy.deepcopy(value)
