"""Estimates at many levels or deadlines, which all come from the same runs."""

import attrs
import numpy as np

from rareq.interfaces import Array


@attrs.frozen(eq=False)
class Curve:
    """At each of the rising `values`: the sum of the runs, that of their squares, and their hits.

    The values are those of the model's first variable. A mean is divided by `divisor`, which has
    the relative error `divisor_error`.
    """

    values: Array
    sums: Array
    squares: Array
    hits: Array
    runs: int
    divisor: float = 1.0
    divisor_error: float = 0.0

    @property
    def means(self) -> Array:
        """The estimates."""
        return self.sums / max(self.runs, 1) / self.divisor

    @property
    def effective_runs(self) -> Array:
        """How many equal runs would carry each as well."""
        return self.sums**2 / np.where(self.squares > 0, self.squares, np.inf)

    @property
    def errors(self) -> Array:
        """Their relative errors; inf with no hit."""
        with np.errstate(divide="ignore"):
            spread = (max(self.runs, 1) / self.effective_runs - 1) / max(self.runs - 1, 1)
        return np.hypot(np.sqrt(np.maximum(spread, max(self.runs, 1) ** -2.0)), self.divisor_error)

    def __deepcopy__(self, _: object) -> "Curve":
        return self
