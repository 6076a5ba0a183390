"""What lets a run be recognised, resumed and repeated."""

import functools
import hashlib
import importlib.metadata
import platform
from pathlib import Path

from rareq.compiler.digest import hashed
from rareq.host import loading, migrating, schema
from rareq.host.registry import registry
from rareq.recipes.method import Method
from rareq.recipes.model import Model
from rareq.running.checkpoint import Setting


def _content_of(file: Path) -> str:
    with open(file, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def digest_of(model: Model, is_first_version: bool = False) -> str:
    """A hash of a model's keys, apart from its level. A file counts by its content.

    A checkpoint of the first version knows no newer keys.
    """
    keys = migrating.arguments_then if is_first_version else None
    content = schema.plain(model, _content_of, keys=keys)
    return hashed({key: value for key, value in content.items() if key != "level"})


def setting_of(method: Method) -> Setting:
    """The method as data."""
    return Setting(loading.name_of(method), schema.plain(schema.arguments_of(method)))


def restored(saved: Setting, given: Method) -> Method:
    """The saved method, with the caller's own objects in place of their descriptions."""
    own = schema.arguments_of(given)
    mine = {key: own[key] for key in own if isinstance(saved.options.get(key), dict)}
    return loading.load_method(saved.method, saved.options | mine)


def plugins_of(*things: object) -> dict[str, str]:
    """The plugins behind these models and methods, with their versions."""
    seen: list[object] = []
    schema.plain(things, seen=seen)
    origins = filter(None, map(registry().origin, seen))
    return {plugin.name: f"{plugin.distribution} {plugin.version}" for _, _, plugin in origins}


def loaded_plugins() -> dict[str, str]:
    """The plugins that load in this process, with their versions."""
    return {p.name: f"{p.distribution} {p.version}" for p in registry().plugins if p.entries}


@functools.cache
def versions() -> dict[str, str]:
    """Those of the libraries that decide the digits."""
    found = {n: importlib.metadata.version(n) for n in ("rareq", "numpy", "scipy", "numba")}
    return found | {"python": platform.python_version()}
