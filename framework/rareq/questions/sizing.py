"""`size`: the smallest level at which the probability is at most a target."""

import functools
import html
import math
from collections.abc import Callable
from typing import Any

import attrs

from rareq.errors import InputError, Notice
from rareq.files import File
from rareq.host.loading import ModelLike, applicable, load_model
from rareq.host.schema import plain
from rareq.questions import analyzing, estimating
from rareq.recipes.abilities import Hazards
from rareq.recipes.model import MAX_LEVEL, Model
from rareq.results import finding, words
from rareq.results.result import Interrupted, Result, Results
from rareq.running import clock, pilot, request

DEFAULT_SECONDS = 300.0
_SEARCH_ERROR, _CLOSE = 0.05, 0.03


@attrs.frozen
class Sizing:
    """The `level` that meets the target, and the `results` at each level that was tried.

    `separated` is false where the error bars cannot tell `level` from a neighbour. `level_range`
    is the middle 95% of the level over bootstrap resamples of measured data; None stands for no
    finite level. Unless the sizing is `trusted`, `level` is only where doubtful estimates cross the
    target, and is not known to be safe.
    """

    level: int
    log10_target: float
    separated: bool
    results: Results
    warnings: tuple[Notice, ...]
    decay_rate_range: tuple[float, float] | None = None
    level_range: tuple[int | None, int | None] | None = None

    @property
    def trusted(self) -> bool:
        """Whether the estimates that decide the level can be believed."""
        return not any(notice.distrust for notice in self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """The sizing as JSON data."""
        data = attrs.asdict(self, filter=attrs.filters.exclude("results"))
        own = {"format_version": 1, "trusted": self.trusted, "results": self.results.to_dict()}
        return data | own | {"warnings": list(data["warnings"])}

    def plot(self, file: File | None = None) -> Any:
        """A matplotlib figure of the levels tried, with the target."""
        from rareq.results import plots

        safe = self.level if self.trusted else None
        return plots.finish(plots.levels(self.results._points(), self.log10_target, safe), file)

    def __str__(self) -> str:
        target = words.scientific(self.log10_target)
        lines = [f"Smallest level with a chance of at most {target}: {self.level}"]
        if not self.trusted:
            codes = ", ".join(dict.fromkeys(n.code for n in self.warnings if n.distrust))
            lines = [
                f"No level can be called safe for a chance of at most {target}: the estimates are "
                f"NOT TO BE TRUSTED ({codes}). The warnings say what to do."
            ]
        elif self.level_range not in (None, (self.level, self.level)):
            low, high = (
                "no finite level" if end is None else end for end in self.level_range or ()
            )
            lines.append(
                f"Another sample of measurements of this size could give anything from {low} to "
                f"{high} (95% of bootstrap resamples)."
            )
        deciding = [r for r in self.results if r.level in (self.level - 1, self.level)]
        answers = [line for r in deciding if r.trusted >= self.trusted for line in r._answer()]
        answers += ["That level is never reached." for r in deciding if r.trusted < self.trusted]
        return "\n".join([*lines, *answers, *Results(deciding)._remarks()])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def size(
    model: ModelLike,
    target: float | str,
    *,
    relative_error: float = estimating.DEFAULT_ERROR,
    max_seconds: float = DEFAULT_SECONDS,
    seed: int = 1,
    **settings: Any,
) -> Sizing:
    """The smallest level whose probability is at most `target`; as text, it may be "1e-400".

    The model's own level is not used. `settings` are passed on to `estimate`.
    """
    log10_target = words.log10_of(target)
    if not max_seconds > 0:
        raise InputError(f"max seconds is {max_seconds}, and must be above 0")
    loaded = load_model(model, MAX_LEVEL)
    ask = functools.partial(estimating.estimate, seed=seed, **settings)
    search = _Search(loaded, log10_target, clock.Deadline(max_seconds), seed, ask)
    try:
        level = search.run(relative_error)
    except Interrupted as interrupt:
        raise Interrupted(search.results() + interrupt.results) from None
    deciding = [search.tried[n] for n in (level - 1, level) if n in search.tried]
    deciding = [result for result in deciding if loaded.at_level(result.level).known() is None]
    notices = [*search.notices, *(notice for result in deciding for notice in result.warnings)]
    unsure = [r for r in deciding if (r.interval[0] or -math.inf) < log10_target < r.interval[1]]
    if unsure:
        message = (
            f"The error bar at level {unsure[-1].level} includes the target, so it cannot separate "
            f"levels {unsure[-1].level} and {unsure[-1].level + 1}. Take the larger, or ask for a "
            "smaller --relative-error."
        )
        notices.append(Notice("not-separated", message))
    warnings = tuple(dict.fromkeys(notices))
    sizing = Sizing(level, log10_target, not unsure, search.results(), warnings)
    return _with_ranges(sizing, loaded.at_level(level), seed)


def _with_ranges(sizing: Sizing, model: Model, seed: int) -> Sizing:
    """Each resample scales the level that was found by what it does to the model's rough level."""

    def rough_level(model: Model) -> float | None:
        return model.rough_level(sizing.log10_target * finding.LN10)

    def rate(model: Model) -> float:
        return -1.0 if (known := model.decay_rate()) is None else known

    if not (rough := rough_level(model)) or math.isinf(rough):
        return sizing
    if not (ranges := analyzing.bootstrap(model, seed, rate, rough_level)):
        return sizing
    rates, levels = ranges
    low, high = (math.ceil(sizing.level * x / rough) if x < math.inf else None for x in levels)
    return attrs.evolve(
        sizing, decay_rate_range=rates if rates[0] >= 0 else None, level_range=(low, high)
    )


@attrs.define
class _Search:
    """A secant search on the log probability, which is close to linear in the level."""

    _model: Model
    _target: float
    _deadline: clock.Deadline
    _seed: int
    _estimate: Callable[..., Any]
    _errors: dict[int, float] = attrs.field(factory=dict)
    _readings: dict[int, Model] = attrs.field(factory=dict)
    tried: dict[int, Result] = attrs.field(factory=dict)
    notices: list[Notice] = attrs.field(factory=list)

    def results(self) -> Results:
        return Results(self.tried[level] for level in sorted(self.tried))

    def run(self, error: float) -> int:
        rough = self._model.rough_level(self._target * finding.LN10)
        if rough == math.inf and (reason := Hazards.of(self._model).unstable) is not None:
            raise InputError(f"no level is enough: {reason}")
        slope = -self._target / rough if rough and math.isfinite(rough) else None
        level = self._within_limit(-self._target / slope) if slope else 4
        coarse = max(error, _SEARCH_ERROR)
        while True:
            self._measure(level, coarse)
            low, high = self._bracket()
            if not self._deadline.left():
                message = "Time ran out before the level was confirmed. Raise --max-seconds."
                self.notices.append(Notice("time-limit", message, distrust=True))
                return high or self._next(low, high, slope)
            if high != low + 1:
                level = self._next(low, high, slope)
            elif vague := [n for n in (low, high) if self._errors.get(n, 0) > error]:
                level, coarse = vague[0], error
            else:
                return low + 1

    def _measure(self, level: int, error: float) -> None:
        asked = self._model.at_level(level)
        model, seconds = self._reading(asked), max(min(self._deadline.left() / 5, 1e9), 0.1)
        result = self._estimate(model, relative_error=error, max_seconds=seconds)
        self.tried[level] = attrs.evolve(result, model=plain(asked))
        self._errors[level] = error if result.runs else 0.0

    def _reading(self, model: Model) -> Model:
        """The likeliest reading of the model's data. One choice serves the levels close to it."""
        for other in sorted(self._readings, key=lambda other: abs(other - model.level))[:1]:
            if abs(other - model.level) <= 1 + _CLOSE * model.level:
                return self._readings[other].at_level(model.level)
        trials = pilot.Pilot((self._seed, request.READING), self._deadline.part(1 / 3))
        if (reading := model.likeliest_reading(trials, applicable(model))) is not model:
            self._readings[model.level] = reading
        return reading

    def _excess(self, level: int) -> float:
        log10 = self.tried[level].log10_probability
        return -math.inf if log10 is None else log10 - self._target

    def _bracket(self) -> tuple[int, int | None]:
        """The highest level that misses the target, and the lowest above it that meets it."""
        low = max((level for level in self.tried if self._excess(level) > 0), default=0)
        return low, min((level for level in self.tried if level > low), default=None)

    def _next(self, low: int, high: int | None, slope: float | None) -> int:
        near = sorted(self.tried, key=lambda level: abs(self._excess(level)))
        near = [level for level in near if math.isfinite(self._excess(level))]
        for other in near[1:]:
            fall = (self._excess(near[0]) - self._excess(other)) / (other - near[0])
            if fall * abs(other - near[0]) > 0.3:  # far enough apart to outweigh the noise
                slope = fall
                break
        guess = near[0] + self._excess(near[0]) / slope if slope and near else math.inf
        if high is None:
            return self._within_limit(max(min(guess, 4 * low), low + 1), low)
        inside = min(max(guess, low + 1), high - 1)
        return math.ceil(inside) if guess < math.inf else (low + high) // 2

    def _within_limit(self, level: float, low: int = 0) -> int:
        if low >= MAX_LEVEL:
            raise InputError(f"the target needs a level above the limit of {MAX_LEVEL:,}")
        return max(1, math.ceil(min(level, MAX_LEVEL)))
