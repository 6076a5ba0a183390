"""The pilot of guided splitting: stages of runs, each of which improves the guide for the next.

Until a path earns a reward, the stages only spread out over the bins. From then on, each gives the
bins' importances, the tilts, and where deep draws pay.
"""

import math
from typing import TYPE_CHECKING

import attrs
import numpy as np

import rareq
from rareq import Array, ImportanceFunction
from rareq_plugins.methods.guided import flows, scaling, tilts, ways
from rareq_plugins.methods.guided.branches import narrowest_branch
from rareq_plugins.methods.guided.grid import START, UNKNOWN
from rareq_plugins.methods.guided.guide import Guide
from rareq_plugins.methods.guided.leaps import Search
from rareq_plugins.methods.guided.odds import odds_of
from rareq_plugins.methods.guided.shaping import Shaping
from rareq_plugins.methods.guided.stream import SLICES, Stream, slices_of
from rareq_plugins.methods.guided.tables import (
    AWAY,
    BONUS,
    DEFENSIVE_RATE,
    EARNED,
    IMPORTANCE,
    MASS,
    OUTINGS,
    REGION,
    RUNS,
    SQUARES,
    SUM,
    VALUE,
)
from rareq_plugins.methods.guided.trail import CELLS, COLUMNS, INTERVALS
from rareq_plugins.methods.guided.windows import SHORT_INTERVAL, Windows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FEWEST_EVENTS = 2e6
"""A full pilot has at least so many events, so that it does not stop at the first route it
finds."""
_MOST_EVENTS = 8e7
"""A pilot ends after so many events, whatever it has learned."""
_FIRST_EVENTS = 1e5
"""The events of the first stage: few, since it has no guide and its grid may be thrown away."""
_FIRST_WARM_UPS = 4
"""In a steady state it lasts at least so many warm-ups, since nothing is learned during one."""
_GROWTH = 1.6
"""Each stage is this much longer than the last, so that most events go to the better guides."""
_LONGEST_STAGE = 1.5e7
"""The most events in a stage, which leaves room for several stages at full length."""
_KEPT = 0.7
"""The share of the earlier flows that a stage keeps. They fade, as they came from poorer guides."""
_STREAM = 16
"""Joined to the seed, it gives the pilot its own random numbers. The value is arbitrary."""
_LEAST_FLOOR = 1e-290
"""No target weight is under this, which leaves some room before floats underflow."""
_PATHS_FOR_TILTS = 8.0
"""The effective sample size from which tilts are learned. Fewer paths would give only noise."""
_PATHS_TO_STOP_EARLY = 60.0
"""The effective sample size at which a pilot that `stops_early` ends: the least that is trusted."""
_ENOUGH_PATHS = 400.0
"""The effective sample size of one stage that ends a full pilot. Its error is then about 5%."""
_FEWEST_GUIDED_STAGES = 3
"""A full pilot has at least so many stages that earn under a guide, so that the guide can
settle."""
_INTERVALS_PER_BIN = 60
"""A full pilot has at least so many intervals for the average bin, to estimate its flows from."""
_PILOT_EVEN = 0.3
"""In a pilot, the work that is spread evenly over the bins for each unit that follows
importance."""
_FINAL_EVEN = 0.1
"""That even share in the final runs, which have less need to explore."""
_NEGLIGIBLE = 1e-3
"""The least target weight, as a share of the weight with which a path should reach the goal."""
_INTERVALS_PER_NAT = 3.0
"""A path is resampled so often for each unit of -log p, so its weight drifts little in between."""
_LONGEST_INTERVAL = 32
"""The most events in an interval, unless states are dear to copy. A longer one would save
little."""
_LOOKS_PER_OUTING = 2.0
"""A path is resampled at least so often in the time that a plain one stays away from its start."""
_ASSURED_SHARE = 0.02
"""The event is at hand in a bin whose value is this share of the best reward for one interval."""
_LOOKS_AT_HAND = 6.0
"""From there on a path is resampled about so often, however long it must wait for its reward."""
_EVENTS_TO_EXPLORE = 2e7
"""Up to so many events, a pilot goes on while it opens new bins: another route may lie there."""
_EVENTS_FOR_MINOR_WAYS = 6e6
"""For so many events on one grid, the minor ways to the event get their full bonus."""
_PATHS_THAT_DO = 150.0
"""After those events, so many paths in all end it. More would cost as much as the answer does."""
_DEFENSIVE_BOOST = 4.0
"""A bin's defensive rate is this multiple of the defensive samples' share in its reward."""
_LEAST_DEFENSIVE_RATE = 0.02
"""Every bin keeps this rate, which costs little and can still find a route that the pilot
missed."""
_RATE_FOR_DEEP_DRAWS = 0.12
"""It keeps so much more if earning paths need a defensive sample. One from a bin with too low a
rate would outweigh all others."""
_ALLOWANCE_IN_PATHS = 100
"""A run may take the events of so many paths to the goal before it raises its targets."""
_TYPICAL_REWARD = 20.0
"""A larger reward, such as a time in a small unit, is scaled down to tell how rare the event is."""
_NUMBERS_PER_EVENT = 1500
"""A wide state is dear to copy, so its intervals get an event for each so many of its numbers."""
_HAZARD_MARGIN = 12
"""Deep draws go this far beyond -log p. What lies further has under 1e-5 of the event's chance."""
_LEAST_HAZARD_REACH = 24.0
"""Deep draws go at least to this cumulative hazard, a chance of 4e-11, even before p is known."""
_STUCK_GROWTH = 1.05
"""A pilot is stuck if a stage multiplies its bins by less than this."""


