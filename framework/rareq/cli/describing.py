"""The model of a command: a model file, or one queue that flags describe."""

import warnings
from pathlib import Path
from typing import Any

import attrs

import rareq
from rareq.cli import output
from rareq.cli.outputs import Outputs
from rareq.files import names_in
from rareq.host import earlier
from rareq.host.loading import ModelLike, lacks_level
from rareq.host.schema import plain
from rareq.running.checkpoint import is_of_first_version

_FLAGS = (
    *("arrivals", "service", "servers", "resolution"),
    *("measure", "deadline", "patience", "independent"),
)


@attrs.frozen
class Given:
    """The `source` of the model, and the files that were asked for."""

    source: ModelLike
    outputs: Outputs

    @classmethod
    def taken_from(cls, settings: dict[str, Any]) -> "Given":
        """Removes its flags from `settings`."""
        file, outputs = settings.pop("file"), Outputs.taken_from(settings)
        flags = {key: value for key in _FLAGS if (value := settings.pop(key)) is not None}
        if file is not None and (flags or outputs.save):
            remedy = "set that in the file" if flags else "--save writes the model of the flags"
            if "arrivals" in flags or "service" in flags:
                remedy = "put a pattern such as 'access.log*' in quotes"
            flag = next(iter(flags), "save")
            raise rareq.InputError(f"give a model file or --{flag}, not both; {remedy}")
        if file is not None:
            return cls(file, outputs)
        if not {"arrivals", "service"} <= set(flags):
            raise rareq.InputError("give a MODEL file, or both --arrivals and --service")
        if outputs.checkpoint is not None and is_of_first_version(Path(outputs.checkpoint)):
            flags["independent"] = None
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            table = rareq.one_queue(**flags)
        output.warn(rareq.Notice("", str(own.message)) for own in caught or ())
        return cls(table, outputs)

    def check_level(self, level: int | None) -> None:
        """Flags give no level of their own."""
        if level is None and lacks_level(self.source):
            raise rareq.InputError("give --level, the number in the system that is too many")

    def load(self, level: int | None) -> rareq.Model:
        """The model, at this level if one is given."""
        self.check_level(level)
        return self.checked(earlier.load_for(self.outputs.checkpoint, self.source, level))

    def checked(self, model: rareq.Model) -> rareq.Model:
        """The model, once it is sure that no output would lose one of its files, or any other."""
        own = [self.source] if isinstance(self.source, str) else []
        self.outputs.check([*own, *names_in(plain(model))])
        return model
