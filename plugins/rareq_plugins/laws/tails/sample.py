"""A sample of durations, and its law under each of its tails."""

from typing import Literal, Self

import attrs
import numpy as np

from rareq import Array, Notice, TailKind
from rareq_plugins.laws.sampler import MAX_SAMPLE_CELLS, Sampler, group_starts
from rareq_plugins.laws.tails import fitting
from rareq_plugins.laws.tails.tail import Tail

TailKey = Literal["pareto", "none"] | None
TAIL_KEY = {
    "help": 'by default the largest values stand for a fitted tail; "none" keeps them as they are',
    "earlier": "none",
}
"""The metadata of a law's key `tail`."""


@attrs.frozen(eq=False)
class Sample:
    """The sorted `values`, with the `tails` that its `key` gives it. Make one with `of`."""

    values: Array
    key: TailKey
    tails: fitting.Tails | None
    _samplers: dict[Tail | None, Sampler] = attrs.field(factory=dict)

    @classmethod
    def of(cls, values: Array, key: TailKey, is_resample: bool = False) -> Self:
        """Fits the tails."""
        ordered = np.sort(values)
        if key == "pareto":
            return cls(ordered, key, fitting.pareto(ordered, is_resample))
        return cls(ordered, key, None if key == "none" else fitting.by_default(ordered))

    def __deepcopy__(self, _: object) -> Self:
        return self

    def tail(self, kind: TailKind | None) -> Tail | None:
        """By default the fitted one. A tail that the user has asked for is never left out."""
        if self.tails is None or (kind == "none" and self.key is None):
            return None
        return self.tails.cautious if kind == "cautious" else self.tails.fitted

    def sampler(self, kind: TailKind | None) -> Sampler:
        """The law of all durations."""
        if (tail := self.tail(kind)) not in self._samplers:
            own = Sampler.of_sample(self.values) if tail is None else self._with_tail(tail)
            self._samplers[tail] = own
        return self._samplers[tail]

    def _with_tail(self, tail: Tail) -> Sampler:
        """The tail, and the values under it."""
        body = self.values[: np.searchsorted(self.values, tail.threshold, "right")]
        atoms, counts = _grouped(body)
        log_masses = np.log(counts / len(self.values))
        table = np.column_stack(np.broadcast_arrays(atoms, 0.0, 0.0, log_masses))
        cells = np.concatenate([table, tail.cells()])
        return attrs.evolve(Sampler.of_cells(*cells.T), heavy=tail.shape > 0)

    def resampled(self, values: Array, kind: TailKind | None) -> Sampler:
        """The law of a bootstrap resample of the values, with a tail of its own.

        An exponential tail stays one. A resample repeats the largest values, which would often
        pass for a group of stalls or for a heavy tail.
        """
        if (tail := self.tail(kind)) is not None and (tail.shape or self.key):
            return self.of(values, self.key, is_resample=True).sampler(kind)
        sample = self.of(values, "none")
        if tail is None or not len(excesses := values[values > tail.threshold] - tail.threshold):
            return sample.sampler(None)
        share, mean = len(excesses) / len(values), float(excesses.mean())
        return sample._with_tail(Tail.with_mean(tail.threshold, share, 0.0, mean))

    def words(self, kind: TailKind | None) -> str:
        """What follows the sample in the description of its law."""
        return "" if (tail := self.tail(kind)) is None else f", with {tail.describe()}"

    def notices(self, name: str) -> list[Notice]:
        """The remark on a tail that the user has asked for."""
        if self.key != "pareto" or self.tails is None:
            return []
        message = (
            f"{name} has {self.tails.fitted.describe()}. The error bar leaves out the fit's own "
            "error, which can be many times the estimate. `rareq size` allows for it."
        )
        return [Notice("fitted-tail", message)]


def _grouped(ordered: Array) -> tuple[Array, Array]:
    """The distinct values and their counts. Of very many, close ones are merged at their mean."""
    distinct, counts = np.unique(ordered, return_counts=True)
    if len(distinct) <= MAX_SAMPLE_CELLS:
        return distinct, counts
    starts = group_starts(ordered)
    counts = np.diff(starts)
    means = np.add.reduceat(ordered, starts[:-1]) / counts
    return means.clip(ordered[starts[:-1]], ordered[starts[1:] - 1]), counts
