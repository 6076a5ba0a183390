"""The report and the picture of `rareq analyze` for a network."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from rareq import Analysis
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.models.network.log import Logged
from rareq_plugins.models.network.overflow_routes import RATE_SUPPORTS, STEEPEST, Route
from rareq_plugins.models.network.routing import exits_of, spread
from rareq_plugins.models.network.time.periods import loads_by_period
from rareq_plugins.queues.parts import Fifo
from rareq_plugins.queues.station import Station

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Point = tuple[float, float]
"""A place in the picture: its column, and its height."""

_INK = "#1f5fa8"
"""The frame of a queue."""
_BUSIEST = "#c0392b"
"""That of a bottleneck."""
_FAINT = "#777777"
"""The arrows and their labels."""
_TIED = 1e-9
"""Loads within this share of each other are equal, but for rounding."""


def _busiest(model: Keys) -> list[int]:
    return [j for j, load in enumerate(model.loads, 1) if load >= max(model.loads) * (1 - _TIED)]


def report(model: Logged) -> Analysis:
    """Each queue's traffic and load, and the bottleneck."""
    names, busiest = model.names, _busiest(model)
    lines = [
        f"Queue {name}: traffic {traffic:.4g} in a unit of time, load {load:.3g}"
        for name, traffic, load in zip(names, model.inflows, model.loads, strict=True)
    ]
    is_approximate = any(map(model.is_approximate, range(len(names))))
    if is_approximate:
        cause = "lose customers" if model.has_standard_parts else "lose or route customers"
        lines.append(f"Some queues {cause}, so the traffic behind them is approximate.")
    lines += _of_a_system(model) + _of_a_round(model)
    if any(queue.timers for queue in model.queues):
        lines.append("These loads leave out what the timers do.")
    lines.append(f"Bottleneck by load: {', '.join(f'queue {names[j - 1]}' for j in busiest)}")
    figures: dict[str, Any] = {
        "queues": names,
        "traffic": model.inflows.tolist(),
        "traffic_is_approximate": is_approximate,
        "loads": list(model.loads),
        "load_bottlenecks": busiest,
        "bottlenecks": busiest,
        "decay_rate": (rate := model.decay_rate()),
    }
    if model.classes:
        loads = model.class_loads().tolist()
        figures["class_loads"] = dict(zip(model.ranking.names, loads, strict=True))
    if model.has_timetable:
        figures["periods"] = _periods(model)
    if model.calls.any():
        figures["times_held"] = model.held.tolist()
    if (notice := model.verdict.notice) is not None:
        figures |= model.verdict.figures
        lines.append(notice.message)
    is_simple = RATE_SUPPORTS.covers(model)
    rates = [Route.of(model, j).rate for j in range(len(names))] if is_simple else [STEEPEST]
    if min(rates) < STEEPEST:
        slowest = [j for j, own in enumerate(rates, 1) if own <= min(rates) * (1 + 1e-5)]
        figures["bottlenecks"] = slowest
        words = ", ".join(f"queue {names[j - 1]}" for j in slowest)
        lines.append(f"Likeliest to grow very long: {words}")
    lines += [] if rate is None else [f"Decay rate: {rate:.6g}"]
    data = model.replay_figures()
    return Analysis(figures | data, [*lines, data["replay"]["text"]] if data else lines)


def _of_a_system(model: Keys) -> list[str]:
    """What its classes, its calls and its retries do to the loads."""
    lines, names = [], model.names
    for name, loads in zip(model.ranking.names, model.class_loads(), strict=False):
        parts = ", ".join(
            f"{load:.3g} at queue {own}" for own, load in zip(names, loads, strict=True)
        )
        lines.append(f"Class {name}: load {parts}")
    for j in np.flatnonzero(model.calls.any(axis=1)):
        lines.append(
            f"Queue {names[j]} keeps a server for about {model.held[j]:.3g} {model.unit}, of which "
            f"{model.queues[j].service.expectation():.3g} is its own service. Its load counts that."
        )
    if model.client is not None and 0 < (retries := model.client.most_retries) < math.inf:
        lines.append(
            f"These loads leave out retries, which can make them {1 + retries:g} times as high."
        )
    elif model.client is not None and retries:
        lines.append("These loads leave out retries, which have no end.")
    return lines


def _periods(model: Logged) -> list[dict[str, Any]]:
    """Each with its load at every queue, which is None where nobody is on duty."""
    loads = loads_by_period(model)
    return [
        period.figures | {"loads": [load if load < math.inf else None for load in own]}
        for period, own in zip(model.time_frame().periods, loads.tolist(), strict=True)
    ]


