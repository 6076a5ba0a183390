"""The spans of distributed traces as a table. One request has many spans, and only one counts."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from rareq import InputError
from rareq_plugins.readers.tables.columnar import InMemory
from rareq_plugins.readers.tables.json_lines import documents
from rareq_plugins.readers.tables.unpacking import Source

_COLUMNS = "start", "duration", "service", "name"
_SERVER = 2, "SPAN_KIND_SERVER"


class Span(NamedTuple):
    """One span. Its times are in the unit of its format."""

    start: int
    duration: int
    service: str
    name: str
    is_server: bool
    is_root: bool


def of_otlp(document: dict[str, Any]) -> Iterator[Span]:
    """Those of a batch of OpenTelemetry's."""
    for resource in document.get("resourceSpans") or document.get("batches") or ():
        tags = _tags(resource.get("resource", {}).get("attributes"))
        service = tags.get("service.name", {}).get("stringValue", "")
        for scope in resource.get("scopeSpans") or resource.get("instrumentationLibrarySpans", ()):
            for span in scope.get("spans", ()):
                start, end = int(span["startTimeUnixNano"]), int(span["endTimeUnixNano"])
                kinds = span.get("kind") in _SERVER, not span.get("parentSpanId")
                yield Span(start, end - start, service, span.get("name", ""), *kinds)


def of_jaeger(document: dict[str, Any]) -> Iterator[Span]:
    """Those of a download from Jaeger, with one trace or many."""
    for trace in document.get("data", [document]):
        for span in trace["spans"]:
            process = trace.get("processes", {}).get(span.get("processID"), {})
            names = process.get("serviceName", ""), span.get("operationName", "")
            kinds = _tags(span.get("tags")).get("span.kind") == "server", not span.get("references")
            yield Span(span["startTime"], span["duration"], *names, *kinds)


def _tags(pairs: list[dict[str, Any]] | None) -> dict[str, Any]:
    return {pair["key"]: pair.get("value", {}) for pair in pairs or ()}


def table_of(source: Source, spans_in: Callable[[Any], Iterator[Span]]) -> InMemory:
    """The spans of kind server, or else the roots, in the order of time."""
    try:
        spans = sorted(span for document in documents(source) for span in spans_in(document))
        servers = [span for span in spans if span.is_server]
        if not (requests := servers or [span for span in spans if span.is_root]):
            raise InputError("it has no span of kind server, and no root span")
        columns = [pa.array([getattr(span, name) for span in requests]) for name in _COLUMNS]
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"a span is not as its format defines it ({error!r})") from None
    table = InMemory(pa.StructArray.from_arrays(columns, _COLUMNS), "")
    table.place = "span"
    if len(requests) < len(spans):
        which = "of kind server" if servers else "roots"
        table.remarks.append(
            f"{len(requests):,} of its {len(spans):,} spans are {which}, and count"
        )
    if len(services := sorted({span.service for span in requests})) > 1:
        table.remarks.append(
            f"its spans come from {len(services)} services, and all count. For one, set where, as "
            f'in where = {{ service = "{services[0]}" }}'
        )
    return table
