"""Figures, as PNG or SVG. They use no pyplot, and so no window and no global state."""

import io
import math
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from rareq import files, words
from rareq.model import Model
from rareq.result import File, Result

_ESTIMATE, _DOUBT, _GUIDE = "#1f5fa8", "#c0392b", "#777777"


def finish(figure: Figure, file: File | None) -> Figure:
    """Save the figure if a file is named."""
    if file is not None:
        files.check_destination(file, files.PICTURES)
        content = io.BytesIO()
        figure.savefig(content, format=Path(file).suffix[1:].lower(), dpi=150)
        files.save(file, content.getvalue())
    return figure


def of_model(model: Model, seed: int) -> Figure:
    """The model's own picture."""
    figure = Figure(figsize=(7, 5), layout="constrained")
    model.draw(figure.subplots(), seed)
    return figure


def levels(results: list[Result], log10_target: float | None, chosen: int | None = None) -> Figure:
    """Probability against level; beside it, for splitting, the paths that reach each threshold."""
    profiled = [result for result in results if result.profile]
    figure = Figure(figsize=(11.5 if profiled else 7, 4.5), layout="constrained")
    axes, *others = figure.subplots(1, 1 + bool(profiled), squeeze=False)[0]
    _estimates(axes, results)
    if log10_target is not None:
        label = f"target, {words.scientific(log10_target, 2)}"
        axes.axhline(log10_target, color="#2e8b57", label=label)
    if chosen is not None:
        axes.axvline(chosen, color="#2e8b57", linestyle=":", label=f"level {chosen}")
    axes.set(xlabel="level", ylabel="probability")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _tick(y)))
    axes.grid(alpha=0.25)
    axes.legend()
    for side in others:
        for result in profiled:
            numbers = range(1, len(result.profile) + 1)
            side.plot(numbers, result.profile, marker=".", label=f"level {result.level}")
        side.set(xlabel="threshold", ylabel="paths that reach it, per run", yscale="log")
        side.grid(alpha=0.25)
        side.legend()
    return figure


def _tick(log10: float) -> str:
    return f"1e{log10:.0f}" if log10 == round(log10) else words.scientific(log10)


def _estimates(axes: Any, results: list[Result]) -> None:
    points = [
        (r, r.log10_probability, r.interval[0])
        for r in results
        if r.log10_probability is not None and r.interval[0] is not None
    ]
    for trusted, colour, label in (
        (True, _ESTIMATE, "estimate, with its 95% interval"),
        (False, _DOUBT, "estimate, not to be trusted"),
    ):
        rows = [
            (r.level, y, y - low, r.interval[1] - y) for r, y, low in points if r.trusted == trusted
        ]
        if rows:
            x, y, *bars = zip(*rows, strict=True)
            axes.errorbar(x, y, bars, fmt="o", markersize=4, capsize=4, color=colour, label=label)
    if bounds := [(r.level, r.interval[1]) for r in results if r.log10_probability is None]:
        axes.plot(*zip(*bounds, strict=True), "v", color=_DOUBT, label="no hit: upper bound")
    if points:
        anchor, height, _ = max(points, key=lambda point: point[0].level)
        if rate := anchor.decay_rate:
            ends = [0.8 * min(r.level for r in results), 1.1 * anchor.level]
            line = [height - rate * (end - anchor.level) / math.log(10) for end in ends]
            axes.plot(ends, line, "--", color=_GUIDE, label=f"slope of the decay rate, {rate:.4g}")
