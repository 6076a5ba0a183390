"""Draws the manual's pictures into a folder; by default, `docs/pictures`."""

import io
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread
from playwright.sync_api import sync_playwright

import rareq

DOCS = Path(__file__).parent
PLAIN, RARE, GUIDE = "#777777", "#1f5fa8", "#2e8b57"
LEVEL, ARRIVAL, SERVICE = 20, 0.6, 1.0
QUEUE = {
    "model": "tandem",
    "level": LEVEL,
    "arrivals": {"law": "exponential", "rate": ARRIVAL},
    "queues": [{"service": {"law": "exponential", "rate": SERVICE}}],
}


def track(path: rareq.Path) -> tuple[list[float], list[int]]:
    """The times and queue lengths of one cycle."""
    path.restart()
    points = [(0.0, 1)]
    while path.state.status() == rareq.RUNNING:
        path.step()
        points.append((path.state.time, path.state.total))
    return [time for time, _ in points], [total for _, total in points]


def tilting() -> Figure:
    """Plain cycles end to end, beside one tilted cycle."""
    model = rareq.load_model(QUEUE)
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    plain, start = model.simulation().path(seed=1), 0.0
    for _ in range(40):
        times, totals = track(plain)
        left.step(start + np.array(times), totals, where="post", color=PLAIN, linewidth=0.9)
        start += times[-1] + plain.state.residual(0)
    tilted = rareq.Simulation(model.initial_state(), model.transition(), Swap()).path(seed=1)
    while (cycle := track(tilted))[1][-1] < LEVEL:
        pass
    right.step(*cycle, where="post", color=RARE)
    left.set(title="40 plain cycles", ylabel="customers", yticks=range(0, LEVEL + 1, 5))
    right.set(title=f"One tilted cycle, of weight {np.exp(tilted.log_weight()):.1e}")
    for axes in (left, right):
        axes.axhline(LEVEL, color=GUIDE)
        axes.set(xlabel="time", ylim=(0, LEVEL + 1))
    left.annotate("the level", (0, LEVEL - 1.5), color=GUIDE)
    return figure


class Swap(rareq.ChangeOfMeasure):
    """The tilt that swaps the rates of arrival and service."""

    def tilt(self, state: rareq.State, source: int) -> float:
        return SERVICE - ARRIVAL if source else ARRIVAL - SERVICE


def splitting() -> Figure:
    """The first run of a walk, split in three at each threshold, that reaches the level."""
    generator, thresholds, level = np.random.default_rng(3), (3, 5, 7), 9
    pieces: list[tuple[int, list[int], int]] = []
    while not any(heights[-1] == level for _, heights, _ in pieces):
        pieces, waiting = [], [(0, 1, 0)]
        while waiting:
            start, height, stage = waiting.pop()
            heights, goal = [height], (*thresholds, level)[stage]
            while 0 < heights[-1] < goal:
                heights.append(heights[-1] + (1 if generator.random() < 0.375 else -1))
            pieces.append((start, heights, stage))
            if heights[-1] in thresholds:
                waiting += [(start + len(heights) - 1, goal, stage + 1)] * 3
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    for number, (start, heights, stage) in enumerate(pieces):
        rose, steps = heights[-1] > 0, start + np.arange(len(heights))
        apart = np.array(heights) + 0.08 * (number % 3 - 1) * (steps > start)
        style = {"color": RARE, "linewidth": 2} if rose else {"color": PLAIN, "linewidth": 0.7}
        axes.plot(steps, apart, **style)
        if rose and stage < len(thresholds):
            axes.plot(steps[-1], heights[-1], "o", color=RARE)
    for stage, height in enumerate((*thresholds, level), 1):
        last = height == level
        axes.axhline(height, color=GUIDE, linestyle="-" if last else ":")
        text = "the level" if last else f"copies weigh 1/{3**stage}"
        axes.text(
            1.01, height, text, color=GUIDE, va="center", transform=axes.get_yaxis_transform()
        )
    axes.set(xlabel="events", ylabel="customers", ylim=(0, level + 0.5))
    return figure


def levels() -> Figure:
    """Probability against level, for the tandem of the examples."""
    return rareq.estimate(DOCS.parent / "examples/tandem.toml", level=[10, 20, 40, 60, 80]).plot()


def size() -> Figure:
    """The search of the sizing tutorial."""
    return rareq.size(DOCS.parent / "examples/bursts.toml", 1e-6).plot()


def network() -> Figure:
    """The web tier of the examples."""
    figure = Figure(figsize=(6, 3), layout="constrained")
    rareq.load_model(DOCS.parent / "examples/web_tier.toml").draw(figure.subplots(), 1)
    return figure


def report() -> Figure:
    """The top of the README's report, in a wide window and in a narrow one."""
    examples, figure = DOCS.parent / "examples", Figure(figsize=(10.6, 9.4), facecolor="#d8dde3")
    model = rareq.one_queue(examples / "bursts.csv", examples / "service_times.csv")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        rareq.write_report(rareq.size(model, 1e-6), file := Path(scratch, "report.html"))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for left, width in ((8, 770), (786, 372)):
            page = browser.new_page(viewport={"width": width, "height": 1018})
            page.goto(file.as_uri())
            figure.figimage(imread(io.BytesIO(page.screenshot())), left, 8)
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else DOCS / "pictures"
    for picture in (tilting, splitting, levels, size, network, report):
        picture().savefig(folder / f"{picture.__name__}.png", dpi=110)
