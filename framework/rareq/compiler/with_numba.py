"""A kernel by way of numba, from the cache if it is there."""

import pickle
import warnings
from typing import Any

import numba
from numba.core import compiler, serialize
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from rareq.compiler import cache
from rareq.compiler.layout import Layout


def kernel_for(layout: Layout, plain: bool) -> Any:
    """The kernel, or why there is none. `plain` is as for a `Translator`."""
    context = cpu_target.target_context
    settings = numba.config.BOUNDSCHECK, numba.config.OPT, context.codegen().magic_tuple()
    name = cache.name_of(layout.key, numba.__version__, settings)
    if (content := cache.load(name)) is not None:
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(content))
    kernel = _compile(layout, name, plain)
    # One with dynamic globals holds addresses of this process.
    if not isinstance(kernel, str) and not kernel.library.has_dynamic_globals:
        cache.store(name, serialize.dumps(kernel._reduce()))
    return kernel


def _compile(layout: Layout, name: str, plain: bool) -> Any:
    from rareq.compiler.translation import translator

    for allocates in (False, True):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return translator(allocates, plain).kernel(layout, name)
        except Exception as error:  # numba reports unsupported code with many exception types
            reason = translator(allocates, plain).explain(error).rstrip(". ")
    return reason
