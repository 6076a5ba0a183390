"""The logs of load balancers and proxies."""

from typing import TYPE_CHECKING, Literal

from rareq_plugins.readers.formats.format import Format

if TYPE_CHECKING:
    from rareq_plugins.readers.tables.table import Table
    from rareq_plugins.readers.tables.unpacking import Source

_ISO = r"\d{4}-\d\d-\d\dT[\d:.]+Z"
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_AMAZON = (
    rf"(?P<time>{_ISO}) (?P<elb>\S+) (?P<client>\S+) (?P<target>\S+) "
    r"(?P<request_processing_time>[-\d.]+) (?P<target_processing_time>[-\d.]+) "
    r"(?P<response_processing_time>[-\d.]+) (?P<status>\S+) (?P<target_status>\S+) "
    r'(?P<received_bytes>\S+) (?P<sent_bytes>\S+) "(?P<request>(?:[^"\\]|\\.)*)"'
)
"""The fields with which the logs of Amazon's two load balancers begin."""


class HaProxy(Format):
    """HAProxy's HTTP or TCP log. The duration is its last timer, which is the whole time."""

    title = "a HAProxy log"
    pattern = (
        r" \[(?P<time>\d\d/\w{3}/\d{4}:[\d:.]+)\] (?P<frontend>\S+) (?P<backend>[^\s/]+)/"
        r"(?P<server>\S+) (?:[-\d]+/[-\d]+/[-\d]+/(?P<response_time>[-\d]+)/|[-\d]+/[-\d]+/)"
        r"(?:\+\d+|(?P<duration>\d+)) (?:(?P<status>-1|\d{3}) \+?\d)?"
    )
    instant, duration = "time", "duration"
    units = {"duration": "ms", "response_time": "ms"}


class Elb(Format):
    """The access log of Amazon's Classic Load Balancer. The duration is the backend's."""

    title = "an ELB log"
    pattern, is_numbered = f"^{_AMAZON}", True
    instant, duration = "time", "target_processing_time"
    units = {f"{step}_processing_time": "s" for step in ("request", "target", "response")}


class Alb(Elb):
    """The access log of Amazon's Application Load Balancer. The duration is the target's."""

    title = "an ALB log"
    pattern = rf"^(?P<type>\w+) {_AMAZON}"
    stamped: Literal["start", "end"] = "end"
    _CREATED = rf' {_QUOTED} .*" [-\d]+ (?P<request_creation_time>{_ISO})'

    def open(self, source: "Source", head: list[str]) -> "Table | None":
        """Since 2018 a line also tells when its request came, even if that got no answer."""
        from rareq_plugins.readers.tables.lines import matching

        found = matching(head, self.pattern)
        if found and len(matching(head, self.pattern + self._CREATED)) == len(found):
            self.pattern += f"(?:{self._CREATED})?"
            self.instant, self.stamped = "request_creation_time", "start"
        return super().open(source, head)


class Envoy(Format):
    """Envoy's and Istio's access log, as text or as JSON."""

    title = "an Envoy log"
    pattern = (
        r'\[(?P<start_time>\d{4}-\d\d-\d\dT[\d:.]+Z)\] "(?P<method>\S+) (?P<path>[^\s?]*)[^"]*" '
        r'(?P<response_code>\d+) (?P<response_flags>\S+) (?:[^"]*"[^"]*" )??\d+ \d+ '
        r'(?P<duration>\d+|-) (?P<upstream_service_time>\d+|-) "'
    )
    header = ("start_time", "duration", "response_flags")
    instant, duration = "start_time", "duration"
    units = {"duration": "ms", "upstream_service_time": "ms"}
