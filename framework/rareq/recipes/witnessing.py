"""A second opinion on an estimate, at the very level that was asked about.

A sampler's runs pass their own checks most easily before its large weights have come. So other
methods run briefly beside it, and overrule it if they find clearly more. Plain Monte Carlo is
always one of them. A method that is not known to be efficient also gets one that is, if any is.
One that `needs_confirming` is trusted only if another method agrees with it.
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
from rareq.statistics.spanned import as_chance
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
_CONFIRMING_ERRORS = 3.0
"""Two right estimates differ by more standard errors once in 370 times."""
_CONFIRMING_ROUNDS = 50
"""A witness that confirms gets up to so many times `_EFFICIENT_EVENTS`."""
UNCONFIRMED = Notice(
    "unconfirmed",
    "This method can miss ways to the event, and no other method reached its precision in the time "
    "left. Ask for a larger relative error, allow more time, or use auto.",
    distrust=True,
)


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

    def confirms(self, finding: Finding) -> bool:
        assert finding.log10_probability is not None
        distance = abs(self.log_mean - finding.log10_probability * LN10)
        return distance <= _CONFIRMING_ERRORS * math.hypot(self.error, finding.relative_error or 0)

    def objection(self, code: str, conclusion: str) -> Notice:
        found = f"{self.witness} finds {scientific(self.log_mean / LN10, 3)} for the same question."
        return Notice(code, f"{found} {conclusion}", distrust=True)


def objections(
    model: Model, method: Method, finding: Finding, installed: Sequence[Method], pilot: Pilot
) -> list[Notice]:
    """A warning if another method contradicts what `method` found."""
    if finding.log10_probability is None:
        return []
    error = finding.relative_error or 0.0
    must_confirm = method.needs_confirming and finding.trusted
    with contextlib.suppress(Inapplicable):
        for opinion in _opinions(model, method, finding, installed, pilot):
            if opinion.overrules(finding):
                fault = "So this method misses paths that matter, and is too low."
                return [opinion.objection("overruled", fault)]
            if must_confirm and opinion.error <= error:
                fault = "That is too far off to confirm this result."
                return (
                    [] if opinion.confirms(finding) else [opinion.objection("unconfirmed", fault)]
                )
    return [UNCONFIRMED] if must_confirm else []


def _opinions(
    model: Model, method: Method, finding: Finding, installed: Sequence[Method], pilot: Pilot
) -> Iterator[_Opinion]:
    if method.curves(model, Tally()) is not None:
        return  # its runs have a plain path of their own
    least, most = _PLAIN_EVENTS
    events = min(max(_PLAIN_SHARE * finding.events, least), most)
    yield _sampled("Plain simulation", model, Assembly(), events, pilot)
    if not finding.trusted or (_is_efficient(model, method) and not method.needs_confirming):
        return
    offers = [offer for other in installed for offer in other.offers(model)]
    offers.sort(key=lambda offer: -offer[0])
    if not method.needs_confirming:
        for _, best in [offer for offer in offers[:1] if offer[0] >= EFFICIENT_RANK]:
            yield _opinion_of(best, model, pilot, math.inf)
        return
    for _, other in offers:
        if type(other) is not type(method) and not other.needs_confirming and pilot.seconds_left():
            with contextlib.suppress(Inapplicable):
                yield _opinion_of(other, model, pilot, finding.relative_error or 0.0)
                if not isinstance(other, Solver):
                    return  # the next would be slower still


def _is_efficient(model: Model, method: Method) -> bool:
    return any(rank >= EFFICIENT_RANK for rank, _ in method.offers(model))


def _opinion_of(method: Method, model: Model, pilot: Pilot, error: float) -> _Opinion:
    """Raises `Inapplicable` if it has none that can be believed."""
    if isinstance(method, Solver):
        solution = method.solve(model, pilot)
        notices = list(solution.notices)
        opinion = _Opinion("An exact solve", solution.log_probability, 0.0)
    else:
        tuned = method.tuned(model, pilot)
        opinion = _sampled("The default method", model, tuned, _EFFICIENT_EVENTS, pilot, error)
        notices = []
        if error < math.inf:
            notices = [*tuned.notices(model), *tuned.doubts(model, opinion.log_mean)]
    if any(notice.distrust for notice in notices):
        raise Inapplicable("the witness doubts itself")
    return opinion


def _sampled(
    witness: str, model: Model, method: Method, events: float, pilot: Pilot, error: float = math.inf
) -> _Opinion:
    """From so many events; or from several times as many, if it has a relative `error` to reach."""
    simulation, denominator = method.simulation(model), method.denominator(model)
    tally = divisor = Tally()
    for _ in range(_CONFIRMING_ROUNDS):
        tally += pilot.run(simulation, events, hits=_ENOUGH_HITS)
        log_mean, own = as_chance(simulation.estimator, tally).log_mean, tally.relative_error
        if tally.hits and denominator is not None:
            divisor += pilot.run(denominator, events, hits=_ENOUGH_HITS)
            log_mean, own = log_mean - divisor.log_mean, math.hypot(own, divisor.relative_error)
            if divisor.effective_runs < diagnostics.LEAST_EFFECTIVE:
                log_mean, own = -math.inf, math.inf
        own = own if tally.effective_runs >= _LEAST_EFFECTIVE else math.inf
        if own <= error or not pilot.seconds_left():
            break
    return _Opinion(witness, log_mean, own)
