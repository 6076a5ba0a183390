"""Results: what they hold, how they read, and how they are saved."""

import html
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from rareq import files
from rareq.errors import InputError, Notice, as_text
from rareq.files import File
from rareq.results import storing, words
from rareq.results.finding import Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


@attrs.frozen(kw_only=True)
class Result(Finding):
    """An estimate with its error bar, and all that is needed to repeat it.

    The fields are the keys of `rareq estimate --json`, which the manual explains one by one.
    """

    question: str
    level: int | None
    method: str
    seed: int
    setup_seconds: float = 0.0
    decay_rate: float | None = None
    model: dict[str, Any] = attrs.field(factory=dict)
    options: dict[str, Any] = attrs.field(factory=dict)
    versions: dict[str, str] = attrs.field(factory=dict)
    plugins: dict[str, str] = attrs.field(factory=dict)
    asked: dict[str, Any] = attrs.field(factory=dict)

    @property
    def probability(self) -> float | None:
        """The estimate; None with no hit, or where a double cannot hold it."""
        log10 = self.log10_probability
        return 10.0**log10 if log10 is not None and -307 < log10 < 308 else None

    @property
    def seconds_to_one_percent(self) -> float | None:
        """The time that the runs would need for a relative error of 1%."""
        if self.relative_error is None:
            return None
        return self.seconds * (self.relative_error / 0.01) ** 2 if self.runs else self.seconds

    def to_dict(self, folder: File = ".") -> dict[str, Any]:
        """The result as JSON data. The model's `files` are named relative to `folder`."""
        derived = ("probability", "trusted", "seconds_to_one_percent")
        data = attrs.asdict(self, filter=attrs.filters.exclude("curve"))
        data["files"] = files.names_in(self.model)
        data = files.handed_on(data, data["files"], folder)
        data |= {name: getattr(self, name) for name in derived}
        head = {"format_version": FORMAT_VERSION, "question": self.question, "level": self.level}
        return json.loads(json.dumps(head | data, allow_nan=False))

    def save(self, file: File, *, force: bool = False) -> None:
        """Write JSON or CSV, by the suffix. Only with `force` is a file that is no result lost."""
        storing.save(file, self.to_dict(Path(file).parent), force)

    def plot(
        self, file: File | None = None, target: float | str | None = None, *, force: bool = False
    ) -> "Figure":
        """The matplotlib figure of `Results.plot` for this one level."""
        return Results([self]).plot(file, target, force=force)

    def _estimate_text(self) -> str:
        return words.scientific(self.log10_probability, 3 if self.runs else 6)

    def _interval_text(self) -> str:
        low, high = self.interval
        if low is None and self.log10_probability is not None:
            return "none, as too few runs carry the estimate"
        if low is None:
            return f"under {words.scientific(high, 2)}" if high < 0 else "no bound"
        return f"{words.scientific(low)} to {words.scientific(high)}" if self.runs else "exact"

    def __str__(self) -> str:
        return as_text([*self._answer(), *self._remarks()])

    def _remarks(self) -> list[str]:
        """What the model's figures say in words."""
        figures = [value for value in self.figures.values() if isinstance(value, dict)]
        texts = [figure["text"] for figure in figures if isinstance(figure.get("text"), str)]
        return [*self._worst_period(), *texts]

    def _worst_period(self) -> list[str]:
        periods = self.figures.get("periods")
        periods = periods if isinstance(periods, list) else []
        seen = [own for own in periods if isinstance(own, dict) and "name" in own]
        if not (seen := [own for own in seen if own.get("log10_probability") is not None]):
            return []
        worst = max(seen, key=lambda own: own["log10_probability"])
        chance = words.scientific(worst["log10_probability"], 2)
        return [f"The worst period is the one from {worst['name']}, with {chance}."]

    def _answer(self) -> list[str]:
        log10, interval = self.log10_probability, f"  95% interval: {self._interval_text()}"
        if log10 is None and self.stopped_by == "known":
            codes = ", ".join(notice.code for notice in self.warnings if notice.distrust)
            return [f"{self.question}: there is no long-run answer ({codes})"]
        if log10 is None:
            outcome = "no run got there" if self.runs else "no answer, as no run was finished"
            lines = [
                f"{self.question}: {'0' if self.stopped_by == 'solved' else outcome}",
                interval,
            ]
        else:
            odds = f" (about 1 in {words.scientific(-log10, 2)})" if log10 < -1 else ""
            lines = [f"{self.question}: {self._estimate_text()}{odds}"]
            if self.runs and self.interval[0] is None:
                lines.append(interval)
            elif self.runs:
                lines.append(f"{interval} (relative error {words.percent(self.relative_error)})")
        for name, value in self.figures.items():
            if name.startswith("log10_"):
                is_seconds = "_time_" in name and self.figures.get("time_unit") == "s"
                text = words.duration(value) if is_seconds else words.scientific(value, 2)
                lines.append(f"  {name[6:].replace('_', ' ')}: {text}")
        solved = self.stopped_by in ("solved", "known")
        work = "no sampling error" if solved else f"{self.runs:,} runs, {self.hits:,} hits"
        if peak := self.figures.get("peak_particles"):
            work += f", at most {peak:,} particles at once"
        lines.append(f"  by {self.method}: {work}, {self.seconds:.2g} s")
        if not self.trusted:
            codes = ", ".join(notice.code for notice in self.warnings if notice.distrust)
            lines.append(f"  NOT TO BE TRUSTED ({codes})")
        return lines

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.question)}</p>{Results([self])._repr_html_()}"


