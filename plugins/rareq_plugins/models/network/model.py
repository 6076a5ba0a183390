"""The network, with the shortcuts that answer for it where they can."""

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

import rareq
from rareq import Inapplicable, Law, Notice, Solution
from rareq_plugins.laws.arrivals import ArrivalProcess
from rareq_plugins.laws.sampler import exponential_rate
from rareq_plugins.models import tandem
from rareq_plugins.models.network import (
    analysis,
    approximations,
    designs,
    formulas,
    long_draws,
    markov,
    playable,
    record_supply,
    replaying,
    shared_tails,
    system_doubts,
    two_ways,
    warm_up,
)
from rareq_plugins.models.network.log import Logged
from rareq_plugins.models.network.overflow_routes import STEEPEST, Route
from rareq_plugins.models.network.score import Pressure
from rareq_plugins.models.network.sizing import Sizing
from rareq_plugins.models.network.summary import choosing, crowding, system_choosing, timed_numbers
from rareq_plugins.models.network.system_doubts import CROWD, LOG_CLIMB
from rareq_plugins.models.network.time import storms
from rareq_plugins.queues import features, parts
from rareq_plugins.queues.features import Supports, Trait
from rareq_plugins.queues.playback import Playback
from rareq_plugins.queues.room import exact_size
from rareq_plugins.queues.theory import stalls
from rareq_plugins.queues.theory.decay import is_heavy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AS_TANDEM = Supports(features.FIFO_QUEUES, features.COUNT_METRICS, [Trait.MEMORY, Trait.NEXT])
"""What a tandem can say. Its routes must also lead from each queue to the next."""
_SHORT_SPELL = 100
"""A phase that lasts up to so many arrivals is never a long spell."""
_TRIES = 4
"""A longer one is, if it lasts so many times the customers that the event takes."""
_RARELY = 1e-4
"""Abandonment at under this share of the rate of service is too rare for splitting to meet."""


