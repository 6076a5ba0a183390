"""A method: a named recipe of the five interfaces, with its options."""

import abc
import contextlib
from typing import Any, ClassVar, Self

import attrs

from rareq.abilities.solvable import Solution
from rareq.errors import Inapplicable, InputError, Notice
from rareq.interfaces import ChangeOfMeasure, Estimator, ImportanceFunction, Simulation
from rareq.recipes.model import Model
from rareq.results.curve import Curve
from rareq.running.pilot import Pilot
from rareq.statistics.tally import Tally

EFFICIENT_RANK = 30
"""A method that offers itself with this rank or more is known to be efficient on that model."""


def option(default: object = attrs.NOTHING, help: str = "", **metadata: object) -> Any:
    """An attrs field with the line of help that `rareq list` shows, and any further metadata."""
    return attrs.field(default=default, metadata={"help": help} | metadata)


class Method:
    """The base of all methods. A subclass's attrs fields are its options, for `--set`."""

    __slots__ = ()

    needs_confirming: ClassVar[bool] = False
    """Whether a result is trusted only once another method agrees with it, just as precisely.

    It suits a method that may miss a way to the event, which its own runs cannot show.
    """

    def refusal(self, model: Model) -> str | None:
        """Why the method does not apply to `model`, or None if it does."""
        return None

    def tuned(self, model: Model, pilot: Pilot) -> "Method":
        """The method with its open options chosen. Pilot runs never enter the estimate."""
        return self

    def simulation(self, model: Model) -> Simulation:
        """What to replicate. It is called on a tuned method, at low levels too."""
        raise NotImplementedError(f"{type(self).__name__} must define simulation(self, model)")

    def denominator(self, model: Model) -> Simulation | None:
        """What divides the estimate: the model's own denominator, unless the runs need none."""
        return model.denominator()

    def curves(self, model: Model, tally: Tally) -> tuple[Curve, Curve] | None:
        """If the profile of the runs holds estimates at other levels or deadlines: those, and the
        same from a plain path beside each run. `size` reads the first, and the second checks it.
        """
        return None

    def notices(self, model: Model) -> list[Notice]:
        """Warnings about using the method on `model`."""
        return []

    def doubts(self, model: Model, log_probability: float) -> list[Notice]:
        """Warnings about this estimate: the model's own, unless the method is safe from them."""
        return model.doubts(log_probability)

    def offers(self, model: Model) -> list[tuple[float, "Method"]]:
        """Settings of this method that `auto` may try, each with a rank; the highest goes first.

        Built-in ranks are 100 for a quick exact solve, about 50 for importance sampling, 10 to 20
        for splitting and 0 for plain Monte Carlo.
        """
        return []

    def candidates(self, model: Model, pilot: Pilot, installed: list["Method"]) -> list["Method"]:
        """What to try in turn, until one is trusted. `installed` are the methods that apply."""
        return [self]


class Solver(Method, abc.ABC):
    """A method that computes its answer, and samples nothing."""

    __slots__ = ()

    @abc.abstractmethod
    def solve(self, model: Model, pilot: Pilot) -> Solution:
        """The answer. Do long work through `pilot.wait_for`, so that limits and Ctrl-C act."""


_ROLES = {"measure": ChangeOfMeasure, "importance": ImportanceFunction, "estimator": Estimator}


@attrs.frozen
class Assembly(Method):
    """The method made of components that a researcher passes in directly."""

    measure: ChangeOfMeasure | None = None
    importance: ImportanceFunction | None = None
    estimator: Estimator | None = None

    @classmethod
    def of(cls, components: tuple[Any, ...]) -> Self:
        """Sort components into their roles."""
        parts = {}
        for component in components:
            roles = [role for role, base in _ROLES.items() if isinstance(component, base)]
            if not roles or roles[0] in parts:
                raise InputError(
                    f"method: cannot use {component!r}; give a name, a Method, or at most one "
                    "instance each of ChangeOfMeasure, ImportanceFunction and Estimator"
                )
            parts[roles[0]] = component
        return cls(**parts)

    def parts(self) -> dict[str, Any]:
        """The components that were given, by role."""
        return {role: getattr(self, role) for role in _ROLES if getattr(self, role) is not None}

    def candidates(self, model: Model, pilot: Pilot, installed: list[Method]) -> list[Method]:
        if self.importance is None or self.estimator is not None:
            return [self]
        raise Inapplicable(
            "an ImportanceFunction alone estimates nothing: pass it to a splitting method, as in "
            "method='restart', options={'importance': yours}"
        )

    def simulation(self, model: Model) -> Simulation:
        score = self.importance
        if self.estimator is not None and score is None:
            with contextlib.suppress(Inapplicable):
                score = next(iter(model.importance_functions().values()), None)
        if score is not None and self.estimator is not None and self.measure is None:
            return model.for_splitting(score, self.estimator)
        return model.simulation(**self.parts() | ({} if score is None else {"importance": score}))


def form_for(method: Method, model: Model) -> tuple[Model, str | None]:
    """The first of the model's equivalents that the method takes; else why it takes none."""
    refusals = []
    for form in model.equivalents():
        if (refusal := method.refusal(form)) is None:
            return form, None
        refusals.append(refusal)
    return model, refusals[0]


def only_chooses(method: Method) -> bool:
    """Whether the method only picks among the others, as `auto` does."""
    return type(method).candidates not in (Method.candidates, Assembly.candidates)
