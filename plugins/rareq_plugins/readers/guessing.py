"""What a table's columns seem to hold, by their names and their first cells."""

import collections
import functools
import itertools
import re
from collections.abc import Mapping

import numpy as np

from rareq_plugins.readers.cells import dates, durations, marks, numbers
from rareq_plugins.readers.column import MISSING_WORDS
from rareq_plugins.readers.tables.table import Table

STAMP = 0
"""The kind of a cell, or of a column, that holds a date with a time of day."""
DATE = 1
"""The kind for a date alone."""
CLOCK = 2
"""The kind for a time of day alone."""
SPAN = 3
"""The kind for a duration that carries its unit."""
NUMBER = 4
"""The kind for a bare number."""
OFFSET = 5
"""The kind for an offset from UTC, or for AM and PM."""
INTERVAL = 6
"""The kind for a stretch of the day, such as 08:00-08:15."""
OTHER = 7
"""The kind for anything else."""
Field = tuple[int, ...]
"""The columns that together give one value."""
_MARKS = marks.USUAL | MISSING_WORDS
_MOSTLY = 0.75
"""The share of a column's cells that must agree on its kind or order, which allows for strays."""
_CELLS = 40
"""The cells from which a column is judged: few, as each is parsed in Python."""
_MOST_COLUMNS = 300
"""Only so many columns are guessed at, which keeps a very wide table quick."""
_YEAR_2000 = 9.4e8
"""About the seconds from 1970 to 2000: the least number that is taken for a Unix time."""
_YEAR_2100 = 4.1e9
"""About the seconds from 1970 to 2100: the largest such number."""
_EPOCHS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_OFFSET = re.compile(r"(UTC|GMT)?[-+](0\d|1[0-4]):?(00|30|45)\]?|[AP]M")
_WHEN = re.compile(
    r"\b(time|(time|date)?stamp|datetime|epoch|arriv\w*|instant|ts|t|at|when|start)\b"
)
_LASTING = re.compile(
    r"\b(dur|duration|elapsed|took|taken|latency|talk|handle|handling|length|billsec|stay|runtime"
    r"|rt|spent|service( min)?$"
    r"|(service|request|response|processing|run|exec|execution|total) time)\b"
)
_IDLE = re.compile(r"\b(wait|waiting|hold|queue|queued|ring|idle|delay|gap)\b")
_NO_TIME = re.compile(r"\b(id|level|rate|per|count|content|bytes|size)\b")
_NO_WHOLE = re.compile(
    r"\b(timeout|limit|ttl|ttfb|first byte|connect|header|uct|uht|(ts|time|stamp) nanos)\b"
    r"|^(hour|day|minute|second)$"
)
"""Times that are a setting, a part of a request or a part of a date, and not its whole duration."""
_COUNTS = re.compile(
    r"calls|requests|offered"
    r"|\b(count|arrivals|hits|events|orders|volume|answered|handled|rate|[rqt]ps|frequency|^n$)\b"
)
_NO_DURATION = _IDLE, _NO_TIME, _NO_WHOLE
_DIGITS_OF_CLOCK = re.compile(r"[012]?\d[0-5]\d[0-5]\d")
_BEGINS = re.compile(r"\b(start|begin|began|pickup|arriv|enter|open|admi|incoming)")
_ENDS = re.compile(r"\b(end|stop|finish|dropoff|depart|exit|clos|complet|leav|discharg)")
_COMES = re.compile(r"arriv|request$|req$|enter|in$|begin")
_LEAVES = re.compile(r"depart|response$|resp?$|exit|leav|out$|end$")
_HALF = 0.4
"""About half, as the first rows hold requests that have not left yet."""
_METRIC = re.compile(r"metric( name)?|measure(ment)?|variable|series|counter|indicator")
_REQUEST_ID = re.compile(
    r"\b(unique|linked|call|req|request|job|ticket|conversation|contact|interaction|trace)"
    r" ?(uu|s)?id$"
)
_STATUS = re.compile(r"\b(status|state|outcome|result|code|disposition|error|success|reason)\b")
_FEW_VALUES = 12
"""A column with no more distinct cells among its first may say what became of a request."""
_SORT = re.compile(r"name|key|kind|type|field|unit")


