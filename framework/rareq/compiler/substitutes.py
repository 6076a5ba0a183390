"""Library functions that a compiler lacks or does not check, written out to get guards."""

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


def _gcd(a: int, b: int) -> int:
    while b:
        a, b = b, a % b
    return abs(a | 0)  # which refuses a float, as Python does


def _divmod(a: Any, b: Any) -> Any:
    return a // b, a % b


def _pow(a: Any, b: Any) -> Any:
    return a**b


SUBSTITUTES: dict[Any, Any] = {sum: _sum, divmod: _divmod, pow: _pow, math.prod: _prod}
SUBSTITUTES |= {math.perm: _perm, math.factorial: _factorial, math.comb: _comb, math.gcd: _gcd}


def whole_power(base: int, exponent: int) -> int:
    """`base ** exponent`, for an exponent from 0 up."""
    result = 1
    while exponent:
        if exponent & 1:
            result *= base
        exponent >>= 1
        if exponent:
            base *= base
    return result


def least(items: Any) -> Any:
    """`min(items)`."""
    best = items[0]
    for item in items:
        best = min(best, item)
    return best


def largest(items: Any) -> Any:
    """`max(items)`."""
    best = items[0]
    for item in items:
        best = max(best, item)
    return best


def place_of_least(items: Any) -> int:
    """numpy's `argmin`, for which the first NaN wins."""
    place, best = 0, items[0]
    for at, item in enumerate(items):
        if best == best and not item >= best:
            place, best = at, item
    return place


def place_of_largest(items: Any) -> int:
    """numpy's `argmax`."""
    place, best = 0, items[0]
    for at, item in enumerate(items):
        if best == best and not item <= best:
            place, best = at, item
    return place


def least_or_nan(items: Any) -> Any:
    """numpy's `min`."""
    return items[place_of_least(items)]


def largest_or_nan(items: Any) -> Any:
    """numpy's `max`."""
    return items[place_of_largest(items)]


def mean(items: Any) -> float:
    """numpy's `mean`."""
    return sum(items, 0.0) / len(items)


def dot(one: Any, other: Any) -> Any:
    """numpy's `dot`, of two rows."""
    total = 0
    for a, b in zip(one, other, strict=True):
        total += a * b
    return total


def any_true(items: Any) -> bool:
    """`any(items)`."""
    found = False
    for item in items:
        found |= bool(item)
    return found


def all_true(items: Any) -> bool:
    """`all(items)`."""
    found = True
    for item in items:
        found &= bool(item)
    return found
