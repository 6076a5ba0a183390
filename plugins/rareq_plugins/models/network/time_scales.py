"""Sorts a network's sources into fast and slow, and says how long the fast part takes to settle.

`queues.engine.skipping` needs this in order to skip time. A source is slow in one of three ways:
a stream that spends most of its time in long gaps, a queue that only slow traffic comes to, or a
rare branch of a fast source: a long draw, a route or a change of phase.
"""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, Law, Notice, constant
from rareq_plugins.laws import of_one_type
from rareq_plugins.laws.arrivals import Phased
from rareq_plugins.laws.arrivals.tiltable import accumulate
from rareq_plugins.laws.depths import Depths
from rareq_plugins.laws.sampler import is_discrete
from rareq_plugins.models.network import long_draws
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.models.network.lengths import Lengths
from rareq_plugins.models.network.routing import exits_of, spread
from rareq_plugins.queues.engine.skipping import RARE, SkippingEngine
from rareq_plugins.queues.theory.decay import is_heavy

_SLOW_STREAM = 300.0
"""A stream is slow if its gaps are so many times those of the fastest."""
_WORTH_SKIPPING = 3.0
"""Time is skipped if something takes so many times as long as the fast part needs to settle."""
_LEAST_RELAXATIONS = 10.0
"""Settling takes so many relaxation times, and one more for each unit of -log p."""
_MOST_NATS = 100.0
"""It is made no longer for a way to the event that is rarer than exp(-100)."""
_MOST_STUCK = 12
"""With more servers of one queue in a slow service, no time is skipped."""
_LONGEST_DRAWS = 2.0
"""Settling also takes so many of the longest fast draw, with the backlog that it leaves."""


@attrs.frozen
class _Fast:
    """The usual draws of a fast source, which are all under `longest`.

    A longer one has the `chance`, and takes about `slow_length`. In a mild law they are too rare
    to count, and the chance is 0.
    """

    mean: float = 0.0
    variability: float = 0.0
    longest: float = 0.0
    chance: float = 0.0
    slow_length: float = 0.0

    @classmethod
    def of(cls, law: Law) -> Self:
        if (lengths := Lengths.of(law)) is None:
            return cls()
        longest = 2 * lengths.outlasted(RARE)
        chance = 0.0 if long_draws.is_mild(law) else lengths.chance_over(longest)
        beyond = np.interp(longest, lengths.times, lengths.overhangs)
        slow_length = lengths.age(0.5 * beyond / lengths.overhangs[0]) if chance else 0.0
        is_apart = slow_length > 0 and not is_heavy(law)
        return cls(*lengths.moments_under(longest), longest, chance, slow_length * is_apart)


@attrs.frozen(eq=False)
class TimeScales:
    """A network whose time scales lie far apart.

    Attributes:
        fields: The further arguments of a `SkippingEngine`.
        slowest: About how long its slowest thing lasts.
    """

    fields: dict[str, Any]
    slowest: float

    def doubts(self, log_probability: float) -> list[Notice]:
        """A warning if the event is rarer than the settling times were made for."""
        if not -math.inf < log_probability < -_MOST_NATS:
            return []
        message = (
            "The quiet time between slow events was skipped, which is made for chances over 1e-43."
        )
        return [Notice("time-scales", message, distrust=True)]


def apart(model: Keys) -> TimeScales | None:
    """None unless skipping time is both sound and worth while."""
    laws = [law for law in model.laws_at() if isinstance(law, Law)]
    is_known = all(law.log_survival(np.zeros(1)) is not None for law in laws)
    if model.metric.is_cycle or model.paired or not is_known or not _has_slow_phases_only(model):
        return None
    if all(map(long_draws.is_mild, laws)) and _is_one_stream_on_common_routes(model):
        return None
    survey = _Inventory(model)
    usual = float(survey.settling[:, :, 0].sum(axis=1).min())
    if survey.slowest < _WORTH_SKIPPING * usual or survey.has_rhythms_in_step:
        return None
    return TimeScales(survey.fields(), survey.slowest)


def _has_slow_phases_only(model: Keys) -> bool:
    """Whether the main arrivals are independent, but for rare changes of phase."""
    if isinstance(model.arrivals, Law):
        return True
    if not isinstance(model.arrivals, Phased):
        return False
    switching = model.arrivals.prepared().switching
    are_rare = (switching - np.diag(switching.diagonal())).max() <= RARE
    return bool(are_rare) and all(map(long_draws.is_mild, model.arrivals.phases()[0]))


