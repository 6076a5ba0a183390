"""The answer of `size` where a value is found for each period: a plan."""

import csv
import io
from typing import TYPE_CHECKING, Any

import attrs

from rareq import destinations
from rareq.errors import as_text
from rareq.files import File, names_in
from rareq.questions.sized import Sizing
from rareq.results import storing, words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = (
    *("period", "start", "lasting", "rate", "value", "recommended", "probability"),
    *("relative_error", "format_version"),
)
_FORMAT_VERSION = 1
PLAN = destinations.Kind("plan", (".csv",), lambda content: storing.has_columns(content, _COLUMNS))
_MOST_SHOWN = 96
"""A plan with more periods is not printed as a table."""


@attrs.frozen(kw_only=True)
class PlanSizing(Sizing):
    """`value` and `recommended` hold a number for each period. `periods` describes those.

    `results` has the one estimate at `value`.
    """

    value: Any
    recommended: Any = None
    values: Any
    crossing: Any = attrs.field(repr=False)
    periods: tuple[dict[str, Any], ...] = ()

    @property
    def shown_value(self) -> Any:
        return self.crossing

    def _total(self, counts: Any) -> str:
        """The plan's cost, as in "212 server-hours"."""
        total = sum(count * own["lasting"] for count, own in zip(counts, self.periods, strict=True))
        if self.unit == "s":
            return f"{total / 3600:,.6g} {self.noun[:-1]}-hours in a round"
        return f"{total:,.6g} {self.noun[:-1]}-time units in a round"

    def headline(self) -> str:
        target, question = words.scientific(self.log10_target), self.model.question()
        chance = f"the {question[:1].lower()}{question[1:]}"
        if self.recommended is None and self.value is not None:
            return f"No {self.vary} can be recommended for a chance of at most {target}."
        if self.recommended is None:
            return f"No {self.vary} can be called safe for a chance of at most {target}."
        kind = self._kind if self.advised is None else "Recommended"
        return (
            f"{kind} {self.vary}: {self._total(self.recommended)}, to keep {chance} under {target} "
            "in every period."
        )

    def reasons(self) -> list[str]:
        if self.value is None or (self.advised is None and self.recommended is not None):
            return [self.because] * (self.value is None)
        own = f"{self._total(self.value)}, in the model itself and with no margin."
        return [self.because, f"{self._kind} {self.vary}: {own}"]

    def rows(self) -> list[list[str]]:
        """The plan as a table, with its head. A period in which all is shut is left out."""
        has_margin = self.advised is not None
        own = f"{self.noun}, no margin" if has_margin else self.noun
        rows = [["period", "arrivals", *["recommended"] * has_margin, own, "its chance"]]
        for k, period in enumerate(self.periods):
            log10 = period["log10_probability"]
            chance = "–" if log10 is None else words.scientific(log10, 2)
            advised = [str(self.recommended[k])] if has_margin else []
            count = str(self.shown_value[k])
            arrivals = float(f"{period['rate'] * period['lasting']:.3g}")
            if arrivals or {count, *advised} != {"0"}:
                rows.append([period["name"], f"{arrivals:,.12g}", *advised, count, chance])
        return rows

    def __str__(self) -> str:
        lines = [self.headline(), *self.reasons()]
        if not self.trusted:
            codes = ", ".join(dict.fromkeys(n.code for n in self.warnings if n.distrust))
            lines.append(f"This plan is NOT TO BE TRUSTED ({codes}); see the warnings.")
        if len(rows := self.rows()) - 1 > _MOST_SHOWN:
            advice = "Write the plan to a file with --output plan.csv."
            return as_text([*lines, *[advice] * (self.value is not None)])
        return as_text([*lines, *words.table(rows)])

    def save(self, file: File, *, force: bool = False) -> None:
        """Write the plan as CSV. Only with `force` is a file that is no plan lost."""
        destinations.check_apart({"the plan": file}, names_in([own.model for own in self.results]))
        writer = csv.writer(text := io.StringIO())
        writer.writerow(_COLUMNS)
        for k, period in enumerate(self.periods):
            row = period | {"period": period["name"], "format_version": _FORMAT_VERSION}
            log10 = period["log10_probability"]
            row["probability"] = None if log10 is None else words.scientific(log10, 3)
            for key in ("value", "recommended"):
                row[key] = None if (counts := getattr(self, key)) is None else counts[k]
            writer.writerow(storing.inert(row[key]) for key in _COLUMNS)
        destinations.save(file, text.getvalue().encode(), PLAN, force)

    def plot(self, file: File | None = None, *, force: bool = False) -> "Figure":
        """A matplotlib figure of the rate, the plan and the chance, on one axis of time."""
        from rareq.results import periods, plots

        advised = self.recommended if self.advised is not None else None
        periods.draw(figure := plots.blank(), self.periods, self.log10_target, advised)
        return plots.finish(figure, file, force)
