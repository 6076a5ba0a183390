"""Turns plain Python methods, and the helpers that they call, into numba functions."""

import builtins
import functools
import inspect
import re
import types
from enum import Enum
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError

from rareq.compiler import copiers, linking, lowering, rules, traps
from rareq.compiler.digest import fingerprint, is_foreign, is_library, members, summarise
from rareq.compiler.layout import Layout
from rareq.compiler.substitutes import SUBSTITUTES
from rareq.interfaces import constant, path
from rareq.interfaces.component import is_numbers

_INLINED = {
    "no_cpython_wrapper": True,
    "pipeline_class": linking.MethodPipeline,
}
_GUARDED = {"boundscheck": True, "pipeline_class": linking.GuardedPipeline}


class Translator:
    """Compiles with reference counting only if `allocates`, since that slows a hot loop.

    With `plain`, no number in the user's code can be one of numpy's, so it needs fewer guards.
    """

    def __init__(self, allocates: bool, plain: bool) -> None:
        self.suffix, self.plain = "+" * (allocates + 2 * plain), plain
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
        return linking.bind_environments(function.overloads[function.signatures[0]])

    def member(self, layout: Layout, name: str) -> Any:
        """What `component.name` means in a kernel, where it is not a field."""
        if (layout.key, name) not in self.members:
            value = copiers.member(layout, name)
            if isinstance(value, property):
                value = property(self.translate(value.fget))
            elif isinstance(value, staticmethod):
                value = staticmethod(self.translate(value))
            elif isinstance(value, types.FunctionType) or not callable(value):
                descriptor = hasattr(value, "__get__") and not callable(value)
                value = None if descriptor else self.translate(value)
            else:
                value = None
            self.members[layout.key, name] = value
        return self.members[layout.key, name]

    def translate(self, value: Any, names: tuple[str, ...] = (), depth: int = 0) -> Any:
        """`value` as numba can use it. Of a module or class, only `names` are in use."""
        if value is path.read_flag:
            return lowering.read_flag
        if isinstance(value, staticmethod):
            value = value.__func__
        if _is_substituted(value):
            return self._function(SUBSTITUTES[value])
        if isinstance(value, types.FunctionType) and not is_library(value):
            return self._function(value)
        if isinstance(value, np.ndarray):  # numba would point at a column, and miss a later edit
            return constant(value, None)
        if type(value) is tuple or (is_numbers(value) and type(value) is list):
            return tuple(self.translate(item, names, depth) for item in value)
        opened = isinstance(value, types.ModuleType | type) and depth < 4
        if opened and (not is_library(value) or _has_substitute(value, names)):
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
        _, names, used = summarise(function.__code__)
        guarded = is_foreign(function) or function in SUBSTITUTES.values()
        scope = {"__builtins__": vars(builtins), "__name__": __name__, rules.PLAIN: self.plain}
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        twin = types.FunctionType(function.__code__, scope, None, function.__defaults__, cells)
        twin.__kwdefaults__ = function.__kwdefaults__
        twin.__qualname__ = f"{function.__qualname__}_{key[2]}{len(self.suffix)}"
        options = _INLINED | self.options | (_GUARDED if guarded else {})
        options["forceinline"] = not copiers.is_apart(function)
        compiled = self.functions[key] = numba.njit(**options)(twin)
        compiled.compile = self._recording(compiled.compile, function)
        visible = (vars(builtins) if guarded else {}) | function.__globals__
        for name in set(used) & set(visible):
            scope[name] = self.translate(visible[name], names)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self.translate(original.cell_contents, names)
        return compiled

    def _recording(self, compile_: Any, function: types.FunctionType) -> Any:
        def attempt(signature: Any) -> Any:
            try:
                return compile_(signature)
            except Exception as error:
                # numba raises a remembered error again, without the calls that first led to it.
                self.failures.append((function, error))
                self.failures[:0] = vars(error).setdefault("_rareq_causes", list(self.failures))
                raise

        return attempt

    def explain(self, error: Exception) -> str:
        """Where and why compiling failed: the innermost failure is the one in the user's code."""
        if not self.failures:
            return f"{type(error).__name__}: {str(error).strip().splitlines()[0]}"
        function, error = min(self.failures, key=lambda failure: not is_foreign(failure[0]))
        code = function.__code__
        text = re.sub(r"\x1b\[[0-9;]*m|#[0-9a-f]{20}\+*", "", str(error))
        line = getattr(getattr(error, "loc", None), "line", None)
        if not isinstance(error, NumbaError) or not line or line < code.co_firstlineno:
            mentioned = re.search(r"line (\d+)", text)
            line = max(int(mentioned[1]) if mentioned else 0, code.co_firstlineno)
        reasons = (s.strip() for s in text.splitlines() if s.strip() and s[:9] != "Failed in")
        if (reason := next(reasons, type(error).__name__)).endswith("for signature:"):
            reason = f"numba cannot call {next(reasons, '').lstrip('> ')}"
        if reason.startswith("Unknown attribute"):
            reason += " (a field compiles if it is a number, an array or a rareq.Component)"
        return f"{traps.place(code, line)}: {reason}"


def _is_substituted(value: Any) -> bool:
    return isinstance(value, types.BuiltinFunctionType) and value in SUBSTITUTES


def _has_substitute(module: Any, names: tuple[str, ...]) -> bool:
    """Whether one of these names in a library's module leads to a function with a substitute.

    From Python 3.15, `math.comb` is also `math.integer.comb`, and calls that module its own.
    """
    found = [vars(module).get(name) for name in names]
    inner = [own for own in found if isinstance(own, types.ModuleType)]
    found += [vars(own).get(name) for own in inner for name in names]
    return any(map(_is_substituted, found))


translator = functools.cache(Translator)  # one of each kind, so that kernels share compiled methods
