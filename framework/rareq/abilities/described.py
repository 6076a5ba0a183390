"""The ability to explain a model in words, figures and pictures."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from rareq.abilities._owner import Owner
from rareq.errors import InputError
from rareq.interfaces import Array
from rareq.running.pilot import Pilot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@attrs.frozen(eq=False)
class Observed:
    """Shares that were seen in the model's data, which a report marks beside its curve.

    Attributes:
        shares: One for each level, from 0 up.
        label: Their name in the legend.
        caption: What the marks mean, in whole sentences.
    """

    shares: Array
    label: str
    caption: str


@attrs.frozen(eq=False)
class Designs:
    """A small table of neighbouring designs, whose chances a report sets side by side.

    Attributes:
        title: The heading above it.
        head: The first row: what the labels below it mean, and then a label for each column.
        rows: For each, a label and its models. None stands for one that is overloaded.
        chance: Gives a model's chance on random numbers that all of them share, or None where that
            shows too little. Without it, each model is estimated with the same seed.
        caption: What the cells mean, in whole sentences.
    """

    title: str
    head: Sequence[str]
    rows: Sequence[tuple[str, Sequence[Any]]]
    chance: Callable[[Any], float | None] | None = None
    caption: str = ""


@attrs.frozen(eq=False)
class Sweep:
    """Models with a long horizon and a usual start, whose mean times to the event a report draws.

    Attributes:
        title, caption: Those of the chart.
        label: What varies.
        points: Each of its values, with the model there.
    """

    title: str
    caption: str
    label: str
    points: Sequence[tuple[float, Any]]


@attrs.frozen
class ReportParts:
    """What a model adds to a report.

    Attributes:
        charts: For each, a title, a caption, and a function that draws on a matplotlib figure.
        observed: Marks for the curve of the chance against the level.
        variants: The what-ifs. Each is a label, a model or its keys, and which of the model's
            variables it changes, if any.
        variants_title: The heading above the what-ifs.
        drivers: Paragraphs on what drives the answer.
        sweeps: Charts of the mean time to the event.
    """

    charts: Sequence[tuple[str, str, Callable[["Figure"], None]]] = ()
    observed: Observed | None = None
    variants: Sequence[tuple[str, Any, str | None]] = ()
    variants_title: str = "What if"
    drivers: Sequence[str] = ()
    sweeps: Sequence[Sweep] = ()


class Described:
    """Explains itself and its answers."""

    __slots__ = ()

    def describe(self) -> list[str]:
        """The model in words, a line at a time."""
        return [repr(self)]

    def question(self: Owner) -> str:
        """What is estimated, in words."""
        goal = "the goal" if self.level is None else f"level {self.level}"
        return f"Chance of reaching {goal}"

    def figures(self, log_probability: float, pilot: Pilot) -> dict[str, Any]:
        """Further named numbers that follow from an estimate."""
        return {}

    def report_parts(self) -> ReportParts:
        """Charts and what-ifs for `--report`."""
        return ReportParts()

    def designs(self, seed: int) -> Designs | None:
        """Its neighbours, for a table in `--report`."""
        return None

    def draw(self, axes: "Axes", seed: int) -> None:
        """Draw the picture of `rareq analyze --plot` on matplotlib axes."""
        raise InputError("this model has no picture of its own; use `rareq estimate --plot`")
