"""Fingerprints of code, so that an edited component or helper never runs from a stale cache.

They are taken from bytecode and from the values that it refers to, not from source files. That
also covers notebook cells, closures and constants that are changed while a program runs.
"""

import dis
import functools
import hashlib
import inspect
import operator
import sys
import sysconfig
import types
from collections.abc import Callable, Collection, Iterable, Iterator
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rareq.interfaces.component import (
    SCALAR_TYPES,
    Component,
    fields_of,
    is_built_in,
    is_components,
)

_LIBRARIES = {"numpy", "numba", "scipy", "attr", "attrs"}
_STANDARD_FOLDERS = tuple(
    str(Path(path).resolve())
    for path in (sysconfig.get_path("stdlib"), Path(sys.base_exec_prefix) / "DLLs")
)
_GLOBAL_LOADS = dis.opmap["LOAD_GLOBAL"], dis.opmap["LOAD_NAME"]
CODES: dict[tuple[str, str], types.CodeType] = {}
"""The user's functions that were last fingerprinted, by name and hash."""
_seen: list[Any] = []


def module_of(thing: Any) -> str:
    """The name of a module, or of the one that defines a function or class."""
    return (thing.__name__ if isinstance(thing, types.ModuleType) else thing.__module__) or ""


def is_library(thing: Any) -> bool:
    """Whether numba, not rareq, is responsible for compiling this function, class or module."""
    return _is_library_module(module_of(thing))


def _is_library_module(name: str) -> bool:
    """A user's own module may have a name of the standard library's, such as `sched`."""
    if (top := name.partition(".")[0]) not in sys.stdlib_module_names:
        return top in _LIBRARIES
    return _is_standard_file(getattr(sys.modules.get(top), "__file__", None))


@functools.cache
def _is_standard_file(file: str | None) -> bool:
    return file is None or str(Path(file).resolve()).startswith(_STANDARD_FOLDERS)


def is_foreign_module(name: str | None) -> bool:
    """Whether a module is a user's: neither rareq's nor a library's."""
    return not is_built_in(name) and not _is_library_module(name or "")


def is_foreign(thing: Any) -> bool:
    """Whether this function, class or module is a user's."""
    return is_foreign_module(module_of(thing))


def hashed(*parts: object) -> str:
    """A short hash of things whose `repr` is their content."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


class Summary(NamedTuple):
    """A code object's hash, all the names that it uses, and those of them that are globals."""

    digest: str
    names: tuple[str, ...]
    globals: tuple[str, ...]


@functools.lru_cache(maxsize=4096)
def summarise(code: types.CodeType) -> Summary:
    """The summary of a code object, with the functions and comprehensions inside it."""
    names, constants = set(code.co_names), []
    steps = dis._unpack_opargs(code.co_code)  # type: ignore[attr-defined]
    loads = ((step[-2], step[-1]) for step in steps if step[-2] in _GLOBAL_LOADS)
    used = {code.co_names[number >> (load == _GLOBAL_LOADS[0])] for load, number in loads}
    for item in code.co_consts:
        if isinstance(item, types.CodeType):
            inner = summarise(item)
            names, used = names | {*inner.names}, used | {*inner.globals}
            constants.append(inner.digest)
        else:
            constants.append(repr(sorted(map(repr, item)) if type(item) is frozenset else item))
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    digest = hashed(code.co_code, code.co_names, arguments, constants)
    return Summary(digest, tuple(sorted(names)), tuple(sorted(used)))


def members(owner: Any) -> dict[str, Any]:
    """The attributes of a module, or of a class with its bases."""
    layers = reversed(owner.__mro__) if inspect.isclass(owner) else [owner]
    found = {name: value for layer in layers for name, value in vars(layer).items()}
    return {name: value for name, value in found.items() if not name.startswith(("__", "_abc_"))}


def python_of(value: Any) -> Any:
    """The plain function behind a property, a static method or one that numba compiles."""
    if isinstance(value, property | staticmethod | classmethod):
        return python_of(value.fget if isinstance(value, property) else value.__func__)
    if callable(value) and type(value).__module__.startswith("numba"):
        return getattr(getattr(value, "_dispatcher", value), "py_func", value)
    return value.__wrapped__ if isinstance(value, functools._lru_cache_wrapper) else value


def _referred(function: types.FunctionType) -> list[Any]:
    seen = [function.__globals__.get(name) for name in summarise(function.__code__).globals]
    seen += [cell.cell_contents for cell in function.__closure__ or ()]
    return [*seen, function.__defaults__, tuple((function.__kwdefaults__ or {}).items())]


def fingerprint(value: Any, names: tuple[str, ...] = (), within: tuple[int, ...] = ()) -> str:
    """A hash of `value` as compiled code would see it. `names` are the attributes in use."""
    if id(value) in within:
        return "cycle"
    within = (*within, id(value))
    value, signatures = python_of(value), getattr(value, "_rareq_signatures", None)
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic | Enum):
        return repr(value)
    if isinstance(value, np.ndarray):
        content = repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
        return hashed(value.dtype.str, value.shape, hashlib.sha256(content).digest())
    if isinstance(value, dict):  # of settings; one with other keys is more likely a cache
        value = tuple(item for item in value.items() if isinstance(item[0], str))
    if isinstance(value, tuple | list):
        return hashed(getattr(value, "_fields", ()), [fingerprint(v, names, within) for v in value])
    if isinstance(value, types.FunctionType) and not is_library(value):
        digest, used, _ = summarise(value.__code__)
        if is_foreign(value):
            CODES[value.__code__.co_qualname, digest] = value.__code__
        # rareq's own lists and dicts are its bookkeeping, which changes as it runs.
        kept = (v for v in _referred(value) if is_foreign(value) or not isinstance(v, list | dict))
        seen = [fingerprint(item, used, within) for item in kept]
        return hashed(digest, seen, signatures, is_foreign(value))
    if isinstance(value, types.ModuleType | type) and not is_library(value):
        found = members(value)
        return hashed([(n, fingerprint(found[n], names, within)) for n in names if n in found])
    return str(getattr(value, "__name__", type(value).__name__))


