"""What a model of queues adds to a report: the replay over time, the tails, and the what-ifs."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Law
from rareq_plugins.laws import faster
from rareq_plugins.tandem.evidence import Timeline
from rareq_plugins.tandem.record import Record

_MORE, _MOST_TAILS, _DEEPEST = 1.1, 6, math.log(1e-6)
_SPANS = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
_LINE, _MARK = "#1f5fa8", "#c0392b"


def parts_of(
    model: Any, record: Record | None, names: list[str], busiest: int
) -> rareq.ReportParts:
    """For a tandem or a network. The server is added at the queue `busiest`, from 0."""
    charts = [_over_time(record.timeline())] if record else []
    charts += _tails(names, [queue.service for queue in model.queues])
    table = {"model": "network"} | _keys(model) | {"queues": list(map(_keys, model.queues))}
    where = f" at queue {names[busiest]}" * (len(names) > 1)
    variants: list[tuple[str, Any, str | None]] = []
    if more := _with_more_traffic(table):
        variants.append((f"{_MORE - 1:.0%} more traffic", more, None))
    queue = model.queues[busiest]
    if getattr(queue, "capacity", None) == getattr(queue, "servers", 1):
        where += ", with a place in the room"
    variants.append((f"One more server{where}", _with_a_server(table, busiest), "servers"))
    return rareq.ReportParts(charts, record.timeline().shares if record else None, variants)


def _keys(thing: Any) -> dict[str, Any]:
    keys = attrs.asdict(thing, recurse=False, filter=lambda field, _: field.init)
    return {key: value for key, value in keys.items() if value is not None}


def _with_more_traffic(table: dict[str, Any]) -> dict[str, Any] | None:
    top, *queues = found = [
        own | {"arrivals": faster(own["arrivals"], _MORE)} if "arrivals" in own else own
        for own in (table, *table["queues"])
    ]
    return top | {"queues": queues} if all(own.get("arrivals", True) for own in found) else None


def _with_a_server(table: dict[str, Any], at: int) -> dict[str, Any]:
    """A queue with no room to wait gets a place with it."""
    queues = [dict(queue) for queue in table["queues"]]
    servers = queues[at]["servers"] = queues[at].get("servers", 1) + 1
    if queues[at].get("capacity", servers) < servers:
        queues[at]["capacity"] = servers
    return table | {"queues": queues}


def _over_time(timeline: Timeline) -> tuple[str, str, Any]:
    edges, span = timeline.edges, timeline.edges[-1]
    name, unit = next((pair for pair in _SPANS if span >= 3 * pair[1]), _SPANS[-1])
    mean_gap = span / timeline.counts.sum()
    per, each = next((pair for pair in _SPANS[::-1] if pair[1] >= mean_gap / 3), _SPANS[0])
    if not timeline.in_seconds:
        name, unit, per, each = "time", 1, "units", 1

    def draw(figure: Any) -> None:
        upper, lower = figure.subplots(2, sharex=True)
        rates = each * timeline.counts / np.diff(edges)
        for axes, values, label in (
            (upper, rates, f"arrivals per {per[:-1]}"),
            (lower, timeline.peaks, "in the system"),
        ):
            axes.stairs(values, edges / unit, fill=True, color=_LINE, linewidth=0)
            axes.axvline(timeline.worst / unit, color=_MARK, ls=":", lw=1.2)
            axes.set(ylabel=label, ylim=(0, None), xlim=(0, span / unit))
        lower.set(xlabel=f"{name} since the first arrival")
        share = timeline.worst / span
        side = "left" if share < 0.15 else "right" if share > 0.85 else "center"
        upper.text(share, 1.04, "worst burst", color=_MARK, ha=side, transform=upper.transAxes)

    played = "a typical replay with drawn times" if timeline.is_drawn else "the replay"
    caption = (
        f"Above, the log's arrivals from {timeline.first} on, in {len(timeline.counts)} equal "
        f"intervals. Below, the most in the system in each, in {played}. "
        f"The worst burst is around {timeline.when}."
    )
    return "The log over time", caption, draw


def _tails(names: list[str], services: Sequence[Law]) -> list[tuple[str, str, Any]]:
    curves = []
    for name, law in zip(names, services, strict=True):
        wide = law.expectation() * np.geomspace(1, 1e6, 400)
        if (logs := law.log_survival(wide)) is not None and wide[0] > 0:
            end = wide[np.argmax(logs < _DEEPEST)] if logs[-1] < _DEEPEST else wide[-1]
            times = np.linspace(0, 1.02 * end, 300)
            curves.append((name, times, np.exp(law.log_survival(times)).clip(1e-300)))  # type: ignore[arg-type]
    curves = sorted(curves, key=lambda curve: -curve[1][-1])[:_MOST_TAILS]

    def draw(figure: Any) -> None:
        axes, lowest = figure.subplots(), 1.0
        for name, times, shares in curves:
            shown = "".join(filter(str.isprintable, name))
            axes.plot(times, shares, label=f"queue {textwrap.shorten(shown[:28], 28)}")
            lowest = min(lowest, shares[shares > math.exp(_DEEPEST)].min(initial=1))
        axes.set(xlabel="service time", ylabel="share that take longer", yscale="log")
        axes.set(ylim=(lowest / 3, 1.5), xlim=(0, None))
        axes.yaxis.set_major_formatter(
            lambda share, _: f"1e{math.log10(share):.0f}" if share < 1 else "1"
        )
        axes.yaxis.set_minor_formatter("")
        axes.grid(alpha=0.25)
        if len(names) > 1:
            axes.legend()

    caption = (
        "A straight line is an exponential tail. One that flattens means rare, long services, "
        "which then decide the answer. A measured sample ends at its longest time."
    )
    return [("The tail of the service times", caption, draw)] if curves else []
