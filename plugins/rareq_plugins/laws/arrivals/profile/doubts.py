"""What a file shows that a profile cannot hold: kinds of days, freak periods and bursts."""

import math
from collections.abc import Callable

import numpy as np

from rareq import Array, Notice
from rareq_plugins.laws.arrivals.profile.counting import DAY, WEEKDAYS, Counted
from rareq_plugins.laws.arrivals.profile.fitting import Fit, medians

_OTHER_KIND = 1.5
"""A day is of another kind if it has so many times the arrivals of most, or so few."""
_OTHER_SHAPE = 0.25
"""Or if this share of its arrivals would have to move to other hours."""
_ERRORS = 4.0
"""Either must stand out from Poisson's noise by so many standard deviations."""
_MOST_NAMED = 3
_ARRIVALS_IN_SLICE = 10
"""Bursts are sought in slices of a period that hold about so many arrivals."""
_SLICES = (4, 1000)
"""The fewest and the most slices of a period."""
_BURSTY = 2.0
"""Arrivals come in bursts if their counts in those slices vary so many times as much as by chance.
"""
_ALIKE = 0.1
"""Neighbouring periods are busy together if their counts have a higher correlation."""
_FEWEST_SLICES = 50
"""With fewer in all, that ratio is too noisy."""


def of_kinds(counted: Counted, is_chosen: bool) -> list[Notice]:
    """A warning if some weekdays, or single days, are unlike the rest. The user may have chosen."""
    if not counted.is_dated or counted.edges[-1] != DAY or len(counted.counts) < 2:
        return []
    weekdays, rates = counted.weekdays, counted.counts / counted.covered.clip(1e-300)
    typical = medians(np.where(counted.covered > 0, rates, np.nan))
    expected = typical * counted.covered
    is_odd = np.array(list(map(_is_unlike, counted.counts, expected)))
    odd = [k for k in np.unique(weekdays).tolist() if _is_other_kind(is_odd, weekdays == k)]
    single = np.flatnonzero(is_odd & ~np.isin(weekdays, odd)).tolist()
    found = []
    if odd and (usual := [WEEKDAYS[k] for k in np.unique(weekdays) if k not in odd]):
        shares = (
            counted.counts[weekdays == k].sum() / max(expected[weekdays == k].sum(), 1) for k in odd
        )
        named = " and ".join(
            f"{WEEKDAYS[k]} ({share:.0%})" for k, share in zip(odd, shares, strict=True)
        )
        listed = ", ".join(f'"{name}"' for name in usual)
        message = (
            f"Its days differ in kind: {named}, as shares of a usual day's arrivals, have another "
            f"size or rhythm than the rest. One profile fits neither. Set days = [{listed}], and "
            'ask about the others apart; or set period = "7d".'
        )
        found.append(Notice("mixed-days", message, distrust=not is_chosen))
    if single and 2 * len(single) < len(is_odd):
        named = ", ".join(map(counted.round_name, single[:_MOST_NAMED]))
        more = f" and {len(single) - _MOST_NAMED} more" * (len(single) > _MOST_NAMED)
        message = f"Unlike most days: {named}{more}. That is kept in the rates and the busyness."
        found.append(Notice("odd-days", message))
    return found


def _is_other_kind(is_odd: Array, is_that_weekday: Array) -> bool:
    """Whether most such days are odd. One alone may be a holiday, if other weekdays recur."""
    own = is_odd[is_that_weekday]
    return bool(own.mean() > 0.5 and (len(own) > 1 or len(is_odd) < 2 * len(WEEKDAYS)))


def _is_unlike(counts: Array, expected: Array) -> bool:
    seen, usual = float(counts.sum()), float(expected.sum())
    if not (seen and usual):
        return False
    is_far = max(seen / usual, usual / seen) > _OTHER_KIND
    if is_far and abs(seen - usual) > _ERRORS * math.sqrt(2 * usual):
        return True
    means = expected * seen / usual
    by_chance = float(np.sqrt(means).sum()) / seen
    return bool(abs(counts - means).sum() / seen / 2 > _OTHER_SHAPE + by_chance)


def of_freaks(counted: Counted, fit: Fit, name_of: Callable[[int], str]) -> list[Notice]:
    """A remark on the periods that had far more arrivals than usual, the worst first."""
    rounds, periods = np.nonzero(fit.is_freak)
    where = "in the round from" if counted.is_dated and counted.edges[-1] > DAY else "on"
    order = np.argsort((fit.usual - counted.counts)[rounds, periods], kind="stable")
    named = [
        f"{name_of(period)} {where} {counted.round_name(own)} had "
        f"{counted.counts[own, period]:,.0f} arrivals, "
        f"where {fit.usual[own, period]:,.0f} are usual"
        for own, period in zip(rounds[order], periods[order].tolist(), strict=True)
    ]
    if not named:
        return []
    more = f"; and {len(named) - _MOST_NAMED} more" * (len(named) > _MOST_NAMED)
    message = (
        f"Freak periods: {'; '.join(named[:_MOST_NAMED])}{more}. They raise those periods' mean "
        "rates, but no answer allows for another rush of that size."
    )
    return [Notice("freak-period", message)]


def of_bursts(counted: Counted, fit: Fit, times: Array) -> list[Notice]:
    """A warning if a log's arrivals are far from even within its periods. `times` are theirs."""
    rounds, periods, lengths = counted.rounds, counted.periods, np.diff(counted.edges)
    is_whole = np.isclose(counted.covered, lengths) | (len(counted.counts) == 1)
    is_used = is_whole & ~fit.is_freak & (counted.counts > 0)
    cells = rounds * len(lengths) + periods
    slices = (counted.counts / _ARRIVALS_IN_SLICE).clip(*_SLICES).astype(int).ravel()
    begins = np.maximum(counted.starts[rounds] + counted.edges[periods], times.min())
    places = ((times - begins) / counted.covered[rounds, periods].clip(1e-300)).clip(0, 1 - 1e-9)
    firsts = np.cumsum(slices) - slices
    counts = np.bincount(firsts[cells] + (places * slices[cells]).astype(int), None, slices.sum())
    means = np.repeat(counted.counts.ravel() / slices, slices)
    is_counted = np.repeat(is_used.ravel(), slices)
    if (freedom := int(is_counted.sum() - is_used.sum())) < _FEWEST_SLICES:
        return []
    ratio = float((((counts - means) ** 2)[is_counted] / means[is_counted]).sum()) / freedom
    if ratio < _BURSTY:
        return []
    message = (
        f"Within a period its arrivals vary {ratio:.1f} times as much as Poisson's, so the answer "
        'may be far too low. Take a shorter lasting. Or keep the bursts with law = "log", and ask '
        "about one number of servers for all hours."
    )
    return [Notice("bursty-periods", message, distrust=True)]


def has_long_spells(counted: Counted) -> bool:
    """Whether a busy period tends to follow a busy one. Factors drawn for each would miss that."""
    counts, covered = counted.counts, counted.covered
    means = counts.sum(axis=0) / covered.sum(axis=0).clip(1e-300) * covered
    means *= counts.sum(axis=1, keepdims=True) / means.sum(axis=1, keepdims=True).clip(1e-300)
    residuals = (counts - means) / np.sqrt(means.clip(1e-300))
    together, squares = (residuals[:, 1:] * residuals[:, :-1]).sum(), (residuals**2).sum()
    noise = _ERRORS / math.sqrt(np.count_nonzero(means))
    return len(counts) > 1 and bool(together > max(_ALIKE, noise) * squares)
