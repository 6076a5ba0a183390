"""Which result to report, when several methods were tried on one model."""

import math

import attrs

from rareq.diagnostics import LEAST_HITS
from rareq.errors import Notice
from rareq.result import Result

_ERRORS = 5.0


def failed_check(result: Result) -> bool:
    """Whether the result disagreed with plain Monte Carlo at a low level."""
    return any(notice.code == "cross-check" for notice in result.warnings)


def best_of(tried: list[Result]) -> Result:
    """A trusted result if there is one, and else the most precise.

    Samplers err by missing mass. So a result that is clearly higher outranks even a trusted one.
    """
    ranked = sorted(tried, key=lambda r: (not r.trusted, failed_check(r), r.relative_error or 9))
    best = ranked[0]
    for result in ranked[1:]:
        best = result if _is_clearly_above(result, best) else best
    notes = [_set_aside(result) for result in tried if result is not best]
    return attrs.evolve(best, warnings=(*best.warnings, *notes))


def _is_clearly_above(result: Result, other: Result) -> bool:
    if result.hits < LEAST_HITS or failed_check(result) or not other.runs:
        return False
    if result.log10_probability is None or other.log10_probability is None:
        return False
    share = 10 ** min(other.log10_probability - result.log10_probability, 0)
    error = math.hypot(result.relative_error or 0, share * (other.relative_error or 0))
    return 1 - share > _ERRORS * error


def _set_aside(result: Result) -> Notice:
    codes = ", ".join(notice.code for notice in result.warnings if notice.distrust)
    message = f"'{result.method}' was tried too, and set aside ({codes or 'it gave far less'})."
    return Notice("method-changed", message)
