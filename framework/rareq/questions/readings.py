"""The reading of a model's data under which a search goes on.

Several models may fit the same data, and each is called a reading. Choosing among them takes runs,
so the search makes a cheap choice at its start, and a careful one beside the answer.
"""

import attrs

from rareq.abilities.sizable import Variable
from rareq.errors import Notice
from rareq.host.loading import applicable
from rareq.host.schema import plain
from rareq.recipes.model import Model, with_room
from rareq.running import clock, pilot, request

_FIRST_CHOICE_EFFORT = 0.1
"""The first choice only starts the search, so it gets this share of a careful one's events."""
_NEAR_LEVEL = 0.03
"""Levels within this share of each other, and one more, take the same reading."""


@attrs.define
class Readings:
    """Chooses and remembers the reading for one search: of a variable, for the log of a target."""

    _name: str
    _log_target: float
    _near: float
    _seed: int
    _deadline: clock.Deadline
    _latest: tuple[float, Model, Variable | None] | None = None
    """The value at which a reading was last chosen, the reading, and its own variable."""
    _careful: list[float] = attrs.field(factory=list)
    _is_open: bool = True
    is_unchanged: bool = True
    """Whether the latest careful choice was the same as the one before it."""

    def of(self, model: Model, value: float) -> Model:
        """The model, which has this value, as it is now read."""
        if self._latest is None and self._is_open:
            self._choose(model, value, _FIRST_CHOICE_EFFORT)
        if self._latest is None:
            return model
        own, reading, variable = self._latest
        if own == value:
            return reading
        return reading.at_level(model.level) if variable is None else variable.at(value)

    def is_settled_near(self, value: float) -> bool:
        """Whether there is no choice, or a careful one was made about here."""
        slack = 1 + _NEAR_LEVEL * value if self._name == "level" else self._near * value
        return not self._is_open or any(abs(own - value) <= slack for own in self._careful)

    def choose_near(self, model: Model, value: float) -> bool:
        """Choose with care, unless there is no choice or that was done. Say whether it was new."""
        if self.is_settled_near(value):
            return False
        self._careful.append(value)
        before = plain(self.of(model, value))
        self._choose(model, value, 1.0)
        self.is_unchanged = plain(self.of(model, value)) == before
        return True

    def doubts(self) -> list[Notice]:
        """The reasons to distrust the latest reading, which may be that of a nearby value."""
        return [n for n in self._latest[1].notices() if n.distrust] if self._latest else []

    def _choose(self, model: Model, value: float, effort: float) -> None:
        trials = pilot.Pilot((self._seed, request.READING), self._deadline.part(1 / 2), effort)
        form = model.equivalents()[0] if self._name == "level" else model
        form, reading = with_room(
            form, lambda own: (own, own.likeliest_reading(trials, applicable(own)))
        )
        self._is_open = reading is not form
        if self._is_open:
            own = None if self._name == "level" else reading.variable(self._name, self._log_target)
            self._latest = value, reading, own
