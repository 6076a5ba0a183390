"""Translates the expressions of a user's code, with guards, and with its numbers kept as data.

A number in the code is read from a table beside the kernel. An edit to it then leaves the machine
code as it is. Only 0 and ±1, and what decides the code's shape, such as an index, are built in.
"""

import ast
import contextlib
import functools
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from rareq.compiler import substitutes, traps
from rareq.compiler.digest import is_foreign
from rareq.compiler.direct import memory, operators
from rareq.compiler.direct.expressions import Expressions, Variables
from rareq.compiler.direct.guarded_operators import GuardedOperators, require_numbers
from rareq.compiler.direct.guards import ALWAYS, Guards
from rareq.compiler.direct.kinds import (
    BOOL,
    FLOAT,
    INT,
    ArrayOf,
    Reference,
    TupleOf,
    Unsupported,
    Value,
    unpacked,
)
from rareq.compiler.direct.library import OF_ARRAYS, Library
from rareq.compiler.direct.writing import Writer, number
from rareq.interfaces.component import is_numbers

_DTYPES = {"f8": FLOAT, "i8": INT, "b1": BOOL}
"""The types of array in which numpy computes as the kernel does."""
_ARITHMETIC = ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop
_LONGEST_TUPLE = 8
"""A longer global list or tuple of numbers becomes a table."""


