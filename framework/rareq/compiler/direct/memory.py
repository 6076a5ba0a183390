"""Reads and writes the fields of components, and the items of arrays and tuples.

The lanes' copies of a field or an item lie next to each other, so that together they are a vector.
"""

import ast
import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from rareq.compiler.direct import access
from rareq.compiler.direct.functions import FUNCTIONS
from rareq.compiler.direct.kinds import (
    ALONE,
    BOOL,
    CONSTANT,
    FLOAT,
    INT,
    ONE_LANE,
    SCALARS,
    SHARED,
    UNSIGNED,
    WOVEN,
    ArrayOf,
    Reference,
    TupleOf,
    Unsupported,
    Value,
    packed,
    spread,
    types_of,
    unified,
    unpacked,
    words_of,
)
from rareq.compiler.direct.operators import binary, compare
from rareq.compiler.direct.writing import Writer, number, typed
from rareq.interfaces.lanes import LANES

_ITEMS = {
    "f8": (FLOAT, "double"),
    "i8": (INT, "i64"),
    "u8": (UNSIGNED, "i64"),
    "f4": (FLOAT, "float"),
}
_ITEMS |= {"i4": (INT, "i32"), "i2": (INT, "i16"), "i1": (INT, "i8"), "b1": (BOOL, "i8")}
_ITEMS |= {"u4": (INT, "i32")}


def item_type(array: ArrayOf) -> str:
    """The LLVM type of an item in memory."""
    return _ITEMS[array.dtype[1:]][1]


def _stride(lanes: int) -> int:
    return LANES if lanes in WOVEN else 1


def _word(w: Writer, owner: Value, offset: int) -> str:
    if owner.is_wide:
        raise Unsupported("lanes take different components")
    return w.offset(owner.word, "i64", offset * _stride(owner.kind.lanes))


def _header(w: Writer, owner: Value, offset: int, kind: Any) -> Value:
    """An address and lengths, which never change. The first lane's serve for all."""
    places = [_word(w, owner, offset + k) for k in range(len(words_of(kind)))]
    return w.load(kind, places, w.module.tag("header"))


def _storable(w: Writer, value: Value, kind: str) -> Value:
    value = w.cast(value, kind)
    return value if w.mask is None else w.widened(value)


def field(w: Writer, owner: Value, name: str) -> Value:
    """`owner.name`."""
    layout, lanes = owner.kind.layout, owner.kind.lanes
    kind, offset, detail = layout.fields[name]
    if kind == "component":
        return Value(Reference(detail, lanes=lanes), (_word(w, owner, offset),))
    if kind == "sequence":
        lanes = ONE_LANE if name == layout.lanes else ALONE if lanes == ALONE else SHARED
        return _header(w, owner, offset, Reference(detail, True, lanes))
    if kind == "array":
        origin, lanes = (name, lanes) if detail.writeable else (CONSTANT, ALONE)
        array = ArrayOf(detail.dtype, detail.ndim, origin, lanes, detail.listed)
        return _header(w, owner, offset, array)
    own, tag = INT if kind == BOOL else kind, w.module.tag("field", name)
    return w.cast(access.read(w, own, words_of(own)[0], _word(w, owner, offset), lanes, tag), kind)


def set_field(w: Writer, owner: Value, name: str, value: Value) -> None:
    """`owner.name = value`."""
    found = owner.kind.layout.fields.get(name) if isinstance(owner.kind, Reference) else None
    if (
        not found
        or found.kind not in SCALARS
        or unified(found.kind, value.kind) not in (found.kind, UNSIGNED)
    ):
        raise Unsupported(f"the field {name} cannot hold its value")
    value = _storable(w, value, INT if found.kind == BOOL else found.kind)
    address, tag = _word(w, owner, found.offset), w.module.tag("field", name)
    access.write(w, value, words_of(value.kind)[0], address, owner.kind.lanes, tag)


def _lengths(array: Value) -> list[Value]:
    return [Value(INT, (word,)) for word in array.words[1:]]


def _product(w: Writer, values: Sequence[Value]) -> Value:
    factors = [value for value in values if value.known != 1] or [number(1)]
    return functools.reduce(functools.partial(binary, w, ast.Mult), factors)


def length(w: Writer, value: Value) -> Value:
    """`len(value)`."""
    match value.kind:
        case TupleOf(items):
            return number(len(items))
        case ArrayOf() | Reference(is_sequence=True):
            return _lengths(value)[0]
    raise Unsupported("it loops over or indexes something other than an array or a tuple")


def of_array(w: Writer, array: Value, name: str) -> Value:
    """`array.shape`, `.size` or `.flat`."""
    if name == "shape":
        return packed(_lengths(array))
    if name not in ("size", "flat"):
        raise Unsupported(f"it uses an array's {name}")
    size = _product(w, _lengths(array))
    flat = attrs.evolve(array.kind, ndim=1)
    return size if name == "size" else Value(flat, (array.word, size.word))


