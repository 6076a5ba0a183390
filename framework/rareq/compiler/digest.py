"""Fingerprints of code, so that an edited component or helper never runs from a stale cache.

They are taken from bytecode and from the values that it refers to, not from source files. That
also covers notebook cells, closures and constants that are changed while a program runs.
"""

import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Iterable
from enum import Enum
from typing import Any

import numpy as np

from rareq.interfaces.component import Component, fields_of, is_components

_DISTRIBUTED = {"rareq", "rareq_plugins"}
_MOVED = {"'rareq.interfaces.state'": "'rareq.interfaces'"}  # as stored checkpoints know it
_LIBRARIES = {"numpy", "numba", "scipy", "attr", "attrs", *sys.stdlib_module_names}


def is_library(thing: Any) -> bool:
    """Whether numba, not rareq, is responsible for compiling this function, class or module."""
    name = thing.__name__ if isinstance(thing, types.ModuleType) else thing.__module__
    return (name or "").partition(".")[0] in _LIBRARIES


def hashed(*parts: object) -> str:
    """A short hash of things whose `repr` is their content."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@functools.lru_cache(maxsize=4096)
def summarise(code: types.CodeType) -> tuple[str, tuple[str, ...]]:
    """A code object's hash, and the global and attribute names that it uses."""
    names = set(code.co_names)
    constants = []
    for item in code.co_consts:
        if isinstance(item, types.CodeType):
            inner, inner_names = summarise(item)
            names.update(inner_names)
            constants.append(inner)
        else:
            constants.append(repr(sorted(map(repr, item)) if type(item) is frozenset else item))
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return hashed(code.co_code, code.co_names, arguments, constants), tuple(sorted(names))


def members(owner: Any) -> dict[str, Any]:
    """The attributes of a module, or of a class with its bases."""
    layers = reversed(owner.__mro__) if inspect.isclass(owner) else [owner]
    found = {name: value for layer in layers for name, value in vars(layer).items()}
    return {name: value for name, value in found.items() if not name.startswith(("__", "_abc_"))}


def fingerprint(value: Any, names: tuple[str, ...] = (), within: tuple[int, ...] = ()) -> str:
    """A hash of `value` as compiled code would see it. `names` are the attributes in use."""
    if id(value) in within:
        return "cycle"
    within = (*within, id(value))
    value = getattr(value, "py_func", value) if callable(value) else value
    if isinstance(value, property | staticmethod):
        value = value.fget if isinstance(value, property) else value.__func__
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic | Enum):
        return _MOVED.get(repr(value), repr(value))
    if isinstance(value, np.ndarray):
        return hashed(value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest())
    if isinstance(value, tuple):
        return hashed(getattr(value, "_fields", ()), [fingerprint(v, names, within) for v in value])
    if isinstance(value, types.FunctionType) and not is_library(value):
        code, used = summarise(value.__code__)
        seen = [value.__globals__.get(name) for name in used]
        seen += [cell.cell_contents for cell in value.__closure__ or ()]
        seen += [value.__defaults__, tuple((value.__kwdefaults__ or {}).items())]
        return hashed(code, [fingerprint(item, used, within) for item in seen])
    if isinstance(value, types.ModuleType | type) and not is_library(value):
        found = members(value)
        return hashed([(n, fingerprint(found[n], names, within)) for n in names if n in found])
    return str(getattr(value, "__name__", type(value).__name__))


def class_fingerprint(cls: type, omit: Any = ...) -> str:
    """A hash of a class's methods and constants but `omit`, and of whatever they refer to."""
    return hashed([(n, fingerprint(v)) for n, v in sorted(members(cls).items()) if v is not omit])


def foreign_classes(components: Iterable[Component]) -> set[type]:
    """The classes in trees of components, bases included, that do not ship with rareq."""
    found = set()
    for component in components:
        for cls in type(component).__mro__:
            if not is_library(cls) and cls.__module__.partition(".")[0] not in _DISTRIBUTED:
                found.add(cls)
        for _, value in fields_of(component):
            inner = value if is_components(value) else [value]
            found |= foreign_classes(item for item in inner if isinstance(item, Component))
    return found
