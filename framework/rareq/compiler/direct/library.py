"""The functions of Python, `math` and numpy that a user's code may call, with their guards."""

import ast
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rareq.compiler import substitutes, traps
from rareq.compiler.direct import memory, operators
from rareq.compiler.direct.functions import FUNCTIONS
from rareq.compiler.direct.guarded_operators import GuardedOperators, require_numbers
from rareq.compiler.direct.guards import Guards
from rareq.compiler.direct.kinds import (
    BOOL,
    FLOAT,
    INT,
    ArrayOf,
    TupleOf,
    Unsupported,
    Value,
    packed,
    unified,
    unpacked,
)
from rareq.compiler.direct.writing import Writer, number

_IN_C = "acos acosh asin asinh atan atan2 atanh cbrt cos cosh erf exp2 fmod hypot log10 pow sin"
_REAL: dict[str, Callable[..., Value]] = {
    **{
        name: lambda w, *values, name=name: w.outside(name, *values)
        for name in (*_IN_C.split(), "sinh", "tan", "tanh", "copysign")
    },
    **{
        name: FUNCTIONS[getattr(math, name)]
        for name in ("erfc", "exp", "expm1", "lgamma", "log", "log1p", "log2", "sqrt")
    },
    "fabs": lambda w, value: w.outside("llvm.fabs.f64", value),
    "gamma": lambda w, value: w.outside("tgamma", value),
}
"""The functions of `math` from floats to a float, by name."""
_OF_TWO = {"atan2", "copysign", "fmod", "hypot", "pow"}
_NUMPYS = "cos cosh exp expm1 fabs log log10 log1p log2 sin sinh sqrt tan tanh"
_REAL_IN_NUMPY = {getattr(np, name): _REAL[name] for name in _NUMPYS.split()}
_REAL_IN_NUMPY |= {function: FUNCTIONS[function] for function in (np.floor, np.logaddexp)}
_ROUNDING: dict[Any, Any] = {own: FUNCTIONS[own] for own in (round, math.floor, math.ceil)}
_ROUNDING[math.trunc] = FUNCTIONS[int]
_TESTS = {own: FUNCTIONS[own] for own in (bool, float, math.isinf, math.isfinite)}
_TESTS[math.isnan] = lambda w, value: operators.compare(w, ast.NotEq, value, value)
OF_ARRAYS: dict[str, Any] = {
    "sum": substitutes.SUBSTITUTES[sum],
    "mean": substitutes.mean,
    "min": substitutes.least_or_nan,
    "max": substitutes.largest_or_nan,
    "argmin": substitutes.place_of_least,
    "argmax": substitutes.place_of_largest,
    "any": substitutes.any_true,
    "all": substitutes.all_true,
}
"""The methods of an array that take no argument. numpy has each as a function too."""
_OF_ROWS: dict[Any, Any] = {min: substitutes.least, max: substitutes.largest}
_OF_ROWS |= {any: substitutes.any_true, all: substitutes.all_true}


