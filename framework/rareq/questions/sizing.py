"""`size`: the least level, or other value, at which the probability is at most a target."""

import functools
import html
import math
from typing import TYPE_CHECKING, Any

import attrs

from rareq.abilities.sizable import MAX_LEVEL
from rareq.errors import InputError, Notice, OutOfTime, as_text, suggestion
from rareq.files import File, handed_on, names_in
from rareq.host.loading import ModelLike, load_method, load_to_vary
from rareq.questions import analyzing, estimating
from rareq.questions.readings import Readings
from rareq.questions.searching import Search
from rareq.recipes.model import Model
from rareq.results import finding, words
from rareq.results.result import Interrupted, Results
from rareq.running import clock, pilot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_SECONDS = 300.0
_GUESS_SECONDS = 0.5
"""The first guess may take so long beyond the time limit, as nothing can be said without it."""


@attrs.frozen(kw_only=True)
class Sizing:
    """The `value` of `vary` that meets the target, and the `results` at the `values` tried.

    `model` is the model at that value, and `level` its level. `separated` is false where the error
    bars cannot tell the value from a neighbour. `value_range` is its middle 95% over bootstrap
    resamples of measured data, where None stands for no finite value; `level_range` is the same if
    the level varies.

    Only a trusted estimate meets the target. With none, `value` is None, and so is a `level` that
    varies. `model` is then the one at `crossing`, where doubtful estimates cross the target. A
    `value` of a sizing that is not `trusted` is safe, but may not be the least.
    """

    level: int | None
    log10_target: float
    separated: bool
    results: Results
    warnings: tuple[Notice, ...]
    decay_rate_range: tuple[float, float] | None = None
    level_range: tuple[int | None, int | None] | None = None
    vary: str
    value: float | None
    values: tuple[float, ...]
    value_range: tuple[float | None, float | None] | None = None
    model: Model = attrs.field(repr=False, eq=False)
    crossing: float = attrs.field(repr=False)
    unit: str = attrs.field(repr=False)
    noun: str = attrs.field(repr=False)
    """What a sentence calls the variable."""
    asked: dict[str, Any] = attrs.field(factory=dict, repr=False)

    @property
    def shown_value(self) -> float:
        """The value of `model`."""
        return self.crossing if self.value is None else self.value

    @property
    def trusted(self) -> bool:
        """Whether the estimates that decide the level can be believed."""
        return not any(notice.distrust for notice in self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """The sizing as JSON data."""
        left_out = attrs.filters.exclude("results", "model", "crossing", "noun")
        data = attrs.asdict(self, filter=left_out)
        own = {"format_version": 1, "trusted": self.trusted, "results": self.results.to_dict()}
        warnings = handed_on(data["warnings"], names_in([r.model for r in self.results]))
        return data | own | {"warnings": warnings}

    def plot(self, file: File | None = None, *, force: bool = False) -> "Figure":
        """A matplotlib figure of the levels tried, with the target."""
        from rareq.results import plots

        points = [
            (value, result, result.decay_rate if self.vary == "level" else None)
            for value, result in zip(self.values, self.results, strict=True)
        ]
        figure = plots.levels(list(points), self.log10_target, self.value, self.vary)
        return plots.finish(figure, file, force)

    def headline(self) -> str:
        """The answer in a sentence, which says what it is the chance of."""
        target, noun = words.scientific(self.log10_target), self.noun
        if self.value is None:
            return (
                f"No {noun} can be called safe for a chance of at most {target}, as no trusted "
                "estimate meets that."
            )
        question = self.model.question()
        kind = "Smallest" if self.trusted else "Safe, but perhaps not the smallest,"
        value = f"{self.value} {self.unit}".strip()
        chance = f"the {question[:1].lower()}{question[1:]}"
        return f"{kind} {noun}: {value}, at which {chance} is at most {target}."

    def __str__(self) -> str:
        lines = [self.headline(), *self._range_lines()]
        if not self.trusted:
            codes = ", ".join(dict.fromkeys(n.code for n in self.warnings if n.distrust))
            lines.append(f"Some estimates are NOT TO BE TRUSTED ({codes}); see the warnings.")
        pairs = zip(self.values, self.results, strict=True)
        tried = [(value, result) for value, result in pairs if value <= self.shown_value]
        for value, result in tried[-2:]:
            if self.vary != self.model.variables()[0]:  # the question names only the first
                lines.append(f"With {self.vary} = {value}:")
            is_known = value == self.value and not result.trusted
            never = (
                "That level is never reached."
                if self.vary == "level"
                else f"At {value}, the chance is 0."
            )
            lines += [never] if is_known else result._answer()
        return as_text([*lines, *Results(result for _, result in tried[-1:])._remarks()])

    def _range_lines(self) -> list[str]:
        if (ends := self.value_range) in (None, (self.value,) * 2):
            return []
        noun = self.noun
        low, high = (f"no finite {noun}" if end is None else end for end in ends or ())
        return [
            f"Another sample of measurements of this size could give anything from {low} to "
            f"{high} (95% of bootstrap resamples)."
        ]

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def size(
    model: ModelLike,
    target: float | str,
    *,
    vary: str | None = None,
    relative_error: float = estimating.DEFAULT_ERROR,
    max_seconds: float = DEFAULT_SECONDS,
    seed: int = 1,
    **settings: Any,
) -> Sizing:
    """The least value whose probability is at most `target`; as text, that may be "1e-400".

    `vary` is one of the model's `variables`, by default the first. The model's own value of it
    is not used. `settings` are passed on to `estimate`.
    """
    asked: dict[str, Any] = {
        "relative_error": relative_error,
        "max_seconds": max_seconds,
        "seed": seed,
    }
    deadline = clock.Deadline(max_seconds)
    try:
        sizing, step = searched(model, words.log10_of(target), vary, **asked, settings=settings)
    except OutOfTime:
        raise InputError(
            f"{max_seconds:g} s were too few even for a first guess; raise --max-seconds"
        ) from None
    method = load_method(settings.get("method", "auto"), settings.get("options"))
    sizing = attrs.evolve(sizing, asked=estimating.as_asked(method, asked | {"seed": None}))
    if sizing.value is None:
        return sizing
    results = (
        r for value, r in zip(sizing.values, sizing.results, strict=True) if value == sizing.value
    )
    reading = sizing.model.as_read(next((result.figures for result in results), {}))
    try:
        return clock.within(deadline, lambda: _with_ranges(sizing, reading, step, seed))
    except OutOfTime:
        message = "No time was left for the range over resamples of the data. Raise --max-seconds."
        return attrs.evolve(sizing, warnings=(*sizing.warnings, Notice("time-limit", message)))


def searched(
    model: ModelLike,
    log10_target: float,
    vary: str | None,
    *,
    relative_error: float,
    max_seconds: float,
    seed: int,
    settings: dict[str, Any],
    start: float | None = None,
) -> tuple[Sizing, float]:
    """The sizing with no ranges, and the step of its values. The search may begin at `start`."""
    if not max_seconds > 0:
        raise InputError(f"max seconds is {max_seconds}, and must be above 0")
    loaded = load_to_vary(model, vary)
    if not loaded.variables():
        raise InputError("this model has no level, and offers nothing else to vary")
    if (name := vary or loaded.variables()[0]) not in loaded.variables():
        raise InputError(f"this model cannot vary '{name}'; {suggestion(name, loaded.variables())}")
    loaded = loaded.at_level(MAX_LEVEL) if name == "level" else loaded
    deadline, has_curves = clock.Deadline(max_seconds), name == loaded.variables()[0]
    guessing = functools.partial(loaded.variable, name, log10_target * finding.LN10)
    variable = clock.within(clock.Deadline(max_seconds + _GUESS_SECONDS), guessing)
    if variable.guess == math.inf and (reason := loaded.hazards().unstable) is not None:
        raise InputError(f"no {name} is enough: {reason}")
    variable = variable if start is None else attrs.evolve(variable, guess=start)
    ask = functools.partial(estimating.estimate, seed=seed, **settings)
    readings = Readings(name, log10_target * finding.LN10, variable.near, seed, deadline)
    search = Search(name, variable, log10_target, deadline, readings, ask, has_curves)
    try:
        with pilot.remembering():
            number = search.run(relative_error)
    except Interrupted as interrupt:
        raise Interrupted(search.results() + interrupt.results) from None
    safe = search.least_safe(number)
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
    unsure = [
        v
        for v, r in deciding.items()
        if (r.runs or r.log10_probability is not None)
        and (r.interval[0] or -math.inf) < log10_target < r.interval[1]
    ]
    if unsure and isinstance(variable.step, int) and deciding[unsure[-1]].interval[0] is not None:
        message = (
            f"The error bar at {name} {unsure[-1]} includes the target, so it cannot separate "
            f"{unsure[-1]} from {unsure[-1] + 1}. Take the larger, or ask for a smaller "
            "--relative-error."
        )
        notices.append(Notice("not-separated", message))
    sized = variable.at(search.value(safe or number))
    sizing = Sizing(
        level=None if safe is None and name == "level" else sized.level,
        log10_target=log10_target,
        separated=not unsure and safe == number,
        results=search.results(),
        warnings=tuple(dict.fromkeys(notices)),
        vary=name,
        value=None if safe is None else search.value(safe),
        values=tuple(map(search.value, sorted(search.tried))),
        model=sized,
        crossing=search.value(number),
        unit=variable.unit,
        noun=variable.noun or name,
    )
    return sizing, variable.step


def _with_ranges(sizing: Sizing, model: Model, step: float, seed: int) -> Sizing:
    """Each resample scales the value that was found by what it does to theory's guess."""

    def guess(model: Model) -> float | None:
        return model.variable(sizing.vary, sizing.log10_target * finding.LN10).guess

    def rate(model: Model) -> float:
        return -1.0 if (known := model.decay_rate()) is None else known

    def scaled(end: float) -> float:
        steps = math.ceil(round(sizing.shown_value * end / predicted / step, 9))
        return steps * step if isinstance(step, int) else float(f"{steps * step:.12g}")

    if not (predicted := guess(model) or 0.0) or math.isinf(predicted):
        return sizing
    if not (ranges := analyzing.bootstrap(model, seed, rate, guess)):
        return sizing
    rates, ends = ranges
    values: Any = tuple(scaled(end) if end < math.inf else None for end in ends)
    return attrs.evolve(
        sizing,
        decay_rate_range=rates if rates[0] >= 0 else None,
        level_range=values if sizing.vary == "level" else None,
        value_range=values,
    )
