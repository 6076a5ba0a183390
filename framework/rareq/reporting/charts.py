"""A report's charts, as SVG within the page. Each is drawn twice, to be legible on a phone too."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from rareq.abilities.described import Observed, Sweep
from rareq.reporting.subject import Subject
from rareq.results import periods, plots, words
from rareq.results.result import Result

Chart = tuple[str, str, Callable[[Figure], None]]
_SIZES = {"wide": (7.6, 3.8), "narrow": (3.9, 3.9)}
_STYLE: dict[Any, Any] = {"svg.fonttype": "none", "text.parse_math": False, "font.size": 10}
_STYLE |= {"axes.spines.top": False, "axes.spines.right": False, "legend.fontsize": 8.5}
_MOST_MARKS = 60


def curve(subject: Subject, points: dict[float, Result], observed: Observed | None) -> Chart:
    """The probability against what is varied, with the observed shares if that is the level."""
    sizing, seen = subject.sizing, observed if subject.vary == "level" else None
    levels = np.flatnonzero(seen.shares)[1:] if seen else np.zeros(0, int)
    levels = levels[:: len(levels) // _MOST_MARKS + 1]

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        if seen and len(levels):
            heights = np.log10(seen.shares[levels])
            axes.plot(levels, heights, "x", color="#b8650a", ms=4, label=seen.label)
        marks: list[plots.Point] = [
            (value, result, None) for value, result in sorted(points.items())
        ]
        chosen = subject.value if sizing and subject.trusted else None
        target = sizing.log10_target if sizing else None
        plots.draw_levels(axes, marks, target, chosen, subject.vary)
        if (legend := axes.get_legend()) is not None:
            legend.remove()
        figure.legend(loc="outside lower center", ncols=2, frameon=False, columnspacing=0.8)

    is_sampled = any(result.runs or result.stopped_by == "time" for result in points.values())
    caption = "Points away from the answer are rough." if is_sampled else "Each point is exact."
    if seen and len(levels):
        caption += f" {seen.caption}"
    return f"The chance against the {subject.noun}", caption, draw


def of_periods(subject: Subject) -> list[Chart]:
    """A list with the chart of the answer's periods; empty if it has none."""
    plan = subject.plan
    each = plan.periods if plan else subject.result.figures.get("periods")
    if not (each and subject.reading.time_frame().periods and "lasting" in each[0]):
        return []
    target = plan.log10_target if plan else None
    advised = plan.recommended if plan and plan.advised is not None else None
    caption = "A period's chance is left out where the event was too rare to be seen there."
    caption += " The dashed line is the target." * (plan is not None)
    caption += " The orange line is the recommended plan." * (advised is not None)
    return [("Through the round", caption, lambda own: periods.draw(own, each, target, advised))]


def mean_times(sweep: Sweep, log10_times: dict[float, float]) -> Chart:
    """The mean time to the event, against what the sweep varies."""

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(*zip(*sorted(log10_times.items()), strict=True), "o-", color="#1f5fa8")
        in_seconds = sweep.points[0][1].time_frame().in_seconds
        axes.yaxis.set_major_formatter(
            lambda log10, _: words.duration(log10) if in_seconds else words.scientific(log10, 2)
        )
        axes.set(xlabel=sweep.label, ylabel="mean time")
        axes.grid(alpha=0.25)

    return sweep.title, sweep.caption, draw


def rendered(
    number: int, title: str, caption: str, draw: Callable[[Figure], None]
) -> dict[str, str]:
    """A chart for the template. matplotlib escapes all text in it."""
    pictures = {}
    for name, size in _SIZES.items():
        style: Any = _STYLE | {"svg.hashsalt": f"{name}{number}"}
        with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):
            draw(figure := plots.blank(*size))
            figure.savefig(text := io.StringIO(), format="svg")
        svg = text.getvalue()
        box = re.findall(r'viewBox="[^"]*"', svg)[0]
        body = re.sub(r'<g id="[^"]*">', "<g>", svg.partition("</metadata>")[2])
        body = re.sub(r"<style.*?</style>", "", body, count=1, flags=re.DOTALL)
        pictures[name] = Markup(f'<svg class="{name}" aria-hidden="true" {box}>{body}')
    return {"title": title, "caption": caption, **pictures}
