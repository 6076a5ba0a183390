"""The three hooks through which plugins hand over laws, models and methods."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import pluggy

API_VERSION = 1
"""A plugin module that sets `RAREQ_API` to another number is listed with an error, not loaded."""

hookimpl = pluggy.HookimplMarker("rareq")
"""Marks a plugin's `register_laws`, `register_models` or `register_methods`."""
_hookspec = pluggy.HookspecMarker("rareq")


@attrs.frozen
class Entry:
    """One law, model or method. The class's annotated parameters are its keys or options.

    The first line of its docstring is its summary. `examples` serve `check-plugin`: for a
    law or model, sets of parameters; for a method, small model files, as dicts, to try it on.
    """

    name: str
    factory: type
    citation: str = ""
    examples: Sequence[Mapping[str, Any]] = ()


@_hookspec
def register_laws() -> Iterable[Entry]:  # type: ignore[empty-body]
    """Return entries for subclasses of `Law`, or the like: each name can follow `law =`."""


@_hookspec
def register_models() -> Iterable[Entry]:  # type: ignore[empty-body]
    """Return entries for subclasses of `Model`: each name can follow `model =`."""


@_hookspec
def register_methods() -> Iterable[Entry]:  # type: ignore[empty-body]
    """Return entries for subclasses of `Method`: each name can follow `--method`."""
