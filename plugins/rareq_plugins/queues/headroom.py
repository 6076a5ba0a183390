"""`traffic` as the variable of `size`: how many times its arrivals a model can take."""

import contextlib
import math

from rareq import InputError, Variable
from rareq_plugins.queues.description import TRAFFIC_RANGE, Description

OPENED = {"traffic": 1e-3}
"""A model may be overloaded as it is written. So the search loads it with this little traffic."""
_STEP = 0.005
"""The log of the ratio between two values that are tried."""
_LEAST_SHARE = 1e-4
"""The search gives up at this share of the traffic that fills the servers."""
_OVERLOAD = 4.0
"""A queue that loses customers is tried up to so many times the traffic that it can serve."""


def variable(model: Description, log_probability: float, can_lose: list[bool]) -> Variable:
    """The values from the most that the queues can take down. 1 is among them.

    `can_lose` says for each queue whether it stays stable under any traffic.
    """
    overload = _OVERLOAD / -math.expm1(log_probability)
    pairs = zip(model.loads, can_lose, strict=True)
    fullest = max(load / (overload if is_lossy else 1) for load, is_lossy in pairs)
    limit = min(model.traffic / max(fullest, 1e-300), TRAFFIC_RANGE[1])
    steps = math.floor(math.log(limit) / _STEP - 0.5)
    while not _can_take(model, math.exp(steps * _STEP)) and math.exp(steps * _STEP) > model.traffic:
        steps -= 10
    most = math.exp(steps * _STEP)
    least = max(_LEAST_SHARE * min(most, model.traffic / max(*model.loads, 1e-300)), 2e-6)
    unit = "times the given arrivals"
    return Variable(model.at_traffic, most / 2, least, most, _STEP, unit=unit, is_headroom=True)


def _can_take(model: Description, traffic: float) -> bool:
    """Behind a queue that loses customers, a load is not in proportion to the traffic."""
    with contextlib.suppress(InputError):
        model.at_traffic(traffic)
        return True
    return False
