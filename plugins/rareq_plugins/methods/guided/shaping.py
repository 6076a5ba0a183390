"""Turns the value function into each bin's importance: the paths it gets for a unit of weight.

The two would be proportional if the bins were a Markov chain, and every path cost the same.
"""

import functools
from typing import TYPE_CHECKING

import attrs
import numpy as np

from rareq import Array
from rareq_plugins.methods.guided import flows
from rareq_plugins.methods.guided.grid import START
from rareq_plugins.methods.guided.tables import BONUS, EARNED, MASS, VALUE, VISITS

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LATE_SPLIT = 8.0
"""Starts are cheap and climbs are dear, so a climbing path carries up to this many starts'
weight."""
_SEEN_SHARE = 0.4
"""A bin's importance is at least this share of what the earning paths have shown there."""
_QUICK_INTERVALS = 10
"""A climb is quick if it reaches the event within about so many intervals."""
_QUICK_SHARE = 0.4
"""Quick climbs get at least this much work for each unit that follows the value function."""
_CHEAP_WAIT = 10.0
"""A wait of so many intervals costs no more than the climb before it."""
_MOST_OF_THE_WEIGHT = 0.98
"""The highest value is read at this quantile, as the few bins beyond it are poorly known."""


def _quantile(values: Array, weights: Array, share: float) -> float:
    """The value that the bins with this share of the weight stay under."""
    order = np.argsort(values)
    return float(values[order[np.searchsorted(weights[order].cumsum(), share * weights.sum())]])


@attrs.frozen(eq=False)
class Shaping:
    """What a pilot knows after a stage.

    Attributes:
        bins: The table of `tables`, with the new values.
        runs: The runs that it sums over.
        matrix: The flow from each bin to each other.
        sums: The sums of `flows.Flows`.
        is_assured: For each bin, whether the event is at hand there.
    """

    bins: Array
    runs: float
    matrix: "csr_array"
    sums: Array
    is_assured: Array

    def importances(self, passes: Array) -> Array:
        """For each bin. `passes` are the intervals that an earning path has begun in each."""
        values = self.bins[:, VALUE]
        by_flows = (values + self._for_quick_climbs()) / values[START]
        importances = np.maximum(by_flows, _SEEN_SHARE * self._as_seen(passes)) * self._thrift
        return importances / np.sqrt(importances).clip(1, _LATE_SPLIT)

    def top_value(self, visits: Array) -> float:
        """About the highest value, by which the lightest paths that matter are known.

        A short way with large rewards has few of the `visits`, so the earnings are asked too.
        """
        values = self.bins[:, VALUE] * self._thrift
        earnings = self.bins[:, EARNED] * self.bins[:, BONUS]
        return max(_quantile(values, own, _MOST_OF_THE_WEIGHT) for own in (visits, earnings))

    def _as_seen(self, passes: Array) -> Array:
        """How much oftener the paths that did earn came by each bin than a plain one does.

        A bin may mix states that are climbing with others that are not. Read as a Markov chain, the
        flows then underrate the climb at every step. This figure is noisier, but has no such fault.
        """
        visits = self.bins[:, VISITS] / self.runs
        return passes / np.where(visits > 0, visits, np.inf)

    def _for_quick_climbs(self) -> Array:
        """More importance for the last steps to the event, where the way before them is long.

        In a long stall, say, the value is that of many chances. Each single one would else be left
        to luck, though it costs little to split.
        """
        masses, values = self.bins[:, MASS], self.bins[:, VALUE]
        fading = (1 - 1 / _QUICK_INTERVALS) * self.matrix
        quick = flows.values(fading, self.sums, np.zeros_like(values))
        work, quick_work = float(masses @ values), float(masses @ quick)
        return quick * max(_QUICK_SHARE * work / quick_work - 1, 0.0) if quick_work else quick

    @functools.cached_property
    def _thrift(self) -> Array:
        """A factor for the bins in which a path goes on earning for far longer than is usual.

        The best share of samples falls with the root of their cost. Without that, a heavy tail's
        longest stalls would take nearly all of the time.
        """
        sums = self.sums.copy()
        sums[:, flows.REWARD] = sums[:, flows.OUT] * self.is_assured
        waits = flows.values(self.matrix, sums, np.zeros(len(sums)))
        usual = max(_quantile(waits, self.bins[:, EARNED], 0.5), _CHEAP_WAIT)
        return np.where(self.is_assured, 1 / np.sqrt((waits / usual).clip(1)), 1.0)
