"""A law that is one of several, picked at random: the way to write a rare stall."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import attrs
import numpy as np

from rareq import Array, InputError, Law, Notice, Random, constant, option
from rareq_plugins.laws.mixed import of_one_type
from rareq_plugins.laws.named import log_probabilities, refuse_override
from rareq_plugins.laws.sampler import Parts, Sampler

MAX_LAWS = 100
"""The most laws in a mixture. A draw may take a pass over them all."""
Other = TypeVar("Other")


def mixed(log_chances: Sequence[float], laws: Sequence[Law]) -> Law:
    """The mixture of prepared laws. Built-in ones merge, so that nothing new is compiled."""
    pairs = [(log, law) for log, law in zip(log_chances, laws, strict=True) if log > -math.inf]
    logs = [log for log, _ in pairs]
    kept = [law for _, law in pairs]
    if len(kept) == 1:
        return kept[0]
    if all(isinstance(law, Sampler) for law in kept):
        return Sampler.of_parts(logs, kept)
    parts = Parts.of(logs, kept)
    return _GeneralMixture(constant(parts.logs), of_one_type(kept), parts, np.zeros(len(kept)))


@attrs.define(eq=False)
class _GeneralMixture(Law):
    """A mixture that cannot merge into one `Sampler`, as it has a third party's law in it.

    Attributes:
        logs: The log of each law's probability.
        laws: The laws, wrapped to have one type in a kernel.
        parts: The same laws unwrapped, for use from Python.
        chances: Room for the tilted probabilities. The law is picked by `random.choose`, so that
            every method can see a rare part.
    """

    logs: Array
    laws: tuple[Law, ...]
    parts: Parts
    chances: Array

    def draw(self, tilt: float, random: Random) -> float:
        total = self.log_mgf(tilt)
        for k in range(len(self.laws)):
            self.chances[k] = math.exp(self._log_term(k, tilt) - total)
        return self.laws[random.choose(self.chances)].draw(tilt, random)

    def _log_term(self, k: int, tilt: float) -> float:
        return self.logs[k] + (self.laws[k].log_mgf(tilt) if tilt != 0.0 else 0.0)

    def log_mgf(self, tilt: float) -> float:
        if tilt == 0.0:
            return 0.0
        total = -math.inf
        for k in range(len(self.laws)):
            total = np.logaddexp(total, self._log_term(k, tilt))
        return float(total)

    def expectation(self) -> float:
        return self.parts.expectation()

    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(law.support() for law in self.parts.laws), strict=True)
        return min(lows), max(highs)

    def log_survival(self, values: Array) -> Array | None:
        return self.parts.log_survival(values)

    def tilted(self, tilt: float) -> Law:
        return mixed(*self.parts.tilted(tilt)) if tilt else self


@attrs.define
class Mixture(Law):
    """One of several laws, picked at random for each draw."""

    probabilities: tuple[float, ...] = option(help="one for each law")
    laws: tuple[Law, ...] = option(help="a table for each; any laws will do")
    _whole: Law = attrs.field(init=False, repr=False, eq=False)

    def __init_subclass__(cls) -> None:
        refuse_override(cls, Mixture, "draw", "rareq.Law")

    def __attrs_post_init__(self) -> None:
        if not 1 <= len(self.laws) <= MAX_LAWS:
            raise InputError(f"laws has {len(self.laws)} entries, and must have 1 to {MAX_LAWS}")
        self._whole = self._of(self.laws)

    def _of(self, laws: Sequence[Law]) -> Law:
        logs = log_probabilities(self.probabilities, "laws", len(laws))
        return mixed(logs, [law.tilted(0.0) for law in laws])

    def with_each(self, change: Callable[[Law], Law]) -> "Mixture":
        """The mixture with `change` applied to each of its laws; itself, if none changes."""
        parts = tuple(map(change, self.laws))
        is_same = all(new is old for new, old in zip(parts, self.laws, strict=True))
        return self if is_same else attrs.evolve(self, laws=parts)

    def draw(self, tilt: float, random: Random) -> float:
        return self._whole.draw(tilt, random)

    def log_mgf(self, tilt: float) -> float:
        return self._whole.log_mgf(tilt)

    def expectation(self) -> float:
        pairs = zip(self.probabilities, self.laws, strict=True)
        return math.fsum(p * law.expectation() for p, law in pairs if p) / sum(self.probabilities)

    def support(self) -> tuple[float, float]:
        return self._whole.support()

    def log_survival(self, values: Array) -> Array | None:
        return self._whole.log_survival(values)

    def tilted(self, tilt: float) -> Law:
        return self._whole.tilted(tilt)

    def describe(self) -> str:
        pairs = zip(self.probabilities, self.laws, strict=True)
        parts = (
            f"{p:.9g} of {law.describe()} with mean {law.expectation():.4g}" for p, law in pairs
        )
        return f"a mixture ({'; '.join(parts)})"

    def notices(self) -> list[Notice]:
        return [notice for law in self.laws for notice in law.notices()]

    def resample(self, generator: np.random.Generator) -> Law | None:
        redrawn = [law.resample(generator) for law in self.laws]
        if not any(redrawn):
            return None
        return self._of([new or old for new, old in zip(redrawn, self.laws, strict=True)])


def unmixed(laws: Iterable[Other]) -> Iterator[Other | Law]:
    """Yield the laws, with each mixture replaced by its parts, recursively."""
    for law in laws:
        yield from unmixed(law.laws) if isinstance(law, Mixture) else [law]
