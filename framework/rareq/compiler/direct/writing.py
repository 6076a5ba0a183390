"""The text of one function in LLVM's language: instructions, blocks, casts and memory."""

import functools
import itertools
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rareq.compiler.direct.kinds import (
    ANY,
    BOOL,
    CONSTANT,
    FLOAT,
    INT,
    SCALARS,
    UNSIGNED,
    VECTOR,
    WIDE,
    WIDTH,
    ArrayOf,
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

_CASTS = {(BOOL, INT): "zext", (BOOL, UNSIGNED): "zext", (BOOL, FLOAT): "uitofp"}
_CASTS |= {(INT, FLOAT): "sitofp", (UNSIGNED, FLOAT): "uitofp", (FLOAT, INT): "fptosi"}
_IN_VECTORS = {f"llvm.{name}.f64" for name in ("ceil", "fabs", "floor", "fmuladd", "rint", "sqrt")}
_NUMBERS = "@numbers"
_RARELY = ', !prof !{!"branch_weights", i32 1, i32 100000}'
Exit = tuple[str, Value]
"""A block that is yet to be written, and the value that it hands on."""


def number(value: bool | int | float) -> Value:
    """A constant."""
    if isinstance(value, bool):
        return Value(BOOL, (str(value).lower(),), value)
    if isinstance(value, float):
        return Value(FLOAT, (f"0x{struct.pack('>d', value).hex()}",), float(value))
    value = int(value)  # it may be a member of an enum
    if not -(2**63) <= value < 2**64:
        raise Unsupported("a whole number has over 64 bits")
    return Value(
        INT if value < 2**63 else UNSIGNED, (str(value - 2**64 * (value >= 2**63)),), value
    )


def typed(value: Value) -> list[str]:
    """Each word after its type."""
    return [f"{own} {word}" for own, word in zip(types_of(value), value.words, strict=True)]


class Module:
    """The definitions so far, and the tags that tell the optimiser which memory is apart."""

    def __init__(self) -> None:
        self.lines: dict[str, None] = {'!0 = !{!"memory"}': None}
        self._nodes: dict[tuple[str, ...], int] = {(): 0}
        self._tables: dict[int, tuple[str, Any]] = {}
        self._data: dict[str, bytes] = {_NUMBERS: b""}

    def add(self, text: str) -> None:
        """A definition or a declaration, once."""
        self.lines[text] = None

    def _node(self, path: tuple[str, ...]) -> int:
        if path not in self._nodes:
            parent = self._node(path[:-1])
            node = self._nodes[path] = 2 * len(self._nodes)
            self.add(f'!{node} = !{{!"{".".join(path)}", !{parent}, i64 0}}')
            self.add(f"!{node + 1} = !{{!{node}, !{node}, i64 0}}")
        return self._nodes[path]

    def tag(self, *path: str) -> str:
        """Two accesses can overlap only if one's path begins with the other's."""
        return f", !tbaa !{self._node(tuple(step for step in path if step != ANY)) + 1}"

    def table(self, array: Any, is_data: bool = False, is_listed: bool = False) -> Value:
        """A global array: as a constant in the code, or as data that the kernel is given."""
        if id(array) not in self._tables:
            name, content = f"@table{len(self._tables)}", np.ascontiguousarray(array).tobytes()
            if is_data:
                self._data[name] = content
            else:
                text = "\\" + content.hex("\\") if content else ""
                self.add(f'{name} = private constant [{len(content)} x i8] c"{text}", align 16')
            self._tables[id(array)] = name, array
        words = self._tables[id(array)][0], *map(str, array.shape)
        return Value(ArrayOf(array.dtype.str, array.ndim, CONSTANT, is_listed=is_listed), words)

    def place_for(self, value: Value) -> str:
        """The address of a new entry in the kernel's data, which holds this constant."""
        offset = len(self._data[_NUMBERS])
        self._data[_NUMBERS] += struct.pack("d" if value.kind == FLOAT else "q", value.known)
        return f"getelementptr (i8, ptr {_NUMBERS}, i64 {offset})"

    def data(self) -> dict[str, bytes]:
        """What each global of the kernel must be filled with, by its name."""
        return {name[1:]: content for name, content in self._data.items() if content}

    def room_for_data(self) -> list[str]:
        """The definitions of those globals."""
        return [
            f"{name} = global [{len(content)} x i8] zeroinitializer, align 16"
            for name, content in self._data.items()
        ]


class Writer:
    """Code that no jump leads to is not `live`, and is left out.

    In a function for all lanes, `mask` tells the lanes that are at work. There is at least one.
    In a user's function, the guards set `before_merging`. A function that `keeps_a_cache` may write
    to what lanes share.
    """

    def __init__(self, module: Module) -> None:
        self.module, self.live = module, True
        self.mask: Value | None = None
        self.before_merging: Callable[[Value, Any, Value], None] | None = None
        self.keeps_a_cache = False
        self.entry: list[str] = []
        self.lines: list[str] = []
        self._count, self._block = 0, ""
        self._reached: set[str] = set()

    def fresh(self, is_wide: bool = False) -> str:
        """A name for a value or a block."""
        self._count += 1
        return f"{WIDE if is_wide else '%n'}{self._count}"

    def emit(self, kind: Any, instruction: str, is_wide: bool | None = None) -> Value:
        """An instruction with a result of one word. By default, one on vectors gives a vector."""
        name = self.fresh(VECTOR in instruction if is_wide is None else is_wide)
        self.lines.append(f"{name} = {instruction}")
        return Value(kind, (name,))

    def widened(self, value: Value, widths: Sequence[bool] | None = None) -> Value:
        """The same number in every lane, for all words or those marked."""
        words = list(value.words)
        for k, (item, is_wide) in enumerate(zip(words_of(value.kind), value.widths, strict=True)):
            if not is_wide and (widths is None or widths[k]):
                own = spread(item)
                first = self.emit(None, f"insertelement {own} poison, {item} {words[k]}, i64 0")
                copies = f"{own} {first.word}, {own} poison, {spread('i32')} zeroinitializer"
                words[k] = self.emit(None, f"shufflevector {copies}").word
        return value if tuple(words) == value.words else Value(value.kind, tuple(words))

    def matched(self, *values: Value) -> list[Value]:
        """These values, all wide if one is."""
        is_wide = any(value.is_wide for value in values)
        return [self.widened(value) if is_wide else value for value in values]

    def begin(self, label: str) -> bool:
        """Start a block, if anything leads to it."""
        self.live, self._block = label in self._reached, label
        self.lines += [f"{label[1:]}:"] * self.live
        return self.live

    def jump(self, label: str) -> None:
        """End the block."""
        if self.live:
            self._reached.add(label)
            self.lines.append(f"br label {label}")
        self.live = False

    def branch(self, condition: Value, yes: str, no: str, is_rare: bool = False) -> None:
        """End the block, by the truth of a number."""
        if (condition := self.cast(condition, BOOL)).known is not None:
            return self.jump(yes if condition.known else no)
        if condition.is_wide:
            raise Unsupported("lanes would part ways")
        self._reached |= {yes, no}
        self.lines.append(f"br i1 {condition.word}, label {yes}, label {no}{_RARELY * is_rare}")
        self.live = False
        return None

    def leave(self, value: Value) -> Exit:
        """End the block with a value for `join`."""
        self.jump(label := self.fresh())
        return label, value

    def join(self, exits: Sequence[Exit]) -> Value:
        """The value of whichever exit was taken, now that all their kinds are known."""
        kind, end, found = functools.reduce(unified, (v.kind for _, v in exits)), self.fresh(), []
        widths = list(map(any, zip(*(value.widths for _, value in exits), strict=True)))
        for label, value in exits:
            self.begin(label)
            value = self.widened(self.merged(value, kind), widths)
            found.append([f"[{word}, {self._block}]" for word in value.words])
            self.jump(end)
        self.begin(end)
        columns = zip(types_of(value), zip(*found, strict=True), strict=True)
        return Value(
            kind, tuple(self.emit(kind, f"phi {t} {', '.join(c)}").word for t, c in columns)
        )

    def either(self, condition: Value, *arms: Callable[[], Value]) -> Value:
        """The first arm's value if the condition holds, and else the second's."""
        labels = self.fresh(), self.fresh()
        self.branch(condition, *labels)
        pairs = zip(labels, arms, strict=True)
        return self.join([self.leave(arm()) for label, arm in pairs if self.begin(label)])

    def select(self, condition: Value, yes: Value, no: Value) -> Value:
        """The same for values that are at hand, with no jump that could be mispredicted."""
        kind = unified(yes.kind, no.kind)
        condition = self.cast(condition, BOOL)
        if self.before_merging and yes.kind != no.kind:
            self.before_merging(yes, kind, condition)
            self.before_merging(no, kind, self.select(condition, number(False), number(True)))
        values = condition, self.cast(yes, kind), self.cast(no, kind)
        (test,), *arms = map(typed, self.matched(*values))
        pairs = zip(*arms, strict=True)
        choices = (f"select {test}, {a}, {b}, !unpredictable !{{}}" for a, b in pairs)
        return Value(kind, tuple(self.emit(kind, choice).word for choice in choices))

    def anywhere(self, condition: Value) -> Value:
        """Whether it holds in any lane at work."""
        return condition

    def merged(self, value: Value, kind: Any) -> Value:
        """`cast`, for a value that Python leaves as it is, but that shares a variable here."""
        if self.before_merging and value.kind != kind:
            self.before_merging(value, kind, number(True))
        return self.cast(value, kind)

    def datum(self, value: Value) -> Value:
        """A constant that is read from the kernel's data, and so is no part of its code."""
        return self.load(value.kind, [self.module.place_for(value)], self.module.tag("number"))

    def cast(self, value: Value, kind: Any) -> Value:
        """A value as another kind, as `bool`, `int` and `float` would make it."""
        if value.kind == kind or {value.kind, kind} == {INT, UNSIGNED}:
            return value._replace(kind=kind)
        if isinstance(kind, TupleOf):
            return packed(list(map(self.cast, unpacked(value), kind.items)))
        if kind not in SCALARS or value.kind not in SCALARS:
            return Value(unified(value.kind, kind), value.words)
        if value.known is not None:
            plain = {BOOL: bool, FLOAT: float}.get(kind, int)
            return number(plain(value.known))._replace(kind=kind)
        if kind == BOOL:
            test = "fcmp une" if value.kind == FLOAT else "icmp ne"
            return self.emit(BOOL, f"{test} {typed(value)[0]}, zeroinitializer")
        if (value.kind, kind) not in _CASTS:
            raise Unsupported("a float becomes unsigned")
        target = spread(words_of(kind)[0], value.is_wide)
        return self.emit(kind, f"{_CASTS[value.kind, kind]} {typed(value)[0]} to {target}")

    def offset(self, address: str, item: str, count: object) -> str:
        """The address so many items on."""
        base, step = (
            f"{spread(own, str(word).startswith(WIDE))} {word}"
            for own, word in (("ptr", address), ("i64", count))
        )
        return self.emit(None, f"getelementptr inbounds {item}, {base}, {step}").word

    def slots(self, kind: Any, widths: Sequence[bool] = ()) -> list[str]:
        """Room on the stack for a value. A wide word starts as 0 in every lane."""
        names = [self.fresh() for _ in words_of(kind)]
        for name, item, is_wide in itertools.zip_longest(names, words_of(kind), widths):
            self.entry.append(f"{name} = alloca {spread(item, is_wide)}")
            self.entry += [f"store {spread(item)} zeroinitializer, ptr {name}"] * bool(is_wide)
        return names

    def load(
        self, kind: Any, addresses: Sequence[str], tag: str = "", widths: Sequence[bool] = ()
    ) -> Value:
        """A value, with each word from its own address."""
        items = map(spread, words_of(kind), widths) if widths else words_of(kind)
        pairs = zip(items, addresses, strict=True)
        return Value(kind, tuple(self.emit(kind, f"load {t}, ptr {a}{tag}").word for t, a in pairs))

    def store(self, value: Value, addresses: Sequence[str], tag: str = "") -> None:
        """The reverse."""
        self.lines += [
            f"store {w}, ptr {a}{tag}" for w, a in zip(typed(value), addresses, strict=True)
        ]

    def outside(self, name: str, *arguments: Value) -> Value:
        """A function of floats from the C library, or one of LLVM's own."""
        floats = packed(self.matched(*(self.cast(argument, FLOAT) for argument in arguments)))
        if floats.is_wide:
            if name not in _IN_VECTORS:
                raise Unsupported(f"{name} has no vector form")
            name = name.replace(".f64", f".v{WIDTH}f64")
        own, types = types_of(floats)[0], ", ".join(types_of(floats))
        self.module.add(f"declare {own} @{name}({types}) nounwind willreturn memory(none)")
        return self.emit(FLOAT, f"call {own} @{name}({', '.join(typed(floats))})")