def _from_start(w: Writer, index: Value, count: Value) -> Value:
    """A negative index counts from the end."""
    if index.kind not in (BOOL, INT, UNSIGNED):
        raise Unsupported("an index must be a whole number")
    whole = w.cast(index, INT)
    if index.kind != INT or (index.known is not None and index.known >= 0):
        return whole
    return w.select(compare(w, ast.Lt, whole, number(0)), binary(w, ast.Add, whole, count), whole)


def _place(w: Writer, array: Value, index: Value) -> tuple[str, list[Value], str, str]:
    """The address, the lengths that remain, the item's kind, and its type in memory."""
    indices = unpacked(index) if isinstance(index.kind, TupleOf) else [index]
    lengths, at = _lengths(array), number(0)
    if array.kind.dtype[1:] not in _ITEMS or not np.dtype(array.kind.dtype).isnative:
        raise Unsupported(f"an array of {array.kind.dtype}")
    if len(indices) > len(lengths):
        raise Unsupported("too many indices")
    for own, count in zip(indices, lengths, strict=False):
        own = _from_start(w, own, count)
        at = own if at.known == 0 else binary(w, ast.Add, binary(w, ast.Mult, at, count), own)
    rest, (kind, stored) = lengths[len(indices) :], _ITEMS[array.kind.dtype[1:]]
    at = _product(w, [at, *rest, number(_stride(array.kind.lanes))])
    return w.offset(array.word, stored, at.word), rest, kind, stored


def item(w: Writer, owner: Value, index: Value) -> Value:
    """`owner[index]`."""
    match owner.kind:
        case TupleOf() if index.known is not None:
            return unpacked(owner)[index.known]
        case TupleOf():
            (chosen, *others), at = unpacked(owner), _from_start(w, index, length(w, owner))
            for place, other in enumerate(others, 1):
                chosen = w.select(compare(w, ast.Eq, at, number(place)), other, chosen)
            return chosen
        case Reference(layout, True, lanes) if not index.is_wide:
            at = _from_start(w, index, length(w, owner))
            words = binary(w, ast.Mult, at, number(1 if lanes in WOVEN else layout.words))
            return Value(Reference(layout, lanes=lanes), (w.offset(owner.word, "i64", words.word),))
        case ArrayOf(dtype, _, origin, lanes, _):
            address, rest, kind, stored = _place(w, owner, index)
            if rest:
                row = attrs.evolve(owner.kind, ndim=len(rest))
                return Value(row, (address, *packed(rest).words))
            found = access.read(w, kind, stored, address, lanes, w.module.tag("array", origin))
            if stored in ("double", "i64"):
                return found
            how = "fpext" if kind == FLOAT else "zext" if dtype[1] == "u" else "sext"
            whole = found._replace(kind=FLOAT if kind == FLOAT else INT)
            narrow = f"{spread(stored, found.is_wide)} {found.word}"
            return w.cast(w.emit(whole.kind, f"{how} {narrow} to {types_of(whole)[0]}"), kind)
    raise Unsupported("it has no items, or lanes want different components")


def sliced(w: Writer, array: Value, low: Value | None, high: Value | None) -> Value:
    """`array[low:high]`, of one dimension."""
    if not isinstance(array.kind, ArrayOf) or array.kind.ndim != 1:
        raise Unsupported("it slices something other than a row of an array")
    count, least, most = length(w, array), FUNCTIONS[min], FUNCTIONS[max]
    low = most(w, least(w, _from_start(w, low, count), count), number(0)) if low else number(0)
    high = most(w, least(w, _from_start(w, high, count), count), low) if high else count
    return Value(array.kind, (_place(w, array, low)[0], binary(w, ast.Sub, high, low).word))


def set_item(w: Writer, owner: Value, index: Value, value: Value) -> None:
    """`owner[index] = value`, for one number."""
    if not isinstance(owner.kind, ArrayOf) or owner.kind.origin == CONSTANT:
        raise Unsupported("it writes into a constant, or into a list or an array that it has made")
    address, rest, kind, stored = _place(w, owner, index)
    if rest or value.kind not in SCALARS:
        raise Unsupported("it assigns a whole row; add [:]")
    value = _storable(w, w.cast(value, kind), INT if kind == BOOL else kind)
    if stored not in ("double", "i64"):
        how, target = "fptrunc" if kind == FLOAT else "trunc", spread(stored, value.is_wide)
        value = w.emit(kind, f"{how} {typed(value)[0]} to {target}")
    access.write(
        w, value, stored, address, owner.kind.lanes, w.module.tag("array", owner.kind.origin)
    )


def read_flag(w: Writer, flag: Value) -> Value:
    """`flag[0]`, which another thread may set."""
    return w.emit(INT, f"load atomic i64, ptr {flag.word} monotonic, align 8")
