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


def missed_spells(plain: Trial, trials: list[Trial], reason: str | None) -> list[Notice]:
    """A warning if a method that seeks rare, long spells saw large weights, and found more.

    Plain runs that meet no such spell pass all their checks, and are too low.
    """
    if reason is None or plain.finding.log10_probability is None:
        return []
    for other in trials:
        codes, found = {own.code for own in other.finding.warnings}, other.finding
        is_uneven = bool(codes & {"heavy-tail", "dominant-runs"}) and other is not plain
        if is_uneven and (found.log10_probability or -math.inf) > plain.finding.log10_probability:
            message = (
                f"Plain runs may be too low, as {reason}. '{other.name}' found more, in a few runs "
                "that weigh far more than the rest. Allow more time."
            )
            return [Notice("rare-spells", message, distrust=True)]
    return []
