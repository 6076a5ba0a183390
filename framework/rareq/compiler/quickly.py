"""A kernel by way of the quick compiler, from the cache if it is there."""

import pickle

from rareq.compiler import cache, direct
from rareq.compiler.layout import Layout


def kernel_for(layout: Layout, plain: bool = False, is_users: bool = False) -> direct.Kernel | str:
    """The kernel, or the line that keeps it from this compiler and why.

    The machine code of a user's kernel is also kept under the hash of its translation. That holds
    none of the user's numbers, so an edit to one of them finds the same code again.
    """
    if (content := cache.load(name := cache.name_of(layout.key, plain))) is not None:
        return direct.Kernel(*pickle.loads(content))
    from rareq.compiler.direct.kinds import Unsupported
    from rareq.compiler.direct.program import Program

    try:
        program = Program(layout, plain)
        code = (_kept_code if is_users else direct.machine_code)(program.text())
    except (Unsupported, RuntimeError) as refusal:  # the second is LLVM's own
        return str(refusal)
    parts = code, program.data(), program.errors
    cache.store(name, pickle.dumps(parts))
    return direct.Kernel(*parts)


def _kept_code(text: str) -> bytes:
    if (code := cache.load(name := cache.name_of(text))) is None:
        cache.store(name, code := direct.machine_code(text))
    return code
