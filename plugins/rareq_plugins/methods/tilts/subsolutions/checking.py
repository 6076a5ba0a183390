"""The subsolution conditions, checked numerically.

They are those of Theorem 6.1 of Buijsrogge (2019) for a Markov tandem, and of Definition 2 of
Buijsrogge et al. (2019) otherwise: H ≥ 0 for each piece wherever it is the minimum, W ≤ 0 at the
exit, and W(0) ≥ γ. A linear programme finds the faces on which a piece is the minimum.
The theorem is for two queues, and Remark 6.3 expects it to hold for more.

Outside the Markov case, each clock may stand anywhere in its law's range, as in the paper's
Remark 19. For the paper's own pieces, that gives its condition (32).
"""

import itertools
import math

import numpy as np

from rareq import Array
from rareq_plugins.models.tandem import Tandem

_TOLERANCE = 1e-7
"""The slack for rounding. The papers' own pieces meet several conditions with equality."""
_MOST_QUEUES = 8
"""Up to this many queues, every face is tried. The faces double with each queue."""


def failures(model: Tandem, gradients: Array, constants: Array, offsets: Array) -> list[str]:
    """Each condition that fails, in words. `offsets` are the `constants` less their δ terms."""
    queues = len(model.queues)
    gamma = model.theory.gamma
    found = []
    lengths = gradients[:, :queues]
    # With many queues, only the faces with at most two of them empty are tried.
    sizes = range(queues if queues <= _MOST_QUEUES else 3)
    for empty in (face for size in sizes for face in itertools.combinations(range(queues), size)):
        for k, gradient in enumerate(gradients):
            value = _hamiltonian(model, gradient, empty)
            if value < -_TOLERANCE and _is_ever_least(k, gradients, offsets, empty, model):
                where = " and ".join(f"x{j + 1} = 0" for j in empty)
                where = f"on the boundary {where}" if empty else "in the interior"
                found.append(f"Piece {k + 1} is the minimum {where}, where H = {value:.3g} < 0")
    if (highest := _highest_at_exit(lengths, constants)) > _TOLERANCE:
        found.append(f"W reaches {highest:.3g} on the exit boundary, and must be at most 0")
    if constants.min() < gamma * (1 - _TOLERANCE):
        found.append(
            f"Piece {constants.argmin() + 1} is {constants.min():.4g} at the origin, under the "
            f"decay rate {gamma:.4g}"
        )
    return found


def _hamiltonian(model: Tandem, gradient: Array, empty: tuple[int, ...]) -> float:
    """H(x, α) on a face; with clocks, the least of its terms, which must each be at least 0."""
    queues = len(model.queues)
    running = np.array([True] + [j not in empty for j in range(queues)])
    changes = np.diff(np.pad(gradient[:queues], 1))
    if len(gradient) == queues:
        rates = np.array(model.markov_rates())
        return -math.log(rates @ np.exp(-changes * running) / rates.sum())
    clocks = gradient[queues:]
    log_mgfs = np.array(
        [law.log_mgf(-slope) for law, slope in zip(model.laws, clocks, strict=True)]
    )
    started = np.append(np.where(running, 0.0, log_mgfs)[1:], 0.0)
    return min(-clocks[running].sum(), (changes - log_mgfs - started)[running].min())


def _is_ever_least(
    k: int, gradients: Array, offsets: Array, empty: tuple[int, ...], model: Tandem
) -> bool:
    """Whether piece k is the minimum anywhere on the face where these queues are `empty`."""
    from scipy.optimize import linprog

    queues, level, size = len(model.queues), model.level, gradients.shape[1]
    bounds = [(0.0, 0.0) if j in empty else (1 / max(level, queues), 1.0) for j in range(queues)]
    bounds += [(0.0, law.support()[1] / level) for law in model.laws[: size - queues]]
    rows = np.vstack([gradients[k] - gradients, np.arange(size) < queues])
    return linprog(np.zeros(size), rows, [*(offsets - offsets[k]), 1], bounds=bounds).success


def _highest_at_exit(lengths: Array, constants: Array) -> float:
    """The maximum of W over the exit boundary, where the scaled queue lengths sum to 1."""
    from scipy.optimize import linprog

    pieces, queues = lengths.shape
    rows = np.column_stack([-lengths, np.ones(pieces)])
    bounds = [(0, 1)] * queues + [(None, None)]
    return -linprog([0] * queues + [-1], rows, constants, [[1] * queues + [0]], [1], bounds).fun
