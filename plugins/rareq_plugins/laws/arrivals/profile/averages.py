"""A service of which a report gives only each interval's mean."""

from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, InputError, Notice, constant
from rareq_plugins.laws.arrivals.profile.law import Profile
from rareq_plugins.laws.named import BuiltIn
from rareq_plugins.laws.sampler import Sampler


@attrs.define
class Averaged(BuiltIn):
    """Exponential times with this `mean`, which each period multiplies by its one of `factors`."""

    mean: float
    factors: Array = attrs.field(eq=False)
    account: str

    def __attrs_post_init__(self) -> None:
        self._sampler = Sampler.of_cells(0.0, np.inf, -1 / self.mean, 0.0)

    @classmethod
    def of(cls, paired: Any, profile: Profile) -> Self:
        """What a paired service stands for, where the profile's file is a report."""
        from rareq_plugins.readers.intervals import read_means

        assert profile.measured is not None and profile.measured.report is not None
        report, counted = profile.measured.report, profile.measured.counted
        for key in ("start", "end", "terms", "where", "missing", "tail"):
            if getattr(paired, key) is not None:
                raise InputError(f"{report.name} is a report, so its service takes no {key}")
        means, label = read_means(profile, report, paired.column, paired.unit)
        means = paired.scale * means[counted.is_kept]
        weights = np.where(means > 0, report.counts[counted.is_kept], 0.0)
        if not weights.any():
            raise InputError(f"{report.name}: no interval with arrivals has a mean in {label!r}")
        count = len(profile.lengths)
        totals = np.bincount(counted.periods, weights * np.nan_to_num(means), count)
        counts = np.bincount(counted.periods, weights, count)
        own = np.where(counts > 0, totals / counts.clip(1e-300), totals.sum() / counts.sum())
        mean = float(np.average(own, weights=profile.paced_rates * profile.lengths))
        law = cls(mean, constant(own / mean), f"{label!r} of {report.name}")
        law.stands_for = paired
        return law

    def describe(self) -> str:
        return f"exponential, with each period's mean from {self.account}"

    def notices(self) -> list[Notice]:
        message = (
            f"{self.account} holds only averages, so service times are assumed to be exponential, "
            f"with each period's own mean ({self.mean:.4g} in all). Times that vary more give "
            "longer waits; write their law if you know it."
        )
        return [Notice("assumed-law", message)]
