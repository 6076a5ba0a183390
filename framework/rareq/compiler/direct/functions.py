"""Built-in functions and those of `math`, with the results that numba gives."""

import ast
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rareq.compiler.direct import vector_math
from rareq.compiler.direct.kinds import BOOL, FLOAT, INT, Unsupported, Value
from rareq.compiler.direct.operators import binary, compare, unary
from rareq.compiler.direct.writing import Writer, number


def _extreme(op: type) -> Callable[..., Value]:
    def of(w: Writer, *values: Value) -> Value:
        if len(values) < 2:
            raise Unsupported("the least or the largest of an array")
        return functools.reduce(lambda a, b: w.select(compare(w, op, b, a), b, a), values)

    return of


def _abs(w: Writer, value: Value) -> Value:
    if value.kind == FLOAT:
        return w.outside("llvm.fabs.f64", value)
    return w.select(compare(w, ast.Lt, value, number(0)), unary(w, ast.USub, value), value)


def _logaddexp(w: Writer, one: Value, other: Value) -> Value:
    def apart() -> Value:
        distance = unary(w, ast.USub, _abs(w, binary(w, ast.Sub, one, other)))
        rest = w.outside("log1p", w.outside("llvm.exp.f64", distance))
        return binary(w, ast.Add, FUNCTIONS[max](w, one, other), rest)

    is_same = compare(w, ast.Eq, one, other)
    return w.either(is_same, lambda: binary(w, ast.Add, one, number(math.log(2))), apart)


def _outside(name: str, kind: str = FLOAT) -> Callable[..., Value]:
    def call(w: Writer, value: Value) -> Value:
        return w.cast(w.outside(name, value), kind)

    return call


def _in_vectors_too(function: Callable[[Any, Value], Value], alone: str) -> Callable[..., Value]:
    def call(w: Writer, value: Value) -> Value:
        if value.is_wide:
            return function(w, w.cast(value, FLOAT))
        return w.outside(alone, value)

    return call


FUNCTIONS: dict[Any, Callable[..., Value]] = {
    min: _extreme(ast.Lt),
    max: _extreme(ast.Gt),
    abs: _abs,
    bool: lambda w, value: w.cast(value, BOOL),
    int: lambda w, value: w.cast(value, INT),
    float: lambda w, value: w.cast(value, FLOAT),
    round: _outside("llvm.rint.f64", INT),
    math.floor: _outside("llvm.floor.f64", INT),
    math.ceil: _outside("llvm.ceil.f64", INT),
    math.isinf: lambda w, value: compare(w, ast.Eq, _abs(w, value), number(math.inf)),
    math.isfinite: lambda w, value: compare(w, ast.Lt, _abs(w, value), number(math.inf)),
    np.floor: _outside("llvm.floor.f64"),
    np.logaddexp: _logaddexp,
    math.exp: _in_vectors_too(vector_math.exp, "llvm.exp.f64"),
    math.log: _in_vectors_too(vector_math.log, "llvm.log.f64"),
    math.expm1: _in_vectors_too(vector_math.expm1, "expm1"),
    math.log1p: _in_vectors_too(vector_math.log1p, "log1p"),
    **{f: _outside(f"llvm.{f.__name__}.f64") for f in (math.log2, math.sqrt)},
    **{f: _outside(f.__name__) for f in (math.erfc, math.lgamma)},
}
