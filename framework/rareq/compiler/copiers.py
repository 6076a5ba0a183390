"""What a component's names mean in a kernel. Those that copy it are written out field by field."""

import functools
import re
from collections.abc import Iterator
from typing import Any

from rareq.compiler.digest import is_foreign, members
from rareq.compiler.layout import Layout
from rareq.interfaces import Component, State

FILE = "<copier>"
"""The file name of that code, which passes by any hook on the fields."""
_COPIERS = State.save, State.restore, Component._assign, Component._scrub


def member(layout: Layout, name: str) -> Any:
    """The attribute of the class, or its twin for kernels; None if there is neither."""
    if name in layout.left_out:
        return None
    found = members(layout.cls)
    value = found.get(f"{name}_compiled", found.get(name))
    return _copier(layout, name) if any(value is copier for copier in _COPIERS) else value


def is_apart(function: Any) -> bool:
    """Whether its name asks for it to be compiled apart, which keeps its callers short."""
    return bool(function.__name__.endswith(("_seldom", "_apart")))


@functools.lru_cache(maxsize=1024)
def _copier(layout: Layout, method: str) -> Any:
    """One of the `_COPIERS`, written out field by field for one layout."""
    lines = [f"def {method}(self, other):", " at = 0", *_copies(layout, method, "", " ")]
    scope: dict[str, Any] = {"__name__": __name__}
    exec(compile("\n".join(lines), FILE, "exec"), scope)  # its only words are fields
    scope[method].source = "\n".join(lines)
    return scope[method]


def _copies(layout: Layout, method: str, prefix: str, indent: str) -> Iterator[str]:
    """The lines for each field that can change."""
    for name, (kind, _, detail) in layout.fields.items():
        here, there, inner = f"self{prefix}.{name}", f"other{prefix}.{name}", indent
        if kind == "component":
            yield from _copies(detail, method, f"{prefix}.{name}", indent)
            continue
        if kind == "sequence":
            item = f"item{len(indent)}"
            yield from (f"{indent}for {item} in range(len({here})):", f"{indent} pass")
            yield from _copies(detail, method, f"{prefix}.{name}[{item}]", indent + " ")
            continue
        if method == "_scrub" and not is_foreign(layout.cls):
            continue
        if kind == "array":
            if not detail.writeable and not (detail.listed and method == "save"):
                yield f"{indent}at += {here}.size" if detail.listed else f"{indent}pass"
                continue
            flat = re.sub(r"\W", "_", here)
            yield from (f"{indent}{flat} = {here}.flat", f"{indent}for k in range({here}.size):")
            here, there, inner = f"{flat}[k]", f"{there}.flat[k]", indent + " "
        cast = kind if kind in ("int", "bool") else ""
        copies = {"save": f"other[at] = {here}", "restore": f"{here} = {cast}(other[at])"}
        yield from (inner + copies.get(method, f"{here} = {there}"), inner + "at += 1")
