"""Translates Python's statements, and so whole functions."""

import ast
import functools
import types
from collections.abc import Callable, Sequence
from typing import Any

from rareq.compiler import copiers, traps
from rareq.compiler.direct.expressions import Expressions
from rareq.compiler.direct.guarded_expressions import GuardedExpressions
from rareq.compiler.direct.guards import Guards
from rareq.compiler.direct.iteration import Turns, the_count, turns_of, updates_of
from rareq.compiler.direct.kinds import (
    BOOL,
    INT,
    NONE,
    ArrayOf,
    Reference,
    Unsupported,
    Value,
    unified,
)
from rareq.compiler.direct.operators import binary, compare, unary
from rareq.compiler.direct.writing import Exit, Writer, number
from rareq.errors import InputError
from rareq.interfaces.component import is_built_in

_UNROLLED = 4
_MISUSE = ArithmeticError, AttributeError, LookupError, TypeError, ValueError
"""What translating raises on code that is wrong in itself, such as a call with no argument."""


class Body:
    """One pass over a function. A variable has one kind: if that `widens`, another pass is needed.

    `returns` and `raises` gather the ways out. Each of the latter has the number of its error.
    A user's function has `guards`, and a flag for each variable that is `maybe_unbound`.
    """

    def __init__(
        self,
        writer: Writer,
        function: Any,
        kinds: dict[Any, Any],
        program: Any,
        guards: Guards | None,
        maybe_unbound: set[str],
    ) -> None:
        self._w, self._kinds, self._program, self.widens = writer, kinds, program, False
        self._function, self._guards, self.maybe_unbound = function, guards, maybe_unbound
        self.returns: list[Exit] = []
        self.raises: list[Exit] = guards.failures if guards else []
        self.constants: dict[str, Value] = {}
        self._slots: dict[str, list[str]] = {}
        self._flags = {name: writer.slots(BOOL) for name in sorted(maybe_unbound)}
        for flag in self._flags.values():
            writer.store(number(False), flag)
        self._loops: list[tuple[str, str]] = []
        self._locals = function.__code__.co_varnames
        self._values = (
            GuardedExpressions(writer, function, self, guards)
            if guards
            else Expressions(writer, function, self)
        )

    def local(self, name: str) -> Value | None:
        """A variable's value; None if the name is not a variable's."""
        if name not in self._locals:
            return None
        if name in self.constants:
            return self.constants[name]
        if name not in self._slots:
            raise Unsupported(f"{name} is used above the line that sets it")
        w = self._w
        if self._guards and name in self._flags:
            is_unset = unary(w, ast.Not, w.load(BOOL, self._flags[name]))
            self._guards.trap(is_unset, traps.UNBOUND, sure=True)
        kind, widths = self._kinds[name]
        return w.load(kind, self._slots[name], widths=widths)

    def bind(self, name: str, value: Value) -> None:
        """`name = value`."""
        if name == "_":
            return
        if name not in self._locals:
            raise Unsupported(f"it sets the global {name}")
        w = self._w
        self._widen(name, value.kind, value.widths)
        kind, widths = self._kinds[name]
        w.store(w.widened(w.merged(value, kind), widths), self._slots[name])
        if name in self._flags:
            w.store(number(True), self._flags[name])

    def _widen(self, name: str, kind: Any, widths: Sequence[bool]) -> None:
        """Give a variable room for such a value."""
        old, old_widths = self._kinds.setdefault(name, (kind, tuple(widths)))
        needed = unified(old, kind), tuple(map(max, old_widths, widths))
        if needed != self._kinds[name] or name not in self._slots:
            self.widens |= name in self._slots
            self._kinds[name], self._slots[name] = needed, self._w.slots(*needed)

    def call(
        self, function: types.FunctionType, arguments: list[Value], caller: traps.Site | None = None
    ) -> Value:
        """The result of a Python function. An error in it leaves this function too."""
        w = self._w
        value, error = self._program.call(w, function, arguments, caller)
        if error is not None:
            w.branch(error, failed := w.fresh(), passed := w.fresh(), is_rare=True)
            self.raises.append((failed, error))
            w.begin(passed)
        return value

    def _when(self, condition: Value, *arms: Callable[[], None]) -> None:
        w = self._w
        *labels, end = (w.fresh() for _ in range(len(arms) + 1))
        w.branch(condition, labels[0], (*labels, end)[1])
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
            if not self._w.live:
                break
            if self._guards:
                self._guards.line = node.lineno
            try:
                self._statement(node)
            except Unsupported as refusal:
                raise refusal.at(self._function, node.lineno) from None
            except _MISUSE as error:
                raise Unsupported(repr(error)).at(self._function, node.lineno) from error

    def _statement(self, node: ast.stmt) -> None:
        w, of, truth = self._w, self._values.of, self._values.truth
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
                if isinstance((old := read()).kind, ArrayOf):
                    self._update(old, type(op), of(value))
                else:
                    write(self._values.binary(type(op), old, of(value)))
            case ast.If(test, yes, no):
                arms = [functools.partial(self.run, arm) for arm in (yes, no) if arm]
                self._when(truth(test), *arms)
            case ast.While(test, body, []):
                self._loop(lambda: truth(test), lambda: self.run(body))
            case ast.For(target, items, body, []):
                self._for(target, turns_of(w, self._values, items), body)
            case ast.Continue() | ast.Break():
                w.jump(self._loops[-1][isinstance(node, ast.Break)])
            case ast.Return(value):
                self.returns.append(w.leave(NONE if value is None else of(value)))
            case ast.Raise(error):
                self.raises.append(w.leave(number(self._program.number_of(self._error(error)))))
            case ast.Assert(test) if self._guards:
                if __debug__:
                    self._guards.trap(unary(w, ast.Not, truth(test)), "an assertion fails")
            case _:
                raise Unsupported(f"it has a `{ast.unparse(node).split()[0]}` of this form")

    def _error(self, node: ast.expr | None) -> traps.Error:
        """A user's own error is left to the interpreter, which also builds its message."""
        cls: Any = None
        arguments: tuple[object, ...] = ()
        match node:
            case ast.Name():
                cls = self._values.of(node).kind.thing
            case ast.Call(name, [ast.Constant(message)], []):
                cls, arguments = self._values.of(name).kind.thing, (message,)
        if self._guards and not (
            cls and issubclass(cls, InputError) and is_built_in(cls.__module__)
        ):
            return traps.Trap, (self._guards.site, "it raises an error", False)
        if cls is None:
            raise Unsupported("an error's message is no constant")
        return cls, arguments

    def _place(self, node: ast.expr) -> tuple[Callable[[], Value], Callable[[Value], None]]:
        """How to read a target, and how to write it."""
        values, partial = self._values, functools.partial
        match node:
            case ast.Name(name):
                return partial(values.of, node), partial(self.bind, name)
            case ast.Attribute(owner, name):
                self._refuse_hook(found := values.of(owner), name)
                return partial(values.attribute, found, name), partial(
                    values.set_field, found, name
                )
            case ast.Subscript(_, ast.Slice() | ast.Tuple([_, ast.Slice()])):
                part = values.of(node)
                return lambda: part, partial(self._update, part, None)
            case ast.Subscript(owner, index):
                both = values.of(owner), values.index(index)
                return partial(values.item, *both), partial(values.set_item, *both)
        raise Unsupported(f"it assigns to `{ast.unparse(node)}`")

    def _refuse_hook(self, owner: Value, name: str) -> None:
        """Python does not simply store what is assigned to some fields. A copier does."""
        is_copier = self._function.__code__.co_filename == copiers.FILE
        if is_copier or not isinstance(owner.kind, Reference):
            return
        if why := owner.kind.layout.hooked.get(name):
            raise Unsupported(f"field '{name}': {why}")

    def _assign(self, target: ast.expr, value: Value) -> None:
        if not isinstance(target, ast.Tuple | ast.List):
            return self._place(target)[1](value)
        for own, item in zip(target.elts, self._values.items(value, len(target.elts)), strict=True):
            self._assign(own, item)
        return None

    def _update(self, array: Value, op: type | None, by: Value) -> None:
        self._count(updates_of(self._w, self._values, array, op, by), lambda _: None)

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

    def _for(self, target: ast.expr, turns: Turns, body: list[ast.stmt]) -> None:
        if turns.item is the_count and None not in (turns.start.known, turns.stop.known):
            counts = range(turns.start.known, turns.stop.known, turns.step)
            if 0 < len(counts) <= _UNROLLED:
                return self._unrolled(target, counts, body)

        def turn(item: Value) -> None:
            self._assign(target, item)
            self.run(body)

        return self._count(turns, turn)

    def _count(self, turns: Turns, turn: Callable[[Value], None]) -> None:
        w = self._w
        if turns.start.is_wide:
            raise Unsupported("a loop has a start for each lane")
        w.store(turns.start, counter := w.slots(INT))

        def inside() -> None:
            w.store(binary(w, ast.Add, at := w.load(INT, counter), number(turns.step)), counter)
            turn(turns.item(at))

        op = ast.Lt if turns.step > 0 else ast.Gt
        self._loop(lambda: compare(w, op, w.load(INT, counter), turns.stop), inside)

    def _unrolled(self, target: ast.expr, counts: range, body: list[ast.stmt]) -> None:
        """A short loop is written out, since counting its turns would outweigh its work."""
        w, end = self._w, self._w.fresh()
        for count in counts:
            if w.live:
                self._assign(target, number(count))
                self._loops.append((following := w.fresh(), end))
                self.run(body)
                self._loops.pop()
                w.jump(following)
                w.begin(following)
        w.jump(end)
        w.begin(end)
