"""The chance under which services beyond a sample's longest begin to matter.

Such services hold a Poisson number of servers for longer than any in the sample does. Its mean m is
the arrival rate times E (X - longest)⁺. If s more busy servers would overload the queue, each is
taken to multiply a chance P by P^(-1/s). So together they add about the share m·P^(-1/s) to it.
"""

import math

from rareq_plugins.laws import measured
from rareq_plugins.queues.description import Description

_LOG_TOLERANCE = math.log(0.1)
"""They do not matter while they add less than a tenth."""
_JUST_BEYOND = 1.2
"""They always matter to a response time from the longest up to this multiple of it, where the
chance in the bare sample falls off a cliff."""


def log_floor(model: Description) -> float:
    """The log of that chance, for the tails that the model plays; -inf if it plays none."""
    return max(_at_queue(model, j) for j in range(len(model.queues)))


def _at_queue(model: Description, j: int) -> float:
    queue, floors, overrun = model.stations[j], [-math.inf], 0.0
    for share, law in measured.with_tails(queue.service):
        if (tail := law.sample.tail(law.tail_kind)) is None:
            continue
        longest = float(law.sample.values[-1])
        overrun += share * tail.overrun(longest)
        if model.metric.times_whole_stay:  # a service that takes most of the deadline will do
            if longest <= (model.deadline or 0.0) <= _JUST_BEYOND * longest:
                return 0.0
            late = max(longest, (longest + (model.deadline or 0.0)) / 2)
            floors.append(math.log(share) + tail.log_beyond(late) - _LOG_TOLERANCE)
    work = model.loads[j] * queue.servers
    if overrun and work:
        held = overrun * work / queue.service.expectation()
        overloading = math.floor(max(queue.servers - work, 0)) + 1
        floors.append(overloading * (math.log(held) - _LOG_TOLERANCE))
    return min(max(floors), 0.0)
