"""The access logs of web servers."""

import re
from typing import TYPE_CHECKING

from rareq_plugins.readers.formats.format import Format
from rareq_plugins.readers.keys import Names, TraceKeys

if TYPE_CHECKING:
    from rareq_plugins.readers.tables.table import Table
    from rareq_plugins.readers.tables.unpacking import Source

_WHOLE_TIMES = "request_time", "rt"
_UPSTREAM_TIMES = "upstream_response_time", "urt"
_PART_TIMES = "upstream_header_time", "uht", "upstream_connect_time", "uct"
"""nginx's variables that hold seconds, each with the short key that its makers suggest."""


class AccessLog(Format):
    """The common and combined formats of Apache, Tomcat and others, with any further fields."""

    title = "an access log"
    instant: Names = "time"

    def open(self, source: "Source", head: list[str]) -> "Table | None":
        from rareq_plugins.readers.tables import access_log, lines

        entries = lines.matching(head, access_log.ENTRY)
        return access_log.AccessLog(source, entries) if entries else None

    def adapt(self, table: "Table", keys: TraceKeys) -> None:
        """nginx and morgan both write a duration with three decimals, and the stamp at the end.

        Their units differ, so the user must say which it is, unless the duration is too short to
        matter beside a stamp in whole seconds.
        """
        if (name := _with_three_decimals(table)) is not None:
            cells = table.sample[table.index_of(name)]
            if any(re.fullmatch(r"[1-9]\d*\.\d+", cell) for cell in cells):
                self.stamped, self.duration = "end", name


def _with_three_decimals(table: "Table") -> str | None:
    """The first further field that is written as nginx and morgan write their durations."""
    for name, cells in zip(table.names, table.sample, strict=True):
        filled = [cell for cell in cells if cell.strip("-")]
        is_timed = filled and all(re.fullmatch(r"\d{1,6}\.\d{3}", cell) for cell in filled)
        if is_timed and name.startswith("extra"):
            return name
    return None


def _in_seconds(table: "Table", *names: str) -> list[str]:
    """Those columns that have a fraction, as nginx's times do. Others use its names for ms."""
    present = (name for name in names if table.has(name))
    return [
        name
        for name in present
        if any(re.match(r"\d{1,6}\.\d", cell) for cell in table.sample[table.index_of(name)])
    ]


class Nginx(AccessLog):
    """nginx's access log with a time such as `rt=0.123`, or the same as JSON."""

    title = "an nginx log"
    stamped = "end"
    header = ("request_time",)

    def fits(self, table: "Table") -> bool:
        is_own = table.has("time", "client", "bytes")
        is_own = is_own or any(map(table.has, ("time_local", "time_iso8601", "remote_addr")))
        return is_own and bool(_in_seconds(table, *_WHOLE_TIMES, *_UPSTREAM_TIMES, *_PART_TIMES))

    def adapt(self, table: "Table", keys: TraceKeys) -> None:
        unnamed = filter(None, [_with_three_decimals(table)])
        whole = [
            *_in_seconds(table, *_WHOLE_TIMES),
            *unnamed,
            *_in_seconds(table, *_UPSTREAM_TIMES),
        ]
        self.units = dict.fromkeys([*whole, *_in_seconds(table, *_PART_TIMES)], "s")
        self.duration = next(iter(whole), None)
        self.instant = next(filter(table.has, ("msec", "time_iso8601", "time_local", "time")), None)


class Morgan(AccessLog):
    """An access log of Express that ends in `:response-time`. It must be named."""

    title = "a morgan log"
    stamped = "end"

    def fits(self, table: "Table") -> bool:
        return False

    def adapt(self, table: "Table", keys: TraceKeys) -> None:
        self.duration = _with_three_decimals(table)
        self.units = {self.duration: "ms"} if self.duration else {}


class IngressNginx(Format):
    """The default log of Kubernetes' ingress-nginx."""

    title = "an ingress-nginx log"
    pattern = (
        r'^(?P<client>\S+) - .*?\[(?P<time>\d\d/\w+/[^\]]+)\] "(?P<method>[^\s"]*) ?'
        r'(?P<path>[^\s"?]*)[^"]*" (?P<status>\d+) (?P<bytes>\d+) "[^"]*" "[^"]*" \d+ '
        r"(?P<request_time>[\d.]+) \[(?P<upstream>[^\]]*)\]"
    )
    instant, stamped, duration = "time", "end", "request_time"
    units = {"request_time": "s"}


class W3c(Format):
    """A log in the W3C's extended format, whose line `#Fields:` names the columns."""

    title = "a W3C log"
    header = ("date", "time", "time-taken")
    stamped = "end"
    _directives = ""

    def open(self, source: "Source", head: list[str]) -> "Table | None":
        from rareq_plugins.readers.tables import w3c

        if not any(line.startswith("#Fields:") for line in head):
            return None
        self._directives = "\n".join(line for line in head if line.startswith("#"))
        return w3c.W3c(source)

    def fits(self, table: "Table") -> bool:
        return bool(self._directives) or table.has(*self.header)

    def adapt(self, table: "Table", keys: TraceKeys) -> None:
        self.instant = ("date", "time") if table.has("date", "time") else None
        self.duration = "time-taken" if table.has("time-taken") else None


class Iis(W3c):
    """The log of Microsoft's IIS."""

    title = "an IIS log"
    units = {"time-taken": "ms"}

    def fits(self, table: "Table") -> bool:
        return "Microsoft" in self._directives or table.has("sc-win32-status")


class CloudFront(W3c):
    """The standard log of Amazon CloudFront."""

    title = "a CloudFront log"
    units = {"time-taken": "s", "time-to-first-byte": "s"}

    def fits(self, table: "Table") -> bool:
        return table.has("x-edge-location")
