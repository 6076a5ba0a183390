"""Parts as a plugin would write them, one of each kind."""

import attrs

import rareq
from rareq_plugins.queues import EVERYONE, NOBODY, OUT, Metric, Router, Timer

EVERY, LASTING = 0, 1


@attrs.define
class Alternating(Router):
    """Takes the routes in turn."""

    memory_size = 1

    def next_queue(self, state, queue, customer, routes, measure, random):
        route = int(self.recall(state, 0))
        self.remember(state, 0, (route + 1) % routes.counts[queue])
        return routes.targets[queue, route]


@attrs.define
class Pauses(Timer):
    """All servers stop, busy or not."""

    every: rareq.Law
    lasting: rareq.Law
    servers: int = 1

    def on_start(self, state):
        self.set_clock(state, EVERY, NOBODY)

    def on_draw(self, engine, state, clock, customer, length):
        if clock == LASTING:
            engine.delay_service(state, self.queue, EVERYONE, length)

    def on_ring(self, engine, state, clock, customer):
        engine.set_servers(state, self.queue, 0 if clock == EVERY else self.servers)
        self.set_clock(state, LASTING if clock == EVERY else EVERY, NOBODY)


@attrs.define
class Impatience(Timer):
    """What the key `patience` does."""

    loses_customers = True
    patience: rareq.Law

    def on_wait(self, state, customer):
        self.set_clock(state, 0, customer)

    def on_service(self, state, customer):
        self.cancel_clock(state, customer)

    def on_ring(self, engine, state, clock, customer):
        engine.abandon(state, self.queue, customer)


@attrs.define
class LeftBehind(Metric):
    """Share of departures that leave the level behind."""

    def on_depart(self, state, customer, is_lost):
        if state.is_at_level():
            state.earned += 1.0


@attrs.define
class Astray(Router):
    def next_queue(self, state, queue, customer, routes, measure, random):
        return OUT - 5


@attrs.define
class Shortest(Router):
    def next_queue(self, state, queue, customer, routes, measure, random):
        return 2 if state.customers[2] < state.customers[3] else 3


@attrs.define
class Maintenance(Timer):
    """One service in `every` takes `extra` longer."""

    memory_size = 1
    extra: rareq.Law
    every: int

    def on_service(self, state, customer):
        self.remember(state, 0, (self.recall(state, 0) + 1) % self.every)
        if self.recall(state, 0) == 0:
            self.set_clock(state, 0, customer)

    def on_draw(self, engine, state, clock, customer, length):
        engine.delay_service(state, self.queue, customer, length)

    def on_ring(self, engine, state, clock, customer):
        pass


@attrs.define
class Purge(Timer):
    """Now and then, all who wait are given a short time in which to be served."""

    loses_customers = True
    every: rareq.Law
    grace: rareq.Law

    def on_start(self, state):
        self.set_clock(state, 0, NOBODY)

    def on_service(self, state, customer):
        self.cancel_clock(state, customer)

    def on_ring(self, engine, state, clock, customer):
        if customer != NOBODY:
            engine.abandon(state, self.queue, customer)
            return
        self.set_clock(state, 0, NOBODY)
        waiting = state.lines.first(self.queue)
        while waiting != NOBODY:
            self.set_clock(state, 1, waiting)
            waiting = state.lines.behind(waiting)


@attrs.define
class Waited(Metric):
    """Share of the watched queue's customers who wait too long."""

    has_deadline = True
    times_one_queue = True

    def on_service(self, state, queue, customer):
        if queue == self.watch and state.now() - state.records.joined[customer] > self.deadline:
            state.earned += self.pay
