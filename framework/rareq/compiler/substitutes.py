"""Library functions that numba lacks or does not check, written out so that they get guards."""

import math
from typing import Any


def _sum(items: Any, start: Any = 0) -> Any:
    for item in items:
        start = start + item
    return start


def _prod(items: Any) -> Any:
    product = 1
    for item in items:
        product = product * item
    return product


def _perm(n: int, k: int) -> int:
    if (n | k) < 0:
        raise ValueError("a count is negative")
    ways = 1
    for step in range(min(k, n + 1)):
        ways *= n - step
    return ways


def _factorial(n: int) -> int:
    return _perm(n, n)


def _comb(n: int, k: int) -> int:
    if (n | k) < 0:
        raise ValueError("a count is negative")
    ways = int(k <= n)
    for step in range(min(k, n - k)):
        common = math.gcd(ways, step + 1)
        ways = ways // common * ((n - step) // ((step + 1) // common))
    return ways


def _divmod(a: Any, b: Any) -> Any:
    return a // b, a % b


def _pow(a: Any, b: Any) -> Any:
    return a**b


SUBSTITUTES: dict[Any, Any] = {sum: _sum, divmod: _divmod, pow: _pow, math.prod: _prod}
SUBSTITUTES |= {math.perm: _perm, math.factorial: _factorial, math.comb: _comb}
