"""The results of load testers."""

import json
import re
from typing import TYPE_CHECKING

from rareq import InputError
from rareq_plugins.readers.formats.format import Format
from rareq_plugins.readers.keys import TraceKeys, listed

if TYPE_CHECKING:
    from rareq_plugins.readers.tables.table import Table
    from rareq_plugins.readers.tables.unpacking import Source

_K6_COLUMNS = ("metric_name", "timestamp", "metric_value"), ("metric", "data.time", "data.value")
_K6_TIMES = re.compile(r".*_(duration|blocked|connecting|handshaking|sending|waiting|receiving)")
_JMETER_COLUMNS = "timeStamp", "elapsed", "label", "responseCode", "responseMessage"
_GATLING_FIELDS = {
    ("REQUEST", 3): "record group name start end status",
    ("REQUEST", 4): "record user group name start end status",
    ("REQUEST", 5): "record scenario user group name start end status",
    ("", 5): "scenario user record group name start sent answered end status",
}
"""The fields of a request by its line's first word, and by how many stand before its start. They
are those of Gatling 3.4, 3.0, 2.2 and 2.0."""


class K6(Format):
    """k6's results as CSV or JSON. By default the rows of `http_req_duration` count."""

    title = "k6 results"
    header = ("metric",)

    def fits(self, table: "Table") -> bool:
        return any(table.has(*names) for names in _K6_COLUMNS)

    def adapt(self, table: "Table", keys: TraceKeys) -> None:
        metric, self.instant, value = _K6_COLUMNS[table.has("data.value")]
        self.duration = value
        if table.has("type", "data.value"):
            self.others = {"type": "^Metric$"}  # such a line only declares one
        if keys.column is None and keys.start is None:
            self.where = {metric: "http_req_duration"}
        wanted = listed((dict(self.where) | (keys.where or {})).get(metric))
        metrics = [str(name) for name in wanted or set(table.sample[table.index_of(metric)])]
        self.units = {value: "ms"} if all(map(_K6_TIMES.fullmatch, metrics)) else {}
        self.stamped = "end" if all(name.endswith("_duration") for name in metrics) else "start"


class JMeter(Format):
    """JMeter's results as CSV, with or without a header. Sub-samples do not count."""

    title = "JMeter results"
    header = _JMETER_COLUMNS[:3]
    instant, duration = "timeStamp", "elapsed"
    units = dict.fromkeys(("timeStamp", "elapsed", "Latency", "Connect", "IdleTime"), "ms")

    def fits(self, table: "Table") -> bool:
        if table.has(*self.header):
            return "timeStamp" in table.names or table.has("responseCode")
        if any(table.names) or len(table.names) < 8:
            return False
        kinds, successes = ({*map(str.lower, cells)} for cells in table.sample[6:8])
        return kinds <= {"text", "bin", ""} and successes <= {"true", "false"}

    def adapt(self, table: "Table", keys: TraceKeys) -> None:
        if not any(table.names):
            table.names[: len(_JMETER_COLUMNS)] = _JMETER_COLUMNS
        labels, sums, counts = _survey(table)
        self.count = "SampleCount" if counts - {"0", "1", ""} else None
        picks = {table.index_of(int(k) if k.isdecimal() else k) for k in keys.where or ()}
        if table.index_of("label") in picks or keys.as_is:
            return
        if sums and labels - sums:
            single, whole = (json.dumps(sorted(own)[:30]) for own in (labels - sums, sums))
            raise InputError(
                "it mixes transactions with the requests that they sum up. Set where = "
                f"{{ label = {single} }} for the requests, or where = {{ label = {whole} }}"
            )
        if parents := sorted(label for label in labels if f"{label}-0" in labels):
            escaped = (re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", label) for label in parents)
            self.others = {"label": rf"^({'|'.join(escaped)})(-\d+)+$"}


def _survey(table: "Table") -> tuple[set[str], set[str], set[str]]:
    """Of a whole file of JMeter's: the labels, those of transactions, and the counts of samples."""
    import pyarrow.compute as pc

    from rareq_plugins.readers.column import as_text

    names = [name for name in ("label", "responseMessage", "SampleCount") if table.has(name)]
    labels, sums, counts = set[str](), set[str](), set[str]()
    for cells, _ in table.batches(list(map(table.index_of, names))):
        columns = {name: as_text(own).fill_null("") for name, own in zip(names, cells, strict=True)}
        labels.update(columns["label"].unique().to_pylist())
        if "responseMessage" in columns:
            is_sum = pc.starts_with(columns["responseMessage"], "Number of samples in transaction")
            sums.update(columns["label"].filter(is_sum).unique().to_pylist())
        if "SampleCount" in columns:
            counts.update(filter(str.isdigit, columns["SampleCount"].unique().to_pylist()))
    return labels, sums, counts


class Gatling(Format):
    """Gatling's `simulation.log`, up to version 3.12. Later ones are not text."""

    title = "Gatling results"
    is_numbered = True
    instant, end = "start", "end"
    units = {"start": "ms", "end": "ms"}

    def open(self, source: "Source", head: list[str]) -> "Table | None":
        for fields in (line.split("\t") for line in head if "REQUEST\t" in line):
            stamps = [at for at, field in enumerate(fields) if re.fullmatch(r"\d{13}", field)]
            layout = fields[0] * (fields[0] == "REQUEST"), min(stamps, default=0)
            if names := _GATLING_FIELDS.get(layout):
                groups = (rf"(?P<{name}>[^\t\n]*)" for name in names.split())
                self.pattern = "^" + r"\t".join(groups).replace(
                    r"record>[^\t\n]*", "record>REQUEST"
                )
                return super().open(source, [line for line in head if "REQUEST\t" in line])
        return None


class Hey(Format):
    """The output of `hey -o csv`."""

    title = "hey's results"
    header = ("response-time", "DNS+dialup")
    instant, duration = "offset", "response-time"
    units = dict.fromkeys(("offset", "response-time", "Response-delay", "Response-read"), "s")


class Vegeta(Format):
    """The output of `vegeta encode`, as CSV or JSON."""

    title = "vegeta's results"
    pattern = (
        r'^"?(?P<timestamp>\d{19})"?[,;\t]"?(?P<code>\d{1,3})"?[,;\t]"?(?P<latency>\d+)"?[,;\t]'
        r'"?(?P<bytes_out>\d+)"?[,;\t]"?(?P<bytes_in>\d+)\b'
    )
    is_numbered = True
    header = ("timestamp", "code", "latency", "bytes_out", "bytes_in")
    instant, duration = "timestamp", "latency"
    units = {"timestamp": "ns", "latency": "ns"}


class Locust(Format):
    """Locust's `stats_history.csv`. It holds no single requests, so rareq only tells the rate."""

    title = "Locust's history"
    header = ("Timestamp", "User Count", "Requests/s")
    instant, count = "Timestamp", "Requests/s"

    def adapt(self, table: "Table", keys: TraceKeys) -> None:
        if table.has("Name") and "Aggregated" in table.sample[table.index_of("Name")]:
            self.where = {"Name": "Aggregated"}
        if not (keys.instants or keys.as_is):
            raise InputError(
                "Locust's history holds rates and averages, and no single durations. Write a law "
                'with its last average, as in { law = "lognormal", mean = 0.1, sd = 0.1 }'
            )
