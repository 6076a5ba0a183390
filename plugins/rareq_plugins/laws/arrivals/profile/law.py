"""The keys of a profile."""

import copy
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from rareq import Array, InputError, Notice, Random, constant, option
from rareq_plugins.laws.arrivals.checking import Check
from rareq_plugins.laws.arrivals.process import ArrivalProcess
from rareq_plugins.laws.lengths import Length, Lengths, has_unit, lengths_of
from rareq_plugins.readers.keys import Name, TraceKeys, Values

if TYPE_CHECKING:
    from rareq_plugins.laws.arrivals.profile.reading import Measured
else:
    Measured = Any  # its module imports pyarrow

_MOST_BUSYNESS = 3.0
_NEEDS_NETWORK = 'a profile follows the clock of the model, so it needs model = "network"'
_OWN_KEYS = ("rates", "lasting", "busyness", "period_busyness")
"""Those that go without a file."""


@attrs.define(slots=False, kw_only=True)
class Profile(TraceKeys, ArrivalProcess):
    """For a network's arrivals only: Poisson arrivals at each of some rates in turn, for ever."""

    file: Path | tuple[Path, ...] | Values | Any = attrs.field(
        default=None, metadata={"help": "a log, or a report with counts, in place of the rates"}
    )
    instants: bool = option(True, "always true: the column holds times of arrival")
    rates: tuple[float, ...] | None = option(None, "the rate in each period")
    lasting: Lengths | None = option(None, 'the length of each period, or of all, such as "30min"')
    period: Length | None = option(None, 'with a file, the length of a round; by default "1d"')
    count: Name | None = option(None, "a report's column of counts, if it is not recognised")
    days: tuple[str, ...] | None = option(None, 'only these days of the file, such as ["Mon"]')
    hours: tuple[str, ...] | None = option(None, 'only the arrivals within, as ["07:00", "24:00"]')
    busyness: float | None = option(None, "the coefficient of variation of each round's factor")
    period_busyness: float | None = option(None, "that of a further factor for each period")
    pace: float = attrs.field(init=False, default=1.0, repr=False)
    """How many times the rates there are, by the model's `traffic`."""
    measured: "Measured | None" = attrs.field(init=False, default=None, repr=False, eq=False)
    lengths: Array = attrs.field(init=False, repr=False, eq=False)
    """Those of the periods."""
    _rates: Array = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        for key in ("busyness", "period_busyness"):
            if not 0 <= (value := getattr(self, key) or 0) <= _MOST_BUSYNESS:
                raise InputError(f"{key} is {value:g}, and must be from 0 to {_MOST_BUSYNESS:g}")
        for key in ("rates", "lasting", "days", "hours"):
            if isinstance(given := getattr(self, key), list | np.ndarray):
                setattr(self, key, tuple(np.array(given, object).tolist()))
        if (self.file is None) == (self.rates is None):
            raise InputError("a profile takes either rates or a file")
        if self.rates is None:
            self._read()
        else:
            self._take(self.rates)

    def _take(self, rates: tuple[float, ...]) -> None:
        for field in attrs.fields(Profile):
            is_set = field.init and getattr(self, field.name) != field.default
            if is_set and field.name not in _OWN_KEYS:
                raise InputError(f"{field.name} goes with a file, and not with rates")
        if self.lasting is None:
            raise InputError("the key 'lasting' is missing: the length of each period, or of all")
        self.lengths = constant(lengths_of(self.lasting, len(rates), "rates"))
        if not (min(rates) >= 0 and 0 < max(rates) < math.inf):
            raise InputError("rates must be finite and from 0 up, and at least one above 0")
        self._rates = constant(rates)

    def _read(self) -> None:
        from rareq_plugins.laws.arrivals.profile.reading import measure

        if not self.instants or self.scale != 1:
            raise InputError(
                "a profile reads instants as they stand; for more of them, set traffic"
            )
        self.measured = found = measure(self)
        self.trace = found.trace
        self.lengths = constant(np.diff(found.counted.edges))
        self._rates = constant(found.fit.rates)

    @property
    def is_kept(self) -> bool:
        return self.measured is not None and super().is_kept

    @property
    def unit_read(self) -> str | None:
        return None if self.measured is None else super().unit_read

    @property
    def lacks_unit(self) -> bool:
        return self.measured is not None and super().lacks_unit

    @property
    def needs_seconds(self) -> bool:
        """Whether its lengths have a unit, and its rates have none."""
        return self.measured is None and has_unit(self.lasting)

    @property
    def shifts(self) -> Array:
        """The lengths of a plan's periods: those that were asked for, though it may have finer."""
        return self.lengths if self.measured is None else self.measured.shifts

    @property
    def paced_rates(self) -> Array:
        """The mean rate in each period."""
        return self.pace * self._rates

    @property
    def spreads(self) -> tuple[float, float]:
        """The busyness of a round and of a period. A file gives them, unless `busyness` is set."""
        if self.measured is None or self.busyness is not None:
            return self.busyness or 0.0, self.period_busyness or 0.0
        fit = self.measured.fit
        own = fit.period_busyness if self.period_busyness is None else self.period_busyness
        return fit.busyness, own

    def at_pace(self, pace: float) -> Self:
        """The profile with so many times its rates. Its file is not read again."""
        if pace == self.pace:
            return self
        twin = copy.copy(self)
        twin.pace = pace
        return twin

    def with_factors(self, factors: Array) -> Self:
        """A copy with each period's rate multiplied by its factor. Its keys stay as they are."""
        twin = copy.copy(self)
        twin._rates = constant(self._rates * factors)
        return twin

    def means_by_period(self, values: Array) -> Array:
        """For a log's rows: each period's mean of those that are not NaN; NaN if it has none."""
        assert self.measured is not None
        periods, is_known = self.measured.counted.periods, ~np.isnan(values)
        totals = np.bincount(periods[is_known], values[is_known], len(self.lengths))
        counts = np.bincount(periods[is_known], None, len(self.lengths))
        return totals / np.where(counts > 0, counts, np.nan)

    def step(self, phase: int, random: Random) -> tuple[float, int]:
        raise InputError(_NEEDS_NETWORK)

    def prepared(self) -> ArrivalProcess:
        raise InputError(_NEEDS_NETWORK)

    def expectation(self) -> float:
        return float(self.lengths.sum() / (self.paced_rates @ self.lengths))

    def describe(self) -> str:
        rates, (shared, own) = self.paced_rates, self.spreads
        periods = f"{len(rates):,} periods" if len(rates) > 1 else "one period"
        text = f"a profile of {periods}, with rates up to {rates.max():.4g}"
        text += f", busyness {shared:.2g}" * bool(shared) + f", {own:.2g} by period" * bool(own)
        if self.measured is None:
            return text
        return (
            f"{text}, from {len(self.measured.counted.counts):,} rounds of {self.trace.described()}"
        )

    def notices(self) -> list[Notice]:
        return list(self.measured.notices) if self.measured else []

    def checks(self) -> list[Check]:
        """It has no draws of its own to check, as a network makes them."""
        return []
