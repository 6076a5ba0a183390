"""The model of a command: a model file, or what a shorthand's flags describe."""

from typing import Any

import attrs

import rareq
from rareq.cli.flags import Flags
from rareq.cli.outputs import Outputs
from rareq.destinations import Kind
from rareq.files import names_in
from rareq.host import migrating
from rareq.host.loading import Amended, ModelLike, lacks_level
from rareq.host.schema import plain
from rareq.results.storing import RESULT


@attrs.frozen
class Given:
    """The `source` of the model, and the files that were asked for."""

    source: ModelLike
    outputs: Outputs

    @classmethod
    def taken_from(cls, settings: dict[str, Any], kind: Kind = RESULT) -> "Given":
        """Removes its flags from `settings`. `kind` is that of the command's `--output`."""
        file, outputs = settings.pop("file"), Outputs.taken_from(settings, kind)
        flags = Flags.taken_from(settings)
        if file is None:
            return cls(flags.model(migrating.is_needed(outputs.checkpoint)), outputs)
        keys = flags.beside_file()
        if outputs.save:
            raise rareq.InputError(
                "give a model file or --save, not both; --save writes the model of the flags"
            )
        return cls(Amended(file, keys), outputs)

    def check_level(self, level: int | None) -> None:
        """Raise if the model needs a level, and neither it nor `--level` gives one."""
        if level is None and lacks_level(self.source):
            raise rareq.InputError("give --level, the number in the system that is too many")

    def load(self, level: int | None) -> rareq.Model:
        """The model, at this level if one is given."""
        self.check_level(level)
        return self.checked(migrating.load_for(self.outputs.checkpoint, self.source, level))

    def checked(self, model: rareq.Model) -> rareq.Model:
        """The model, once it is sure that no output would lose one of its files, or any other."""
        own = [self.source.file] if isinstance(self.source, Amended) else []
        self.outputs.check([*own, *names_in(plain(model))])
        return model
