"""What a playback notes of each request, for each metric that it can answer."""

from rareq_plugins.queues import parts

CYCLE_PEAK = 0
"""The most room that each busy cycle uses."""
ROOM_OVER_TIME = 1
"""The room in use, by the time for which it lasts."""
ROOM_AT_ARRIVAL = 2
"""The room in use after each arrival."""
LOSSES = 3
"""Whether a request is lost. From here on, the outcome is not known until the request has left."""
WAITS = 4
"""Its wait. This and the next have a deadline."""
STAYS = 5
"""Its response time."""
SEVERAL_TIMES = 6
"""The waits or the response times that one event of a system may decide together."""

NOTED: dict[type[parts.Metric], int] = {
    parts.Cycle: CYCLE_PEAK,
    parts.Stationary: ROOM_OVER_TIME,
    parts.Arrival: ROOM_AT_ARRIVAL,
    parts.Loss: LOSSES,
    parts.Wait: WAITS,
    parts.Response: STAYS,
}
