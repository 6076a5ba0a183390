"""The empirical distribution of a measured sample, with an optional fitted tail."""

import math
from typing import Literal

import attrs
import numpy as np

from rareq import Law, Notice, option
from rareq_plugins.laws import tails
from rareq_plugins.laws.named import BuiltIn
from rareq_plugins.laws.sampler import Sampler
from rareq_plugins.readers.keys import TraceKeys

_LAGS = 10
"""The lags over which autocorrelation is averaged, to show a weak dependence that lasts."""
_DROPPED_LARGEST = 3
"""The values that `without_largest` drops: few, so that only an answer that rests on them moves."""
_MIN_CORRELATION = 0.05
"""A weaker rank correlation gives no warning, though a long sample may make it significant."""
_STANDARD_ERRORS = 3.0
"""How far from 0 a correlation must be, so that independent samples seldom give a warning."""


@attrs.define
class Empirical(TraceKeys, BuiltIn):
    """Measured durations, or the gaps between measured instants, from a file.

    Draws are independent, and each value is as likely as any other. With `instants`, the values are
    the interarrival times. `TraceKeys` has the keys that say how the file is read.
    """

    independent: bool = option(False, "take the values as independent, whatever their order shows")
    tail: Literal["pareto"] | None = option(None, "fit a law to the largest values, and go beyond")
    _fit: str = attrs.field(init=False, default="", repr=False, eq=False)
    _notices: tuple[Notice, ...] = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        from rareq_plugins.readers.traces import read_trace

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
        """A warning if the sample is autocorrelated, at lag 1 or on average over `_LAGS` lags.

        It uses rank correlations, which one outlier can neither make nor hide.
        """
        _, position, counts = np.unique(self.trace.values, return_inverse=True, return_counts=True)
        if len(counts) < 2 or len(position) < 2 * _LAGS:
            return []
        ranks = (np.cumsum(counts) - counts / 2)[position] - len(position) / 2
        lagged = [ranks[lag:] @ ranks[:-lag] / (ranks @ ranks) for lag in range(1, _LAGS + 1)]
        for lags in (1, _LAGS):
            mean = float(np.mean(lagged[:lags]))
            if abs(mean) > max(_MIN_CORRELATION, _STANDARD_ERRORS / math.sqrt(lags * len(ranks))):
                where = "at lag 1" if lags == 1 else f"on average over {lags} lags"
                return [self._autocorrelated(f"rank correlation {mean:.2f} {where}")]
        return []

    def _autocorrelated(self, evidence: str) -> Notice:
        """The warning of autocorrelation, with its remedy.

        For instants it does not distrust the result, as the model's replay of the log tells whether
        the order matters. Durations have no such check.
        """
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
        return self.trace.name, Sampler.of_sample(np.sort(self.trace.values)[:-_DROPPED_LARGEST])

    def notices(self) -> list[Notice]:
        return list(self._notices)

    def resample(self, generator: np.random.Generator) -> Law:
        values = generator.choice(self.trace.values, len(self.trace.values))
        return tails.with_pareto_tail(values, True)[0] if self.tail else Sampler.of_sample(values)