@attrs.frozen(slots=False, kw_only=True)
class Network(Logged, Sizing):
    """Queues with several servers, finite room, routing and impatience."""

    def equivalents(self) -> list[rareq.Model]:
        """A plain tandem gets the tandem's methods, unless a formula or a long log has its own.

        A long-run share under a heavy tail stays a network too. The tandem plays each stall to its
        end in one piece, so its longest stalls would take all of the time.
        """
        if (plain := self._tandem) is None:
            return [self]
        has_own = self.is_beyond_theory or self.closed_form()
        has_stalls = not self.metric.is_cycle and any(is_heavy(q.service) for q in self.queues)
        return [self, plain] if has_own or has_stalls else [plain, self]

    @functools.cached_property
    def _tandem(self) -> tandem.Tandem | None:
        in_a_row = np.array_equal(self.routing, np.eye(len(self.queues), k=1))
        if not (_AS_TANDEM.covers(self) and in_a_row):
            return None
        queues = tuple(tandem.Queue(queue.service, queue.size) for queue in self.queues)
        watch = None if self.watch is None else (self.watched or 0) + 1
        measure: Any = next(name for name, cls in parts.METRICS.items() if cls is type(self.metric))
        try:
            return tandem.Tandem(
                self.level,
                self.arrivals,
                queues,
                self.start,
                measure,
                watch,
                self.residuals,
                time_unit=self.time_unit,
                traffic=self.traffic,
            )
        except rareq.InputError:  # it is too long, or it never empties
            return None

    def closed_form(self) -> Solution | None:
        if self.ring is None:
            return self.derived(formulas.solve)
        is_fixed = getattr(self.arrivals, "stretch", None) == "inf"
        if not is_fixed or (steady := self.derived(replaying.round_and_round)) is None:
            return None
        share = float(steady.shares[0])
        return Solution(math.log(share) if share else -math.inf, figures={"formula": "replay"})

    def playback(self, spare: int = 1) -> Playback:
        """The network row by row, with `spare` times the usual records."""
        return self.derived(playable.playback, spare)

    def draws_unseen(self, log_probability: float) -> list[Notice]:
        """Warnings if the event may come from a draw that is too rare for splitting to meet."""
        unseen = long_draws.doubts(self, log_probability)
        return [*unseen, *shared_tails.doubts(self, log_probability)]

    def tails_matter_under(self) -> float:
        if self.is_system:
            return 0.0 if self.tails() else -math.inf
        return max(super().tails_matter_under(), self.derived(shared_tails.log_floor))

    def markov_forms(self) -> Iterator[rareq.MarkovForm]:
        return markov.forms(self)

    def known(self) -> Solution | None:
        if (collapsed := self.verdict.solution()) is not None:
            return collapsed
        is_full = self.metric.is_cycle and np.dot(self.sizes, self.customers) >= self.level
        if is_full and not self.is_system:
            return Solution(0.0)
        most = sum(exact_size(size) * self.room(j) for j, size in enumerate(self.sizes) if size)
        if type(self.metric) in (*features.COUNT_METRICS, parts.Within) and most < self.level:
            most = float(most)
            message = f"The capacities add up to {most:g}, so the level can never be reached."
        elif (
            self.metric.times_one_queue
            and self.has_standard_parts
            and not self.losing
            and self._never_waits()
        ):
            message = "Nobody can wait that long: a server is free, or room or patience ends first."
        else:
            return None
        return Solution(-math.inf, (Notice("cannot-overflow", message, distrust=True),))

    def _never_waits(self) -> bool:
        queue = self.queues[self.watched or 0]
        longest = queue.patience.support()[1] if queue.patience else math.inf
        is_alone = len(self.queues) == 1 and not (queue.arrivals or queue.next)
        keeps_up = queue.service.support()[1] <= queue.servers * self.arrivals.support()[0]
        if self.paired and is_alone and keeps_up:
            return True
        return queue.capacity == queue.servers or longest <= (self.deadline or 0.0)

    def decay_rate(self) -> float | None:
        """It is known for one queue on its own."""
        first = self.relevant[0]
        alone = len(self.relevant) == 1 and not self.routing[first, first]
        queue = self.queues[first]
        if self.is_beyond_theory or not self.has_standard_parts:
            return None
        if not alone or self.metric.has_deadline or queue.capacity or queue.patience:
            return None
        rate = Route.of(self, first).rate
        is_open = getattr(self.arrivals, "stretch", 1) is None
        return None if is_open or rate >= STEEPEST * 0.999 else rate / queue.size

    def hazards(self) -> rareq.Hazards:
        heavy = hidden = None
        for j in reversed(self.relevant):
            queue, name = self.queues[j], self.names[j]
            if is_heavy(queue.service) and self.room(j) > queue.servers:
                heavy = (
                    f"the service time of queue {name} has a heavy tail: its moment generating "
                    "function is infinite. The event can then come from a few long services."
                )
            is_crowd = queue.servers >= CROWD and not exponential_rate(queue.service)
            is_crowd = is_crowd and not self.is_system
            is_crowd = is_crowd and not crowding.has_batches_at(self, j)
            is_steep = is_crowd and self.chain(j).log_tail(queue.servers) < LOG_CLIMB
            if is_steep and (self.room(j) > queue.servers or not crowding.goal_of(self, j)):
                hidden = f"that depends on the work left at each of the servers of queue {name}"
        return rareq.Hazards(heavy_tail=heavy, hidden_work=hidden, rare_spells=self._rare_spells())

    def _rare_spells(self) -> str | None:
        if self.metric.is_cycle or self.ring is not None:
            return None
        if self.is_system and self.is_unchanged and not self.has_own_parts:
            is_even = system_doubts.is_even(self) and not self.has_long_spells
            return None if is_even else "a pause, a stall or a storm may be rare, and last for long"
        if not self.is_standard:
            return "a part of your own may seldom act, and then for long"
        if self.time_scales is not None or self.has_long_spells:
            return "its time scales lie far apart"
        return None

    @property
    def has_long_spells(self) -> bool:
        """Whether a phase of the arrivals can last through many tries at the event."""
        length = self.derived(warm_up.spell_length)
        return length > _SHORT_SPELL and length > _TRIES * approximations.distance(self)

    def doubts(self, log_probability: float) -> list[Notice]:
        if self.is_system:
            unseen = (shared_tails.doubts, system_doubts.of_crowds)
            found = [notice for find in unseen for notice in find(self, log_probability)]
            return [*found, *record_supply.doubts(self)]
        of_stalls = stalls.doubts(*self._tilted_services(), self._rarity, log_probability)
        of_skips = self.skipping.doubts(log_probability) if self.skipping else []
        return [
            *of_stalls,
            *of_skips,
            *shared_tails.doubts(self, log_probability),
            *self.derived(two_ways.doubts),
            *self.derived(record_supply.doubts),
        ]

    def splitting_doubts(self, log_probability: float) -> list[Notice]:
        unseen = stalls.unseen(*self._tilted_services(), log_probability)
        return [*unseen, *long_draws.doubts_of_parts(self)]

    def _tilted_services(self) -> tuple[list[Law], list[float]]:
        """Each queue's service, and its tilt on the way to overflow through that queue."""
        if self.paired or self.is_system:
            return [], []
        routes = [Route.of(self, j) for j in range(len(self.queues))]
        tilts = [r.tilting(r.rate).services[j] * (j in self.relevant) for j, r in enumerate(routes)]
        return [queue.service for queue in self.queues], tilts

    def summary(self) -> rareq.ImportanceFunction:
        if self.has_timetable:
            return timed_numbers.summary_of(self)
        return (system_choosing if self.is_system else choosing).summary_of(self)

    def importance_functions(self) -> dict[str, rareq.ImportanceFunction]:
        if self.has_timetable:
            raise Inapplicable("no one score holds at all times of day; guided splitting has more")
        if isinstance(self.arrivals, ArrivalProcess):
            raise Inapplicable(
                "the network's score does not see a burst coming, so splitting would miss bursts"
            )
        if self.is_system:
            return {"nearness": self.summary()}
        for j in self.losing:
            chain = self.chain(j)
            if 0 < chain.impatience < _RARELY * chain.servers * chain.service:
                raise Inapplicable(
                    f"giving up at queue {self.names[j]} is so rare that splitting would miss it"
                )
        return {"pressure": self.derived(Pressure.of)}

    def analyze(self) -> rareq.Analysis:
        own = analysis.report(self)
        if self._tandem is None:
            return own
        plain = self._tandem.analyze()
        loads = own.lines[: len(self.queues)]
        return rareq.Analysis(own.figures | plain.figures, [*loads, *plain.lines])

    def designs(self, seed: int) -> rareq.Designs | None:
        return None if any(own.schedule for own in self.queues) else designs.around(self, seed)

    def report_parts(self) -> rareq.ReportParts:
        return attrs.evolve(super().report_parts(), sweeps=storms.sweeps(self))

    def draw(self, axes: "Axes", seed: int) -> None:
        analysis.draw(self, axes)
