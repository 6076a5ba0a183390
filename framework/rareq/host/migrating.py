"""The migration of checkpoints of format version 1, which go on with the meaning that they had.

Such a file leaves out every key and option that was at its default. Where that default has changed
since, the field's metadata has under `earlier` the value that gives the old meaning. For a model's
key, this may be a function that finds the value from the object that has the key.
"""

import json
from pathlib import Path
from typing import Any

import attrs

from rareq.errors import Notice
from rareq.files import File
from rareq.host import loading, schema
from rareq.host.registry import registry
from rareq.recipes.model import Model
from rareq.running.checkpoint import Setting, is_of_first_version


def _newer_fields(cls: type) -> list["attrs.Attribute[Any]"]:
    fields = attrs.fields(cls) if attrs.has(cls) else ()
    return [field for field in fields if "earlier" in field.metadata]


def _earlier_value(thing: object, field: "attrs.Attribute[Any]") -> object:
    value = field.metadata["earlier"]
    return value(thing) if callable(value) else value


def is_needed(checkpoint: File | None) -> bool:
    """Whether there is a checkpoint, and it is of version 1."""
    return checkpoint is not None and is_of_first_version(Path(checkpoint))


def setting_now(saved: Setting) -> Setting:
    """A method's saved options, with the values that it meant by leaving some out."""
    entry, _ = registry().entries["method"].get(saved.method, (None, None))
    fields = _newer_fields(entry.factory) if entry else []
    meant = {field.name: field.metadata["earlier"] for field in fields}
    return Setting(saved.method, meant | saved.options)


def load_for(checkpoint: File | None, source: loading.ModelLike, level: int | None) -> Model:
    """The model as this checkpoint means it."""
    if not is_needed(checkpoint):
        return loading.load_model(source, level)
    if isinstance(source, Model):
        return _as_earlier(loading.load_model(source, level))

    def filled(table: dict[str, Any]) -> dict[str, Any]:
        return _filled(table) | ({} if level is None else {"level": level})

    return _as_earlier(loading.load_changed(source, filled))


def _filled(data: Any) -> Any:
    """Today's defaults may refuse a model or a law, so plain values are set before it is built."""
    if type(data) is list:
        return [_filled(item) for item in data]
    if not isinstance(data, dict):
        return data
    fields = []
    for kind in ("model", "law"):
        if isinstance(name := data.get(kind), str) and name in registry().entries[kind]:
            fields = _newer_fields(registry().find(kind, name).factory)
    values = {field.name: field.metadata["earlier"] for field in fields}
    plain = {key: value for key, value in values.items() if not callable(value)}
    return plain | {key: _filled(item) for key, item in data.items()}


def _as_earlier(thing: Any) -> Any:
    """The object itself if nothing in it changes. A key that the user has set stays."""
    if type(thing) is tuple:
        items = tuple(map(_as_earlier, thing))
        return thing if all(new is old for new, old in zip(items, thing, strict=True)) else items
    if not attrs.has(type(thing)):
        return thing
    for field in _newer_fields(type(thing)):
        if getattr(thing, field.name) == field.default != (value := _earlier_value(thing, field)):
            thing = attrs.evolve(thing, **{field.name: value})
    parts = schema.arguments_of(thing)
    changes = {key: new for key, old in parts.items() if (new := _as_earlier(old)) is not old}
    return attrs.evolve(thing, **changes) if changes else thing


def arguments_then(thing: object) -> dict[str, Any]:
    """`arguments_of`, as version 1 knew them: a newer key counts only if it changes the meaning."""
    arguments = schema.arguments_of(thing)
    for field in _newer_fields(type(thing)):
        arguments[field.name] = getattr(thing, field.name)
        if arguments[field.name] == _earlier_value(thing, field):
            del arguments[field.name]
    return arguments


def notices(model: Model) -> list[Notice]:
    """A remark that names the keys which keep the earlier meaning."""
    seen: list[object] = []
    schema.plain(model, seen=seen)
    keys = [
        f"{field.name} = {json.dumps(value)}"
        for thing in seen
        for field in _newer_fields(type(thing))
        if (value := getattr(thing, field.name)) != field.default
    ]
    message = (
        "An earlier rareq began this checkpoint, so it goes on with the meaning that it had: "
        f"{', '.join(dict.fromkeys(keys))}. Name another checkpoint to get today's defaults."
    )
    return [Notice("earlier-defaults", message)] if keys else []
