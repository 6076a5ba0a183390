"""The report and the picture of `rareq analyze` for a network."""

import math
from typing import Any

import numpy as np

from rareq import Analysis
from rareq_plugins.network.layout import Layout
from rareq_plugins.network.routes import STEEPEST, Route
from rareq_plugins.network.station import exits_of

_INK, _BUSIEST, _FAINT = "#1f5fa8", "#c0392b", "#777777"
_TIED = 1e-9


def _busiest(model: Layout) -> list[int]:
    return [j for j, load in enumerate(model.loads, 1) if load >= max(model.loads) * (1 - _TIED)]


def report(model: Layout) -> Analysis:
    """Each queue's traffic and load, and the bottleneck."""
    names, busiest = model.names, _busiest(model)
    lines = [
        f"Queue {name}: traffic {traffic:.4g} in a unit of time, load {load:.3g}"
        for name, traffic, load in zip(names, model.traffic, model.loads, strict=True)
    ]
    rough = any(map(model.is_approximate, range(len(names))))
    if rough:
        lines.append("Some queues lose customers, so the traffic behind them is approximate.")
    lines.append(f"Bottleneck by load: {', '.join(f'queue {names[j - 1]}' for j in busiest)}")
    figures: dict[str, Any] = {
        "queues": names,
        "traffic": model.traffic.tolist(),
        "traffic_is_approximate": rough,
        "loads": model.loads,
        "load_bottlenecks": busiest,
        "bottlenecks": busiest,
        "decay_rate": (rate := model.decay_rate()),
    }
    is_simple = not model.paired and not any(q.patience or q.capacity for q in model.queues)
    rates = [Route.of(model, j).rate for j in range(len(names))] if is_simple else [STEEPEST]
    if min(rates) < STEEPEST:
        slowest = [j for j, own in enumerate(rates, 1) if own <= min(rates) * (1 + 1e-5)]
        figures["bottlenecks"] = slowest
        words = ", ".join(f"queue {names[j - 1]}" for j in slowest)
        lines.append(f"Likeliest to grow very long: {words}")
    lines += [] if rate is None else [f"Decay rate: {rate:.6g}"]
    data = model.replay_figures()  # type: ignore[attr-defined]
    return Analysis(figures | data, [*lines, data["replay"]["text"]] if data else lines)


def _places(model: Layout) -> list[tuple[float, float]]:
    """Each queue stands one column beyond the nearest that feeds it."""
    columns = np.where(model.outside > 0, 0, -1)
    while (columns < 0).any():
        columns[(columns < 0) & model.routing[columns >= 0].any(axis=0)] = columns.max() + 1
    places = []
    for j, column in enumerate(columns):
        peers = np.flatnonzero(columns == column).tolist()
        places.append((float(column), (len(peers) - 1) / 2 - peers.index(j)))
    return places


def draw(model: Layout, axes: Any) -> None:
    """A box for each queue, and an arrow for each route, stream and way out."""
    places, busiest, boxes = _places(model), _busiest(model), []
    xs, ys = np.array(places).T
    size = min(10, 34 / (xs.max() + 1), 40 / (np.ptp(ys) + 1))
    text = {"ha": "center", "va": "center", "fontsize": size, "parse_math": False}
    for j, (queue, place) in enumerate(zip(model.queues, places, strict=True)):
        facts = [model.names[j][:30], f"{queue.servers} server{'s' * (queue.servers > 1)}"]
        facts += [f"room {queue.capacity}"] if queue.capacity else []
        edge = _BUSIEST if j + 1 in busiest else _INK
        frame = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": edge}
        label = "\n".join([*facts, f"load {model.loads[j]:.2f}"])
        boxes.append(axes.text(*place, label, bbox=frame, zorder=3, **text).get_bbox_patch())

    def arrow(one: Any, other: Any, label: str, bend: float = 0.0, **ends: Any) -> None:
        style = {"arrowstyle": "-|>", "color": _FAINT, "connectionstyle": f"arc3,rad={bend}"}
        axes.annotate("", other, one, arrowprops=style | ends, zorder=4)
        (x, y), (u, v) = one, other
        middle = (x + u + bend * (v - y)) / 2, (y + v - bend * (u - x)) / 2 + 0.07
        axes.text(*middle, label, color=_FAINT, **text)

    for j, (x, y) in enumerate(places):
        if model.outside[j]:
            arrow((x - 0.65, y), (x, y), "", patchB=boxes[j])
            axes.text(x - 0.52, y + 0.07, f"{model.outside[j]:.3g}", color=_FAINT, **text)
        if leaving := exits_of(model.routing)[j]:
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
