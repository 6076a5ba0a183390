"""The description of a format. Every command loads it, so what needs pyarrow is imported late."""

import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import rareq
from rareq_plugins.readers.keys import Names, TraceKeys, listed

if TYPE_CHECKING:
    from rareq_plugins.readers.tables.table import Table
    from rareq_plugins.readers.tables.unpacking import Source


class Format:
    """How to know one program's log, and what its columns mean. Set the attributes that apply.

    Attributes:
        title: What a message calls it, such as "a HAProxy log".
        pattern: For a log of lines, a regular expression in RE2's syntax that a request's line
            holds. Its groups must be named, and are the columns. Other lines are passed over.
        is_numbered: Whether those groups are a line's first fields, which keep their numbers.
        header: For CSV, JSON or another table, the columns by which the format is known.
        instant: The column of a request's stamp, or those of its date and its time.
        stamped: Whether that stamp marks the "start" or the "end" of the request.
        duration: The column of the time that it took.
        end: Or else the column of its end. The duration then runs from `instant` to this.
        units: The unit of each column that holds bare numbers, such as "ms".
        others: For each column, a regular expression that marks a row as no request.
        where: The rows to take, as in the key of that name, unless the user picks by that column.
        missing: The cells that stand for no value, beside the usual ones.
        request_id: The column in which the rows of one request agree, if it can have several.
        count: The column that tells how many requests a row stands for, if that can be several.
        sample: A few lines of such a log, which `rareq check-plugin` tries to read.
    """

    title = ""
    pattern = ""
    is_numbered = False
    header: tuple[str, ...] = ()
    instant: Names = None
    stamped: Literal["start", "end"] = "start"
    duration: str | None = None
    end: str | None = None
    units: Mapping[str, str] = {}
    others: Mapping[str, str] = {}
    where: Mapping[str, object] = {}
    missing: tuple[str, ...] = ()
    request_id: str | None = None
    count: str | None = None
    sample = ""

    def open(self, source: "Source", head: list[str]) -> "Table | None":
        """The file as a table, if its first lines show a layout that only this format has."""
        from rareq_plugins.readers.tables import lines

        is_own = self.pattern and lines.matching(head, self.pattern)
        return lines.OnePattern(source, self.pattern) if is_own else None

    def fits(self, table: "Table") -> bool:
        """Whether a table is in this format."""
        return table.has(*self.header)

    def adapt(self, table: "Table", keys: TraceKeys) -> None:
        """Set the attributes that differ from file to file. Each file gets an object of its own."""

    def checks(self) -> list[tuple[str, Callable[[], None]]]:
        """For `rareq check-plugin`."""
        found = [("it names only columns that its pattern has", self._check_columns)]
        return found + [("its sample is recognised and read", self._check_sample)] * bool(
            self.sample
        )

    def _check_columns(self) -> None:
        groups = re.compile(self.pattern).groupindex
        named = [*listed(self.instant), self.duration, self.end, *self.units, *self.others]
        if groups and (unknown := [name for name in named if name and name not in groups]):
            raise AssertionError(f"the pattern has no group {unknown[0]!r}")

    def _check_sample(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "sample")).write_text(self.sample, encoding="utf-8")
            for instants in (True, False):
                trace = rareq.load_entry("law", "empirical", file=file, instants=instants).trace
                if not trace.account.startswith(self.title):
                    raise AssertionError(f"it was read as: {trace.account}")
                if not trace.in_seconds:
                    raise AssertionError(f"{trace.account} has no unit; give it one in units")
