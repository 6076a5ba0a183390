"""The network: its layout with each of its abilities, and its account of itself."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Law, Notice, Solution
from rareq_plugins import tandem
from rareq_plugins.laws import exponential_rate, ties
from rareq_plugins.network import (
    analysis,
    formulas,
    long_draws,
    markov,
    playable,
    records,
    replaying,
    rough,
    two_ways,
)
from rareq_plugins.network.data import Data
from rareq_plugins.network.layout import DEADLINES
from rareq_plugins.network.routes import STEEPEST, Route
from rareq_plugins.network.sizing import Sizing
from rareq_plugins.playback import Playback
from rareq_plugins.tandem.room import exact_size

_CROWD, _LOG_CLIMB = 30, math.log(1e-4)
"""From so many servers, which are this seldom all busy, a count says too little."""


@attrs.frozen(slots=False, kw_only=True)
class Network(Data, Sizing):
    """Queues with several servers, finite room, routing and impatience."""

    @staticmethod
    def _one_queue(*words: Any, **more: Any) -> dict[str, Any]:
        """For `rareq.one_queue`."""
        from rareq_plugins.network.brief import table_of

        return table_of(*words, **more)

    def equivalents(self) -> list[rareq.Model]:
        """A plain tandem gets the tandem's methods, unless a formula or a long log has its own."""
        if (plain := self._tandem) is None:
            return [self]
        return [self, plain] if self.is_beyond_theory or self.closed_form() else [plain, self]

    @functools.cached_property
    def _tandem(self) -> tandem.Tandem | None:
        simple = all(
            q.servers == 1 and not (q.capacity or q.patience or q.arrivals) for q in self.queues
        )
        if (
            self.paired
            or not simple
            or not np.array_equal(self.routing, np.eye(len(self.queues), k=1))
        ):
            return None
        if self.measure not in ("cycle", "stationary", "arrival"):
            return None
        queues = tuple(tandem.Queue(queue.service, queue.size) for queue in self.queues)
        watch = None if self.watch is None else (self.watched or 0) + 1
        try:
            keys = self.level, self.arrivals, queues, self.start, self.measure, watch
            return tandem.Tandem(*keys, self.residuals, time_unit=self.time_unit)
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
        return long_draws.doubts(self, log_probability)

    def markov_forms(self) -> Iterator[rareq.MarkovForm]:
        return markov.forms(self)

    def known(self) -> Solution | None:
        if self.measure == "cycle" and self.sizes @ self.customers >= self.level:
            return Solution(0.0)
        most = sum(exact_size(size) * self.room(j) for j, size in enumerate(self.sizes) if size)
        if self.measure in ("cycle", "stationary", "arrival") and most < self.level:
            most = float(most)
            message = f"The capacities add up to {most:g}, so the level can never be reached."
        elif self.measure == "wait" and not self.losing and self._never_waits():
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
        if self.is_beyond_theory:
            return None
        if not alone or self.measure in DEADLINES or queue.capacity or queue.patience:
            return None
        rate = Route.of(self, first).rate
        is_open = getattr(self.arrivals, "stretch", 1) is None
        return None if is_open or rate >= STEEPEST * 0.999 else rate / queue.size

    def hazards(self) -> rareq.Hazards:
        heavy = hidden = None
        for j in reversed(self.relevant):
            queue, name = self.queues[j], self.names[j]
            if tandem.is_heavy(queue.service) and self.room(j) > queue.servers:
                heavy = (
                    f"the service time of queue {name} has a heavy tail: its moment generating "
                    "function is infinite. The event then comes from a few very long services."
                )
            is_crowd = queue.servers >= _CROWD and not exponential_rate(queue.service)
            if is_crowd and self.chain(j).log_tail(queue.servers) < _LOG_CLIMB:
                hidden = f"that depends on the work left at each of the servers of queue {name}"
        return rareq.Hazards(heavy_tail=heavy, hidden_work=hidden)

    def doubts(self, log_probability: float) -> list[Notice]:
        stalls = tandem.stalls.doubts(*self._tilted_services(), self._rarity, log_probability)
        return [*stalls, *self.derived(two_ways.doubts), *self.derived(records.doubts)]

    def splitting_doubts(self, log_probability: float) -> list[Notice]:
        return tandem.stalls.unseen(*self._tilted_services(), log_probability)

    def _tilted_services(self) -> tuple[list[Law], list[float]]:
        """Each queue's service, and its tilt on the way to overflow through that queue."""
        if self.paired:
            return [], []
        routes = [Route.of(self, j) for j in range(len(self.queues))]
        tilts = [r.tilting(r.rate).services[j] * (j in self.relevant) for j, r in enumerate(routes)]
        return [queue.service for queue in self.queues], tilts

    def notices(self) -> list[Notice]:
        scales = ties.unresolved(self.laws_at(self.relevant))
        return [*super().notices(), *scales, *self.derived(_short_samples)]

    def _rarity(self, services: Sequence[Law]) -> float:
        pairs = zip(self.queues, services, strict=True)
        queues = tuple(attrs.evolve(queue, service=service) for queue, service in pairs)
        same = tuple(services) == tuple(queue.service for queue in self.queues)
        return -max((self if same else self.changed(queues=queues)).derived(rough.log_chances))

    def describe(self) -> list[str]:
        gap = self.arrivals.expectation()
        lines = [f"Arrivals: {self.arrivals.describe()}, mean gap {gap:.4g}"]
        for name, queue, load, row in zip(
            self.names, self.queues, self.loads, self.routing, strict=True
        ):
            facts = [f"{queue.service.describe()}, mean service {queue.service.expectation():.4g}"]
            facts += [f"{queue.servers} servers"] * (queue.servers > 1)
            facts += [f"room for {queue.capacity}"] if queue.capacity else []
            for words, law in (("mean patience", queue.patience), ("own mean gap", queue.arrivals)):
                facts += [f"{words} {law.expectation():.4g}"] if law else []
            facts += [f"size {queue.size:g}"] * (queue.size != 1) + [f"load {load:.3g}"]
            onward = ", ".join(f"{row[k]:g} to {self.names[k]}" for k in np.flatnonzero(row))
            lines.append(f"Queue {name}: {', '.join(facts)}" + f"; then {onward}" * bool(onward))
        return lines if self.start is None else [*lines, f"Start: {list(self.customers)}"]

    def question(self) -> str:
        lone = self.watch is None
        where = "in the network" if lone else f"at queue {self.names[self.watched or 0]}"
        what = "customers" if set(self.sizes.tolist()) <= {0, 1} else "units of room"
        level, deadline = self.level, f"{self.deadline or 0:g} {self.unit}"
        waiting = "customers who" if len(self.queues) == 1 else f"the customers {where} who"
        lost = "are lost or " * bool(self.losing)
        return {
            "cycle": f"Chance of {level} {what} {where} before the network is empty",
            "stationary": f"Share of time with {level} or more {what} {where}",
            "arrival": f"Share of arrivals that leave {level} or more {what} {where}",
            "loss": f"Share of arrivals that are lost, with room for {level} {where}",
            "wait": f"Share of {waiting} {lost}wait over {deadline}",
            "response": f"Share of customers who {lost}stay longer than {deadline}",
        }[self.measure]

    def analyze(self) -> rareq.Analysis:
        own = analysis.report(self)
        if self._tandem is None:
            return own
        plain = self._tandem.analyze()
        loads = own.lines[: len(self.queues)]
        return rareq.Analysis(own.figures | plain.figures, [*loads, *plain.lines])

    def draw(self, axes: Any, seed: int) -> None:
        analysis.draw(self, axes)


def _short_samples(model: Network) -> list[Notice]:
    return tandem.stalls.short_samples([queue.service for queue in model.queues], model._rarity)
