"""Python's operators, with the results that numba gives."""

import ast
import operator
from typing import Any

from rareq.compiler.direct.kinds import (
    BOOL,
    FLOAT,
    INT,
    SCALARS,
    UNSIGNED,
    Unsupported,
    Value,
    unified,
)
from rareq.compiler.direct.writing import Writer, number, typed

_WHOLE: dict[type, str] = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.LShift: "shl"}
_BITWISE: dict[type, str] = {ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"}
_REAL: dict[type, str] = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_TESTS: dict[type, str] = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le"}
_TESTS |= {ast.Gt: "gt", ast.GtE: "ge"}
_FOLDED: dict[type, Any] = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_ZERO = number(0)
_ONE = number(1)
_SMALL = 2**16
"""Adding a constant below this size is taken not to overflow, and masking with one gives an int."""


def _alike(w: Writer, left: Value, right: Value, least: str = BOOL) -> tuple[Value, Value]:
    if left.kind not in SCALARS or right.kind not in SCALARS:
        raise Unsupported("arithmetic is for numbers")
    kind = unified(unified(left.kind, right.kind), least)
    left, right = w.matched(w.cast(left, kind), w.cast(right, kind))
    return left, right


def binary(w: Writer, op: type, left: Value, right: Value) -> Value:
    """`left op right`."""
    if op is ast.Pow:
        return _power(w, left, right)
    if left.known is not None and right.known is not None and op in _FOLDED:
        return number(_FOLDED[op](left.known, right.known))
    is_small = right.known is not None and abs(right.known) < _SMALL
    least = FLOAT if op is ast.Div else BOOL if op in _BITWISE else INT
    left, right = _alike(w, left, right, least)
    kind, operands = left.kind, f"{typed(left)[0]}, {right.word}"
    if op in (ast.FloorDiv, ast.Mod):
        return _divided(w, left, right)[op is ast.Mod]
    if kind == FLOAT:
        if op not in _REAL:
            raise Unsupported("a float has no bits")
        return w.emit(FLOAT, f"{_REAL[op]} {operands}")
    name = (_WHOLE | _BITWISE | {ast.RShift: "lshr" if kind == UNSIGNED else "ashr"})[op]
    name += " nsw" * (kind == INT and is_small and op in (ast.Add, ast.Sub))
    is_masked = op is ast.BitAnd and kind == UNSIGNED and is_small
    return w.emit(INT if is_masked else kind, f"{name} {operands}")


def _divided(w: Writer, left: Value, right: Value) -> tuple[Value, Value]:
    """Python rounds the quotient down. A division by 0 gives nonsense, but does not trap."""
    if left.kind == UNSIGNED or left.is_wide:
        raise Unsupported("an unsigned number or a vector is divided")
    if left.kind == INT:
        right = w.select(right, right, _ONE)
    word = "frem" if left.kind == FLOAT else "srem"
    rest = w.emit(left.kind, f"{word} {typed(left)[0]}, {right.word}")
    signs = compare(w, ast.NotEq, *(compare(w, ast.Lt, own, _ZERO) for own in (rest, right)))
    is_off = binary(w, ast.BitAnd, signs, w.cast(rest, BOOL))
    if left.kind == INT:
        whole = w.emit(INT, f"sdiv {typed(left)[0]}, {right.word}")
    else:
        whole = w.outside(
            "llvm.rint.f64", binary(w, ast.Div, binary(w, ast.Sub, left, rest), right)
        )
    return binary(w, ast.Sub, whole, is_off), w.select(
        is_off, binary(w, ast.Add, rest, right), rest
    )


def _power(w: Writer, base: Value, exponent: Value) -> Value:
    if base.known is not None and exponent.known is not None:
        return number(base.known**exponent.known)
    if exponent.kind == FLOAT:
        return w.outside("llvm.pow.f64", base, exponent)
    if not (exponent.known or 0) > 0:
        raise Unsupported("a whole exponent must be a constant above 0")
    result, count = _ONE, exponent.known
    while count:
        result = binary(w, ast.Mult, result, base) if count & 1 else result
        base, count = binary(w, ast.Mult, base, base), count >> 1
    return result


def compare(w: Writer, op: type, left: Value, right: Value) -> Value:
    """`left op right`, as a truth."""
    if op not in _TESTS:
        raise Unsupported("it compares with `is`")
    (left, right), test = _alike(w, left, right, INT), _TESTS[op]
    if left.known is not None and right.known is not None:
        return number(getattr(operator, test)(left.known, right.known))
    if left.kind == FLOAT:
        test = f"fcmp {'u' if op is ast.NotEq else 'o'}{test}"
    else:
        sign = "" if op in (ast.Eq, ast.NotEq) else "u" if left.kind == UNSIGNED else "s"
        test = f"icmp {sign}{test}"
    return w.emit(BOOL, f"{test} {typed(left)[0]}, {right.word}")


def unary(w: Writer, op: type, value: Value) -> Value:
    """`op value`."""
    if op is ast.Not:
        return binary(w, ast.BitXor, w.cast(value, BOOL), number(True))
    if op is not ast.USub:
        raise Unsupported("+ and ~ before a number")
    if value.known is not None:
        return number(-value.known)
    if value.kind == FLOAT:
        return w.emit(FLOAT, f"fneg {typed(value)[0]}")
    return binary(w, ast.Sub, _ZERO, value)
