"""Calls between code for one lane and code for all lanes."""

from collections.abc import Callable
from typing import Any

import attrs

from rareq.compiler import copiers
from rareq.compiler.direct.kinds import (
    ALL_LANES,
    BOOL,
    INT,
    ONE_LANE,
    SCALARS,
    WIDTH,
    ArrayOf,
    Reference,
    TupleOf,
    Unsupported,
    Value,
    packed,
    types_of,
    unpacked,
)
from rareq.compiler.direct.masked_writing import bits_of
from rareq.compiler.direct.memory import item_type
from rareq.compiler.direct.writing import Writer, number
from rareq.interfaces.lanes import LANES

Outcome = tuple[Value, Value | None]
"""A result, and the number of an error if there can be one."""
Call = Callable[[Writer, Any, list[Value]], Outcome]


def all_at_once(w: Writer, call: Call, lanes: Value) -> Outcome:
    """`advance_together(lanes)`, for as many at a time as a vector holds."""
    if w.mask is not None or getattr(lanes.kind, "lanes", None) != ONE_LANE:
        raise Unsupported("only a kernel's own lanes advance together")
    layout = lanes.kind.layout
    w.store(number(0), counter := w.slots(INT))
    w.jump(top := w.fresh())
    w.begin(top)
    first = w.load(INT, counter)
    w.mask = w.widened(number(True))
    group = Value(Reference(layout, lanes=ALL_LANES), (w.offset(lanes.word, "i64", first.word),))
    (result, error), w.mask = call(w, copiers.member(layout, "advance"), [group]), None
    w.store(following := w.emit(INT, f"add i64 {first.word}, {WIDTH}"), counter)
    more = w.emit(BOOL, f"icmp ult i64 {following.word}, {LANES}")
    w.branch(w.select(error, number(False), more) if error else more, top, end := w.fresh())
    w.begin(end)
    return result, error


def one_by_one(w: Writer, call: Call, function: Any, arguments: list[Value]) -> Outcome:
    """The function's scalar form for each lane at work, up to the first that raises."""
    mask = w.mask
    assert mask is not None
    w.store(w.emit(INT, f"zext i{WIDTH} {bits_of(w, mask)} to i64"), waiting := w.slots(INT))
    w.jump(top := w.fresh())
    w.begin(top)
    w.module.add("declare i64 @llvm.cttz.i64(i64, i1)")
    bits = w.load(INT, waiting).word
    lane = w.emit(INT, f"call i64 @llvm.cttz.i64(i64 {bits}, i1 true)").word
    w.mask = None
    result, error = call(w, function, [_of_lane(w, own, lane) for own in arguments])
    w.mask = mask
    if result.kind not in SCALARS and result.words:
        raise Unsupported("only a number can be returned lane by lane")
    stored = w.cast(result, INT) if result.kind == BOOL else result
    slots = w.slots(stored.kind, widths := [True] * len(result.words))
    w.store(stored, [w.offset(slot, "i64", lane) for slot in slots])
    rest = w.emit(INT, f"and i64 {bits}, {w.emit(INT, f'sub i64 {bits}, 1').word}")
    w.store(rest, waiting)
    more = w.select(error, number(False), w.cast(rest, BOOL)) if error else rest
    w.branch(more, top, end := w.fresh())
    w.begin(end)
    return w.cast(w.load(stored.kind, slots, widths=widths), result.kind), error


def _of_lane(w: Writer, value: Value, lane: str) -> Value:
    kind = value.kind
    if isinstance(kind, TupleOf):
        return packed([_of_lane(w, own, lane) for own in unpacked(value)])
    words = [
        w.emit(None, f"extractelement {own} {word}, i64 {lane}", False).word if is_wide else word
        for own, word, is_wide in zip(types_of(value), value.words, value.widths, strict=True)
    ]
    if isinstance(kind, ArrayOf | Reference) and kind.lanes == ALL_LANES:
        words[0] = w.offset(words[0], item_type(kind) if isinstance(kind, ArrayOf) else "i64", lane)
        kind = attrs.evolve(kind, lanes=ONE_LANE)
    return Value(kind, tuple(words), value.known)