def words_of(name: str) -> str:
    """A name in lower case, with one space between its words."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _kind(cell: str) -> int:
    if _OFFSET.fullmatch(cell):
        return OFFSET
    if numbers.is_number(cell) or re.match(durations.SEVERAL, cell):
        return NUMBER
    if dates.interval_in(cell):
        return INTERVAL
    if dates.is_instant(cell) and (parts := dates.split(cell)):
        return CLOCK if not parts.date else STAMP if parts.fields else DATE
    return SPAN if durations.is_duration(cell) else OTHER


class Guesses:
    """Guesses what each column holds, from the sampled rows in `kept`, or from all if none is.

    `units` are those that the table's format gives to its columns.
    """

    def __init__(self, table: Table, kept: list[bool], units: Mapping[int, str]) -> None:
        self._units = table.units | dict(units)
        self._table, self._kept = table, kept if any(kept) else itertools.repeat(True)
        self._words = [words_of(name) for name in table.names]
        self._all = range(min(len(table.names), _MOST_COLUMNS))
        self.kind = functools.cache(self._kind)

    def cells(self, j: int) -> list[str]:
        """A column's first cells that are not missing."""
        cells = itertools.compress(self._table.sample[j], self._kept)
        return [cell for cell in cells if cell not in _MARKS][:_CELLS]

    def _kind(self, j: int) -> int:
        cells = self.cells(j)
        counts = collections.Counter(_kind(cell[:200]) for cell in cells)
        if counts[STAMP]:  # a spreadsheet writes midnight as a date alone
            counts[STAMP] += counts.pop(DATE, 0)
        if counts[SPAN]:
            counts[SPAN] += counts.pop(CLOCK, 0) + counts.pop(NUMBER, 0)
        kind, count = (counts.most_common(1) or [(OTHER, 0)])[0]
        is_named_date = re.search(r"\b(date|day|datum)\b", self._words[j])
        if kind == NUMBER and is_named_date and all(map(dates.is_instant, cells)):
            return DATE
        is_compact = kind == NUMBER and all(map(dates.COMPACT.fullmatch, cells))
        if is_compact or (self._words[j] == "time" and self._follows_digits(j)):
            return STAMP if is_compact else CLOCK
        if (
            kind == STAMP
            and is_named_date
            and all(re.search(r"[ T]0?0:00(:00)?$", c) for c in cells)
        ):
            return DATE
        return kind if count >= _MOSTLY * len(cells) else OTHER

    def _follows_digits(self, j: int) -> bool:
        """Whether this is the second of two columns such as 20240314 and 100104."""
        is_dated = j > 0 and self.kind(j - 1) == DATE and self.cells(j - 1)[0].isdigit()
        return is_dated and all(map(_DIGITS_OF_CLOCK.fullmatch, self.cells(j) or [""]))

    def of_kind(self, *kinds: int) -> list[int]:
        """The columns of these kinds."""
        return [j for j in self._all if self.kind(j) in kinds]

    def values(self, j: int) -> np.ndarray:
        """A column's first numbers, or its times of day in seconds."""
        if self.kind(j) == CLOCK:
            return np.array([parts.seconds for parts in map(dates.split, self.cells(j)) if parts])
        found = map(numbers.number_in, self.cells(j))
        return np.array([own for own in found if own is not None], float)

    def _is_ordered(self, j: int) -> bool:
        with np.errstate(invalid="ignore"):
            steps = np.diff(self.values(j))
        return bool(not len(steps) or max(np.mean(steps >= 0), np.mean(steps <= 0)) >= _MOSTLY)

    def epoch_unit(self, j: int) -> str | None:
        """The unit in which a column's numbers would be instants of this century."""
        if self.kind(j) != NUMBER or not len(values := self.values(j)):
            return None
        middle = np.sort(values)[len(values) // 2]
        return next((u for u, n in _EPOCHS.items() if _YEAR_2000 <= middle / n <= _YEAR_2100), None)

    def may_be_days(self, j: int) -> bool:
        """Whether a column's numbers could be a spreadsheet's date-times."""
        values = self.values(j) if self.kind(j) in (NUMBER, DATE) else ()
        return len(values) > 0 and all(dates.SERIALS[0] <= v < dates.SERIALS[-1] for v in values)

    def named_unit(self, j: int) -> str | None:
        """The unit with which a column's name ends, or that stands under it.

        A bare "min" may be a minimum.
        """
        if stated := self._units.get(j):
            return stated
        *rest, last = re.sub(r"\b(milli|micro|nano) ", r"\1", self._words[j]).split() or [""]
        is_bracketed = re.search(r"[(\[]\w+\.?[)\]]$", self._table.names[j])
        short = ("ms", "ns", "sec", "hrs", *(("s", "us", "µs", "μs") if rest else ()))
        is_clear = is_bracketed or len(last) > 3 or last in short
        is_clear = is_clear and not re.fullmatch(r"10+", rest[-1] if rest else "")  # as in 1/100 s
        return durations.unit_named(last) if is_clear else None

    def date_beside(self, j: int) -> int | None:
        """The nearest column of dates, if this one holds times of day."""
        found = self.of_kind(DATE) if self.kind(j) == CLOCK else []
        return min(found, key=lambda other: abs(other - j + 0.25), default=None)

    def with_offset(self, field: Field) -> Field:
        """A field of date-times, with the offset from UTC if the next column holds that."""
        after = field[-1] + 1
        is_bare = self.kind(field[-1]) in (STAMP, CLOCK) and after < len(self._table.names)
        is_bare = is_bare and not (dates.split(self.cells(field[-1])[0]) or dates.Parts("")).zone
        return (*field, after) if is_bare and self.kind(after) == OFFSET else field

    def instants(self) -> list[Field]:
        """The fields that could be the times of arrival: those of the likeliest sort."""
        clocks = [j for j in self.of_kind(CLOCK) if not _LASTING.search(self._words[j])]
        clocks = [j for j in clocks if not _IDLE.search(self._words[j])]
        clocks = [j for j in clocks if self._is_ordered(j)] or clocks
        paired = [(date, j) for j in clocks if (date := self.date_beside(j)) is not None]
        timely = [j for j in self.of_kind(NUMBER) if _WHEN.search(self._words[j])]
        unnamed = [j for j in self.of_kind(NUMBER) if not self._words[j]]
        epochs = [j for j in (*timely, *unnamed) if self.epoch_unit(j)]
        rising = [j for j in timely if self._is_ordered(j) and not _LASTING.search(self._words[j])]
        whole: list[Field] = [*((j,) for j in (*self.of_kind(STAMP), *epochs)), *paired]
        return sorted(whole) or [(j,) for j in [*clocks, *rising] or self.of_kind(DATE)]

    def durations(self, taken: Field = ()) -> list[list[Field]]:
        """Each way to read durations: one field, or a start and an end. `taken` has instants."""
        instants = self.instants()
        free = [j for j in self._all if not any(j in field for field in (*instants, taken))]
        free = [j for j in free if not any(p.search(self._words[j]) for p in _NO_DURATION)]
        free = [j for j in free if "/" not in self._table.names[j]]
        clocks = [j for j in free if self.kind(j) == CLOCK and self._words[j]]
        clocks = [j for j in clocks if not any(p.search(self._words[j]) for p in (_BEGINS, _ENDS))]
        spans = [j for j in free if self.kind(j) == SPAN or j in clocks]
        counts = [j for j in free if self.kind(j) == NUMBER and not self.epoch_unit(j)]
        named = [j for j in counts if self.named_unit(j) or _LASTING.search(self._words[j])]
        extras = [j for j in counts if self._words[j].startswith("extra ")]
        starts, ends = (
            [f for f in instants if own.search(self._words[f[-1]])] for own in (_BEGINS, _ENDS)
        )
        pairs = [[start, end] for start in starts for end in ends if start != end]
        singles: list[list[Field]] = [[(j,)] for j in sorted({*spans, *named} or extras)]
        return singles + pairs

    def counters(self) -> list[int]:
        """The columns that seem to count requests."""
        return [j for j in self.of_kind(NUMBER) if _COUNTS.search(self._words[j])]

    def request_id(self) -> int | None:
        """A column that seems to name each request."""
        return next((j for j in self._all if _REQUEST_ID.search(self._words[j])), None)

    def statuses(self) -> list[int]:
        """The columns that may say what became of a request."""
        named = [j for j in self._all if _STATUS.search(self._words[j])]
        few = (j for j in self.of_kind(OTHER) if len(set(self._table.sample[j])) <= _FEW_VALUES)
        return (named or list(few))[:6]

    def _alternates(self, j: int) -> bool:
        """Whether a column says of half of the rows that a request came, and else that it left."""
        counts = collections.Counter(map(words_of, self.cells(j)))
        if len(counts) != 2 or min(counts.values()) < max(_HALF * counts.total(), 5):
            return False
        return all(any(map(own.match, counts)) for own in (_COMES, _LEAVES))

    def kinds_of_rows(self) -> list[int]:
        """The columns that say what a row measures. Rows that differ there must not mix."""
        has_value = any(re.search(r"\bvalue$", words) for words in self._words)
        has_value = has_value and not any(map(_METRIC.fullmatch, self._words))
        found = []
        for j in self._all:
            words = self._words[j]
            is_sort = _METRIC.fullmatch(words) or (has_value and _SORT.fullmatch(words))
            if re.fullmatch(r"(event|action|phase|msg|message)( type| name)?", words):
                events = words_of(" ".join(self.cells(j)))
                is_sort = _BEGINS.search(events) and _ENDS.search(events)
            if not (is_sort or self._alternates(j)):
                continue
            is_url = any(re.match(r"(\w+ )?(/|https?:)", c) for c in self.cells(j))
            if self.kind(j) == OTHER and not is_url:
                found.append(j)
        return found
