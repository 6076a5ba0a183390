"""The plugin host. A plugin that fails is left out whole and listed with its error."""

import contextlib
import functools
import inspect
import os
from collections.abc import Iterable, Iterator
from typing import Any

import pluggy

from rareq.errors import InputError, suggestion
from rareq.host.discovery import Plugin, discover
from rareq.host.hooks import API_VERSION, CORE_KINDS, KINDS_HOOK, SHORTHAND, Entry, Kind

DISABLE = "RAREQ_DISABLE_PLUGINS"


def summary_of(thing: object) -> str:
    """The first line of a docstring."""
    return (inspect.getdoc(thing) or "").partition("\n")[0]


class Registry:
    """Everything that the installed plugins provide.

    All plugins declare their kinds before any gives its entries, so their order does not matter.
    """

    def __init__(self, found: Iterable[Plugin], disabled: Iterable[str] = ()) -> None:
        self.plugins: list[Plugin] = []
        self.kinds = {kind.name: kind for kind in CORE_KINDS}
        loaded = []
        for plugin in found:
            plugin.disabled = plugin.name in disabled
            if not plugin.disabled:
                with _noting_errors(plugin):
                    hooks = self._hooks_of(plugin)
                    self._declare(hooks.pop(KINDS_HOOK, ()))
                    loaded.append((plugin, hooks))
            self.plugins.append(plugin)
        self.entries: dict[str, dict[str, tuple[Entry, Plugin]]] = {k: {} for k in self.kinds}
        for plugin, hooks in loaded:
            with _noting_errors(plugin):
                self._enter(plugin, hooks)

    def _hooks_of(self, plugin: Plugin) -> dict[str, list[Any]]:
        """What each hook returns. A plugin has its own manager: one that raises aborts a call."""
        for other in self.plugins:
            if other.name == plugin.name:
                raise InputError(f"the name '{plugin.name}' is in use by {other.distribution}")
        module = plugin.load()
        plugin.summary = summary_of(module)
        if (wanted := getattr(module, "RAREQ_API", API_VERSION)) != API_VERSION:
            raise InputError(f"it asks for API version {wanted}, and this rareq has {API_VERSION}")
        manager = pluggy.PluginManager("rareq")
        manager.register(module)
        if not (callers := manager.get_hookcallers(module)):
            raise InputError("it marks no hook, such as register_models, with @rareq.hookimpl")
        return {call.name: [item for given in call() for item in given] for call in callers}

    def _declare(self, kinds: Iterable[Kind]) -> None:
        for kind in kinds:
            if not isinstance(kind, Kind):
                raise InputError(f"{KINDS_HOOK} must return a list of rareq.Kind, not {kind!r}")
            if kind.name in (*self.kinds, "kind", "plugin"):
                raise InputError(f"the kind '{kind.name}' is in use")
            self.kinds[kind.name] = kind

    def _enter(self, plugin: Plugin, hooks: dict[str, list[Entry]]) -> None:
        kinds = {kind.hook: kind for kind in self.kinds.values()}
        for hook, entries in hooks.items():
            if hook not in kinds:
                raise InputError(f"unknown hook '{hook}'; {suggestion(hook, [*kinds, KINDS_HOOK])}")
            for entry in entries:
                _check(entry, kinds[hook])
            self._refuse_clashes(plugin, kinds[hook].name, [entry.name for entry in entries])
        plugin.entries = {kind.name: hooks.get(hook, []) for hook, kind in kinds.items()}
        for kind, entries in plugin.entries.items():
            self.entries[kind].update({entry.name: (entry, plugin) for entry in entries})

    def _refuse_clashes(self, plugin: Plugin, kind: str, names: list[str]) -> None:
        for name in names:
            if name in self.entries[kind] or names.count(name) > 1:
                owner = self.entries[kind].get(name, (None, plugin))[1].name
                raise InputError(f"the {kind} name '{name}' is in use by plugin '{owner}'")

    def find(self, kind: str, name: object) -> Entry:
        """The entry of this kind and name."""
        entries = self.entries.get(kind, {})
        if isinstance(name, str) and name in entries:
            return entries[name][0]
        message = f"unknown {kind} '{name}'; {suggestion(str(name), entries)}"
        if absent := [p.name for p in self.plugins if p.error or p.disabled]:
            message += f" (not loaded: {', '.join(absent)}; `rareq list` says why)"
        raise InputError(message)

    def kind_with_base(self, base: type) -> Kind | None:
        """The kind whose entries derive from this class, if a plugin has declared one."""
        return next((kind for kind in self.kinds.values() if kind.base is base), None)

    def origin(self, thing: object) -> tuple[str, str, Plugin] | None:
        """The kind, name and plugin under which an object's class is registered."""
        for kind, entries in self.entries.items():
            for entry, plugin in entries.values():
                if entry.factory is type(thing):
                    return kind, entry.name, plugin
        return None


@contextlib.contextmanager
def _noting_errors(plugin: Plugin) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        cause = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        plugin.error = f"{cause}{error}"


def _check(entry: object, kind: Kind) -> None:
    if not isinstance(entry, Entry) or not isinstance(entry.name, str):
        raise InputError(f"{kind.hook} must return a list of rareq.Entry, not {entry!r}")
    whose = f"the factory of {kind.name} '{entry.name}'"
    if kind is SHORTHAND:
        if not inspect.isfunction(entry.factory):
            raise InputError(f"{whose} must be a function")
    elif not inspect.isclass(entry.factory):
        raise InputError(f"{whose} must be a class")
    elif kind.base is not None and not issubclass(entry.factory, kind.base):
        raise InputError(f"{whose} must be a subclass of {kind.base.__name__}")


def registry() -> Registry:
    """The installed plugins, less those that the environment switches off."""
    return _registry(os.environ.get(DISABLE, ""))


@functools.cache
def _registry(disabled: str) -> Registry:
    return Registry(discover(), disabled.replace(",", " ").split())