class GuardedExpressions(Expressions):
    """The same language as rareq's own code has, and the functions of `library` too."""

    def __init__(
        self, writer: Writer, function: types.FunctionType, variables: Variables, guards: Guards
    ) -> None:
        super().__init__(writer, function, variables)
        self._guards, self._is_data = guards, is_foreign(function)
        self._operators = GuardedOperators(writer, guards, self._substitute)
        self._library = Library(writer, guards, self._operators, self._substitute)

    def of(self, node: ast.expr) -> Value:
        guards = self._guards
        outer, guards.line = guards.line, getattr(node, "lineno", guards.line)
        value = self._special(node) or super().of(node)
        guards.line = outer
        return value

    def _special(self, node: ast.expr) -> Value | None:
        """Arithmetic on constants alone is Python's own. A power depends on how it is written."""
        if isinstance(node, ast.BinOp | ast.UnaryOp) and all(map(_is_literal, ast.walk(node))):
            with contextlib.suppress(ArithmeticError, TypeError, ValueError):
                return self._constant(eval(compile(ast.Expression(node), "<constant>", "eval")))
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)):
            return None
        base, is_real = self.of(node.left), isinstance(getattr(node.right, "value", 0), float)
        exponent = self.of(node.right) if is_real else self.fixed(node.right)
        is_negated = isinstance(getattr(node.right, "op", None), ast.USub)
        if is_negated and self._guards.plain and base.kind == INT:  # as in 2 ** -n
            self._guards.require_exact(base)
            base = self._w.cast(base, FLOAT)
        return self.binary(ast.Pow, base, exponent)

    @contextlib.contextmanager
    def _built_in(self) -> Iterator[None]:
        """Within this, numbers are part of the code."""
        outer, self._is_data = self._is_data, False
        yield
        self._is_data = outer

    def fixed(self, node: ast.expr) -> Value:
        with self._built_in():
            return self.of(node)

    def index(self, node: ast.expr) -> Value:
        index = self.fixed(node)
        if isinstance(index.kind, TupleOf) and not isinstance(node, ast.Tuple):
            raise Unsupported("an index is a list or an array")
        return index

    def _constant(self, thing: Any) -> Value:
        module = self._w.module
        if isinstance(thing, np.ndarray | np.generic) and thing.dtype.str[1:] not in _DTYPES:
            raise Unsupported(f"it computes in {thing.dtype}; use int64 or float64")
        if isinstance(thing, np.ndarray):
            if type(thing) is not np.ndarray or not thing.ndim:
                raise Unsupported(f"it uses a {type(thing).__name__} of {thing.ndim} dimensions")
            return module.table(thing, is_data=True)
        if _is_table(thing):
            return module.table(np.array(thing), is_data=True, is_listed=True)
        value = super()._constant(thing)
        if value.known is None:
            return value
        require_numbers(value)
        is_built_in = value.kind == BOOL or value.known == 0 or value.word in ("1", "-1")
        return self._w.datum(value) if self._is_data and not is_built_in else value

    def attribute(self, owner: Value, name: str) -> Value:
        thing = getattr(owner.kind, "thing", None)
        if isinstance(thing, types.ModuleType) and not is_foreign(thing):
            with self._built_in():
                return super().attribute(owner, name)
        return super().attribute(owner, name)

    def binary(self, op: type, left: Value, right: Value) -> Value:
        return self._operators.binary(op, left, right)

    def _unary(self, op: type, value: Value) -> Value:
        return self._operators.unary(op, value)

    def _compare(self, op: type, left: Value, right: Value) -> Value:
        return self._operators.compare(op, left, right)

    def item(self, owner: Value, index: Value) -> Value:
        self._require_inside(owner, index)
        return super().item(owner, index)

    def _require_inside(self, owner: Value, index: Value) -> None:
        kind, counts = owner.kind, [memory.length(self._w, owner)]
        is_array = isinstance(kind, ArrayOf) and not kind.is_listed
        if isinstance(kind, ArrayOf) and kind.dtype[1:] not in _DTYPES:
            raise Unsupported(f"it computes in {np.dtype(kind.dtype)}; use int64 or float64")
        indices = [index]
        if is_array and isinstance(index.kind, TupleOf):
            indices, counts = unpacked(index), unpacked(memory.of_array(self._w, owner, "shape"))
        for own, count in zip(indices, counts, strict=False):
            if own.kind != INT and (own.kind != BOOL or is_array or not self._guards.plain):
                raise Unsupported("an index is not always a whole number; put int() round it")
            self._guards.require_inside(own, count)

    def sliced(self, array: Value, low: Value | None, high: Value | None) -> Value:
        if getattr(array.kind, "is_listed", False):
            raise Unsupported("it slices a list or a tuple")
        if any(end.kind != INT for end in (low, high) if end):
            raise Unsupported("the end of a slice is not always a whole number")
        return super().sliced(array, low, high)

    def set_item(self, owner: Value, index: Value, value: Value) -> None:
        require_numbers(value)
        self._require_inside(owner, index)
        if isinstance(owner.kind, ArrayOf):
            w, kind = self._w, _DTYPES[owner.kind.dtype[1:]]
            if owner.kind.is_listed:
                self._before_keeping(value, kind)
            if value.kind == FLOAT != kind:
                self._guards.require_exact(value)
            if value.kind not in (BOOL, kind) and kind != FLOAT:
                is_lost = operators.compare(w, ast.NotEq, w.cast(value, kind), value)
                self._guards.trap(is_lost, traps.DOES_NOT_FIT)
        super().set_item(owner, index, value)

    def set_field(self, owner: Value, name: str, value: Value) -> None:
        if isinstance(owner.kind, Reference) and name in owner.kind.layout.fields:
            require_numbers(value)
            self._before_keeping(value, owner.kind.layout.fields[name].kind)
        super().set_field(owner, name, value)

    def _before_keeping(self, value: Value, kind: str) -> None:
        """A field or a list keeps a value as it is in Python, but converts it here."""
        if value.kind == BOOL != kind and not self._guards.plain:
            self._guards.trap(ALWAYS, traps.TRUTHS)
        elif (value.kind, kind) == (INT, FLOAT):
            self._guards.require_exact(value)

    def items(self, value: Value, count: int) -> list[Value]:
        if not isinstance(value.kind, ArrayOf):
            return super().items(value, count)
        self.require_length(value, number(count))
        return [self.item(value, number(at)) for at in range(count)]

    def require_length(self, value: Value, count: Value) -> None:
        differs = operators.compare(self._w, ast.NotEq, memory.length(self._w, value), count)
        self._guards.trap(differs, "two lengths differ")

    def _method_of(self, owner: Value, name: str) -> Any:
        if isinstance(owner.kind, ArrayOf) and name in OF_ARRAYS:
            return _OfArray(self._library.of_array, name, owner)
        return super()._method_of(owner, name)

    def _version_of(self, function: Any) -> Any:
        if getattr(function, "__module__", None) == substitutes.__name__:
            return functools.partial(self._substitute, function)
        return function if isinstance(function, _OfArray) else self._library.version_of(function)

    def _substitute(self, function: types.FunctionType, *arguments: Value) -> Value:
        filled = self._filled(function, list(arguments), {})
        return self._variables.call(function, filled, self._guards.site)


class _OfArray(functools.partial[Value]):
    """A method of an array, bound to it."""


def _is_table(thing: Any) -> bool:
    """Whether this is a long list or tuple of numbers that an array holds exactly."""
    if not is_numbers(thing) or len(thing) <= _LONGEST_TUPLE:
        return False
    return all(isinstance(own, float) or abs(own) < traps.EXACT for own in thing) and not any(
        isinstance(own, bool | np.generic) for own in thing
    )


def _is_literal(node: ast.AST) -> bool:
    return isinstance(node, _ARITHMETIC) or (
        isinstance(node, ast.Constant) and isinstance(node.value, int | float)
    )
