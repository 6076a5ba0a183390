"""Where a system stands: a network with classes, replicas, calls, pauses or a client."""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component
from rareq_plugins.queues.clocks import SOURCE_BITS, STOPPED
from rareq_plugins.queues.lines import NOBODY, Lines
from rareq_plugins.queues.shared_work import SharedWork
from rareq_plugins.queues.state import SHARPNESS, USUAL, WHOLE_NETWORK, PairedState

# The roles of a record.
NEWCOMER = 0
"""A customer, or one try of a request, who has yet to be let in."""
CUSTOMER = 1
"""The same, once it is in."""
CALL = 2
"""The trip that a customer makes while it keeps a server."""
BRANCH = 3
"""One of the tasks of a visit that fans out."""
REQUEST = 4
"""What a client wants answered. It stays outside, and sends in tries."""

# The stages of a visit to a line.
UNSERVED = 0
"""Its service has not begun."""
BEGUN = 1
"""It has, though it may since have been interrupted."""
CALLED = 2
"""It is over, and the call has been made."""

_RARE_HEIGHT = 3.0
"""This lifts a state out of the recurrency set."""
UNDRAWN = -1.0
"""Stands for the work of a service that has not been drawn."""
RUNNING_FREELY = -math.inf
"""Stands for the end of the pause, at a line that is in none."""


@attrs.define
class Tasks(Component):
    """What a system knows of each record.

    Attributes:
        classes: Its class, from 0.
        roles: One of `NEWCOMER` to `REQUEST`.
        parents: The record that waits for it, or `NOBODY`.
        awaited: How many it waits for. For a request, the record of its live try.
        visits: The queue that it visits. For a request, the one at which its tries enter.
        stages: One of `UNSERVED` to `CALLED`. For a request, the number of its tries that failed.
        is_lost: Whether it, or a task that it waits for, was turned away or gave up.
        work: What was left of its service when that last began or stopped; or `UNDRAWN`.
    """

    classes: Array
    roles: Array
    parents: Array
    awaited: Array
    visits: Array
    stages: Array
    is_lost: Array
    work: Array

    @classmethod
    def of(cls, count: int) -> Self:
        """So many blank records."""
        return cls(*(*np.zeros((7, count), np.int64), np.zeros(count)))

    def customer_of(self, task: int) -> int:
        """The customer, or the try, for whom this task is done."""
        while self.roles[task] > CUSTOMER:
            task = self.parents[task]
        return task

    def is_in_call(self, task: int) -> bool:
        """Whether its customer keeps a server elsewhere meanwhile."""
        own = self.parents[task] if self.roles[task] == BRANCH else task
        return self.roles[own] == CALL


