"""A second opinion on an estimate, at the very level that was asked about.

A sampler's runs pass their own checks most easily before its large weights have come. So other
methods run briefly beside it, and overrule it if they find clearly more. Plain Monte Carlo is
always one of them. A method that is not known to be efficient also gets one that is, if any is.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence

import attrs

from rareq.errors import Inapplicable, Notice
from rareq.recipes.method import EFFICIENT_RANK, Assembly, Method, Solver
from rareq.recipes.model import Model
from rareq.results.finding import LN10, Finding
from rareq.results.words import scientific
from rareq.running.pilot import Pilot
from rareq.statistics import diagnostics
from rareq.statistics.tally import Tally

_PLAIN_SHARE = 0.03
"""The events of plain Monte Carlo, as a share of the estimate's, so that it adds little time."""
_PLAIN_EVENTS = (1e5, 2e7)
"""The least and the most of them. It runs on one thread, and must not hold up a cluster."""
_EFFICIENT_EVENTS = 2e6
"""The events of an efficient method. They usually give an error of about 1%."""
_ENOUGH_HITS = 20_000
"""A witness stops at so many hits, where its error is far under what it could expose."""
_ERRORS = 3.5
"""A witness overrules by so many standard errors: under the four at which a result is wrong."""
_LEAST_EFFECTIVE = 30
"""From this effective sample size on, a witness's own error bar counts."""
_LOG_SURELY = math.log(1e4)
"""By Markov's inequality, any unbiased mean is this far over the truth at most once in 10,000."""


@attrs.frozen
class _Opinion:
    """Who gave it, the log of the estimate, and its relative error; inf where that is unknown."""

    witness: str
    log_mean: float
    error: float

    def overrules(self, finding: Finding) -> bool:
        assert finding.log10_probability is not None
        excess = self.log_mean - finding.log10_probability * LN10
        error = math.hypot(self.error, finding.relative_error or 0.0)
        return excess > min(_ERRORS * error, _LOG_SURELY)


def objections(
    model: Model, method: Method, finding: Finding, installed: Sequence[Method], pilot: Pilot
) -> list[Notice]:
    """A warning if another method contradicts what `method` found."""
    if finding.log10_probability is None:
        return []
    with contextlib.suppress(Inapplicable):
        for opinion in _opinions(model, method, finding, installed, pilot):
            if opinion.overrules(finding):
                message = (
                    f"{opinion.witness} finds {scientific(opinion.log_mean / LN10, 2)} for the "
                    "same question. So this method misses paths that matter, and is too low."
                )
                return [Notice("overruled", message, distrust=True)]
    return []


def _opinions(
    model: Model, method: Method, finding: Finding, installed: Sequence[Method], pilot: Pilot
) -> Iterator[_Opinion]:
    if method.curves(model, Tally()) is not None:
        return  # its runs have a plain path of their own
    least, most = _PLAIN_EVENTS
    events = min(max(_PLAIN_SHARE * finding.events, least), most)
    yield _sampled("Plain simulation", model, Assembly(), events, pilot)
    if _is_efficient(model, method) or not finding.trusted:
        return
    offers = [offer for other in installed for offer in other.offers(model)]
    rank, best = max(offers, key=lambda offer: offer[0], default=(0, method))
    if rank < EFFICIENT_RANK:
        return
    if isinstance(best, Solver):
        solution = best.solve(model, pilot)
        if not any(notice.distrust for notice in solution.notices):
            yield _Opinion("An exact solve", solution.log_probability, 0.0)
    else:
        tuned = best.tuned(model, pilot)
        yield _sampled("The default method", model, tuned, _EFFICIENT_EVENTS, pilot)


def _is_efficient(model: Model, method: Method) -> bool:
    return any(rank >= EFFICIENT_RANK for rank, _ in method.offers(model))


def _sampled(witness: str, model: Model, method: Method, events: float, pilot: Pilot) -> _Opinion:
    tally = pilot.run(method.simulation(model), events, hits=_ENOUGH_HITS)
    log_mean, error = tally.log_mean, tally.relative_error
    if tally.hits and (denominator := method.denominator(model)) is not None:
        divisor = pilot.run(denominator, events, hits=_ENOUGH_HITS)
        if divisor.effective_runs < diagnostics.LEAST_EFFECTIVE:
            return _Opinion(witness, -math.inf, math.inf)
        log_mean, error = log_mean - divisor.log_mean, math.hypot(error, divisor.relative_error)
    is_known = tally.effective_runs >= _LEAST_EFFECTIVE
    return _Opinion(witness, log_mean, error if is_known else math.inf)
