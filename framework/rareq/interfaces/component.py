"""Components: plain objects whose methods can run inside a compiled kernel."""

import copy
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
C = TypeVar("C", bound="Component")


class Component:
    """The base of everything that rareq compiles.

    Compiled methods see the fields that are numbers, numpy arrays, other components, or tuples of
    components of one class. They may assign to numbers and write into arrays. Each batch of runs
    starts from a fresh copy of all of it, apart from read-only arrays, which are shared. Where a
    method `f` has a twin `f_compiled`, kernels run the twin, so that `f` may use all of numpy.
    """

    __slots__ = ()


def constant(values: ArrayLike, dtype: Any = np.float64) -> Array:
    """A read-only array: a table that all copies of a component share."""
    array = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


@functools.cache
def _slots(cls: type) -> tuple[tuple[str, bool], ...]:
    names = [n for base in reversed(cls.__mro__) for n in vars(base).get("__slots__", ())]
    return tuple((name, _is_real(cls, name)) for name in dict.fromkeys(names) if name[:2] != "__")


@functools.cache
def _is_real(cls: type, name: str) -> bool:
    return any(inspect.get_annotations(b).get(name) in (float, "float") for b in cls.__mro__)


def fields_of(component: Component) -> Iterator[tuple[str, Any]]:
    """Each field's name and value. A whole number in a field annotated `float` comes as a float."""
    cls: type = type(component)
    loose = [(name, _is_real(cls, name)) for name in getattr(component, "__dict__", ())]
    for name, real in (*_slots(cls), *loose):
        value = getattr(component, name, None)
        yield name, float(value) if real and isinstance(value, int | np.integer) else value


def is_numbers(value: object) -> bool:
    """Whether `value` is a list or tuple that stands for an array."""
    return (
        isinstance(value, list | tuple)
        and len(value) > 0
        and all(isinstance(item, int | float | np.number) for item in value)
    )


def is_components(value: object) -> bool:
    """Whether `value` is a list or tuple of components."""
    return isinstance(value, list | tuple) and len(value) > 0 and isinstance(value[0], Component)


def clone(component: C, place: Callable[[Array], Array] = np.copy) -> C:
    """A copy that shares only read-only arrays. `place` makes the copy of each other array."""

    def duplicate(value: Any) -> Any:
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, Component):
            return clone(value, place)
        if is_components(value):
            return tuple(duplicate(item) for item in value)
        if is_numbers(value):
            value = constant(value, None) if isinstance(value, tuple) else np.array(value)
        if isinstance(value, np.ndarray):
            shared = not value.flags.writeable and value.flags.c_contiguous
            return value if shared else place(np.ascontiguousarray(value))
        return copy.deepcopy(value)

    twin = object.__new__(type(component))
    for name, value in fields_of(component):
        object.__setattr__(twin, name, duplicate(value))
    return twin
