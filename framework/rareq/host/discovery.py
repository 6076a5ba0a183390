"""Finds the entry points of the group `rareq`. No other module knows how."""

import contextlib
import importlib.metadata
import warnings
from collections.abc import Callable

import attrs
import entrypoints

from rareq.host.hooks import Entry

GROUP = "rareq"


@attrs.define
class Plugin:
    """One entry point, and what came of loading it."""

    name: str
    distribution: str
    version: str
    load: Callable[[], object]
    summary: str = ""
    error: str | None = None
    disabled: bool = False
    entries: dict[str, list[Entry]] = attrs.field(factory=dict)


def discover() -> list[Plugin]:
    """Every entry point, even those of one name. rareq's own come first, and keep their names."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # it only warns of an entry that it cannot parse
            points = entrypoints.get_group_all(GROUP)
            found = [Plugin(p.name, p.distro.name, p.distro.version, p.load) for p in points]
    except Exception:  # a fault in any installed package's metadata aborts the whole scan
        found = _by_importlib()
    unique = {(f.name, f.distribution.replace("_", "-").lower()): f for f in reversed(found)}
    return sorted(unique.values(), key=lambda f: (f.distribution != GROUP, f.distribution, f.name))


def _by_importlib() -> list[Plugin]:
    found = []
    for distribution in importlib.metadata.distributions():
        with contextlib.suppress(Exception):  # one package's damage must not hide the others
            for p in distribution.entry_points.select(group=GROUP):
                found.append(Plugin(p.name, distribution.name, distribution.version, p.load))
    return found
