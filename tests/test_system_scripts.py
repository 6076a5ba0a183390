"""Each part of a system plays a short script of events, whose outcome was worked out by hand."""

import collections
import itertools
from typing import ClassVar

import attrs
import pytest

import rareq
from rareq_plugins.queues import NOBODY, Balancer, Discipline, Metric, Timer

ANY = {"law": "exponential", "mean": 0.01}
GOLD, BULK = 0, 1
CLASSES = [{"name": "gold", "share": 0.5}, {"name": "bulk", "share": 0.5}]


def fixed(value):
    return {"law": "deterministic", "value": value}


@attrs.define
class Diary(Metric):
    """Notes when each customer left, under the time at which it came. A lost one's is negative."""

    left: dict = attrs.field(factory=dict)

    def on_turned_away(self, state, queue, is_entering):
        if is_entering:
            self.left[round(state.now(), 6)] = -round(state.now(), 6)

    def on_depart(self, state, customer, is_lost):
        time = round(state.now(), 6)
        self.left[round(state.records.entered[customer], 6)] = -time if is_lost else time


@attrs.define
class Script(rareq.Identity):
    """Takes each source's draws from its list, and from the law once that has run out."""

    lists: dict
    names: dict
    ranks: list

    def draw(self, state, source, law, random):
        own = self.lists[self.names[source].replace("the fullest ", "").split(", on")[0]]
        return own.pop(0) if own else law.draw(0.0, random)

    def choose_among(self, state, first_source, rates, random):
        is_class = self.names[first_source].startswith("class")
        return self.ranks.pop(0) if is_class else random.choose(rates)


def play(arrivals, *queues, draws=None, ranks=(), **keys):
    """The diary, and the count after each time. The queues are named a, b and c."""
    queues = [
        {"name": name, "service": ANY} | own for name, own in zip("abc", queues, strict=False)
    ]
    table = {"model": "network", "arrivals": fixed(1000), "queues": queues, "level": 99}
    model = rareq.load_model(table | {"measure": Diary()} | keys)
    gaps = [later - earlier for earlier, later in itertools.pairwise([0, *arrivals])]
    lists = collections.defaultdict(list, {"arrivals": gaps} | (draws or {}))
    script = Script(lists, {own.number: own.name for own in model.sources()}, [*ranks, 0])
    state, engine, random = model.initial_state(), model.transition(), rareq.Random(1)
    counts = {}
    while state.now() < 100:
        engine.step(state, script, random)
        counts[round(state.now(), 6)] = state.occupancy
    return getattr(engine.metric, "inner", engine.metric).left, counts


def departures(*arguments, **keys):
    return play(*arguments, **keys)[0]


def test_a_priority_takes_the_higher_class_first_and_interrupts_nobody():
    works = {"service at a": [4, 1, 2]}
    left = departures(
        [1, 2, 3],
        {"discipline": "priority"},
        draws=works,
        ranks=[BULK, BULK, GOLD],
        classes=CLASSES,
    )
    assert left == {1: 5, 3: 6, 2: 8}


def test_a_preempted_service_resumes_before_others_of_its_class():
    works = {"service at a": [4, 1, 2]}
    queue = {"discipline": "preemptive"}
    left = departures([1, 2, 3], queue, draws=works, ranks=[BULK, BULK, GOLD], classes=CLASSES)
    assert left == {3: 4, 1: 6, 2: 8}


def test_of_two_servers_the_one_taken_last_is_preempted():
    queue = {
        "discipline": "preemptive",
        "servers": 2,
        "service": {"gold": fixed(1), "bulk": fixed(5)},
    }
    left = departures([1, 2, 3], queue, ranks=[BULK, BULK, GOLD], classes=CLASSES)
    assert left == {3: 4, 1: 6, 2: 8}


@pytest.mark.parametrize(
    ("servers", "left"), [(1, {1: 8, 2: 7, 3: 6}), (2, {1: 5.5, 2: 4.5, 3: 4.5})]
)
def test_sharing(servers, left):
    works = {"service at a": [4, 2, 1]}
    assert departures([1, 2, 3], {"discipline": "sharing", "servers": servers}, draws=works) == left


def test_round_robin_takes_turns_even_at_a_busy_replica():
    queue = {"replicas": 2, "balance": "round-robin"}
    assert departures([1, 2, 4], queue, draws={"service at a": [9, 1, 1]}) == {1: 10, 2: 3, 4: 11}


@pytest.mark.parametrize("rule", ["least-busy", "two-choices"])
def test_a_balancer_that_looks_avoids_the_busy_replica(rule):
    queue = {"replicas": 2, "balance": rule}
    works = {"service at a": [20, 1, 1, 1, 1]}
    assert departures([1, 2, 4, 6, 8], queue, draws=works) == {1: 21, 2: 3, 4: 5, 6: 7, 8: 9}


def test_a_visit_that_fans_out_ends_with_its_slowest_task():
    queue = {"replicas": 3, "fan_out": 2, "balance": "round-robin"}
    left, counts = play([1, 2], queue, draws={"service at a": [5, 2, 1, 1]})
    assert left == {1: 6, 2: 7}
    assert (counts[1], counts[2], counts[3]) == (2, 4, 2)


