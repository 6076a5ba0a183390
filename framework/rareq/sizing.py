"""`size`: the smallest level at which the probability is at most a target."""

import html
import math
from typing import Any

import attrs

from rareq import words
from rareq.analyzing import bootstrap
from rareq.attempt import LN10, READING
from rareq.errors import InputError, Notice
from rareq.estimating import DEFAULT_ERROR, estimate
from rareq.loading import ModelLike, load_model
from rareq.model import MAX_LEVEL, Model
from rareq.readings import Choice, likeliest
from rareq.result import File, Interrupted, Result, Results
from rareq.running.clock import Deadline
from rareq.running.pilot import Pilot
from rareq.schema import plain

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
        return attrs.asdict(self, recurse=False) | {
            "format_version": 1,
            "trusted": self.trusted,
            "results": self.results.to_dict(),
            "warnings": [attrs.asdict(notice) for notice in self.warnings],
        }

    def plot(self, file: File | None = None) -> Any:
        """A matplotlib figure of the levels tried, with the target."""
        from rareq import plots

        safe = self.level if self.trusted else None
        return plots.finish(plots.levels(self.results, self.log10_target, safe), file)

    def __str__(self) -> str:
        target = words.scientific(self.log10_target)
        lines = [f"Smallest level with a chance of at most {target}: {self.level}"]
        if not self.trusted:
            codes = ", ".join(dict.fromkeys(n.code for n in self.warnings if n.distrust))
            lines = [
                f"No level can be called safe for a chance of at most {target}: the estimates are "
                f"NOT TO BE TRUSTED ({codes}). The warnings say what to do."
            ]
        elif self.level_range is not None:
            low, high = ("no finite level" if end is None else end for end in self.level_range)
            lines.append(
                f"Another sample of measurements of this size could give anything from {low} to "
                f"{high} (95% of bootstrap resamples)."
            )
        deciding = [r for r in self.results if r.level in (self.level - 1, self.level)]
        answers = [line for result in deciding for line in result._answer()]
        return "\n".join([*lines, *answers, *Results(deciding)._remarks()])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def size(
    model: ModelLike,
    target: float | str,
    *,
    relative_error: float = DEFAULT_ERROR,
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
    search = _Search(loaded, log10_target, Deadline(max_seconds), settings | {"seed": seed})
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
    sizing = Sizing(
        level, log10_target, not unsure, search.results(), tuple(dict.fromkeys(notices))
    )
    return _with_ranges(sizing, loaded.at_level(level), seed)


def _with_ranges(sizing: Sizing, model: Model, seed: int) -> Sizing:
    """Each resample scales the level that was found by what it does to the model's rough level."""

    def rough_level(model: Model) -> float | None:
        return model.rough_level(sizing.log10_target * LN10)

    if not (rough := rough_level(model)) or math.isinf(rough):
        return sizing
    if not (ranges := bootstrap(model, seed, lambda each: each.decay_rate(), rough_level)):
        return sizing
    rates, levels = ranges
    low, high = (
        math.ceil(sizing.level * end / rough) if end < math.inf else None for end in levels
    )
    return attrs.evolve(sizing, decay_rate_range=rates, level_range=(low, high))


class _Search:
    """A secant search on the log probability, which is close to linear in the level."""

    def __init__(
        self, model: Model, target: float, deadline: Deadline, settings: dict[str, Any]
    ) -> None:
        self._model, self._target = model, target
        self._deadline, self._settings = deadline, settings
        self._errors: dict[int, float] = {}
        self._choices: dict[int, Choice] = {}
        self.tried: dict[int, Result] = {}
        self.notices: list[Notice] = []

    def results(self) -> Results:
        return Results(self.tried[level] for level in sorted(self.tried))

    def run(self, error: float) -> int:
        rough = self._model.rough_level(self._target * LN10)
        for notice in self._model.notices() if rough == math.inf else ():
            if notice.code == "unstable":
                raise InputError(f"no level is enough: {notice.message}")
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
        model, doubts = self._reading(asked)
        seconds = max(min(self._deadline.left() / 5, 1e9), 0.1)
        result = estimate(model, relative_error=error, max_seconds=seconds, **self._settings)
        warnings = (*result.warnings, *doubts)
        self.tried[level] = attrs.evolve(result, warnings=warnings, model=plain(asked))
        self._errors[level] = error if result.runs else 0.0

    def _reading(self, model: Model) -> tuple[Model, tuple[Notice, ...]]:
        """The likeliest reading of the model's data. One race serves the levels close to it."""
        if not (readings := model.data_readings()):
            return model, ()
        level = model.level
        raced = min(self._choices, key=lambda other: abs(other - level), default=None)
        if raced is None or abs(raced - level) > 1 + _CLOSE * level:
            pilot = Pilot((self._settings["seed"], READING), self._deadline.part(1 / 3))
            raced, self._choices[level] = level, likeliest(readings, pilot)
        return readings[self._choices[raced].index].model, self._choices[raced].notices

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
        return (
            math.ceil(min(max(guess, low + 1), high - 1)) if guess < math.inf else (low + high) // 2
        )

    def _within_limit(self, level: float, low: int = 0) -> int:
        if low >= MAX_LEVEL:
            raise InputError(f"the target needs a level above the limit of {MAX_LEVEL:,}")
        return max(1, math.ceil(min(level, MAX_LEVEL)))
