"""What a model may do beyond its dynamics. `Model` inherits each ability, with defaults that claim
nothing. To give a model one, override its methods.
"""

import contextlib
import html
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import attrs
import numpy as np

from rareq.errors import Inapplicable, InputError, Notice, as_text
from rareq.interfaces import (
    Array,
    Estimator,
    ImportanceFunction,
    MarkovTransition,
    Simulation,
    State,
)
from rareq.running.pilot import Pilot

MAX_LEVEL = 1_000_000


@attrs.frozen
class Solution:
    """An answer that took no sampling: the natural log of the probability."""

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


@attrs.frozen
class Variable:
    """What `size` varies: `at` gives the model at a value, and the probability falls as it grows.

    The values are the multiples of `step` from `least` to `most`. Theory expects about `guess`.
    The model's data rule out any value under `floor`. At the usual precision, an estimate beside
    the answer stays rougher if it would take more events than `effort`. `unit` follows a value
    in text, as in "0.25 s".
    """

    at: Callable[[Any], Any]
    guess: float | None = None
    least: float = 1
    most: float = MAX_LEVEL
    step: float = 1
    floor: float | None = None
    effort: float = math.inf
    unit: str = ""


@attrs.frozen
class Analysis:
    """What theory says of a model: `figures` for programs, `lines` for people."""

    figures: dict[str, Any]
    lines: list[str]

    def __str__(self) -> str:
        return as_text(self.lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


@attrs.frozen
class ReportParts:
    """What a model adds to a report.

    A chart is a title, a caption, and a function that draws on a matplotlib figure. `replayed` has
    the share of a log's arrivals that reach each level from 0 up. A variant is a label, a model or
    its keys, and which of the model's variables it changes, if any.
    """

    charts: Sequence[tuple[str, str, Callable[[Any], None]]] = ()
    replayed: Array | None = None
    variants: Sequence[tuple[str, Any, str | None]] = ()


@attrs.frozen
class Hazards:
    """Facts on which methods act: each is a sentence for the user, or None where it is not so.

    An `unstable` model goes to plain Monte Carlo, and splitting distrusts a `heavy_tail`. Guided
    splitting distrusts `hidden_work`: a way to the event that the model's summary does not show.
    """

    unstable: str | None = None
    heavy_tail: str | None = None
    hidden_work: str | None = None

    @classmethod
    def of(cls, model: "Cautious") -> Self:
        """The model's hazards, stated as such or as warnings with their codes."""
        own = model.hazards()
        said = {n.code: n.message for n in (*model.notices(), *own._notices())}
        return cls(said.get("unstable"), said.get("heavy-tails"), own.hidden_work)

    def _notices(self) -> list[Notice]:
        facts = {"unstable": self.unstable, "heavy-tails": self.heavy_tail}
        return [Notice(code, text) for code, text in facts.items() if text is not None]


class Scored:
    """Says how near a state is to the goal, which unlocks splitting."""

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

    def for_splitting(self: Any, score: ImportanceFunction, estimator: Estimator) -> Simulation:
        """What to split. A model may give another form of itself here, whose copies part sooner."""
        return self.simulation(importance=score, estimator=estimator)


class Solvable:
    """Can be answered without sampling."""

    def markov_forms(self: Any) -> Iterator[MarkovForm]:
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


class Theoretical:
    """Knows how fast its probability falls, which guides `size` and fills `analyze`."""

    def decay_rate(self) -> float | None:
        """γ, where the probability falls as exp(-γ·level); 0 if it does not fall that fast."""
        return None

    def rough_level(self, log_probability: float) -> float | None:
        """About the level that has this probability, by theory alone; inf if none has."""
        rate = self.decay_rate()
        return None if rate is None else -log_probability / rate if rate > 0 else math.inf

    def analyze(self) -> Analysis:
        """The report of `rareq analyze`."""
        rate = self.decay_rate()
        line = "The model gives no decay rate." if rate is None else f"Decay rate: {rate:.6g}"
        return Analysis({"decay_rate": rate}, [line])


class Sizable:
    """Tells `size` what it may vary."""

    @classmethod
    def opened(cls, keys: dict[str, Any], vary: str | None) -> dict[str, Any]:
        """A model file's keys, with any value that will do in place of what is to be varied."""
        return keys | {"level": MAX_LEVEL}

    def variables(self) -> list[str]:
        """The names that `vary` may take, the default first."""
        return ["level"]

    def variable(self: Any, name: str, log_probability: float) -> Variable:
        """One of `variables`, for this target."""
        return Variable(self.at_level, self.rough_level(log_probability))


class Cautious:
    """Knows when a method or an estimate is in danger."""

    def hazards(self) -> Hazards:
        """The facts that methods must heed. Read them with `Hazards.of`."""
        return Hazards()

    def notices(self) -> list[Notice]:
        """Warnings about the model itself, for every result; by default, its hazards."""
        return self.hazards()._notices()

    def doubts(self, log_probability: float) -> list[Notice]:
        """Warnings that theory raises about this estimate, unless plain Monte Carlo made it."""
        return []

    def splitting_doubts(self, log_probability: float) -> list[Notice]:
        """Further ones for a method that only copies paths, and makes no draw likelier."""
        return []


class Measured:
    """Rests on measured data, which another sample would change."""

    def resample(self, generator: np.random.Generator) -> Self | None:
        """The model on one bootstrap resample of its measured data; None if it has none."""
        return None

    def resamples(self) -> int:
        """How many of those make a range. Give fewer where each takes long."""
        return 400

    def data_figures(self) -> dict[str, Any]:
        """Figures that need no estimate. Of one that is a dict, the entry `text` is printed."""
        return {}

    def as_read(self, figures: dict[str, Any]) -> Self:
        """The reading that a result with these `figures` took, if choosing anew would be dear."""
        return self

    def likeliest_reading(self, pilot: Pilot, installed: list[Any]) -> Self:
        """Of the models that the data leave open, the worst. The `installed` methods apply."""
        return self


class Described:
    """Explains itself and its answers."""

    def describe(self) -> list[str]:
        """The model in words, a line at a time."""
        return [repr(self)]

    def question(self: Any) -> str:
        """What is estimated, in words."""
        return f"Chance of reaching level {self.level}"

    def figures(self, log_probability: float, pilot: Pilot) -> dict[str, Any]:
        """Further named numbers that follow from an estimate."""
        return {}

    def report_parts(self) -> ReportParts:
        """Charts and what-ifs for `--report`."""
        return ReportParts()

    def draw(self, axes: Any, seed: int) -> None:
        """Draw the picture of `rareq analyze --plot` on matplotlib axes."""
        raise InputError("this model has no picture of its own; use `rareq estimate --plot`")
