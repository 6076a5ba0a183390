"""Model files, and the many ways in which a caller may name a model or a method."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from rareq.errors import InputError
from rareq.files import read_text
from rareq.method import Assembly, Method
from rareq.model import Model
from rareq.registry import registry
from rareq.schema import arguments_of, build, build_named

FORMAT_VERSION = 1
MAX_MODEL_BYTES = 50_000_000
ModelLike = Model | Mapping[str, Any] | str | os.PathLike[str]


def load_model(source: ModelLike, level: int | None = None) -> Model:
    """A model from a TOML file or a dict of the same shape, at `level` if that is given."""
    if isinstance(source, Model):
        return source if level is None else source.at_level(level)
    if isinstance(source, Mapping):
        return _from_table(dict(source), Path.cwd(), level)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model must be a file's name, a dict or a Model, not {source!r}")
    text = read_text(source, most_bytes=MAX_MODEL_BYTES)
    try:
        return _from_table(_parse(text), Path(source).absolute().parent, level)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = ""
        if any(mark in text for mark in "“”‘’\N{NO-BREAK SPACE}"):
            hint = "; the file has curly quotes or no-break spaces, and TOML needs plain ones"
        elif "\\" in text:
            hint = "; write a path with / in place of \\"
        raise InputError(f"this is not valid TOML: {error}{hint}") from None


def _from_table(table: dict[str, Any], folder: Path, level: int | None) -> Model:
    if (version := table.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}, and this rareq reads {FORMAT_VERSION}; upgrade rareq"
        )
    if level is not None:
        table["level"] = level
    return build_named("model", table, folder)


def load_method(method: Any, options: Mapping[str, Any] | None = None) -> Method:
    """A method from its name, from a `Method`, or from one or several components."""
    if isinstance(method, str):
        cls, given = registry().find("method", method).factory, {}
    elif not isinstance(method, Method):
        parts = tuple(method) if isinstance(method, tuple | list) else (method,)
        return load_method(Assembly.of(parts), options)
    elif options:
        cls, given = type(method), arguments_of(method)
    else:
        return method
    try:
        return build(cls, {**given, **(options or {})}, Path.cwd(), "option")
    except InputError as error:
        name = method if isinstance(method, str) else name_of(method)
        raise InputError(f"method '{name}': {error}") from None


def name_of(method: Method) -> str:
    """A method's registered name, or else the name of what it is made of."""
    if origin := registry().origin(method):
        return origin[1]
    parts = method.parts().values() if isinstance(method, Assembly) else [method]
    return "+".join(type(part).__name__ for part in parts)


@attrs.frozen
class Fit:
    """An installed method with its default options, or why it does not apply to a model."""

    method: Method | None
    refusal: str | None


def installed_methods(model: Model) -> dict[str, Fit]:
    """How each installed method fits `model`. A plugin that raises here costs only its method."""
    fits = {}
    for name in registry().entries["method"]:
        try:
            method = load_method(name)
            refusal = method.refusal(model)
            if refusal is None:
                method.offers(model)
        except Exception as error:
            refusal = str(error) if isinstance(error, InputError) else f"it raised {error!r}"
        fits[name] = Fit(method if refusal is None else None, refusal)
    return fits
