"""Finds the entry points of the group `rareq`. No other module knows how."""

import importlib.metadata
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import entrypoints

GROUP = "rareq"


@attrs.frozen
class Found:
    """An entry point, not yet imported."""

    name: str
    distribution: str
    version: str
    load: Callable[[], Any]


def discover() -> list[Found]:
    """Every entry point, even those of one name. rareq's own come first, and keep their names."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # it only warns of an entry that it cannot parse
            found = [
                Found(point.name, point.distro.name, point.distro.version, point.load)
                for point in entrypoints.get_group_all(GROUP)
            ]
    except Exception:  # a fault in any installed package's metadata aborts the whole scan
        found = _by_importlib()
    unique = {(f.name, f.distribution.replace("_", "-").lower()): f for f in reversed(found)}
    return sorted(unique.values(), key=lambda f: (f.distribution != GROUP, f.distribution, f.name))


def _by_importlib() -> list[Found]:
    found = []
    for distribution in importlib.metadata.distributions():
        try:
            points = distribution.entry_points.select(group=GROUP)
        except Exception:  # damaged metadata of one package must not hide the others
            continue
        found += [Found(p.name, distribution.name, distribution.version, p.load) for p in points]
    return found