def _is_one_stream_on_common_routes(model: Keys) -> bool:
    has_streams = any(queue.arrivals for queue in model.queues)
    return isinstance(model.arrivals, Law) and not has_streams and not _rare_routes(model).any()


def _rare_routes(model: Keys) -> Array:
    """For each queue, the chance of taking any rare route."""
    chances = np.column_stack([exits_of(model.routing), model.routing])
    return (chances * (chances <= RARE)).sum(axis=1)


def _typical_gap(law: Law) -> float:
    """About the length of the gap in which a random moment lies."""
    lengths = Lengths.of(law)
    return 0.0 if lengths is None else lengths.age(0.5)


class _Inventory:
    """The sources of one network, by their numbers in the engine."""

    def __init__(self, model: Keys) -> None:
        self._model, count = model, len(model.queues)
        self._phase_laws: list[Law] = []
        self._switching, self._shares = np.ones((1, 1)), np.ones(1)
        if isinstance(model.arrivals, Phased):
            process = model.arrivals.prepared()
            self._phase_laws = list(model.arrivals.phases()[0])
            self._switching, self._shares = process.switching, process.shares()
        elif isinstance(model.arrivals, Law):
            self._phase_laws = [model.arrivals]
        queues = enumerate(model.queues, 1)
        self._laws = {2 * count + j: queue.arrivals for j, queue in queues if queue.arrivals}
        self._laws[0] = min(self._phase_laws, key=_typical_gap)
        gaps = {source: _typical_gap(law) for source, law in self._laws.items()}
        self._slow = {s for s, gap in gaps.items() if gap > _SLOW_STREAM * min(gaps.values())}
        if len(self._phase_laws) > 1:
            self._slow.discard(0)
        self._fast = {s: _Fast.of(law) for s, law in self._laws.items() if s not in self._slow}
        self._fast_streams = list(self._fast)
        self._common = model.routing * (model.routing > RARE)
        self._visits = np.linalg.inv(np.eye(count) - self._common)
        self._inflows = np.array([self._inflow(law) for law in self._phase_laws])
        for j, queue in enumerate(model.queues):
            self._laws[j + 1] = queue.service
            if self._inflows[:, j].any():
                self._fast[j + 1] = _Fast.of(queue.service)
            else:
                self._slow |= {j + 1, count + j + 1}
        self.settling = np.array([self._settling(phase) for phase in range(len(self._inflows))])

    def _inflow(self, main: Law) -> Array:
        """The fast traffic at each queue, if nobody is lost and no stream rests."""
        count = len(self._model.queues)
        outside = np.zeros(count)
        for source in self._fast_streams:
            mean = self._fast[source].mean if source else _Fast.of(main).mean
            outside[max(source - 2 * count, 1) - 1] += 1 / max(mean, 1e-100)
        return outside @ self._visits * spread(outside > 0, self._common)

    @property
    def slowest(self) -> float:
        """The longest that a slow clock or a phase typically lasts."""
        clocks = [_typical_gap(self._laws[source]) for source in self._slow & set(self._laws)]
        stays = [
            law.expectation() / (1 - staying)
            for law, staying in zip(self._phase_laws, self._switching.diagonal(), strict=True)
            if staying < 1
        ]
        return max(*clocks, *stays, *(fast.slow_length for fast in self._fast.values()), 0.0)

    @property
    def has_rhythms_in_step(self) -> bool:
        """Whether a fast and a slow stream keep fixed times, whose meetings a skip would lose."""
        streams = [s for s in self._laws if s == 0 or s > 2 * len(self._model.queues)]
        return len({s in self._slow for s in streams if is_discrete(self._laws[s])}) > 1

    def _settling(self, phase: int) -> Array:
        """A row for the streams, and then one for each queue."""
        longest = [self._fast[source].longest for source in self._fast_streams if source]
        longest += [_Fast.of(self._phase_laws[phase]).longest] * (0 in self._fast)
        rows = [[_LONGEST_DRAWS * max(longest)] * (_MOST_STUCK + 2)]
        inflows = list(enumerate(self._inflows[phase].tolist()))
        nats = max(self._way(j, inflow)[1] for j, inflow in inflows)
        for j, inflow in inflows:
            own = [self._to_settle(j, inflow, stuck, nats) for stuck in range(_MOST_STUCK + 1)]
            rows.append([*own, math.inf if inflow else 0.0])
        return np.array(rows)

    def _way(self, j: int, inflow: float) -> tuple[float, float]:
        """About the customers and the -log p, if this queue's fast traffic causes the event."""
        model, servers = self._model, self._model.queues[j].servers
        if not inflow or j not in model.relevant or not (mean := self._fast[j + 1].mean):
            return 0.0, 0.0
        if model.metric.times_one_queue and j != model.watched:
            return 0.0, 0.0
        late = servers * (1 + (model.deadline or 0.0) / mean)
        count = min(model.room(j), late if model.metric.has_deadline else model.filling(j))
        decay = max(math.log(servers / mean / inflow), 0.0)
        has_shorter_ways = model.queues[j].patience or self._fast[j + 1].chance
        if count == math.inf or (count * decay > _MOST_NATS and not has_shorter_ways):
            return 0.0, 0.0
        count = min(count, _MOST_NATS / decay) if decay else count
        return count, count * decay

    def _to_settle(self, j: int, inflow: float, stuck: int, nats: float) -> float:
        """By the Brownian motion that stands for the queue's line (Abate and Whitt 1987)."""
        model, queue = self._model, self._model.queues[j]
        if not inflow or not (service := self._fast[j + 1]).mean:
            return 0.0
        working = max(queue.servers - stuck, 0)
        outflow, room = working / service.mean, model.room(j)
        variability = max(1.0, *(fast.variability for fast in self._fast.values()))
        variance = variability * (inflow + min(inflow, outflow))
        relaxation = room**2 / variance / 4  # whatever the load
        if not working and queue.patience is not None:
            return math.inf
        if outflow > inflow:
            relaxation = min(relaxation, 2 * variance / (outflow - inflow) ** 2)
        drained = outflow / (outflow - inflow) if outflow > inflow else 1.0
        draws = _LONGEST_DRAWS * service.longest * min(drained, room)
        relaxations = _LEAST_RELAXATIONS + nats * (outflow > inflow)
        # A customer who comes back counts as one, whose service is that many times as long.
        return float(self._visits[j, j]) * (relaxations * (relaxation + service.mean) + draws)

    def _draining(self) -> Array:
        """By phase, queue and stuck servers: twice the mean time to work off one more customer."""
        times = np.zeros_like(self.settling)
        for j, queue in enumerate(self._model.queues):
            if j + 1 in self._fast and (mean := self._fast[j + 1].mean):
                outflows = (queue.servers - np.arange(times.shape[2])) / mean
                spare = outflows - self._inflows[:, j, None]
                visits = self._visits[:, j].max()
                times[:, j + 1] = 2 * visits / np.where(spare > 0, spare, math.inf)
        return times

    def fields(self) -> dict[str, Any]:
        """The further arguments of a `SkippingEngine`."""
        model, sources = self._model, 3 * len(self._model.queues) + 1
        slow_from, chances = np.full(sources, math.inf), np.zeros(sources)
        slow_from[list(self._slow)] = -1.0
        tails = [Depths.through(np.arange(2.0), np.zeros(2))] * sources
        for source, fast in self._fast.items():
            if fast.chance and (tail := Depths.of(self._laws[source])) is not None:
                slow_from[source], chances[source], tails[source] = fast.longest, fast.chance, tail
        is_fast = self._inflows.any(axis=0)
        rare = float(chances.sum() + _rare_routes(model) @ is_fast)
        leaving = self._switching - np.diag(self._switching.diagonal())
        rates = leaving.sum(axis=1) / [law.expectation() for law in self._phase_laws]
        counts = [max(self._way(j, own)[0] for j, own in enumerate(row)) for row in self._inflows]
        with np.errstate(divide="ignore"):
            by_phases = 1 / rates / self.settling[:, :, 0].sum(axis=1).clip(max=1e300)
            paces = np.minimum([SkippingEngine.pace_for(rare, own) for own in counts], by_phases)
            openings = accumulate(np.log(self._shares))
        return {
            "slow_from": constant(slow_from),
            "slow_chances": constant(chances),
            "tails": tuple(tails),
            "is_fast": constant(np.append(False, is_fast), np.int64),
            "settling": constant(self.settling),
            "draining": constant(self._draining()),
            "highest_paces": constant(paces),
            "longest_window": self.slowest,
            "phase_laws": of_one_type(law.tilted(0.0) for law in self._phase_laws),
            "switching": constant(self._switching),
            "leaving": constant(leaving),
            "leaving_rates": constant(rates),
            "openings": constant(openings),
            "chances": np.zeros(len(model.queues) + 1),
        }
