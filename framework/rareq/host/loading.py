"""Model files, and the many ways in which a caller may name a model or a method."""

import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs

from rareq.abilities import default_of
from rareq.errors import InputError
from rareq.files import read_text
from rareq.host.registry import registry
from rareq.host.schema import arguments_of, build, build_named
from rareq.recipes import inheritance
from rareq.recipes.method import Assembly, Method, form_for
from rareq.recipes.model import Model

FORMAT_VERSION = 1
NO_REASON = "it gives no reason"
MAX_MODEL_BYTES = 50_000_000
ANY_LEVEL = 100
"""For `analyze`, where a dict gives no level."""


@attrs.frozen
class Amended:
    """A model `file`, with these `keys` in place of its own."""

    file: str
    keys: Mapping[str, Any]


ModelLike = Model | Mapping[str, Any] | str | os.PathLike[str] | Amended
_Change = Callable[[dict[str, Any]], dict[str, Any]]


def load_model(source: ModelLike, level: int | None = None) -> Model:
    """A model from a TOML file or a dict of the same shape, at `level` if that is given."""
    if isinstance(source, Model):
        inheritance.recheck(type(source), Model)
        return source if level is None else source.at_level(level)
    return load_changed(source, lambda table: table if level is None else table | {"level": level})


def load_to_vary(source: ModelLike, vary: str | None, level: int | None = None) -> Model:
    """A model whose file may lack what is to be varied, or hold a value for it that will not do."""

    def opened(table: dict[str, Any]) -> dict[str, Any]:
        if "model" not in table:
            return table
        cls = registry().find("model", table["model"]).factory
        opening = getattr(cls, "opened", default_of("opened").__get__(None, cls))
        return opening(table if level is None else table | {"level": level}, vary)

    return load_model(source) if isinstance(source, Model) else load_changed(source, opened)


def load_entry(kind: str, name: str, /, **keys: object) -> Any:
    """What a plugin has registered under this kind and name, made from these keys.

    For example, `load_entry("law", "exponential", rate=2)`.
    """
    return build_named(kind, {kind: name} | keys, Path.cwd())


def entry_names(kind: str) -> list[str]:
    """The names under which plugins have registered things of this kind."""
    return list(registry().entries.get(kind, ()))


def lacks_level(source: ModelLike) -> bool:
    """Whether this is a dict that needs a level and has none, as a shorthand may give."""
    if not isinstance(source, Mapping) or "level" in source or "model" not in source:
        return False
    return registry().find("model", source["model"]).factory.takes_level(source)


def load_changed(source: object, change: _Change) -> Model:
    """A model from a file or a dict, once `change` has been applied to its keys."""
    if isinstance(source, Amended):
        return load_changed(source.file, lambda table: change({**table, **source.keys}))
    if isinstance(source, Mapping):
        return _from_table(dict(source), Path.cwd(), change)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model must be a file's name, a dict or a Model, not {source!r}")
    if Path(source).suffix == ".py":
        raise InputError(
            f"{source}: a model file is TOML, and never runs code. In that script, hand the model "
            "to rareq.estimate, rareq.compare or rareq.list_sources"
        )
    text = read_text(source, most_bytes=MAX_MODEL_BYTES)
    try:
        return _from_table(_parse(text), Path(source).absolute().parent, change)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "; write a path with / in place of \\" if "\\" in text else ""
        if any(mark in text for mark in "“”‘’\N{NO-BREAK SPACE}"):
            hint = "; the file has curly quotes or no-break spaces, and TOML needs plain ones"
        raise InputError(f"this is not valid TOML: {error}{hint}") from None


def _from_table(table: dict[str, Any], folder: Path, change: _Change) -> Model:
    if (version := table.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        known = f"this rareq reads {FORMAT_VERSION}"
        raise InputError(f"format_version is {version!r}, and {known}; upgrade rareq")
    return load_model(build_named("model", change(table), folder))


def load_method(method: object, options: Mapping[str, object] | None = None) -> Method:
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


def installed_methods(model: Model, in_any_form: bool = True) -> dict[str, Method | str]:
    """Each installed method, or why it does not apply. A plugin that raises costs only its own."""
    fits: dict[str, Method | str] = {}
    for name in registry().entries["method"]:
        try:
            method = load_method(name)
            form, refusal = (
                form_for(method, model) if in_any_form else (model, method.refusal(model))
            )
            if refusal is None:
                method.offers(form)
            fits[name] = method if refusal is None else str(refusal)
        except Exception as error:
            fits[name] = str(error) if isinstance(error, InputError) else f"it raised {error!r}"
        fits[name] = NO_REASON if fits[name] == "" else fits[name]
    return fits


def applicable(model: Model) -> list[Method]:
    """The installed methods that apply to `model`, with their default options."""
    return [fit for fit in installed_methods(model, False).values() if not isinstance(fit, str)]
