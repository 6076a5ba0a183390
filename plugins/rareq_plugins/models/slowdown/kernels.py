"""The change of measure that follows the most likely path (Miretskiy et al., (17) to (22))."""

import math

import numpy as np

from rareq_plugins.models.slowdown.network import Network
from rareq_plugins.queues.mollified import PieceKernel, Pieces


def guided_kernel(
    model: Network, epsilon: float, delta: float, wedge: float, detour: bool = False
) -> PieceKernel:
    """The gradient of the mollified W1 ∧ W2 ∧ W3, with tilts that are fixed by the start.

    W1 = 2γ(x) - δ pushes along the path, W2 takes over in a strip along x2 = 0, and W3 = 2γ(0) - 3δ
    near the origin. For a path in two parts, the strip is a wedge: inside it the measure fills
    queue 1, and outside it moves the work on to queue 2. At the turn, the wedge makes leaving the
    floor exp(`wedge`) times harder. That eases by a factor e for each standard deviation of queue 1
    over the second part, since paths that overflow turn anywhere within about that distance.
    """
    route = (model.detour() if detour else None) or model.route()
    threshold = model.slowing_from / model.level
    (a, b), (a_above, b_above) = route.below, route.above
    origin = threshold * b + (1 - threshold) * b_above
    strip_height = delta / (2 * math.log(model.second_rate / model.arrival_rate))
    slopes = np.array([[(a, b), (a, 0), (0, 0)], [(a_above, b_above), (a_above, 0), (0, 0)]])
    gradients = -2 * slopes
    constants = np.array([[origin, origin - b * strip_height, origin], [b_above, math.inf, origin]])
    constants = 2 * constants - delta * np.array([1, 1, 3])
    if route.turn:
        across, up = model.theory.below.drift(a, b)
        jumps = 2 * model.arrival_rate * math.exp(a) - across
        spread = math.sqrt(model.level * jumps / up)
        constants[:, 1:] -= 2 * (wedge / model.level + route.turn / spread)
        gradients[0, 1, 0] += 2 / spread
    pieces = Pieces.of(gradients, constants, epsilon, model.level)
    return PieceKernel.of(
        pieces, slopes, mixture=False, tilts_idle=False, threshold=model.slowing_from
    )
