"""Python's operators in a user's code: each gives Python's result, or fails a guard."""

import ast
from collections.abc import Callable
from typing import Any

from rareq.compiler import substitutes, traps
from rareq.compiler.direct import operators
from rareq.compiler.direct.guards import ALWAYS, Guards
from rareq.compiler.direct.kinds import (
    BOOL,
    FLOAT,
    INT,
    WIDTH,
    Unsupported,
    Value,
    spread,
    types_of,
)
from rareq.compiler.direct.writing import Writer, number, typed

_OVERFLOWING: dict[type, str] = {ast.Add: "sadd", ast.Sub: "ssub", ast.Mult: "smul"}
_BITWISE = ast.BitAnd, ast.BitOr, ast.BitXor
_LEAST = number(-(2**63))
_LONGEST_SHIFT = 62
_WRITTEN_OUT = 8
"""A whole number's power up to this constant exponent is a row of products."""


def require_numbers(*values: Value) -> None:
    """Refuse anything but truth values, whole numbers of 64 bits with a sign, and floats."""
    if any(value.kind not in (BOOL, INT, FLOAT) for value in values):
        raise Unsupported("it computes with something other than single numbers")


class GuardedOperators:
    """`call` calls a function of `substitutes`."""

    def __init__(self, writer: Writer, guards: Guards, call: Callable[..., Value]) -> None:
        self._w, self._guards, self._call = writer, guards, call

    def binary(self, op: type, left: Value, right: Value) -> Value:
        """`left op right`."""
        require_numbers(left, right)
        w, is_whole = self._w, FLOAT not in (left.kind, right.kind)
        if left.kind == right.kind == BOOL and not self._guards.plain:
            if op in (ast.Add, ast.Mult):
                return self._of_truths(op, left, right)
            if op not in (ast.Div, *_BITWISE):
                self._guards.trap(ALWAYS, traps.TRUTHS)
        if op is ast.Pow:
            return self._whole_power(left, right) if is_whole else self._real_power(left, right)
        if op in (ast.Div, ast.FloorDiv, ast.Mod):
            self._before_division(op, left, right, is_whole)
        elif is_whole and op in _OVERFLOWING and None in (left.known, right.known):
            return self._without_overflow(_OVERFLOWING[op], left, right)
        elif is_whole and op in (ast.LShift, ast.RShift):
            return self._shifted(op, left, right)
        return operators.binary(w, op, left, right)

    def _of_truths(self, op: type, left: Value, right: Value) -> Value:
        """For numpy, their sum or product is again a truth value."""
        both = operators.binary(self._w, ast.BitAnd, left, right)
        if op is ast.Mult:
            return both
        self._guards.trap(both, traps.TRUTHS)
        return operators.binary(self._w, ast.BitOr, left, right)

    def _before_division(self, op: type, left: Value, right: Value, is_whole: bool) -> None:
        w, guards = self._w, self._guards
        guards.trap(operators.compare(w, ast.Eq, right, number(0)), traps.BY_ZERO, guards.plain)
        if op is ast.Div:
            guards.require_exact(*(left, right) if is_whole else ())
        elif is_whole:
            guards.trap(operators.compare(w, ast.Eq, left, _LEAST), traps.TOO_LARGE)
        else:
            guards.require_exact(left)

    def _without_overflow(self, operation: str, left: Value, right: Value) -> Value:
        w = self._w
        left, right = w.matched(w.cast(left, INT), w.cast(right, INT))
        own, lanes = types_of(left)[0], f"v{WIDTH}" if left.is_wide else ""
        pair = f"{{{own}, {spread('i1', left.is_wide)}}}"
        name = f"@llvm.{operation}.with.overflow.{lanes}i64"
        w.module.add(f"declare {pair} {name}({own}, {own})")
        both = w.emit(None, f"call {pair} {name}({typed(left)[0]}, {typed(right)[0]})").word
        self._guards.trap(w.emit(BOOL, f"extractvalue {pair} {both}, 1"), traps.TOO_LARGE)
        return w.emit(INT, f"extractvalue {pair} {both}, 0")

    def _shifted(self, op: type, value: Value, count: Value) -> Value:
        w, trap = self._w, self._guards.trap
        trap(operators.compare(w, ast.Lt, count, number(0)), traps.SHIFT)
        trap(operators.compare(w, ast.Gt, count, number(_LONGEST_SHIFT)), traps.SHIFT)
        result = operators.binary(w, op, value, count)
        if op is ast.LShift:
            back = operators.binary(w, ast.RShift, result, count)
            trap(operators.compare(w, ast.NotEq, back, value), traps.TOO_LARGE)
        return result

    def _whole_power(self, base: Value, exponent: Value) -> Value:
        w = self._w
        base, exponent = w.cast(base, INT), w.cast(exponent, INT)
        if exponent.known is not None and 0 <= exponent.known <= _WRITTEN_OUT:
            result = number(1)
            for _ in range(exponent.known):
                result = self.binary(ast.Mult, result, base)
            return result
        self._guards.trap(operators.compare(w, ast.Lt, exponent, number(0)), traps.NEGATIVE_POWER)
        return self._call(substitutes.whole_power, base, exponent)

    def _real_power(self, base: Value, exponent: Value) -> Value:
        w = self._w
        if exponent.kind == INT and base.known is None and (exponent.known or 0) > 0:
            result = operators.binary(w, ast.Pow, base, exponent)
        else:
            result = w.outside("llvm.pow.f64", base, exponent)
        self._guards.require_finite(result, (base, exponent), traps.ODD_POWER, sure=False)
        return result

    def unary(self, op: type, value: Value) -> Value:
        """`op value`."""
        require_numbers(value)
        w = self._w
        if op is ast.Not:
            return operators.unary(w, op, value)
        if value.kind == BOOL:
            if not self._guards.plain:
                self._guards.trap(ALWAYS, traps.INVERTED if op is ast.Invert else traps.TRUTHS)
            value = w.cast(value, INT)
        if op is ast.Invert:
            return operators.binary(w, ast.BitXor, value, number(-1))
        if op is ast.USub and value.kind == INT:
            return self.binary(ast.Sub, number(0), value)
        return value if op is ast.UAdd else operators.unary(w, op, value)

    def compare(self, op: Any, left: Value, right: Value) -> Value:
        """`left op right`. Python compares a whole number with a float exactly."""
        require_numbers(left, right)
        if {left.kind, right.kind} == {INT, FLOAT}:
            w = self._w
            is_inexact = self._guards.is_inexact(left if left.kind == INT else right)
            if is_inexact.known is not False:
                is_same = operators.compare(w, ast.Eq, left, right)
                self._guards.trap(w.select(is_inexact, is_same, number(False)), traps.TOO_LARGE)
        return operators.compare(self._w, op, left, right)
