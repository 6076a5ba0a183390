"""Writes a model as a model file."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rareq import destinations, files
from rareq.errors import InputError
from rareq.host.loading import ANY_LEVEL, FORMAT_VERSION, ModelLike, lacks_level, load_model
from rareq.host.registry import registry
from rareq.host.schema import arguments_of, plain
from rareq.recipes.model import Model

_SEAL = "# Written by rareq, which replaces it only while it is unedited: {}\n"


def _seal_of(text: str) -> str:
    return _SEAL.format(hashlib.sha256(text.encode()).hexdigest()[:16])


def _is_unedited(content: bytes) -> bool:
    seal, _, text = content.decode(errors="replace").replace("\r\n", "\n").partition("\n")
    return f"{seal}\n" == _seal_of(text)


MODEL = destinations.Kind("model", (".toml",), _is_unedited)


def as_toml(model: Model, name_of: Callable[[Path], str], is_shown: bool = False) -> str:
    """A model file, with these names for its files. One that `is_shown` need not load again."""
    import tomli_w

    seen: list[object] = []
    table = _without_nulls(plain(model, name_of, seen))
    if not is_shown and any(map(_has_no_keys, seen)):
        raise InputError("a model file cannot hold an array, or a class that no plugin registers")
    return tomli_w.dumps({"format_version": FORMAT_VERSION} | table)


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.absolute().as_posix()


def _without_nulls(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_nulls(item) for key, item in data.items() if item is not None}
    return (
        [_without_nulls(item) for item in data if item is not None] if type(data) is list else data
    )


def _has_no_keys(thing: object) -> bool:
    """Whether only its class's name, or the hash of its content, could be written."""
    if registry().origin(thing) is not None:
        return False
    return hasattr(type(thing), "__abstractmethods__") or "sha256" in arguments_of(thing)


def save_model(model: ModelLike, file: files.File, *, force: bool = False) -> None:
    """Write a model file. It names the files of its traces relative to itself.

    Only with `force` does it replace a file that was written or edited by hand.
    """
    if isinstance(model, str | os.PathLike):
        destinations.check_apart({"the model": file}, [model])
    destinations.check(file, MODEL, force)
    is_open, folder = lacks_level(model), Path(file).absolute().parent
    loaded = load_model(model, ANY_LEVEL if is_open else None)
    text = as_toml(loaded, functools.partial(_relative, folder=folder))
    text = text.replace(f"\nlevel = {ANY_LEVEL}\n", "\n", is_open)
    try:
        destinations.save(file, (_seal_of(text) + text).encode(), MODEL, force)
    except UnicodeError:
        raise InputError(f"{file}: a file's name is not valid Unicode; rename it") from None
