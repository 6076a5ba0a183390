"""Works out the numbers that sum up a state of a system.

A line's delay is the rest of its pause, plus what its services and its calls take beyond the usual.
From that follows the time that each task can expect to need, and so each customer and request.
"""

import math

import attrs

from rareq import Array, ImportanceFunction
from rareq_plugins.queues.clocks import STOPPED
from rareq_plugins.queues.layout import Layout
from rareq_plugins.queues.lines import EVERYONE, NOBODY
from rareq_plugins.queues.summaries import LONGEST_INTERARRIVAL, PHASE_KIND, PHASE_PROMISE, capped
from rareq_plugins.queues.system_state import BRANCH, CUSTOMER, UNDRAWN, UNSERVED, SystemState
from rareq_plugins.queues.systems.crowds import NoCrowds

SERVERS = 0
"""The column of `queues` with the servers of one line."""
INFLOW = 1
"""The rate at which tasks come to one line."""
RESIDUAL = 2
"""The mean that is left of a service in progress."""
STALL = 3
"""The time to go from which a service is a stall."""
HORIZON = 4
"""At one of several servers, a longer service than this adds no more to the delay."""
PACE = 5
"""The time between two departures from a full line."""
TRIP = 6
"""The usual time that a call takes."""
SLOWDOWN = 7
"""Where servers are shared, the usual time for each unit of work."""
SIZE = 8
"""What a customer there adds to the main number of a question with a level."""
CAPACITY = 9
"""The count at which a line turns customers away, where that leads to the event; else inf."""
IS_IMPATIENT = 10
"""Whether to give up there leads to the event."""
HAS_COMPANY = 11
"""Whether all who are there matter to a task, as they share its server or fill the other lines."""
LEAST_NEARNESS = 12
"""A task there counts from this nearness on. It is high where its fate is already decided."""
QUEUE_COLUMNS = 13
"""The width of `queues`."""

OWN = 0
"""The column of `classes` with the mean service of a class at a queue."""
STRETCH = 1
"""The factor by which the higher classes that come meanwhile stretch its wait."""

STEPS = 60
"""The event lies at this value of the main number, unless that is a count."""
NUMBERS = 10
"""The length of the summary."""
_STEPS_PER_TRY = 3.0
"""A request's progress towards failure has so many steps for each try."""
_MOST_TRIES = 6.0
"""Further tries are not told apart."""


