"""`exp`, `log` and their kin for a vector, by Taylor series, to a few units in the last place.

The C library's vector forms are not on every system, and their digits differ between processors.
It takes only the arguments at the ends of the range, such as 0, infinity and subnormal numbers.
"""

import ast
import math

from rareq.compiler.direct.kinds import FLOAT, UNSIGNED, WIDTH, Value, spread, words_of
from rareq.compiler.direct.masked_writing import MaskedWriter
from rareq.compiler.direct.operators import binary, compare, unary
from rareq.compiler.direct.writing import number, typed

_LN2 = float.fromhex("0x1.62e42ffp-1")
"""The first part of log 2. It is short, so that its product with an exponent is exact."""
_LN2_REST = -4.2009150726810846e-11
"""log 2 less `_LN2`."""
_MANTISSA = 52
"""The bits in the mantissa of an IEEE 754 double."""
_BIAS = 1023
"""The bias of its exponent."""
_ROOT_HALF = 0x3FE6A09E667F3BCD
"""The bits of √½. `log` reduces its argument to [√½, √2), where its series converges fastest."""
_WHOLE = 2.0**_MANTISSA
"""Added to this, a small whole number stands in the lowest bits."""
_LARGEST_EXPONENT = 700.0
_NEAR_ZERO = 0.7
"""Beyond this, exp(x) - 1 loses at most one bit."""


def exp(w: MaskedWriter, x: Value) -> Value:
    """2^k·exp(r), with |r| at most half of log 2."""
    k = w.outside("llvm.rint.f64", binary(w, ast.Mult, x, number(1 / math.log(2))))
    rest = _fused(w, k, -_LN2_REST, _fused(w, k, -_LN2, x))
    result = _fused(w, _series(w, rest, [1 / math.factorial(n) for n in range(1, 14)]), rest, 1.0)
    biased = _as(w, binary(w, ast.Add, k, number(_WHOLE + _BIAS)), UNSIGNED)
    power = _as(w, binary(w, ast.LShift, biased, number(_MANTISSA)), FLOAT)
    is_usual = compare(w, ast.Lt, w.outside("llvm.fabs.f64", x), number(_LARGEST_EXPONENT))
    return _mended(w, "exp", x, is_usual, binary(w, ast.Mult, result, power))


def log(w: MaskedWriter, x: Value) -> Value:
    """k·log 2 + log m, with m within √2 of 1. That is 2·artanh(s), for s = (m - 1)/(m + 1)."""
    given, one = _as(w, x, UNSIGNED), 1 << _MANTISSA
    bits = binary(w, ast.Add, given, number(_BIAS * one - _ROOT_HALF))
    biased = binary(w, ast.RShift, bits, number(_MANTISSA))
    k = _as(w, binary(w, ast.BitOr, biased, number((_BIAS + _MANTISSA) * one)), FLOAT)
    k = binary(w, ast.Sub, k, number(_WHOLE + _BIAS))
    low = binary(w, ast.BitAnd, bits, number(one - 1))
    m = _as(w, binary(w, ast.Add, low, number(_ROOT_HALF)), FLOAT)
    s = binary(w, ast.Div, *(binary(w, op, m, number(1.0)) for op in (ast.Sub, ast.Add)))
    series = _series(w, binary(w, ast.Mult, s, s), [2 / n for n in range(1, 20, 2)])
    result = _fused(w, series, s, binary(w, ast.Mult, k, number(math.log(2))))
    is_usual = compare(w, ast.Lt, binary(w, ast.Sub, given, number(one)), number(2 * _BIAS * one))
    return _mended(w, "log", x, is_usual, result)


def log1p(w: MaskedWriter, x: Value) -> Value:
    """log(u)·x/(u - 1) for u = 1 + x as it is rounded, which cancels that rounding (Kahan)."""
    u = binary(w, ast.Add, x, number(1.0))
    rise, plain = binary(w, ast.Sub, u, number(1.0)), log(w, u)
    mended = binary(w, ast.Mult, plain, binary(w, ast.Div, x, rise))
    result = w.select(compare(w, ast.Eq, rise, x), plain, mended)
    return w.select(compare(w, ast.Eq, rise, number(0.0)), x, result)


def expm1(w: MaskedWriter, x: Value) -> Value:
    """Its own series near 0, where exp(x) - 1 would cancel."""
    near = _series(w, x, [1 / math.factorial(n) for n in range(1, 17)])
    is_near = compare(w, ast.Lt, w.outside("llvm.fabs.f64", x), number(_NEAR_ZERO))
    far = binary(w, ast.Sub, exp(w, x), number(1.0))
    return w.select(is_near, binary(w, ast.Mult, near, x), far)


def _mended(w: MaskedWriter, name: str, x: Value, is_usual: Value, result: Value) -> Value:
    """The result, with the C library's in its place where a lane's argument is not usual."""
    own, scalar = spread("double"), f"llvm.{name}.v{WIDTH}f64"
    w.module.add(f"declare {own} @{scalar}({own}) nounwind willreturn memory(none)")
    w.module.add(
        f"define internal {own} @{name}.apart({own} %x) cold noinline nounwind {{\n"
        f"%y = call {own} @{scalar}({own} %x)\nret {own} %y\n}}"
    )

    def mended() -> Value:
        return w.select(is_usual, result, w.emit(FLOAT, f"call {own} @{name}.apart({typed(x)[0]})"))

    return w.either(w.anywhere(unary(w, ast.Not, is_usual)), mended, lambda: result)


def _as(w: MaskedWriter, value: Value, kind: str) -> Value:
    return w.emit(kind, f"bitcast {typed(value)[0]} to {spread(words_of(kind)[0])}")


def _fused(w: MaskedWriter, *three: Value | float) -> Value:
    """a·b + c."""
    return w.outside("llvm.fmuladd.f64", *(x if isinstance(x, Value) else number(x) for x in three))


def _series(w: MaskedWriter, x: Value, coefficients: list[float]) -> Value:
    """Terms are paired up again and again (Estrin's scheme), so that few wait for each other."""
    terms: list[Value | float] = list(coefficients)
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [*(_fused(w, odd, x, even) for even, odd in pairs), *terms[len(terms) // 2 * 2 :]]
        x = binary(w, ast.Mult, x, x)
    assert isinstance(terms[0], Value)
    return terms[0]
