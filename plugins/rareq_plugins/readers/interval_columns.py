"""Finds what the columns of an interval report mean."""

import re

from rareq import InputError
from rareq_plugins.readers import guessing
from rareq_plugins.readers.choice import Choice
from rareq_plugins.readers.choosing import choose, with_rows
from rareq_plugins.readers.guessing import words_of
from rareq_plugins.readers.keys import SECONDS_IN, Name, TraceKeys, listed
from rareq_plugins.readers.opening import Opened
from rareq_plugins.readers.reports import AVERAGE, RATE

_ALL_WHO_CAME = re.compile(r"offered|received|presented|incoming|arrivals")
_SERVED = re.compile(r"answered|handled")
_HANDLING = re.compile(r"\b(aht|handl\w*)\b")
_WAITING = re.compile(r"\b(asa|speed|answer|wait\w*|queue|delay|abandon\w*|hold|ring)\b")
_TIME_OF_DAY = re.compile(
    r"interval|period|slot|hour|^(start ?|end ?)?time( of day)?$|^(start|from)$"
)
_CLOCK = r"(\d\d?)(?::(\d\d)(?::\d\d)?)? ?([AP]M)?"
_RANGE = re.compile(rf"{_CLOCK}(?: ?(?:-|–|to) ?{_CLOCK})?", re.IGNORECASE)
_PER = re.compile(r"\b(?:per |(?<=calls )|(?<=requests ))(?:(?P<h>h|hr|hour)|(?P<min>min|minute))$")


def starts_of(opened: Opened, keys: TraceKeys) -> Choice:
    """The choice whose field has the intervals: a stamp, or a time of day after any date."""
    choice = with_rows(*opened, keys)
    table, guesses = choice.table, choice.guesses
    named = [table.index_of(name) for name in listed(keys.column)]
    clocks = [j for j in named or range(len(table.names)) if _holds_clocks(choice, j, bool(named))]
    clocks = [j for j in clocks if not marks_ends(table.names[j])] or clocks
    stamps = guesses.of_kind(guessing.STAMP) * (not named)
    if len(starts := [j for j in stamps if not marks_ends(table.names[j])]) == 1 < len(stamps):
        keys = keys.but(column=table.label(starts[0]))
    if stamps or not clocks:
        return choose(opened, keys.but(as_is=True, instants=True, stamped=None), converts=True)
    days = [j for j in named if j not in clocks] or guesses.of_kind(guessing.DATE)
    choice.fields = [(*days[:1], clocks[0])]
    return choice


def _holds_clocks(choice: Choice, j: int, is_named: bool) -> bool:
    words, cells = words_of(choice.table.names[j]), choice.guesses.cells(j)
    if choice.guesses.kind(j) == guessing.INTERVAL:
        return True
    if AVERAGE.search(words) or _PER.search(words) or not (_TIME_OF_DAY.search(words) or is_named):
        return False
    is_dated = bool(choice.guesses.of_kind(guessing.DATE))
    if choice.guesses.kind(j) == guessing.NUMBER and not (is_dated or "hour" in words):
        return False
    return 2 * sum(clock_in(cell, words) is not None for cell in cells) > len(cells)


def marks_ends(name: str) -> bool:
    """Whether a column of this name has the intervals' ends."""
    return bool(re.search(r"\bend(ing|s|time)?\b", words_of(name)))


def clock_in(cell: str, words: str) -> str | None:
    """The start in a cell such as 8:00-8:30AM, as 08:00. A bare number is an hour, or is as 830."""
    if cell.isdecimal() and "hour" not in words:
        cell = f"{int(cell) // 100}:{int(cell) % 100:02}"
    if (found := _RANGE.fullmatch(cell)) is None:
        return None
    hour, minute, half, last_hour, _, last_half = found.groups()
    hour, minute = int(hour), int(minute or 0)
    if half or last_half:
        crosses_noon = not half and hour % 12 > int(last_hour) % 12
        hour = hour % 12 + 12 * (((half or last_half).upper() == "PM") != crosses_noon)
    return f"{hour:02}:{minute:02}" if hour <= 24 and minute < 60 else None


def counter(choice: Choice, count: Name | None) -> int:
    """The column of the arrivals."""
    if (name := count or choice.format.count) is not None:
        return choice.table.index_of(name)
    words = list(map(words_of, choice.table.names))
    found = [j for j in choice.guesses.counters() if not AVERAGE.search(words[j])]
    found = [j for j in found if _ALL_WHO_CAME.search(words[j])] or found
    return _the_one(choice, found, "count the arrivals", "count")


def served_counter(choice: Choice) -> int | None:
    """The column of those who were served, if it has one."""
    words = list(map(words_of, choice.table.names))
    return next((j for j in choice.guesses.counters() if _SERVED.search(words[j])), None)


def averager(choice: Choice, column: Name | None) -> int:
    """The column of the mean service."""
    if column is not None:
        return choice.table.index_of(column)
    words = list(map(words_of, choice.table.names))
    found = [j for j, own in enumerate(words) if AVERAGE.search(own) and not _WAITING.search(own)]
    found = [j for j in found if _HANDLING.search(words[j])] or found
    return _the_one(choice, found, "hold the mean service", "the service's column")


def _the_one(choice: Choice, found: list[int], role: str, key: str) -> int:
    if len(found) == 1:
        return found[0]
    names = ", ".join(repr(choice.table.label(j)) for j in found or range(len(choice.table.names)))
    raise InputError(
        f"it is not clear which column is to {role}; set {key} to one of {names[:999]}"
    )


def counts_per_value(name: str, step: float) -> float:
    """What a 1 in this column adds to its interval's count. A rate's name must say its unit."""
    words = words_of(name)
    if found := _PER.search(words):
        return step / SECONDS_IN[str(found.lastgroup)]
    if RATE.search(words):
        return step
    if re.search(r"\brate\b", words):
        raise InputError(
            f"{name!r} may be a rate for a second, a minute or an hour; end its name with that, as "
            "in 'per hour'"
        )
    return 1.0
