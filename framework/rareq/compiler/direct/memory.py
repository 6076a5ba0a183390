"""Reads and writes the fields of components, and the items of arrays and tuples."""

import ast
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from rareq.compiler.direct.arithmetic import FUNCTIONS, binary, compare
from rareq.compiler.direct.kinds import (
    BOOL,
    CONSTANT,
    FLOAT,
    INT,
    SCALARS,
    UNSIGNED,
    ArrayOf,
    Reference,
    TupleOf,
    Unsupported,
    Value,
    packed,
    unified,
    unpacked,
)
from rareq.compiler.direct.writing import Writer, number

_ITEMS = {
    "f8": (FLOAT, "double"),
    "i8": (INT, "i64"),
    "u8": (UNSIGNED, "i64"),
    "f4": (FLOAT, "float"),
}
_ITEMS |= {"i4": (INT, "i32"), "i2": (INT, "i16"), "i1": (INT, "i8"), "b1": (BOOL, "i8")}
_ITEMS |= {"u4": (INT, "i32")}


def _header(w: Writer, address: str, kind: Any, count: int) -> Value:
    """An address and lengths, which never change."""
    places = [w.offset(address, "i64", k) for k in range(count)]
    return w.load(kind, places, w.module.tag("header"))


def field(w: Writer, owner: Value, name: str) -> Value:
    """`owner.name`."""
    kind, offset, detail = owner.kind.layout.fields[name]
    address = w.offset(owner.word, "i64", offset)
    if kind in ("component", "sequence"):
        return Value(Reference(detail, kind == "sequence"), (address,))
    if kind == "array":
        array = ArrayOf(detail.dtype, detail.ndim, name if detail.writeable else CONSTANT)
        return _header(w, address, array, 1 + detail.ndim)
    stored = w.load(INT if kind == BOOL else kind, [address], w.module.tag("field", name))
    return w.cast(stored, kind)


def set_field(w: Writer, owner: Value, name: str, value: Value) -> None:
    """`owner.name = value`."""
    found = owner.kind.layout.fields.get(name) if isinstance(owner.kind, Reference) else None
    if (
        not found
        or found.kind not in SCALARS
        or unified(found.kind, value.kind) not in (found.kind, UNSIGNED)
    ):
        raise Unsupported(f"the field {name} cannot hold its value")
    stored = w.cast(value, INT if found.kind == BOOL else found.kind)
    w.store(stored, [w.offset(owner.word, "i64", found.offset)], w.module.tag("field", name))


def _items(w: Writer, sequence: Value) -> Value:
    return _header(w, sequence.word, ArrayOf("", 1, CONSTANT), 2)


def _lengths(array: Value) -> list[Value]:
    return [Value(INT, (word,)) for word in array.words[1:]]


def _product(w: Writer, values: Sequence[Value]) -> Value:
    return functools.reduce(functools.partial(binary, w, ast.Mult), values, number(1))


def length(w: Writer, value: Value) -> Value:
    """`len(value)`."""
    match value.kind:
        case TupleOf(items):
            return number(len(items))
        case ArrayOf():
            return _lengths(value)[0]
        case Reference(is_sequence=True):
            return _lengths(_items(w, value))[0]
    raise Unsupported("it has no length")


def of_array(w: Writer, array: Value, name: str) -> Value:
    """`array.shape`, `.size` or `.flat`."""
    if name == "shape":
        return packed(_lengths(array))
    if name not in ("size", "flat"):
        raise Unsupported(f"an array's {name}")
    size = _product(w, _lengths(array))
    flat = ArrayOf(array.kind.dtype, 1, array.kind.origin)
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
        at = binary(w, ast.Add, binary(w, ast.Mult, at, count), _from_start(w, own, count))
    rest, (kind, stored) = lengths[len(indices) :], _ITEMS[array.kind.dtype[1:]]
    return w.offset(array.word, stored, _product(w, [at, *rest]).word), rest, kind, stored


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
        case Reference(layout, True):
            at = _from_start(w, index, length(w, owner))
            words = binary(w, ast.Mult, at, number(layout.words))
            return Value(Reference(layout), (w.offset(_items(w, owner).word, "i64", words.word),))
        case ArrayOf(dtype, _, origin):
            address, rest, kind, stored = _place(w, owner, index)
            if rest:
                return Value(ArrayOf(dtype, len(rest), origin), (address, *packed(rest).words))
            found = w.emit(kind, f"load {stored}, ptr {address}{w.module.tag('array', origin)}")
            if stored in ("double", "i64"):
                return found
            if kind == FLOAT:
                return w.emit(FLOAT, f"fpext float {found.word} to double")
            widen = "zext" if dtype[1] == "u" else "sext"
            return w.cast(w.emit(INT, f"{widen} {stored} {found.word} to i64"), kind)
    raise Unsupported("it has no items")


def sliced(w: Writer, array: Value, low: Value | None, high: Value | None) -> Value:
    """`array[low:high]`, of one dimension."""
    if not isinstance(array.kind, ArrayOf) or array.kind.ndim != 1:
        raise Unsupported("only a row can be sliced")
    count, least, most = length(w, array), FUNCTIONS[min], FUNCTIONS[max]
    low = most(w, least(w, _from_start(w, low, count), count), number(0)) if low else number(0)
    high = most(w, least(w, _from_start(w, high, count), count), low) if high else count
    return Value(array.kind, (_place(w, array, low)[0], binary(w, ast.Sub, high, low).word))


def set_item(w: Writer, owner: Value, index: Value, value: Value) -> None:
    """`owner[index] = value`, for one number."""
    if not isinstance(owner.kind, ArrayOf) or owner.kind.origin == CONSTANT:
        raise Unsupported("it cannot be written to")
    address, rest, kind, stored = _place(w, owner, index)
    if rest or value.kind not in SCALARS:
        raise Unsupported("a whole row is assigned")
    value = w.cast(value, kind)
    if stored == "float":
        value = w.emit(FLOAT, f"fptrunc double {value.word} to float")
    elif stored not in ("double", "i64"):
        value = w.emit(INT, f"trunc i64 {w.cast(value, INT).word} to {stored}")
    tag = w.module.tag("array", owner.kind.origin)
    w.lines.append(f"store {stored} {value.word}, ptr {address}{tag}")


def read_flag(w: Writer, flag: Value) -> Value:
    """`flag[0]`, which another thread may set."""
    return w.emit(INT, f"load atomic i64, ptr {flag.word} monotonic, align 8")