@attrs.define(kw_only=True, slots=False)
class SystemState(PairedState):
    """The state of a system. What a network has for each queue, it has for each line.

    Record 0 is never used, as the clocks of arrivals have that owner.
    """

    tasks: Tasks
    by_class: Lines
    """The same lines as `lines`, each cut up by class. It is empty if no discipline needs it."""
    class_count: int
    is_rare: Array = attrs.field(repr=False)
    """For each class, whether its mere presence makes a state unusual."""
    shared: SharedWork
    resumes: Array
    """When each line's pause ends; or `RUNNING_FREELY`."""
    pause_starts: Array
    """When each line's next pause begins, or inf. Entry 0 has the earliest of them all."""
    pause_spacing: float = attrs.field(repr=False)
    """The mean time between two pauses anywhere, if they are rare; else 0."""
    lead_time: float = attrs.field(repr=False)
    """A state that lies so long before a pause may well start the A-cycle that holds it."""
    order: Array
    """The lines of each queue, in some order. They take the same places that their numbers do."""
    positions: Array
    """The place of each line in `order`."""
    fullest: Array
    """For each queue, the line that was the longest when it was last joined."""
    clears: Array
    """When each line's servers together could have done all work that is drawn, and its pause.

    A queue with replicas has the latest of theirs.
    """
    urgencies: Array = attrs.field(repr=False)
    """For each queue, the height for each unit of time until then."""
    moving: Array
    """The first `moves` of these are the tasks that are on their way, each with its target."""
    crowd: Array
    """The tasks whose services end by their hazard; see `systems.crowds`."""
    crowd_begun: Array
    """When each began, on the clock of `now()`."""
    crowd_sizes: Array
    """How many of them each queue has."""
    crowd_hazard: float = UNDRAWN
    """What is left of the unit exponential at which their clock rings."""
    moves: int = 0
    resuming: int = 0
    """The line whose pause has just ended."""
    has_entered: bool = False
    """Whether the present event is an arrival that counts."""
    dead_tries: int = 0
    """Those in the network whose client no longer waits for them."""
    rare_present: int = 0
    """The customers and requests of rare classes."""
    keeps_start: bool = True
    """Whether the path begins with the model's `start`, and not empty."""
    requests_made: int = 0
    requests_answered: int = 0

    def class_of(self, customer: int) -> int:
        """Its class. The first in the model's `classes` is 0."""
        return self.tasks.classes[customer]

    def is_paused(self, line: int) -> bool:
        """Whether all servers of this line stand still."""
        return self.resumes[line] > RUNNING_FREELY

    def is_served_at(self, line: int, customer: int) -> bool:
        """Whether this is a customer whose service is in progress at this line."""
        if not (0 <= customer < len(self.since) and self.records.queue[customer] == line):
            return False
        is_away = self.tasks.stages[customer] == CALLED and self.clocks.places[customer] == STOPPED
        return not (self.records.is_waiting[customer] or is_away)

    def serving(self, line: int) -> int:
        """The number in `lines` of those who are being served at this line."""
        return len(self.customers) - 1 + line

    def requests(self) -> int:
        """The number in `lines` of the requests that a client waits for."""
        return 2 * len(self.customers) - 1

    def first_of(self, number: int, rank: int) -> int:
        """`lines.first`, among the customers of this class."""
        return self.by_class.first(number * self.class_count + rank)

    def last_of(self, number: int, rank: int) -> int:
        """`lines.last`, among the customers of this class."""
        return self.by_class.last(number * self.class_count + rank)

    def add_present(self, customer: int, change: int) -> None:
        """For the engine: a customer, a try or a request comes or goes."""
        self.total += change
        self.rare_present += change if self.is_rare[self.tasks.classes[customer]] else 0

    def line_up(self, number: int, task: int) -> None:
        """For the engine: put a task at the tail of one of the `lines`."""
        self.lines.join(number, task)
        if self.by_class.slots:
            self.by_class.join(number * self.class_count + self.tasks.classes[task], task)

    def put_first(self, number: int, task: int) -> None:
        """For the engine: put it at the head."""
        self.lines.lead(number, task)
        if self.by_class.slots:
            self.by_class.lead(number * self.class_count + self.tasks.classes[task], task)

    def step_out(self, task: int) -> None:
        """For the engine: take it out again."""
        self.lines.leave(task)
        if self.by_class.slots:
            self.by_class.leave(task)

    def send(self, task: int, target: int) -> None:
        """For the engine: have a task move on, before this event is over."""
        self.moving[self.moves] = (task << SOURCE_BITS) + target
        self.moves += 1

    def swap(self, one: int, other: int) -> None:
        """For the engine: exchange the lines at these two places of `order`."""
        first, second = self.order[one], self.order[other]
        self.order[one], self.order[other] = second, first
        self.positions[first], self.positions[second] = other, one

    def first_with(self, count: int, low: int, high: int) -> int:
        """Of these places of an `order` by counts, the first with so many customers; or `high`."""
        while low < high:
            middle = (low + high) >> 1
            is_under = self.customers[self.order[middle]] < count
            low, high = (middle + 1, high) if is_under else (low, middle)
        return low

    def excess(self, queue: int) -> float:
        """About the standard deviations by which a queue's count lies above its mean."""
        return (self.customers[queue] - self.scales[queue, USUAL]) * self.scales[queue, SHARPNESS]

    def height(self) -> float:
        highest = -1e9
        for queue in range(1, len(self.scales)):
            backlog = max(self.clears[queue] - self.time, 0.0)
            highest = max(highest, self.excess(queue), self.urgencies[queue] * backlog - 1.0)
        if self.ageing > 0.0:
            highest = max(highest, self.ageing * self.oldest_age() - 1.0)
        highest += self.regime() + (math.sqrt(self.dead_tries) if self.dead_tries else 0.0)
        return highest + (self.phase_heights[self.phase] if len(self.phase_heights) else 0.0)

    def regime(self) -> float:
        """A rare class may bring the event at a later queue, which nothing else shows yet."""
        return self.part_height + (_RARE_HEIGHT if self.rare_present else 0.0)

    def begin_at(self, moment: float) -> None:
        self.keeps_start = False

    def next_ring(self) -> float:
        """When the earliest clock rings."""
        return min(self.clocks.keys[0], self.timers.running.keys[0])

    def until_surprise(self) -> float:
        """The time until the next pause, whose length is drawn only then."""
        return self.pause_starts[0] - self.time

    def priority(self) -> float:
        """A method cannot bring that forward, so it starts more often shortly before."""
        ahead = self.until_surprise() + self.lead_time
        return 1.0 + 2.0 * self.pause_spacing * self.lead_time / (ahead * ahead)

    def oldest(self) -> int:
        """For a wait at replicas, only the fullest is looked at."""
        if self.timed_line == WHOLE_NETWORK:
            return self.by_age.first(0) if self.by_age.slots else NOBODY
        return self.lines.first(self.fullest[self.timed_line])

    def set_back(self, time: float) -> None:
        PairedState.set_back(self, time)
        for line in range(len(self.resumes)):
            self.resumes[line] -= time
            self.clears[line] -= time
            self.pause_starts[line] -= time
        self.shared.set_back(time)
