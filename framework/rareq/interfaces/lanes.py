"""`LaneEstimator`: an estimator whose runs go side by side, each in a lane of a vector register."""

import abc
from typing import Any

from rareq.interfaces.estimator import Estimator
from rareq.interfaces.path import Path

LANES = 16
"""The same on every processor, so that a seed gives the same digits."""


class LaneEstimator(Estimator):
    """A run as turns of `advance`, which takes most of the time, and `attend`, which decides.

    In a kernel of rareq's own parts, each instruction of `advance` serves all lanes at once. Lanes
    share their tuples of components, so those must not change. With a user's class, runs go one by
    one.
    """

    __slots__ = ()

    @abc.abstractmethod
    def begin(self, path: Path) -> None:
        """Start a run. The path stands at its start, and `attend` comes next."""

    @abc.abstractmethod
    def attend(self, path: Path) -> bool:
        """Make the path ready to advance, or return False if the run is over."""

    @abc.abstractmethod
    def advance(self, path: Path) -> bool:
        """Move a few events on, and return whether the path can do so again without `attend`."""

    @abc.abstractmethod
    def log_value(self) -> float:
        """What `replicate` returns for the run that has just ended."""

    def replicate(self, path: Path) -> float:
        self.begin(path)
        while self.attend(path):
            while self.advance(path):
                pass
        return self.log_value()


def advance_together(lanes: Any) -> None:
    """Compiled, this is one call with vector instructions."""
    for lane in lanes:
        lane.advance()
