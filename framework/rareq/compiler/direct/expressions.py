"""Translates Python's expressions."""

import ast
import builtins
import functools
import inspect
import types
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from rareq.compiler import copiers, traps
from rareq.compiler.digest import is_library
from rareq.compiler.direct import memory, operators
from rareq.compiler.direct.functions import FUNCTIONS
from rareq.compiler.direct.kinds import (
    BOOL,
    NONE,
    SCALARS,
    ArrayOf,
    Reference,
    Static,
    Unsupported,
    Value,
    packed,
    unpacked,
)
from rareq.compiler.direct.writing import Writer, number
from rareq.interfaces import path
from rareq.interfaces.component import is_numbers

_FUNCTIONS = FUNCTIONS | {len: memory.length, path.read_flag: memory.read_flag}
_OPERATIONS = ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.USub
_HARMLESS = ast.Load, ast.Constant, ast.Tuple, *_OPERATIONS


class Variables(Protocol):
    """What an expression needs of the function that it stands in."""

    maybe_unbound: set[str]

    def local(self, name: str) -> Value | None:
        """A variable's value; None if the name is not a variable's."""

    def call(
        self, function: types.FunctionType, arguments: list[Value], caller: traps.Site | None = None
    ) -> Value:
        """The result of a Python function. One that stands in for a library's has a `caller`."""


