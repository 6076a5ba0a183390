"""`ImportanceFunction`: the score by which splitting steers."""

import abc
from typing import Any

from rareq.interfaces.component import Array, Component


class ImportanceFunction(Component, abc.ABC):
    """How near a state is to the goal."""

    __slots__ = ()

    @abc.abstractmethod
    def score(self, state: Any) -> float:
        """A number that grows towards the goal."""

    def summarize(self, state: Any, numbers: Array) -> None:
        """Write the few numbers that sum up a state: up to 10, the most telling first.

        Guided splitting learns a table over them. Scale each so that steps under 1 hardly matter.
        """
        numbers[0] = self.score(state)

    def floor(self) -> float | None:
        """With a `summit`, the score above which thresholds lie; by default, that of the start."""
        return None

    def summit(self) -> float | None:
        """The score of the goal, if the score is scaled as a log probability. For use from Python.

        Scaled means that a rise of 1 makes the goal about e times as likely. With None, the score
        may be on any scale, and splitting places its thresholds by a pilot.
        """
        return None

    def way_number(self) -> int | None:
        """Which of the `summarize` numbers names the way to the event that a state is on, if any.

        Guided splitting then gives each way a fair share of its pilot. It is called from Python.
        """
        return None

    def even_numbers(self) -> list[int]:
        """The `summarize` numbers whose steps matter as much when they are large, as an hour's do.

        Guided splitting makes the bins of the others wider as they grow. It is called from Python.
        """
        return []

    def quiet_sources(self) -> list[int]:
        """The sources whose single draws hardly bear on the event. For use from Python.

        Guided splitting draws them plainly. -1 stands for the numbers that a step itself takes
        from `random`.
        """
        return []
