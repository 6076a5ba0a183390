"""Translates Python's statements, and so whole functions."""

import ast
import functools
import types
from collections.abc import Callable, Sequence
from typing import Any

from rareq.compiler.direct import memory
from rareq.compiler.direct.expressions import Expressions
from rareq.compiler.direct.kinds import (
    INT,
    NONE,
    Unsupported,
    Value,
    unified,
    unpacked,
)
from rareq.compiler.direct.operators import binary, compare
from rareq.compiler.direct.writing import Exit, Writer, number

_UNROLLED = 4


def assigned_in(nodes: list[ast.stmt]) -> set[str]:
    """The variables that these statements set."""
    names = (own for node in nodes for own in ast.walk(node) if isinstance(own, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


class Body:
    """One pass over a function. A variable has one kind: if that `widens`, another pass is needed.

    `returns` and `raises` gather the ways out. Each of the latter has the number of its error.
    """

    def __init__(self, writer: Writer, function: Any, kinds: dict[Any, Any], program: Any) -> None:
        self._w, self._kinds, self._program, self.widens = writer, kinds, program, False
        self.returns: list[Exit] = []
        self.raises: list[Exit] = []
        self.constants: dict[str, Value] = {}
        self._slots: dict[str, list[str]] = {}
        self._loops: list[tuple[str, str]] = []
        self._locals = function.__code__.co_varnames
        self._values = Expressions(writer, function.__globals__, self._local, self._call)

    def _local(self, name: str) -> Value | None:
        if name not in self._locals:
            return None
        if name in self.constants:
            return self.constants[name]
        if name not in self._slots:
            raise Unsupported(f"{name} is used before it is set")
        kind, widths = self._kinds[name]
        return self._w.load(kind, self._slots[name], widths=widths)

    def bind(self, name: str, value: Value) -> None:
        """`name = value`."""
        if name == "_":
            return
        self._widen(name, value.kind, value.widths)
        kind, widths = self._kinds[name]
        self._w.store(self._w.widened(self._w.cast(value, kind), widths), self._slots[name])

    def _widen(self, name: str, kind: Any, widths: Sequence[bool]) -> None:
        """Give a variable room for such a value."""
        old, old_widths = self._kinds.setdefault(name, (kind, tuple(widths)))
        needed = unified(old, kind), tuple(map(max, old_widths, widths))
        if needed != self._kinds[name] or name not in self._slots:
            self.widens |= name in self._slots
            self._kinds[name], self._slots[name] = needed, self._w.slots(*needed)

    def _call(self, function: types.FunctionType, arguments: list[Value]) -> Value:
        value, error = self._program.call(self._w, function, arguments)
        if error is not None:
            self._when(error, lambda: self.raises.append(self._w.leave(error)))
        return value

    def _when(self, condition: Value, *arms: Callable[[], None]) -> None:
        w = self._w
        *labels, end = (w.fresh() for _ in range(len(arms) + 1))
        w.branch(condition, *(*labels, end)[:2])
        for label, arm in zip(labels, arms, strict=True):
            if w.begin(label):
                arm()
                w.jump(end)
        w.begin(end)

    def translate(self, nodes: list[ast.stmt]) -> None:
        """The whole function."""
        self.run(nodes)
        if self._w.live:
            self.returns.append(self._w.leave(NONE))

    def run(self, nodes: list[ast.stmt]) -> None:
        """A block of statements."""
        for node in nodes:
            if self._w.live:
                try:
                    self._statement(node)
                except Unsupported as reason:
                    reason.add_note(ast.unparse(ast.fix_missing_locations(node)).partition("\n")[0])
                    raise

    def _statement(self, node: ast.stmt) -> None:
        w, of = self._w, self._values.of
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(value):
                of(value)
            case ast.Assign(targets, value):
                found = of(value)
                for target in targets:
                    self._assign(target, found)
            case ast.AnnAssign(target, _, value) if value is not None:
                self._assign(target, of(value))
            case ast.AugAssign(target, op, value):
                read, write = self._place(target)
                write(binary(w, type(op), read(), of(value)))
            case ast.If(test, yes, no):
                arms = [functools.partial(self.run, arm) for arm in (yes, no) if arm]
                self._when(of(test), *arms)
            case ast.While(test, body, []):
                self._loop(lambda: of(test), lambda: self.run(body))
            case ast.For(target, items, body, []):
                self._for(target, items, body)
            case ast.Continue() | ast.Break():
                w.jump(self._loops[-1][isinstance(node, ast.Break)])
            case ast.Return(value):
                self.returns.append(w.leave(NONE if value is None else of(value)))
            case ast.Raise(ast.Name() as error):
                self._raise(error)
            case ast.Raise(ast.Call(error, [ast.Constant(message)], [])):
                self._raise(error, message)
            case _:
                raise Unsupported(type(node).__name__)

    def _raise(self, node: ast.expr, *arguments: object) -> None:
        error = self._values.of(node).kind.thing, arguments
        self.raises.append(self._w.leave(number(self._program.number_of(error))))

    def _place(self, node: ast.expr) -> tuple[Callable[[], Value], Callable[[Value], None]]:
        """How to read a target, and how to write it."""
        w, of, partial = self._w, self._values.of, functools.partial
        match node:
            case ast.Name(name):
                return partial(of, node), partial(self.bind, name)
            case ast.Attribute(owner, name):
                pair = of(owner), name
                return partial(self._values.attribute, *pair), partial(memory.set_field, w, *pair)
            case ast.Subscript(owner, index):
                both = w, of(owner), of(index)
                return partial(memory.item, *both), partial(memory.set_item, *both)
        raise Unsupported(f"an assignment to {type(node).__name__}")

    def _assign(self, target: ast.expr, value: Value) -> None:
        if not isinstance(target, ast.Tuple):
            return self._place(target)[1](value)
        for own, item in zip(target.elts, unpacked(value), strict=True):
            self._assign(own, item)
        return None

    def _loop(self, test: Callable[[], Value], body: Callable[[], None]) -> None:
        w = self._w
        top, inside, end = w.fresh(), w.fresh(), w.fresh()
        w.jump(top)
        w.begin(top)
        w.branch(test(), inside, end)
        self._loops.append((top, end))
        if w.begin(inside):
            body()
            w.jump(top)
        self._loops.pop()
        w.begin(end)

    def _for(self, target: ast.expr, items: ast.expr, body: list[ast.stmt]) -> None:
        w, of, owner = self._w, self._values.of, None
        if isinstance(items, ast.Call) and getattr(items.func, "id", "") == "range":
            bounds = list(map(of, items.args))
        else:
            bounds = [memory.length(w, owner := of(items))]
        start, stop, step = [*[number(0)] * (len(bounds) == 1), *bounds, number(1)][:3]
        if not step.known or start.is_wide or any(unified(own.kind, INT) != INT for own in bounds):
            raise Unsupported("a range needs whole numbers, one start, and a constant step")
        if owner is None and None not in (start.known, stop.known):
            turns = range(start.known, stop.known, step.known)
            if 0 < len(turns) <= _UNROLLED:
                return self._unrolled(target, turns, body)
        w.store(w.cast(start, INT), counter := w.slots(INT))

        def inside() -> None:
            w.store(binary(w, ast.Add, at := w.load(INT, counter), step), counter)
            self._assign(target, at if owner is None else memory.item(w, owner, at))
            self.run(body)

        op = ast.Lt if step.known > 0 else ast.Gt
        return self._loop(lambda: compare(w, op, w.load(INT, counter), stop), inside)

    def _unrolled(self, target: ast.expr, turns: range, body: list[ast.stmt]) -> None:
        """A short loop is written out, since counting its turns would outweigh its work."""
        w, end = self._w, self._w.fresh()
        for turn in turns:
            if w.live:
                self._assign(target, number(turn))
                self._loops.append((following := w.fresh(), end))
                self.run(body)
                self._loops.pop()
                w.jump(following)
                w.begin(following)
        w.jump(end)
        w.begin(end)
