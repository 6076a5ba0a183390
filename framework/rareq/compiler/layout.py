"""How a tree of components is laid out in memory, as 8-byte words that a kernel reads."""

import inspect
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from rareq.compiler.digest import (
    built_in_fingerprint,
    class_fingerprint,
    hashed,
    is_foreign,
    kept_layouts,
    shared_fingerprint,
)
from rareq.interfaces.component import (
    SCALAR_TYPES,
    Array,
    Component,
    Lanes,
    fields_of,
    is_components,
)
from rareq.interfaces.lanes import LANES
from rareq.interfaces.listed import Packed

WORD = 8
"""The bytes in a word."""
_LINE = 128
"""The bytes in a cache line, or in the pair of 64-byte lines that some processors fetch together.
"""
_SHARED = "shared"
"""The key, among what is known of a tree, of the fingerprint that its user's classes share."""
_FORMATS = {"bool": "q", "int": "q", "unsigned": "Q", "float": "d"}
_HOOKED = (
    "attrs converts or validates it at each assignment; to do that only at the start, give the "
    "field on_setattr=attrs.setters.NO_OP"
)


class ArrayKind(NamedTuple):
    """An array: stored as the address of its data, then its shape."""

    dtype: str
    ndim: int
    writeable: bool
    listed: bool


class Field(NamedTuple):
    """One field: a scalar, an "array", a "component" in line, or a "sequence" of components."""

    kind: str
    offset: int
    detail: Any = None


@attrs.frozen(eq=False)
class Layout:
    """The words of one component. Equal keys mean equal code and equal field types."""

    cls: type
    fields: dict[str, Field]
    words: int
    key: str
    hooked: dict[str, str]
    """The fields whose assignment Python does not simply carry out, each with the reason."""
    lanes: str | None
    """The field that holds `Lanes`, if any."""
    left_out: tuple[str, ...]
    """The fields that a kernel cannot hold. Each hides what its class has under the same name."""


def layout_of_tree(root: Component, foreign: set[type]) -> Layout:
    """The layout of a cloned component, in which these are the user's classes."""
    return layout_of(root, {_SHARED: shared_fingerprint(foreign)} if foreign else kept_layouts())


def layout_of(component: Component, known: dict[Any, Any]) -> Layout:
    """The layout of a cloned component. `known` holds what is already worked out for this tree.

    A field that a kernel cannot hold is left out, so only code that uses it fails to compile.
    """
    values = fields_of(component)
    traits = [float if type(value) is float else _trait(value) for _, value in values]
    if any(trait is None for trait in traits):
        return _new_layout(type(component), values, known)
    key = type(component), *[name for name, _ in values], *traits
    if (layout := known.get(key)) is None:
        layout = known[key] = _new_layout(type(component), values, known)
    return layout


def _trait(value: Any) -> Any:
    """What decides how a field is laid out; None for a part. A table's laws are alike in this."""
    if type(value) is np.ndarray:
        return value.dtype, value.ndim, value.flags.writeable
    return type(value) if type(value) in SCALAR_TYPES or isinstance(value, np.generic) else None


def _new_layout(cls: type, values: list[tuple[str, Any]], known: dict[Any, Any]) -> Layout:
    fields: dict[str, Field] = {}
    words = 0
    for name, value in values:
        if found := _classify(value, name in getattr(cls, "_unsigned", ()), known):
            kind, detail, size = found
            fields[name] = Field(kind, words, detail)
            words += size
    shape = tuple((n, f.kind, getattr(f.detail, "key", f.detail)) for n, f in fields.items())
    left_out = tuple(name for name, _ in values if name not in fields)
    if (cls, shape, left_out) not in known:
        if cls not in known:
            known[cls] = _code_of(cls, known)
        hooked = {name: why for name in fields if (why := _hook(cls, name, fields[name].kind))}
        lanes = next((name for name, value in values if isinstance(value, Lanes)), None)
        key = hashed(cls.__name__, known[cls], shape, hooked, lanes, left_out)
        known[cls, shape, left_out] = Layout(cls, fields, words, key, hooked, lanes, left_out)
    return known[cls, shape, left_out]


def _code_of(cls: type, known: dict[Any, Any]) -> str:
    if is_foreign(cls):
        return hashed(class_fingerprint(cls), known.get(_SHARED))
    return built_in_fingerprint(cls)