class Library:
    """`call` calls a function of `substitutes`."""

    def __init__(
        self, writer: Writer, guards: Guards, own: GuardedOperators, call: Callable[..., Value]
    ) -> None:
        self._w, self._guards, self._operators, self._call = writer, guards, own, call

    def version_of(self, function: Any) -> Callable[..., Value] | None:
        """What translates a call of this function with these values; None if it is unknown."""
        name, partial = getattr(function, "__name__", ""), functools.partial
        special: dict[Any, Callable[..., Value]] = {
            len: partial(memory.length, self._w),
            int: self._int,
            abs: self._abs,
            np.abs: self._abs,
            sum: self._sum,
            pow: partial(self._operators.binary, ast.Pow),
            math.log: self._log,
            np.array: self._array,
            np.dot: self._dot,
            np.minimum: partial(self._extreme_or_nan, min),
            np.maximum: partial(self._extreme_or_nan, max),
        }
        if function in special:
            return special[function]
        if name in _REAL and function is getattr(math, name):
            return partial(self._real, name)
        if name in OF_ARRAYS and function is getattr(np, name):
            return partial(self.of_array, name)
        if function in substitutes.SUBSTITUTES:
            return partial(self._call, substitutes.SUBSTITUTES[function])
        for functions, version in (
            (_REAL_IN_NUMPY, self._numpys),
            (_ROUNDING, self._rounded),
            (_TESTS, self._unguarded),
            (_OF_ROWS, self._of_row),
        ):
            if function in functions:
                return partial(version, function)
        return None

    def of_array(self, name: str, array: Value) -> Value:
        """`array.name()`, for a name in `OF_ARRAYS`."""
        if not isinstance(array.kind, ArrayOf):
            raise Unsupported(f"it takes the {name} of something other than an array")
        return self._call(OF_ARRAYS[name], memory.of_array(self._w, array, "flat"))

    def _real(self, name: str, *values: Value) -> Value:
        require_numbers(*values)
        if len(values) != (2 if name in _OF_TWO else 1):
            raise Unsupported(f"math.{name} gets {len(values)} arguments")
        result = _REAL[name](self._w, *values)
        self._guards.require_finite(result, values, traps.outside_range(name), name != "hypot")
        return result

    def _log(self, value: Value, base: Value | None = None) -> Value:
        result = self._real("log", value)
        return self._operators.binary(ast.Div, result, self._real("log", base)) if base else result

    def _numpys(self, function: Any, *values: Value) -> Value:
        """They raise no error, and so need no guard."""
        self._refuse_truths(*values)
        if len(values) != function.nin:
            raise Unsupported(f"numpy's {function.__name__} gets {len(values)} arguments")
        if function is np.floor and values[0].kind == INT:
            return values[0]
        return _REAL_IN_NUMPY[function](self._w, *(self._w.cast(own, FLOAT) for own in values))

    def _refuse_truths(self, *values: Value) -> None:
        require_numbers(*values)
        if not self._guards.plain and any(value.kind == BOOL for value in values):
            raise Unsupported("numpy has rules of its own for truth values; put int() round each")

    def _unguarded(self, function: Any, value: Value) -> Value:
        require_numbers(value)
        return _TESTS[function](self._w, value)

    def _int(self, value: Value) -> Value:
        require_numbers(value)
        if value.kind == FLOAT:
            self._guards.require_exact(value)
        return self._w.cast(value, INT)

    def _rounded(self, function: Any, value: Value) -> Value:
        self._refuse_truths(value)
        self._guards.require_exact(value)
        return _ROUNDING[function](self._w, value)

    def _abs(self, value: Value) -> Value:
        require_numbers(value)
        w = self._w
        if value.kind != INT:
            return value if value.kind == BOOL else FUNCTIONS[abs](w, value)
        is_negative = operators.compare(w, ast.Lt, value, number(0))
        return w.select(is_negative, self._operators.unary(ast.USub, value), value)

    def _sum(self, items: Value, start: Value | None = None) -> Value:
        start = start or number(0)
        if not isinstance(items.kind, TupleOf):
            return self._call(substitutes.SUBSTITUTES[sum], items, start)
        add = functools.partial(self._operators.binary, ast.Add)
        return functools.reduce(add, unpacked(items), start)

    def _of_row(self, function: Any, *values: Value) -> Value:
        """`any`, `all`, `min` or `max`. The last two also take several numbers."""
        if len(values) == 1:
            return self._call(_OF_ROWS[function], *values)
        op, best = {min: ast.Lt, max: ast.Gt}[function], values[0]
        for value in values[1:]:
            best = self._w.select(self._operators.compare(op, value, best), value, best)
        return best

    def _extreme_or_nan(self, function: Any, one: Value, other: Value) -> Value:
        self._refuse_truths(one, other)
        is_nan = _TESTS[math.isnan](self._w, other)
        return self._w.select(is_nan, other, self._of_row(function, one, other))

    def _array(self, items: Value) -> Value:
        """A short array of given numbers is a tuple here, which allows only what both do alike."""
        values = unpacked(items)
        self._refuse_truths(*values)
        kind = functools.reduce(unified, (value.kind for value in values))
        return packed([self._w.cast(value, kind) for value in values])

    def _dot(self, one: Value, other: Value) -> Value:
        for row in (one, other):
            if not isinstance(row.kind, ArrayOf) or row.kind.ndim != 1 or row.kind.dtype[1] == "b":
                raise Unsupported("it takes the dot product of something other than two rows")
        return self._call(substitutes.dot, one, other)
