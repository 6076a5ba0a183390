"""Runs a component's `run` method compiled, or interpreted where it must.

This package is the only part of rareq that knows numba or LLVM, and imports them only when it must.
"""

import contextlib
import os
import struct
import threading
import time
import types
from collections.abc import Callable, Iterator
from typing import Any, Generic

import numpy as np

from rareq.compiler import digest, helpers, traps
from rareq.compiler.layout import Layout, isolated, layout_of_tree, pack
from rareq.errors import InputError, Notice
from rareq.interfaces import ChangeOfMeasure, ImportanceFunction, State, Transition
from rareq.interfaces.component import Array, C, Component, Lanes, clone, fields_of
from rareq.interfaces.lanes import LANES
from rareq.interfaces.path import Stopped

_lock = threading.Lock()
_kernels: dict[str, Any] = {}
_lane_by_lane: dict[str, list[types.FunctionType] | None] = {}
_spent: list[float] = [0.0]
_since: list[float] = []
"""The seconds that compiling has taken, and when any that is under way began."""


def switched_off() -> bool:
    """Whether the environment asks for everything to be interpreted."""
    names = ("RAREQ_INTERPRET", "NUMBA_DISABLE_JIT")
    return any(os.environ.get(name, "0") not in ("", "0") for name in names)


@contextlib.contextmanager
def _not_counted() -> Iterator[None]:
    _since.append(time.perf_counter())
    try:
        yield
    finally:
        _spent[0] += time.perf_counter() - _since[0]
        _since.clear()


def now() -> float:
    """A clock that stands still while kernels are compiled or loaded."""
    spent = _spent[0]
    return min([time.perf_counter(), *_since]) - spent


class Program(Generic[C]):
    """A private copy of a component, ready to run again and again from the same start.

    Input and output go through the arrays of `component`. If it is not `compiled`, or only by
    numba, `notice` names the line that did it.
    """

    def __init__(
        self, component: C, interpreted: bool = False, foreign: set[type] | None = None
    ) -> None:
        """`foreign` spares a search for the user's classes, if the caller has made one."""
        self._original = component
        self._blocks: list[Array] = []
        self.notice: Notice | None = None
        self.compiled = False
        self._foreign = digest.foreign_classes([component]) if foreign is None else foreign
        with _lock:
            helpers.refresh(self._foreign)
        if not (interpreted or switched_off()):
            self._compile()
        if not self.compiled:
            self.component = _with_all_lanes(clone(component))

    def _compile(self) -> None:
        try:
            self.component = clone(self._original, self._place)
            with _lock:
                layout = layout_of_tree(self.component, self._foreign)
            self._key = layout.key
            self._kernel, refusal = _kernel_for(layout, self._foreign, self.component)
            if not getattr(self._kernel, "weaves_lanes", False):
                _with_all_lanes(self.component, self._place)
            self._address = pack(self.component, layout, self._blocks).ctypes.data
        except struct.error:
            self.notice = traps.interpreted("A field holds a whole number of over 64 bits.")
            return
        if isinstance(self._kernel, str):
            self.notice = traps.interpreted(f"{self._kernel}. {traps.ALLOWED}")
            return
        if refusal and self._foreign:
            self.notice = traps.by_numba(refusal)
        self._pristine, self.compiled = [block.copy() for block in self._blocks], True

    def _place(self, array: Array) -> Array:
        if not array.size:
            return array
        self._blocks.append(isolated(array))
        return self._blocks[-1]

    def reset(self) -> None:
        """Undo whatever earlier runs changed."""
        if not self.compiled:
            self.component = _with_all_lanes(clone(self._original))
        else:
            for block, pristine in zip(self._blocks, self._pristine, strict=True):
                block[...] = pristine

    def run(self) -> None:
        """Call the component's `run` method. Compiled, it does not hold the interpreter lock.

        Raises `Unfaithful` where the same must be run interpreted.
        """
        if not self.compiled:
            with traps.blaming_the_line():
                self.component.run()  # type: ignore[attr-defined]
            return
        try:
            self._kernel.entry_point(self._address)
        except Exception as error:
            if isinstance(error, Stopped | InputError) or not self._foreign:
                raise
            raise traps.from_kernel(error) from None

    def has_passed(self) -> bool:
        """Whether this kernel has passed its preflight with these very numbers."""
        return self.compiled and _cache().has_mark(self._mark())

    def remember_pass(self) -> None:
        """Keep that it has, beside the kernel."""
        if self.compiled:
            _cache().mark(self._mark())

    def _mark(self) -> str:
        return _cache().name_of(self._key + digest.data_fingerprint([self._original]))


def called_lane_by_lane(component: Component) -> list[types.FunctionType] | None:
    """For a component with lanes and a user's code: the functions that have no vector form.

    None if its lanes cannot run at all: they would write to what they share, or they need numba.
    """
    from rareq.compiler.direct import kinds, program

    twin = clone(component, isolated)
    with _lock, _not_counted():
        foreign = digest.foreign_classes([twin])
        if (layout := layout_of_tree(twin, foreign)).key not in _lane_by_lane:
            plain = _is_plain(twin, foreign)
            try:
                _lane_by_lane[layout.key] = list(program.Program(layout, plain).one_by_one)
            except kinds.Unsupported:
                _lane_by_lane[layout.key] = None
    return _lane_by_lane[layout.key]


def _with_all_lanes(component: C, place: Callable[[Array], Array] = np.copy) -> C:
    """The component itself. Where no vector holds them, its lanes are copies of their own."""
    for name, value in fields_of(component):
        if isinstance(value, Lanes):
            others = (clone(value[0], place, is_lane=True) for _ in range(LANES - 1))
            setattr(component, name, Lanes([value[0], *others]))
    return component


def _cache() -> Any:
    from rareq.compiler import cache

    return cache


def _is_plain(root: Component, foreign: set[type]) -> bool:
    """Whether the user's code can meet no number of numpy's, which follow other rules."""
    seen = State, Transition, ChangeOfMeasure, ImportanceFunction, *foreign
    parts = digest.walk(part for part in digest.walk([root]) if isinstance(part, seen))
    values = [value for part in parts for _, value in fields_of(part)]
    values += [value for _, value in digest.reachable(foreign)]
    modules = (getattr(v, "__module__", None) or type(v).__module__ for v in values)
    modules_used = (v.__name__ for v in values if isinstance(v, types.ModuleType))
    return not any(str(name).startswith(("numpy", "scipy")) for name in (*modules, *modules_used))


def _kernel_for(layout: Layout, foreign: set[type], root: Component) -> tuple[Any, str]:
    """The kernel, or else why there is none; and why it is not the quick compiler's, if it is not.

    It comes from memory, from disk or from a compiler.
    """
    with _lock, _not_counted():
        if layout.key not in _kernels:
            plain = bool(foreign) and _is_plain(root, foreign)
            kernel, refusal = _quick_kernel(layout, plain, bool(foreign)), ""
            if isinstance(kernel, str):
                from rareq.compiler import with_numba

                kernel, refusal = with_numba.kernel_for(layout, plain), kernel
            _kernels[layout.key] = kernel, refusal
    return _kernels[layout.key]


def _quick_kernel(layout: Layout, plain: bool, is_users: bool) -> Any:
    """On Windows, its code would not find the C library. No line is to blame for that."""
    from rareq.compiler import quickly

    return quickly.kernel_for(layout, plain, is_users) if os.name == "posix" else ""
