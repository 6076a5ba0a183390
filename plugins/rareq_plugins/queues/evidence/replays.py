"""Replays of the log behind a model, and tests of whether they bear the model out.

The log is played through the queues in its own order, and again with its interarrival times
shuffled. If the two differ, a model of independent interarrival times is wrong (a permutation
test).
"""

import functools
import json
import math
from collections.abc import Sequence
from typing import Any, Protocol

import attrs
import numpy as np

from rareq import Array, Law, Notice
from rareq_plugins.laws import Empirical
from rareq_plugins.laws.arrivals import Log
from rareq_plugins.queues.series_replay import shares_reached
from rareq_plugins.readers.trace import Stamps

_REPLAYED_ARRIVALS = 1_000_000
"""The replays in the log's own order hold about this many arrivals in all, to bound their cost."""
_FEWEST_REPLAYS = 3
"""A long log still gets this many, the fewest whose median can pass over an outlier."""
_MOST_REPLAYS = 101
"""A short log gets no more than this. It is odd, so that one replay is the median."""
_SHUFFLED_ARRIVALS = 10_000_000
"""The replays in a random order hold about this many arrivals in all, to bound their cost."""
_FEWEST_SHUFFLES = 20
"""A long log still gets this many, as the tests need their standard deviation."""
_MOST_SHUFFLES = 60
"""A short log gets no more than this, which gives that deviation to about a tenth."""
_SHARE_ERRORS = 5.0
"""The log's share at a level is unlike the shuffles' beyond this many standard deviations.

The margin is wide because every level is tested.
"""
_PEAK_ERRORS = 7.0
"""The same for the log's peak. It is wider still, as a maximum has a long upper tail."""
_MATERIAL_FACTOR = 1.25
"""A difference under this factor is too small for a warning, however significant it is."""
_USUALLY_REACHED = 0.9
"""Shares are compared only at levels that this share of the shuffles reach.

At higher levels many shares are 0, and their standard deviation says little.
"""
_BACKLOG_ERRORS = 4.5
"""The order matters if the log's backlog is this many standard deviations over the shuffles'."""
_MOST_BACKLOG_SHUFFLES = 100
"""The most shuffles in that test. It needs no replay, so it can afford more of them."""
_MOST_LEVELS = 1_000_002
"""Shares are kept for the levels from 0 to a million, and for one beyond."""
_MOST_INTERVALS = 300
"""The report's chart has at most this many intervals of time, so that each is visible."""


class Replayer(Protocol):
    """Plays interarrival times through a model's queues. Each kind of model brings its own."""

    @property
    def is_random(self) -> bool:
        """Whether two replays of the same interarrival times may differ."""

    def play(self, gaps: Array, generator: np.random.Generator) -> Array:
        """The room in use just after each arrival of one replay."""


@attrs.frozen(eq=False)
class _Replay:
    """A summary of the replays of a log in its own order."""

    largest: float
    """The median of their peaks of the room in use."""
    arrival: int
    """The index of the arrival at which the queue is longest, on average."""
    shares: Array
    """The share of arrivals that reach each level, up to one that none reached."""
    peaks: Array
    """The most room in use in each interval of time, for the replay with the median peak."""


@attrs.frozen(eq=False)
class Timeline:
    """A log and its replay over time, for the report's chart.

    Attributes:
        edges: The ends of equal intervals of time, counted from the first arrival.
        counts: The arrivals in each interval.
        peaks: The most room in use in each interval, in a typical replay.
        shares: The share of arrivals that reach each level.
        arrival: The number of the arrival that finds the system fullest.
        worst: The time at which the queue is longest.
        first: The log's first timestamp, as text.
        when: The timestamp at the time `worst`, and its place in the log.
        in_seconds: Whether the times are known to be seconds.
        is_drawn: Whether the replay has random draws.
    """

    edges: Array
    counts: Array
    peaks: Array
    shares: Array
    arrival: int
    worst: float
    first: str
    when: str
    in_seconds: bool
    is_drawn: bool