def _of_a_round(model: Logged) -> list[str]:
    """The busiest period of each queue."""
    if not model.has_timetable:
        return []
    lines, periods = ["Those are means over a round."], model.time_frame().periods
    for name, loads in zip(model.names, loads_by_period(model).T, strict=True):
        worst, load = periods[loads.argmax()].figures["name"], loads.max()
        how = f"a load of {load:.3g}" if load < math.inf else "arrivals and no server"
        lines.append(f"Queue {name} is busiest in the period from {worst}, with {how}.")
    return lines


def _places(model: Keys) -> list[_Point]:
    """Each queue stands one column beyond the nearest that feeds it."""
    columns = np.where(model.outside > 0, 0, -1)
    while (columns < 0).any():
        columns[(columns < 0) & model.links[columns >= 0].any(axis=0)] = columns.max() + 1
    places = []
    for j, column in enumerate(columns):
        peers = np.flatnonzero(columns == column).tolist()
        places.append((float(column), (len(peers) - 1) / 2 - peers.index(j)))
    return places


def _replica_facts(queue: Station) -> list[str]:
    facts = [f"{queue.replicas} replicas"] * (queue.replicas > 1)
    facts += [f"fan-out {queue.fan_out}"] * (queue.fan_out > 1)
    facts += [type(queue.discipline).__name__.lower()] * (type(queue.discipline) is not Fifo)
    return facts + ["pauses"] * (queue.pauses is not None)


def draw(model: Keys, axes: "Axes") -> None:
    """A box for each queue, and an arrow for each route, stream and way out."""
    places, busiest, boxes = _places(model), _busiest(model), []
    xs, ys = np.array(places).T
    size = min(10, 34 / (xs.max() + 1), 40 / (np.ptp(ys) + 1))
    text: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": size, "parse_math": False}
    for j, (queue, place) in enumerate(zip(model.queues, places, strict=True)):
        facts = [model.names[j][:30], f"{queue.servers} server{'s' * (queue.servers > 1)}"]
        facts = [facts[0], *_replica_facts(queue), facts[1]]
        facts += [f"room {queue.capacity}"] if queue.capacity else []
        edge = _BUSIEST if j + 1 in busiest else _INK
        frame = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": edge}
        label = "\n".join([*facts, f"load {model.loads[j]:.2f}"])
        boxes.append(axes.text(*place, label, bbox=frame, zorder=3, **text).get_bbox_patch())

    def arrow(one: _Point, other: _Point, label: str, bend: float = 0.0, **ends: object) -> None:
        style = {"arrowstyle": "-|>", "color": _FAINT, "connectionstyle": f"arc3,rad={bend}"}
        axes.annotate("", other, one, arrowprops=style | ends, zorder=4)
        (x, y), (u, v) = one, other
        middle = (x + u + bend * (v - y)) / 2, (y + v - bend * (u - x)) / 2 + 0.07
        axes.text(*middle, label, color=_FAINT, **text)

    is_visited = spread(model.outside > 0, model.routing)
    if model.client is not None:
        retries = f"client\n{model.client.retries} retries"
        axes.text(places[0][0] - 0.52, places[0][1] - 0.12, retries, color=_FAINT, **text)
    for j, (x, y) in enumerate(places):
        if model.outside[j]:
            arrow((x - 0.65, y), (x, y), "", patchB=boxes[j])
            axes.text(x - 0.52, y + 0.07, f"{model.outside[j]:.3g}", color=_FAINT, **text)
        for k in np.flatnonzero(model.calls[j]):
            ends = {"patchA": boxes[j], "patchB": boxes[k]}
            bend = 0.0 if places[k][0] == x + 1 else 0.3
            arrow(places[j], places[k], "calls", bend, arrowstyle="<|-|>", linestyle="--", **ends)
        if leaving := exits_of(model.routing)[j] * is_visited[j]:
            arrow((x, y), (x + 0.3, y - 0.45), "", patchA=boxes[j])
            axes.text(x + 0.3, y - 0.5, f"{leaving:.3g} leave", color=_FAINT, **text)
        for k in np.flatnonzero(model.routing[j]):
            label = f"{model.routing[j, k]:.3g}"
            if k == j:
                arrow((x + 0.08, y + 0.19), (x - 0.08, y + 0.19), label, 1.6)
            else:
                direct = places[k][0] == x + 1 and not model.routing[k, j]
                bend = 0.0 if direct else 0.25 + 0.05 * math.dist(places[j], places[k])
                arrow(places[j], places[k], label, bend, patchA=boxes[j], patchB=boxes[k])
    axes.set(xlim=(-0.75, xs.max() + 0.6), ylim=(ys.min() - 0.7, ys.max() + 0.7), aspect="equal")
    axes.set_axis_off()