class Results(list[Result]):
    """Several results: a list that also prints as a table, saves and plots."""

    def to_dict(self, folder: File = ".") -> list[dict[str, Any]]:
        """The results as JSON data."""
        return [result.to_dict(folder) for result in self]

    def save(self, file: File, *, force: bool = False) -> None:
        """Write the results, as `Result.save` does."""
        storing.save(file, self.to_dict(Path(file).parent), force)

    def plot(
        self, file: File | None = None, target: float | str | None = None, *, force: bool = False
    ) -> "Figure":
        """A matplotlib figure of probability against level, saved as PNG or SVG if named."""
        from rareq.results import plots

        log10_target = None if target is None else words.log10_of(target)
        return plots.finish(plots.levels(self._points(), log10_target), file, force)

    def _points(self) -> list[tuple[float, Finding, float | None]]:
        return [(result.level or 0, result, result.decay_rate) for result in self]

    def _rows(self) -> list[list[str]]:
        head = ["level", "method", "estimate", "95% interval", "rel. error", "rel. variance"]
        return [[*head, "s to 1%", "trusted"]] + [
            [
                *(str(r.level or ""), r.method, r._estimate_text(), r._interval_text()),
                words.percent(r.relative_error),
                "" if r.relative_variance is None else f"{r.relative_variance:.3g}",
                "" if r.seconds_to_one_percent is None else f"{r.seconds_to_one_percent:.2g}",
                "yes" if r.trusted else "NO",
            ]
            for r in self
        ]

    def __str__(self) -> str:
        return as_text(self._lines())

    def _lines(self) -> list[str]:
        """The table, under the question of its highest level."""
        highest = sorted(self, key=lambda result: result.level or 0)[-1:]
        is_one_question = len({result.question for result in self}) == 1
        ending = ":" if is_one_question else ", and likewise at each level:"
        heading = [result.question + ending for result in highest]
        return [*heading, *words.table(self._rows()), *self._remarks()]

    def _remarks(self) -> list[str]:
        return max(self, key=lambda result: result.level or 0)._remarks() if self else []

    def _repr_html_(self, skipped: Iterable[str] = ()) -> str:
        tagged = zip(["th"] + ["td"] * len(self), self._rows(), strict=True)
        rows = ["".join(f"<{t}>{html.escape(cell)}</{t}>" for cell in row) for t, row in tagged]
        notes = dict.fromkeys(notice.message for r in self for notice in r.warnings)
        items = "".join(f"<li>{html.escape(s)}</li>" for s in (*self._remarks(), *notes, *skipped))
        return f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table><ul>{items}</ul>"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during an estimate. `results` holds what there was so far."""

    def __init__(self, results: list[Result]) -> None:
        super().__init__()
        self.results = Results(results)


def load_result(file: File) -> Result | Results:
    """What `save`, `--output` or `estimate --json` wrote as JSON."""
    text = files.read_text(file)
    try:
        data, folder = json.loads(text), Path(file).parent
        if isinstance(data, list):
            return Results(_from_dict(each, folder) for each in data)
        return _from_dict(data, folder)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{file}: this is not a result that rareq saved as JSON") from None


def _from_dict(data: dict[str, Any], folder: Path) -> Result:
    if data["format_version"] != FORMAT_VERSION:
        raise InputError(f"its format version, {data['format_version']}, needs a newer rareq")
    data = {"asked": {}, "files": []} | data  # the first release did not write these

    def found(text: str) -> str:
        is_file = text in data["files"] and os.path.exists(folder / text)
        return files.FileName(os.path.abspath(folder / text)) if is_file else text

    data["model"] = files.with_texts(data["model"], found)
    fields = {name: data[name] for name in attrs.fields_dict(Result) if name != "curve"}
    fields["warnings"] = tuple(Notice(**notice) for notice in data["warnings"])
    fields.update({key: tuple(data[key]) for key in ("interval", "profile")})
    return Result(**fields)