class Evidence:
    """The replay of arrivals that were read as instants. It is shared by all levels."""

    def __init__(
        self, arrivals: Log | Empirical, services: Sequence[Law], player: Replayer
    ) -> None:
        assert arrivals.trace.stamps is not None
        self._arrivals, self._gaps = arrivals, arrivals.trace.values
        self._stamps: Stamps = arrivals.trace.stamps
        self._slowest = max(law.expectation() for law in services)
        self._player = player

    def _repetitions(self, arrivals: int, fewest: int, most: int) -> int:
        """How many replays hold about this many `arrivals` in all, within the two limits."""
        return min(max(arrivals // len(self._gaps), fewest), most)

    @functools.cached_property
    def _replay(self) -> _Replay:
        generator, total = np.random.default_rng(1), np.zeros(len(self._gaps) + 1)
        peaks, shares, firsts = [], [], self._intervals[1]
        filled, outlines = np.diff(firsts) > 0, []
        plays = self._repetitions(_REPLAYED_ARRIVALS, _FEWEST_REPLAYS, _MOST_REPLAYS) | 1
        for _ in range(plays if self._player.is_random else 1):
            room = self._player.play(self._gaps, generator)
            total += room
            outlines.append(np.maximum.reduceat(room, firsts[:-1]) * filled)
            peaks.append(room.max())
            shares.append(shares_reached(room, int(min(peaks[-1] + 2, _MOST_LEVELS))))
        mean = _padded(shares).mean(axis=0)
        typical = outlines[np.argsort(peaks)[len(peaks) // 2]]
        return _Replay(float(np.median(peaks)), int(np.argmax(total)), mean, typical)

    @functools.cached_property
    def _intervals(self) -> tuple[Array, Array]:
        """Equal intervals of the log's time, and the first arrival from each edge on."""
        instants = self._stamps.instants
        edges = np.linspace(
            instants[0], instants[-1], min(_MOST_INTERVALS, len(instants) // 3 + 1) + 1
        )
        return edges - edges[0], np.append(np.searchsorted(instants, edges[:-1]), len(instants))

    def timeline(self) -> Timeline:
        """The log and its replay over time, for the report's chart."""
        replay, stamps, (edges, firsts) = self._replay, self._stamps, self._intervals
        worst = float(stamps.instants[replay.arrival] - stamps.instants[0])
        when, _, place = stamps.where(replay.arrival)
        words = stamps.where(0)[0], f"{when} ({place})"
        kinds = stamps.in_seconds, self._player.is_random
        series = edges, np.diff(firsts), replay.peaks, replay.shares
        return Timeline(*series, replay.arrival, worst, *words, *kinds)

    def figure(self, level: int | None) -> dict[str, Any]:
        """A result's `figures.replay`: the peak, when it came, and the share at `level`."""
        replay, name = self._replay, self._arrivals.trace.name
        largest = int(replay.largest) if replay.largest.is_integer() else replay.largest
        share = level and float(replay.shares[min(level, len(replay.shares) - 1)])
        when, line, place = self._stamps.where(replay.arrival)
        if level is None or share is None:
            verdict = ""
        elif level > largest:
            verdict = f"Level {level} lies {level - largest:g} beyond that"
            verdict += (
                f", at {float(f'{level / largest:.2g}'):g} times the peak"
                if level > 1.1 * largest > 0
                else ""
            )
            verdict += ": the log itself shows no such queue." if not share else "."
        else:
            verdict = f"Level {level} lies within that: {_percent(share)} of its arrivals reach it."
        text = (
            f"Played in its own order, {name} fills the system to about {largest:g}, around {when} "
            f"({place}). {verdict}"
        )
        return {
            "largest": largest,
            "share": share,
            "when": when,
            "line": line,
            "text": text.strip(),
        }

    @functools.cached_property
    def _contradicted_from(self) -> int | None:
        """The lowest level at which the replay is unlike those of the gaps in a random order.

        Shares are compared at levels that the shuffles usually reach, and above those the peaks.
        """
        generator, replay, peaks, shares = np.random.default_rng(2), self._replay, [], []
        for _ in range(self._repetitions(_SHUFFLED_ARRIVALS, _FEWEST_SHUFFLES, _MOST_SHUFFLES)):
            room = self._player.play(generator.permutation(self._gaps), generator)
            peaks.append(room.max())
            shares.append(shares_reached(room, int(min(peaks[-1] + 2, _MOST_LEVELS))))
        ordered, *shuffled = roots = np.sqrt(_padded([replay.shares, *shares]))
        mean, spread = np.mean(shuffled, axis=0), np.std(shuffled, axis=0, ddof=1)
        spread = np.maximum(spread, 0.5 / np.sqrt(len(self._gaps)))
        differs = (ordered**2 > _MATERIAL_FACTOR * mean**2) | (
            mean**2 > _MATERIAL_FACTOR * ordered**2
        )
        unlike = differs & (abs(ordered - mean) > _SHARE_ERRORS * spread)
        unlike &= np.mean(roots[1:] > 0, axis=0) >= _USUALLY_REACHED
        if differs.any() and self._order_shows(generator):
            return int(np.argmax(differs))
        if unlike.any():
            return int(np.argmax(unlike))
        usual = float(np.median(peaks))
        beyond = replay.largest > usual + _PEAK_ERRORS * max(float(np.std(peaks, ddof=1)), 0.5)
        return int(usual) + 1 if beyond and replay.largest > _MATERIAL_FACTOR * usual else None

    def _order_shows(self, generator: np.random.Generator) -> bool:
        """Whether the gaps build a larger backlog in their own order than any shuffle would.

        Drawn services blur many small bursts, so here each arrival brings the same work. Half a gap
        shows short bursts. Λ(θ*)/θ* of the M/M/1 queue at this load shows those that matter most.
        """
        gap = float(self._gaps.mean())
        if not 0 < (load := self._slowest / gap) < 1:
            return False
        works = gap * np.array([[0.5], [load * math.log(load) / (load - 1)]])

        def log_backlogs(gaps: Array) -> Array:
            walks = np.cumsum(works - gaps, axis=1)
            backlogs = walks - np.minimum.accumulate(walks, axis=1).clip(max=0)
            return np.log(backlogs.mean(axis=1) + 1e-9 * gap)

        count = self._repetitions(_SHUFFLED_ARRIVALS, _FEWEST_SHUFFLES, _MOST_BACKLOG_SHUFFLES)
        shuffled = np.array([log_backlogs(generator.permutation(self._gaps)) for _ in range(count)])
        margin = _BACKLOG_ERRORS * shuffled.std(axis=0, ddof=1).clip(1e-6)
        return bool((log_backlogs(self._gaps) > shuffled.mean(axis=0) + margin).any())

    def contradiction(self, level: int) -> list[Notice]:
        """A warning if the model takes gaps for independent, and the log shows otherwise."""
        law = self._arrivals
        if not isinstance(law, Empirical):
            return []
        if (lowest := self._contradicted_from) is None or level < lowest:
            return []
        message = (
            f"The model takes the gaps of {law.trace.name} for independent, but in their own order "
            f"they fill the system to about {self._replay.largest:g}. From level {lowest} up, "
            "the model's chances are not the log's. To keep the order, write "
            f"arrivals = {_as_log(law)}. If you do mean independent "
            "gaps, add independent = true."
        )
        return [Notice("contradicted-by-log", message, distrust=True)]


def _padded(rows: list[Array]) -> Array:
    """The rows as a matrix, with zeros after the shorter ones."""
    width = max(map(len, rows))
    return np.array([np.pad(row, (0, width - len(row))) for row in rows])


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def _as_log(law: Empirical) -> str:
    """The table of a model file that reads the same column as a log."""
    keys = {"law": "log"} | {k: v for k, v in law.as_table().items() if k != "instants"}
    return _inline_toml(keys)


def _inline_toml(value: object) -> str:
    """A value as TOML on one line."""
    if not isinstance(value, dict):
        return json.dumps(
            value, ensure_ascii=False, default=lambda file: str(file).replace("\\", "/")
        )
    pairs = (
        (key if key.isidentifier() else _inline_toml(key), _inline_toml(v))
        for key, v in value.items()
    )
    return f"{{ {', '.join(map(' = '.join, pairs))} }}"
