"""One search for the value at which one model meets a target."""

import contextlib
import functools
import math
from typing import Any, Self

import attrs

from rareq.abilities.sizable import MAX_LEVEL, Variable
from rareq.errors import InputError, Notice, OutOfTime, suggestion
from rareq.host.loading import ModelLike, load_to_vary
from rareq.questions import estimating
from rareq.questions.readings import Readings
from rareq.questions.searching import Search
from rareq.questions.sized import Sizing
from rareq.recipes.model import Model
from rareq.results.finding import LN10
from rareq.results.result import Interrupted, Result
from rareq.running import clock, pilot

_ROUGH_STEP = 0.04
"""The share by which the values of a rough search differ."""
_KEPT_MODELS = 6
"""A search keeps so many of its latest models, with all that they have worked out."""
_START_SHARE = 0.15
"""The most of a search's time that goes to finding where to begin."""
_GUESS_SECONDS = 0.5
"""The first guess may take so long beyond the time limit, as nothing can be said without it."""


@attrs.frozen(eq=False)
class Seeking:
    """The `model`, whose variable `name` is sought for a target. `settings` go to `estimate`."""

    model: Model
    name: str
    log10_target: float
    seed: int
    settings: dict[str, Any]
    deadline: clock.Deadline

    @classmethod
    def of(cls, source: ModelLike, vary: str | None, **fields: Any) -> Self:
        """Loads the model, and checks that it can vary this. Then `max_seconds` begin to run."""
        if not (seconds := fields.pop("max_seconds")) > 0:
            raise InputError(f"max seconds is {seconds}, and must be above 0")
        model = load_to_vary(source, vary)
        if not (names := model.variables()):
            raise InputError("this model has no level, and offers nothing else to vary")
        if (name := vary or names[0]) not in names:
            raise InputError(f"this model cannot vary '{name}'; {suggestion(name, names)}")
        model = model.at_level(MAX_LEVEL) if name == "level" else model
        return cls(model, name, **fields, deadline=clock.Deadline(seconds))

    @property
    def log_target(self) -> float:
        """The natural log of the target."""
        return self.log10_target * LN10

    @functools.cached_property
    def variable(self) -> Variable:
        """What is varied, with the model's own guess."""
        limit = clock.Deadline(self.deadline.left() + _GUESS_SECONDS)
        return clock.within(limit, lambda: self.model.variable(self.name, self.log_target))

    def search(
        self,
        relative_error: float,
        deadline: clock.Deadline,
        start: float | None = None,
        is_rough: bool = False,
    ) -> Sizing:
        """The sizing with no margin and no ranges. The search may begin at `start`.

        If it `is_rough`, it tries only values that lie a few percent apart.
        """
        name, variable = self.name, self.variable
        if variable.guess == math.inf and (reason := self.model.hazards().unstable) is not None:
            raise InputError(f"no {name} is enough: {reason}")
        if start is None and variable.start is not None:
            with contextlib.suppress(OutOfTime):
                start = clock.within(deadline.part(_START_SHARE), variable.start)
        variable = variable if start is None else attrs.evolve(variable, guess=start)
        variable = _coarsened(variable) if is_rough else variable
        variable = attrs.evolve(variable, at=functools.lru_cache(_KEPT_MODELS)(variable.at))
        ask = functools.partial(estimating.estimate, seed=self.seed, **self.settings)
        readings = Readings(name, self.log_target, variable.near, self.seed, deadline)
        has_curves = name == self.model.variables()[0]
        search = Search(name, variable, self.log10_target, deadline, readings, ask, has_curves)
        try:
            with pilot.remembering():
                number = search.run(relative_error)
        except Interrupted as interrupt:
            raise Interrupted(search.results() + interrupt.results) from None
        return self._found(search, number)

    def _found(self, search: Search, number: int) -> Sizing:
        variable, safe = self.variable, search.least_safe(number)
        deciding, known = {}, []
        for n in dict.fromkeys((number - 1, number, safe or number)):
            if n not in search.tried:
                continue
            if (at_value := variable.at(search.value(n))).known() is None:
                deciding[search.value(n)] = search.tried[n]
            else:
                known.append(at_value)
        notices = [*search.notices, *(n for result in deciding.values() for n in result.warnings)]
        notices += [notice for each in known for notice in each.notices() if notice.distrust]
        unsure = [value for value, result in deciding.items() if self._straddles(result)]
        is_whole = isinstance(variable.step, int)
        if unsure and is_whole and deciding[unsure[-1]].interval[0] is not None:
            message = (
                f"The error bar at {self.name} {unsure[-1]} includes the target, so it cannot "
                f"separate {unsure[-1]} from {unsure[-1] + 1}. Take the larger, or ask for a "
                "smaller --relative-error."
            )
            notices.append(Notice("not-separated", message))
        sized = variable.at(search.value(safe or number))
        return Sizing(
            level=None if safe is None and self.name == "level" else sized.level,
            log10_target=self.log10_target,
            separated=not unsure and safe == number,
            results=search.results(),
            warnings=tuple(dict.fromkeys(notices)),
            vary=self.name,
            value=None if safe is None else search.value(safe),
            values=tuple(map(search.value, sorted(search.tried))),
            model=sized,
            crossing=search.value(number),
            unit=variable.unit,
            noun=variable.noun or self.name,
            is_headroom=variable.is_headroom,
        )

    def _straddles(self, result: Result) -> bool:
        """Whether its error bar includes the target."""
        low, high = result.interval
        is_made = bool(result.runs) or result.log10_probability is not None
        return is_made and (low or -math.inf) < self.log10_target < high


def _coarsened(variable: Variable) -> Variable:
    """The variable with a step that is a whole multiple of its own."""
    size = 1.0 if variable.is_headroom else min(variable.guess or 0.0, variable.most)
    return attrs.evolve(
        variable, step=max(int(_ROUGH_STEP * size / variable.step), 1) * variable.step
    )
