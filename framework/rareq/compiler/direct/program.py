"""A component's `run`, with all that it calls, as one module in LLVM's language."""

import collections
import re
import types
from typing import Any, NamedTuple

from rareq.compiler import copiers
from rareq.compiler.direct.kinds import INT, NONE, Reference, Unsupported, Value, packed, words_of
from rareq.compiler.direct.sources import syntax_of
from rareq.compiler.direct.statements import Body, assigned_in
from rareq.compiler.direct.writing import Module, Writer, number, typed
from rareq.compiler.layout import WORD, Layout

_CALL, _WORK, _LONG = re.compile(r"@f\d+"), re.compile(r"!tbaa|= f(?:add|sub|mul|div|cmp) "), 160
"""A function's length is its count of accesses to memory and of sums with floats."""
Error = tuple[type, tuple[object, ...]]
"""A class, and its arguments."""


class _Defined(NamedTuple):
    """It returns the number of an error, which is 0 for none, and then its result's words."""

    name: str
    result: Any
    raises: bool

    @property
    def returned(self) -> str:
        return f"{{{', '.join(['i64', *words_of(self.result)])}}}"


class Program:
    """Each function is translated once for each list of kinds and whole constants that it gets."""

    def __init__(self, layout: Layout) -> None:
        self.errors: list[Error] = []
        self._module = Module()
        self._defined: dict[Any, _Defined | None] = {}
        self._bodies: dict[str, tuple[str, list[str]]] = {}
        self._seldom: set[str] = set()
        self._kernel(layout)

    def text(self) -> str:
        """The module. Its function `kernel` takes the component's address.

        A long function that would be inlined more than once is compiled once. The rest are inlined.
        """
        calls = {name: _CALL.findall("".join(own[1])) for name, own in self._bodies.items()}
        copies = collections.Counter([next(reversed(calls))])
        for name in reversed(calls):  # a function is defined after those that it calls
            for callee in calls[name]:
                copies[callee] += copies[name]
        parts, sizes = list(self._module.lines), dict[str, int]()
        for name, (head, lines) in self._bodies.items():
            size = len(_WORK.findall("".join(lines))) + sum(sizes[callee] for callee in calls[name])
            is_shared = name in self._seldom or (size > _LONG and copies[name] > 1)
            sizes[name] = 1 if is_shared else size
            manner = "noinline" if is_shared else "alwaysinline"
            parts += [f"{head} {manner} {{", *lines, "}"]
        return "\n".join(parts)

    def number_of(self, error: Error) -> int:
        """What the kernel returns for an error."""
        self.errors += [error] * (error not in self.errors)
        return 1 + self.errors.index(error)

    def _kernel(self, layout: Layout) -> None:
        """It works on a copy that nothing else points into, whose numbers can stay in registers."""
        w = Writer(self._module)
        copy = w.emit(Reference(layout), f"alloca [{layout.words} x i64]")
        w.lines.append(
            f"call void @llvm.memcpy.p0.p0.i64(ptr align {WORD} {copy.word}, ptr align {WORD} "
            f"%given, i64 {WORD * layout.words}, i1 false)"
        )
        error = self.call(w, copiers.member(layout, "run"), [copy])[1] or number(0)
        self._module.add("declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)")
        lines = "define i64 @kernel(ptr %given) nounwind {", *w.lines, f"ret i64 {error.word}", "}"
        self._module.add("\n".join(lines))

    def call(
        self, w: Writer, function: types.FunctionType, arguments: list[Value]
    ) -> tuple[Value, Value | None]:
        """The result, and the number of an error if there can be one."""
        kinds = tuple(own.kind for own in arguments)
        counts = tuple(own.known if own.kind == INT else None for own in arguments)
        if (key := (function, kinds, counts)) not in self._defined:
            self._defined[key] = None
            self._defined[key] = self._define(*key, f"@f{len(self._defined)}")
        if (own := self._defined[key]) is None:
            raise Unsupported("a function calls itself")
        whole = w.emit(
            None, f"call {own.returned} {own.name}({', '.join(typed(packed(arguments)))})"
        )
        places = range(1 + len(words_of(own.result)))
        error, *words = (
            w.emit(INT, f"extractvalue {own.returned} {whole.word}, {k}") for k in places
        )
        return Value(own.result, packed(words).words), error if own.raises else None

    def _define(self, function: Any, kinds: tuple[Any, ...], counts: Any, name: str) -> _Defined:
        node, widens = syntax_of(function), True
        if copiers.is_seldom(function):
            self._seldom.add(name)
        assigned = assigned_in(node.body)
        known: dict[str, Any] = {}
        while widens:
            body = Body(w := Writer(self._module), function, known, self)
            given = [Value(kind, tuple(w.fresh() for _ in words_of(kind))) for kind in kinds]
            for own, value, count in zip(
                function.__code__.co_varnames, given, counts, strict=False
            ):
                if count is None or own in assigned:
                    body.bind(own, value)
                else:
                    body.constants[own] = number(count)
            body.run(node.body)
            widens = body.widens
        if w.live:
            body.returns.append(w.leave(NONE))
        if not body.returns:
            raise Unsupported("a function never returns")
        result = w.join(body.returns)
        defined = _Defined(name, result.kind, bool(body.raises))
        _return(w, defined, packed([number(0), result]))
        if body.raises:
            _return(w, defined, w.join(body.raises))
        head = f"define internal {defined.returned} {name}({', '.join(typed(packed(given)))})"
        self._bodies[name] = f"{head} nounwind", [*w.entry, *w.lines]
        return defined


def _return(w: Writer, own: _Defined, value: Value) -> None:
    whole = "undef"
    for place, word in enumerate(typed(value)):
        whole = w.emit(None, f"insertvalue {own.returned} {whole}, {word}, {place}").word
    w.lines.append(f"ret {own.returned} {whole}")
