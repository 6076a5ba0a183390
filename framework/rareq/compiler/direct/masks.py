"""Translates a function for all lanes at once, as the ISPC compiler does (Pharr and Mark 2012).

Where a test differs between lanes, both arms run, each under a mask of its lanes, and writes leave
the other lanes alone. An arm that no lane takes is skipped. What is the same in all lanes, such as
the count of a loop over an array, stays a plain number with plain jumps.
"""

import ast
import functools
from collections.abc import Callable
from typing import Any

from rareq.compiler.direct.iteration import Turns
from rareq.compiler.direct.kinds import BOOL, NONE, Unsupported, Value
from rareq.compiler.direct.masked_writing import MaskedWriter, any_of
from rareq.compiler.direct.operators import unary
from rareq.compiler.direct.statements import Body
from rareq.compiler.direct.writing import number

_RESULT = "return"
"""The name of the local that holds the return value. It is a keyword, so no variable has it."""
_TOP = "top"
"""The scope of the function's own body."""
_CLOSED = "closed"
"""The home of a local whose scope has ended."""
_EXPOSED = "exposed"
"""Marks a local that is used outside its scope, so that idle lanes must keep their old value."""


class MaskedBody(Body):
    """A region is code that only some lanes may reach; `_regions` holds the ends of the open ones.

    Each block of statements in a region is a scope. A variable that is set in one, and is seen
    outside it, may differ between lanes and so must be wide. The result is such a variable.
    """

    _w: MaskedWriter

    def __init__(self, writer: MaskedWriter, *others: Any) -> None:
        super().__init__(writer, *others)
        if self.maybe_unbound:
            raise Unsupported("a variable may have a value in only some lanes")
        self._regions, self._scopes, self._homes = [writer.fresh()], [_TOP], dict[str, str]()
        self._gone, self._partings = writer.slots(BOOL, [True]), 0
        self._locals = (*self._locals, _RESULT)

    def translate(self, nodes: list[ast.stmt]) -> None:
        w = self._w
        self.run(nodes)
        w.jump(self._regions[0])
        if w.begin(self._regions[0]):
            self.returns.append(w.leave(self.local(_RESULT) if _RESULT in self._slots else NONE))

    def local(self, name: str) -> Any:
        if self._homes.get(name, _TOP) not in self._scopes:
            self._expose(name)
        return super().local(name)

    def _expose(self, name: str) -> None:
        """From now on, an assignment leaves the variable alone in idle lanes."""
        self._widen(name, self._kinds[name][0], [True] * len(self._kinds[name][1]))
        self.widens |= (name, _EXPOSED) not in self._kinds
        self._kinds[name, _EXPOSED] = True

    def bind(self, name: str, value: Value) -> None:
        if name == "_":
            return
        home = self._homes.get(name, _TOP if name == _RESULT else _CLOSED)
        is_outer = home in self._scopes[:-1]
        self._widen(name, value.kind, value.widths)
        self._homes[name] = home if is_outer else self._scopes[-1]
        if is_outer:
            self._expose(name)
        if (name, _EXPOSED) in self._kinds and (len(self._regions) > 1 or name == _RESULT):
            value = self._w.select(self._w.mask, value, self.local(name))
        super().bind(name, value)

    def _when(self, condition: Value, *arms: Callable[[], None]) -> None:
        if not condition.is_wide:
            return super()._when(condition, *arms)
        for test, arm in zip((condition, unary(self._w, ast.Not, condition)), arms, strict=False):
            self._regions.append(end := self._w.fresh())
            self._under(self._w.narrowed(test), arm, end)
            self._regions.pop()
        return None

    def _under(self, mask: Value, action: Callable[[], None], end: str) -> None:
        w = self._w
        w.branch(any_of(w, mask), inside := w.fresh(), end)
        w.begin(inside)
        outer, w.mask = w.mask, mask
        action()
        w.mask = outer
        w.jump(end)
        w.begin(end)

    def _staying(self) -> Value:
        """The lanes at work that have not returned."""
        w = self._w
        return w.narrowed(unary(w, ast.Not, w.load(BOOL, self._gone, widths=[True])))

    def run(self, nodes: list[ast.stmt]) -> None:
        outer = self._scopes
        self._scopes = [*outer, self._w.fresh()] if len(self._regions) > 1 else outer
        self._run(nodes)
        self._scopes = outer

    def _run(self, nodes: list[ast.stmt]) -> None:
        for done, node in enumerate(nodes, 1):
            before = self._partings
            super().run([node])
            if self._partings > before and self._w.live and nodes[done:]:
                rest = functools.partial(self._run, nodes[done:])
                return self._under(self._staying(), rest, self._w.fresh())
        return None

    def _statement(self, node: ast.stmt) -> None:
        w = self._w
        if isinstance(node, ast.Break | ast.Continue):
            raise Unsupported("lanes leave a loop only by its test, or by returning")
        if not isinstance(node, ast.Return):
            return super()._statement(node)
        self.bind(_RESULT, NONE if node.value is None else self._values.of(node.value))
        if len(self._regions) > 1:
            gone = w.load(BOOL, self._gone, widths=[True])
            w.store(w.select(w.mask, number(True), gone), self._gone)
            self._partings += 1
        return w.jump(self._regions[-1])

    def _loop(self, test: Callable[[], Value], body: Callable[[], None]) -> None:
        w, before = self._w, self._partings
        top, inside, end, outer = w.fresh(), w.fresh(), w.fresh(), w.mask
        w.store(outer, slot := w.slots(BOOL, [True]))
        w.jump(top)
        w.begin(top)
        w.mask = w.load(BOOL, slot, widths=[True])
        if parts := (condition := test()).is_wide:
            w.store(mask := w.narrowed(condition), slot)
            w.mask, condition = mask, any_of(w, mask)
            self._regions.append(end)
        w.branch(condition, inside, end)
        if w.begin(inside):
            body()
            if self._partings > before and w.live:
                w.store(staying := self._staying(), slot)
                w.branch(any_of(w, staying), top, end)
            w.jump(top)
        if parts:
            self._regions.pop()
        w.mask = outer
        w.begin(end)

    def _for(self, target: ast.expr, turns: Turns, body: list[ast.stmt]) -> None:
        super()._for(target, turns, body)
        if isinstance(target, ast.Name) and self._homes.get(target.id) == self._scopes[-1]:
            self._homes[target.id] = _CLOSED  # so that a loop in a region may use the name again

    def _unrolled(self, target: ast.expr, counts: range, body: list[ast.stmt]) -> None:
        sets = (ast.copy_location(ast.Assign([target], ast.Constant(k)), target) for k in counts)
        self._run([own for first in sets for own in (first, *body)])
