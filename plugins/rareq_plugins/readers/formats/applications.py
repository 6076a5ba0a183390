"""The logs of databases and services, and the spans of their traces."""

import collections
import re
from typing import TYPE_CHECKING

from rareq import InputError
from rareq_plugins.readers.formats.format import Format

if TYPE_CHECKING:
    from rareq_plugins.readers.tables.table import Table
    from rareq_plugins.readers.tables.unpacking import Source

_PAIR = re.compile(r'(?:^|\s)([\w.-]+)=("(?:[^"\\]|\\.)*"|\S*)')
_DURATION_KEY = re.compile(
    r"(duration|dur|elapsed|took|latency|(request|response)_time|service)(_?[mnu]?s)?|time_ms"
)
_TIME_KEYS = "ts", "time", "timestamp", "t"
_REQUEST_KEYS = "method", "path", "url", "uri", "route"
_PAIRS = r"^(?:[A-Z], )?(?:[^{,;\t=]|,\d{3}\b)*\w=(?:.* )?[\w.-]+="
"""A line of pairs, perhaps after a stamp. In a row of CSV or JSON, other marks come first."""
_AMOUNT = re.compile(r"\d[\d.]*(e-?\d+|[a-zµμ]{1,2}([\d.]+[a-z]{1,2}){0,2})? ")
_LEADING_STAMP = r"^[^=]*?(?P<cell>\d{4}[-/]\d\d[-/]\d\d[T ][\d:.,]+(?:Z|[-+]\d\d:?\d\d)?)"
_MOST_KEYS = 40
"""So many keys become columns, as each needs a pattern of its own."""


class Postgres(Format):
    """The lines `duration: …` of PostgreSQL's log. Steps before a statement's own do not count."""

    title = "a PostgreSQL log"
    pattern = (
        r"^(?P<time>(?:\d{4}-\d\d-\d\d|\w{3} [ \d]\d) \d\d:\d\d:\d\d(?:\.\d+)?"
        r"(?: (?:[A-Z]{2,3}T|UTC|GMT|MSK|[-+]\d+)\b)?).*?"
        r'LOG(?:: +(?:00000: )?|,00000,")duration: (?P<duration>[\d.]+) ms'
        r"(?: +(?P<step>execute fetch|\w+))?"
    )
    instant, stamped, duration = "time", "end", "duration"
    units = {"duration": "ms"}
    others = {"step": "^(parse|bind|plan|execute fetch)$"}

    def open(self, source: "Source", head: list[str]) -> "Table | None":
        table = super().open(source, head)
        if table is not None and any("LOG:  execute " in line for line in head):
            raise InputError(
                "its durations stand apart from their statements, so those of parse and bind "
                "would count as requests. Log with log_min_duration_statement = 0, and with "
                "log_statement = none"
            )
        return table


class Logfmt(Format):
    """Lines of `key=value`, as Go's services and Heroku write. Those with a duration count."""

    title = "a logfmt log"
    stamped = "end"

    def open(self, source: "Source", head: list[str]) -> "Table | None":
        from rareq_plugins.readers.tables import lines

        rows = [dict(_PAIR.findall(line)) for line in lines.matching(head, _PAIRS)]
        timed = collections.Counter(key for row in rows for key in row if _is_duration(key, row))
        if not timed:
            return None
        self.duration = max(timed, key=lambda key: (timed[key], key == "duration"))
        rows = [row for row in rows if self.duration in row]
        keys = [key for key, _ in collections.Counter(k for r in rows for k in r).most_common()]
        patterns = {key: _value_of(key) for key in [self.duration, *keys[:_MOST_KEYS]]}
        self.instant = next((key for key in _TIME_KEYS if key in patterns), "time")
        patterns.setdefault(self.instant, _LEADING_STAMP)
        # A job or a query may have a duration too, but has no path.
        needed = [self.duration, *[key for key in keys if key in _REQUEST_KEYS][:1]]
        first, last = (rf"\b{re.escape(key)}=" for key in (needed[0], needed[-1]))
        row = first if first == last else f"{first}.*{last}|{last}.*{first}"
        return lines.ManyPatterns(source, row, patterns)


def _is_duration(key: str, row: dict[str, str]) -> bool:
    return bool(_DURATION_KEY.fullmatch(key)) and bool(_AMOUNT.match(row[key].strip('"') + " "))


def _value_of(key: str) -> str:
    return rf'(?:^|\s){re.escape(key)}=(?P<cell>"(?:[^"\\]|\\.)*"|\S*)'


class Otlp(Format):
    """OpenTelemetry's traces as JSON. The spans of kind server count, or else the roots."""

    title = "OpenTelemetry's spans"
    instant, duration = "start", "duration"
    units = {"start": "ns", "duration": "ns"}

    def open(self, source: "Source", head: list[str]) -> "Table | None":
        from rareq_plugins.readers.tables import spans

        is_own = re.match(r'\s*\{\s*"(resourceSpans|batches)"', "".join(head[:3]))
        return spans.table_of(source, spans.of_otlp) if is_own else None


class Jaeger(Format):
    """Traces downloaded from Jaeger. The spans of kind server count, or else the roots."""

    title = "Jaeger's spans"
    instant, duration = "start", "duration"
    units = {"start": "us", "duration": "us"}

    def open(self, source: "Source", head: list[str]) -> "Table | None":
        from rareq_plugins.readers.tables import spans

        start = "".join(head[:200])[:10_000]
        is_own = start.lstrip().startswith("{") and '"spans"' in start and '"spanID"' in start
        return spans.table_of(source, spans.of_jaeger) if is_own else None