class Learner:
    """Learns the guide for one model, a stage at a time.

    A seed and a number of stages decide the guide, so it can be learned again after a resume.

    Attributes:
        guide: What has been learned so far.
        stages: The stages that have run.
        paths: The effective sample size of the earning paths so far.
        deep_draws: The deep draws that such a path needs.
        narrowest: The chance of the rarest branch that was seen inside a uniform.
        stops_early: Whether to stop as soon as the guide is usable.
    """

    stops_early = False

    def __init__(
        self, model: rareq.Model, summary: ImportanceFunction, scales: Array, seed: int
    ) -> None:
        self._model = model
        self._seed = seed
        self.stages = 0
        self._events = 0.0
        settling, self._stride = model.settling(), model.transition().events_in_step()
        warm_ups = _FIRST_WARM_UPS * settling.events if settling else 0.0
        self._budget = min(max(_FIRST_EVENTS, warm_ups), _LONGEST_STAGE)
        self._log_chance = 0.0
        self._largest_hazard = _LEAST_HAZARD_REACH
        self.narrowest = narrowest_branch(model)
        self._copying = model.initial_state().width() // _NUMBERS_PER_EVENT
        self._begin(summary, scales)

    def _begin(self, summary: ImportanceFunction, scales: Array) -> None:
        """Start from nothing, on a grid with these scales."""
        self.guide = Guide.blank(summary, scales)
        self.guide.interval = int(np.clip(self._copying, SHORT_INTERVAL, _LONGEST_INTERVAL))
        self.guide.least_interval = int(np.clip(self._copying, 1, _LONGEST_INTERVAL))
        self._events_before = self._events
        self._is_explored = False
        self._leaps = Search()
        self._flows: csr_array | int = 0
        self._sums = np.zeros((2, 3))
        self._credits = np.zeros((CELLS + 2, COLUMNS, 2))
        self._uses, self._draws = np.zeros(COLUMNS), np.zeros(COLUMNS)
        self._passed, self._earned = np.zeros(2), 0.0
        self._interval_sum = 0.0
        self._guided = 0
        self.paths = self._last_paths = self.deep_draws = 0.0
        self._slack = 1.0  # lowers the floor, where too hopeful a guide lets all paths die
        self._set_odds()

    @property
    def is_done(self) -> bool:
        """Whether more stages would gain little, or the pilot has had all its events."""
        if self.stops_early and self.paths >= _PATHS_TO_STOP_EARLY:
            return True
        seen = self._sums[:, flows.INTERVALS].sum() >= _INTERVALS_PER_BIN * len(self._sums)
        is_ready = (
            self._guided >= _FEWEST_GUIDED_STAGES
            and self._events >= _FEWEST_EVENTS
            and self._last_paths >= _ENOUGH_PATHS
            and seen
            and (self._is_explored or self._events >= _EVENTS_TO_EXPLORE)
        )
        will_do = self._events >= _EVENTS_TO_EXPLORE and self.paths >= _PATHS_THAT_DO
        return bool(is_ready or will_do or self._events >= _MOST_EVENTS)

    def stage(self, pilot: rareq.Pilot) -> None:
        """Run one more stage, and learn from it, unless the pilot's time cuts it short."""
        guide, known = self.guide, len(self.guide.bins)
        own = pilot.with_stream(self._seed, _STREAM, self.stages)
        measure, windows = own.study(guide.simulation(self._model, True), self._budget)
        if not own.seconds_left():
            return
        self.stages, self._events = self.stages + 1, self._events + self._budget * self._stride
        self._take_in(measure.stream, windows)
        if self._sums[:, flows.REWARD].any():
            self._set_importances()
        if self.paths >= _PATHS_FOR_TILTS:
            self._set_draws()
        if not guide.is_reached:
            guide.floor = max(guide.floor**1.5, _LEAST_FLOOR)
            self._largest_hazard = max(self._largest_hazard, -math.log(guide.floor))
        self._set_odds()
        is_stuck = len(guide.bins) < _STUCK_GROWTH * known
        has_minor_way = ways.has_minor(guide.bins[:, BONUS], guide.bins[:, EARNED])
        self._is_explored = is_stuck and not (self._leaps.is_going_on or has_minor_way)
        is_early = self._events < _MOST_EVENTS / 3
        if is_early and (scales := scaling.better(guide, is_stuck, self.deep_draws)) is not None:
            self._begin(guide.summary, scales)
            self.guide.floor = min(guide.floor, self.guide.floor)
        else:
            self._budget = min(self._budget * _GROWTH, _LONGEST_STAGE / self._stride)

    def _take_in(self, stream: Stream, windows: Windows) -> None:
        """Add a stage's bins, flows and draws to those of the stages before it."""
        guide, count, totals = self.guide, int(windows.grid.count[0]), windows.totals
        more = count - len(guide.bins)
        guide.grid = attrs.evolve(windows.grid, coordinates=windows.grid.coordinates[:count].copy())
        guide.bins, guide.totals = windows.bins[:count].copy(), totals.copy()
        self._leaps.take_in(stream.leaps)
        guide.columns, guide.kinds = stream.columns, stream.kinds
        self._flows = _KEPT * self._flows + windows.flows.matrix()
        self._sums = _KEPT * np.pad(self._sums, ((0, more), (0, 0))) + windows.flows.sums[:count]
        self._credits = np.pad(self._credits, ((0, more), (0, 0), (0, 0)))
        self._uses = stream.trail.uses / max(stream.trail.uses[INTERVALS], 1)
        credits = stream.trail.sums.reshape(-1, COLUMNS, 2)[: CELLS + count]
        self._passed = np.pad(self._passed, (0, more)) + credits[CELLS:, INTERVALS].sum(axis=1)
        self._earned += totals[SUM] * guide.unit
        self._last_paths, self._last_mains = 0.0, np.zeros(count)
        if guide.is_reached and totals[SQUARES] > 0:
            paths = self._last_paths = totals[SUM] ** 2 / totals[SQUARES]
            credits = credits * (paths / (totals[SUM] * guide.unit))
            self._credits += credits
            # Deep draws are not recorded while a path only waits for its reward. But each ends an
            # interval, so with a wide state those that are common there must stay unaided.
            helps = ~self._is_assured() | (self._copying > SHORT_INTERVAL)
            self._draws += credits[CELLS:, :, 0][helps].sum(axis=0)
            intervals = max(windows.flows.sums[:, flows.INTERVALS].sum(), 1.0)
            self._interval_sum += paths * max(
                guide.interval, stream.trail.uses[INTERVALS] / intervals
            )
            self._last_mains = credits[CELLS:, INTERVALS, 0] / paths
            self.paths, self._guided = self.paths + paths, self._guided + 1

    def _set_importances(self) -> None:
        """Solve for the value function, and set the importances and the floor from it."""
        guide, bins = self.guide, self.guide.bins
        is_early = self._events - self._events_before < _EVENTS_FOR_MINOR_WAYS
        labels = ways.of_bins(guide.grid.coordinates, bins[:, MASS], guide.summary.way_number())
        bins[:, BONUS] = ways.bonuses(labels, bins[:, EARNED], is_early)
        sums = self._sums.copy()
        sums[:, flows.REWARD] *= bins[:, BONUS]
        values = flows.values(self._flows, sums, bins[:, VALUE])
        if not values[START] > 0:
            return
        was_reached = guide.is_reached
        guide.is_reached = True
        guide.unit = float(values[START])
        bins[:, VALUE] = values
        rewards = self._sums[:, flows.REWARD] / self._sums[:, flows.OUT].clip(1e-300)
        guide.assured = _ASSURED_SHARE * float(rewards.max())
        shaping = Shaping(bins, guide.totals[RUNS], self._flows, sums, self._is_assured())
        bins[:, IMPORTANCE] = shaping.importances(self._passed / max(self._earned, 1e-300))
        visits = bins[:, MASS] * bins[:, IMPORTANCE] / guide.totals[RUNS]
        top = shaping.top_value(visits)
        self._slack *= _NEGLIGIBLE if was_reached and not self._last_paths else 1.0
        lightest = guide.unit / max(top, 1.0)
        guide.floor = max(self._slack * _NEGLIGIBLE * lightest, _LEAST_FLOOR)
        alive = np.count_nonzero(bins[:, MASS] > guide.floor * guide.totals[RUNS])
        guide.flat = _PILOT_EVEN * max(visits.clip(0, 20).sum(), 1.0) / max(int(alive), 1)
        self._log_chance = math.log(guide.unit / max(top / _TYPICAL_REWARD, 1.0))
        self._largest_hazard = max(_HAZARD_MARGIN - self._log_chance, _LEAST_HAZARD_REACH)

    def _set_draws(self) -> None:
        """Set the length of an interval, each bin's defensive rate, and the tilts."""
        guide, pairs, prior = self.guide, self._credits[CELLS:] / self.paths, 2 / self.paths
        mains, defensives = pairs[:, INTERVALS].T
        events = (mains + defensives).sum() * self._interval_sum / self.paths
        guide.event_allowance = max(guide.event_allowance, _ALLOWANCE_IN_PATHS * events)
        nats = 5 - min(self._log_chance, 0)
        longest = max(_LONGEST_INTERVAL, 2 * self._copying)
        length = np.clip(events / (_INTERVALS_PER_NAT * nats), SHORT_INTERVAL, longest)
        # Earning paths may be long because they linger. A climb can still be as quick as an outing.
        outing = guide.totals[AWAY] / max(guide.totals[OUTINGS], 1e-300)
        guide.interval = int(min(length, max(outing / _LOOKS_PER_OUTING, self._copying, 1)))
        waiting = float(self._last_mains[self._is_assured()].sum()) * guide.long_interval
        guide.long_interval = int(max(length, min(waiting / _LOOKS_AT_HAND, longest)))
        shares = (defensives + 0.1 * prior) / (mains + defensives + prior)
        # Each takes two copies of the state, which are dear if that is wide.
        more = _RATE_FOR_DEEP_DRAWS * min(float(defensives.sum()), 1.0) / max(self._copying, 1)
        least = _LEAST_DEFENSIVE_RATE + more * ~self._is_assured()
        guide.bins[:, DEFENSIVE_RATE] = (_DEFENSIVE_BOOST * shares).clip(least)
        pairs[:, INTERVALS] = 0.0
        for own in slices_of(guide.kinds):
            pairs[:, own, 1] = pairs[:, own, 0].sum(axis=1, keepdims=True) * np.diff(SLICES)
        coordinates = guide.grid.coordinates.copy()
        coordinates[START] = coordinates.min(axis=0) - 1
        guide.bins[:, REGION], guide.log_rates = tilts.regions_and_rates(
            coordinates, pairs, self.paths
        )
        guide.bins[UNKNOWN, REGION] = 0

    def _is_assured(self) -> Array:
        """For each bin, whether the event is at hand there."""
        bins = self.guide.bins
        return bins[:, VALUE] >= self.guide.assured * bins[:, BONUS]

    def _set_odds(self) -> None:
        """Set where the deep draws of defensive samples go."""
        paths = max(self.paths, 1e-9)
        self.guide.odds, self.deep_draws = odds_of(
            self.guide.kinds,
            self._uses,
            self._credits[:CELLS, :, 0].T / paths,
            self._draws / paths,
            self.paths,
            self._largest_hazard,
            self._leaps.odds(math.log(self.guide.unit)),
        )

    def finished(self) -> Guide:
        """The guide for the runs that count."""
        less = _FINAL_EVEN / _PILOT_EVEN if self.guide.is_reached else 1.0
        return attrs.evolve(self.guide, flat=self.guide.flat * less)