@attrs.define(eq=False)
class SystemSummary(ImportanceFunction):
    """The numbers, of which a system uses those that it has the parts for.

    0. The count towards the level; or else how near anybody is to being late, lost or timed out.
    1. The customers that the longest stall or pause will bring; or under 0, how near a pause is.
    2. The phase of the arrivals.
    3. The time until the fate of the leading customer or request is decided.
    4. How far that request has come towards failure.
    5. The dead tries.
    6. The excess of the fullest queue that does not lead.
    7. How the leading queue stands, beyond what the main number tells.
    8. The way that leads: twice a queue's number, plus 1 for a loss there; or 0 for a count.
    9. The state's regime.

    Attributes:
        classes: By queue and class, the columns `OWN` and `STRETCH`.
        callees_first: The queues, each after all that its calls may visit.
        visits: The mean visits to each queue, after leaving each other.
        level: The main number at the event.
        timed: The queue of a wait, 0 for a response, and -1 without a deadline.
        deadline: The model's; or else 1.
        timeout: The client's usual timeout, if one leads to the event; else inf.
        is_counting: Whether the main number is a count.
        room_unit: The occupancy of one customer in that count.
        gap_weight: What a unit of time until the next arrival takes off that count.
        step_time: About the time that a few steps take.
        quiet: The `quiet_sources`.
        crowds: The engine's, with the `times_left` of their services by age.
        promises: What the rows of a log that follow each phase would pile up. It may be empty.
        stays: For each queue, the time that a visit would now take.
        onwards: The time that a customer can expect to need after it.
    """

    layout: Layout
    queues: Array
    classes: Array
    callees_first: Array
    visits: Array
    phases: Array
    promises: Array
    watched_class: int
    level: float
    timed: int
    deadline: float
    timeout: float
    has_client: bool
    is_counting: bool
    room_unit: float
    gap_weight: float
    step_time: float
    quiet: Array
    crowds: NoCrowds
    times_left: Array
    stays: Array
    onwards: Array
    numbers: Array
    # What the scan of one state has found so far.
    nearest: float = 0.0
    way: int = 0
    left: float = 0.0
    stall: float = 0.0
    rise: float = 0.0
    progress: float = 0.0
    pending: float = 0.0
    crowd_excess: float = 0.0

    def score(self, state: SystemState) -> float:
        self.summarize(state, self.numbers)
        return self.numbers[0]

    def way_number(self) -> int | None:
        return 8

    def quiet_sources(self) -> list[int]:
        return self.quiet.tolist()

    def summarize(self, state: SystemState, numbers: Array) -> None:
        self.nearest, self.way, self.left, self.stall = -1.0, 0, 0.0, 0.0
        self.rise, self.progress, self.pending = 0.0, 0.0, 0.0
        for k in range(len(self.callees_first)):
            self._scan_queue(state, self.callees_first[k])
        if self.has_client:
            self._scan_requests(state)
        main, phase = self.nearest * self.level, float(state.phase)
        if self.is_counting:
            count = state.occupancy / self.room_unit + self.rise
            if state.timed[0]:
                count -= min(self.gap_weight * (state.ends[0] - state.time), LONGEST_INTERARRIVAL)
                count += self.gap_weight > 0.0
            self.way = self.way if main > count else 0
            main = max(main, count)
        if len(self.phases):
            phase = self.phases[state.phase, PHASE_KIND]
            main += self.phases[state.phase, PHASE_PROMISE]
        elif len(self.promises):
            phase = self.promises[state.phase]
        leader = self.way >> 1
        numbers[0], numbers[2] = capped(main, self.level), phase
        numbers[1] = math.log1p(self.stall) if self.stall > 0.0 else -self._imminence(state)
        numbers[3] = capped(STEPS * self.left / self.deadline, STEPS) / 6
        if self.progress >= 1.0:
            numbers[3] = math.log1p(self.pending * self.queues[1, INFLOW] / 4)
        numbers[4] = _STEPS_PER_TRY * min(self.progress, _MOST_TRIES)
        numbers[5] = math.log1p(state.dead_tries)
        numbers[6], numbers[7] = self._other_excess(state, leader), self._company(state, leader)
        numbers[8], numbers[9] = self.way, state.regime()

    def _imminence(self, state: SystemState) -> float:
        """2 if a rare pause comes with the next event or so, and 1 if it comes soon."""
        ahead = state.until_surprise()
        if state.pause_spacing == 0.0 or ahead > 2.0 * state.lead_time:
            return 0.0
        return 2.0 if ahead < self.step_time else 1.0

    def _other_excess(self, state: SystemState, leader: int) -> float:
        highest = 0.0
        for queue in range(1, len(self.queues) * (len(self.queues) > 2)):
            if queue != leader and (leader > 0 or self.queues[queue, SIZE] == 0.0):
                highest = max(highest, state.excess(queue))
        return highest

    def _company(self, state: SystemState, leader: int) -> float:
        """The idle servers, where a count leads; else the count that the leader does not show."""
        if leader > 0:
            has_more = self.queues[leader, HAS_COMPANY]
            return max(state.excess(leader), 0.0) if has_more else 0.0
        idle = 0.0
        for queue in range(1, len(self.queues)):
            if self.queues[queue, SIZE] > 0.0 and self.layout.replicas[queue] > 1:
                idle += math.sqrt(max(state.servers[queue] - state.busy[queue], 0))
        return idle

    def _offer(self, nearness: float, way: int, left: float) -> None:
        """Something is this near to the event, where 1 is there."""
        if nearness > self.nearest:
            self.nearest, self.way, self.left = nearness, way, left

    def _offer_task(self, queue: int, time: float, left: float) -> None:
        if time >= self.queues[queue, LEAST_NEARNESS] * self.deadline:
            self._offer(time / self.deadline, 2 * queue, left)

    def _scan_queue(self, state: SystemState, queue: int) -> None:
        first, replicas = self.layout.firsts[queue], self.layout.replicas[queue]
        callee, trip = self.layout.callees[queue], 0.0
        if callee:
            trip = self.stays[callee] + self.onwards[callee]
        if self.crowds.has(queue):
            usual = state.crowd_sizes[queue] * self.queues[queue, RESIDUAL]
            self.crowd_excess = self.crowds.work_in_hand(state, queue, self.times_left) - usual
        total, longest = 0.0, 0.0
        for line in range(first, first + replicas):
            if self.layout.is_shared[queue]:
                stay = self._scan_shared(state, line, trip)
            else:
                stay = self._scan_line(state, line, trip)
            total, longest = total + stay, max(longest, stay)
            if self.queues[queue, CAPACITY] < math.inf:
                coming = self.queues[queue, INFLOW] * max(state.resumes[line] - state.time, 0.0)
                count = state.customers[line] + coming
                self._offer(count / self.queues[queue, CAPACITY], 2 * queue + 1, 0.0)
        taken = (self.layout.fan_outs[queue] - 1) / max(replicas - 1, 1)
        self.stays[queue] = (1.0 - taken) * total / replicas + taken * longest

    def _delay(self, state: SystemState, line: int, trip: float) -> float:
        """The line's delay. `trip` is what a call from it would now take."""
        queue = self.layout.queue_of[line]
        own, ranks = self.queues[queue], self.classes[queue]
        pause, excess = max(state.resumes[line] - state.time, 0.0), 0.0
        task, stall = state.lines.first(state.serving(line)), pause
        if self.crowds.has(queue):
            task, excess = NOBODY, self.crowd_excess / self.layout.replicas[queue]
        while task != NOBODY:
            left = self._work_left(state, line, task, ranks[state.class_of(task), OWN])
            excess += min(left, own[HORIZON]) - own[RESIDUAL]
            stall = max(stall, (left - own[STALL]) / own[SERVERS])
            task = state.lines.behind(task)
        self.stall = max(self.stall, own[INFLOW] * stall)
        delay = pause + excess / own[SERVERS] + trip - own[TRIP]
        self.rise += own[SIZE] * own[INFLOW] * delay
        return delay

    def _work_left(self, state: SystemState, line: int, task: int, unknown: float) -> float:
        if state.tasks.work[task] == UNDRAWN:
            return unknown
        if self.layout.is_shared[self.layout.queue_of[line]]:
            return state.shared.work_left(line, task, state.time)
        return state.clocks.keys[state.clocks.places[task]] - max(state.time, state.resumes[line])

    def _scan_line(self, state: SystemState, line: int, trip: float) -> float:
        """Weighs each task at a line. Returns the time that a newcomer would stay there."""
        queue = self.layout.queue_of[line]
        own, ranks = self.queues[queue], self.classes[queue]
        pause, delay = max(state.resumes[line] - state.time, 0.0), self._delay(state, line, trip)
        interrupts = self.layout.may_interrupt[queue]
        task = state.lines.first(state.serving(line))
        while task != NOBODY and self._follows_tasks():
            rank = state.class_of(task)
            work = self._work_left(state, line, task, ranks[rank, OWN])
            work *= ranks[rank, STRETCH] if interrupts else 1.0
            self._weigh(state, queue, task, pause + work + trip, -1.0)
            task = state.lines.behind(task)
        ahead = delay + own[PACE] * (state.busy[line] + 1 - state.servers[line])
        is_ranked = ranks[state.class_count - 1, STRETCH] > 1.0
        last = state.class_count - 1 if self.watched_class == EVERYONE else self.watched_class
        is_weighed = self._follows_tasks() or self.timed == queue or own[IS_IMPATIENT] > 0.0
        if not is_weighed:
            ahead += own[PACE] * (state.customers[line] - state.busy[line])
        for rank in range((last + 1 if is_ranked else 1) * is_weighed):
            task = state.first_of(line, rank) if is_ranked else state.lines.first(line)
            while task != NOBODY:
                mine = ranks[state.class_of(task)]
                work = mine[OWN] if state.tasks.work[task] == UNDRAWN else state.tasks.work[task]
                wait = max(ahead, pause) * mine[STRETCH]
                rest = work * (mine[STRETCH] if interrupts else 1.0)
                self._weigh(state, queue, task, wait + rest + trip, wait)
                ahead += own[PACE] * (work + own[TRIP]) / ranks[state.class_count, OWN]
                task = state.by_class.behind(task) if is_ranked else state.lines.behind(task)
        wait = max(ahead, pause) * ranks[last, STRETCH]
        return self._weigh_newcomer(queue, wait, wait + ranks[last, OWN] + trip)

    def _scan_shared(self, state: SystemState, line: int, trip: float) -> float:
        """The same where the servers are shared. A task must outwork all who need less."""
        queue = self.layout.queue_of[line]
        own, pause = self.queues[queue], max(state.resumes[line] - state.time, 0.0)
        self._delay(state, line, trip)
        mean = self.classes[queue, state.class_count, OWN] - own[TRIP]
        crowd = max(state.customers[line] / own[SERVERS], 1.0)
        task, latest, longest = state.lines.first(state.serving(line)), NOBODY, -1.0
        while task != NOBODY and self._follows_tasks():
            work = self._work_left(state, line, task, mean)
            rough = state.time - state.since[task] + work * 0.5 * (crowd + own[SLOWDOWN])
            if rough > longest and self._is_awaited(state, task):
                latest, longest = task, rough
            task = state.lines.behind(task)
        if latest != NOBODY:
            work = self._work_left(state, line, latest, mean)
            rest = self._time_shared(state, line, work, 0.0)
            self._weigh(state, queue, latest, pause + rest + trip, -1.0)
        stay = pause + self._time_shared(state, line, mean, mean) + trip
        return self._weigh_newcomer(queue, 0.0, stay)

    def _time_shared(self, state: SystemState, line: int, work: float, total: float) -> float:
        """For a task with this much work. `total` is that of those who are not in the line yet."""
        own = self.queues[self.layout.queue_of[line]]
        task = state.lines.first(state.serving(line))
        while task != NOBODY:
            total += min(self._work_left(state, line, task, own[RESIDUAL]), work)
            task = state.lines.behind(task)
        return max(work, own[SLOWDOWN] * total / own[SERVERS])

    def _follows_tasks(self) -> bool:
        """Whether a service in progress can lead to the event."""
        return self.timed == 0 or self.timeout < math.inf

    def _weigh_newcomer(self, queue: int, wait: float, stay: float) -> float:
        if self.timed == queue:
            self._offer(wait / self.deadline, 2 * queue, wait)
        elif self.timed == 0:
            self._offer(stay / self.deadline, 2 * queue, stay)
        if self.timeout < math.inf:
            self._offer(stay / self.timeout, 2 * queue, stay * (self.timed >= 0))
        self.onwards[queue] = 0.0
        for later in range(1, len(self.queues)):
            if self.visits[queue, later] > 0.0:
                usual = self.classes[later, self.classes.shape[1] - 1, OWN]
                self.onwards[queue] += self.visits[queue, later] * usual
        return stay

    def _is_awaited(self, state: SystemState, task: int) -> bool:
        """Whether its customer counts, and is no dead try."""
        if self.watched_class != EVERYONE and state.class_of(task) != self.watched_class:
            return False
        return not self.has_client or state.tasks.parents[state.tasks.customer_of(task)] != NOBODY

    def _weigh(self, state: SystemState, queue: int, task: int, rest: float, wait: float) -> None:
        """A task can expect to stay for `rest`. If it waits, `wait` is the first part of that."""
        tasks, age = state.tasks, state.time - state.since[task]
        is_watched = self.watched_class == EVERYONE or state.class_of(task) == self.watched_class
        if is_watched and wait >= 0.0 and tasks.stages[task] == UNSERVED:
            if self.timed == queue:
                self._offer_task(queue, age + wait, wait)
            if self.queues[queue, IS_IMPATIENT]:
                self._weigh_patience(state, queue, task, wait)
        if not (self._follows_tasks() and self._is_awaited(state, task)):
            return
        own = task
        while tasks.roles[own] > CUSTOMER:
            rest += 0.0 if tasks.roles[own] == BRANCH else self.onwards[tasks.visits[own]]
            own = tasks.parents[own]
        rest += self.onwards[tasks.visits[own]]
        if self.has_client:
            rest = self._weigh_try(state, own, rest)
        if self.timed == 0:
            self._offer_task(queue, age + rest, rest)

    def _weigh_patience(self, state: SystemState, queue: int, task: int, wait: float) -> None:
        running = state.timers.running
        if running.places[task] != STOPPED:
            patience = running.keys[running.places[task]] - state.time
            if patience < 2.0 * wait + self.queues[queue, PACE]:
                share = (wait + self.queues[queue, PACE]) / max(patience, 1e-300)
                self._offer(min(0.5 * share, 1.0), 2 * queue + 1, 0.0)

    def _weigh_try(self, state: SystemState, customer: int, rest: float) -> float:
        """Notes its request's progress. Returns the time until that is answered or tried again."""
        request = state.tasks.parents[customer]
        at = state.clocks.places[request]
        if self.timeout == math.inf:
            return rest
        age = state.now() - state.records.entered[customer]
        allowed = self.timeout if at == STOPPED else state.clocks.keys[at] - state.time
        share = min((age + rest) / max(age + allowed, 1e-300), 1.0)
        self._note_progress(state.tasks.stages[request] + share * share * share, allowed)
        return rest if rest < allowed else allowed + self.stays[state.tasks.visits[request]]

    def _note_progress(self, progress: float, pending: float) -> None:
        if progress > self.progress:
            self.progress, self.pending = progress, pending

    def _scan_requests(self, state: SystemState) -> None:
        """Weighs those that have failed before, whether they have a live try or back off."""
        request, tasks = state.lines.first(state.requests()), state.tasks
        while request != NOBODY:
            is_watched = self.watched_class in (EVERYONE, state.class_of(request))
            if (
                tasks.stages[request] > 0
                and is_watched
                and self.timed <= 0
                and not self.is_counting
            ):
                at, queue = state.clocks.places[request], tasks.visits[request]
                is_backing_off = tasks.awaited[request] == NOBODY and at != STOPPED
                pause = state.clocks.keys[at] - state.time if is_backing_off else 0.0
                self._note_progress(float(tasks.stages[request]), pause)
                if self.timed == 0 and tasks.awaited[request] == NOBODY:
                    rest = pause + self.stays[queue] + self.onwards[queue]
                    late = (state.time - state.since[request] + rest) / self.deadline
                    self._offer(late, 2 * queue, rest)
            request = state.lines.behind(request)
