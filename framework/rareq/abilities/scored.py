"""The ability to be split."""

import contextlib

from rareq.abilities._owner import Owner
from rareq.errors import Inapplicable
from rareq.interfaces import Estimator, ImportanceFunction, Simulation


class Scored:
    """Says how near a state is to the goal, which unlocks splitting."""

    __slots__ = ()

    def importance_functions(self) -> dict[str, ImportanceFunction]:
        """Scores by name, the default first. One is enough to unlock splitting.

        Raise `Inapplicable` to say why the model should not be split.
        """
        return {}

    def summary(self) -> ImportanceFunction | None:
        """The score whose `summarize` guided splitting uses; None to derive one from the state."""
        with contextlib.suppress(Inapplicable):
            for score in self.importance_functions().values():
                if type(score).summarize is not ImportanceFunction.summarize:
                    return score
        return None

    def for_splitting(self: Owner, score: ImportanceFunction, estimator: Estimator) -> Simulation:
        """What to split. A model may give another form of itself here, whose copies part sooner."""
        return self.simulation(importance=score, estimator=estimator)
