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

_AVERAGE = re.compile(r"\b(avg|average|mean|aht|asa|median|percentile|p\d\d)\b")
_SUM = re.compile(r"\b(sum|total)\b")
_INTERVAL = re.compile(r"\b(interval|period|bucket|slot)\b")
_REQUESTS = re.compile(r"\b(calls|requests|contacts|offered|answered|handled|volume)\b|^(count|n)$")
_RATE = re.compile(r"\b(rps|qps|tps|per s(ec(ond)?)?)$|\b(requests|calls) s$")
_FEWEST_INTERVALS = 8
"""Fewer stamps may be evenly spaced by chance."""
_REGULAR = 0.75
"""Rows are intervals if this share of the stamps are evenly spaced, and have as many rows each."""
_ESCAPE = "If each row is one request after all, set as_is = true"


def refuse_averages(choices: list[Choice], values: Array, column: Column) -> None:
    """Refuse durations that are each a mean or a sum of many."""
    choice = choices[0]
    table, guesses = choice.table, choice.guesses
    name = table.names[choice.fields[0][0]]
    words = [words_of(own) for own in table.names]
    counters = [j for j in guesses.counters() if _REQUESTS.search(words[j])]
    counters.sort(key=lambda j: not re.search("answered|handled", words[j]))
    has_intervals = guesses.of_kind(guessing.INTERVAL) or any(map(_INTERVAL.search, words))
    is_average = bool(_AVERAGE.search(words_of(name)))
    is_sum = not is_average and bool(
        choice.format.count or (counters and _SUM.search(words_of(name)))
    )
    if not (is_average or is_sum or (counters and has_intervals)):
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
    counters = [choice.table.label(j) for j in choice.guesses.counters()]
    counters = [name for name in counters if name != choice.table.label(choice.fields[0][0])]
    if not (choice.format.count or (counters and not choice.format.title)):
        return
    stamps, rows = np.unique(instants, return_counts=True)
    if len(stamps) < (2 if choice.format.count else _FEWEST_INTERVALS):
        return
    step = np.median(gaps := np.diff(stamps))
    is_regular = min(np.mean(abs(gaps - step) <= 0.01 * step), np.mean(rows == np.median(rows)))
    if is_regular > _REGULAR or choice.format.count:
        name = choice.format.count or counters[0]
        each = _counts(choices, name, column).sum() / len(stamps)
        length = step if is_regular > _REGULAR else gaps.mean()
        raise _of_intervals(
            name, each if _RATE.search(words_of(str(name))) else each / length, unit
        )


def _of_intervals(name: str | int, rate: float, unit: str) -> InputError:
    pace = (
        f"{rate:.4g} a second" if rate >= 1 and unit else f"one in {1 / (rate or np.nan):.4g}{unit}"
    )
    return InputError(
        f"its rows each stand for many requests, which {name!r} counts, so it is no log of single "
        f"ones. They come at about {pace}. Give a log, or write "
        f'{{ law = "exponential", rate = {rate:.4g} }}, which has no bursts. {_ESCAPE}'
    )


def _column(choices: list[Choice], name: str | int) -> tuple[Array, Array]:
    """The `row_keys` and the whole numbers of a column. A cell that is no number counts as 0."""
    keys, cells = [], []
    for number, choice in enumerate(choices, 1):
        for rows in Picking().rows(choice, [j := choice.table.index_of(name)]):
            keys.append(row_keys(rows.lines, number))
            cells += as_text(rows.columns[j]).fill_null("").to_pylist()
    return np.concatenate(keys), np.array([numbers.roughly(cell) or 0.0 for cell in cells])


def _counts(choices: list[Choice], name: str | int, column: Column) -> Array:
    """The numbers of a column, for the rows of another."""
    keys, counts = _column(choices, name)
    return counts[np.isin(keys, column.places.keys())]
