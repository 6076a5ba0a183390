"""The pilot: stages that each reach some way deeper, by a guide made from the stage before."""

import math
import weakref
from typing import Any

import attrs
import numpy as np

from rareq import Array, Curve, Pilot, Simulation
from rareq_plugins.log_splitting.branching import ANYWHERE, Branching, curve_of
from rareq_plugins.log_splitting.guide import Guide, along, looked_up, swept
from rareq_plugins.log_splitting.rarity import STEP, Rarity
from rareq_plugins.log_splitting.recorder import Recorder, Sample
from rareq_plugins.log_splitting.surrogate import GRID, Surrogate, block_of
from rareq_plugins.playback import COUNTED, Playable, Playback, WarmUp, warm_up_of

_FIRST_EVENTS, _MOST_EVENTS, _STAGE_RUNS, _STAGE_ROUNDS = 4e5, 1e7, 12, 10
_INTERVAL, _NUMBERS_A_ROW = 12, 1500
"""A path is looked at after so many rows, or after more if its state is slow to copy."""
_MOST_JUMPS = 2.0
"""An interval is no longer than so many mean stretches."""
_LEAST_SPAN = 2048
"""A run counts so many rows, or as many as its warm-up."""
_EFFORT = 15.0
"""The copies get about this many rows for each of the nominal path's."""
_USUAL = 0.3
"""The recurrency set holds this share of the steady state."""
_GROWTH = 1.2
"""A surrogate is made anew once a gauge has risen by this factor."""
_SEEN, _BOUNDED, _ENOUGH = 1.5, 10, 35
"""The effective runs that have seen the event, that bound its chance, and that end the pilot."""
_POOLED, _PATIENCE, _HEADWAY = 4, 5, 0.7
_DEEPEST = 320.0
"""Beyond this rarity, the square of a weight is no longer a float."""
_MARGIN = 1.5
"""A pilot's estimate is within so much of the log probability, as far as a race is concerned."""
_FEW_JUMPS, _LEVELS = 4, 512


