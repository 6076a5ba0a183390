"""Figures, as PNG or SVG. They use no pyplot, and so no window and no global state."""

import functools
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from rareq import destinations, files
from rareq.results import words
from rareq.results.finding import LN10, Finding

Point = tuple[float, Finding, float | None]  # a level, its estimate and the decay rate

# The colours of trusted estimates, of doubtful ones, and of guide lines.
_ESTIMATE = "#1f5fa8"
_DOUBT = "#c0392b"
_GUIDE = "#777777"
_MARKERS = "os^Dv<>"
"""They tell the lines apart in print, where colours do not."""


def blank(width: float = 7, height: float = 5) -> Figure:
    """An empty figure."""
    return Figure(figsize=(width, height), layout="constrained")


def _render(figure: Figure, kind: str) -> bytes:
    maker = {"Software" if kind == "png" else "Creator": destinations.PICTURE_MAKER}
    figure.savefig(content := io.BytesIO(), format=kind, dpi=150, metadata=maker)
    return content.getvalue()


def finish(figure: Figure, file: files.File | None, force: bool = False) -> Figure:
    """Save the figure if a file is named, and let a notebook show it without pyplot."""
    if file is not None:
        destinations.check(file, destinations.PICTURE, force)
        content = _render(figure, Path(file).suffix[1:].lower())
        destinations.save(file, content, destinations.PICTURE, force)
    vars(figure)["_repr_png_"] = functools.partial(_render, figure, "png")
    return figure


def _bar(finding: Finding) -> tuple[float | None, float | None]:
    """The ends of an error bar, which has no length where there is no interval."""
    return (finding.log10_probability,) * 2 if finding.interval[0] is None else finding.interval


def levels(
    points: list[Point],
    log10_target: float | None,
    chosen: float | None = None,
    name: str = "level",
) -> Figure:
    """Probability against level; beside it, for splitting, the paths that reach each threshold."""
    profiled = [(level, finding.profile) for level, finding, _ in points if finding.profile]
    figure = blank(11.5 if profiled else 7, 4.5)
    axes, *others = figure.subplots(1, 1 + bool(profiled), squeeze=False)[0]
    draw_levels(axes, points, log10_target, chosen, name)
    for side in others:
        for level, profile in profiled:
            side.plot(range(1, len(profile) + 1), profile, marker=".", label=f"{name} {level}")
        side.set(xlabel="threshold", ylabel="paths that reach it, per run", yscale="log")
        side.grid(alpha=0.25)
        side.legend()
    return figure


def variances(points: list[tuple[str, int, Finding]]) -> Figure:
    """Relative variance against level, with a line for each label."""
    figure = blank(7.5, 4.5)
    axes = figure.subplots()
    sampled = [point for point in points if point[2].relative_variance]
    for number, label in enumerate(dict.fromkeys(label for label, _, _ in sampled)):
        own = sorted(((n, f) for name, n, f in sampled if name == label), key=lambda pair: pair[0])
        style: dict[str, Any] = {
            "color": f"C{number % 10}",
            "marker": _MARKERS[number % len(_MARKERS)],
        }
        heights = [(level, finding.relative_variance) for level, finding in own]
        axes.plot(*zip(*heights, strict=True), label=label.replace("$", r"\$").lstrip("_"), **style)
        if doubted := [(n, f.relative_variance) for n, f in own if not f.trusted]:
            axes.plot(*zip(*doubted, strict=True), linestyle="", markerfacecolor="white", **style)
    axes.set(xlabel="level", ylabel="relative variance of one run", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.25)
    if sampled:
        is_doubted = not all(finding.trusted for _, _, finding in sampled)
        figure.legend(loc="outside right upper", title="hollow: not trusted" * is_doubted)
    return figure


def draw_levels(
    axes: Axes, points: list[Point], log10_target: float | None, chosen: float | None, name: str
) -> None:
    """The estimates, on axes whose height is the log10 of the probability."""
    _estimates(axes, points)
    if log10_target is not None:
        label = f"target, {words.scientific(log10_target, 2)}"
        axes.axhline(log10_target, color="#2e8b57", label=label)
    if chosen is not None:
        axes.axvline(chosen, color="#2e8b57", linestyle=":", label=f"{name} {chosen}")
    axes.set(xlabel=name, ylabel="probability")
    are_whole = all(isinstance(point[0], int) for point in points)
    axes.xaxis.set_major_locator(MaxNLocator(integer=are_whole, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(_tick))
    axes.grid(alpha=0.25)
    axes.legend()


def _tick(log10: float, _: int) -> str:
    return f"1e{log10:.0f}" if log10 == round(log10) else words.scientific(log10)


def _estimates(axes: Axes, points: list[Point]) -> None:
    hit = [(n, y, f, rate) for n, f, rate in points if (y := f.log10_probability) is not None]
    for trusted, colour, label in (
        (True, _ESTIMATE, "estimate, with its 95% interval"),
        (False, _DOUBT, "estimate, not to be trusted"),
    ):
        if rows := [(n, y, *_bar(f)) for n, y, f, _ in hit if f.trusted == trusted]:
            x, y, low, high = np.array(rows, float).T
            bars = y - low, high - y
            axes.errorbar(x, y, bars, fmt="o", markersize=4, capsize=4, color=colour, label=label)
    if bounds := [(n, f.interval[1]) for n, f, _ in points if f.log10_probability is None]:
        axes.plot(*zip(*bounds, strict=True), "v", color=_DOUBT, label="no hit: upper bound")
    for level, height, _, rate in sorted(hit, key=lambda point: -point[0])[:1]:
        if rate:
            ends = np.array([0.8 * min(point[0] for point in points), 1.1 * level])
            line = height - rate * (ends - level) / LN10
            axes.plot(ends, line, "--", color=_GUIDE, label=f"slope of the decay rate, {rate:.4g}")