def test_a_lost_task_loses_its_customer_once_the_others_are_done():
    queue = {"replicas": 2, "fan_out": 2, "capacity": 1}
    assert departures([1, 3], queue, draws={"service at a": [9, 1, 2]}) == {1: 10, 3: -5}


@pytest.mark.parametrize(("watch", "count"), [({}, 2), ({"watch": "a"}, 2), ({"watch": "b"}, 1)])
def test_a_call_keeps_its_server(watch, count):
    queues = {"service": fixed(1), "calls": "b"}, {"service": fixed(3)}, {"service": fixed(0.5)}
    left, counts = play([1, 3], *queues, **watch)
    assert left == {1: 5.5, 3: 9.5}
    assert counts[3] == count


def test_a_call_that_is_turned_away_frees_the_server_and_loses_the_customer():
    queues = {"service": fixed(1), "servers": 2, "calls": "b"}, {"service": fixed(3), "capacity": 1}
    assert departures([1, 2], *queues) == {1: 5, 2: -3}


@pytest.mark.parametrize(
    ("keys", "left"),
    [
        ({}, {1: 9, 4: 13}),
        ({"servers": 2}, {1: 9, 4: 11}),
        ({"discipline": "sharing"}, {1: 11, 4: 13}),
        ({"patience": fixed(2)}, {1: 9, 4: -6}),
    ],
)
def test_a_pause_stops_all_servers(keys, left):
    queue = {"service": fixed(4), "pauses": {"every": fixed(500), "lasting": fixed(4)}} | keys
    assert departures([1, 4], queue, draws={"pause, every at a": [3]}) == left


def test_a_paused_server_takes_its_answer_only_afterwards():
    first = {
        "service": fixed(1),
        "calls": "b",
        "pauses": {"every": fixed(500), "lasting": fixed(4)},
    }
    assert departures([1], first, {"service": fixed(2)}, draws={"pause, every at a": [3]}) == {1: 7}


def test_a_try_that_times_out_stays_and_its_answer_is_not_taken():
    client = {"timeout": fixed(3), "retries": 1, "backoff": fixed(1.5)}
    left, counts = play([1], {}, draws={"service at a": [5, 1]}, client=client)
    assert left == {1: 7}
    assert counts[5.5] == 2


def test_backoffs_grow_until_the_last_try_fails():
    client = {"retries": 3, "backoff": fixed(1), "growth": 2}
    assert departures([1, 2], {"service": fixed(20), "capacity": 1}, client=client) == {
        1: 21,
        2: -9,
    }


def test_an_answer_at_the_very_timeout_is_in_time():
    assert departures([1], {"service": fixed(0.3)}, client={"timeout": fixed(0.3)}) == {1: 1.3}


@attrs.define
class Newest(Discipline):
    interrupts: ClassVar[bool] = True

    def next_customer(self, state, queue, random):
        return state.lines.first(queue)

    def displaced(self, state, queue, customer):
        other = state.lines.last(state.serving(queue))
        is_older = (
            other != NOBODY and state.records.entered[other] < state.records.entered[customer]
        )
        return other if is_older else NOBODY


@attrs.define
class AlwaysFirst(Balancer):
    offset: int = 0

    def next_replica(self, state, queue, lines, measure, random):
        return self.first + self.offset


@attrs.define
class Slower(Timer):
    extra: rareq.Law

    def on_service(self, state, customer):
        self.set_clock(state, 0, customer)

    def on_draw(self, engine, state, clock, customer, length):
        engine.delay_service(state, self.queue, customer, length)

    def on_ring(self, engine, state, clock, customer):
        pass


def test_a_third_partys_discipline_and_balancer():
    queue = {"service": fixed(3), "replicas": 2, "balance": AlwaysFirst(), "discipline": Newest()}
    assert departures([1, 2], queue) == {2: 5, 1: 7}
    with pytest.raises(rareq.InputError, match="not offered"):
        departures([1], queue | {"balance": AlwaysFirst(2)})


def test_each_replica_has_a_third_partys_timer_of_its_own():
    timers = [Slower(rareq.load_entry("law", "deterministic", value=2))]
    queue = {"service": fixed(3), "replicas": 2, "balance": "round-robin", "timers": timers}
    assert departures([1, 2], queue) == {1: 6, 2: 7}


@pytest.mark.parametrize(
    ("interrupt", "expected"), [(False, {1: 7, 2: 8, 3: 9}), (True, {1: 7, 2: 10, 3: 11})]
)
def test_a_server_whose_shift_ends_finishes_or_interrupts(interrupt, expected):
    """At 5, two servers become one. An interrupted service has 3 to go, and goes first."""
    servers = {"counts": [2, 1], "lasting": [5, 195], "interrupt": interrupt}
    assert (
        departures([1, 2, 3], {"servers": servers}, draws={"service at a": [6, 6, 1]}) == expected
    )


def test_those_who_came_while_nobody_was_on_duty_are_served_at_once():
    servers = {"counts": [0, 3], "lasting": [10, 190]}
    left = departures([1, 2, 3, 4], {"servers": servers, "service": fixed(2)})
    assert left == {1: 12, 2: 12, 3: 12, 4: 14}
