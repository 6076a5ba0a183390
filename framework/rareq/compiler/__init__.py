"""Runs a component's `run` method compiled, or interpreted where it must.

This package is the only part of rareq that knows numba, and imports it only when it must.
"""

import os
import threading
import time
import warnings
from typing import Any, Generic

import numpy as np

from rareq.compiler.layout import Layout, isolated, layout_of, pack
from rareq.errors import Notice
from rareq.interfaces.component import Array, C, clone

ALLOWED = (
    "Compiled methods may use numbers, numpy arrays, tuples, loops, the math module, the methods "
    "of other components, and plain functions that keep to the same; not dicts, strings, "
    "super() or other libraries."
)

_lock = threading.Lock()
_kernels: dict[str, Any] = {}
_spent: list[float] = [0.0]


def switched_off() -> bool:
    """Whether the environment asks for everything to be interpreted."""
    names = ("RAREQ_INTERPRET", "NUMBA_DISABLE_JIT")
    return any(os.environ.get(name, "0") not in ("", "0") for name in names)


def now() -> float:
    """A clock that stands still while kernels are compiled or loaded."""
    return time.perf_counter() - _spent[0]


class Program(Generic[C]):
    """A private copy of a component, ready to run again and again from the same start.

    Input and output go through the arrays of `component`.
    """

    def __init__(self, component: C, interpreted: bool = False) -> None:
        self._original = component
        self._blocks: list[Array] = []
        self.notice: Notice | None = None
        self.compiled = False
        self.component = clone(component, self._place)
        if interpreted or switched_off():
            return
        layout = layout_of(self.component, {})
        kernel = _kernel_for(layout)
        if isinstance(kernel, str):
            message = f"Running interpreted, some 1,000 times slower. {kernel}. {ALLOWED}"
            self.notice = Notice("interpreted", message)
            return
        self._kernel, self.compiled = kernel, True
        self._address = pack(self.component, layout, self._blocks).ctypes.data
        self._pristine = [block.copy() for block in self._blocks]

    def _place(self, array: Array) -> Array:
        self._blocks.append(isolated(array))
        return self._blocks[-1]

    def reset(self) -> None:
        """Undo whatever earlier runs changed."""
        if not self.compiled:
            self.component = clone(self._original)
        else:
            for block, pristine in zip(self._blocks, self._pristine, strict=True):
                block[...] = pristine

    def run(self) -> None:
        """Call the component's `run` method. Compiled, it does not hold the interpreter lock."""
        if not self.compiled:
            with np.errstate(all="ignore"):
                self.component.run()  # type: ignore[attr-defined]
        else:
            self._kernel.entry_point(self._address)


def _kernel_for(layout: Layout) -> Any:
    """The kernel from memory, from disk or from the compiler; else why there is none."""
    with _lock:
        started = time.perf_counter()
        if layout.key not in _kernels:
            from rareq.compiler import cache

            name = cache.name_of(layout.key)
            if (kernel := cache.load(name)) is None:
                kernel = _compile(layout, name)
                if not isinstance(kernel, str):
                    cache.store(name, kernel)
            _kernels[layout.key] = kernel
        _spent[0] += time.perf_counter() - started
    return _kernels[layout.key]


def _compile(layout: Layout, name: str) -> Any:
    from rareq.compiler.translation import translator

    for allocates in (False, True):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return translator(allocates).kernel(layout, name)
        except Exception as error:  # numba reports unsupported code with many exception types
            reason = translator(allocates).explain(error).rstrip(". ")
    return reason
