"""The records of batch jobs and of telephone calls."""

import re
from typing import TYPE_CHECKING

from rareq import InputError
from rareq_plugins.readers.formats.format import Format
from rareq_plugins.readers.keys import TraceKeys

if TYPE_CHECKING:
    from rareq_plugins.readers.tables.table import Table
    from rareq_plugins.readers.tables.unpacking import Source

_SWF_FIELDS = (
    *("job", "submit", "wait", "run", "processors", "cpu", "memory", "requested_processors"),
    *("requested_time", "requested_memory", "status", "user", "group", "executable", "queue"),
    *("partition", "preceding", "think"),
)
_NO_JOB = r"^\d[\d_+]*\.\w|^(JobID\w*|-*)$"
"""The id of a job's step, and what stands in that column in the header's lines."""
_DATE_TIME = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d"


class Sacct(Format):
    """The output of Slurm's `sacct`, with its header. The steps of a job do not count."""

    title = "Slurm's jobs"
    header = ("JobID",)
    units = {"ElapsedRaw": "s"}
    missing = ("Unknown", "None", "INVALID")

    def open(self, source: "Source", head: list[str]) -> "Table | None":
        """Without `--parsable`, a line of dashes shows the width of each column."""
        from rareq_plugins.readers.tables.lines import OnePattern

        if len(head) < 3 or "JobID" not in head[0] or not re.fullmatch(r"[- ]+", head[1]):
            return None
        spans = [found.span() for found in re.finditer("-+", head[1])]
        names = [re.sub(r"[^A-Za-z]", "", head[0][start:end]) for start, end in spans]
        if not all(names) or len(set(names)) < len(names):
            return None
        widths = (min(end - start, 999) for start, end in spans)
        groups = (f"(?P<{name}>.{{0,{width}}})" for name, width in zip(names, widths, strict=True))
        return OnePattern(source, "^" + " ?".join(groups))

    def fits(self, table: "Table") -> bool:
        has_times = any(map(table.has, ("Submit", "Elapsed", "ElapsedRaw", "ExitCode")))
        return has_times and (table.has("JobID") or table.has("JobIDRaw"))

    def adapt(self, table: "Table", keys: TraceKeys) -> None:
        self.others = {"JobID" if table.has("JobID") else "JobIDRaw": _NO_JOB}
        self.instant = "Submit" if table.has("Submit") else None
        self.duration = next(filter(table.has, ("ElapsedRaw", "Elapsed")), None)
        if not (self.instant or self.duration or keys.named_columns() or table.has("Start")):
            raise InputError("it has no times; run sacct with --format=JobID,Submit,Elapsed,State")


class Swf(Format):
    """The Standard Workload Format of the Parallel Workloads Archive."""

    title = "an SWF workload"
    pattern = r"^\s*" + r"[ \t]+".join(rf"(?P<{name}>-?[\d.]+)" for name in _SWF_FIELDS) + r"\s*$"
    is_numbered = True
    instant, duration = "submit", "run"
    units = dict.fromkeys(("submit", "wait", "run", "cpu", "requested_time", "think"), "s")
    others = {"status": "^[234]$"}  # the parts of a job that was swapped out

    def fits(self, table: "Table") -> bool:
        return any("-1" in cells for cells in table.sample)


class Asterisk(Format):
    """Asterisk's call records. A call counts once, with the talk time of its longest row."""

    title = "Asterisk's call records"
    pattern = (
        rf',"(?P<calldate>{_DATE_TIME})",(?:"(?:{_DATE_TIME})?")?,"{_DATE_TIME}",'
        r'"?(?P<duration>\d+)"?,"?(?P<billsec>\d+)"?,"(?P<disposition>[A-Z ]+)"'
        r'(?:.*"(?P<uniqueid>(?:[\w.]+-)?\d{10}\.\d+)")?'
    )
    header = ("calldate", "billsec")
    instant, duration = "calldate", "billsec"
    units = {"duration": "s", "billsec": "s"}

    def adapt(self, table: "Table", keys: TraceKeys) -> None:
        self.request_id = next(filter(table.has, ("linkedid", "uniqueid")), None)
