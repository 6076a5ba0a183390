"""The hooks through which plugins hand over what they provide.

Each kind of thing has a hook of its own: `register_models` for the kind "model". The core has four
kinds, and any plugin can add more with `register_kinds`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import pluggy

API_VERSION = 1
"""A plugin module that sets `RAREQ_API` to another number is listed with an error, not loaded."""

hookimpl = pluggy.HookimplMarker("rareq")
"""Marks a plugin's hooks, such as `register_models`."""

KINDS_HOOK = "register_kinds"


@attrs.frozen
class Entry:
    """One thing that a plugin provides, such as a law, a model or a method.

    Attributes:
        name: What a model file or a flag calls it.
        factory: Its class. The annotated parameters are its keys or options, and the first line of
            the docstring is its summary. For a shorthand, this is a function.
        citation: The paper that it comes from.
        examples: For `check-plugin`: sets of its keys; or for a method, small model files as dicts.
    """

    name: str
    factory: Any
    citation: str = ""
    examples: Sequence[Mapping[str, Any]] = ()


@attrs.frozen
class Kind:
    """A kind of thing that plugins can provide, through the hook `register_<name>s`.

    Attributes:
        name: A noun in the singular. It is also the key that names an entry in a table, as `law`
            does in `{ law = "exponential", rate = 1 }`.
        base: The class from which every entry derives. A field with this annotation takes an
            entry's name, or its table, in a model file.
        trial: For `check-plugin`: given such a table, a small model file that uses it. Without
            one, an entry's own `checks` are run, if it has that method.
    """

    name: str
    base: type | None = None
    trial: Callable[[dict[str, Any]], dict[str, Any]] | None = None

    @property
    def hook(self) -> str:
        """The name of the hook that returns its entries."""
        return f"register_{self.name}s"


@attrs.frozen
class Flag:
    """Makes a parameter of a shorthand a flag: annotate it as `Annotated[int, Flag(...)]`.

    A shorthand is a function from a few words to the keys of a model file. Once it is registered,
    it is also `rareq.<its name>`, and its flags can stand in place of a model file.

    Attributes:
        help: Its line in `--help`.
        metavar: What stands for its value there.
        type: `str`, `int` or `float`; `bool` for a flag with no value; or `list` for one that
            may be given several times.
        earlier: If the flag is newer than checkpoints of version 1, the value that they meant.
        stands_for: The keys of a model file that it sets. An error that advises one names the flag.
        is_key: It sets the model's key of its own name, and so may also go with a model file.
    """

    help: str
    metavar: str | None = None
    type: type = str
    earlier: object = ...
    stands_for: tuple[str, ...] = ()
    is_key: bool = False


SHORTHAND = Kind("shorthand")
CORE_KINDS = (Kind("model"), Kind("method"), Kind("law"), SHORTHAND)
