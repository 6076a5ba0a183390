"""The pilot of log splitting: stages that each reach rarer states than the one before.

A stage samples the gauges under the guide so far. Their rarities give the rewards, and a sweep over
the surrogate turns those into the next guide.
"""

import math
import weakref

import attrs
import numpy as np

from rareq import Array, Curve, Pilot, Simulation
from rareq_plugins.methods.log_splitting.branching import ANYWHERE, RUN_COUNT, Branching, curve_of
from rareq_plugins.methods.log_splitting.guide import Guide, along, looked_up, swept
from rareq_plugins.methods.log_splitting.rarity import STEP, Rarity
from rareq_plugins.methods.log_splitting.recorder import Recorder, Sample
from rareq_plugins.methods.log_splitting.surrogate import GRID, Surrogate, block_of
from rareq_plugins.queues.playback import COUNTED, Deepening, Playable, Playback, WarmUp, warm_up_of

_FIRST_EVENTS = 4e5
"""The least events in a stage. Early stages need only see one `STEP` further, so they are short."""
_MOST_EVENTS = 1e7
"""A stage that falls short is followed by one twice as long, up to so many events."""
_STAGE_RUNS = 12
"""A stage has events for about so many whole runs, since only those give an estimate."""
_STAGE_ROUNDS = 10
"""A stage also plays so many mean block lengths of the bootstrap, or whole logs if that is less."""
_STREAM = 71
"""Joined to the seed, it gives the pilot its own random numbers. The value is arbitrary."""
_INTERVAL = 12
"""The rows in a resampling interval, over which the cost of a look at the guide is spread."""
_NUMBERS_PER_ROW = 1500
"""A wide state is dear to copy, so its intervals get a row for each so many of its numbers."""
_MOST_JUMPS = 2.0
"""An interval is no longer than so many mean block lengths, or a look would come too seldom."""
_LEAST_SPAN = 2048
"""A run counts so many rows, or as many as its warm-up, so that warming up does not dominate."""
_EFFORT = 15.0
"""The copies get about this many rows for each of the nominal path's, and so most of the work."""
_RECURRENCY_SHARE = 0.3
"""The recurrency set holds this share of the steady state, so that paths soon come back to it."""
_ALL_RECURRENT = 2.0
"""A flat guide gives every state the value 1, so this bound puts them all in the recurrency set."""
_GROWTH = 1.2
"""A surrogate is made anew once a gauge has risen by this factor, before it outgrows the table."""
_SIZE_TO_SEE = 1.5
"""Over this effective sample size, more than one run has seen the event."""
_SIZE_TO_BOUND = 10
"""From this effective sample size on, a stage's estimate bounds the probability on both sides."""
_SIZE_TO_STOP = 35
"""This effective sample size ends the pilot. A stage's error is then about 17%."""
_POOLED_STAGES = 4
"""The rarities rest on so many of the latest stages, which each cover another part of the tail."""
_MOST_IDLE_STAGES = 5
"""The pilot gives up after so many stages in a row without headway."""
_HEADWAY = 0.7
"""A stage makes headway if it adds this to the known rarity, which halves the probability."""
_GREATEST_RARITY = 320.0
"""The pilot stops here, as not far beyond it the square of a weight underflows."""
_MARGIN = 1.5
"""A pilot's estimate is within so much of the log probability, as far as a race is concerned."""
_FEW_JUMPS = 4
"""A log that jumps less often in one pass is taken to hardly jump, and gets a shorter look
ahead."""
_LEVELS = 512
"""The values of log h at which a table is calibrated: so many that rounding to one hardly
matters."""


