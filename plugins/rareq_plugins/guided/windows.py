"""Keeps each path near its bin's target weight, by splitting and by roulette.

The inverse of a target is the bin's worth, plus a part that gives every bin some paths. A pilot
counts the weight in each bin as it goes, so that part alone drives it into ever rarer bins
(Prellberg and Krawczyk 2004).
"""

import math
from typing import Any

import attrs

from rareq import GOAL, RUNNING, Array, Estimator, Path
from rareq_plugins.guided.flows import Flows
from rareq_plugins.guided.grid import START, UNKNOWN, Grid
from rareq_plugins.guided.trail import LEGS

WORTH, MASS, REGION, PROBES, VALUE, EXITS, STARTS = range(BIN := 7)
"""The columns of `bins`."""
RUNS, SUM, SQUARES = range(3)
"""The entries of `totals`. The sum and the squares are in units of `unit`."""
_WEIGHT, _BIN, _MAINS, _PROBES, _LENGTH, _SHARE, _RATE = range(FRAME := 7)
SHORT_LEG, MANY_PROBES = 3, 0.5
"""From so many probes on, the event comes by a jump. A leg is then short, and has no tilt."""
_STAYING = 0.125
"""A leg within one bin adds this share of its weight to the bin's mass."""
_COMMON = 2e-4
_KNOWN = 20
"""Until so many paths have left a bin, none plays roulette there. It could else stay unknown."""
_WIDTH, _MOST_COPIES, _MOST_EVENTS = 2.5, 20, 500_000_000


