"""What is installed, and what applies to a model."""

from typing import Any

import attrs

from rareq.hooks import Entry
from rareq.loading import ModelLike, installed_methods, load_model
from rareq.registry import KINDS, Plugin, registry, summary_of
from rareq.schema import parameters, plain


def list_available(model: ModelLike | None = None) -> dict[str, list[dict[str, Any]]]:
    """The `models`, `methods`, `laws` and `plugins`. With a model: which methods apply."""
    listing = {
        f"{kind}s": [_describe(*found) for found in registry().entries[kind].values()]
        for kind in KINDS
    }
    if model is not None:
        fits = installed_methods(load_model(model))
        for method in listing["methods"]:
            refusal = fits[method["name"]].refusal
            method.update(applies=refusal is None, reason=refusal)
    listing["plugins"] = [
        {key: getattr(p, key) for key in ("name", "summary", "distribution", "version", "disabled")}
        | ({"error": p.error} if p.error else {})
        for p in registry().plugins
    ]
    return listing


def _describe(entry: Entry, plugin: Plugin) -> dict[str, Any]:
    fields = attrs.fields_dict(entry.factory) if attrs.has(entry.factory) else {}
    options = [
        {
            "name": name,
            "required": p.default is p.empty and p.kind is not p.VAR_KEYWORD,
            "default": plain(p.default)
            if isinstance(p.default, int | float | str | tuple)
            else None,
            "help": fields[name].metadata.get("help", "") if name in fields else "",
        }
        for name, p in parameters(entry.factory).items()
    ]
    return {
        "name": entry.name,
        "summary": summary_of(entry.factory),
        "options": options,
        "citation": entry.citation,
        "plugin": plugin.name,
    }
