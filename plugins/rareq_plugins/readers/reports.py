"""Reports, whose rows each stand for many requests. They are refused, with their mean."""

import re

import numpy as np

from rareq import Array, InputError
from rareq_plugins.readers import guessing
from rareq_plugins.readers.cells import dates, numbers
from rareq_plugins.readers.choice import Choice
from rareq_plugins.readers.column import Column, as_text, row_keys
from rareq_plugins.readers.guessing import words_of
from rareq_plugins.readers.picking import Picking

AVERAGE = re.compile(r"\b(avg|average)|\b(mean|aht|asa|median|percentile|p\d\d\d?)\b")
SUM = re.compile(r"\b(sum|total)\b")
_INTERVAL = re.compile(r"\b(interval|period|bucket|slot)\b")
_REQUESTS = re.compile(r"calls|requests|contacts|offered|answered|handled|^(count|n|frequency)$")
_TALLY = re.compile(r"value|sum|total|y")
_ONLY_A_COUNT = re.compile(r"((num|n|number of|total) )?(requests|calls)|count|n|frequency")
RATE = re.compile(r"\b(rps|qps|tps|per s(ec(ond)?)?)$|\b(requests|calls) s$")
_FEWEST_INTERVALS = 8
"""Fewer stamps may be evenly spaced by chance."""
_IN_STEP = 0.3
"""Rows are intervals if over this share of the stamps follow the last at one step, …"""
_EVEN = 0.4
"""… and the variance of their rows, over the mean, is under that share times this."""
_ESCAPE = "If each row is one request after all, set as_is = true"


class IsReport(InputError):
    """A file that was to be a log has a row for each interval."""


def refuse_averages(choices: list[Choice], values: Array, column: Column) -> None:
    """Refuse durations that are each a mean or a sum of many."""
    choice = choices[0]
    table, guesses = choice.table, choice.guesses
    name = table.names[choice.fields[0][0]]
    words = [words_of(own) for own in table.names]
    counters = [j for j in guesses.counters() if _REQUESTS.search(words[j])]
    counters = [j for j in counters if (j,) not in choice.fields]
    counters.sort(key=lambda j: not re.search("answered|handled", words[j]))
    has_intervals = guesses.of_kind(guessing.INTERVAL) or any(map(_INTERVAL.search, words))
    is_average = bool(AVERAGE.search(words_of(name)))
    is_sum = not is_average and bool(
        choice.format.count or (counters and SUM.search(words_of(name)))
    )
    is_counted = any(
        _ONLY_A_COUNT.fullmatch(words[j]) and guesses.values(j).max() > 1 for j in counters
    )
    if not (is_average or is_sum or is_counted or (counters and has_intervals)):
        return
    counter = choice.format.count or (table.label(counters[0]) if counters else None)
    weights = np.ones(len(values)) if counter is None else _counts(choices, counter, column)
    mean = np.nansum(values if is_sum else values * weights) / max(weights.sum(), 1e-300)
    unit = " s" if choice.in_seconds else f" {choice.seeming}" if choice.seeming else ""
    raise InputError(
        f"{name!r} holds {'sums' if is_sum else 'averages'} of many requests, which hide how their "
        f"durations vary. The mean duration is {mean:.5g}{unit}. Give single durations, or write a "
        f'law, as in {{ law = "lognormal", mean = {mean:.5g}, sd = {mean:.5g} }} with your own sd. '
        + _ESCAPE
    )


def refuse_ranges(choice: Choice) -> None:
    """Refuse instants from a table with cells such as 08:00-08:15, and a count for each."""
    guesses = choice.guesses
    if (ranges := guesses.of_kind(guessing.INTERVAL)) and (counters := guesses.counters()):
        name, length = (
            choice.table.label(counters[0]),
            dates.interval_in(guesses.cells(ranges[0])[0]),
        )
        counts = _column([choice], name)[1]
        raise _of_intervals(name, float(counts.mean()) / (length or 1), " s")


def refuse_intervals(choices: list[Choice], instants: Array, column: Column, unit: str) -> None:
    """Refuse sorted instants that each begin an interval, for which another column has a count."""
    choice = choices[0]
    own, words = choice.fields[0], list(map(words_of, choice.table.names))
    tallies = [j for j in choice.guesses.of_kind(guessing.NUMBER) if _TALLY.fullmatch(words[j])]
    counters = [j for j in (*choice.guesses.counters(), *tallies) if j not in own]
    if not (choice.format.count or (counters and not choice.format.title)):
        return
    stamps, rows = np.unique(instants, return_counts=True)
    if len(stamps) < (2 if choice.format.count else _FEWEST_INTERVALS):
        return
    step = np.quantile(gaps := np.diff(stamps), 0.1)
    in_step = np.mean(abs(gaps - step) <= 0.01 * step)
    # Single requests on a coarse clock fill its ticks too, but in numbers that vary by chance.
    is_regular = in_step > _IN_STEP and rows.var() < _EVEN * in_step * rows.mean()
    if is_regular or choice.format.count:
        name = choice.format.count or choice.table.label(counters[0])
        total = _counts(choices, name, column).sum()
        is_rate = RATE.search(words_of(str(name)))
        raise _of_intervals(name, total / len(stamps) / (1 if is_rate else gaps.mean()), unit)


def _of_intervals(name: str | int, rate: float, unit: str) -> IsReport:
    pace = (
        f"{rate:.4g} a second" if rate >= 1 and unit else f"one in {1 / (rate or np.nan):.4g}{unit}"
    )
    return IsReport(
        f"its rows each stand for many requests, which {name!r} counts, so it is no log of single "
        f"ones. They come at about {pace}. Give a log, or read it as "
        f'law = "profile", or write {{ law = "exponential", rate = {rate:.4g} }}. Those two have '
        f"no bursts. {_ESCAPE}"
    )


def _column(choices: list[Choice], name: str | int) -> tuple[Array, Array]:
    """The `row_keys` and the whole numbers of a column. A cell that is no number counts as 0."""
    keys, cells = [], []
    for number, choice in enumerate(choices, 1):
        for rows in Picking().rows(choice, [j := choice.table.index_of(name)]):
            keys.append(row_keys(rows.lines, number))
            cells += as_text(rows.columns[j]).fill_null("").to_pylist()
    return np.concatenate(keys), np.array([numbers.number_in(cell) or 0 for cell in cells], float)


def _counts(choices: list[Choice], name: str | int, column: Column) -> Array:
    """The numbers of a column, for the rows of another."""
    keys, counts = _column(choices, name)
    return counts[np.isin(keys, column.places.keys())]
