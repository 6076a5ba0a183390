"""The plugin host. A plugin that fails is left out whole and listed with its error."""

import functools
import inspect
import os
from collections.abc import Iterable
from typing import Any

import pluggy

from rareq.errors import InputError, suggestion
from rareq.host import hooks
from rareq.host.discovery import Plugin, discover
from rareq.host.hooks import API_VERSION, Entry

KINDS = ("model", "method", "law")
DISABLE = "RAREQ_DISABLE_PLUGINS"
_HOOKS = tuple(f"register_{kind}s" for kind in KINDS)


def summary_of(thing: Any) -> str:
    """The first line of a docstring."""
    return (inspect.getdoc(thing) or "").partition("\n")[0]


class Registry:
    """Everything that the installed plugins provide."""

    def __init__(self, found: Iterable[Plugin], disabled: Iterable[str] = ()) -> None:
        self.plugins: list[Plugin] = []
        self.entries: dict[str, dict[str, tuple[Entry, Plugin]]] = {kind: {} for kind in KINDS}
        for plugin in found:
            plugin.disabled = plugin.name in disabled
            try:
                if not plugin.disabled:
                    self._load(plugin)
            except (Exception, SystemExit) as error:
                kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                plugin.error = f"{kind}{error}"
            self.plugins.append(plugin)

    def _load(self, plugin: Plugin) -> None:
        for other in self.plugins:
            if other.name == plugin.name:
                raise InputError(f"the name '{plugin.name}' is in use by {other.distribution}")
        module = plugin.load()
        plugin.summary = summary_of(module)
        if (wanted := getattr(module, "RAREQ_API", API_VERSION)) != API_VERSION:
            raise InputError(f"it asks for API version {wanted}, and this rareq has {API_VERSION}")
        entries = _call_hooks(module)
        for kind, offered in entries.items():
            names = [entry.name for entry in offered]
            for name in names:
                if name in self.entries[kind] or names.count(name) > 1:
                    owner = self.entries[kind].get(name, (None, plugin))[1].name
                    raise InputError(f"the {kind} name '{name}' is in use by plugin '{owner}'")
        plugin.entries = entries
        for kind, offered in entries.items():
            self.entries[kind].update({entry.name: (entry, plugin) for entry in offered})

    def find(self, kind: str, name: Any) -> Entry:
        """The entry of this kind and name."""
        if isinstance(name, str) and name in self.entries[kind]:
            return self.entries[kind][name][0]
        message = f"unknown {kind} '{name}'; {suggestion(str(name), self.entries[kind])}"
        if absent := [p.name for p in self.plugins if p.error or p.disabled]:
            message += f" (not loaded: {', '.join(absent)}; `rareq list` says why)"
        raise InputError(message)

    def origin(self, thing: Any) -> tuple[str, str, Plugin] | None:
        """The kind, name and plugin under which an object's class is registered."""
        for kind, entries in self.entries.items():
            for entry, plugin in entries.values():
                if entry.factory is type(thing):
                    return kind, entry.name, plugin
        return None


def _call_hooks(module: Any) -> dict[str, list[Entry]]:
    """Each plugin has a manager to itself, since one hook that raises aborts a whole call."""
    manager = pluggy.PluginManager("rareq")
    manager.add_hookspecs(hooks)
    manager.register(module)
    implemented = [caller.name for caller in manager.get_hookcallers(module) or ()]
    for name in implemented:
        if name not in _HOOKS:
            raise InputError(f"unknown hook '{name}'; {suggestion(name, _HOOKS)}")
    if not implemented:
        raise InputError(f"it marks none of {', '.join(_HOOKS)} with @rareq.hookimpl")
    entries = {}
    for kind, hook in zip(KINDS, _HOOKS, strict=True):
        entries[kind] = [entry for given in getattr(manager.hook, hook)() for entry in given]
        for entry in entries[kind]:
            if not isinstance(entry, Entry) or not isinstance(entry.name, str):
                raise InputError(f"{hook} must return a list of rareq.Entry, not {entry!r}")
            if not inspect.isclass(entry.factory):
                raise InputError(f"the factory of {kind} '{entry.name}' must be a class")
    return entries


def registry() -> Registry:
    """The installed plugins, less those that the environment switches off."""
    return _registry(os.environ.get(DISABLE, ""))


@functools.cache
def _registry(disabled: str) -> Registry:
    return Registry(discover(), disabled.replace(",", " ").split())
