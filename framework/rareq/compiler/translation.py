"""Turns plain Python methods, and the helpers that they call, into numba functions."""

import builtins
import functools
import inspect
import linecache
import re
import types
from collections.abc import Iterator
from enum import Enum
from typing import Any

import numba
from numba.core.errors import NumbaError

from rareq.compiler import lowering
from rareq.compiler.digest import fingerprint, is_library, members, summarise
from rareq.compiler.layout import Layout
from rareq.compiler.linking import MethodPipeline, bind_environments
from rareq.interfaces import State, path

_INLINED = {"forceinline": True, "no_cpython_wrapper": True, "pipeline_class": MethodPipeline}


class Translator:
    """Compiles with reference counting only if `allocates`, since that slows a hot loop."""

    def __init__(self, allocates: bool) -> None:
        self.suffix = "+" if allocates else ""
        self.options = {"_nrt": allocates, "error_model": "numpy", "no_cfunc_wrapper": True}
        self.functions: dict[Any, Any] = {}
        self.members: dict[tuple[str, str], Any] = {}
        self.failures: list[tuple[Any, Exception]] = []

    def kernel(self, layout: Layout, name: str) -> Any:
        """numba's compiled form of `component.run()`, as a function of the component's address."""
        open_component = lowering.opener(lowering.ComponentType(layout, self))

        def kernel(address: int) -> None:
            open_component(address).run()

        kernel.__qualname__ = f"kernel_{name}"
        self.failures.clear()
        function = numba.jit("void(uint64)", nopython=True, nogil=True, **self.options)(kernel)
        return bind_environments(function.overloads[function.signatures[0]])

    def member(self, layout: Layout, name: str) -> Any:
        """What `component.name` means in a kernel, where it is not a field."""
        if (layout.key, name) not in self.members:
            found = members(layout.cls)
            value = found.get(f"{name}_compiled", found.get(name))
            if value in (State.save, State.restore, State._assign) if callable(value) else False:
                value = _copier(layout, name)
            if isinstance(value, property):
                value = property(self.translate(value.fget))
            elif isinstance(value, types.FunctionType):
                value = self.translate(value)
            elif callable(value) or hasattr(value, "__get__"):
                value = None
            self.members[layout.key, name] = value
        return self.members[layout.key, name]

    def translate(self, value: Any, names: tuple[str, ...] = (), depth: int = 0) -> Any:
        """`value` as numba can use it. Of a module or class, only `names` are in use."""
        if value is path.read_flag:
            return lowering.read_flag
        if isinstance(value, staticmethod):
            value = value.__func__
        if isinstance(value, types.FunctionType) and not is_library(value):
            return self._function(value)
        if isinstance(value, types.ModuleType | type) and not is_library(value) and depth < 4:
            found = members(value)
            special = inspect.isclass(value) and issubclass(value, BaseException | tuple | Enum)
            if not special:
                namespace = types.ModuleType(value.__name__)
                for name in set(names) & set(found):
                    setattr(namespace, name, self.translate(found[name], names, depth + 1))
                return namespace
        return value

    def _function(self, function: types.FunctionType) -> Any:
        key = function.__code__.co_filename, function.__qualname__, fingerprint(function)
        if key in self.functions:
            return self.functions[key]
        names = summarise(function.__code__)[1]
        scope = {"__builtins__": vars(builtins), "__name__": __name__}
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        twin = types.FunctionType(function.__code__, scope, None, function.__defaults__, cells)
        twin.__qualname__ = f"{function.__qualname__}_{key[2]}{len(self.suffix)}"
        compiled = self.functions[key] = numba.njit(**_INLINED | self.options)(twin)
        compiled.compile = self._recording(compiled.compile, function)
        for name in set(names) & set(function.__globals__):
            scope[name] = self.translate(function.__globals__[name], names)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self.translate(original.cell_contents, names)
        return compiled

    def _recording(self, compile_: Any, function: types.FunctionType) -> Any:
        def attempt(signature: Any) -> Any:
            try:
                return compile_(signature)
            except Exception as error:
                self.failures.append((function.__code__, error))
                raise

        return attempt

    def explain(self, error: Exception) -> str:
        """Where and why compiling failed: the innermost failure is the one in the user's code."""
        if not self.failures:
            return f"{type(error).__name__}: {str(error).strip().splitlines()[0]}"
        code, error = self.failures[0]
        text = re.sub(r"\x1b\[[0-9;]*m|#[0-9a-f]{20}\+?", "", str(error))
        line = getattr(getattr(error, "loc", None), "line", None)
        if not isinstance(error, NumbaError) or not line or line < code.co_firstlineno:
            mentioned = re.search(r"line (\d+)", text)
            line = max(int(mentioned[1]) if mentioned else 0, code.co_firstlineno)
        reasons = (s.strip() for s in text.splitlines() if s.strip() and s[:9] != "Failed in")
        if (reason := next(reasons, type(error).__name__)).endswith("for signature:"):
            reason = f"numba cannot call {next(reasons, '').lstrip('> ')}"
        source = linecache.getline(code.co_filename, line).strip()
        where = f"{code.co_filename}, line {line}, in {code.co_qualname}"
        return f"{where}: `{source}`: {reason}" if source else f"{where}: {reason}"


translator = functools.cache(Translator)  # one of each kind, so that kernels share compiled methods


def _changing(layout: Layout, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The dotted name and kind of each field of a state that can change."""
    for name, (kind, _, detail) in layout.fields.items():
        if kind == "component":
            yield from _changing(detail, f"{prefix}{name}.")
        elif kind != "sequence" and (kind != "array" or detail.writeable):
            yield prefix + name, kind


def _copier(layout: Layout, method: str) -> Any:
    """`State.save`, `restore` or `_assign`, written out field by field for one layout."""
    lines = [f"def {method}(self, other):", " at = 0"]
    for name, kind in _changing(layout):
        here, there, indent = f"self.{name}", f"other.{name}", " "
        if kind == "array":
            lines += [f" flat = {here}.flat", f" for k in range({here}.size):"]
            here, there, indent = "flat[k]", f"{there}.flat[k]", "  "
        cast = kind if kind in ("int", "bool") else ""
        copies = {"save": f"other[at] = {here}", "restore": f"{here} = {cast}(other[at])"}
        statement = copies.get(method, f"{here} = {there}")
        lines += [indent + statement, indent + "at += 1"]
    scope: dict[str, Any] = {"__name__": __name__}
    exec("\n".join(lines), scope)  # only field names, which are identifiers, enter the text
    return scope[method]
