"""`Estimator`: how paths become a number."""

import abc

from rareq.interfaces.component import Array, Component
from rareq.interfaces.path import Path


class Estimator(Component, abc.ABC):
    """Turns a path into independent, identically distributed replications."""

    __slots__ = ()

    profiled: str | None = None
    """The name of an array of counts to be summed over all runs, as the result's `profile`."""

    @abc.abstractmethod
    def replicate(self, path: Path) -> float:
        """The log of one unbiased estimate, or -inf for 0. The path stands at its start."""

    def peak_particles(self) -> int:
        """For splitting, the most paths that a run has had at once; else 0.

        It is called from Python after a batch of runs, so it can read the estimator's arrays.
        """
        return 0

    def mean_events(self) -> float | None:
        """About the mean events of a run, if they are known. It is called from Python.

        In a steady state, that sets how many A-cycles start. Otherwise each batch has to find it
        out, which is noisy if a few of them cost the most.
        """
        return None

    def add_periods(self, sums: Array, weight: float) -> None:
        """Add `weight` times each period's part of the last run to `sums`, and forget those parts.

        It is called where a model has periods. Without it, the result has no figure for them.
        """
