"""Finds a path's memory in a global, a closure or a class attribute.

A kernel cannot write to those, so only interpreted code needs this test.
"""

import copy
import functools
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rareq.compiler import digest
from rareq.interfaces import RUNNING, Simulation

_STEPS = 600
"""The length of the trial path. It is short, as it is interpreted and inspected at every step."""
_LARGEST = 1000
"""The most items in a container that is watched. Larger ones cost too much to compare each step."""
_NUMBERS = int | float | np.generic | None


class _Place(NamedTuple):
    name: str
    read: Callable[[], object]
    write: Callable[[object], None]


def remembered_outside(simulation: Simulation, classes: set[type]) -> list[str]:
    """The outside variables that change along a path, if resetting them changes its steps."""
    places = [place for place in _places(classes) if _is_small(place.read())]
    originals = [place.read() for place in places]
    first = [_copy(value) for value in originals]
    marks, changed = [repr(value) for value in first], set[int]()

    def note() -> None:
        changed.update(n for n, place in enumerate(places) if repr(place.read()) != marks[n])

    def put_back() -> None:
        for n in changed:
            places[n].write(_refilled(originals[n], first[n]))

    if not places:
        return []
    usual = _steps(simulation, note)
    put_back()
    differs = bool(changed) and _steps(simulation, put_back) != usual
    put_back()
    return sorted({places[n].name for n in changed}) if differs else []


def _copy(value: object) -> object:
    return value if isinstance(value, _NUMBERS) else copy.copy(value)


def _refilled(original: Any, content: Any) -> Any:
    """The user's own object, as it was, since others may hold it too."""
    if isinstance(original, dict):
        original.clear()
        original.update(content)
    elif not isinstance(original, _NUMBERS):
        original[:] = content
    return original


def _steps(simulation: Simulation, between: Callable[[], None]) -> list[tuple[int, str]]:
    path, seen = simulation.path(), []
    for _ in range(_STEPS):
        seen.append((path.step(), digest.data_fingerprint([path.state])))
        between()
        if seen[-1][0] != RUNNING:
            path.restart()
    return seen


def _is_small(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.flags.writeable and value.size <= _LARGEST
    return isinstance(value, _NUMBERS) or (
        isinstance(value, list | dict) and len(value) <= _LARGEST
    )


def _places(classes: set[type]) -> Iterator[_Place]:
    values = {id(v): v for v in (digest.python_of(v) for _, v in digest.reachable(classes))}
    for value in (*classes, *values.values()):
        if isinstance(value, types.FunctionType) and digest.is_foreign(value):
            scope = value.__globals__
            for name in set(digest.summarise(value.__code__).globals) & set(scope):
                read, write = (functools.partial(f, name) for f in (scope.get, scope.__setitem__))
                yield _Place(name, read, write)
            for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
                yield _attribute(name, cell, "cell_contents")
        elif isinstance(value, type | types.ModuleType) and digest.is_foreign(value):
            for name in (name for name in vars(value) if name[0] != "_"):
                yield _attribute(f"{value.__name__}.{name}", value, name)


def _attribute(label: str, owner: object, name: str) -> _Place:
    return _Place(label, lambda: getattr(owner, name, None), lambda v: setattr(owner, name, v))
