"""What the instants behind a model show: their replay, and whether it bears the model out."""

import functools
import json
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from rareq import Array, Law, Notice
from rareq_plugins.arrivals import Log
from rareq_plugins.laws import Empirical, Stamps
from rareq_plugins.tandem.replay import shares_reached

_REPLAYED, _FEWEST_REPLAYS, _MOST_REPLAYS = 1_000_000, 3, 101
_SHUFFLED, _FEWEST_SHUFFLES, _MOST_SHUFFLES = 10_000_000, 20, 60
_SHARE_ERRORS, _PEAK_ERRORS, _MATERIAL = 5.0, 7.0, 1.25
_USUALLY = 0.9
_BACKLOG_ERRORS, _MOST_ORDERS = 4.5, 100
_MOST_LEVELS, _INTERVALS = 1_000_002, 300


@attrs.frozen(eq=False)
class _Replay:
    largest: float
    arrival: int
    """Where the queue is longest, on average."""
    shares: Array
    """For each level, up to one that no arrival reached."""
    peaks: Array
    """In each interval of time, for a typical replay."""


@attrs.frozen(eq=False)
class Timeline:
    """The `counts` of arrivals and the replay's `peaks`, between `edges` from the `first` stamp on.

    The queue is longest at the time `worst`, whose stamp and line are `when`.
    """

    edges: Array
    counts: Array
    peaks: Array
    shares: Array
    worst: float
    first: str
    when: str
    in_seconds: bool
    is_drawn: bool


class Evidence:
    """The replay of arrivals that were read as instants. It is shared by all levels."""

    def __init__(self, arrivals: Log | Empirical, services: Sequence[Law], player: Any) -> None:
        assert arrivals.trace.stamps is not None
        self._arrivals, self._gaps = arrivals, arrivals.trace.values
        self._stamps: Stamps = arrivals.trace.stamps
        self._slowest = max(law.expectation() for law in services)
        self._player = player

    def _count(self, arrivals: int, fewest: int, most: int) -> int:
        return min(max(arrivals // len(self._gaps), fewest), most)

    @functools.cached_property
    def _replay(self) -> _Replay:
        generator, total = np.random.default_rng(1), np.zeros(len(self._gaps) + 1)
        peaks, shares, firsts = [], [], self._intervals[1]
        filled, outlines = np.diff(firsts) > 0, []
        plays = self._count(_REPLAYED, _FEWEST_REPLAYS, _MOST_REPLAYS) | 1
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
        edges = np.linspace(instants[0], instants[-1], min(_INTERVALS, len(instants) // 3 + 1) + 1)
        return edges - edges[0], np.append(np.searchsorted(instants, edges[:-1]), len(instants))

    def timeline(self) -> Timeline:
        """For the report."""
        replay, stamps, (edges, firsts) = self._replay, self._stamps, self._intervals
        worst = float(stamps.instants[replay.arrival] - stamps.instants[0])
        when, _, place = stamps.where(replay.arrival)
        words = stamps.where(0)[0], f"{when} ({place})"
        kinds = stamps.in_seconds, self._player.is_random
        return Timeline(edges, np.diff(firsts), replay.peaks, replay.shares, worst, *words, *kinds)

    def figure(self, level: int | None) -> dict[str, Any]:
        """`figures.replay`."""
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
        for _ in range(self._count(_SHUFFLED, _FEWEST_SHUFFLES, _MOST_SHUFFLES)):
            room = self._player.play(generator.permutation(self._gaps), generator)
            peaks.append(room.max())
            shares.append(shares_reached(room, int(min(peaks[-1] + 2, _MOST_LEVELS))))
        ordered, *shuffled = roots = np.sqrt(_padded([replay.shares, *shares]))
        mean, spread = np.mean(shuffled, axis=0), np.std(shuffled, axis=0, ddof=1)
        spread = np.maximum(spread, 0.5 / np.sqrt(len(self._gaps)))
        differs = (ordered**2 > _MATERIAL * mean**2) | (mean**2 > _MATERIAL * ordered**2)
        unlike = differs & (abs(ordered - mean) > _SHARE_ERRORS * spread)
        unlike &= np.mean(roots[1:] > 0, axis=0) >= _USUALLY
        if differs.any() and self._order_shows(generator):
            return int(np.argmax(differs))
        if unlike.any():
            return int(np.argmax(unlike))
        usual = float(np.median(peaks))
        beyond = replay.largest > usual + _PEAK_ERRORS * max(float(np.std(peaks, ddof=1)), 0.5)
        return int(usual) + 1 if beyond and replay.largest > _MATERIAL * usual else None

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

        count = self._count(_SHUFFLED, _FEWEST_SHUFFLES, _MOST_ORDERS)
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
    width = max(map(len, rows))
    return np.array([np.pad(row, (0, width - len(row))) for row in rows])


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def _as_log(law: Empirical) -> str:
    """The table of a model file that reads the same column as a log."""
    keys = {"law": "log"} | {k: v for k, v in law.as_table().items() if k != "instants"}
    return _inline(keys)


def _inline(value: Any) -> str:
    if not isinstance(value, dict):
        return json.dumps(
            value, ensure_ascii=False, default=lambda file: str(file).replace("\\", "/")
        )
    pairs = ((key if key.isidentifier() else _inline(key), _inline(v)) for key, v in value.items())
    return f"{{ {', '.join(map(' = '.join, pairs))} }}"
