"""Mistakes that show in a user's classes before anything is run."""

import difflib
import inspect
import random
import types
from collections.abc import Iterable, Iterator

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


def misspelt(cls: type, used: set[str]) -> Iterator[tuple[str, str]]:
    """Each method that nothing calls, with the inherited one that it seems meant to replace."""
    found = {name: f for name, f in members(cls).items() if isinstance(f, types.FunctionType)}
    ours = {name for base in cls.__mro__ if is_built_in(base.__module__) for name in vars(base)}
    for name, function in found.items():
        if name in ours | used or name[0] == "_" or name.removesuffix("_compiled") in ours | used:
            continue
        count = len(inspect.signature(function).parameters)
        inherited = [n for n, f in found.items() if n[0] != "_" and is_built_in(f.__module__)]
        fitting = [n for n in inherited if len(inspect.signature(found[n]).parameters) == count]
        for meant in difflib.get_close_matches(name.lower(), fitting, 1, _NEAR):
            yield f"{cls.__name__}.{name} is never called; did you mean '{meant}'?", meant


def refuse_mistakes(parts: Iterable[Component], classes: set[type]) -> None:
    """Raise for a wrong status, a misspelt method, or a generator of the user's own."""
    used = names_used(classes)
    for part in walk(parts):
        if isinstance(part, State):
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