class Expressions:
    """Those of rareq's own code, which needs no guards."""

    def __init__(self, writer: Writer, function: types.FunctionType, variables: Variables) -> None:
        self._w, self._variables = writer, variables
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        enclosed = {name: cell.cell_contents for name, cell in cells}
        self._scopes = enclosed, function.__globals__, vars(builtins)

    def of(self, node: ast.expr) -> Value:
        """The value of an expression."""
        match node:
            case ast.Constant(value):
                return self._constant(value)
            case ast.Name(name):
                return self._variables.local(name) or self._global(name)
            case ast.Attribute(owner, name):
                return self.attribute(self.of(owner), name)
            case ast.Subscript(owner, ast.Slice(low, high, None)):
                return self.sliced(self.of(owner), *(end and self.of(end) for end in (low, high)))
            case ast.Subscript(owner, ast.Tuple([row, ast.Slice() as part])):
                return self.of(ast.Subscript(ast.Subscript(owner, row), part))
            case ast.Subscript(owner, index):
                return self.item(self.of(owner), self.index(index))
            case ast.Tuple(items) | ast.List(items):  # a list that is written to is refused there
                return packed(list(map(self.of, items)))
            case ast.BinOp(left, op, right):
                return self.binary(type(op), self.of(left), self.of(right))
            case ast.UnaryOp(ast.Not(), operand):
                return self._unary(ast.Not, self.truth(operand))
            case ast.UnaryOp(op, operand):
                return self._unary(type(op), self.of(operand))
            case ast.BoolOp(op, values):
                return self._logical(isinstance(op, ast.And), values, self.of)
            case ast.Compare(left, ops, rights):
                return self._chain(self.of(left), ops, rights)
            case ast.IfExp(test, yes, no):
                return self._either(self.truth(test), yes, no)
            case ast.Call():
                return self._called(node)
        raise Unsupported(f"it has `{ast.unparse(node)}`")

    def truth(self, node: ast.expr) -> Value:
        """The value of an expression, as a condition."""
        if isinstance(node, ast.BoolOp):
            return self._logical(isinstance(node.op, ast.And), node.values, self.truth)
        return self._w.cast(self.of(node), BOOL)

    def fixed(self, node: ast.expr) -> Value:
        """The value of an expression whose constants must be `known`."""
        return self.of(node)

    def index(self, node: ast.expr) -> Value:
        """The value of an expression in square brackets."""
        return self.of(node)

    def binary(self, op: type, left: Value, right: Value) -> Value:
        """`left op right`."""
        return operators.binary(self._w, op, left, right)

    def _unary(self, op: type, value: Value) -> Value:
        return operators.unary(self._w, op, value)

    def _compare(self, op: type, left: Value, right: Value) -> Value:
        return operators.compare(self._w, op, left, right)

    def item(self, owner: Value, index: Value) -> Value:
        """`owner[index]`."""
        return memory.item(self._w, owner, index)

    def sliced(self, array: Value, low: Any, high: Any) -> Value:
        """`array[low:high]`, where either end may be None."""
        return memory.sliced(self._w, array, low, high)

    def items(self, value: Value, count: int) -> list[Value]:
        """What an assignment to so many names unpacks."""
        if len(items := unpacked(value)) != count:
            raise Unsupported(f"it unpacks {len(items)} values into {count} names")
        return items

    def require_length(self, value: Value, count: Value) -> None:
        """Check a length, where there are guards."""

    def set_item(self, owner: Value, index: Value, value: Value) -> None:
        """`owner[index] = value`."""
        memory.set_item(self._w, owner, index, value)

    def set_field(self, owner: Value, name: str, value: Value) -> None:
        """`owner.name = value`."""
        memory.set_field(self._w, owner, name, value)

    def _either(self, condition: Value, yes: ast.expr, no: ast.expr) -> Value:
        nodes = *ast.walk(yes), *ast.walk(no)
        if condition.known is None and all(map(self._is_harmless, nodes)):
            return self._w.select(condition, self.of(yes), self.of(no))
        return self._w.either(condition, lambda: self.of(yes), lambda: self.of(no))

    def _is_harmless(self, node: ast.AST) -> bool:
        """Whether it is cheap and safe to work out, though its value may not be wanted."""
        if isinstance(node, ast.Attribute):
            return getattr(node.value, "id", "") == "math"
        if isinstance(node, ast.Name):
            return node.id not in self._variables.maybe_unbound
        return isinstance(node, _HARMLESS)

    def _global(self, name: str) -> Value:
        for scope in self._scopes:
            if name in scope:
                return self._constant(scope[name])
        raise Unsupported(f"{name} is not defined")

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
        raise Unsupported(f"the attribute {name} is no number, array or component")

    def _logical(
        self, is_and: bool, nodes: list[ast.expr], value_of: Callable[[ast.expr], Value]
    ) -> Value:
        first = value_of(nodes[0])
        if len(nodes) == 1:
            return first
        arms = functools.partial(self._logical, is_and, nodes[1:], value_of), lambda: first
        return self._w.either(first, *(arms if is_and else arms[::-1]))

    def _chain(self, left: Value, ops: list[ast.cmpop], nodes: list[ast.expr]) -> Value:
        truth = self._test(type(ops[0]), left, right := self.of(nodes[0]))
        if len(ops) == 1:
            return truth
        return self._w.either(truth, lambda: self._chain(right, ops[1:], nodes[1:]), lambda: truth)

    def _test(self, op: type, left: Value, right: Value) -> Value:
        if op in (ast.NotIn, ast.IsNot):
            opposite = ast.In if op is ast.NotIn else ast.Is
            return self._unary(ast.Not, self._test(opposite, left, right))
        if op is ast.Is and NONE in (left, right):
            return number(left == right)
        if op is not ast.In:
            return self._compare(op, left, right)
        tests = [self._compare(ast.Eq, left, item) for item in unpacked(right)]
        return functools.reduce(functools.partial(self.binary, ast.BitOr), tests)

    def _called(self, node: ast.Call) -> Value:
        arguments: list[Value] = []
        if not isinstance(node.func, ast.Attribute):
            function = getattr(self.of(node.func).kind, "thing", None)
        elif isinstance((owner := self.of(node.func.value)).kind, Reference):
            if owner.kind.is_sequence:
                raise Unsupported(f"it calls a tuple's {node.func.attr}")
            function = copiers.member(owner.kind.layout, node.func.attr)
            is_static = isinstance(function, staticmethod)
            function, arguments = (function.__func__, []) if is_static else (function, [owner])
        elif owner.kind in SCALARS and node.func.attr == "item":
            return owner
        else:
            function = self._method_of(owner, node.func.attr)
        is_python = isinstance(function, types.FunctionType) and not is_library(function)
        if not is_python and (node.keywords or self._version_of(function) is None):
            keywords = " with keywords" if node.keywords else ""
            raise Unsupported(f"it calls {ast.unparse(node.func)}{keywords}")
        arguments += map(self.of, node.args)
        return self._invoke(function, arguments, {k.arg: self.of(k.value) for k in node.keywords})

    def _method_of(self, owner: Value, name: str) -> Any:
        """The function that `owner.name` stands for, where the owner is no component."""
        return getattr(self.attribute(owner, name).kind, "thing", None)

    def _version_of(self, function: Any) -> Callable[..., Value] | None:
        """What translates a call of a library's function; None for any other."""
        return functools.partial(_FUNCTIONS[function], self._w) if function in _FUNCTIONS else None

    def _invoke(self, function: Any, arguments: list[Value], named: dict[Any, Value]) -> Value:
        if (version := self._version_of(function)) is not None:
            return version(*arguments)
        return self._variables.call(function, self._filled(function, arguments, named))

    def _filled(
        self, function: Any, arguments: list[Value], named: dict[Any, Value]
    ) -> list[Value]:
        """A value for each of the function's parameters, in their order."""
        code = function.__code__
        if not named and len(arguments) == code.co_argcount and not code.co_kwonlyargcount:
            return arguments
        bound = inspect.signature(function, follow_wrapped=False).bind(*arguments, **named)
        bound.apply_defaults()
        given = bound.arguments.values()
        return [own if isinstance(own, Value) else self._constant(own) for own in given]
