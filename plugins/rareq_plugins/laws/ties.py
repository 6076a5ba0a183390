"""The tolerance within which two events are simultaneous, though rounding has set them apart.

Only laws with atoms, such as fixed times, can make events tie.
"""

import math
from collections.abc import Iterable
from typing import Protocol

from rareq import Law, Notice
from rareq_plugins.laws.cells import WIDTH
from rareq_plugins.laws.sampler import Sampler

TIE = 1e-9
"""The share of a fixed time within which another counts as the same."""
_WIDEST = 1e-6
"""No tie is over this share of the shortest mean time, or it would bend that law."""
_ROUNDING = 1e-15
"""The share of a time that a few sums of doubles may lose."""


class HasMean(Protocol):
    """A law or an arrival process: anything that gives times with a known mean."""

    def expectation(self) -> float: ...


def _has_atoms(law: HasMean) -> bool:
    """Whether one value may have a chance above 0. It is assumed of all but built-in laws."""
    sampler = law.tilted(0.0) if isinstance(law, Law) else None
    if isinstance(sampler, Sampler):
        return bool(len(sampler.atoms)) or not sampler.cells[:, WIDTH].all()
    return True


def shortest_mean(laws: Iterable[HasMean]) -> float:
    """The smallest positive mean among these laws or arrival processes; inf if there is none."""
    return min((mean for law in laws if (mean := law.expectation()) > 0), default=math.inf)


def longest_tying(laws: Iterable[HasMean]) -> float:
    """The longest time scale on which two events can tie; 0 if none can.

    A tie takes two laws with atoms, so this is the second largest of their means.
    """
    means = [law.expectation() for law in laws if _has_atoms(law)]
    finite = sorted(mean for mean in means if 0 < mean < math.inf)
    return finite[-2] if len(finite) > 1 else 0.0


def tie_of(laws: Iterable[HasMean]) -> float:
    """The difference in time under which events with these laws count as simultaneous."""
    laws = list(laws)
    return min(TIE * longest_tying(laws), _WIDEST * shortest_mean(laws))


def unresolved(laws: Iterable[HasMean]) -> list[Notice]:
    """A warning if a double cannot hold both the ties of long times and the short times."""
    laws = list(laws)
    if _ROUNDING * (longest := longest_tying(laws)) <= _WIDEST * (shortest := shortest_mean(laws)):
        return []
    message = (
        f"Fixed times of about {longest:.3g} stand beside times of about {shortest:.3g}. That is "
        "too far apart to tell which of two clocks rings first. Leave out the shortest times."
    )
    return [Notice("time-scales", message, distrust=True)]
