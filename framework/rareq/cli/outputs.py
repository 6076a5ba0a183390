"""The files that a command writes. All are checked before its work begins."""

import sys
from collections.abc import Iterable
from typing import Any, Self

import attrs
import click

import rareq
from rareq import destinations
from rareq.files import File
from rareq.host import saving
from rareq.host.loading import ModelLike
from rareq.running.clock import Deadline

_KINDS = {
    "plot": destinations.PICTURE,
    "report": destinations.PAGE,
    "save": saving.MODEL,
}
_FOR_REPORTS = ("workers", "scheduler", "max_seconds")
_ANSWER_SHARE = 0.7
"""The share of a time limit that the answer gets, where a report follows."""
_DRAWING_SECONDS = 1.5
"""About the time that a report's pictures and page take."""


@attrs.frozen
class Outputs:
    """The file of each flag, or None."""

    output: str | None
    plot: str | None
    report: str | None
    save: str | None
    checkpoint: str | None
    force: bool
    output_kind: destinations.Kind
    deadline: Deadline | None = None
    """The end of the whole command, if its time is limited and it must leave some for a report."""

    @classmethod
    def taken_from(cls, settings: dict[str, Any], output_kind: destinations.Kind) -> Self:
        """Removes its flags from `settings`, apart from the checkpoint."""
        files = {flag: settings.pop(flag, None) for flag in ("output", *_KINDS)}
        checkpoint, force = settings.get("checkpoint"), settings.pop("force")
        return cls(**files, checkpoint=checkpoint, force=force, output_kind=output_kind)

    def sharing_time(self, settings: dict[str, Any]) -> Self:
        """Takes the report's part of any time limit out of `settings`. The time runs from now."""
        if self.report is None or not (settings["max_seconds"] or 0) > 0:
            return self
        whole = Deadline(settings["max_seconds"])
        settings["max_seconds"] *= _ANSWER_SHARE
        return attrs.evolve(self, deadline=whole)

    def check(self, inputs: Iterable[File]) -> None:
        """Refuse any that would lose a file."""
        kinds = {"output": self.output_kind} | _KINDS
        named = {flag: file for flag in kinds if (file := getattr(self, flag)) is not None}
        every = named | ({} if self.checkpoint is None else {"checkpoint": self.checkpoint})
        destinations.check_apart({f"--{flag}": file for flag, file in every.items()}, inputs)
        for flag, file in named.items():
            destinations.check(file, kinds[flag], self.force)

    def write_results(self, results: rareq.Results, several: bool, is_interrupted: bool) -> None:
        """The result, if one was asked for."""
        if self.output is not None and may_replace(self.output, results, is_interrupted):
            (results if several else results[0]).save(self.output, force=self.force)

    def write_model(self, model: ModelLike) -> None:
        """The model file, if one was asked for."""
        if self.save is not None:
            rareq.save_model(model, self.save, force=self.force)

    def write_report(self, model: ModelLike | None, answer: Any, settings: dict[str, Any]) -> None:
        """The report, if one was asked for."""
        results = getattr(answer, "results", answer)
        if self.report is not None and may_replace(self.report, results):
            from rareq.reporting import repeating

            click.echo("Making the report's further estimates.", err=True)
            own = {key: settings[key] for key in _FOR_REPORTS if settings[key] is not None}
            if self.deadline is not None:
                own["max_seconds"] = max(self.deadline.left() - _DRAWING_SECONDS, 1e-3)
            command = repeating.typed(sys.argv[1:])
            rareq.write_report(answer, self.report, model, command=command, force=self.force, **own)


def may_replace(file: str, results: rareq.Results, is_interrupted: bool = False) -> bool:
    """An interrupted answer, or one of no work at all, does not replace an earlier one."""
    is_empty = all(result.stopped_by == "time" and not result.runs for result in results)
    if (is_interrupted or is_empty) and destinations.has_content(file):
        click.echo(f"The run was cut short, so {file} is left as it was.", err=True)
        return False
    return True