def _hook(cls: Any, name: str, kind: str) -> str | None:
    if (setter := cls.__setattr__) is object.__setattr__:
        return None
    closure = inspect.getclosurevars(setter).nonlocals if inspect.isfunction(setter) else {}
    if "sa_attrs" not in closure:  # where attrs keeps each field's hook
        return "its class is frozen, or has a __setattr__ of its own"
    if name not in closure["sa_attrs"]:
        return None
    field, hook, *_ = closure["sa_attrs"][name]
    usual = getattr(hook, "__name__", "") in ("wrapped_pipe", "convert", "validate")
    idle = field.converter in (None, {"int": int, "float": float, "bool": bool}.get(kind))
    return None if usual and idle and not (field.validator or field.on_setattr) else _HOOKED


def _classify(value: Any, unsigned: bool, known: dict[Any, Any]) -> tuple[str, Any, int] | None:
    if isinstance(value, bool | np.bool_):
        return "bool", None, 1
    if isinstance(value, int | np.integer):
        return "unsigned" if unsigned else "int", None, 1
    if isinstance(value, float | np.floating):
        return "float", None, 1
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.dtype.isnative:
        kind = ArrayKind(value.dtype.str, value.ndim, value.flags.writeable, type(value) is Packed)
        return "array", kind, 1 + value.ndim
    if isinstance(value, Component):
        inner = layout_of(value, known)
        return "component", inner, inner.words
    if is_components(value):
        items = value[:1] if isinstance(value, Lanes) else value
        layouts = {layout_of(item, known) for item in items}
        return ("sequence", layouts.pop(), 2) if len(layouts) == 1 else None
    return None


def pack(component: Component, layout: Layout, keep: list[Array]) -> Array:
    """The words of a component. `keep` gains every block of words, which must outlive the run.

    `Lanes` of one component are woven: each word comes `LANES` times in a row, and each array that
    can change gains a last axis of that length.
    """
    return _block([component], layout, keep, {})


def _block(items: Any, layout: Layout, keep: list[Array], addresses: dict[int, int]) -> Array:
    words: list[Any] = []
    is_woven, steps = isinstance(items, Lanes) and len(items) == 1, {}
    for component, own, name in (field for item in items for field in _fields(item, layout)):
        (kind, _, detail), value = own.fields[name], getattr(component, name)
        if kind in _FORMATS:
            words.append(int(value) if kind == "bool" else value)
        elif kind == "array" and is_woven and detail.writeable:
            keep.append(isolated(np.broadcast_to(value[..., None], (*value.shape, LANES))))
            object.__setattr__(component, name, keep[-1])
            steps[len(words)] = value.itemsize
            words.extend((keep[-1].ctypes.data, *value.shape))
        elif kind == "array":
            if id(value) not in addresses:
                addresses[id(value)] = value.__array_interface__["data"][0]
            words.extend((addresses[id(value)], *value.shape))
        else:
            if id(value) not in addresses:
                addresses[id(value)] = _block(value, detail, keep, addresses).ctypes.data
            words.extend((addresses[id(value)], LANES if name == own.lanes else len(value)))
    packed = np.frombuffer(struct.pack(_format(layout) * len(items), *words), np.int64)
    if is_woven:
        packed = np.repeat(packed[:, None], LANES, axis=1)
        packed[list(steps)] += np.outer(list(steps.values()), np.arange(LANES))
    keep.append(isolated(packed))
    return keep[-1]


def _fields(component: Component, layout: Layout) -> Iterator[tuple[Component, Layout, str]]:
    """Each field with words of its own, in their order, and the part that has it."""
    for name, (kind, _, detail) in layout.fields.items():
        if kind == "component":
            yield from _fields(getattr(component, name), detail)
        else:
            yield component, layout, name


def _format(layout: Layout) -> str:
    """That of its words, for `struct`."""
    return "".join(
        _FORMATS.get(kind)
        or (_format(own) if kind == "component" else "Q" + "q" * getattr(own, "ndim", 1))
        for kind, _, own in layout.fields.values()
    )


def isolated(array: Array) -> Array:
    """A copy on cache lines of its own, so that threads do not slow each other by writing."""
    room = np.empty(array.nbytes + 2 * _LINE, np.uint8)
    start = -room.__array_interface__["data"][0] % _LINE
    copy = np.ndarray(array.shape, array.dtype, room, start)
    copy[...] = array
    return copy