class Learner:
    """Learns the guide for one model, a stage at a time.

    Attributes:
        warm_up: How long the model takes to settle.
        stages: The stages that have run.
        is_done: Whether more stages would not help.
        is_reached: Whether the last stage saw the event.
        log_bounds: Where the stages so far place the log of the probability.
    """

    def __init__(self, model: Playable, seed: int) -> None:
        self._model: Playable = weakref.proxy(model)  # which keeps its learners
        self._spare = 1
        self._pilot = Pilot((seed, _STREAM))
        playback = self.playback
        self.warm_up = WarmUp(0.0) if playback.is_cycle else model.derived(warm_up_of)
        self._guide = Guide.flat(playback.gauges, playback.rows)
        self._recurrency_bound = 0.0 if playback.is_cycle else _ALL_RECURRENT
        self._target = 1.0
        self._surrogates: dict[int, Surrogate] = {}
        self._samples: list[Sample] = []
        self._events = _FIRST_EVENTS
        self._aimed_rarity = 0.0
        self._reach = 0.0
        self._idle = 0
        self.stages = 0
        self.is_done = False
        self.is_reached = False
        self.log_bounds = -math.inf, 0.0

    @property
    def playback(self) -> Playback:
        """The model's playback, with as many records as the pilot has needed."""
        return self._model.playback(self._spare)

    def simulation(self) -> Simulation:
        """The runs of the estimate. They go further than a pilot's, so they get more records."""
        return self._simulation(self._model.playback(2 * self._spare), False)

    def _simulation(self, playback: Playback, is_pilot: bool) -> Simulation:
        measure = Deepening.of(playback.tails, self._aimed_rarity)
        return playback.simulation(self._estimator(playback, is_pilot), measure)

    def denominator(self) -> Simulation:
        """Plain runs, in which every request that is judged counts."""
        playback = self._model.playback(2 * self._spare)
        outcomes = attrs.evolve(playback.playing.outcomes, threshold=-math.inf)
        playback = attrs.evolve(playback, playing=attrs.evolve(playback.playing, outcomes=outcomes))
        guide = Guide.flat(playback.gauges, playback.rows)
        estimator = self._estimator(playback, False)
        return playback.simulation(
            attrs.evolve(estimator, guide=guide, recurrency_bound=_ALL_RECURRENT, target=1.0),
            Deepening.of([], 0.0),
        )

    def _estimator(self, playback: Playback, is_pilot: bool) -> Branching:
        block, width = block_of(playback.rows), playback.state.width()
        interval = max(_INTERVAL, width // _NUMBERS_PER_ROW, block // 2)
        interval = min(interval, math.ceil(_MOST_JUMPS / (playback.jump or 1e-9)))
        thresholds = len(playback.playing.outcomes.thresholds())
        return Branching(
            guide=self._guide,
            recorder=Recorder.of(playback.gauges, width, is_pilot),
            stay=(1 - playback.jump) ** interval,
            interval=interval,
            warm_up=self.warm_up.rows,
            span=self._span,
            recurrency_bound=self._recurrency_bound,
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
        self._samples = [*self._samples, done.recorder.records()][-_POOLED_STAGES:]
        gauges = range(self.playback.gauges)
        rarities = [Rarity.of([(s.gauges[:, k], s.weights) for s in self._samples]) for k in gauges]
        curve = curve_of(self.playback, done.totals[COUNTED], int(done.runs[RUN_COUNT]))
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
        """Run one stage, and return its estimator. If records ran out, repeat it with more."""
        playback = self.playback
        played = min(1 / (playback.jump or 1e-300), playback.rows)
        events = max(self._events, _STAGE_RUNS * self._span * _EFFORT, _STAGE_ROUNDS * played)
        while True:
            done = self._pilot.study(self._simulation(self.playback, True), events)[1]
            if not done.recorder.is_spoilt():
                self._events = events
                return done
            self._spare *= 2

    def _take_stock(self, sums: Array, curve: Curve, reach: float) -> None:
        """Decide what rarity the next guide aims at, and whether it is the last."""
        runs, total, squares = sums
        effective_size = total**2 / squares if squares else 0.0
        self._idle = 0 if reach > self._reach + _HEADWAY else self._idle + 1
        self._reach = max(self._reach, reach)
        self._aimed_rarity = min(max(self._aimed_rarity, reach) + STEP, self._reach + 2 * STEP)
        ceiling = 2 * _MARGIN - self._reach
        if effective_size > _SIZE_TO_SEE:
            self._aimed_rarity = min(self._aimed_rarity, -math.log(total / runs))
            ceiling = math.log(total / runs) + _MARGIN * (
                1 if effective_size >= _SIZE_TO_BOUND else 2
            )
        floor = ceiling - 2 * _MARGIN if effective_size >= _SIZE_TO_BOUND else -math.inf
        self.log_bounds = floor, min(ceiling, 0.0)
        is_tuned = self.is_reached and effective_size >= _SIZE_TO_STOP
        if (self.is_reached or self._idle) and not is_tuned:
            self._events = max(min(2 * self._events, _MOST_EVENTS), self._events)
        self.is_reached = effective_size > _SIZE_TO_SEE
        self.is_done = is_tuned or self._idle >= _MOST_IDLE_STAGES or self._reach > _GREATEST_RARITY

    def _by_outcome(self, curve: Curve) -> Array:
        """The rarity of each outcome on the grid. One that is judged rows later earns nothing."""
        grid = self.playback.playing.outcomes.thresholds()
        known = int(np.argmin(np.append(curve.effective_runs > _SIZE_TO_SEE, False)))
        if not known or self.playback.decided_gauges or not self.playback.has_curve:
            return np.zeros(len(grid))
        rarity = Rarity(grid[:known], np.maximum(-np.log(curve.means[:known]), 0.0))
        return np.append(0.0, rarity.at(grid[1:], self._aimed_rarity))

    @property
    def _jump(self) -> float:
        """The chance of a jump that the guide assumes.

        In a log that hardly jumps, the guide looks ahead only as far as the system remembers.
        """
        playback = self.playback
        if playback.jump * playback.rows >= _FEW_JUMPS:
            return playback.jump
        return max(playback.jump, 1 / (4 * self.warm_up.rows + 64))

    def _table(self, gauge: int, rarity: Rarity, by_outcome: Array, seen: Recorder) -> Array:
        """The table of log h for one gauge, by block and point of the grid."""
        playback, (states, gauges) = self.playback, seen.states()
        block, values = block_of(playback.rows), gauges[:, gauge]
        surrogate = self._surrogates.get(gauge)
        # The bootstrap would seldom play a whole block of the table without a jump.
        is_blurred = playback.jump * block >= _MOST_JUMPS
        if is_blurred or gauge >= playback.gauges - playback.decided_gauges:
            surrogate = self._surrogates[gauge] = Surrogate.still(values)
            by_point = rarity.at(surrogate.spacing * np.arange(GRID), self._aimed_rarity)
            return np.tile(by_point.astype(np.float32), (math.ceil(playback.rows / block), 1))
        if surrogate is None or values.max() > _GROWTH * surrogate.reach:
            surrogate = Surrogate.of(playback, gauge, states, values, self._pilot)
            self._surrogates[gauge] = surrogate
        by_point = rarity.at(surrogate.spacing * np.arange(GRID), self._aimed_rarity)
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
        rarities = Rarity.of(samples).at(levels, self._aimed_rarity)
        moved = np.minimum((levels + rarities) / 2, rarities + 1).astype(np.float32)
        return moved[(table * ((_LEVELS - 1) / levels[-1])).clip(0, _LEVELS - 1).astype(np.int16)]

    def _set_window(self, done: Branching) -> None:
        """Set the recurrency set, and the weight times value that a path should have."""
        sample, guide = self._samples[-1], self._guide
        stay = np.where(sample.places == ANYWHERE, 0.0, done.stay)
        values = np.zeros(len(sample.places))
        for gauge, logs in enumerate(guide.logs):
            points = sample.gauges[:, gauge] / guide.spacings[gauge]
            values += stay * np.exp(along(logs[:-1], sample.places / guide.block, points))
            values += (1 - stay) * np.exp(looked_up(logs, -1, points))
        if not self.playback.is_cycle:
            bound = np.quantile(
                values, _RECURRENCY_SHARE, weights=sample.weights, method="inverted_cdf"
            )
            self._recurrency_bound = 1.001 * float(bound)
        self._target = float(np.average(values, weights=sample.weights)) / _EFFORT
