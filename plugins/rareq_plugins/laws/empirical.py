"""The law of a measured sample."""

import math
from typing import Literal

import attrs
import numpy as np

from rareq import Law, Notice, option
from rareq_plugins.laws import tails
from rareq_plugins.laws.keys import TraceKeys
from rareq_plugins.laws.named import BuiltIn
from rareq_plugins.laws.sampler import Sampler

_LAGS, _LARGEST = 10, 3
_LEAST_CORRELATION, _ERRORS = 0.05, 3.0


@attrs.define
class Empirical(TraceKeys, BuiltIn):
    """Measured durations, or the gaps between measured instants, from a file."""

    independent: bool = option(False, "take the values as independent, whatever their order shows")
    tail: Literal["pareto"] | None = option(None, "fit a law to the largest values, and go beyond")
    _fit: str = attrs.field(init=False, default="", repr=False, eq=False)
    _notices: tuple[Notice, ...] = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        from rareq_plugins.laws.traces import read_trace

        self.trace = read_trace(self)
        self._notices = (*self.trace.notices, *self._dependence())
        if self.tail is None:
            self._sampler = Sampler.of_sample(self.trace.values)
        else:
            self._sampler, self._fit = tails.with_pareto_tail(self.trace.values)
            message = (
                f"{self.trace.name} has {self._fit}. The error bar leaves out the fit's own error, "
                "which can be many times the estimate. `rareq size` gives a range that covers it."
            )
            self._notices += (Notice("fitted-tail", message),)

    def _dependence(self) -> list[Notice]:
        """Rank correlations, which one outlier cannot make or hide: at lag 1, and over ten lags."""
        _, position, counts = np.unique(self.trace.values, return_inverse=True, return_counts=True)
        if len(counts) < 2 or len(position) < 2 * _LAGS:
            return []
        ranks = (np.cumsum(counts) - counts / 2)[position] - len(position) / 2
        lagged = [ranks[lag:] @ ranks[:-lag] / (ranks @ ranks) for lag in range(1, _LAGS + 1)]
        for lags in (1, _LAGS):
            mean = float(np.mean(lagged[:lags]))
            if abs(mean) > max(_LEAST_CORRELATION, _ERRORS / math.sqrt(lags * len(ranks))):
                where = "at lag 1" if lags == 1 else f"on average over {lags} lags"
                return [self._autocorrelated(f"rank correlation {mean:.2f} {where}")]
        return []

    def _autocorrelated(self, evidence: str) -> Notice:
        """For instants, the model's replay tells whether it matters. Nothing does for the rest."""
        remedy = (
            'Gaps between arrivals keep their order if you give the instants, as law = "log", and '
            'durations in that log do as law = "paired". '
            "Else use only the worst period, or set independent = true to accept this."
        )
        if self.independent:
            remedy = "That is accepted, as independent is true."
        elif self.instants:
            remedy = 'Write law = "log" to keep the order.'
        message = (
            f"{self.trace.name} is autocorrelated ({evidence}), but the model takes draws to be "
            f"independent, so the answer can be far off. {remedy}"
        )
        return Notice("autocorrelated", message, distrust=not (self.instants or self.independent))

    def describe(self) -> str:
        noun = "gaps" if self.instants else "values"
        fit = f", with {self._fit}" if self._fit else ""
        return f"{len(self.trace.values):,} measured {noun} from {self.trace.described()}{fit}"

    def without_largest(self) -> tuple[str, Law] | None:
        """The file's name and the law without its largest values, if an unfitted tail is heavy."""
        if self.tail is not None or not tails.looks_heavy(self.trace.values):
            return None
        return self.trace.name, Sampler.of_sample(np.sort(self.trace.values)[:-_LARGEST])

    def notices(self) -> list[Notice]:
        return list(self._notices)

    def resample(self, generator: np.random.Generator) -> Law:
        values = generator.choice(self.trace.values, len(self.trace.values))
        return tails.with_pareto_tail(values, True)[0] if self.tail else Sampler.of_sample(values)