def _of_method(function: Any) -> str:
    return (built_in_fingerprint if is_built_in(function.__module__) else fingerprint)(function)


def class_fingerprint(cls: type, of_function: Callable[[Any], str] = _of_method) -> str:
    """A hash of all of a class's methods and constants, and of whatever they refer to."""
    found = (
        pair for pair in sorted(members(cls).items()) if not inspect.ismemberdescriptor(pair[1])
    )
    return hashed(
        [(n, (of_function if inspect.isfunction(v) else fingerprint)(v)) for n, v in found]
    )


@functools.cache
def built_in_fingerprint(thing: Any) -> str:
    """The same for rareq's own classes, which share many methods. It is kept until they change."""
    if inspect.isclass(thing):
        return class_fingerprint(thing, built_in_fingerprint)
    return fingerprint(thing)


@functools.cache
def kept_layouts() -> dict[Any, Any]:
    """What is worked out for trees of rareq's own classes. It lasts as their fingerprints do."""
    return {}


def notice_edits() -> None:
    """Drop the kept fingerprints if a name in rareq's own modules or classes has a new value."""
    modules = [module for name, module in sys.modules.copy().items() if name.startswith("rareq")]
    values = [value for module in modules for value in list(vars(module).values())]
    classes = {id(value): value for value in values if isinstance(value, type)}
    values += [value for cls in classes.values() for value in vars(cls).values()]
    values += [value.__code__ for value in values if type(value) is types.FunctionType]
    if len(values) != len(_seen) or not all(map(operator.is_, values, _seen)):
        built_in_fingerprint.cache_clear()
        kept_layouts.cache_clear()
        _seen[:] = values


def shared_fingerprint(classes: Collection[type]) -> str:
    """A hash of what these classes' code can read from a user's other classes and modules.

    A class of settings may be handed from one function to another, so a name that any of them uses
    counts for all.
    """
    names = _names_in_reach(classes)
    owners = {id(own): own for _, own in _reached(classes, names) if _is_owner(own)}.values()
    return hashed(sorted(fingerprint(owner, names) for owner in owners))


def _is_owner(value: Any) -> bool:
    return isinstance(value, types.ModuleType | type) and is_foreign(value)


def _names_in_reach(classes: Collection[type]) -> tuple[str, ...]:
    """The names that a user's code in these classes uses, with all code that it can call."""
    names: tuple[str, ...] = ()
    while True:
        functions = (python_of(value) for _, value in _reached(classes, names))
        own = (f for f in functions if isinstance(f, types.FunctionType) and is_foreign(f))
        found = tuple(sorted({name for f in own for name in summarise(f.__code__).names}))
        if found == names:
            return names
        names = found


def reachable(classes: Iterable[type]) -> Iterator[tuple[Any, Any]]:
    """Each value that a user's code in these classes refers to, after the value that does so."""
    classes = list(classes)
    return _reached(classes, _names_in_reach(classes))


def _reached(classes: Iterable[type], names: tuple[str, ...]) -> Iterator[tuple[Any, Any]]:
    """The same, with these `names` as the attributes that are read."""
    waiting: list[tuple[Any, Any]] = [
        (cls, item)
        for cls in classes
        for name, value in vars(cls).items()
        for item in _flat([value] * (name[:2] != "__"))
    ]
    done = set()
    while waiting:
        owner, value = waiting.pop()
        yield owner, value
        if id(value) in done:
            continue
        done.add(id(value))
        value = python_of(value)
        if isinstance(value, types.FunctionType) and is_foreign(value):
            waiting += [(value, item) for item in _flat(_referred(value))]
        elif _is_owner(value):
            found = members(value)
            waiting += [(value, v) for v in _flat(found[n] for n in names if n in found)]


def _flat(values: Iterable[Any]) -> Iterator[Any]:
    for value in values:
        yield from _flat(value) if isinstance(value, tuple) else [value]


def walk(components: Iterable[Component]) -> Iterator[Component]:
    """These components, and all those inside them."""
    for component in components:
        yield component
        for _, value in fields_of(component):
            if type(value) in SCALAR_TYPES or type(value) is np.ndarray:
                continue
            inner = value if is_components(value) else [value]
            yield from walk(item for item in inner if isinstance(item, Component))


def foreign_classes(components: Iterable[Component]) -> set[type]:
    """The classes in trees of components, bases included, that do not ship with rareq."""
    classes = {type(component) for component in walk(components)}
    return {base for cls in classes for base in cls.__mro__ if is_foreign(base)}


def data_fingerprint(components: Iterable[Component], digits: Any = np.float64) -> str:
    """A hash of the fields in trees of components, with floats rounded to the type `digits`."""

    def rounded(value: Any) -> Any:
        if np.asarray(value).dtype.kind == "f" if isinstance(value, float | np.ndarray) else False:
            with np.errstate(all="ignore"):
                return np.asarray(value, digits)
        return value

    return hashed(
        [fingerprint(rounded(v)) for each in walk(components) for _, v in fields_of(each)]
    )
