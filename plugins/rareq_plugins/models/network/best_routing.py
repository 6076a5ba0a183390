"""The loads under the best use of the routes, for queues whose router is the user's own.

If even those overload a queue, no router can keep the network stable. This is the static planning
problem of Harrison (2000), a linear program.
"""

import numpy as np

from rareq import Array
from rareq_plugins.models.network.routing import exits_of
from rareq_plugins.models.network.traffic import Traffic


def least_loads(model: Traffic) -> Array:
    """Each queue's load when the highest is least. A lossy queue may shed all of its traffic."""
    from scipy.optimize import linprog

    count, exits = len(model.queues), exits_of(model.routing)
    # A flow is served at one queue, and then spreads over the others by a row of chances.
    flows: list[tuple[int, Array]] = []
    for j in range(count):
        if j not in model.with_routers:
            flows.append((j, model.routing[j]))
            continue
        flows += [(j, np.eye(count)[target]) for target in np.flatnonzero(model.routing[j])]
        flows += [(j, np.zeros(count))] * bool(exits[j])
    served = np.eye(count)[:, [j for j, _ in flows]]
    balance = served - np.array([onward for _, onward in flows]).T
    balance -= (model.calls.T * [queue.fan_out for queue in model.queues]) @ served
    is_strict = np.array([not model.is_lossy(j) for j in range(count)])
    pace = model.outside.sum()
    work = pace * model.least_loads / np.maximum(model.inflows, 1e-300)
    work *= [queue.fan_out for queue in model.queues]
    loads = served * (is_strict * work)[:, None]
    highest = -np.ones((count, 1))
    best = linprog(
        np.append(np.zeros(len(flows)), 1.0),
        A_ub=np.hstack([loads, highest]),
        b_ub=np.zeros(count),
        A_eq=np.hstack([balance, 0 * highest])[is_strict],
        b_eq=model.outside[is_strict] / pace,
    )
    return loads @ best.x[:-1]
