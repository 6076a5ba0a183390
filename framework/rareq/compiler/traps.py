"""What a kernel raises where its machine arithmetic would part from Python's, and on which line."""

import contextlib
import linecache
import traceback
import types
from collections.abc import Iterator

import numpy as np

from rareq.compiler.digest import CODES, is_foreign_module, summarise
from rareq.errors import InputError, Notice
from rareq.interfaces.path import Stopped

ALLOWED = (
    "Compiled methods may use numbers, numpy arrays, tuples, loops, the math module, the methods "
    "of other components, and plain functions that keep to the same; not dicts, strings, "
    "super() or other libraries."
)
EXACT = 2**53
"""Under this size, every whole number is a float too."""

# The reasons for which the guards of both compilers stop a kernel.
BY_ZERO = "it divides by zero"
DOES_NOT_FIT = "the array cannot hold this number; start it with floats, as in [0.0]"
INEXACT = "a number is too large to be exact both as a float and as a whole number"
INVERTED = "~ on a truth value depends on its type; write `not`"
NEGATIVE_POWER = "a whole number has a negative power; make it a float, as in 2.0 ** -n"
ODD_POWER = "a power is too large, or is not a real number"
OUT_OF_RANGE = "an index is out of range"
SHIFT = "a shift is out of range"
TOO_LARGE = "a whole number outgrows the machine's; use floats, as in 10.0 ** n"
TRUTHS = "numpy's truth values do not count as Python's do; put int() round each"
UNBOUND = "a variable is used before it has a value"

Error = tuple[type, tuple[object, ...]]
"""What a kernel raises: a class, and its arguments."""
Site = tuple[str, str, int]
"""A function's name, the hash of its code, and the rank of a line in it. A cached kernel outlives
an edit that only moves lines, so it holds no line's number."""


class Trap(Exception):
    """Raised by a kernel, with a `Site`, the reason, and whether Python is sure to fail there."""


class Unfaithful(Exception):
    """A kernel stopped where only the interpreter can tell what the code means."""

    def __init__(self, reason: str) -> None:
        self.notice = interpreted(reason)


def outside_range(function: str) -> str:
    """The reason where a function of `math` would raise an error."""
    remedy = "; write -math.inf where you mean it" if function == "log" else ""
    return f"math.{function} gets a value outside its range{remedy}"


def by_numba(reason: str) -> Notice:
    """The warning on code that only the slower compiler takes."""
    slow = "Compiled by numba, which takes many seconds after each edit, and gives no lanes."
    return Notice("slow-compile", f"{slow} {reason}.")


def interpreted(reason: str) -> Notice:
    """The warning on code that is not run compiled."""
    return Notice("interpreted", f"Running interpreted, some 1,000 times slower. {reason}")


def place(code: types.CodeType, line: int) -> str:
    """A line's file, number, function and text."""
    source = linecache.getline(code.co_filename, line).strip()
    where = f"{code.co_filename}, line {line}, in {code.co_qualname}"
    return f"{where}: `{source}`" if source else where


def _lines(code: types.CodeType) -> list[int]:
    inner = [n for item in code.co_consts if isinstance(item, types.CodeType) for n in _lines(item)]
    return sorted({line for *_, line in code.co_lines() if line} | set(inner))


def site_of(code: types.CodeType, line: int) -> Site:
    """The site of a line."""
    return code.co_qualname, summarise(code).digest, sum(other < line for other in _lines(code))


def from_kernel(error: Exception) -> Exception:
    """What to raise for an error that came out of a user's compiled code."""
    if not isinstance(error, Trap):
        return Unfaithful(f"The compiled code raised {error!r}.")
    (name, digest, rank), reason, sure = error.args
    code = CODES.get((name, digest))
    where = place(code, _lines(code)[: rank + 1][-1]) if code else f"In {name.lstrip('_')}"
    return (InputError if sure else Unfaithful)(f"{where}: {reason}.")


@contextlib.contextmanager
def blaming_the_line() -> Iterator[None]:
    """Run interpreted code. An error gains the user's line that led to it, if there is one."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (Stopped, InputError):
        raise
    except Exception as error:
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
            if is_foreign_module(frame.f_globals.get("__name__")):
                cause = f"Python raises {type(error).__name__}: {error}"
                raise InputError(f"{place(frame.f_code, line)}: {cause}") from error
        raise
