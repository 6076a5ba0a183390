"""Plain data to objects and back. A class's annotated parameters are its schema."""

import functools
import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from rareq.errors import InputError, suggestion
from rareq.files import FileName
from rareq.host.registry import registry, summary_of
from rareq.interfaces import Law

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


class _Mismatch(InputError):
    """A value of the wrong type, as opposed to a fault inside a value of the right one."""


@functools.cache
def parameters(cls: type) -> dict[str, inspect.Parameter]:
    """The parameters of a class or a function, with their annotations resolved."""
    try:
        hints = typing.get_type_hints(cls) | typing.get_type_hints(cls.__init__)  # type: ignore[misc]
    except NameError:
        hints = {}
    found = inspect.signature(cls).parameters
    return {name: p.replace(annotation=hints.get(name, Any)) for name, p in found.items()}


def build(cls: type, table: Mapping[str, object], folder: Path, noun: str = "key") -> Any:
    """An instance of `cls` from a table. Paths are relative to `folder`."""
    named = {n: p for n, p in parameters(cls).items() if p.kind is not p.VAR_KEYWORD}
    rest = [p for p in parameters(cls).values() if p.kind is p.VAR_KEYWORD]
    for key in table:
        if key not in named and not rest:
            raise InputError(f"unknown {noun} '{key}'; {suggestion(key, named)}")
    for name, parameter in named.items():
        if name not in table and parameter.default is parameter.empty:
            raise InputError(f"the {noun} '{name}' is missing")
    hints = {key: (named.get(key) or rest[0]).annotation for key in table}
    return cls(**{key: _convert(hints[key], table[key], key, folder) for key in table})


def build_named(kind: str, table: Mapping[str, object], folder: Path) -> Any:
    """The registered thing that the table's key `kind` names."""
    if kind not in table:
        for key in table:
            if suggestion(key, [kind]).startswith("did"):
                raise InputError(f"unknown key '{key}'; did you mean '{kind}'?")
        raise InputError(f"the key '{kind}' is missing; {suggestion('', registry().entries[kind])}")
    entry = registry().find(kind, table[kind])
    return build(entry.factory, {k: v for k, v in table.items() if k != kind}, folder)


def _convert(hint: Any, value: object, key: str, folder: Path) -> object:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        words = [word for choice in arguments for word in typing.get_args(choice)]
        if isinstance(value, float) and math.isinf(value) and str(value) in words:
            return str(value)  # as text, since JSON has no such number
        mismatches = []
        for choice in arguments:
            try:
                return _convert(choice, value, key, folder)
            except _Mismatch as mismatch:
                mismatches.append(mismatch)
        raise mismatches[0]
    if origin is Literal:
        if value not in arguments:
            raise _Mismatch(f"{key} is {value!r}; {suggestion(str(value), map(str, arguments))}")
        return value
    if origin in (tuple, list):
        if not isinstance(value, list | tuple | np.ndarray):
            raise _Mismatch(f"{key} must be a list, not {value!r}")
        items = enumerate(value, 1)
        return origin(_convert(arguments[0], item, f"{key}[{n}]", folder) for n, item in items)
    if origin is dict and arguments in ((str, float), (str, Law)):
        if not isinstance(value, Mapping):
            raise _Mismatch(f"{key} must be a table, such as {{ name = 0.5 }}, not {value!r}")
        return {str(k): _convert(arguments[1], v, f"{key}.{k}", folder) for k, v in value.items()}
    if hint in _WORDS:
        return _scalar(hint, value, key)
    if hint is Any or not inspect.isclass(hint) or isinstance(value, hint):
        return value
    if hint is Path:
        return folder / _scalar(str, value, key).replace("\\", "/")
    if (kind := registry().kind_with_base(hint)) is not None:
        return _part(kind.name, value, key, folder)
    laws = {name: entry.factory for name, (entry, _) in registry().entries["law"].items()}
    bases = {base for cls in laws.values() for base in cls.__mro__ if inspect.isabstract(base)}
    is_law = hint is Law or hint in bases
    if not isinstance(value, Mapping) or (_holds_laws(value) if is_law else not attrs.has(hint)):
        example = ', such as { law = "exponential", rate = 1 }' if is_law else ""
        raise _Mismatch(f"{key} must be a table{example}, not {value!r}")
    named = laws.get(str(value.get("law"))) if is_law else None
    if named and not all(hasattr(named, name) for name in vars(hint)["__abstractmethods__"]):
        raise _Mismatch(f"{key} cannot take the law '{value['law']}'. {summary_of(named)}")
    try:
        return build_named("law", value, folder) if is_law else build(hint, value, folder)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _holds_laws(table: Mapping[str, object]) -> bool:
    """Whether a table has a law under each of its keys, and so is no law itself."""
    return bool(table) and all(isinstance(value, Mapping | Law) for value in table.values())


def _part(kind: str, value: object, key: str, folder: Path) -> object:
    """An entry of a kind that a plugin has declared. One with no keys needs only its name."""
    if not isinstance(value, str | Mapping):
        raise _Mismatch(f"{key} must be the name of a {kind}, or a table, not {value!r}")
    try:
        return build_named(kind, {kind: value} if isinstance(value, str) else value, folder)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _scalar(hint: type, value: Any, key: str) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if hint in (int, float) and type(value) in (int, float):
        if not abs(value) < (2**62 if hint is int else 1e300):
            raise InputError(f"{key} is {value}, and must be a finite number of ordinary size")
        if hint is float or value == int(value):
            return hint(value)
    elif isinstance(value, str) and hint is str:
        return str(value)
    elif type(value) is hint:
        return value
    raise _Mismatch(f"{key} must be {_WORDS[hint]}, not {value!r}")


def plain(
    value: object,
    file: Callable[[Path], str] = FileName,
    seen: list[object] | None = None,
    keys: Callable[[object], dict[str, Any]] | None = None,
) -> Any:
    """`value` as JSON data, without what is at its default.

    `file` names a path, `seen` gains each object met, and `keys` stands in for `arguments_of`.
    An object that a model made from another, which it `stands_for`, is written as that other.
    """
    value = getattr(value, "stands_for", None) or value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, Path):
        return file(value)
    if isinstance(value, list | tuple):
        return [plain(item, file, seen, keys) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(item, file, seen, keys) for key, item in value.items()}
    if seen is not None:
        seen.append(value)
    origin = registry().origin(value)
    table = {origin[0]: origin[1]} if origin else {}
    if not origin and hasattr(type(value), "__abstractmethods__"):
        table = {"class": type(value).__name__}
    return table | plain((keys or arguments_of)(value), file, seen, keys)


def arguments_of(thing: object) -> dict[str, Any]:
    """The arguments, other than defaults, that would make `thing` again."""
    found: dict[str, Any] = {}
    cls: type = type(thing)
    for name, parameter in parameters(cls).items():
        value = getattr(thing, name, None)
        if parameter.kind is parameter.VAR_KEYWORD:
            found.update(value or {})
        elif _is_given(value, parameter.default):
            found[name] = value
    return found


def _is_given(value: object, default: object) -> bool:
    """What stands for something else may equal the default, and yet say more."""
    if isinstance(value, np.ndarray) or getattr(value, "stands_for", None) is not None:
        return True
    return not (value is None or value == default)
