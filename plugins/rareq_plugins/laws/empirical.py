"""The law of a measured sample."""

import math
from pathlib import Path
from typing import Literal

import attrs
import numpy as np

from rareq import Array, InputError, Law, Notice, constant, option
from rareq_plugins.laws.named import BuiltIn, positive
from rareq_plugins.laws.sampler import Sampler

_LAGS = 10
_LEAST_CORRELATION, _ERRORS = 0.05, 3.0


@attrs.define
class Empirical(BuiltIn):
    """Measured durations, or the gaps between measured instants, from a CSV file."""

    file: Path = option(help="relative to the model file")
    column: str | int | None = option(None, "its name, or its number from 1")
    scale: float = option(1.0, "multiplies every value")
    instants: bool = option(False, "the column holds times of arrival, not gaps")
    decimal: Literal[".", ","] | None = option(None, "the decimal mark, if the file leaves doubt")
    day_first: bool | None = option(None, "whether 01/02 is in February, if the file leaves doubt")
    resolution: float = option(0.0, "the tick of a coarse clock: instants are spread over theirs")
    _values: Array = attrs.field(init=False, repr=False, eq=False)
    _notices: tuple[Notice, ...] = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        from rareq_plugins.laws.traces import read_trace

        self.file = Path(self.file)
        positive("scale", self.scale)
        if self.resolution < 0 or (self.resolution and not self.instants):
            raise InputError("resolution must not be negative, and needs instants = true")
        values, notices = read_trace(
            self.file, self.column, self.instants, self.decimal, self.day_first, self.resolution
        )
        self._values = constant(values * self.scale)
        if not self._values.max() < 1e300:
            raise InputError(f"{self.file}: a value times scale is too large to compute with")
        self._sampler = Sampler.of_sample(self._values)
        self._notices = (*notices, *self._dependence())

    def _dependence(self) -> list[Notice]:
        """Rank correlations, which one outlier cannot make or hide: at lag 1, and over ten lags."""
        _, position, counts = np.unique(self._values, return_inverse=True, return_counts=True)
        if len(counts) < 2 or len(position) < 2 * _LAGS:
            return []
        ranks = (np.cumsum(counts) - counts / 2)[position] - len(position) / 2
        lagged = [ranks[lag:] @ ranks[:-lag] / (ranks @ ranks) for lag in range(1, _LAGS + 1)]
        for lags in (1, _LAGS):
            mean = float(np.mean(lagged[:lags]))
            if abs(mean) > max(_LEAST_CORRELATION, _ERRORS / math.sqrt(lags * len(ranks))):
                where = "at lag 1" if lags == 1 else f"on average over {lags} lags"
                message = (
                    f"{self.file.name} is autocorrelated (rank correlation {mean:.2f} {where}), "
                    "but the model takes draws to be independent. Bursts make overflow far "
                    "likelier than it says. Use only the busiest period, and add a margin."
                )
                return [Notice("autocorrelated", message)]
        return []

    def describe(self) -> str:
        noun = "gaps" if self.instants else "values"
        return f"{len(self._values):,} measured {noun} from {self.file.name}"

    def notices(self) -> list[Notice]:
        return list(self._notices)

    def resample(self, generator: np.random.Generator) -> Law:
        return Sampler.of_sample(generator.choice(self._values, len(self._values)))
