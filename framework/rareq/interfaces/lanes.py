"""`LaneEstimator`: an estimator whose runs go side by side, each in a lane of a vector register."""

import abc
import math
from typing import Any

import attrs

from rareq.interfaces.estimator import Estimator
from rareq.interfaces.path import Path
from rareq.interfaces.state import GOAL, RUNNING

LANES = 16
"""The same on every processor, so that a seed gives the same digits."""
_EVENTS_IN_A_TURN = 6
"""With fewer, looking over the lanes costs more. With more, those that have ended wait long."""


class LaneEstimator(Estimator):
    """A run as turns of `advance`, which takes most of the time, and `attend`, which decides.

    Each instruction of `advance` serves all lanes at once. Lanes share their tuples of components,
    so where a user's code changes one of those, or needs numba, runs go one by one.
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


@attrs.define
class SinglePathInLanes(LaneEstimator):
    """Follows one path to its end, as `SinglePath` does."""

    _log_weight: float = -math.inf

    def begin(self, path: Path) -> None:
        self._log_weight = -math.inf

    def attend(self, path: Path) -> bool:
        status = path.state.status()
        if status == GOAL:
            self._log_weight = path.log_weight()
        return status == RUNNING

    def advance(self, path: Path) -> bool:
        goes_on = True
        for _ in range(_EVENTS_IN_A_TURN):
            if goes_on:
                goes_on = path.step() == RUNNING
        return goes_on

    def log_value(self) -> float:
        return self._log_weight


def advance_together(lanes: Any) -> None:
    """Compiled, this is one call with vector instructions."""
    for lane in lanes:
        lane.advance()
