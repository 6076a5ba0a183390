"""The ability to be answered by a formula or a linear solve."""

from collections.abc import Callable, Iterator
from typing import Any

import attrs

from rareq.abilities._owner import Owner
from rareq.errors import Inapplicable, Notice
from rareq.interfaces import Array, MarkovTransition, State


@attrs.frozen
class Solution:
    """An answer that took no sampling: the natural log of the probability.

    From `known`, NaN says that the question has no answer, for a reason that a notice gives. `size`
    takes that for a miss of any target.
    """

    log_probability: float
    notices: tuple[Notice, ...] = ()
    figures: dict[str, Any] = attrs.field(factory=dict)


@attrs.frozen
class MarkovForm:
    """A model as a finite Markov chain, with its number of running states where that is known.

    With `earnings`, the answer is a long-run ratio. Given saved states as rows, it returns the log
    of the rate of earning in each, and the rate of exposure. Such a chain starts in a likely state.
    """

    state: State
    transition: MarkovTransition
    states: int | None = None
    earnings: Callable[[Array], tuple[Array, Array]] | None = None


class Solvable:
    """Can be answered without sampling."""

    __slots__ = ()

    def markov_forms(self: Owner) -> Iterator[MarkovForm]:
        """The model as a finite chain, which unlocks `exact`; raise `Inapplicable` if it is none.

        An infinite chain yields ever larger truncations, until two give the same answer.
        """
        transition = self.transition()
        if not isinstance(transition, MarkovTransition):
            raise Inapplicable("the model is not a Markov chain that lists its moves")
        yield MarkovForm(self.initial_state(), transition)

    def closed_form(self) -> Solution | None:
        """The answer by a formula, which `exact` takes in place of a solve; else None."""
        return None

    def known(self) -> Solution | None:
        """The answer, where it is plain without any method."""
        return None
