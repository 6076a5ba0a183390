"""Arrivals that keep the order of a log."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal, Self

import attrs
import numpy as np

from rareq import InputError, Notice, Random, option
from rareq_plugins.laws.arrivals.process import ArrivalProcess
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.laws.named import refuse_override
from rareq_plugins.readers.keys import TraceKeys
from rareq_plugins.readers.trace import Stamps, Trace

if TYPE_CHECKING:
    from rareq_plugins.readers.rows import RowValues

LEAST_INSTANTS = 100
"""The fewest arrivals that a log may have. A shorter one cannot show its bursts."""
LONG_LOG = 150_000
"""With more rows, the bounds of theory take too long and too much memory."""
_BLOCK_LENGTH_RATIO = 8
"""The ratio between the mean block lengths that are tried, so that a few span a long log."""
Stretch = float | Literal["inf"] | None
"""The key `stretch`: the stationary bootstrap's mean block length, or None to find the worst."""


def _as_data(stretch: Stretch) -> Stretch:
    """The value as a result stores it: infinity becomes text, as JSON has no such number."""
    return "inf" if stretch == math.inf else stretch


@attrs.define
class Log(TraceKeys, ArrivalProcess):
    """For arrivals only: the instants of a file in their own order, with all its bursts.

    The interarrival times are played by the stationary bootstrap (Politis and Romano 1994), and the
    key `stretch` is its mean block length. `TraceKeys` has the keys that say how the file is read,
    and `Ring` does the playing.
    """

    stretch: Stretch = option(
        None, "the mean number of arrivals between jumps; by default the worst is found"
    )
    instants: bool = option(True, "always true: the column holds times of arrival")
    pace: float = attrs.field(init=False, default=1.0, repr=False)
    """How many times as fast as in the file the arrivals come, by the model's `traffic`."""
    _ring: Ring = attrs.field(init=False, repr=False, eq=False)
    _as_stamped: Trace = attrs.field(init=False, repr=False, eq=False)
    _start_error: str = attrs.field(init=False, default="", repr=False, eq=False)
    """Why end stamps could not be moved to the starts. Paired durations may yet clear it."""

    def __init_subclass__(cls) -> None:
        refuse_override(cls, Log, "step", "ArrivalProcess")

    def __attrs_post_init__(self) -> None:
        from rareq_plugins.readers.traces import marks_ends, read_as_stamped

        self.stretch = _as_data(self.stretch)
        if not self.length >= 1:
            raise InputError(f"stretch is {self.length:g}, and must be at least 1, or inf")
        if not self.instants:
            raise InputError("a log's column holds instants; for gaps, use the law 'empirical'")
        self.trace = self._as_stamped = read_as_stamped(self)
        if (count := len(self.trace.values) + 1) < LEAST_INSTANTS:
            raise InputError(
                f"{self.trace.name}: it has {count} instants, and a log needs {LEAST_INSTANTS} to "
                "show its bursts; record for longer"
            )
        self._ring = Ring(self.trace.values, 1 / self.length)
        if marks_ends(self, self.trace):
            try:
                self._move_to_starts(())
            except InputError as error:
                self._start_error = str(error)

    def _move_to_starts(self, paired: Sequence["RowValues"], unit: str | None = None) -> None:
        from rareq_plugins.readers.stamping import at_starts

        self.trace = at_starts(self, self._as_stamped, paired, unit)
        self._start_error = ""
        self._ring = Ring(self.trace.values, 1 / self.length)

    def started_by(
        self, durations: Callable[[Stamps], Sequence["RowValues"]], unit: str | None
    ) -> Self:
        """The log with its end stamps moved back to the starts, by the paired services' durations.

        Args:
            durations: Reads the durations of each paired service for the log's stamps.
            unit: The unit that those services give to the column `elapsed`, if any.
        """
        stamps = self._as_stamped.stamps
        assert stamps is not None
        known = stamps.origin.elapsed
        marks_ends = self.stamped == "end" or (self.stamped is None and known is not None)
        is_named = self.elapsed is not None or known is not None
        if not marks_ends or (is_named and unit in (None, (known or {}).get("unit"))):
            return self
        log = copy.copy(self)
        log._move_to_starts(() if is_named else durations(stamps), unit)
        return log

    @property
    def length(self) -> float:
        """The mean block length as a number; inf, which plays the log in order, if it is
        not set."""
        return math.inf if self.stretch is None else float(self.stretch)

    def at_each_stretch(self) -> list[Self]:
        """The log at each mean block length to try: 1, 8, 64, … up to its size, and inf.

        If `stretch` is set, that is the only one.
        """
        if self.stretch is not None:
            return [self]
        powers = range(int(math.log(len(self.trace.values) + 1.5, _BLOCK_LENGTH_RATIO)) + 1)
        return [
            self.at_stretch(stretch)
            for stretch in (*(_BLOCK_LENGTH_RATIO**k for k in powers), math.inf)
        ]

    def at_stretch(self, stretch: float) -> Self:
        """A copy with this mean block length. The file is not read again."""
        log = copy.copy(self)
        log.stretch = _as_data(stretch)
        log._ring = Ring(self.trace.values, 1 / stretch)
        return log

    def at_pace(self, pace: float) -> Self:
        """The log with the file's interarrival times divided by `pace`. It is not read again."""
        if pace == self.pace:
            return self
        log, factor = copy.copy(self), self.pace / pace
        log.pace, log.trace = pace, self.trace.scaled(factor)
        log._ring = Ring(log.trace.values, 1 / self.length)
        return log

    def step(self, phase: int, random: Random) -> tuple[float, int]:
        return self._ring.step(phase, random)

    def expectation(self) -> float:
        return self.prepared().expectation()

    def support(self) -> tuple[float, float]:
        return self._ring.support()

    def renewal(self, work: float) -> int:
        return self._ring.renewal(work)

    def prepared(self) -> Ring:
        if self._start_error:
            raise InputError(self._start_error)
        return self._ring

    def describe(self) -> str:
        stretch = "" if self.stretch is None else f", stretch {self.length:g}"
        count = len(self.trace.values) + 1
        return f"{count:,} instants of {self.trace.described()} in order{stretch}"

    def notices(self) -> list[Notice]:
        return list(self.trace.notices)

    def resample(self, generator: np.random.Generator) -> Ring:
        return self._ring.resample(generator)
