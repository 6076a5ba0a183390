"""Reads or writes one number in memory, or one for each lane."""

import numpy as np

from rareq.compiler.direct.kinds import (
    ALL_LANES,
    ANY,
    INT,
    SHARED,
    WIDE,
    WIDTH,
    WOVEN,
    ArrayOf,
    Unsupported,
    Value,
    spread,
)
from rareq.compiler.direct.writing import Writer, typed

_NOWHERE = np.zeros(1)
"""What idle lanes read in a gather."""
_PLACES = spread("ptr")
_MASK = spread("i1")
_EACH_LANE = f"<{', '.join(f'i64 {lane}' for lane in range(WIDTH))}>"


def read(w: Writer, kind: str, stored: str, address: str, lanes: int, tag: str) -> Value:
    """The number of LLVM's type `stored` at this address, which may be wide."""
    if w.mask is None or not address.startswith(WIDE):
        return w.emit(kind, f"load {spread(stored, lanes == ALL_LANES)}, ptr {address}{tag}")
    # Many processors gather faster with no mask, so idle lanes read a harmless place.
    nowhere = Value(ArrayOf("", 0, ANY), (w.module.table(_NOWHERE).word,))
    wanted = nowhere._replace(words=(_scattered(w, stored, address, lanes),))
    (places,) = typed(w.select(w.mask, wanted, nowhere))
    own, name = spread(stored), _intrinsic("gather", stored)
    w.module.add(f"declare {own} {name}({_PLACES}, {_MASK}, {own})")
    return w.emit(kind, f"call {own} {name}({places}, {_MASK} splat (i1 true), {own} poison){tag}")


def write(w: Writer, value: Value, stored: str, address: str, lanes: int, tag: str) -> None:
    """The reverse, for the lanes at work. `value` is of that type, whatever its kind says."""
    if lanes == SHARED and not w.keeps_a_cache:
        raise Unsupported("lanes write to what they share")
    if w.mask is None:
        w.lines.append(f"store {stored} {value.word}, ptr {address}{tag}")
        return
    if lanes != ALL_LANES:
        raise Unsupported("lanes write to what they share")
    own, (mask,) = spread(stored), typed(w.mask)
    if address.startswith(WIDE):
        name, address = _intrinsic("scatter", stored), _scattered(w, stored, address, lanes)
        w.module.add(f"declare void {name}({own}, {_PLACES}, {_MASK})")
        w.lines.append(f"call void {name}({own} {value.word}, {_PLACES} {address}, {mask}){tag}")
    else:
        old = w.emit(None, f"load {own}, ptr {address}{tag}").word
        new = w.emit(None, f"select {mask}, {own} {value.word}, {own} {old}").word
        # Without volatile, LLVM makes this a masked store, for which the next load waits longer.
        w.lines.append(f"store volatile {own} {new}, ptr {address}{tag}")


def _scattered(w: Writer, stored: str, address: str, lanes: int) -> str:
    """A wide address is of the first lane's copies. This is of each lane's own."""
    if lanes not in WOVEN:
        return address
    return w.offset(address, stored, w.emit(INT, f"freeze {spread('i64')} {_EACH_LANE}").word)


def _intrinsic(name: str, stored: str) -> str:
    item = {"double": "f64", "float": "f32"}.get(stored, stored)
    return f"@llvm.masked.{name}.v{WIDTH}{item}.v{WIDTH}p0"