class Learner:
    """The guide of one model. `is_done` once more stages would not help."""

    def __init__(self, model: Playable, seed: int) -> None:
        self._model: Playable = weakref.proxy(model)  # which keeps its learners
        self._spare, self._pilot = 1, Pilot((seed, 71))
        playback = self.playback
        self.warm_up = WarmUp(0.0) if playback.is_cycle else model.derived(warm_up_of)
        self._guide = Guide.flat(playback.gauges, playback.rows)
        self._usual, self._target = 0.0 if playback.is_cycle else 2.0, 1.0
        self._surrogates: dict[int, Surrogate] = {}
        self._samples: list[Sample] = []
        self._events, self._depth, self._reach, self._idle = _FIRST_EVENTS, 0.0, 0.0, 0
        self.stages, self.is_done, self.is_reached = 0, False, False
        self.log_bounds = -math.inf, 0.0
        """Where the stages so far place the log of the probability."""

    @property
    def playback(self) -> Playback:
        """With the records that the pilot has needed."""
        return self._model.playback(self._spare)

    def simulation(self) -> Simulation:
        """The runs of the estimate. They go further than a pilot's, so they get more records."""
        playback = self._model.playback(2 * self._spare)
        return playback.simulation(self._estimator(playback, False))

    def denominator(self) -> Simulation:
        """Plain runs, in which every request that is judged counts."""
        playback = self._model.playback(2 * self._spare)
        outcomes = attrs.evolve(playback.playing.outcomes, threshold=-math.inf)
        playback = attrs.evolve(playback, playing=attrs.evolve(playback.playing, outcomes=outcomes))
        plain: Any = {
            "guide": Guide.flat(playback.gauges, playback.rows),
            "usual": 2.0,
            "target": 1.0,
        }
        return playback.simulation(attrs.evolve(self._estimator(playback, False), **plain))

    def _estimator(self, playback: Playback, is_pilot: bool) -> Branching:
        block, width = block_of(playback.rows), playback.state.width()
        interval = max(_INTERVAL, width // _NUMBERS_A_ROW, block // 2)
        interval = min(interval, math.ceil(_MOST_JUMPS / (playback.jump or 1e-9)))
        thresholds = len(playback.playing.outcomes.thresholds())
        return Branching(
            guide=self._guide,
            recorder=Recorder.of(playback.gauges, width, is_pilot),
            stay=(1 - playback.jump) ** interval,
            interval=interval,
            warm_up=self.warm_up.rows,
            span=self._span,
            usual=self._usual,
            target=self._target,
            is_random=playback.is_random,
            is_cycle=playback.is_cycle,
            **Branching.memory(width, playback.gauges, thresholds),
        )

    @property
    def _span(self) -> int:
        return int(max(_LEAST_SPAN, self.warm_up.rows))

    def stage(self) -> None:
        """Run under the guide so far, and make the next from what was seen."""
        done = self._run()
        self.stages += 1
        self._samples = [*self._samples, done.recorder.records()][-_POOLED:]
        gauges = range(self.playback.gauges)
        rarities = [Rarity.of([(s.gauges[:, k], s.weights) for s in self._samples]) for k in gauges]
        curve = curve_of(self.playback, done.totals[COUNTED], int(done.runs[0]))
        self._take_stock(done.runs, curve, max(own.reach for own in rarities))
        by_outcome = self._by_outcome(curve)
        tables = [self._table(k, rarities[k], by_outcome, done.recorder) for k in gauges]
        spacings = [self._surrogates[k].spacing for k in gauges]
        self._guide = Guide.of(tables, spacings, self.playback.rows, self._jump)
        self._set_window(done)
        if self.is_done:
            self._surrogates.clear()
            self._samples.clear()

    def _run(self) -> Branching:
        """Long enough for some whole runs, and to have played most of the log."""
        playback = self.playback
        played = min(1 / (playback.jump or 1e-300), playback.rows)
        events = max(self._events, _STAGE_RUNS * self._span * _EFFORT, _STAGE_ROUNDS * played)
        while True:
            simulation = self.playback.simulation(self._estimator(self.playback, True))
            done = self._pilot.study(simulation, events)[1]
            if not done.recorder.is_spoilt():
                self._events = events
                return done
            self._spare *= 2

    def _take_stock(self, sums: Array, curve: Curve, reach: float) -> None:
        """Decide how deep the next guide aims, and whether it is the last."""
        runs, total, squares = sums
        effective = total**2 / squares if squares else 0.0
        self._idle = 0 if reach > self._reach + _HEADWAY else self._idle + 1
        self._reach = max(self._reach, reach)
        self._depth = min(max(self._depth, reach) + STEP, self._reach + 2 * STEP)
        ceiling = 2 * _MARGIN - self._reach
        if effective > _SEEN:
            self._depth = min(self._depth, -math.log(total / runs))
            ceiling = math.log(total / runs) + _MARGIN * (1 if effective >= _BOUNDED else 2)
        floor = ceiling - 2 * _MARGIN if effective >= _BOUNDED else -math.inf
        self.log_bounds = floor, min(ceiling, 0.0)
        is_tuned = self.is_reached and effective >= _ENOUGH
        if (self.is_reached or self._idle) and not is_tuned:
            self._events = max(min(2 * self._events, _MOST_EVENTS), self._events)
        self.is_reached = effective > _SEEN
        self.is_done = is_tuned or self._idle >= _PATIENCE or self._reach > _DEEPEST

    def _by_outcome(self, curve: Curve) -> Array:
        """The rarity of each outcome on the grid. One that is judged rows later earns nothing."""
        grid = self.playback.playing.outcomes.thresholds()
        known = int(np.argmin(np.append(curve.effective_runs > _SEEN, False)))
        if not known or self.playback.outlooks or not self.playback.has_curve:
            return np.zeros(len(grid))
        rarity = Rarity(grid[:known], np.maximum(-np.log(curve.means[:known]), 0.0))
        return np.append(0.0, rarity.at(grid[1:], self._depth))

    @property
    def _jump(self) -> float:
        """A log that hardly jumps is looked ahead as far as the system remembers."""
        playback = self.playback
        if playback.jump * playback.rows >= _FEW_JUMPS:
            return playback.jump
        return max(playback.jump, 1 / (4 * self.warm_up.rows + 64))

    def _table(self, gauge: int, rarity: Rarity, by_outcome: Array, seen: Recorder) -> Array:
        """log h for one gauge."""
        playback, (states, gauges) = self.playback, seen.states()
        block, values = block_of(playback.rows), gauges[:, gauge]
        surrogate = self._surrogates.get(gauge)
        is_blurred = playback.jump * block >= _MOST_JUMPS  # no stretch would play a whole block
        if is_blurred or gauge >= playback.gauges - playback.outlooks:
            surrogate = self._surrogates[gauge] = Surrogate.still(values)
            by_point = rarity.at(surrogate.spacing * np.arange(GRID), self._depth)
            return np.tile(by_point.astype(np.float32), (math.ceil(playback.rows / block), 1))
        if surrogate is None or values.max() > _GROWTH * surrogate.reach:
            surrogate = Surrogate.of(playback, gauge, states, values, self._pilot)
            self._surrogates[gauge] = surrogate
        by_point = rarity.at(surrogate.spacing * np.arange(GRID), self._depth)
        leave, step = 1 - (1 - self._jump) ** block, playback.playing.outcomes.step
        table = swept(surrogate, by_point, by_outcome, step, leave, self._pilot)
        return self._calibrated(table, gauge, surrogate.spacing)

    def _calibrated(self, table: Array, gauge: int, spacing: float) -> Array:
        """A surrogate errs, so each value of its table moves towards the rarity that it has."""
        block, levels = block_of(self.playback.rows), np.linspace(0, table.max() + 1e-3, _LEVELS)
        samples = [
            (along(table, own.places / block, own.gauges[:, gauge] / spacing), own.weights)
            for own in self._samples
        ]
        rarities = Rarity.of(samples).at(levels, self._depth)
        moved = np.minimum((levels + rarities) / 2, rarities + 1).astype(np.float32)
        return moved[(table * ((_LEVELS - 1) / levels[-1])).clip(0, _LEVELS - 1).astype(np.int16)]

    def _set_window(self, done: Branching) -> None:
        """The recurrency set, and the weight times value that a path should have."""
        sample, guide = self._samples[-1], self._guide
        stay, values = (
            np.where(sample.places == ANYWHERE, 0.0, done.stay),
            np.zeros(len(sample.places)),
        )
        for gauge, logs in enumerate(guide.logs):
            points = sample.gauges[:, gauge] / guide.spacings[gauge]
            values += stay * np.exp(along(logs[:-1], sample.places / guide.block, points))
            values += (1 - stay) * np.exp(looked_up(logs, -1, points))
        if not self.playback.is_cycle:
            usual = np.quantile(values, _USUAL, weights=sample.weights, method="inverted_cdf")
            self._usual = 1.001 * float(usual)
        self._target = float(np.average(values, weights=sample.weights)) / _EFFORT
