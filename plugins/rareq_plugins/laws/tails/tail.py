"""A generalised Pareto law above a threshold, as the tail of a sample (Pickands 1975)."""

import math

import attrs
import numpy as np

from rareq import Array
from rareq_plugins.laws.from_scipy import Scipy

LEAST_HEAVY_SHAPE = 0.02
"""Under this, a tail differs from an exponential one only far beyond any sample."""
_LOG_CELL_RATIO = 0.1
"""Each cell of a heavy tail's table ends a tenth farther out than it begins."""
_WIDEST_HAZARD = 1.0
"""But the chance falls by at most so many nats within it."""
_LAST_HAZARD = 1500.0
"""The table ends at a chance of e to minus this, which is 1e-651."""
_LOG_LONGEST = 200.0
"""Or it ends sooner, at e to this times the scale, so that sums of its times stay finite."""


@attrs.frozen
class Tail:
    """The law that stands for the `share` of a sample that lies above the `threshold`.

    A `shape` of 0 makes it exponential. Above 0 it falls as a power, and under 0 it has an end.
    """

    threshold: float
    share: float
    shape: float
    scale: float

    @classmethod
    def with_mean(cls, threshold: float, share: float, shape: float, mean_excess: float) -> "Tail":
        """The tail of this shape whose values lie so far above the threshold on average."""
        return cls(threshold, share, shape, mean_excess * (1 - shape))

    @property
    def mean_excess(self) -> float:
        """How far above the threshold its values lie on average."""
        return self.scale / (1 - self.shape)

    def hazard(self, values: Array) -> Array:
        """Minus the log of the chance that a draw from the tail exceeds each value."""
        excesses = np.maximum(values - self.threshold, 0) / self.scale
        if self.shape == 0:
            return excesses
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(self.shape * excesses, -1)) / self.shape

    def log_beyond(self, value: float) -> float:
        """The log of the share of all durations that exceed this value in the tail."""
        return math.log(self.share) - float(self.hazard(np.array(value)))

    def overrun(self, value: float) -> float:
        """E (X - value)⁺ over all durations, for a value in the tail."""
        scale = self.scale + self.shape * (value - self.threshold)
        return math.exp(self.log_beyond(value)) * max(scale, 0.0) / (1 - self.shape)

    def cells(self) -> Array:
        """Its table for a `Sampler`. The masses add up to its share."""
        if self.shape == 0:
            return np.array([[self.threshold, math.inf, -1 / self.scale, math.log(self.share)]])
        if self.shape < LEAST_HEAVY_SHAPE:
            law = Scipy("genpareto", c=self.shape, loc=self.threshold, scale=self.scale)
            return law._sampler.cells + np.array([0, 0, 0, math.log(self.share)])
        step = min(_LOG_CELL_RATIO / self.shape, _WIDEST_HAZARD)
        hazards = np.arange(0, min(_LAST_HAZARD, _LOG_LONGEST / self.shape), step)
        edges = self.scale * np.expm1(self.shape * hazards) / self.shape
        widths = np.diff(edges)
        slopes = -(1 + self.shape) * step / widths
        log_masses = math.log(self.share) - hazards
        log_masses[:-1] += math.log(-math.expm1(-step))
        columns = np.append(widths, math.inf), np.append(slopes, slopes[-1]), log_masses
        return np.column_stack([self.threshold + edges, *columns])

    def describe(self) -> str:
        """The tail in a few words."""
        kind = f"a Pareto tail of shape {self.shape:.2f}" if self.shape else "an exponential tail"
        return f"{kind} above {self.threshold:.4g}"
