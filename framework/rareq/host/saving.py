"""Writes a model as a model file."""

import os
from pathlib import Path
from typing import Any

from rareq import files
from rareq.errors import InputError
from rareq.host.loading import ANY_LEVEL, FORMAT_VERSION, ModelLike, lacks_level, load_model
from rareq.host.schema import plain
from rareq.recipes.model import Model

SUFFIXES = (".toml",)


def as_toml(model: Model, folder: Path, is_shown: bool = False) -> str:
    """A model file for this folder. One that `is_shown` may name what no file can hold."""
    import tomli_w

    def relative(file: Path) -> str:
        try:
            return Path(
                os.path.relpath(file.parent.resolve() / file.name, folder.resolve())
            ).as_posix()
        except ValueError:  # on another drive
            return file.absolute().as_posix()

    table = _without_nulls(plain(model, relative))
    if not is_shown and _is_lost(table):
        raise InputError("a model file cannot hold an array, or a class that no plugin registers")
    return tomli_w.dumps({"format_version": FORMAT_VERSION} | table)


def _without_nulls(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_nulls(item) for key, item in data.items() if item is not None}
    return (
        [_without_nulls(item) for item in data if item is not None] if type(data) is list else data
    )


def _is_lost(data: Any) -> bool:
    if isinstance(data, dict):
        marks = {"class", "sha256"} & set(data)
        return bool(marks) or any(
            _is_lost(v) for k, v in data.items() if k not in ("where", "next")
        )
    return isinstance(data, list) and any(map(_is_lost, data))


def save_model(model: ModelLike, file: files.File) -> None:
    """Write a model file. It names the files of its traces relative to itself."""
    files.check_destination(file, SUFFIXES)
    is_open = lacks_level(model)
    text = as_toml(load_model(model, ANY_LEVEL if is_open else None), Path(file).absolute().parent)
    text = text.replace(f"\nlevel = {ANY_LEVEL}\n", "\n", is_open)
    try:
        files.save(file, text.encode())
    except UnicodeError:
        raise InputError(f"{file}: a file's name is not valid Unicode; rename it") from None
