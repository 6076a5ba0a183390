"""Mistakes that show in a user's classes before anything is run."""

import difflib
import dis
import inspect
import random
import types
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from rareq.compiler.digest import is_foreign, members, python_of, reachable, summarise, walk
from rareq.compiler.traps import blaming_the_line
from rareq.errors import InputError
from rareq.interfaces import FAILED, GOAL, RUNNING, Component, State, clone, fields_of
from rareq.interfaces.component import is_built_in

_GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
_NEAR = 0.75


def names_used(classes: Iterable[type]) -> set[str]:
    """Every attribute and global that the user's code in these classes mentions."""
    functions = (python_of(value) for _, value in reachable(classes))
    codes = (f.__code__ for f in functions if isinstance(f, types.FunctionType) and is_foreign(f))
    return {name for code in codes for name in summarise(code).names}


def names_assigned(classes: Iterable[type]) -> set[str]:
    """Every attribute that the user's code in these classes assigns to."""
    functions = (python_of(value) for _, value in reachable(classes))
    steps = (s for f in functions if hasattr(f, "__code__") for s in dis.get_instructions(f))
    return {step.argval for step in steps if step.opname == "STORE_ATTR"}


def _refuse_sharing(state: State, assigned: set[str]) -> None:
    """A state is copied field by field, which would part two names for one thing."""
    seen: list[tuple[str, Any]] = []
    for part in walk([state]):
        fields = dict(fields_of(part))
        things = [(name, getattr(part, name, None)) for name in fields]
        things = [(n, v) for n, v in things if isinstance(v, list) or _is_writeable(v)]
        things += [(name, part) for name in sorted(assigned & set(fields))[:1]]
        for name, thing in things if is_foreign(type(part)) else ():
            for other, earlier in seen:
                arrays = _is_writeable(thing) and _is_writeable(earlier)
                if thing is earlier or (arrays and np.shares_memory(thing, earlier)):
                    both = f"{type(part).__name__}.{name} and {other} are one object"
                    both = f"one {type(part).__name__} is in the state" if thing is part else both
                    raise InputError(
                        f"{both} under two names, "
                        "which a copy of the state would part. Keep one, and index it"
                    )
            seen.append((f"{type(part).__name__}.{name}", thing))


def _is_writeable(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.flags.writeable


def misspelt(cls: type, used: set[str], optional: Sequence[type] = ()) -> Iterator[tuple[str, str]]:
    """Each method that nothing calls, with the one that it seems meant to replace.

    That is an inherited one, or one of the `optional` classes.
    """
    every = {name: f for owner in (*optional, cls) for name, f in members(owner).items()}
    found = {name: f for name, f in every.items() if isinstance(f, types.FunctionType)}
    bases = (*optional, *cls.__mro__)
    ours = {name for base in bases if is_built_in(base.__module__) for name in vars(base)}
    for name, function in found.items():
        if name in ours | used or name[0] == "_" or name.removesuffix("_compiled") in ours | used:
            continue
        count = len(inspect.signature(function).parameters)
        inherited = [n for n, f in found.items() if n[0] != "_" and is_built_in(f.__module__)]
        fitting = [n for n in inherited if len(inspect.signature(found[n]).parameters) == count]
        for meant in difflib.get_close_matches(name.lower(), fitting, 1, _NEAR):
            yield f"{cls.__name__}.{name} is never called; did you mean '{meant}'?", meant


def refuse_mistakes(parts: Iterable[Component], classes: set[type]) -> None:
    """Raise for a wrong status, a shared part, a misspelt method, or an unseeded generator."""
    used = names_used(classes)
    for part in walk(parts):
        if isinstance(part, State):
            _refuse_sharing(part, names_assigned(classes))
            with blaming_the_line():
                status = clone(part).status()
            if status not in (RUNNING, GOAL, FAILED):
                raise InputError(
                    f"{type(part).__name__}.status gave {status!r}, and must give rareq.RUNNING, "
                    "rareq.GOAL or rareq.FAILED"
                )
        for message, _ in misspelt(type(part), used) if type(part) in classes else ():
            raise InputError(f"{message} If it is a helper, begin its name with _")
        for name, value in fields_of(part):
            if isinstance(value, _GENERATORS):
                raise InputError(
                    f"{type(part).__name__}.{name} is a generator of its own, so every batch would "
                    "draw the same numbers; use the `random` argument"
                )
