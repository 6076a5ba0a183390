"""A subsolution as an object: give its affine pieces, and get everything that follows from them.

With γ the decay rate, the gradients [[-γ, -γ], [-γ, 0], [0, 0]] and the constants [γ, γ, γ] are
(6.10) of Buijsrogge (2019). `check` names the conditions that fail, and the object itself is a
method for `rareq.estimate`.
"""

import math
import os
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

import rareq
from rareq import Array, InputError, Notice
from rareq_plugins.methods.tilts.subsolutions import checking
from rareq_plugins.methods.tilts.subsolutions.clocks import ClockTilt, locate
from rareq_plugins.models.tandem import Tandem, TandemState, refusal_to_tilt
from rareq_plugins.queues.mollified import PieceKernel, Pieces


def _rows(values: ArrayLike) -> tuple[Any, ...]:
    """A vector or a matrix as tuples of floats, which can be hashed and compared."""
    array = np.array(values, float)
    return tuple(map(tuple, array.tolist())) if array.ndim == 2 else tuple(array.tolist())


@attrs.define
class _Score(rareq.ImportanceFunction):
    """The importance function `top` - level·W(x), where `top` is level·W(0)."""

    pieces: Pieces
    top: float

    def score(self, state: TandemState) -> float:
        locate(self.pieces, state)
        return self.top - self.pieces.least(0)

    def summit(self) -> float:
        return self.top


@attrs.frozen
class Subsolution(rareq.Method):
    """The minimum of W_k(x) = ⟨gradients[k], x⟩ + constants[k] - k·δ, for k from 1, mollified by ε.

    x is the state over the level. A gradient has an entry for each queue length, and that is all
    for a Markov tandem; otherwise the clocks follow, the arrivals' first. `form` is (6.3) or (6.9)
    of Buijsrogge (2019), and only a Markov tandem has the mixture.
    """

    gradients: tuple[tuple[float, ...], ...] = attrs.field(converter=_rows)
    constants: tuple[float, ...] = attrs.field(converter=_rows)
    epsilon: float
    delta: float = 0.0
    form: Literal["gradient", "mixture"] = "gradient"

    def __attrs_post_init__(self) -> None:
        if np.ndim(self.gradients) != 2 or len(self.gradients) != len(self.constants):
            raise InputError("a subsolution needs one gradient and one constant for each piece")
        if not (self.epsilon > 0 and self.delta >= 0):
            raise InputError("epsilon must be above 0, and delta must not be negative")

    @property
    def offsets(self) -> Array:
        """Each piece's value at the origin."""
        return np.array(self.constants) - self.delta * np.arange(1, len(self.constants) + 1)

    def value(self, x: ArrayLike) -> float:
        """W^{ε,δ}(x) = -ε·log Σ exp(-W_k(x)/ε)."""
        return -self.epsilon * float(np.logaddexp.reduce(self._exponents(x)))

    def gradient(self, x: ArrayLike) -> Array:
        """DW^{ε,δ}(x) = Σ ρ_k(x)·α_k."""
        return np.exp(self._exponents(x) + self.value(x) / self.epsilon) @ np.array(self.gradients)

    def _exponents(self, x: ArrayLike) -> Array:
        return -(np.array(self.gradients) @ np.asarray(x) + self.offsets) / self.epsilon

    def _is_markov(self, model: Tandem) -> bool:
        return len(self.gradients[0]) == len(model.queues)

    def refusal(self, model: rareq.Model) -> str | None:
        if reason := refusal_to_tilt(model):
            return reason
        assert isinstance(model, Tandem)
        queues, entries = len(model.queues), len(self.gradients[0])
        if self._is_markov(model):
            return refusal_of_markov(model)
        if entries != 2 * queues + 1:
            return f"a gradient has {entries} entries, and needs {queues} or {2 * queues + 1}"
        if self.form == "mixture":
            return "the mixture form is for gradients on the queue lengths alone"
        tilts = -np.array(self.gradients)[:, queues:].min(axis=0)
        for clock, (law, tilt) in enumerate(zip(model.laws, tilts, strict=True)):
            if math.isinf(law.log_mgf(tilt)):
                return f"clock {clock} has no finite moment generating function at {tilt:.4g}"
        return None

    def check(
        self, model: rareq.Model | Mapping[str, object] | str | os.PathLike[str]
    ) -> list[str]:
        """The subsolution conditions that fail, each with its piece and boundary."""
        model = rareq.load_model(model)
        if reason := self.refusal(model):
            raise rareq.Inapplicable(reason)
        assert isinstance(model, Tandem)
        return checking.failures(
            model, np.array(self.gradients), np.array(self.constants), self.offsets
        )

    def notices(self, model: rareq.Model) -> list[Notice]:
        advice = "The estimate is unbiased, but its variance may grow exponentially."
        return [Notice("no-subsolution", f"{line}. {advice}") for line in self.check(model)]

    def change_of_measure(self, model: Tandem) -> rareq.ChangeOfMeasure:
        """The change of measure; for a Markov tandem it acts on the model's Markov form."""
        gradients = np.array(self.gradients)
        pieces = Pieces.of([gradients], [self.offsets], self.epsilon, model.level)
        if self._is_markov(model):
            mixture = self.form == "mixture"
            return PieceKernel.of(pieces, [-gradients], mixture=mixture, tilts_idle=False)
        return ClockTilt.of(pieces, -gradients[:, len(model.queues) :], model.laws)

    def importance_function(self, model: Tandem) -> rareq.ImportanceFunction:
        """level·(W(0) - W(x)), without δ or mollification, for a splitting method."""
        pieces = Pieces.of([self.gradients], [self.constants], 1 / model.level, model.level)
        return _Score(pieces, model.level * min(self.constants))

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        assert isinstance(model, Tandem)
        if not self._is_markov(model):
            return model.simulation(measure=self.change_of_measure(model))
        form = next(model.markov_forms())
        return rareq.Simulation(form.state, form.transition, self.change_of_measure(model))


def refusal_of_markov(model: Tandem) -> str | None:
    """Why a tandem has no Markov form, if it has none."""
    try:
        next(model.markov_forms())
    except rareq.Inapplicable as refusal:
        return str(refusal)
    return None
