"""Service times that stay with their rows of the log."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

import rareq
from rareq import Array, InputError, Law, Notice, Random, TailKind, constant, option
from rareq_plugins.laws import units
from rareq_plugins.laws.arrivals.checking import Check
from rareq_plugins.laws.arrivals.log import Log
from rareq_plugins.laws.arrivals.process import ArrivalProcess
from rareq_plugins.laws.arrivals.profile import Profile
from rareq_plugins.laws.arrivals.profile.averages import Averaged
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.laws.named import positive
from rareq_plugins.laws.sampler import Sampler
from rareq_plugins.laws.tails import TAIL_KEY, Sample, TailKey
from rareq_plugins.readers.keys import Missing, Names, Unit
from rareq_plugins.readers.trace import MAX_TIME, Stamps

if TYPE_CHECKING:
    from rareq_plugins.readers.rows import RowValues

NEEDS_LOG = (
    "the law 'paired' takes each request's service time from its own row of the arrivals' log, so "
    'it is for a queue\'s service, and needs arrivals = { law = "log", file = ... }, or a '
    "profile with a file"
)


@attrs.frozen(eq=False)
class _PairedRows:
    """The durations that a paired law has read from its log.

    Attributes:
        stamps: The log's instants, to which the durations belong.
        durations: One for each arrival after the first; NaN where its row has none.
        sample: The known durations.
        mean: The mean duration.
        account: What was read, in words.
        notices: Warnings from the reading.
        unit: The unit of the durations before `scale`, if it is known.
    """

    stamps: Stamps
    durations: Array
    sample: Sample
    mean: float
    account: str
    notices: tuple[Notice, ...]
    unit: str | None

    def __deepcopy__(self, _: object) -> Self:
        return self


@attrs.define
class Paired(Law):
    """For a service only: each request's own duration, from its row of the arrivals' log."""

    column: Names = option(None, "of the durations; by default, the only one that holds any")
    start: Names = option(None, "with `end`, the columns between whose instants a duration lies")
    end: Names = option(None, "see `start`")
    terms: dict[str, float] | None = option(None, "or a sum of columns times numbers, in seconds")
    constant: float = option(0.0, "is added to the terms")
    unit: Unit | None = option(None, "of bare numbers, which become seconds; none keeps them")
    scale: float = option(1.0, "multiplies every duration")
    where: dict[str, Any] | None = option(None, "other rows draw their durations from these")
    missing: Missing = option(None, '"drop" to draw a missing duration, or the one to fill in')
    tail: TailKey = attrs.field(default=None, kw_only=True, metadata=TAIL_KEY)
    tail_kind: TailKind | None = attrs.field(init=False, default=None, repr=False)
    """The tail that is played, once a question has settled that."""
    _rows: _PairedRows | None = attrs.field(init=False, default=None, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        positive("scale", self.scale)
        if self.terms is None:
            if self.constant:
                raise InputError("constant goes with terms, as in terms = { duration_s = 1 }")
        elif not self.terms:
            raise InputError("terms is empty; give each column's number, as in { tokens = 0.02 }")
        elif {self.column, self.start, self.end, self.unit} != {None}:
            raise InputError("terms are a sum in seconds, so give no column, start, end or unit")

    def _read(
        self, log: Log | Profile, stamps: Stamps, where: Mapping[str, object] | None
    ) -> "RowValues":
        from rareq_plugins.readers.rows import Sum, read_rows

        keys = {key: getattr(self, key) for key in ("column", "start", "end", "unit", "scale")}
        total = Sum(self.terms, self.constant) if self.terms else None
        return read_rows(log, stamps, keys | {"where": where, "missing": self.missing}, total)

    def elapsed(self, log: Log, stamps: Stamps) -> "RowValues":
        """Every row's duration as it was measured, in the unit of the stamps."""
        found = self._read(log, stamps, None)
        is_unknown = not (found.in_seconds or stamps.unconverted)
        if is_unknown and self.scale != log.scale:
            raise InputError(
                "the durations have no unit, so scale may convert them or may ask what if, and "
                "that decides what is taken off the stamps; set unit for the service"
            )
        return found

    def unit_of(self, column: str | int | None) -> str | None:
        """The unit that this law's keys give to a column, if any."""
        return self.unit if self.column in (column, None) else None

    def reading(self, log: Log | Profile) -> Self:
        """A copy of the law that has read its durations from this log."""
        stamps = log.trace.stamps
        assert stamps is not None
        found = self._read(log, stamps, self.where)
        durations = self.scale * found.values[1:]  # the first row gives only an instant
        if not (is_known := durations >= 0).any():
            raise InputError(f"{log.trace.name}: no row after the first has a duration")
        if not durations[is_known].max() < MAX_TIME:
            raise InputError("a duration times scale is too large to compute with")
        known = durations[is_known]
        law = copy.copy(self)
        law._rows = _PairedRows(
            stamps=stamps,
            durations=constant(durations),
            sample=(sample := Sample.of(known, self.tail)),
            mean=float(known.mean()),
            account=found.account,
            notices=(*found.notices, *sample.notices(log.trace.name)),
            unit="s" if found.in_seconds else found.shown,
        )
        return law

    def at_rows(self, rows: Array) -> Self:
        """A copy of the law for a resampled log, which is made of these rows."""
        law = copy.copy(self)
        durations = constant(self.durations[rows])
        mean = float(np.nan_to_num(durations, nan=self._own.mean).mean())
        law._rows = attrs.evolve(self._own, durations=durations, mean=mean)
        return law

    def with_tail(self, kind: TailKind | None) -> Self:
        """A copy that plays this tail. Its keys stay as they are."""
        law = copy.copy(self)
        law.tail_kind = kind
        return law

    @property
    def is_read(self) -> bool:
        """Whether the law has read its durations from a log."""
        return self._rows is not None

    @property
    def unit_read(self) -> str | None:
        """The unit of its durations before `scale`, if that is known."""
        return self._own.unit

    @property
    def _own(self) -> _PairedRows:
        if self._rows is None:
            raise InputError(NEEDS_LOG)
        return self._rows

    @property
    def sample(self) -> Sample:
        """The known durations, with their tails."""
        return self._own.sample

    @property
    def _sampler(self) -> Sampler:
        return self.sample.sampler(self.tail_kind)

    @property
    def durations(self) -> Array:
        """The duration of the request that ends each interarrival time; NaN if it has none."""
        return self._own.durations

    @property
    def tail_from(self) -> float:
        """The longest measured duration if a tail is played, and else infinite.

        Each request then makes a draw, which takes the place of its own duration only if it is
        longer than this. So the tail adds to what the log shows, and takes nothing from it.
        """
        has_tail = self.sample.tail(self.tail_kind) is not None
        return float(self.sample.values[-1]) if has_tail else math.inf

    def draw(self, tilt: float, random: Random) -> float:
        return self._sampler.draw(tilt, random)

    def log_mgf(self, tilt: float) -> float:
        return self._sampler.log_mgf(tilt)

    def expectation(self) -> float:
        return self._own.mean

    def support(self) -> tuple[float, float]:
        return self._sampler.support()

    def log_survival(self, values: Array) -> Array:
        return self._sampler.log_survival(values)

    def tilted(self, tilt: float) -> Law:
        return self._sampler.tilted(tilt)

    def describe(self) -> str:
        drawn = int(np.count_nonzero(np.isnan(self.durations)))
        rest = f", and for {drawn:,} rows one drawn from the others" if drawn else ""
        tail = self.sample.words(self.tail_kind)
        return f"each request's own duration ({self._own.account}){rest}{tail}"

    def notices(self) -> list[Notice]:
        return list(self._own.notices)

    def checks(self) -> list[Check]:
        """For `rareq check-plugin`: the law of the durations that it finds in a made-up log."""
        import pyarrow as pa

        columns = {"time": np.arange(200.0), "duration": np.linspace(0.1, 0.9, 200)}
        drawn = Paired().reading(Log(pa.table(columns), "time")).tilted(0.0)
        return [("a row with no duration draws one", lambda: rareq.testing.check_law(drawn))]


