"""What a model of queues adds to a report: the replay over time, the tails, and the what-ifs."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

import rareq
from rareq import Law
from rareq_plugins.queues import drivers
from rareq_plugins.queues.description import Description
from rareq_plugins.queues.evidence.record import Record
from rareq_plugins.queues.evidence.replays import Timeline
from rareq_plugins.queues.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Chart = tuple[str, str, Callable[["Figure"], None]]
"""A title, a caption, and the function that draws the chart."""
_Table = dict[str, Any]
"""The keys of a model, or of one queue, as a model file has them."""

_TRAFFIC_FACTOR = 1.1
"""The what-if with more traffic multiplies each arrival rate by this: a round, modest growth."""
_MOST_TAILS = 6
"""The chart of the tails shows only this many, the longest, so that it stays legible."""
_LOG_LOWEST_SHARE = math.log(1e-6)
"""That chart follows each tail down to this log chance, which is one in a million."""
_CROSSES_CAPTION = (
    "A cross is the share of the log's arrivals that reach the level when it is played in its own "
    "order. The log cannot show anything rarer than its last cross."
)
"""The caption of the marks that the replay adds to the report's curve."""
_DATA_COLOUR = "#1f5fa8"
"""The colour of the data: blue."""
_MARK_COLOUR = "#c0392b"
"""The colour that marks the worst burst: red, to stand out against that."""


def parts_of(model: Description, record: Record | None, busiest: int) -> rareq.ReportParts:
    """The charts and the what-ifs. The server is added at the queue `busiest`, from 0."""
    names = model.names
    charts = [_timeline_chart(record.timeline())] if record else []
    charts += _tail_charts(names, model.services)
    table: _Table = {"model": "network"} | _keys(model) | {"queues": list(map(_keys, model.queues))}
    where = f" at queue {names[busiest]}" * (len(names) > 1)
    more = table | {"traffic": _TRAFFIC_FACTOR * model.traffic}
    variants = [(f"{_TRAFFIC_FACTOR - 1:.0%} more traffic", more, "traffic")]
    if model.stations[busiest].capacity == model.stations[busiest].servers:
        where += ", with a place in the room"
    variants.append((f"One more server{where}", _with_a_server(table, busiest), "servers"))
    title = "With more traffic, or one more server"
    if (queue := model.stations[busiest]).replicas > queue.fan_out:
        queues = [dict(own) for own in table["queues"]]
        queues[busiest]["replicas"] -= 1
        variants.append(("One replica less", table | {"queues": queues}, "replicas"))
        title = "With more traffic, one more server, or one replica less"
    observed = (
        rareq.Observed(record.timeline().shares, "replay of the log", _CROSSES_CAPTION)
        if record
        else None
    )
    return rareq.ReportParts(charts, observed, variants, title, drivers.of(model, record, busiest))


def _keys(instance: attrs.AttrsInstance) -> _Table:
    """The keys that would build this model or queue again, without those that are unset."""
    keys = attrs.asdict(instance, recurse=False, filter=lambda field, _: field.init)
    if getattr(instance, "schedule", None) is not None:
        keys["servers"] = keys["servers"].stands_for
    return {key: value for key, value in keys.items() if value is not None}


def _with_a_server(table: _Table, at: int) -> _Table:
    """The model with one more server at the queue `at`, and with room for it if there was none."""
    queues = [dict(queue) for queue in table["queues"]]
    given = queues[at].get("servers", 1)
    if isinstance(given, Schedule):
        more = given.with_counts([count + 1 for count in given.counts])
        queues[at]["servers"], servers = more, max(more.counts)
    else:
        servers = queues[at]["servers"] = given + 1
    if queues[at].get("capacity", servers) < servers:
        queues[at]["capacity"] = servers
    return table | {"queues": queues}


def _timeline_chart(timeline: Timeline) -> _Chart:
    """The chart of the log's arrival rate over time, above that of the number in the system."""
    edges, span = timeline.edges, timeline.edges[-1]
    name, unit = next(
        (pair for pair in drivers.TIME_UNITS if span >= 3 * pair[1]), drivers.TIME_UNITS[-1]
    )
    mean_gap = span / timeline.counts.sum()
    per, each = next(
        (pair for pair in drivers.TIME_UNITS[::-1] if pair[1] >= mean_gap / 3),
        drivers.TIME_UNITS[0],
    )
    if not timeline.in_seconds:
        name, unit, per, each = "time", 1, "units", 1

    def draw(figure: "Figure") -> None:
        upper, lower = figure.subplots(2, sharex=True)
        rates = each * timeline.counts / np.diff(edges)
        for axes, values, label in (
            (upper, rates, f"arrivals per {per[:-1]}"),
            (lower, timeline.peaks, "in the system"),
        ):
            axes.stairs(values, edges / unit, fill=True, color=_DATA_COLOUR, linewidth=0)
            axes.axvline(timeline.worst / unit, color=_MARK_COLOUR, ls=":", lw=1.2)
            axes.set(ylabel=label, ylim=(0, None), xlim=(0, span / unit))
        lower.set(xlabel=f"{name} since the first arrival")
        share = timeline.worst / span
        side = "left" if share < 0.15 else "right" if share > 0.85 else "center"
        upper.text(
            share, 1.04, "worst burst", color=_MARK_COLOUR, ha=side, transform=upper.transAxes
        )

    played = "a typical replay with drawn times" if timeline.is_drawn else "the replay"
    caption = (
        f"Above, the log's arrivals from {timeline.first} on, in {len(timeline.counts)} equal "
        f"intervals. Below, the most in the system in each, in {played}. "
        f"The worst burst is around {timeline.when}."
    )
    return "The log over time", caption, draw


def _tail_charts(names: list[str], services: Sequence[Law]) -> list[_Chart]:
    """A list with the chart of the service times' tails; empty if no law gives its tail."""
    curves = []
    for name, law in zip(names, services, strict=True):
        wide = law.expectation() * np.geomspace(1, 1e6, 400)
        if (logs := law.log_survival(wide)) is not None and wide[0] > 0:
            end = (
                wide[np.argmax(logs < _LOG_LOWEST_SHARE)]
                if logs[-1] < _LOG_LOWEST_SHARE
                else wide[-1]
            )
            times = np.linspace(0, 1.02 * end, 300)
            curves.append((name, times, np.exp(law.log_survival(times)).clip(1e-300)))  # type: ignore[arg-type]
    curves = sorted(curves, key=lambda curve: -curve[1][-1])[:_MOST_TAILS]

    def draw(figure: "Figure") -> None:
        axes, lowest = figure.subplots(), 1.0
        for name, times, shares in curves:
            shown = "".join(filter(str.isprintable, name))
            axes.plot(times, shares, label=f"queue {textwrap.shorten(shown[:28], 28)}")
            lowest = min(lowest, shares[shares > math.exp(_LOG_LOWEST_SHARE)].min(initial=1))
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
