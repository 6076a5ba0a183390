"""Numbers as people read and write them."""

import math

from rareq.errors import InputError


def scientific(log10: float | None, digits: int = 3) -> str:
    """A number given by its log10, however far outside a double's range."""
    if log10 is None:
        return "none"
    if -3 <= log10 < 6:
        return f"{10**log10:,.{max(digits - 1 - math.floor(log10), 0)}f}"
    exponent = math.floor(log10)
    mantissa, carry = f"{10 ** (log10 - exponent):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry)}"


def percent(share: float | None) -> str:
    """A share as a percentage with two significant digits."""
    return "none" if share is None else f"{float(f'{100 * share:.2g}'):g}%"


def table(rows: list[list[str]]) -> list[str]:
    """Rows of cells as aligned lines."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def log10_of(target: float | str) -> float:
    """The log10 of a probability that may be too small for a double."""
    mantissa, _, exponent = str(target).lower().partition("e")
    try:
        log10 = math.log10(float(mantissa)) + int(exponent or 0)
    except ValueError:
        log10 = math.nan
    if not log10 < 0:
        raise InputError(f"target is {target}, and must be between 0 and 1, such as 1e-9")
    return log10


def duration(log10_seconds: float) -> str:
    """A time in the largest unit of which it has at least two."""
    units = {"years": 365 * 86_400, "days": 86_400, "hours": 3600, "minutes": 60}
    for name, seconds in units.items():
        if log10_seconds >= math.log10(2 * seconds):
            return f"{scientific(log10_seconds - math.log10(seconds), 2)} {name}"
    return f"{scientific(log10_seconds, 2)} s"
