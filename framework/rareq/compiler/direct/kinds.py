"""The types of a kernel's values. Each is a fixed list of machine words.

A word is wide if it is a vector, with a number for each lane. Its name shows that.
"""

import types
from typing import Any, NamedTuple

import attrs

from rareq.compiler import direct, traps
from rareq.compiler.digest import is_foreign
from rareq.compiler.layout import Layout
from rareq.interfaces.lanes import LANES

BOOL = "bool"
INT = "int"
UNSIGNED = "unsigned"
FLOAT = "float"
SCALARS = (BOOL, INT, UNSIGNED, FLOAT)
"""In the order in which they widen."""
CONSTANT = "constant"
ANY = "any"
ALONE = 0
"""Ordinary memory."""
ONE_LANE = 1
"""Memory that has each word once for every lane, of which one lane is meant."""
ALL_LANES = 2
"""The same memory, with all lanes meant."""
SHARED = 3
"""Ordinary memory that every lane points to: the components in a lane's tuple."""
WOVEN = ONE_LANE, ALL_LANES
WIDTH = LANES // 2 if direct.has_plain_vectors() else LANES
"""The lanes that one vector holds. More would not fit into the processor's registers."""
WIDE = "%v"
VECTOR = f"<{WIDTH} x "
_WORDS = {BOOL: "i1", INT: "i64", UNSIGNED: "i64", FLOAT: "double"}


class Unsupported(Exception):
    """The code needs numba. `place` is the innermost line at fault, and a user's if any is."""

    def __init__(self, reason: str, place: str = "", is_users: bool = False) -> None:
        super().__init__(f"{place}: {reason}" if place else reason)
        self.reason, self.place, self.is_users = reason, place, is_users

    def at(self, function: types.FunctionType, line: int) -> "Unsupported":
        """The same, as it passes through this line of a function."""
        if self.is_users or (self.place and not is_foreign(function)):
            return self.bare()
        return Unsupported(self.reason, traps.place(function.__code__, line), is_foreign(function))

    def bare(self) -> "Unsupported":
        """The same with no traceback, which would keep LLVM's objects past their time."""
        return Unsupported(self.reason, self.place, self.is_users)


@attrs.frozen
class ArrayOf:
    """An address and the lengths. Arrays of two `origin`s, the fields that hold them, are apart.

    One that `is_listed` stands for a user's list or tuple of numbers.
    """

    dtype: str
    ndim: int
    origin: str
    lanes: int = ALONE
    is_listed: bool = False


@attrs.frozen
class Reference:
    """The address of a component; or that of a tuple's first one, and their count."""

    layout: Layout
    is_sequence: bool = False
    lanes: int = ALONE


@attrs.frozen
class TupleOf:
    """The words of its items, in a row."""

    items: tuple[Any, ...]


@attrs.frozen
class Static:
    """A function, class, module or None. It has no words."""

    thing: Any = attrs.field(eq=id)


class Value(NamedTuple):
    """`words` are operands in LLVM's language. A number that is `known` is a constant."""

    kind: Any
    words: tuple[str, ...] = ()
    known: Any = None

    @property
    def word(self) -> str:
        """The first word."""
        return self.words[0]

    @property
    def widths(self) -> tuple[bool, ...]:
        """Which words are wide."""
        return tuple([word.startswith(WIDE) for word in self.words])

    @property
    def is_wide(self) -> bool:
        """Whether it may differ from lane to lane."""
        return WIDE in "".join(self.words)


NONE = Value(Static(None))


def spread(item: str, is_wide: bool = True) -> str:
    """The LLVM type of a vector of such items, or else of one."""
    return f"{VECTOR}{item}>" if is_wide else item


def types_of(value: Value) -> list[str]:
    """The LLVM type of each word, wide or not."""
    return list(map(spread, words_of(value.kind), value.widths))


def words_of(kind: Any) -> list[str]:
    """The LLVM type of each word."""
    match kind:
        case str():
            return [_WORDS[kind]]
        case ArrayOf():
            return ["ptr", *["i64"] * kind.ndim]
        case Reference():
            return ["ptr", *["i64"] * kind.is_sequence]
        case TupleOf():
            return [word for item in kind.items for word in words_of(item)]
    return []


def unified(one: Any, other: Any) -> Any:
    """The narrowest kind that holds both."""
    match one, other:
        case _ if one == other:
            return one
        case str(), str():
            return max(one, other, key=SCALARS.index)
        case ArrayOf(), ArrayOf() if attrs.evolve(one, origin=other.origin) == other:
            return attrs.evolve(one, origin=ANY)
        case TupleOf(), TupleOf() if len(one.items) == len(other.items):
            return TupleOf(tuple(map(unified, one.items, other.items)))
    raise Unsupported("a name, a result or a condition has a type other than the one that it needs")


def packed(items: list[Value]) -> Value:
    """A tuple."""
    words = tuple(word for item in items for word in item.words)
    return Value(TupleOf(tuple(item.kind for item in items)), words)


def unpacked(value: Value) -> list[Value]:
    """The items of a tuple."""
    if not isinstance(value.kind, TupleOf):
        raise Unsupported("it unpacks or searches something other than a tuple")
    words = iter(value.words)
    return [Value(k, tuple(next(words) for _ in words_of(k))) for k in value.kind.items]
