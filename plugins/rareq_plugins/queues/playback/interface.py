"""The interface of a model that is simulated one row of its log at a time.

The caller chooses which row comes next, so it can replay the log in order or sample other orders.
"""

import abc
import math
from collections.abc import Callable, Hashable
from typing import Protocol, Self, TypeVar, runtime_checkable

import attrs
import numpy as np

import rareq
from rareq import Array, ChangeOfMeasure, Component, ImportanceFunction, Notice, Random
from rareq_plugins.laws.tails.tail import Tail

T = TypeVar("T")
COUNTED = 0
"""The account of `Outcomes` that enters the estimate."""
PLAIN = 1
"""The account of a plain path that is played beside it."""

_MOST_LEVELS = 50_000
"""A curve over levels has at most this many points. Beyond that, a point spans several levels."""
_MOST_DEADLINES = 5000
"""A curve over deadlines has at most this many points, which hold three digits of a deadline."""
_BEYOND = 1.3
"""A curve goes on to this multiple of what was asked, so that a search can read its next step."""


@attrs.define
class Outcomes(Component):
    """Sums what the requests meet with: a wait, a response time, or a count of those present.

    The event is a value over `threshold`. `sums[account, k]` holds the values over (k - 1)·step and
    up to k·step, so that one pass gives the chance of every threshold on that grid.
    """

    threshold: float
    step: float
    sums: Array
    earned: Array = attrs.field(factory=lambda: np.zeros(2))
    account: int = COUNTED
    weight: float = 1.0
    peak: float = 0.0
    """The largest value since a caller last set this to 0."""
    noted: float = 0.0
    """The sum of the amounts of all values. It is the denominator of a replay's share."""

    @classmethod
    def for_level(cls, level: int, is_last: bool = False) -> Self:
        """Outcomes that are counts. Each is noted a little high, so reaching `level` passes it.

        The grid goes on beyond the level unless it `is_last`, which means that the simulation says
        nothing true of higher levels.
        """
        top = level if is_last else _BEYOND * level + 2
        step = math.ceil(top / _MOST_LEVELS)
        return cls(level, step, np.zeros((2, int(top // step) + 2)))

    @classmethod
    def for_deadline(cls, deadline: float, usual: float) -> Self:
        """For times. A deadline far under the `usual` time has a grid on the scale of that."""
        scale = deadline if deadline > 1e-6 * usual else usual
        step = 10.0 ** math.ceil(math.log10(_BEYOND * scale / _MOST_DEADLINES))
        return cls(deadline, step, np.zeros((2, int(_BEYOND * scale / step) + 2)))

    def thresholds(self) -> Array:
        """The grid. The chance of a value over `thresholds()[k]` is the sum of the bins after k."""
        return self.step * np.arange(self.sums.shape[1] - 1)

    def reweigh(self, measure: ChangeOfMeasure) -> None:
        """Move the likelihood ratio of the latest draws from the measure into the weight."""
        if abs(measure.log_ratio) > 0.0:
            self.weight *= math.exp(measure.log_ratio)
            measure.log_ratio = 0.0

    def note(self, value: float, amount: float) -> None:
        """Record one outcome. `amount` is its weight, on a scale where each row played has 1."""
        self.noted += amount
        if value > 0.0:
            self.peak = max(self.peak, value)
            cell = math.ceil(min(value / self.step, self.sums.shape[1] - 1.0))
            self.sums[self.account, cell] += self.weight * amount
        if value > self.threshold:
            self.earned[self.account] += self.weight * amount

    def note_missed(self, amount: float) -> None:
        """A request that is lost misses every deadline, and has no value for the `peak`."""
        self.noted += amount
        self.sums[self.account, self.sums.shape[1] - 1] += self.weight * amount
        self.earned[self.account] += self.weight * amount

    def note_loss(self, lost: float, arrived: float) -> None:
        """Record that `lost` of the `arrived` were lost. That event has no other thresholds."""
        if lost > 0.0:
            self.note(self.threshold + 1.0, lost)
        self.noted += arrived - lost

    def note_several(self, longest: float, late: float, count: float) -> None:
        """Record that `late` of so many missed the deadline. No other threshold is counted."""
        self.peak = max(self.peak, longest)
        self.earned[self.account] += self.weight * late
        self.noted += count

    def note_record(self, old: float, new: float) -> None:
        """A cycle counts once, by its highest value, which has just risen from `old` to `new`."""
        self.note(old, -1.0)
        self.note(new, 1.0)


@attrs.define(kw_only=True)
class Playing(rareq.Transition):
    """A step lets the gap of the row `state.row` pass, and then takes in that row's request.

    The state also has `room`, the room in use, and `is_spoilt`, which is set if it had too few
    records. A cycle has ended once its status is no longer `RUNNING`.
    """

    outcomes: Outcomes

    @abc.abstractmethod
    def step(self, state: rareq.State, measure: ChangeOfMeasure, random: Random) -> None:
        """Play one row."""

    def drain(self, state: rareq.State, measure: ChangeOfMeasure, random: Random) -> None:
        """After the last row, go on until the outcome of every request has been noted."""


@attrs.frozen(kw_only=True, eq=False)
class Playback:
    """All that a method needs to play a model's log in an order of its own choice.

    Attributes:
        state: The start: an empty system, or that of a cycle.
        playing: The dynamics.
        load: Its `score` is all the work in hand. Its `summarize` writes the `gauges`: numbers from
            0 up, each of which is high on one way to the event. Its `gauge(state, k)` gives one.
        decided_gauges: How many of the gauges, at the end, give an outcome that the rows so far
            have already decided. No later row has a part in them.
        queues: The number of queues. The sources of randomness from 1 up to this number are service
            times, and as many more are patience.
        rows: The length of the log.
        jump: The chance that the log jumps to a random row before the next one.
        is_random: Whether anything but the order of the rows is left to chance.
        is_cycle: Whether the answer is a chance in one busy cycle, and no long-run share.
        is_ratio: Whether a share must be divided by that of the requests that count at all.
        has_curve: Whether the outcomes answer for other thresholds too. They do not for a loss.
        least_warm_up: The rows after which the slowest queue may have settled.
        tails: For each queue, the tail that stands for its largest measured services, if any.
    """

    state: rareq.State
    playing: Playing
    load: ImportanceFunction
    gauges: int
    decided_gauges: int = 0
    queues: int
    rows: int
    jump: float
    is_random: bool
    is_cycle: bool
    is_ratio: bool
    has_curve: bool
    least_warm_up: float
    tails: tuple[Tail | None, ...]

    def simulation(
        self, estimator: rareq.Estimator, measure: ChangeOfMeasure | None = None
    ) -> rareq.Simulation:
        """The playback under an estimator that hands it the rows."""
        measure = measure or rareq.Identity()
        return rareq.Simulation(self.state, self.playing, measure, self.load, estimator)


@runtime_checkable
class Playable(Protocol):
    """A model whose arrivals may be a log."""

    @property
    def is_led_by_replay(self) -> bool:
        """Whether playing the log is the best way to sample the model."""

    def playback(self, spare: int = 1) -> Playback:
        """The model row by row, with `spare` times the usual records. May raise `Inapplicable`."""

    def draws_unseen(self, log_probability: float) -> list[Notice]:
        """Warnings if the event may come from a draw that is too rare for splitting to meet."""

    def derived(self, build: Callable[..., T], *arguments: Hashable) -> T:
        """`build(self, *arguments)`, which is computed once and kept with this model."""
