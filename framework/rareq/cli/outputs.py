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
from rareq.results import storing

_KINDS = {
    "output": storing.RESULT,
    "plot": destinations.PICTURE,
    "report": destinations.PAGE,
    "save": saving.MODEL,
}
_FOR_REPORTS = ("workers", "scheduler", "max_seconds")


@attrs.frozen
class Outputs:
    """The file of each flag, or None."""

    output: str | None
    plot: str | None
    report: str | None
    save: str | None
    checkpoint: str | None
    force: bool

    @classmethod
    def taken_from(cls, settings: dict[str, Any]) -> Self:
        """Removes its flags from `settings`, apart from the checkpoint."""
        files = {flag: settings.pop(flag, None) for flag in _KINDS}
        return cls(**files, checkpoint=settings.get("checkpoint"), force=settings.pop("force"))

    def check(self, inputs: Iterable[File]) -> None:
        """Refuse any that would lose a file."""
        named = {flag: file for flag in _KINDS if (file := getattr(self, flag)) is not None}
        every = named | ({} if self.checkpoint is None else {"checkpoint": self.checkpoint})
        destinations.check_apart({f"--{flag}": file for flag, file in every.items()}, inputs)
        for flag, file in named.items():
            destinations.check(file, _KINDS[flag], self.force)

    def write_results(self, results: rareq.Results, several: bool, is_interrupted: bool) -> None:
        """An interrupted result, or one of no work at all, does not replace an earlier one."""
        if self.output is None:
            return
        is_empty = any(r.stopped_by == "time" and not r.runs for r in results)
        if (is_interrupted or is_empty) and destinations.has_content(self.output):
            click.echo(f"The run was cut short, so {self.output} is left as it was.", err=True)
        else:
            (results if several else results[0]).save(self.output, force=self.force)

    def write_model(self, model: ModelLike) -> None:
        """The model file, if one was asked for."""
        if self.save is not None:
            rareq.save_model(model, self.save, force=self.force)

    def write_report(self, model: ModelLike | None, answer: Any, settings: dict[str, Any]) -> None:
        """The report, if one was asked for."""
        if self.report is not None:
            from rareq.reporting import repeating

            click.echo("Making the report's further estimates.", err=True)
            own = {key: settings[key] for key in _FOR_REPORTS if settings[key] is not None}
            command = repeating.typed(sys.argv[1:])
            rareq.write_report(answer, self.report, model, command=command, force=self.force, **own)
