"""What programs can rely on, as data. `python tests/public.py` prints it for the installed rareq.

`stored/public-1.json` is that output at the first release.
"""

import importlib
import inspect
import json
import pkgutil
from pathlib import Path

import attrs

import rareq
import rareq_plugins
from rareq.cli.commands import group

EXAMPLES = Path(__file__).parents[1] / "examples"


def arguments(function):
    def default(value):
        simple = value is None or isinstance(value, int | float | str | tuple)
        return "required" if value is inspect.Parameter.empty else repr(value) if simple else "made"

    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [f"{p.name} {p.kind.name.lower()} {default(p.default)}" for p in found]


def names():
    """Each public name, with the arguments of what can be called."""
    plugins = [f"rareq_plugins.{m.name}" for m in pkgutil.iter_modules(rareq_plugins.__path__)]
    found = {}
    for module in map(importlib.import_module, ["rareq", "rareq.testing", *plugins]):
        for name in getattr(module, "__all__", ()):
            thing = getattr(module, name)
            found[f"{module.__name__}.{name}"] = arguments(thing)
            if inspect.isclass(thing) and thing.__module__.startswith("rareq"):
                inherited = {n for base in (Exception, list) for n in dir(base)}
                fields = attrs.fields_dict(thing) if attrs.has(thing) else ()
                for member in {*dir(thing), *fields} - inherited:
                    if not member.startswith("_"):
                        value = getattr(thing, member, None)
                        found[f"{module.__name__}.{name}.{member}"] = arguments(value)
    return found


def flags():
    commands = {"": group, **group.commands}
    return {
        f"{name} {flag}".strip()
        for name, c in commands.items()
        for p in c.params
        for flag in p.opts
    }


def keys(data, path):
    if isinstance(data, dict):
        return {path}.union(*(keys(value, f"{path}.{key}") for key, value in data.items()))
    return {path}.union(*(keys(item, path) for item in data)) if isinstance(data, list) else {path}


def json_keys():
    tandem, markov = EXAMPLES / "tandem.toml", EXAMPLES / "markov.toml"
    available = rareq.list_available(markov)
    answers = {
        "estimate": [rareq.estimate(file, level=10).to_dict() for file in (tandem, markov)],
        "size": rareq.size(tandem, 1e-4, relative_error=0.05).to_dict(),
        "compare": rareq.compare(markov, ["exact", "miretskiy"], level=5).to_dict(),
        "analyze": [
            rareq.analyze(EXAMPLES / f"{name}.toml").figures
            for name in ("tandem", "markov", "slowdown", "chain")
        ],
        "list": available,
        "check-plugin": rareq.testing.Report("any", ()).to_dict(),
    }
    found = set().union(*(keys(data, name) for name, data in answers.items()))
    for kind in ("models", "methods", "laws"):
        for item in available[kind]:
            found |= {
                f"{kind} {item['name']} {o['name']}" for o in [{"name": ""}, *item["options"]]
            }
    return found


if __name__ == "__main__":
    public = {"names": names(), "flags": sorted(flags()), "keys": sorted(json_keys())}
    print(json.dumps(public, indent=0, sort_keys=True))
