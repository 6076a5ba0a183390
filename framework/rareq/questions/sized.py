"""The answer of `size`, and how it reads."""

import html
from typing import TYPE_CHECKING, Any

import attrs

from rareq.abilities.measured import HoldOut, TailKind
from rareq.errors import Notice, as_text
from rareq.files import File, handed_on, names_in
from rareq.recipes.model import Model
from rareq.results import words
from rareq.results.result import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CANNOT_TELL = "short-sample"
"""The code of the warning that a sample is too short for the question."""


@attrs.frozen(kw_only=True)
class Sizing:
    """The `value` of `vary` that meets the target, and the `results` at the `values` tried.

    `recommended` is that value, made safer for what the data cannot show: the tail beyond a sample,
    and the next period of a log. It is None if nothing is known to be safe. `because` gives the
    reason, and `hold_out` tries the allowance for the next period on the log itself.

    `model` is the model at `value`, and `level` its level. `separated` is false where the error
    bars cannot tell the value from a neighbour. `value_range` is its middle 95% over bootstrap
    resamples of measured data, where None stands for no finite value; `level_range` is the same if
    the level varies. `tail` says what stood for the largest measured durations.

    Only a trusted estimate meets the target. With none, `value` is None, and so is a `level` that
    varies. `model` is then the one at `crossing`, where doubtful estimates cross the target.
    """

    recommended: float | None = None
    because: str = ""
    hold_out: HoldOut | None = None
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
    tail: TailKind | None = attrs.field(default=None, repr=False)
    model: Model = attrs.field(repr=False, eq=False)
    crossing: float = attrs.field(repr=False)
    unit: str = attrs.field(repr=False)
    noun: str = attrs.field(repr=False)
    """What a sentence calls the variable."""
    is_headroom: bool = attrs.field(default=False, repr=False)
    advised: Model | None = attrs.field(default=None, repr=False, eq=False)
    """The model at `recommended`, if data have had a say in that."""
    asked: dict[str, Any] = attrs.field(factory=dict, repr=False)

    @property
    def shown_value(self) -> float:
        """The value of `model`."""
        return self.crossing if self.value is None else self.value

    @property
    def trusted(self) -> bool:
        """Whether the estimates that decide the level can be believed."""
        return not any(notice.distrust for notice in self.warnings)

    @property
    def is_in_question(self) -> bool:
        """Whether the model's question names the value, as it does a level or a deadline."""
        return self.vary == self.model.variables()[0] and not self.is_headroom

    @property
    def extreme(self) -> str:
        """The word for the value that is sought."""
        return "largest" if self.is_headroom else "smallest"

    def to_dict(self) -> dict[str, Any]:
        """The sizing as JSON data."""
        names = "results", "model", "crossing", "noun", "is_headroom", "advised"
        left_out = [getattr(attrs.fields(Sizing), name) for name in names]
        data = attrs.asdict(self, filter=attrs.filters.exclude(*left_out))
        own = {"format_version": 1, "trusted": self.trusted, "results": self.results.to_dict()}
        texts = {key: data[key] for key in ("warnings", "because")}
        return data | own | handed_on(texts, names_in([r.model for r in self.results]))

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
        if self.value is None and not self.cannot_tell:
            return (
                f"No {noun} can be called safe for a chance of at most {target}, as no trusted "
                "estimate meets that."
            )
        if self.recommended is None:
            return f"No {noun} can be called safe for a chance of at most {target} on these data."
        question = (self.advised or self.model).question()
        chance = f"the {question[:1].lower()}{question[1:]}"
        value = self._with_unit(self.recommended)
        if self.advised is None:
            return f"{self._kind} {noun}: {value}, at which {chance} is at most {target}."
        return f"Recommended {noun}: {value}, to keep {chance} under {target}."

    @property
    def cannot_tell(self) -> bool:
        """Whether a sample is too short for the target."""
        return any(notice.code == CANNOT_TELL for notice in self.warnings)

    @property
    def _kind(self) -> str:
        if self.trusted:
            return self.extreme.capitalize()
        return f"Safe, but perhaps not the {self.extreme},"

    def _with_unit(self, value: float) -> str:
        return f"{value} {self.unit}".strip()

    def reasons(self) -> list[str]:
        """What stands under the headline: the reason for the margin, and the model's own value."""
        if self.value is None:
            rough = f"Doubtful estimates cross the target at {self._with_unit(self.crossing)}."
            is_seen = any(own.log10_probability is not None for own in self.results)
            return [self.because] if self.cannot_tell else [rough] * is_seen
        if self.recommended is not None and self.advised is None:
            return self._range_lines()
        value = self._with_unit(self.value)
        if self.cannot_tell:
            own = f"The fitted tail alone gives {value}, which may be far off."
            return [self.because, own, *self._range_lines()]
        own = f"{self._kind} {self.noun}: {value}, in the model itself and with no margin."
        return [self.because, own, *self._hold_out_lines(), *self._range_lines()]

    def _hold_out_lines(self) -> list[str]:
        if (check := self.hold_out) is None:
            return []
        outcome = "held" if check.held else "FAILED"
        verb = "could take" if self.is_headroom else "needed"
        return [
            f"As a check, the log's first half alone would have advised {check.advised}. Its "
            f"second half {verb} {check.needed}, so that advice {outcome}."
        ]

    def _range_lines(self) -> list[str]:
        if (ends := self.value_range) in (None, (self.value,) * 2):
            return []
        noun = self.noun
        low, high = (f"no finite {noun}" if end is None else end for end in ends or ())
        return [
            f"On another sample of measurements of this size, the model could give anything from "
            f"{low} to {high} (95% of bootstrap resamples)."
        ]

    def __str__(self) -> str:
        lines = [self.headline(), *self.reasons()]
        if not self.trusted:
            codes = ", ".join(dict.fromkeys(n.code for n in self.warnings if n.distrust))
            lines.append(f"Some estimates are NOT TO BE TRUSTED ({codes}); see the warnings.")
        sign = -1 if self.is_headroom else 1
        pairs = zip(self.values, self.results, strict=True)
        tried = [(value, own) for value, own in pairs if sign * value <= sign * self.shown_value]
        for value, result in tried[-2:]:
            if not self.is_in_question:
                lines.append(f"With {self.vary} = {value}:")
            is_known = value == self.value and not result.trusted
            never = (
                "That level is never reached."
                if self.vary == "level"
                else f"At {value}, the chance is 0."
            )
            lines += [never] if is_known else result._answer()
        return as_text([*lines, *Results(result for _, result in tried[-1:])._remarks()])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"
