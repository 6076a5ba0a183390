"""What is installed, and what applies to a model."""

from typing import Any

import attrs

from rareq.abilities.sourced import Source, Sourced
from rareq.host.discovery import Plugin
from rareq.host.hooks import Entry
from rareq.host.loading import ModelLike, installed_methods, load_model
from rareq.host.registry import registry, summary_of
from rareq.host.schema import parameters, plain


def list_sources(model: ModelLike) -> list[Source]:
    """The sources of randomness that a change of measure can tilt, with their numbers and laws."""
    loaded = load_model(model)
    is_a_key = "sources" in attrs.fields_dict(type(loaded))
    return Sourced.sources(loaded) if is_a_key else loaded.sources()


def list_available(model: ModelLike | None = None) -> dict[str, list[dict[str, Any]]]:
    """The `models`, `methods`, `laws`, each further kind, and the `plugins`.

    With a model, each method also says whether it applies, and its `sources` are listed.
    """
    kinds = registry().entries.items()
    listing = {f"{kind}s": [_describe(*e) for e in entries.values()] for kind, entries in kinds}
    if model is not None:
        fits = installed_methods(loaded := load_model(model))
        for method in listing["methods"]:
            refusal = fit if isinstance(fit := fits[method["name"]], str) else None
            method.update(applies=refusal is None, reason=refusal)
        listing["sources"] = list(map(_describe_source, list_sources(loaded)))
    listing["plugins"] = [
        {key: getattr(p, key) for key in ("name", "summary", "distribution", "version", "disabled")}
        | ({"error": p.error} if p.error else {})
        for p in registry().plugins
    ]
    return listing


def _describe_source(source: Source) -> dict[str, Any]:
    about = {"number": source.number, "name": source.name, "law": None, "mean": None}
    if (law := source.law) is None:
        return about
    return about | {"law": law.describe(), "mean": plain(law.expectation())}


def _describe(entry: Entry, plugin: Plugin) -> dict[str, Any]:
    fields = attrs.fields_dict(entry.factory) if attrs.has(entry.factory) else {}
    options = []
    for name, p in parameters(entry.factory).items():
        required = p.default is p.empty and p.kind is not p.VAR_KEYWORD
        default = plain(p.default) if isinstance(p.default, int | float | str | tuple) else None
        text = fields[name].metadata.get("help", "") if name in fields else ""
        options.append({"name": name, "required": required, "default": default, "help": text})
    about = {"name": entry.name, "summary": summary_of(entry.factory), "options": options}
    return about | {"citation": entry.citation, "plugin": plugin.name}
