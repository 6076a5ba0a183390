"""Which finding to report, when several methods were tried on one model."""

import math

import attrs

from rareq.errors import Notice
from rareq.results.finding import Finding
from rareq.statistics.diagnostics import LEAST_HITS

_ERRORS = 5.0


@attrs.frozen(eq=False)
class Trial:
    """One method's finding. It is `refuted` if the cross-check failed."""

    name: str
    finding: Finding
    refuted: bool = False


def best_of(tried: list[Trial]) -> tuple[Trial, list[Notice]]:
    """A trusted trial if there is one, and else the most precise; with a note on each other one.

    Samplers err by missing mass. So a finding that is clearly higher outranks even a trusted one.
    """
    ranks = {t: (not t.finding.trusted, t.refuted, t.finding.relative_error or 9) for t in tried}
    best, *others = sorted(tried, key=ranks.__getitem__)
    for trial in others:
        best = trial if not trial.refuted and _is_above(trial.finding, best.finding) else best
    return best, [_set_aside(trial) for trial in tried if trial is not best]


def _is_above(one: Finding, other: Finding) -> bool:
    high, low = one.log10_probability, other.log10_probability
    if one.hits < LEAST_HITS or not other.runs or high is None or low is None:
        return False
    share = 10 ** min(low - high, 0)
    error = math.hypot(one.relative_error or 0, share * (other.relative_error or 0))
    return 1 - share > _ERRORS * error


def _set_aside(trial: Trial) -> Notice:
    codes = ", ".join(notice.code for notice in trial.finding.warnings if notice.distrust)
    message = f"'{trial.name}' was tried too, and set aside ({codes or 'it gave far less'})."
    return Notice("method-changed", message)
