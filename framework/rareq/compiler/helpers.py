"""Keeps a user's own numba helpers fresh.

`numba.njit` and `numba.vectorize` freeze a function's globals when they first compile it. So each
such helper is made anew, under its own name, when anything that it refers to has changed.
"""

import types
from collections.abc import Iterable
from typing import Any

from rareq.compiler.digest import fingerprint, is_foreign, python_of, reachable


def refresh(classes: Iterable[type]) -> None:
    """Replace the stale helpers that these classes use."""
    for owner, value in list(reachable(classes)):
        helper = value.__func__ if isinstance(value, staticmethod) else value
        function = python_of(helper)
        if function is helper or not type(helper).__module__.startswith("numba"):
            continue
        if is_foreign(function) and getattr(helper, "_rareq_made_from", "") != fingerprint(
            function
        ):
            fresh = _remade(helper, function)
            _rebind(owner, value, fresh if value is helper else staticmethod(fresh))


def _remade(helper: Any, function: types.FunctionType) -> Any:
    import numba

    if hasattr(helper, "_dispatcher"):
        options, fixed = helper._dispatcher.targetoptions, helper._frozen
        signatures = list(helper._dispatcher.overloads) if fixed else []
        fresh = numba.vectorize(signatures, **options)(function)
    else:
        options = {key: v for key, v in helper.targetoptions.items() if v is not None}
        signatures = [] if helper._can_compile else helper.nopython_signatures
        fresh = numba.jit(signatures or None, locals=helper.locals, **options)(function)
    fresh._rareq_made_from, fresh._rareq_signatures = fingerprint(function), str(signatures)
    return fresh


def _rebind(owner: Any, stale: Any, fresh: Any) -> None:
    if isinstance(owner, types.FunctionType):
        owner.__globals__.update({n: fresh for n, v in owner.__globals__.items() if v is stale})
        for cell in owner.__closure__ or ():
            if cell.cell_contents is stale:
                cell.cell_contents = fresh
        return
    for layer in getattr(owner, "__mro__", [owner]):
        for name in [name for name, value in vars(layer).items() if value is stale]:
            setattr(layer, name, fresh)
