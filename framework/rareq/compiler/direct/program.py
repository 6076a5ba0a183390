"""A component's `run`, with all that it calls, as one module in LLVM's language."""

import collections
import functools
import re
import types
from typing import Any, NamedTuple

from rareq.compiler import copiers, traps
from rareq.compiler.digest import is_foreign
from rareq.compiler.direct import lanes
from rareq.compiler.direct.guards import Guards
from rareq.compiler.direct.kinds import BOOL, INT, Reference, Unsupported, Value, packed, types_of
from rareq.compiler.direct.masked_writing import MaskedWriter
from rareq.compiler.direct.masks import MaskedBody
from rareq.compiler.direct.sources import statements_of
from rareq.compiler.direct.statements import Body
from rareq.compiler.direct.unbound import assigned_in, maybe_unbound
from rareq.compiler.direct.writing import Module, Writer, number, typed
from rareq.compiler.layout import WORD, Layout
from rareq.interfaces import Law
from rareq.interfaces.lanes import advance_together

_CALL = re.compile(r"@f\d+")
_WORK = re.compile(r"!tbaa|= f(?:add|sub|mul|div|cmp) ")
"""What counts towards a function's length: accesses to memory, and arithmetic on floats."""
_LONG = 160
"""A longer function with several callers is not inlined, as each copy adds to the compile time."""


class _Defined(NamedTuple):
    """It returns the number of an error, which is 0 for none, and then its result's words."""

    name: str
    result: Value
    raises: bool

    @property
    def returned(self) -> str:
        return f"{{{', '.join(['i64', *types_of(self.result)])}}}"


class Program:
    """Each function is translated once for each list of kinds and whole constants that it gets.

    `one_by_one` has the functions that lanes call in turn, as they have no vector form, with why.
    `plain` tells that no number in a user's code can be one of numpy's.
    """

    def __init__(self, layout: Layout, plain: bool = False) -> None:
        self._plain = plain
        self.errors: list[traps.Error] = []
        self.one_by_one: dict[types.FunctionType, str] = {}
        self._module = Module()
        self._defined: dict[Any, _Defined | Unsupported] = {}
        self._bodies: dict[str, tuple[str, list[str]]] = {}
        self._apart: set[str] = set()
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
        parts, sizes = [*self._module.lines, *self._module.room_for_data()], dict[str, int]()
        for name, (head, lines) in self._bodies.items():
            size = len(_WORK.findall("".join(lines))) + sum(sizes[callee] for callee in calls[name])
            is_shared = name in self._apart or (size > _LONG and copies[name] > 1)
            sizes[name] = 1 if is_shared else size
            manner = "noinline" if is_shared else "alwaysinline"
            parts += [f"{head} {manner} {{", *lines, "}"]
        return "\n".join(parts)

    def data(self) -> dict[str, bytes]:
        """The numbers and tables of a user's code, which are no part of the text."""
        return self._module.data()

    def number_of(self, error: traps.Error) -> int:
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
        self,
        w: Writer,
        function: types.FunctionType,
        arguments: list[Value],
        caller: traps.Site | None = None,
    ) -> tuple[Value, Value | None]:
        """The result, and the number of an error if there can be one.

        A function that stands in for a library's gets guards, which blame the line of its `caller`.
        """
        if function is advance_together:
            return lanes.all_at_once(w, self.call, *arguments)
        kinds = tuple((own.kind, own.widths) for own in arguments)
        counts = tuple(own.known if own.kind == INT else None for own in arguments)
        if (key := (function, kinds, counts, w.mask is not None, caller)) not in self._defined:
            self._defined[key] = Unsupported("a function calls itself")
            try:
                self._defined[key] = self._define(*key, f"@f{len(self._defined)}")
            except Unsupported as refusal:
                self._defined[key] = refusal.at(function, function.__code__.co_firstlineno)
        if isinstance(own := self._defined[key], Unsupported):
            if w.mask is None:
                raise own.bare()
            self.one_by_one[function] = str(own)
            call = functools.partial(self.call, caller=caller)
            return lanes.one_by_one(w, call, function, arguments)
        given = packed([*arguments, *filter(None, [w.mask])])
        whole = w.emit(None, f"call {own.returned} {own.name}({', '.join(typed(given))})", False)
        error, *words = (
            w.emit(INT, f"extractvalue {own.returned} {whole.word}, {k}", is_wide)
            for k, is_wide in enumerate((False, *own.result.widths))
        )
        return Value(own.result.kind, packed(words).words), error if own.raises else None

    def _define(
        self, function: Any, kinds: Any, counts: Any, is_masked: bool, caller: Any, name: str
    ) -> _Defined:
        code, statements, widens = function.__code__, statements_of(function), True
        if len(kinds) != code.co_argcount + code.co_kwonlyargcount:
            raise Unsupported(f"it is called with {len(kinds)} arguments")
        if copiers.is_apart(function):
            if is_masked:
                raise Unsupported("it is seldom called")
            self._apart.add(name)
        is_guarded, assigned = is_foreign(function) or caller is not None, assigned_in(statements)
        unbound = maybe_unbound(statements, code.co_varnames[: len(kinds)]) if is_guarded else set()
        known: dict[Any, Any] = {}
        while widens:
            w: Any = (MaskedWriter if is_masked else Writer)(self._module)
            w.keeps_a_cache = not is_guarded and _is_a_law(kinds)
            guards = Guards(w, code, self._plain, self.number_of, caller) if is_guarded else None
            body = (MaskedBody if is_masked else Body)(w, function, known, self, guards, unbound)
            given = [Value(kind, tuple(map(w.fresh, widths))) for kind, widths in kinds]
            if is_masked:
                w.mask = Value(BOOL, (w.fresh(True),))
                given.append(w.mask)
            for own, value, count in zip(code.co_varnames, given, counts, strict=False):
                if count is None or own in assigned:
                    body.bind(own, value)
                else:
                    body.constants[own] = number(count)
            body.translate(statements)
            widens = body.widens
        if not body.returns:
            raise Unsupported("a function never returns")
        result = w.join(body.returns)
        defined = _Defined(name, result, bool(body.raises))
        _return(w, defined, packed([number(0), result]))
        if body.raises:
            _return(w, defined, w.join(body.raises))
        head = f"define internal {defined.returned} {name}({', '.join(typed(packed(given)))})"
        self._bodies[name] = f"{head} nounwind", [*w.entry, *w.lines]
        return defined


def _is_a_law(kinds: Any) -> bool:
    """Whether the first argument is a law. A built-in one writes only to its cache."""
    return any(isinstance(k, Reference) and issubclass(k.layout.cls, Law) for k, _ in kinds[:1])


def _return(w: Writer, own: _Defined, value: Value) -> None:
    whole = "undef"
    for place, word in enumerate(typed(value)):
        whole = w.emit(None, f"insertvalue {own.returned} {whole}, {word}, {place}", False).word
    w.lines.append(f"ret {own.returned} {whole}")
