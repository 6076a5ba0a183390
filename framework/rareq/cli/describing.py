"""The model of a command: a model file, or one queue that flags describe."""

import shlex
import sys
import warnings
from typing import Any

import attrs
import click

import rareq
from rareq.cli import output
from rareq.host.loading import ModelLike, lacks_level

_FLAGS = (
    *("arrivals", "service", "servers", "resolution"),
    *("measure", "deadline", "patience", "independent"),
)
_FOR_REPORTS = ("workers", "scheduler", "max_seconds")


@attrs.frozen
class Given:
    """The `source` of the model, and the files that were asked for."""

    source: ModelLike
    save: str | None
    report: str | None

    @classmethod
    def taken_from(cls, settings: dict[str, Any]) -> "Given":
        """Removes its flags from `settings`."""
        file, save, report = (settings.pop(key, None) for key in ("file", "save", "report"))
        flags = {key: value for key in _FLAGS if (value := settings.pop(key)) is not None}
        if file is not None and (flags or save):
            remedy = "set that in the file"
            if "arrivals" in flags or "service" in flags:
                remedy = "put a pattern such as 'access.log*' in quotes"
            flag = next(iter(flags), "save")
            raise rareq.InputError(f"give a model file or --{flag}, not both; {remedy}")
        if file is not None:
            return cls(file, None, report)
        if not {"arrivals", "service"} <= set(flags):
            raise rareq.InputError("give a MODEL file, or both --arrivals and --service")
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            table = rareq.one_queue(**flags)
        output.warn(rareq.Notice("", str(own.message)) for own in caught or ())
        return cls(table, save, report)

    def check_level(self, level: int | None) -> None:
        """Flags give no level of their own."""
        if level is None and lacks_level(self.source):
            raise rareq.InputError("give --level, the number in the system that is too many")

    def load(self, level: int | None) -> rareq.Model:
        """The model, at this level if one is given."""
        self.check_level(level)
        return rareq.load_model(self.source, level)

    def write(self, model: ModelLike, answer: Any, settings: dict[str, Any]) -> None:
        """The model file and the report, where they were asked for."""
        if self.save is not None:
            rareq.save_model(model, self.save)
        if self.report is not None:
            click.echo("Making the report's further estimates.", err=True)
            own = {key: settings[key] for key in _FOR_REPORTS if settings[key] is not None}
            command = shlex.join(["rareq", *sys.argv[1:]])
            rareq.write_report(answer, self.report, model, command=command, **own)
