"""Translates Python's expressions."""

import ast
import builtins
import functools
import inspect
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from rareq.compiler import copiers
from rareq.compiler.digest import is_library
from rareq.compiler.direct import memory
from rareq.compiler.direct.functions import FUNCTIONS
from rareq.compiler.direct.kinds import (
    SCALARS,
    ArrayOf,
    Reference,
    Static,
    Unsupported,
    Value,
    packed,
)
from rareq.compiler.direct.operators import binary, compare, unary
from rareq.compiler.direct.writing import Writer, number
from rareq.interfaces import path
from rareq.interfaces.component import is_numbers

_FUNCTIONS = FUNCTIONS | {len: memory.length, path.read_flag: memory.read_flag}
_OPERATIONS = ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.USub
_HARMLESS = ast.Name, ast.Load, ast.Constant, ast.Tuple, *_OPERATIONS


class Expressions:
    """`local` gives a variable's value or None, and `call` calls a function of rareq's own."""

    def __init__(
        self,
        writer: Writer,
        scope: dict[str, Any],
        local: Callable[[str], Value | None],
        call: Callable[[types.FunctionType, list[Value]], Value],
    ) -> None:
        self._w, self._scope, self._local, self._call = writer, scope, local, call

    def of(self, node: ast.expr) -> Value:
        """The value of an expression."""
        w = self._w
        match node:
            case ast.Constant(value):
                return self._constant(value)
            case ast.Name(name):
                return self._local(name) or self._global(name)
            case ast.Attribute(owner, name):
                return self.attribute(self.of(owner), name)
            case ast.Subscript(owner, ast.Slice(low, high, None)):
                ends = (self.of(end) if end else None for end in (low, high))
                return memory.sliced(w, self.of(owner), *ends)
            case ast.Subscript(owner, ast.Tuple([row, ast.Slice() as part])):
                return self.of(ast.Subscript(ast.Subscript(owner, row), part))
            case ast.Subscript(owner, index):
                return memory.item(w, self.of(owner), self.of(index))
            case ast.Tuple(items):
                return packed(list(map(self.of, items)))
            case ast.BinOp(left, op, right):
                return binary(w, type(op), self.of(left), self.of(right))
            case ast.UnaryOp(op, operand):
                return unary(w, type(op), self.of(operand))
            case ast.BoolOp(op, values):
                return self._logical(isinstance(op, ast.And), values)
            case ast.Compare(left, ops, rights):
                return self._chain(self.of(left), ops, rights)
            case ast.IfExp(test, yes, no):
                return self._either(self.of(test), yes, no)
            case ast.Call():
                return self._called(node)
        raise Unsupported(type(node).__name__)

    def _either(self, condition: Value, yes: ast.expr, no: ast.expr) -> Value:
        nodes = *ast.walk(yes), *ast.walk(no)
        if condition.known is None and all(map(self._is_harmless, nodes)):
            return self._w.select(condition, self.of(yes), self.of(no))
        return self._w.either(condition, lambda: self.of(yes), lambda: self.of(no))

    def _is_harmless(self, node: ast.AST) -> bool:
        """Whether it is cheap and safe to work out, though its value may not be wanted."""
        if isinstance(node, ast.Attribute):
            return getattr(node.value, "id", "") == "math"
        return isinstance(node, _HARMLESS)

    def _global(self, name: str) -> Value:
        if name not in self._scope and not hasattr(builtins, name):
            raise Unsupported(f"{name} is used before it is set")
        return self._constant(self._scope.get(name, getattr(builtins, name, None)))

    def _constant(self, thing: Any) -> Value:
        thing = thing.item() if isinstance(thing, np.generic) else thing
        if isinstance(thing, int | float):
            return number(thing)
        if isinstance(thing, np.ndarray):
            return self._w.module.table(thing)
        if isinstance(thing, tuple) or is_numbers(thing):
            return packed(list(map(self._constant, thing)))
        return Value(Static(thing))

    def attribute(self, owner: Value, name: str) -> Value:
        """`owner.name`."""
        match owner.kind:
            case Reference(layout, False) if name in layout.fields:
                return memory.field(self._w, owner, name)
            case Reference(layout, False):
                found = copiers.member(layout, name)
                if isinstance(found, property):
                    return self._invoke(found.fget, [owner], {})
                if found is not None and not hasattr(found, "__get__"):
                    return self._constant(found)
            case ArrayOf():
                return memory.of_array(self._w, owner, name)
            case Static(thing) if isinstance(thing, types.ModuleType | type):
                return self._constant(getattr(thing, name))
        raise Unsupported(f"the attribute {name}")

    def _logical(self, is_and: bool, nodes: list[ast.expr]) -> Value:
        first = self.of(nodes[0])
        if len(nodes) == 1:
            return first
        arms = functools.partial(self._logical, is_and, nodes[1:]), lambda: first
        return self._w.either(first, *(arms if is_and else arms[::-1]))

    def _chain(self, left: Value, ops: list[ast.cmpop], nodes: list[ast.expr]) -> Value:
        truth = compare(self._w, type(ops[0]), left, right := self.of(nodes[0]))
        if len(ops) == 1:
            return truth
        return self._w.either(truth, lambda: self._chain(right, ops[1:], nodes[1:]), lambda: truth)

    def _called(self, node: ast.Call) -> Value:
        arguments: list[Value] = []
        if not isinstance(node.func, ast.Attribute):
            function = getattr(self.of(node.func).kind, "thing", None)
        elif isinstance((owner := self.of(node.func.value)).kind, Reference):
            function = copiers.member(owner.kind.layout, node.func.attr)
            is_static = isinstance(function, staticmethod)
            function, arguments = (function.__func__, []) if is_static else (function, [owner])
        elif owner.kind in SCALARS and node.func.attr == "item":
            return owner
        else:
            function = getattr(self.attribute(owner, node.func.attr).kind, "thing", None)
        arguments += map(self.of, node.args)
        return self._invoke(function, arguments, {k.arg: self.of(k.value) for k in node.keywords})

    def _invoke(self, function: Any, arguments: list[Value], named: dict[Any, Value]) -> Value:
        if function in _FUNCTIONS and not named:
            return _FUNCTIONS[function](self._w, *arguments)
        if not isinstance(function, types.FunctionType) or is_library(function):
            raise Unsupported(f"a call of {function}")
        if named or len(arguments) != function.__code__.co_argcount:
            bound = inspect.signature(function).bind(*arguments, **named)
            bound.apply_defaults()
            given = bound.arguments.values()
            arguments = [own if isinstance(own, Value) else self._constant(own) for own in given]
        return self._call(function, arguments)
