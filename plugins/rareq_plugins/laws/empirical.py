"""The empirical law of a measured sample, whose largest values stand for a fitted tail."""

import copy
import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, InputError, Law, Notice, TailKind, option
from rareq_plugins.laws.censored import kaplan_meier
from rareq_plugins.laws.named import BuiltIn
from rareq_plugins.laws.tails import TAIL_KEY, Sample, TailKey
from rareq_plugins.readers.keys import TraceKeys

_LAGS = 10
"""The lags over which autocorrelation is averaged, to show a weak dependence that lasts."""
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
    tail: TailKey = attrs.field(default=None, metadata=TAIL_KEY)
    censored: dict[str, Any] | None = attrs.field(
        default=None,
        kw_only=True,
        metadata={
            "help": "for a patience: the rows that were served, and would have waited longer"
        },
    )
    sample: Sample = attrs.field(init=False, repr=False, eq=False)
    tail_kind: TailKind | None = attrs.field(init=False, default=None, repr=False)
    """The tail that is played, once a question has settled that."""
    _is_censored: Array | None = attrs.field(init=False, default=None, repr=False, eq=False)
    _notices: tuple[Notice, ...] = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        from rareq_plugins.readers.traces import read_trace

        if self.censored is not None:
            self._read_censored()
            return
        self.trace = read_trace(self)
        self._take_sample()
        remarks = self.sample.notices(self.trace.name)
        self._notices = (*self.trace.notices, *self._dependence(), *remarks)

    def _read_censored(self) -> None:
        """The order of the waits tells only of the queue, so it is not checked."""
        from rareq_plugins.readers.traces import read_marked

        if self.instants or self.tail is not None:
            raise InputError("censored is for durations, and gives them a tail of its own")
        self.trace, self._is_censored = read_marked(self, self.censored)
        self.sample = Sample.of(self.trace.values, "none")
        self._sampler = kaplan_meier(self.trace.values, self._is_censored)
        self._notices = self.trace.notices

    def _take_sample(self) -> None:
        self.sample = Sample.of(self.trace.values, self.tail or ("none" if self.instants else None))
        self._sampler = self.sample.sampler(self.tail_kind)

    def with_tail(self, kind: TailKind | None) -> Self:
        """A copy that plays this tail. Its keys stay as they are."""
        law = copy.copy(self)
        law.tail_kind, law._sampler = kind, self.sample.sampler(kind)
        return law

    def scaled(self, factor: float) -> Self:
        """A copy with every value multiplied by `factor`. The file is not read again."""
        law = copy.copy(self)
        law.trace = self.trace.scaled(factor)
        law._take_sample()
        return law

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
        if self._is_censored is not None:
            count, served = len(self._is_censored), int(self._is_censored.sum())
            return (
                f"{count:,} waits from {self.trace.described()}, of which {served:,} are censored"
            )
        noun = "gaps" if self.instants else "values"
        tail = self.sample.words(self.tail_kind)
        return f"{len(self.trace.values):,} measured {noun} from {self.trace.described()}{tail}"

    def notices(self) -> list[Notice]:
        return list(self._notices)

    def resample(self, generator: np.random.Generator) -> Law:
        if self._is_censored is not None:
            return self
        values = generator.choice(self.trace.values, len(self.trace.values))
        return self.sample.resampled(values, self.tail_kind)