@attrs.define(eq=False)
class Windows(Estimator):
    """A path acts when its weight is under its target, or over it, by the factor `_WIDTH`."""

    grid: Grid
    flows: Flows
    bins: Array
    totals: Array
    flat: float
    crowd: float
    """The even share of paths that each bin gets in a run, and the most."""
    floor: float
    """The least target."""
    unit: float
    leg: int
    patience: float
    """From so many events on, a run raises its targets, so that a poor guide cannot run away."""
    is_learning: bool
    states: Array
    frames: Array
    depth: int = 0
    weight: float = 0.0
    share: float = 0.0
    """The weight over its target."""
    bin: int = 0
    probes: float = 0.0
    is_probe: bool = False

    def replicate(self, path: Path) -> float:
        measure: Any = path.measure
        trail, began = measure.stream.trail, path.events
        if path.state.status() != RUNNING:
            return self._log_payoff(path) if path.state.status() == GOAL else -math.inf
        self.totals[RUNS] += self.is_learning
        if not self._may_start(path):
            return -math.inf
        self.depth, self.weight, self.share, self.bin, trail.earned = 0, 1.0, 1.0, START, 0.0
        copies = 1
        while self._next(path, copies):
            copies = self._leg(path, max((path.events - began) / self.patience, 1.0) ** 2)
            if path.events - began > _MOST_EVENTS:
                path.abandon()
                break
        if self.is_learning:
            trail.back_to(0)
            self.totals[SUM] += trail.earned / self.unit
            self.totals[SQUARES] += min(trail.earned / self.unit, 1e100) ** 2
        return math.log(trail.earned) if trail.earned > 0.0 else -math.inf

    def _next(self, path: Path, copies: int) -> bool:
        """Set up the next leg: of this path, if it has copies, and else of one that waits."""
        measure: Any = path.measure
        trail, has_room = measure.stream.trail, self.depth < len(self.frames)
        if copies:
            least = self.bins[START, PROBES] * min(self.weight, 1.0)
            self.probes, self.is_probe = max(self.bins[self.bin, PROBES], least) * has_room, False
            probes = int(self.probes * copies + path.random.uniform())
            if copies + probes == 1:
                return True
            path.state.save(self.states[self.depth])
            frame = self.frames[self.depth]
            frame[_WEIGHT], frame[_BIN], frame[_SHARE] = self.weight, self.bin, self.share
            frame[_MAINS], frame[_PROBES], frame[_LENGTH] = copies, probes, trail.length
            frame[_RATE] = self.probes
            self.depth += 1
        elif self.depth == 0:
            return False
        else:
            frame = self.frames[self.depth - 1]
            path.state.restore(self.states[self.depth - 1])
            self.weight, self.bin, self.share = frame[_WEIGHT], int(frame[_BIN]), frame[_SHARE]
            trail.back_to(int(frame[_LENGTH]))
        self.probes, self.is_probe = frame[_RATE], frame[_PROBES] > 0.0
        frame[_PROBES if self.is_probe else _MAINS] -= 1.0
        self.depth -= frame[_MAINS] == 0.0
        return True

    def _leg(self, path: Path, thrift: float) -> int:
        """A few events. Returns how many paths this one then becomes."""
        measure: Any = path.measure
        stream, source = measure.stream, self.bin
        jumps = self.probes >= MANY_PROBES
        events = SHORT_LEG if jumps else self.leg
        stream.begin(0 if jumps else int(self.bins[source, REGION]), self.is_probe, events)
        if self.is_learning:
            stream.trail.bin = source
            stream.trail.note(LEGS, 1.0 - self.is_probe, 1.0 * self.is_probe)
        status, earned, first, began = RUNNING, 0.0, stream.trail.length, path.events
        for _ in range(events):
            status = path.step()
            if status != RUNNING:
                status, more = self._collect(path, status)
                earned += more
            if status != RUNNING or stream.deep > 0.0:
                break
        factor = stream.factor(self.probes)
        stream.begin(0, False, SHORT_LEG)
        if factor == 0.0:
            return 0
        if status == GOAL:
            earned += math.exp(self._log_payoff(path))
        self.weight *= factor
        stream.trail.earned += self.weight * earned
        self.bin = self._find(path) if status == RUNNING or self._may_go_on() else -1
        if status != RUNNING and self._is_over():
            self.bin = -1
        if self.is_learning:
            self.flows.add(source, self.bin, self.share * factor, earned)
            self.bins[source, EXITS] += self.bin != source and not self.is_probe
            stream.trail.uses[LEGS] += 0 if self.is_probe else path.events - began
            after = earned + (self.bins[self.bin, VALUE] if self.bin >= 0 else 0.0)
            if after > 0.0 and self.bins[source, VALUE] > 0.0:
                surprise = factor * after / self.bins[source, VALUE]
                stream.trail.stress(first, min(max(surprise, 0.1), 100.0) ** 0.5)
        return self._copies(path, source, thrift) if self.bin >= 0 else 0

    def _find(self, path: Path) -> int:
        path.importance.summarize(path.state, self.grid.numbers)
        return self.grid.find()

    def _may_start(self, path: Path) -> bool:
        return True

    def _may_go_on(self) -> bool:
        """Whether a path that seems to have ended may go on, depending on its bin."""
        return False

    def _is_over(self) -> bool:
        return True

    def _collect(self, path: Path, status: int) -> tuple[int, float]:
        """The status and the earnings of a path that seems to have ended."""
        return status, 0.0

    def _log_payoff(self, path: Path) -> float:
        return path.log_weight()

    def _copies(self, path: Path, source: int, thrift: float) -> int:
        own, target = self.bins[self.bin], self.weight
        if self.bin != UNKNOWN:
            if self.is_learning:
                own[MASS] += self.weight * (_STAYING if self.bin == source else 1.0)
            else:  # where the pilot saw only far lighter paths, this one would split without end
                own[MASS] = max(own[MASS], self.weight)
            runs = self.totals[RUNS]
            target = own[MASS] / min(own[WORTH] * own[MASS] + self.flat * runs, self.crowd * runs)
            target = thrift * (target if own[EXITS] >= _KNOWN else min(target, self.weight))
        target = max(target, thrift * self.floor)
        copies, ratio = 1, self.weight / target
        if ratio * _WIDTH < 1.0:
            self.weight, self.share = target, 1.0
            return int(path.random.uniform() < ratio)
        if ratio > _WIDTH and self.depth < len(self.frames):
            copies = int(min(ratio + 0.5, _MOST_COPIES))
        self.weight, self.share = self.weight / copies, min(ratio / copies, 2 * _WIDTH)
        return copies


@attrs.define(eq=False)
class SteadyWindows(Windows):
    """In a steady state a path goes on after it has earned, until it is back in a usual state.

    A stall that has just begun may not show in the height. The trunk would never supply such a
    state, so a state counts as usual only if the trunk often supplies its bin.
    """

    def _may_start(self, path: Path) -> bool:
        own = self._find(path)
        self.bins[own, STARTS] += self.is_learning and own != UNKNOWN
        return self._is_common(own)

    def _is_common(self, own: int) -> bool:
        return self.bins[own, STARTS] > _COMMON * self.totals[RUNS]

    def _collect(self, path: Path, status: int) -> tuple[int, float]:
        earned, path.state.earned = path.state.earned, 0.0
        return path.state.status(), earned

    def _may_go_on(self) -> bool:
        return True

    def _is_over(self) -> bool:
        return self._is_common(self.bin)

    def _log_payoff(self, path: Path) -> float:
        return -math.inf
