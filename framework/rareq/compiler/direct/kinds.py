"""The types of a kernel's values. Each is a fixed list of machine words."""

from typing import Any, NamedTuple

import attrs

from rareq.compiler.layout import Layout

BOOL, INT, UNSIGNED, FLOAT = SCALARS = "bool", "int", "unsigned", "float"
"""In the order in which they widen."""
CONSTANT, ANY = "constant", "any"
_WORDS = {BOOL: "i1", INT: "i64", UNSIGNED: "i64", FLOAT: "double"}


class Unsupported(Exception):
    """The code needs numba."""


@attrs.frozen
class ArrayOf:
    """An address and the lengths. Arrays of two `origin`s, the fields that hold them, are apart."""

    dtype: str
    ndim: int
    origin: str


@attrs.frozen
class Reference:
    """The address of a component, or of the two words of a tuple of them."""

    layout: Layout
    is_sequence: bool = False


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


NONE = Value(Static(None))


def words_of(kind: Any) -> list[str]:
    """The LLVM type of each word."""
    match kind:
        case str():
            return [_WORDS[kind]]
        case ArrayOf():
            return ["ptr", *["i64"] * kind.ndim]
        case Reference():
            return ["ptr"]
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
        case ArrayOf(), ArrayOf() if (one.dtype, one.ndim) == (other.dtype, other.ndim):
            return attrs.evolve(one, origin=ANY)
        case TupleOf(), TupleOf() if len(one.items) == len(other.items):
            return TupleOf(tuple(map(unified, one.items, other.items)))
    raise Unsupported("a name holds values of two types")


def packed(items: list[Value]) -> Value:
    """A tuple."""
    words = tuple(word for item in items for word in item.words)
    return Value(TupleOf(tuple(item.kind for item in items)), words)


def unpacked(value: Value) -> list[Value]:
    """The items of a tuple."""
    if not isinstance(value.kind, TupleOf):
        raise Unsupported("only a tuple can be unpacked")
    words = iter(value.words)
    return [Value(k, tuple(next(words) for _ in words_of(k))) for k in value.kind.items]