def pair_up(
    arrivals: Law | ArrivalProcess, services: Sequence[Law]
) -> tuple[Law | ArrivalProcess, list[Law]]:
    """Have each paired service read its durations from the arrivals' log.

    Returns the arrivals, whose end stamps may have moved to the starts, and the services.
    """
    paired = [law for law in services if isinstance(law, Paired)]
    if not paired or (isinstance(arrivals, Ring) and all(law.is_read for law in paired)):
        return arrivals, list(services)
    if isinstance(arrivals, Profile) and arrivals.measured is not None:
        return arrivals, [_of_periods(law, arrivals) for law in services]
    if not isinstance(arrivals, Log):
        raise InputError(NEEDS_LOG)
    assert arrivals.trace.stamps is not None
    instants = arrivals.trace.stamps.instants
    if all(law.is_read and law._own.stamps.instants is instants for law in paired):
        return arrivals, list(services)
    from rareq_plugins.readers.rows import StampsNeedUnit

    arrivals = arrivals.at_pace(1.0)  # durations are taken off the stamps as they were written
    assert arrivals.trace.stamps is not None
    elapsed = arrivals.elapsed or (arrivals.trace.stamps.origin.elapsed or {}).get("column")
    unit = next(filter(None, (law.unit_of(elapsed) for law in paired)), None)
    try:
        log = arrivals.started_by(
            lambda stamps: [law.elapsed(arrivals, stamps) for law in paired], unit
        )
        return log, [law.reading(log) if isinstance(law, Paired) else law for law in services]
    except StampsNeedUnit:
        return pair_up(units.in_seconds(arrivals, True), services)


def _of_periods(law: Law, profile: Profile) -> Law:
    """A paired service with the rows of a profile's log, or with the means of its report."""
    if not isinstance(law, Paired) or (law.is_read and law._own.stamps is profile.trace.stamps):
        return law
    return Averaged.of(law, profile) if profile.trace.stamps is None else law.reading(profile)
